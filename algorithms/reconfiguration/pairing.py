"""Internal. The switching order of a reconfiguration: pairs that close a switch, then open one in the loop it made.

Each loop must be safe to close, and no state on the way may be further outside the limits than the first. The pair
that gains most comes first, so an operator who stops early has most of the saving.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import compare_violations
from algorithms.jit import kernel
from algorithms.model.arrays import NONE, Flags, Grid, Records, record_type
from algorithms.reconfiguration.forest import (
    Forest,
    commit,
    loop_changed_at,
    new_forest,
    trace_loop,
    trial_violation,
    try_exchange,
)
from algorithms.reconfiguration.loop_check import SAFE, Loops, check_loop
from algorithms.reconfiguration.problem import SearchProblem

# With more pairs left than this, only the leading one is solved again after a step.
_SOLVE_ALL_UP_TO = 8
_UNCHECKED = -1

CANDIDATE = record_type(
    close=np.int64,
    open=np.int64,
    solved_at=np.int64,
    verdict=np.int64,
    added_cost=np.float64,
    added_violation=np.float64,
)


class Exchange(NamedTuple):
    close: int
    open: int
    interrupts: bool = False
    """Whether it is break-before-make: its loop may not be closed, so it opens first."""


@dataclass(frozen=True)
class Sequence:
    start: Flags
    exchanges: tuple[Exchange, ...]

    def closed_after(self, count: int | None = None) -> Flags:
        closed = self.start.copy()
        for exchange in self.exchanges[:count]:
            closed[exchange.close], closed[exchange.open] = True, False
        return closed


def order_greedily(problem: SearchProblem, loops: Loops, target: Flags) -> tuple[Sequence, Forest]:
    """Order the pairs toward `target`, the best safe one first, as far as that leads. Also returns the forest there."""
    candidates, forest = np.zeros(np.count_nonzero(target & ~problem.closed), CANDIDATE), new_forest(problem)
    candidates["close"] = np.flatnonzero(target & ~problem.closed)
    steps = candidates[: take_best_first(problem.grid, forest, loops, target, candidates)]
    exchanges = (Exchange(int(step["close"]), int(step["open"]), bool(step["verdict"] != SAFE)) for step in steps)
    return Sequence(problem.closed, tuple(exchanges)), forest


@kernel
def is_acceptable(forest: Forest, loops: Loops) -> bool:
    """Whether the forest's last trial is no further outside the limits than a state on the way may be."""
    loop = loops.loop[0]
    return not loop.is_checked or compare_violations(trial_violation(forest), loop.violation_allowed) <= 0


@kernel
def take_best_first(grid: Grid, forest: Forest, loops: Loops, target: Flags, candidates: Records) -> int:
    """Carry out the candidates and sort them into that order. Returns how many could be."""
    for done in range(len(candidates)):
        best = _best_candidate(grid, forest, loops, target, candidates, done)
        close, opened, verdict = candidates[best].close, candidates[best].open, candidates[best].verdict
        if opened == NONE or not try_exchange(grid, forest, close, opened) or not is_acceptable(forest, loops):
            return done
        commit(grid, forest)
        candidates[best] = candidates[done]
        step = candidates[done]
        step.close, step.open, step.verdict = close, opened, verdict
    return len(candidates)


@kernel
def _best_candidate(grid: Grid, forest: Forest, loops: Loops, target: Flags, candidates: Records, first: int) -> int:
    """Pick the next pair. Only a leader's loop is checked; an unsafe one goes last, as others may yet make it safe."""
    solve_all = len(candidates) - first <= _SOLVE_ALL_UP_TO or first == 0 or forest.totals[0].violation > 0
    while True:
        best = first
        for index in range(first, len(candidates)):
            if solve_all:
                _refresh(grid, forest, target, candidates, index)
            if _rank(candidates, index) < _rank(candidates, best):
                best = index
        leader = candidates[best]
        if _refresh(grid, forest, target, candidates, best):
            continue
        if leader.verdict == _UNCHECKED and leader.open != NONE:
            leader.verdict = check_loop(grid, forest, loops, leader.close) if loops.loop[0].is_checked else SAFE
            if leader.verdict != SAFE and not loops.loop[0].allows_interruption:
                leader.open, leader.added_violation = NONE, np.inf
        elif solve_all or (leader.added_violation <= 0 and leader.verdict == SAFE):
            return best
        else:
            solve_all = True


@kernel
def _rank(candidates: Records, index: int) -> tuple[bool, bool, float, float]:
    each = candidates[index]
    return each.added_violation > 0, each.verdict > SAFE, each.added_violation, each.added_cost


@kernel
def _refresh(grid: Grid, forest: Forest, target: Flags, candidates: Records, index: int) -> bool:
    """Find anew the best switch to open with a candidate's tie. Returns False if what is known still holds."""
    candidate, trial = candidates[index], forest.trial[0]
    if candidate.solved_at >= loop_changed_at(grid, forest, candidate.close):
        return False
    candidate.solved_at, candidate.open, candidate.verdict = forest.totals[0].commits, NONE, _UNCHECKED
    candidate.added_cost = candidate.added_violation = np.inf
    counts = trace_loop(grid, forest, candidate.close)
    for side in range(2):
        for position in range(counts[side]):
            edge = forest.nodes[forest.sides[side, position]].edge
            if target[edge] or not try_exchange(grid, forest, candidate.close, edge):
                continue
            is_same = compare_violations(trial.new_violation, trial.old_violation) == 0
            added_violation = 0.0 if is_same else trial.new_violation - trial.old_violation
            if (added_violation, trial.added_cost) < (candidate.added_violation, candidate.added_cost):
                candidate.open, candidate.added_violation = edge, added_violation
                candidate.added_cost = trial.added_cost
    return True
