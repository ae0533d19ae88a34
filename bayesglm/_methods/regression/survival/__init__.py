"""The results of `bic` and `glm` for times to an event."""
