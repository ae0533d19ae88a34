"""What rounded tables give away."""
