"""Internal. FLISR's fault location: where fault indicators place a fault."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from algorithms.model import Network, Reading
from algorithms.model.arrays import NONE, Flags
from algorithms.model.compiled import compile_network
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.graph import components, ends_of, joined_to, touching


@dataclass(frozen=True)
class Place:
    """Where a fault may lie."""

    branches: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.branches or self.buses)

    def __or__(self, other: "Place") -> "Place":
        return Place(tuple(sorted({*self.branches, *other.branches})), tuple(sorted({*self.buses, *other.buses})))

    def is_within(self, network: Network, closed: Flags, nodes: Flags) -> bool:
        """Whether any of it is at these nodes, or conducts from one of them."""
        edges = closed & touching(compile_network(network).skeleton, nodes)
        return bool(edges[list(self.branches)].any() or nodes[list(self.buses)].any())


def indicator_of(reading: Reading) -> str:
    return f"{reading.element}:{reading.id}"


def edge_of(network: Network, indicator: str) -> int:
    """NONE for one that the model has lost."""
    compiled, (element, _, name) = compile_network(network), indicator.partition(":")
    index = compiled.index_of[element].get(name, NONE)
    return index if element == "branch" or index == NONE else int(compiled.switch_edge[index])


def newest_reports(readings: Iterable[Reading]) -> dict[str, Reading]:
    """By indicator. One that is set on any phase is set."""
    newest, reports = dict[object, Reading](), dict[str, Reading]()
    for reading in (each for each in readings if each.quantity == "fault"):
        known = newest.get(reading.point)
        if not (known and known.time and reading.time and reading.time < known.time):
            newest[reading.point] = reading
    for reading in sorted(
        newest.values(), key=lambda each: (each.quality == "good" and bool(each.value), each.quality != "good")
    ):
        reports[indicator_of(reading)] = reading
    return reports


def follow_indicators(
    network: Network, closed: Flags, is_dead: Flags, passed: Collection[int], not_passed: Collection[int]
) -> Place:
    """The fault lies beyond the last edge that its current `passed`, and short of those that it did not.

    `closed` are the edges as they were before the trip. Only what `is_dead` can be faulted. A loop feeds a fault from
    both sides, so an indicator on it tells only that the fault is somewhere on the loop or beyond it.
    """
    grid = compile_network(network).skeleton
    tree, edges = FeedingTree(grid, closed), np.arange(len(closed))
    is_passed, is_looped = np.isin(edges, list(passed)) & closed, tree.looped_edges()
    is_bound = (is_passed | np.isin(edges, list(not_passed))) & closed & ~is_looped
    entered = [node for edge in np.flatnonzero(is_passed & ~is_looped).tolist() if (node := tree.fed_by(edge)) != NONE]
    # An indicator on the way may have failed, so all that is above a set one has been passed through.
    above = [node for first in entered for node in tree.nodes_above(int(tree.parent[first]))]
    cell = components(grid, closed & ~is_bound)
    nodes = joined_to(cell, [*entered, *ends_of(grid, is_passed & is_looped)]) & ~joined_to(cell, above) & is_dead
    # An indicator sits at the `from` end, so a branch that is fed from its other end is on this side of it.
    far = np.array([tree.fed_by(edge) for edge in np.flatnonzero(is_bound & ~is_passed).tolist()], np.int64)
    is_beyond = is_bound & ~is_passed
    is_beyond[is_beyond] = grid.edges["start"][is_beyond] != far
    suspects = np.flatnonzero((closed & touching(grid, nodes) & ~is_beyond)[: len(network.branches)])
    return Place(tuple(suspects.tolist()), tuple(np.flatnonzero(nodes[: len(network.buses)]).tolist()))


def lone_branch(network: Network, closed: Flags, indicated: Collection[str], not_passed: Collection[int]) -> int | None:
    """A branch that alone reads `fault`, with no report from beyond it, is taken to name the fault's place."""
    if len(indicated) != 1 or not (only := next(iter(indicated))).startswith("branch:"):
        return None
    tree, edge = FeedingTree(grid := compile_network(network).skeleton, closed), edge_of(network, only)
    if edge == NONE or (node := tree.fed_by(edge)) == NONE:
        return None if edge == NONE else edge
    return None if touching(grid, tree.beyond(node))[[each for each in not_passed if closed[each]]].any() else edge
