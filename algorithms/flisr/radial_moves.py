"""Internal. FLISR's restoration moves on a balanced radial network, each judged by a sweep of the feeders it touches.

A move feeds a dead part; or, where a limit is broken, transfers load or leaves some of the dead part off again.
"""

from typing import NamedTuple

import numpy as np

from algorithms.flisr.beam import BARRED_VIOLATION, MOVE, State
from algorithms.jit import as_int, kernel, kernel_inlined
from algorithms.model.arrays import NONE, Flags, Floats, Grid, Ints, Records, record_type
from algorithms.powerflow.sweep.kernels import (
    DIVERGED,
    Layout,
    lay_out_all,
    lay_out_part,
    new_layout,
    simplified_flow,
    sweep,
)
from algorithms.reconfiguration.forest import WORK_PER_SOLVE, WORK_PER_SOLVED_NODE, assess_slot

_TOLERANCE_V2 = 1e-9
_WORK_PER_LAID_NODE = 40
_WORK_PER_STATE = 60_000
_WORK_PER_MOVE = 1500

# The figures of one feeder, kept under the edge by which it leaves its source.
FEEDER = record_type(served=np.float64, violation=np.float64, cost=np.float64, solved_in=np.int64)
TALLY = record_type(
    expansion=np.int64, moves=np.int64, work=np.int64, served=np.float64, violated=np.int64, cost=np.float64
)


class Outage(NamedTuple):
    closed: Flags
    may_move: Flags
    worth: Floats
    """What restoring each node is worth: 0 if it has supply, and NaN if it must stay dead."""
    was_fed: Flags
    whole: Layout
    part: Layout
    slot_of: Ints
    feeds_healthy: Flags
    """Marks each slot that feeds a node which never lost supply."""
    feeders: Records
    violated: Ints
    tally: Records
    moves: Records


class RadialMoves:
    """The beam search's `Expander` for balanced radial networks. It names each switch by its edge."""

    def __init__(self, grid: Grid, closed: Flags, may_move: Flags, worth: Floats, was_fed: Flags) -> None:
        nodes, edges = len(grid.nodes), len(grid.edges)
        self._grid, self._closed, self._may_move = grid, closed, may_move
        layouts, by_node = (new_layout(grid), new_layout(grid)), (np.zeros(nodes, np.int64), np.zeros(nodes, bool))
        rest = (np.zeros(edges, FEEDER), np.zeros(edges, np.int64), np.zeros(1, TALLY), np.zeros(4 * edges + 500, MOVE))
        self._outage = Outage(closed.copy(), may_move.copy(), worth, was_fed, *layouts, *by_node, *rest)
        self.work = 0.0

    def moves_from(self, state: State) -> Records:
        outage, operated = self._outage, np.array(sorted(state.operated), np.int64)
        outage.closed[:], outage.may_move[:] = self._closed, self._may_move
        outage.closed[operated] ^= True
        outage.may_move[operated] = False
        outage.tally["served"], outage.tally["cost"] = state.served, state.cost
        list_moves(self._grid, outage, operated)
        self.work = float(outage.tally["work"][0])
        return outage.moves[: outage.tally["moves"][0]].copy()


@kernel
def list_moves(grid: Grid, outage: Outage, operated: Ints) -> None:
    """Fill `outage.moves` with each tie to close, transfer to make and load to shed, once `operated` have moved."""
    whole, tally = outage.whole, outage.tally[0]
    tally.expansion, tally.moves, tally.violated = tally.expansion + 1, 0, 0
    lay_out_all(grid, outage.closed, whole)
    roots, count = whole.extent[0].roots, whole.extent[0].count
    tally.work += _WORK_PER_STATE + _WORK_PER_LAID_NODE * count
    for slot in range(count):
        outage.slot_of[whole.places[slot].node] = slot
        outage.feeds_healthy[slot] = outage.was_fed[whole.places[slot].node]
    for slot in range(count - 1, roots - 1, -1):
        outage.feeds_healthy[whole.slots[slot].parent] |= outage.feeds_healthy[slot]
    for edge in operated:  # Only these feeders can be outside the limits.
        _solve_once(grid, outage, _feeder_head(outage, grid.edges[edge].start))
        _solve_once(grid, outage, _feeder_head(outage, grid.edges[edge].end))
    for tie in range(len(grid.edges)):
        if outage.may_move[tie] and not outage.closed[tie]:
            _try_tie(grid, outage, tie)
    for slot in range(roots, count if tally.violated else roots):
        place = whole.places[slot]
        may_shed = outage.may_move[place.edge] and not outage.feeds_healthy[slot]
        if may_shed and _is_violated(outage, _feeder_head(outage, place.node)):
            _try_move(grid, outage, place.edge, NONE)


