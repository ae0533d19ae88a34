"""From a formula and data to a table, its model space and its columns."""
