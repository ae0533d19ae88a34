"""A class for each distribution of a response."""
