"""Internal. The backward/forward sweep, which solves balanced radial networks."""
