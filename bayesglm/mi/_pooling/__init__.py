"""`pool`, `combine` and `lr_test`."""
