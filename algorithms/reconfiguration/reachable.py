"""Internal. The best configuration that safe pairs can reach, with no switch operated twice.

It expands the best state known until its work is spent, which on a small network is never: there it is exact.
"""

import heapq
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.jit import kernel
from algorithms.model.arrays import Flags, Grid, Ints, Records, record_type
from algorithms.model.case import Case
from algorithms.reconfiguration.forest import Forest, move_to, new_forest, trace_loop, trial_violation, try_exchange
from algorithms.reconfiguration.loop_check import SAFE, Loops, check_loop
from algorithms.reconfiguration.pairing import Exchange, Sequence, is_acceptable, order_greedily
from algorithms.reconfiguration.problem import SearchProblem

_WORK = 60_000_000
_WORK_PER_STATE_LISTED = 2500

MOVE = record_type(close=np.int64, open=np.int64, interrupts=np.bool_, violation=np.float64, cost=np.float64)

Reached = tuple[float, float, tuple[Exchange, ...]]


class SafeOrder(NamedTuple):
    """A switching order that the compiled loop check has passed, with the model that it ran on."""

    case: Case
    problem: SearchProblem
    loops: Loops
    sequence: Sequence

    @property
    def pairs(self) -> tuple[Exchange, ...]:
        """The sequence's exchanges, with switches' indices in place of edges."""
        switch_at, exchanges = self.case.compiled.switch_at.tolist(), self.sequence.exchanges
        return tuple(Exchange(switch_at[each.close], switch_at[each.open], each.interrupts) for each in exchanges)


def order_safely(problem: SearchProblem, loops: Loops, target: Flags) -> Sequence:
    """Find a safe switching order to the target, or if there is none, to the best state on the way."""
    sequence, _ = order_greedily(problem, loops, target)
    if np.array_equal(sequence.closed_after(), target):
        return sequence
    return best_reachable(problem, loops, [sequence], may_move=target != problem.closed, target=target)


def best_reachable(
    problem: SearchProblem, loops: Loops, known: Iterable[Sequence], may_move: Flags, target: Flags | None = None
) -> Sequence:
    """Search best first for a safe switching order, from every state of those `known`. It stops early at `target`."""
    grid, forest, seen = problem.grid, new_forest(problem), {frozenset[int]()}
    totals, moves = forest.totals[0], np.zeros(20 * len(grid.edges), MOVE)
    frontier: list[Reached] = [(totals["violation"], totals["cost"], ())]
    goal = None if target is None else frozenset(np.flatnonzero(target != problem.closed).tolist())

    def ties_after(path: tuple[Exchange, ...]) -> Ints:
        return np.flatnonzero(grid.edges["switchable"] & ~Sequence(problem.closed, path).closed_after())

    for sequence in known:
        for count in range(1, len(sequence.exchanges) + 1):
            move_to(grid, forest, ties_after(path := sequence.exchanges[:count]))
            seen.add(_moved(path))
            heapq.heappush(frontier, (totals["violation"], totals["cost"], path))
    best, work_due = frontier[0], totals["work"] + _WORK
    while frontier:
        reached = heapq.heappop(frontier)
        best = reached if is_better(*reached[:2], *best[:2], problem.min_gain) else best
        if totals["work"] > work_due:
            break
        move_to(grid, forest, ties_after(path := reached[2]))
        moved = _moved(path)
        count = list_safe(grid, forest, loops, may_move, moves)
        for close, opened, interrupts, violation, cost in moves[:count].tolist():
            totals["work"] += _WORK_PER_STATE_LISTED
            if (state := moved | {close, opened}) not in seen:
                longer = (*path, Exchange(close, opened, interrupts))
                if state == goal:
                    return Sequence(problem.closed, longer)
                seen.add(state)
                heapq.heappush(frontier, (violation, cost, longer))
    return Sequence(problem.closed, best[2])


def _moved(path: tuple[Exchange, ...]) -> frozenset[int]:
    return frozenset(edge for exchange in path for edge in exchange[:2])


@kernel
def list_safe(grid: Grid, forest: Forest, loops: Loops, may_move: Flags, moves: Records) -> int:
    """Fill `moves` with the safe pairs of switches that have not moved yet. Returns how many."""
    count = 0
    for tie in forest.ties:
        if not may_move[tie] or grid.edges[tie].closed_at_start:
            continue
        interrupts = check_loop(grid, forest, loops, tie) != SAFE
        if interrupts and not loops.loop[0].allows_interruption:
            continue
        counts = trace_loop(grid, forest, tie)
        for side in range(2):
            for position in range(counts[side]):
                edge = forest.nodes[forest.sides[side, position]].edge
                if count == len(moves) or not (may_move[edge] and grid.edges[edge].closed_at_start):
                    continue
                if try_exchange(grid, forest, tie, edge) and is_acceptable(forest, loops):
                    move, count = moves[count], count + 1
                    move.close, move.open, move.interrupts = tie, edge, interrupts
                    move.violation = trial_violation(forest)
                    move.cost = forest.totals[0].cost + forest.trial[0].added_cost
    return count
