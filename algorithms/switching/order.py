"""Internal. Put a plan's switching in pairs, each closing one switch and then opening one in the loop that made.

After every pair the network is radial and all is fed. The pair that gains most comes first, so an operator who stops
early has most of the saving.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel
from algorithms.model.arrays import NONE, Flags, Grid, Records, record_type
from algorithms.model.case import Case
from algorithms.model.errors import name_some
from algorithms.reconfiguration.forest import (
    Forest,
    commit,
    compare_violations,
    loop_changed_at,
    new_forest,
    trace_loop,
    try_exchange,
)
from algorithms.reconfiguration.problem import SearchProblem

# With more pairs left than this, only the leading one is solved again after a step.
_SOLVE_ALL_UP_TO = 8

CANDIDATE = record_type(
    close=np.int64,
    open=np.int64,
    solved_at=np.int64,
    added_cost=np.float64,
    added_violation=np.float64,
    violation_after=np.float64,
)


class Exchange(NamedTuple):
    close: int
    open: int
    is_detour: bool
    """The state after it is further outside the limits than both the first and the last."""


@dataclass(frozen=True)
class Sequence:
    start: Flags
    exchanges: tuple[Exchange, ...]

    def closed_after(self, count: int) -> Flags:
        closed = self.start.copy()
        for exchange in self.exchanges[:count]:
            closed[exchange.close], closed[exchange.open] = True, False
        return closed

    def switch_pairs(self, case: Case) -> list[tuple[str, str]]:
        switch_at = np.zeros(len(case.closed), np.int64)
        switch_at[case.compiled.switch_edge] = np.arange(len(case.network.switches))
        switches = case.network.switches
        return [(switches[switch_at[each.close]].id, switches[switch_at[each.open]].id) for each in self.exchanges]

    def warnings(self) -> tuple[str, ...]:
        detours = [str(2 * index + 2) for index, exchange in enumerate(self.exchanges) if exchange.is_detour]
        return (f"A limit is exceeded on the way, after step {name_some(detours)}.",) if detours else ()


def order_exchanges(problem: SearchProblem, target: Flags) -> Sequence:
    """If every way on passes a state with no load flow solution, the sequence ends at the best state before it."""
    candidates = np.zeros(np.count_nonzero(target & ~problem.closed), CANDIDATE)
    if not len(candidates):
        return Sequence(problem.closed, ())
    candidates["close"] = np.flatnonzero(target & ~problem.closed)
    forest = new_forest(problem)
    start_violation = float(forest.totals["violation"][0])
    steps = candidates[: take_best_first(problem.grid, forest, target, candidates)]
    if len(steps) < len(candidates):
        violations, costs = (
            np.append(start_violation, steps["violation_after"]),
            np.append(0, steps["added_cost"].cumsum()),
        )
        steps = steps[: np.lexsort((costs, violations))[0]]
    allowed = max([start_violation, *steps["violation_after"][-1:]])
    exchanges = (
        Exchange(int(step["close"]), int(step["open"]), compare_violations(step["violation_after"], allowed) > 0)
        for step in steps
    )
    return Sequence(problem.closed, tuple(exchanges))


@kernel
def take_best_first(grid: Grid, forest: Forest, target: Flags, candidates: Records) -> int:
    """Carry out the candidates and sort them into that order. Returns how many could be."""
    for done in range(len(candidates)):
        best = _best_candidate(grid, forest, target, candidates, done)
        if candidates[best].open == NONE or not try_exchange(
            grid, forest, candidates[best].close, candidates[best].open
        ):
            return done
        commit(grid, forest)
        chosen, displaced = candidates[best], candidates[done]
        close, opened, added_cost = chosen.close, chosen.open, chosen.added_cost
        candidates[best] = displaced
        step = candidates[done]
        step.close, step.open, step.added_cost, step.violation_after = (
            close,
            opened,
            added_cost,
            forest.totals[0].violation,
        )
    return len(candidates)


@kernel
def _best_candidate(grid: Grid, forest: Forest, target: Flags, candidates: Records, first: int) -> int:
    solve_all = len(candidates) - first <= _SOLVE_ALL_UP_TO or first == 0 or forest.totals[0].violation > 0
    while True:
        best = first
        for index in range(first, len(candidates)):
            candidate, leader = candidates[index], candidates[best]
            if solve_all:
                _refresh(grid, forest, target, candidates, index)
            if (candidate.added_violation, candidate.added_cost) < (leader.added_violation, leader.added_cost):
                best = index
        if solve_all:
            return best
        if not _refresh(grid, forest, target, candidates, best):
            if candidates[best].added_violation <= 0:
                return best
            solve_all = True


@kernel
def _refresh(grid: Grid, forest: Forest, target: Flags, candidates: Records, index: int) -> bool:
    """Find the best switch to open with this one. Returns False if what is known still holds."""
    candidate, trial = candidates[index], forest.trial[0]
    if candidate.solved_at >= loop_changed_at(grid, forest, candidate.close):
        return False
    candidate.solved_at, candidate.open = forest.totals[0].commits, NONE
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
                candidate.open, candidate.added_violation, candidate.added_cost = (
                    edge,
                    added_violation,
                    trial.added_cost,
                )
    return True
