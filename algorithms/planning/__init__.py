"""The planning studies. Only `place_capacitors` and `route_feeders` are public."""

from algorithms.planning.placement import place_capacitors
from algorithms.planning.routing import route_feeders

__all__ = ["place_capacitors", "route_feeders"]
