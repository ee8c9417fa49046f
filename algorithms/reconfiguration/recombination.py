"""Internal. Take from another configuration whichever parts of it are better.

The difference between two trees falls into parts that each leave a tree when applied alone: a tie that the donor
closes belongs with every edge in its loop that the donor opens. So one run of annealing over a large network yields
its gains in many places without its losses in others.
"""

from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, Flags, Grid, Ints
from algorithms.reconfiguration.descent import commit_if_better
from algorithms.reconfiguration.forest import Forest, trace_loop, try_changes
from algorithms.reconfiguration.quadratic import Prices, raise_prices


class Parts(NamedTuple):
    """The differing edges, and a union-find forest over them."""

    edges: Ints
    leaders: Ints
    place_of: Ints
    """Each edge's place in `edges`, or NONE."""
    place_at_head: Ints
    grown: Flags
    limits_met: Ints
    """Counts the trials that a limit refused."""


def new_parts(grid: Grid, forest: Forest) -> Parts:
    size = 2 * len(forest.ties)
    return Parts(
        edges=np.zeros(size, np.int64),
        leaders=np.zeros(size, np.int64),
        place_of=np.full(len(grid.edges), NONE),
        place_at_head=np.full(len(grid.nodes) + 1, NONE),
        grown=np.zeros(size, bool),
        limits_met=np.zeros(1, np.int64),
    )


@kernel
def recombine(grid: Grid, forest: Forest, donor_ties: Ints, parts: Parts, prices: Prices) -> bool:
    """Adopt the donor's better parts: each alone, then by shared feeders, then all left. True if any was kept."""
    improved = False
    for stage in range(3):
        count = _list_differences(forest, donor_ties, parts)
        _join_by_loops(grid, forest, parts, count)
        if stage >= 1:
            _join_by_feeders(grid, forest, parts, count)
        if stage == 2:
            # Apart, they can only have failed where a budget ties them together.
            is_budgeted = forest.totals[0].operations + count > forest.totals[0].max_operations
            parts.grown[:count] = False
            for place in range(count if is_budgeted else 0):
                _join(parts, 0, place)
        for place in range(count):
            parts.place_of[parts.edges[place]] = NONE
            parts.leaders[place] = _leader(parts, place)
        for leader in range(count):
            if parts.leaders[leader] == leader and parts.grown[leader]:
                improved |= _try_part(grid, forest, parts, count, leader, prices)
    return improved


@kernel
def _list_differences(forest: Forest, donor_ties: Ints, parts: Parts) -> int:
    count, stays_open = 0, -2
    for tie in donor_ties:
        parts.place_of[tie] = count if forest.closed[tie] else stays_open
        if forest.closed[tie]:
            parts.edges[count] = tie
            count += 1
    for tie in forest.ties:
        if parts.place_of[tie] == stays_open:
            parts.place_of[tie] = NONE
        else:
            parts.edges[count], parts.place_of[tie] = tie, count
            count += 1
    for place in range(count):
        parts.leaders[place], parts.grown[place] = place, False
    return count


@kernel_inlined
def _leader(parts: Parts, place: int) -> int:
    while parts.leaders[place] != place:
        parts.leaders[place] = parts.leaders[parts.leaders[place]]
        place = parts.leaders[place]
    return place


@kernel_inlined
def _join(parts: Parts, first: int, second: int) -> None:
    first, second = _leader(parts, first), _leader(parts, second)
    if first != second:
        parts.leaders[second], parts.grown[first] = first, True


@kernel
def _join_by_loops(grid: Grid, forest: Forest, parts: Parts, count: int) -> None:
    for place in range(count // 2, count):
        counts = trace_loop(grid, forest, parts.edges[place])
        forest.totals[0].work += 10 * (counts[0] + counts[1])
        for side in range(2):
            for position in range(counts[side]):
                other = parts.place_of[forest.nodes[forest.sides[side, position]].edge]
                if other != NONE:
                    _join(parts, place, other)


@kernel
def _join_by_feeders(grid: Grid, forest: Forest, parts: Parts, count: int) -> None:
    """Join the parts that share a feeder. Only one that this makes larger counts as grown: the rest were tried."""
    parts.grown[:count] = False
    for is_clearing in range(2):
        for place in range(count):
            edge = grid.edges[parts.edges[place]]
            for head in (forest.nodes[edge.start].head, forest.nodes[edge.end].head):
                if not is_clearing and head != NONE and parts.place_at_head[head] != NONE:
                    _join(parts, parts.place_at_head[head], place)
                parts.place_at_head[head] = NONE if is_clearing else place


@kernel
def _try_part(grid: Grid, forest: Forest, parts: Parts, count: int, leader: int, prices: Prices) -> bool:
    opened = closed = 0
    for place in range(count):
        if parts.leaders[place] == leader and place < count // 2:
            forest.changes[opened, 1], opened = parts.edges[place], opened + 1
        elif parts.leaders[place] == leader:
            forest.changes[closed, 0], closed = parts.edges[place], closed + 1
    if not try_changes(grid, forest, closed):
        return False
    trial = forest.trial[0]
    if trial.new_violation > 0 and (trial.added_cost < 0 or trial.old_violation > 0):
        parts.limits_met[0] += 1
        raise_prices(grid, forest, prices)
    return commit_if_better(grid, forest)
