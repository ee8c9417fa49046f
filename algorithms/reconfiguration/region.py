"""Internal. A random group of neighbouring feeders, so that a round of search costs the same on any size of network."""

from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, Flags, Grid, Ints
from algorithms.reconfiguration.forest import Forest
from algorithms.rng import Stream, below

_WORK_PER_SCANNED_TIE = 4


class Region(NamedTuple):
    places: Ints
    """The places in `ties`, reordered: first those inside the region, then those on its rim."""
    heads: Ints
    """The feeders that those ties touch."""
    tie_heads: Ints
    taken: Flags


def new_region(grid: Grid, forest: Forest) -> Region:
    tie_count = len(forest.ties)
    return Region(
        places=np.arange(tie_count),
        heads=np.zeros(2 * tie_count, np.int64),
        tie_heads=np.zeros((tie_count, 2), np.int64),
        taken=np.zeros(len(grid.nodes) + 1, bool),
    )


@kernel
def choose_region(grid: Grid, forest: Forest, region: Region, wanted: int, stream: Stream) -> tuple[int, int, int]:
    """Grow from a random tie until `wanted` are inside. Returns the counts inside, with the rim, and of feeders."""
    places, wanted = region.places, min(wanted, len(region.places))
    for index in range(len(places)):
        _swap(places, index, index + below(stream, len(places) - index))
        edge = grid.edges[forest.ties[index]]
        region.tie_heads[index, 0] = forest.nodes[edge.start].head
        region.tie_heads[index, 1] = forest.nodes[edge.end].head
    inner, outer, feeders = (wanted, wanted, 0) if wanted == len(places) else (0, 0, 0)
    while inner < wanted:
        chosen = inner + below(stream, outer - inner)
        outer = max(outer, inner + 1)
        feeders = _take_feeders(region, places[chosen], feeders)
        forest.totals[0].work += _WORK_PER_SCANNED_TIE * len(places)
        for index in range(inner, len(places)):
            first, second = region.tie_heads[places[index], 0], region.tie_heads[places[index], 1]
            if index >= outer and (region.taken[first] or region.taken[second]):
                _swap(places, index, outer)
                index, outer = outer, outer + 1
            if index < outer and (region.taken[first] or first == NONE) and (region.taken[second] or second == NONE):
                _swap(places, index, inner)
                inner += 1
    for index in range(outer):
        feeders = _take_feeders(region, places[index], feeders)
    for head in region.heads[:feeders]:
        region.taken[head] = False
    return min(inner, 2 * wanted), outer, feeders


@kernel_inlined
def _swap(places: Ints, first: int, second: int) -> None:
    places[first], places[second] = places[second], places[first]


@kernel_inlined
def _take_feeders(region: Region, place: int, feeders: int) -> int:
    for head in region.tie_heads[place]:
        if head != NONE and not region.taken[head]:
            region.taken[head], region.heads[feeders] = True, head
            feeders += 1
    return feeders
