"""Internal. What is connected to what: supply, loops and feeders. Nothing here needs a load flow."""
