"""Internal. Where solves run."""
