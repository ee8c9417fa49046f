"""Internal. Finds where feeders leave their substations, and which nodes belong to each."""

from dataclasses import dataclass

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Grid, Ints
from algorithms.model.compiled import compile_network
from algorithms.topology.graph import components, ends_of, joined_to


def feeder_heads(network: Network, closed: Flags) -> Flags:
    """The edges that leave a substation.

    A substation spreads from its source to each bus without load behind a transformer, a coupler or a branch with no
    switch. Where only one way leads out of all of them, it spreads along that to the first fork.
    """
    compiled = compile_network(network)
    edges, size = compiled.skeleton.edges, len(compiled.node_kv)
    inner = np.ones(len(edges), bool)
    inner[compiled.switch_edge] = False
    inner[len(network.lines) :] = True
    has_load = np.zeros(size, bool)
    has_load[compiled.node_of["load"][compiled.normal.load_kva != 0]] = True
    station = np.isin(np.arange(size), compiled.skeleton.source_nodes)
    while True:
        leaving = (station[edges["start"]] != station[edges["end"]]) & compiled.in_service
        far = np.where(station[edges["start"]], edges["end"], edges["start"])
        spreading = leaving & closed & ((inner & ~has_load[far]) | ~compiled.counts_as_loss | (leaving.sum() == 1))
        if not spreading.any():
            return np.asarray(leaving)
        station[far[spreading]] = True


@dataclass(frozen=True)
class Feeders:
    """The parts that the network falls into at the feeders' heads. A substation is a part too."""

    grid: Grid
    label: Ints
    is_station: Flags
    """By node, as is `system`: the part of the network that shares a supply."""
    system: Ints
    is_supplied: Flags
    heads: Ints

    @classmethod
    def of(cls, network: Network, closed: Flags) -> "Feeders":
        grid, heads = compile_network(network).skeleton, feeder_heads(network, closed)
        label, system = components(grid, closed & ~heads), components(grid, closed)
        is_station, is_supplied = joined_to(label, grid.source_nodes), joined_to(system, grid.source_nodes)
        return cls(grid, label, is_station, system, is_supplied, np.flatnonzero(heads))

    def affected_by(self, nodes: Ints) -> Flags:
        """The feeders of these nodes; or if all of them are in a substation, all that it supplies."""
        on_feeders = nodes[~self.is_station[nodes]]
        return joined_to(self.label, on_feeders) if len(on_feeders) else joined_to(self.system, nodes)

    def with_breakers(self) -> Ints:
        """The labels, with the node between each breaker and its feeder's head counted to that feeder."""
        label, (first, second) = self.label.copy(), ends_of(self.grid, self.heads).reshape(2, -1)
        inner, outer = np.where(self.is_station[first], (first, second), (second, first))
        is_between = (self.grid.nodes["end_link"] - self.grid.nodes["first_link"])[inner] == 2
        is_between &= ~np.isin(inner, self.grid.source_nodes)
        label[inner[is_between]] = label[outer[is_between]]
        return label

    def name(self, network: Network, label: int) -> str:
        ends = self.label[ends_of(self.grid, self.heads)].reshape(2, -1)
        heads = self.heads[(ends == label).any(axis=0) & ~self.is_station[label]]
        if len(heads):
            return compile_network(network).edge_owner[int(heads[0])].id
        return f"at bus {network.buses[label].id}" if label < len(network.buses) else "at a source"
