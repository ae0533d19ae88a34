"""`utility` and `risk`."""
