"""Internal. One study of one snapshot: priorities, coordination, hysteresis and the reason in words."""
