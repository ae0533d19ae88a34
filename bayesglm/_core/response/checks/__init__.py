"""Whether the prior and the model suit the data."""
