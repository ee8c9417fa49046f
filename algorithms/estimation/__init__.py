"""Internal. From readings to an operating point, and to how far it can be trusted."""
