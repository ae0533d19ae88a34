"""The compiled samplers of graphs."""