@kernel_inlined
def _is_fed(outage: Outage, node: int) -> bool:
    return bool(outage.whole.last_visit[node] == outage.whole.extent[0].visit)


@kernel
def _feeder_head(outage: Outage, node: int) -> int:
    """The edge by which a node's feeder leaves its source; NONE for a source, or without supply."""
    head = outage.whole.places[outage.slot_of[node]].head if _is_fed(outage, node) else NONE
    return int(outage.whole.places[head].edge) if head != NONE else NONE


@kernel_inlined
def _is_violated(outage: Outage, head: int) -> bool:
    feeder = outage.feeders[head]
    return bool(head != NONE and feeder.solved_in == outage.tally[0].expansion and feeder.violation > 0)


@kernel
def _solve(grid: Grid, outage: Outage, head: int) -> tuple[float, float, float]:
    """Solve one feeder. Returns the load it restores (NaN if it is looped), its violation and its cost."""
    edge, layout = grid.edges[head], outage.part
    source = edge.start if grid.nodes[edge.start].source_v2 > 0 else edge.end
    if not outage.closed[head] or grid.nodes[source].source_v2 == 0:
        return 0.0, 0.0, 0.0
    if not lay_out_part(grid, outage.closed, layout, source, head):
        return np.nan, 0.0, 0.0
    outage.tally[0].work += WORK_PER_SOLVE + WORK_PER_SOLVED_NODE * layout.extent[0].count
    served = violation = cost = 0.0
    if sweep(layout, _TOLERANCE_V2) == DIVERGED:  # How far off it is still shows the way back.
        lay_out_part(grid, outage.closed, layout, source, head)
        simplified_flow(layout)
        violation = 1.0
    for slot in range(1, layout.extent[0].count):
        slot_cost, slot_violation = assess_slot(grid, layout, slot)
        worth = outage.worth[layout.places[slot].node]
        if worth != worth:  # It must stay dead, which a further move may yet see to.
            worth, slot_violation = 0.0, slot_violation + BARRED_VIOLATION
        served, violation, cost = served + worth, violation + slot_violation, cost + slot_cost
    return served, violation, min(cost, 1e9)


@kernel
def _solve_once(grid: Grid, outage: Outage, head: int) -> None:
    tally, feeder = outage.tally[0], outage.feeders[head]
    if head != NONE and feeder.solved_in != tally.expansion:
        feeder.served, feeder.violation, feeder.cost = _solve(grid, outage, head)
        feeder.solved_in = tally.expansion
        if feeder.violation > 0:
            outage.violated[tally.violated] = head
            tally.violated += 1


@kernel
def _try_tie(grid: Grid, outage: Outage, tie: int) -> None:
    start, end, whole = grid.edges[tie].start, grid.edges[tie].end, outage.whole
    if _is_fed(outage, start) != _is_fed(outage, end):
        _try_move(grid, outage, tie, NONE)
    elif _is_violated(outage, _feeder_head(outage, start)) or _is_violated(outage, _feeder_head(outage, end)):
        first, second = outage.slot_of[start], outage.slot_of[end]
        while first != second and max(first, second) >= whole.extent[0].roots:
            first, second = max(first, second), min(first, second)
            if outage.may_move[whole.places[first].edge]:
                _try_move(grid, outage, tie, whole.places[first].edge)
            first = as_int(whole.slots[first].parent)


@kernel
def _try_move(grid: Grid, outage: Outage, first: int, second: int) -> None:
    tally, edge = outage.tally[0], grid.edges[first]
    near, far = _feeder_head(outage, edge.start), _feeder_head(outage, edge.end)
    far = NONE if far == near else far
    served, violation, cost = tally.served, 0.0, tally.cost + edge.operation_cost
    for head in (near, far):
        _solve_once(grid, outage, head)
        if head != NONE:
            served, cost = served - outage.feeders[head].served, cost - outage.feeders[head].cost
    for head in outage.violated[: tally.violated]:
        violation += outage.feeders[head].violation if head != near and head != far else 0.0
    _flip(outage, first, second)
    for head in (near, far, first if first != near and first != far else NONE):
        if head != NONE:
            figures = _solve(grid, outage, head)
            served, violation, cost = served + figures[0], violation + figures[1], cost + figures[2]
    _flip(outage, first, second)
    tally.work += _WORK_PER_MOVE
    if served == served and tally.moves < len(outage.moves):
        move = outage.moves[tally.moves]
        move.first, move.second, move.served, move.violation = first, second, served, violation
        move.cost = cost + (grid.edges[second].operation_cost if second != NONE else 0.0)
        tally.moves += 1


@kernel_inlined
def _flip(outage: Outage, first: int, second: int) -> None:
    outage.closed[first] = not outage.closed[first]
    if second != NONE:
        outage.closed[second] = not outage.closed[second]
