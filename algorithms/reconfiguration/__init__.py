"""Internal. Feeder reconfiguration: the searches for the best radial configuration."""
