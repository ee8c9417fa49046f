"""Internal. Reconfiguration where the compiled searches see the whole rule, and find the best that safe pairs reach."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from algorithms.constraints.search_bounds import radial_model, radial_view
from algorithms.constraints.state import SolvedState
from algorithms.controls.run import Configuration, Proposal, Run
from algorithms.model.arrays import Flags
from algorithms.model.case import copy_records
from algorithms.model.errors import name_some
from algorithms.model.names import switch_label
from algorithms.model.protection import protective_devices
from algorithms.reconfiguration.bound import lower_bound_kw
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.ibe import exchange_branches
from algorithms.reconfiguration.loop_check import OVERLOAD, SAFE, check_loop, checked_loops, describe_refusal
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.pairing import Exchange, Sequence, order_greedily
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.reconfiguration.reachable import SafeOrder, best_reachable, order_safely

_MOST_SEARCHES_AGAIN = 3
_EVERY_PAIR_UP_TO = 10


def run_search(run: Run, problem: SearchProblem, effort: Effort) -> Found:
    found = search(problem, run.policy, effort)
    run.load_flows.append(found.load_flows)
    return found


def _solved(run: Run, plans: Iterable[tuple[Exchange, ...]]) -> Iterator[Configuration]:
    """Those of these plans that have a load flow solution."""
    for pairs in plans:
        switch_closed = Sequence(run.start.point.switch_closed, pairs).closed_after()
        if end := run.start.try_point(replace(run.start.point, switch_closed=switch_closed)) if pairs else run.start:
            yield Configuration(end, pairs)


def search_exactly(run: Run) -> Proposal:
    """Relief that falls short of clearing a violation has to compete with the best plan that merely does no harm."""
    proposals = [_search(run, run.effort, relieves=True)]
    if not proposals[0].end.is_within_limits and not run.start.is_within_limits:
        proposals.append(_search(run, run.effort.fork(), relieves=False))
    best = run.ranked(proposals)[0]
    return replace(best, forgone=_best_without_limits(run)) if best.end is run.start else best


def _best_without_limits(run: Run) -> SolvedState | None:
    """What branch exchange finds if it ignores the limits. It shows which of them is in the way."""
    model = radial_view(run.start, None)
    forest = new_forest(problem := pose(model, run.policy))
    exchange_branches(problem, forest)
    switch_closed = run.start.point.switch_closed ^ (forest.closed != problem.closed)[model.case.compiled.switch_edge]
    is_same = np.array_equal(switch_closed, run.start.point.switch_closed)
    return None if is_same else run.start.try_point(replace(run.start.point, switch_closed=switch_closed))


def _search(run: Run, effort: Effort, *, relieves: bool) -> Proposal:
    model = radial_model(run.acceptance, run.start, relieves=relieves)
    assert model, "the kernels keep the rule only on the sweep's states"
    with run.searching():
        problem = pose(model, run.policy)
        found = run_search(run, problem, effort)
    loops, warnings = checked_loops(run.acceptance, run.start, model), problem.warnings
    order = SafeOrder(model.case, problem, loops, order_safely(problem, loops, found.closed))
    if not np.array_equal(order.sequence.closed_after(), found.closed):
        warnings += (f"A better configuration has no safe order of steps: {_refusals(run, order, found.closed)}.",)
        order = _best_with_safe_order(run, order, found.closed)
    end = next((each.end for each in _solved(run, [order.pairs])), run.start)
    proposal = Proposal(end, lambda: [Configuration(end, order.pairs, order)], warnings=warnings)
    if not run.explain:
        return proposal
    plans = [order.pairs[:count] for count in _pair_counts(len(order.pairs))]
    plans += [order._replace(sequence=order_greedily(problem, loops, each)[0]).pairs for each in found.shorter]
    distinct = {frozenset(itertools.chain(*(pair[:2] for pair in pairs))): pairs for pairs in plans}
    shorter = _solved(run, (pairs for pairs in distinct.values() if 0 < len(pairs) < len(order.pairs)))
    bound_kw = lower_bound_kw(model.case, problem.grid, radial_view(end, None).solution)
    return replace(proposal, shorter=tuple(each.end for each in shorter), lower_bound_kw=bound_kw)


def _pair_counts(last: int) -> Iterator[int]:
    count = 1
    while count < last:
        yield count
        count += 1 if count < _EVERY_PAIR_UP_TO else count // 2


def _best_with_safe_order(run: Run, reached: SafeOrder, target: Flags) -> SafeOrder:
    """Search again without the ties that are in the way, and then among safe pairs alone."""
    _, problem, loops, sequence = reached
    known, edges = [sequence], copy_records(problem.grid.edges)
    with run.searching():
        for _ in range(_MOST_SEARCHES_AGAIN):
            stuck = target & ~problem.closed & ~known[-1].closed_after()
            if not stuck.any() or run.effort.is_late():
                break
            edges["switchable"] &= ~stuck
            target = run_search(
                run, replace(problem, grid=problem.grid._replace(edges=edges)), run.effort.fork()
            ).closed
            known.append(order_safely(problem, loops, target))
        return reached._replace(sequence=best_reachable(problem, loops, known, problem.grid.edges["switchable"].copy()))


def _refusals(run: Run, reached: SafeOrder, target: Flags) -> str:
    case, problem, loops, sequence = reached
    forest, reasons = new_forest(problem, sequence.closed_after()), []
    for tie in np.flatnonzero(target & ~forest.closed & ~problem.closed)[:3]:
        verdict, loop = check_loop(problem.grid, forest, loops, tie), loops.loop[0]
        why = describe_refusal(verdict, loop["voltage_pu"], math.degrees(loop["angle_rad"]), run.policy)
        why += " or toward a pickup" * (verdict == OVERLOAD and bool(protective_devices(case.network).settings))
        name = switch_label(case.network, case.compiled.switch_at[tie])
        reasons.append(f"switch {name} {why if verdict != SAFE else 'would break a limit on the way'}")
    return name_some(reasons)
