"""Golden cases: plans that are recorded, so that any change to them is seen and has to be meant."""
