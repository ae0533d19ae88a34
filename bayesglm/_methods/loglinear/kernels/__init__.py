"""The compiled likelihood and moves of tables."""
