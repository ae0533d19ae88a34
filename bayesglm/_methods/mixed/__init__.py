"""Mixed models, whose fixed terms and random effects are selected together."""
