"""Internal. The schedule: the switching and the positions of each period, for a series of readings."""
