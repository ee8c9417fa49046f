"""Internal. Topology processing: finds connected parts, supply and loops, on a network of any kind."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from algorithms.jit import kernel
from algorithms.model import Network
from algorithms.model.arrays import NONE, Flags, Grid, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.per_network import once_per_network


def components(grid: Grid, passable: Flags) -> Ints:
    """Label each node with the lowest node that the passable edges join it to."""
    labels = np.full(len(grid.nodes), NONE)
    flood_all(grid, passable, labels, labels.copy())
    return labels


@kernel
def flood_all(grid: Grid, passable: Flags, labels: Ints, stack: Ints) -> None:
    for first in range(len(labels)):
        size = 0
        if labels[first] == NONE:
            labels[first], stack[0], size = first, first, 1
        while size:
            size -= 1
            node = grid.nodes[stack[size]]
            for position in range(node.first_link, node.end_link):
                link = grid.links[position]
                if passable[link.edge] and labels[link.node] == NONE:
                    labels[link.node], stack[size], size = first, link.node, size + 1


def joined_to(labels: Ints, nodes: Ints | Flags | list[int]) -> Flags:
    """Mark each node that is in the same component as one of these."""
    is_chosen = np.zeros(len(labels), bool)
    is_chosen[labels[nodes]] = True
    return is_chosen[labels]


def supplied_nodes(grid: Grid, closed: Flags) -> Flags:
    return joined_to(components(grid, closed), grid.source_nodes)


def fed_nodes(network: Network, point: OperatingPoint) -> Flags:
    return _supply_of(network)(compile_network(network).conducting(point).tobytes()).copy()


@once_per_network
def _supply_of(network: Network) -> Callable[[bytes], Flags]:
    """Each step of a plan asks about the same few states of the switches."""
    grid = compile_network(network).skeleton
    return functools.lru_cache(8)(lambda closed: supplied_nodes(grid, np.frombuffer(closed, bool).copy()))


def touching(grid: Grid, nodes: Flags) -> Flags:
    """The edges with an end at one of these nodes."""
    return np.asarray(nodes[grid.edges["start"]] | nodes[grid.edges["end"]])


def ends_of(grid: Grid, edges: Ints | Flags | list[int]) -> Ints:
    return np.concatenate([grid.edges["start"][edges], grid.edges["end"][edges]])


def close_without_loops(grid: Grid, closed: Flags, edges: Iterable[int]) -> Flags:
    """Close each of these edges in turn, unless it would make a loop or join two sources."""
    labels, closed = components(grid, closed), closed.copy()
    leader = dict.fromkeys(labels[grid.source_nodes].tolist(), NONE)

    def find(label: int) -> int:
        while label in leader:
            leader[label], label = leader.get(leader[label], leader[label]), leader[label]
        return label

    for edge in edges:
        lower, higher = sorted(find(int(labels[grid.edges[end][edge]])) for end in ("start", "end"))
        if lower != higher:
            leader[higher], closed[edge] = lower, True
    return closed


def count_loops(grid: Grid, closed: Flags) -> int:
    """Count the independent loops. A path between two sources counts as one."""
    parts = components(grid, closed)
    joined_sources = len(grid.source_nodes) - len(np.unique(parts[grid.source_nodes]))
    return int(closed.sum()) - len(parts) + len(np.unique(parts)) + joined_sources


def has_only_station_loops(network: Network, point: OperatingPoint) -> bool:
    """Whether it has loops, and none with a line on it, as where transformers run in parallel."""
    compiled = compile_network(network)
    closed = compiled.conducting(point)
    inner = count_loops(compiled.skeleton, closed & (np.arange(len(closed)) >= len(network.lines)))
    return bool(network.transformers) and 0 < inner == count_loops(compiled.skeleton, closed)
