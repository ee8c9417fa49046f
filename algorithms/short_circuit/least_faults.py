"""Internal. The faults that each element of a protective device must see, on an unbalanced or looped network."""

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.compiled import compile_network
from algorithms.model.protection import EARTH, PHASE
from algorithms.short_circuit.circuit import Variant
from algorithms.short_circuit.faults import rests_on_missing_data
from algorithms.short_circuit.feeds import FORWARD, protection_of
from algorithms.short_circuit.thevenin import TO_EARTH, Thevenin


class LeastFaults:
    """Currents are by node and fault, in the per unit of the pickups.

    An earth element must see earth faults, and a phase element the others. Where a node has one phase and no earth
    element guards it, the phase element must see its earth fault.
    """

    def __init__(self, network: Network, closed: Flags, earth_fault_ohm: float, zones: Records, looped: Ints) -> None:
        self._thevenin = thevenin = Thevenin(network, closed, Variant(is_max=False), earth_fault_ohm)
        self._edges, self._earth_share = compile_network(network).skeleton.edges, zones["earth_share"]
        feeds = protection_of(network, earth_fault_ohm).feeds
        has_earth = ~np.isnan(zones["z0"])
        if np.isnan(feeds["far_z0"][2 * looped]).any() or (len(looped) and not has_earth.all()):
            has_earth &= ~rests_on_missing_data(network, closed, thevenin, Variant(False, 1), earth_fault_ohm)
        self._counts = np.zeros((2, *thevenin.driven.shape[:2]), bool)
        self._counts[PHASE], self._counts[EARTH, :, TO_EARTH] = True, has_earth[:, None]
        is_alone = (thevenin.live_phases.sum(axis=1) == 1) & (zones["pickup"][:, EARTH] == 0)
        self._counts[PHASE, :, TO_EARTH] = (has_earth & is_alone)[:, None]

    def whole(self, element: int) -> Floats:
        """What a device carries through which all the supply comes."""
        currents = 3 * np.abs(self._thevenin.driven).max(axis=2)
        currents[:, TO_EARTH] *= self._earth_share[:, None] if element == PHASE else 1.0
        return np.asarray(currents)

    def through(self, row: int, nodes: Ints, element: int) -> Floats:
        """What an element measures in the edge of a feed, for the faults at these nodes."""
        edge, way = divmod(row, 2)
        currents = 3 * self._thevenin.through(edge, self._edges["end" if way == FORWARD else "start"][edge], nodes)
        return np.asarray(np.abs(currents).max(axis=2) if element == PHASE else np.abs(currents.sum(axis=2)))

    def least(self, element: int, by_fault: Floats) -> Floats:
        """The least at each node, over the faults that this element must see."""
        return np.asarray(np.fmin.reduce(np.where(self._counts[element], by_fault, np.nan), axis=1))
