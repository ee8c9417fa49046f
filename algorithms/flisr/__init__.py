"""Internal. Fault location, isolation and service restoration (FLISR)."""
