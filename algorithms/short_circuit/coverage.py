"""Internal. What the protective devices see of faults in one state of the switches. No load or tap changes it."""

import contextlib
import functools
import weakref
from typing import NamedTuple

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import NONE, Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.protection import EARTH, PHASE, protective_devices
from algorithms.short_circuit.feeds import FORWARD, REVERSE, protection_of
from algorithms.short_circuit.zones import trace_zones
from algorithms.topology.graph import components, joined_to, supplied_nodes
from algorithms.topology.tree import SupplyTree

_MOST_REMEMBERED = 16


class Reaches(NamedTuple):
    """By element and node."""

    ratio: Floats
    """The least fault current over the pickup. NaN where no device guards the node, or the current is not known."""
    guard: Ints
    """The edge of that device, or NONE."""


class Coverage:
    """A balanced radial network needs only its tree. Any other is solved conductor by conductor."""

    def __init__(self, network: Network, closed: Flags, earth_fault_ohm: float) -> None:
        self._network_ref, self._closed, self._earth_fault_ohm = weakref.ref(network), closed, earth_fault_ohm
        self._compiled, self._devices = compile_network(network), protective_devices(network)
        self._grid = self._compiled.skeleton
        self._tree, protection = SupplyTree(self._grid, closed), protection_of(network, earth_fault_ohm)
        self._zones, self._tree_currents = trace_zones(self._grid, protection, self._tree)
        self._pickups, self._ends_zone = protection.feeds["pickup"], protection.feeds["carry"][::2] == 0
        self._feeds = protection.feeds
        self._is_looped, self.is_fed = self._tree.looped_edges(), self._tree.depth != NONE

    @property
    def _network(self) -> Network:
        network = self._network_ref()
        assert network is not None, "a coverage is remembered only while its network lives"
        return network

    @functools.cached_property
    def _seen(self) -> tuple[Floats, Reaches]:
        """The least fault currents, and the reaches."""
        pickup, currents = self._zones["pickup"].T, self._tree_currents
        guard = np.where(pickup > 0, self._zones["guard"].T // 2, NONE)
        pickup = np.where(pickup > 0, pickup, np.nan)
        if self._compiled.is_balanced and not self._is_looped.any():
            return currents, Reaches(currents / pickup, guard)
        from algorithms.short_circuit.least_faults import LeastFaults  # SciPy is slow to import.

        looped_edges = np.flatnonzero(self._is_looped)
        faults = LeastFaults(self._network, self._closed, self._earth_fault_ohm, self._zones, looped_edges)
        currents = np.array([faults.least(element, faults.whole(element)) for element in (PHASE, EARTH)])
        ratio = currents / pickup
        for element in (PHASE, EARTH):
            if (is_shared := (guard[element] != NONE) & self._is_looped[guard[element]]).any():
                best = np.full(faults.whole(element).shape, np.nan)
                for row, nodes in self._around_loops(element, guard[element], is_shared):
                    best[nodes] = np.fmax(
                        best[nodes], faults.through(row, nodes, element) / self._pickups[row, element]
                    )
                ratio[element, is_shared] = faults.least(element, best)[is_shared]
        return currents, Reaches(ratio, guard)

    def _around_loops(self, element: int, guard: Ints, is_shared: Flags) -> list[tuple[int, Ints]]:
        """Each feed with a device on a loop, and the nodes that it looks into.

        The devices around a zone share the current of a fault in it. Once one has opened, the others get more, so the
        best placed one counts. A zone that a source feeds through no device at all cannot be judged.
        """
        edges, has_element = self._grid.edges, self._pickups[:, element].reshape(-1, 2) > 0
        zone = components(self._grid, self._closed & ~has_element.any(axis=1) & ~self._ends_zone[:, element])
        is_judged = is_shared & ~joined_to(zone, guard == NONE)
        rows = np.flatnonzero(has_element & self._is_looped[:, None]).tolist()
        fed = (edges["start" if row % 2 == REVERSE else "end"][row // 2] for row in rows)
        return [(row, np.flatnonzero(is_judged & (zone == zone[node]))) for row, node in zip(rows, fed, strict=True)]

    @property
    def reaches(self) -> Reaches:
        return self._seen[1]

    def weakest(self, element: int) -> tuple[Floats, Ints]:
        """By device: its least reach, and the node where it is; NaN and NONE for one with no zone."""
        ratio, guard = (each[element] for each in self.reaches)
        nodes = np.flatnonzero(~np.isnan(ratio))
        ratios, guards = ratio[nodes], guard[nodes]
        # A device at the far end of its branch shares its first node with the one before it.
        own, own_guard = self._zones["onward_pickup"][:, element], self._zones["onward_guard"][:, element] // 2
        shared = nodes[(own[nodes] > 0) & (own_guard[nodes] != guards) & ~self._is_looped[own_guard[nodes]]]
        ratios = np.append(ratios, self._seen[0][element, shared] / own[shared])
        nodes, guards = np.append(nodes, shared), np.append(guards, own_guard[shared])
        order = np.argsort(ratios, kind="stable")
        edges, firsts = np.unique(guards[order], return_index=True)
        least, at = np.full(len(self._devices.edges), np.nan), np.full(len(self._devices.edges), NONE)
        places = np.searchsorted(self._devices.edges, edges)
        least[places], at[places] = ratios[order[firsts]], nodes[order[firsts]]
        return least, at

    def earthing_in_zones(self) -> list[str]:
        """The transformers that earth the network behind an earth element, and so take some current past it."""
        network, edges, found = self._network, self._grid.edges, []
        for edge, unit in enumerate(network.transformers, len(network.lines)):
            is_forward = self._tree.parent_edge[edges["end"][edge]] == edge
            above = edges["start" if is_forward else "end"][edge]
            if unit.phases == "abc" and self._closed[edge] and self._zones["onward_pickup"][above, EARTH] > 0:
                back = self._feeds[2 * edge + (REVERSE if is_forward else FORWARD)]
                is_earthing = back["earth_y0"] != 0 if back["passes_z0"] else not np.isnan(back["far_z0"])
                found += [unit.id] if is_earthing else []
        return found

    @functools.cached_property
    def is_backfed(self) -> Flags:
        """By device: whether it is directional, and all of its supply comes from the wrong side."""
        edges, found = self._grid.edges, np.zeros(len(self._devices.edges), bool)
        for index, (edge, device) in enumerate(zip(self._devices.edges, self._devices.settings, strict=True)):
            if not (device.direction and self._closed[edge]):
                continue
            ends = edges["start"][edge], edges["end"][edge]
            supply_side = ends[FORWARD if device.direction == "forward" else REVERSE]
            found[index] = self._tree.parent_edge[supply_side] == edge
            if self._is_looped[edge]:  # Links side by side, such as one for each phase, are one way of supply.
                is_beside = np.isin(edges["start"], ends) & np.isin(edges["end"], ends)
                found[index] = not supplied_nodes(self._grid, self._closed & ~is_beside)[supply_side]
        return found

    @functools.cached_property
    def duty_ka(self) -> Floats:
        """By device: the greatest fault current at its terminals. NaN for one that is open or dead."""
        from algorithms.short_circuit.faults import fault_currents  # SciPy is slow to import.

        greatest_a = fault_currents(self._network, self._closed, is_max=True).greatest_a
        return np.where(self._closed[self._devices.edges], at_devices(self._network, greatest_a) / 1000, np.nan)


def at_devices(network: Network, by_node: Floats) -> Floats:
    """The value at each device's end of its edge, or the greater of the two where that is not stated."""
    devices = protective_devices(network)
    edges, ends = compile_network(network).skeleton.edges[devices.edges], [each.end for each in devices.settings]
    at_start = np.where([each != "to" for each in ends], by_node[edges["start"]], np.nan)
    return np.asarray(np.fmax(at_start, np.where([each != "from" for each in ends], by_node[edges["end"]], np.nan)))


@once_per_network
def _remembered(network: Network) -> dict[tuple[bytes, float], Coverage]:
    return {}


def coverage_at(network: Network, point: OperatingPoint, earth_fault_ohm: float) -> Coverage:
    """The last few are remembered, since most of a run's states differ only in loads and positions."""
    known, closed = _remembered(network), compile_network(network).conducting(point)
    key = (closed.tobytes(), earth_fault_ohm)
    found: Coverage | None = known.pop(key, None)  # It goes back in as the newest.
    coverage = known[key] = found or Coverage(network, closed, earth_fault_ohm)
    for oldest in list(known)[:-_MOST_REMEMBERED]:
        with contextlib.suppress(KeyError):  # Another thread was first.
            del known[oldest]
    return coverage
