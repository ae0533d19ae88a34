"""What values, operators and calls mean in R."""
