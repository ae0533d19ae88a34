"""What regressions and mixed models share: families, responses, columns and new rows."""
