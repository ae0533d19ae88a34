"""For any table: its factors, its counts, and cells named by their levels."""
