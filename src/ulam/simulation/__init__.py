"""`replicate`: the mean of any simulation."""
