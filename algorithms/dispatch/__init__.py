"""Internal. Positions of banks and taps, and set-points of generators."""
