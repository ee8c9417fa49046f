"""Internal. Searches for the best radial configuration."""
