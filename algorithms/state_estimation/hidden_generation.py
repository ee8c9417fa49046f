"""Internal. Generation that has no meter of its own: a zone's meters show only its load less its generation."""

from dataclasses import replace

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.per_network import once_per_network

MOST_LOAD_SHARE = 1.25
"""Of the nominal load: what a load that no meter sees is taken to rise to."""


@once_per_network
def capacities_kw(network: Network) -> Floats:
    """By generator. One that is modelled as drawing power, as a battery may be, counts as none."""
    units = network.generators
    return np.array(
        [max(each.p_max_kw or 0, each.rating_kva or 0, each.p_kw) * (each.p_kw >= 0) for each in units], float
    )


class HiddenGeneration:
    """Trades hidden generation against the unmeasured load of its zone, which leaves the zone's meters as they are.

    `zone` and `is_allocated` are for the loads and then the generators.
    """

    def __init__(self, network: Network, zone: Ints, is_allocated: Flags) -> None:
        count, nominal_kw = len(network.loads), compile_network(network).normal.load_kva.real
        self.zone = zone = np.unique(zone, return_inverse=True)[1]
        self._load_zone, self._unit_zone, self._size = zone[:count], zone[count:], zone.max() + 1
        self._nominal_kw = np.where(is_allocated[:count], nominal_kw.clip(min=0), 0)
        self._zone_kw = self._of_loads(self._nominal_kw)
        is_traded = is_allocated[count:] & (self._zone_kw > 0)[self._unit_zone]
        self._capacity_kw = np.where(is_traded, capacities_kw(network), 0)
        self.is_hidden: Flags = self._capacity_kw > 0

    def _of_loads(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._load_zone, values, self._size), float)

    def _of_generators(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._unit_zone, values * self.is_hidden, self._size), float)

    def traded(self, point: OperatingPoint, side: int) -> OperatingPoint:
        """The point with the least generation that the meters allow for a `side` of -1, and the most for 1.

        For 0 it is the nearest in which no load is negative and no generator is out of its range.
        """
        if not self.is_hidden.any():
            return point
        was_kw, capacity_kw = point.generator_kva.real, self._of_generators(self._capacity_kw)
        output_kw, load_kw = self._of_generators(was_kw), self._of_loads(point.load_kva.real * (self._nominal_kw > 0))
        least_kw = (output_kw - load_kw).clip(0, capacity_kw)
        most_kw = (output_kw - load_kw + MOST_LOAD_SHARE * np.maximum(self._zone_kw, load_kw)).clip(0, capacity_kw)
        wanted_kw = {-1: least_kw, 0: output_kw.clip(least_kw, most_kw), 1: most_kw}[side]
        is_moved = self.is_hidden & (wanted_kw != output_kw)[self._unit_zone]
        shares = (wanted_kw / np.maximum(capacity_kw, 1e-9))[self._unit_zone]
        generator_kva = np.where(
            is_moved, shares * self._capacity_kw + 1j * point.generator_kva.imag, point.generator_kva
        )
        more_kw = ((wanted_kw - output_kw) / np.maximum(self._zone_kw, 1e-9))[self._load_zone] * self._nominal_kw
        return replace(point.with_loads(point.load_kva + more_kw), generator_kva=generator_kva)
