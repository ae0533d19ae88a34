"""Posteriors over models and coefficients, for any likelihood."""
