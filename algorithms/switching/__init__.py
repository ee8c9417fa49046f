"""Internal. The order of a plan's steps."""
