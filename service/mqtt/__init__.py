"""What the daemon takes from a broker, and gives it."""
