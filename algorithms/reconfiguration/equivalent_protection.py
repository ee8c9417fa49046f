"""Internal. Carries the bounds on reach and direction over to the balanced equivalent of a network."""

import numpy as np

from algorithms.model.arrays import NONE, Floats, Ints, Protection, Records
from algorithms.model.case import Case
from algorithms.short_circuit.coverage import Reaches
from algorithms.short_circuit.zones import trace_zones
from algorithms.topology.tree import SupplyTree


def reduce_protection(real: Protection, reaches: Reaches, case: Case, feeds: Ints, hung_from: Ints) -> Protection:
    """`real.nodes` are by bus, with each source's impedance at its bus. `feeds` are the real rows of the case's own.

    Each kept bus stands for the weakest of those that hang from it in its zone. It is given the impedance that makes
    its reach the same as theirs, and the bound that leaves it as much room as the tightest of them has.
    """
    kept = np.flatnonzero(hung_from == np.arange(len(hung_from)))
    reduced = Protection(real.nodes[kept], real.feeds[feeds])
    zones, currents = trace_zones(case.grid, reduced, SupplyTree(case.grid, case.closed))
    for element, (ratio, guard) in enumerate(zip(*reaches, strict=True)):
        buses = np.flatnonzero((hung_from != NONE) & (guard[: len(hung_from)] == guard[hung_from]))
        with np.errstate(divide="ignore", invalid="ignore"):
            shortfall = 1 / ratio[buses]  # It grows in step with the impedance.
            room = 1 / real.nodes["least_reach"][buses, element].clip(min=0) - shortfall
            worst = _by_kept_bus(np.fmax, shortfall, hung_from[buses], kept)
            least_reach = 1 / (worst + _by_kept_bus(np.fmin, room, hung_from[buses], kept))
            added_z = worst / zones["pickup"][:, element] - 1 / currents[element]
        is_known = np.isfinite(added_z)
        reduced.nodes["added_z"][is_known, element] = added_z[is_known]
        reduced.nodes["least_reach"][is_known, element] = least_reach[is_known]
    return reduced


def _by_kept_bus(extreme: np.ufunc, values: Floats, hung_from: Ints, kept: Ints) -> Records:
    found = np.full(len(kept), np.nan)
    extreme.at(found, np.searchsorted(kept, hung_from), values)
    return found
