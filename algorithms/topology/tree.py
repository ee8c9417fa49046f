"""Internal. The tree by which a network is fed, and the loops that other edges make with it."""

import numpy as np

from algorithms.jit import kernel
from algorithms.model.arrays import NONE, Flags, Grid, Ints


class SupplyTree:
    """A breadth-first tree over the closed edges, from all the sources at once."""

    def __init__(self, grid: Grid, closed: Flags) -> None:
        self._grid, self._closed = grid, closed
        self.parent_edge, self.depth, queue = np.full((3, len(grid.nodes)), NONE)
        """By node; NONE without supply."""
        grow_tree(grid, closed, self.parent_edge, self.depth, queue)

    def loop_of(self, edge: int) -> list[int]:
        """The tree's edges on the loop that an edge makes, the nearest to it first. Empty if an end has no supply."""
        starts, ends, loop = self._grid.edges["start"], self._grid.edges["end"], []
        first, second = starts[edge], ends[edge]
        while first != second and min(self.depth[first], self.depth[second]) >= 0:
            first, second = (first, second) if self.depth[first] >= self.depth[second] else (second, first)
            if (above := int(self.parent_edge[first])) == NONE:
                break
            loop.append(above)
            first = starts[above] + ends[above] - first
        return loop

    def path_from_source(self, node: int) -> list[int]:
        """The edges that feed a node."""
        path = []
        while (above := int(self.parent_edge[node])) != NONE:
            path.append(above)
            node = self._grid.edges["start"][above] + self._grid.edges["end"][above] - node
        return path

    def from_the_source_out(self, edges: Ints) -> list[int]:
        """These edges in the order in which supply reaches them."""
        depth = np.minimum(*(self.depth[self._grid.edges[end][edges]] for end in ("start", "end")))
        return list(edges[np.argsort(depth, kind="stable")].tolist())

    def looped_edges(self) -> Flags:
        """Mark the closed edges that lie on a closed loop, or on a path between two sources."""
        is_looped: Flags = self._closed & (self.depth[self._grid.edges["start"]] >= 0)
        is_looped[self.parent_edge[self.parent_edge != NONE]] = False
        for edge in np.flatnonzero(is_looped).tolist():
            is_looped[self.loop_of(edge)] = True
        return is_looped


@kernel
def grow_tree(grid: Grid, closed: Flags, parent_edge: Ints, depth: Ints, queue: Ints) -> None:
    taken = count = 0
    for source in grid.source_nodes:
        depth[source], queue[count], count = 0, source, count + 1
    while taken < count:
        node, taken = queue[taken], taken + 1
        for position in range(grid.nodes[node].first_link, grid.nodes[node].end_link):
            link = grid.links[position]
            if closed[link.edge] and depth[link.node] == NONE:
                parent_edge[link.node], depth[link.node] = link.edge, depth[node] + 1
                queue[count], count = link.node, count + 1
