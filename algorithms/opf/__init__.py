"""Internal. Optimal power flow (OPF): the searches over generators' set-points."""
