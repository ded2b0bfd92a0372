"""`integrate`, `expect` and `sample`."""
