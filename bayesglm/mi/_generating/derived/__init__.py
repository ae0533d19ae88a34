"""Columns that other columns determine."""
