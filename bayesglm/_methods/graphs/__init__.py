"""Graphical models for continuous and mixed data: `ggm` and `cgm`."""
