"""What every method stands on. Each folder imports only from those before it."""
