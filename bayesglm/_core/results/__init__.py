"""What every model average offers: tables, summaries and plots."""
