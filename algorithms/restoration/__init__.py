"""Internal. Find a fault, isolate it, and feed what can be fed."""
