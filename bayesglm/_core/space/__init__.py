"""Which models are allowed, their prior and their labels."""
