"""Internal. FLISR's fault isolation: finds the smallest zone around a fault that usable switches bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.topology.graph import components, ends_of, joined_to, touching


@dataclass(frozen=True)
class Zone:
    nodes: Flags
    switches: Ints
    """The switches that bound the zone, open or not."""
    tripped: Ints
    """The edges at a source that its own protection must cut, for want of a switch."""

    def with_protection(self, network: Network, point: OperatingPoint) -> OperatingPoint:
        switch_at, switch_closed = compile_network(network).switch_at, point.switch_closed.copy()
        switch_closed[switch_at[self.tripped[self.tripped >= len(network.branches)]]] = False
        branches = self.tripped[self.tripped < len(network.branches)].tolist()
        return replace(point, switch_closed=switch_closed, outages=tuple(sorted({*point.outages, *branches})))


def fault_zone(
    network: Network,
    point: OperatingPoint,
    is_usable: Flags,
    faulted: list[int],
    buses: Sequence[int] = (),
    unfed: Sequence[int] = (),
) -> Zone:
    """Find the zone to isolate for these faulted branches. A switch that opens both ends of one isolates it alone.

    `is_usable` marks the switches that may be operated. `buses` are those on which the fault may lie too, or
    whose supply is lost. The outages in `unfed` carry nothing for that reason alone, so they part nothing.
    """
    compiled = compile_network(network)
    grid, closed = compiled.skeleton, compiled.conducting(replace(point, outages=tuple({*point.outages} - {*unfed})))
    is_bound, is_faulted = ~closed, np.isin(np.arange(len(closed)), faulted)
    is_bound[compiled.switch_edge[is_usable]] = True
    at_source = np.zeros(len(grid.nodes), bool)
    at_source[[compiled.index_of["bus"][source.bus] for source in network.sources]] = True
    at_source[grid.source_nodes] = True
    is_faulted |= touching(grid, at_source & np.isin(np.arange(len(at_source)), buses)) & touching(grid, ~at_source)
    seeds = np.append(ends_of(grid, is_faulted & ~is_bound), np.array(buses, np.int64))
    nodes = joined_to(components(grid, ~is_bound & ~touching(grid, at_source)), seeds[~at_source[seeds]])
    is_near = touching(grid, nodes) | is_faulted
    is_inside = nodes[grid.edges["start"]] & nodes[grid.edges["end"]]
    switches = np.flatnonzero((is_near & is_bound & ~is_inside)[compiled.switch_edge])
    return Zone(
        nodes,
        switches,
        np.setdiff1d(np.flatnonzero(is_near & ~is_bound & touching(grid, at_source)), unfed).astype(np.int64),
    )
