"""`audit` and its battery of tests."""
