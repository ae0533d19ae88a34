"""Comparing fits by how well they predict: log-likelihoods, and leave-one-out."""
