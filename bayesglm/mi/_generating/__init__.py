"""`synthesize` and `impute`."""
