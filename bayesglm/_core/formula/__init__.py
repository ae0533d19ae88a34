"""The R dialect on formulaic: from a formula and data to checked blocks of columns."""
