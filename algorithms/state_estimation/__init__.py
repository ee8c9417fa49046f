"""Internal. State estimation: turns readings into an operating point, and says what is in doubt."""
