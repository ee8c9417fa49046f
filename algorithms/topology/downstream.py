"""Internal. What lies beyond a point of the supply tree, and what lies above it."""

import operator
from collections.abc import Callable, Iterator

import numpy as np

from algorithms.model.arrays import NONE, Flags, Floats, Grid
from algorithms.topology.graph import components
from algorithms.topology.tree import SupplyTree


class FeedingTree(SupplyTree):
    """The supply tree, with each node's parent."""

    def __init__(self, grid: Grid, closed: Flags) -> None:
        super().__init__(grid, closed)
        nodes, has_parent = np.arange(len(grid.nodes)), self.parent_edge != NONE
        above = grid.edges[self.parent_edge[has_parent]]
        self.parent = np.full(len(nodes), NONE)
        self.parent[has_parent] = above["start"] + above["end"] - nodes[has_parent]
        self._fed_by = np.full(len(closed), NONE)
        self._fed_by[self.parent_edge[has_parent]] = nodes[has_parent]

    def fed_by(self, edge: int) -> int:
        """The node that an edge feeds. NONE for one that is open, dead, or closes a loop."""
        return int(self._fed_by[edge])

    def nodes_above(self, node: int) -> Iterator[int]:
        """The node itself, and then each one on the way to its source."""
        while node != NONE:
            yield node
            node = int(self.parent[node])

    def beyond(self, node: int) -> Flags:
        """Mark a node and all that it feeds."""
        label = components(self._grid, (self._fed_by != NONE) & (self._fed_by != node))
        return np.asarray(label == label[node])

    def sum_beyond(self, values: Floats, add: Callable[[float, float], float] = operator.add) -> Floats:
        """For each node, the sum over itself and all that it feeds."""
        sums, parents = values.tolist(), self.parent.tolist()
        for node in np.argsort(-self.depth, kind="stable")[: np.count_nonzero(self.depth > 0)].tolist():
            sums[parents[node]] = add(sums[parents[node]], sums[node])
        return np.array(sums, float)
