"""Internal. Finds where feeders leave their substations, and which nodes belong to each."""

from dataclasses import dataclass

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Grid, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.names import label_of
from algorithms.model.per_network import once_per_network
from algorithms.topology.graph import components, ends_of, joined_to
from algorithms.topology.tree import SupplyTree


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
        """A feeder keeps the name of its normal head, whether its breaker is open or a tie beside it is closed."""
        ends = self.label[ends_of(self.grid, self.heads)].reshape(2, -1)
        present = self.heads[(ends == label).any(axis=0) & ~self.is_station[label]]
        normal = [name for node, name in _normal_feeders(network).items() if self.label[node] == label]
        if len(present):
            return normal[0] if normal else _edge_label(network, int(present[0]))
        return (
            f"at bus {label_of(network, 'bus', network.buses[label].id)}"
            if label < len(network.buses)
            else "at a source"
        )


@once_per_network
def _normal_feeders(network: Network) -> dict[int, str]:
    """The name of each feeder in the normal state, by its first node.

    Where unloaded sections lead from the breaker to the head without a fork, the line with the breaker gives the name.
    """
    compiled = compile_network(network)
    grid, closed = compiled.skeleton, compiled.conducting(compiled.normal)
    tree, degree = SupplyTree(grid, closed), grid.nodes["end_link"] - grid.nodes["first_link"]
    index_of = compiled.index_of["branch"]
    switched = {index_of[each.branch] for each in network.switches if each.branch}
    names = dict[int, str]()
    for head in np.flatnonzero(feeder_heads(network, closed) & closed).tolist():
        first = node = int(max(ends_of(grid, [head]), key=lambda end: tree.depth[end]))
        for edge in tree.path_from_source(first):
            if len(network.lines) <= edge < len(network.branches):
                break
            head = edge if edge in switched else head
            node = int(ends_of(grid, [edge]).sum()) - node
            if degree[node] != 2:
                break
        names.setdefault(first, _edge_label(network, head))
    return names


def _edge_label(network: Network, edge: int) -> str:
    """A switch on a branch goes by that branch."""
    compiled = compile_network(network)
    if edge < len(network.branches):
        return label_of(network, "branch", network.branches[edge].id)
    element, element_id = compiled.edge_owner[edge]
    branch = element == "switch" and network.switches[compiled.switch_at[edge]].branch
    return label_of(network, "branch", branch) if branch else label_of(network, element, element_id)
