"""Effects and means on the scale of the response."""
