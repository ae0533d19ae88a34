"""Model averaging for generalised linear models: `bic` and `glm`."""
