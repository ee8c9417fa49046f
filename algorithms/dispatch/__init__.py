"""Internal. Set-points of generators: three-phase optimal power flow."""
