"""Internal. From readings to an operating point."""
