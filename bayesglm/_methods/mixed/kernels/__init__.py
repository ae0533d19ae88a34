"""The compiled samplers of mixed models."""
