"""Internal. The part of a network that a fault event concerns, as it was connected before the fault."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import NONE, Flags, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import components, ends_of, joined_to, supplied_nodes, touching
from algorithms.topology.tree import SupplyTree


def indices_of(network: Network, element: str, names: Iterable[str]) -> Ints:
    """A name that the model has lost since is passed over."""
    index_of = compile_network(network).index_of[element]
    return np.array([index_of[name] for name in names if name in index_of], np.int64)


@dataclass(frozen=True)
class FaultArea:
    closed: Flags
    """The edges that conducted."""
    feeders: Feeders
    nodes: Flags

    @classmethod
    def of(cls, network: Network, event: FaultRecord) -> "FaultArea":
        compiled, switch_closed = compile_network(network), np.ones(len(network.switches), bool)
        switch_closed[indices_of(network, "switch", event.open_before)] = False
        closed = compiled.conducting(replace(compiled.normal, switch_closed=switch_closed))
        feeders = Feeders.of(network, closed)
        nodes = supplied_by(feeders, indices_of(network, "bus", event.concerned))
        return cls(closed, feeders, _with_leads(network, closed, feeders, nodes))

    def opened_since(self, network: Network, point: OperatingPoint) -> list[int]:
        """The edges of the switches that were closed and are open at this point, from the source out."""
        compiled = compile_network(network)
        opened = compiled.switch_edge[~point.switch_closed]
        return SupplyTree(compiled.skeleton, self.closed).from_the_source_out(opened[self.closed[opened]])

    def cut_off(self, network: Network, lost_buses: Iterable[str], opened: Iterable[str] = ()) -> Flags:
        """The nodes that lost their supply with these buses and open switches, whether or not it is back."""
        compiled, closed = compile_network(network), self.closed.copy()
        closed[compiled.switch_edge[indices_of(network, "switch", opened)]] = False
        is_lost = np.isin(np.arange(len(self.nodes)), indices_of(network, "bus", lost_buses))
        is_fed = supplied_nodes(compiled.skeleton, closed & ~touching(compiled.skeleton, is_lost))
        return self.nodes & self.feeders.is_supplied & ~is_fed


def _with_leads(network: Network, closed: Flags, feeders: Feeders, nodes: Flags) -> Flags:
    """Add the lines from the busbar to the first load, which count as the substation's but serve only these feeders."""
    grid, transformers = feeders.grid, list(range(len(network.lines), len(network.branches)))
    tree, is_shared = FeedingTree(grid, closed), np.zeros(len(nodes), bool)
    is_shared[grid.source_nodes] = is_shared[ends_of(grid, transformers)] = True
    is_shared[indices_of(network, "bus", (source.bus for source in network.sources))] = True
    for head in feeders.heads.tolist():
        if (node := tree.fed_by(head)) != NONE and not nodes[node]:
            is_shared[list(tree.nodes_above(node))] = True
    is_shared &= feeders.is_station
    return nodes | (joined_to(components(grid, closed & ~touching(grid, is_shared)), nodes) & feeders.is_station)


def supplied_by(feeders: Feeders, nodes: Ints) -> Flags:
    """The feeder of each of these nodes, and for one in a substation, all that shares its supply."""
    return joined_to(feeders.label, nodes) | joined_to(feeders.system, nodes[feeders.is_station[nodes]])
