"""Exact and empirical Bayes for small tables."""
