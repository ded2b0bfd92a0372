"""`fit` and `evidence`."""
