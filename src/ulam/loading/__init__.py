"""`load`: saved results, and what a checkpoint holds so far."""
