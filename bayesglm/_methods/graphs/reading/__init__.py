"""From rows or summaries to the sufficient statistics of a graph."""
