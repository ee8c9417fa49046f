"""Internal. Finds the configurations worth switching to.

Where the load flow has an exact model for the compiled searches, they find the best configuration that safe pairs can
reach. Otherwise they run on a reduced model, and full load flows rank their results.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from algorithms.constraints.acceptance import may_end
from algorithms.controls.run import Configuration, Proposal, Run
from algorithms.model.arrays import Flags
from algorithms.model.case import RadialModel, copy_records
from algorithms.model.errors import name_some
from algorithms.reconfiguration.bound import lower_bound_kw
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.loop_check import SAFE, check_loop, describe_refusal, feeder_violation, new_loops
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.pairing import Exchange, Sequence, order_greedily
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.reconfiguration.reachable import SafeOrder, best_reachable, order_safely

_MOST_SEARCHES_AGAIN = 3
_EVERY_PAIR_UP_TO = 10
_NODES_SOLVED = 120_000
_MOST_COMBINATIONS = 6
_FEWEST_CANDIDATES = 8
_MOST_FALLBACKS = 6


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


def search_exact_model(run: Run, model: RadialModel) -> Proposal:
    with run.searching():
        problem = pose(model, run.policy)
        found = run_search(run, problem, run.effort)
    loops = new_loops(model.case, run.policy, feeder_violation(model) if run.start.excess.any() else 0.0)
    order = SafeOrder(model.case, problem, loops, order_safely(problem, loops, found.closed))
    warnings = problem.warnings
    if not np.array_equal(order.sequence.closed_after(), found.closed):
        warnings += (f"A better configuration has no safe order of steps: {_refusals(order, found.closed)}.",)
        order = _best_with_safe_order(run, order, found.closed)
    end = next((each.end for each in _solved(run, [order.pairs])), run.start)
    proposal = Proposal(end, (Configuration(end, order.pairs, order),), warnings=warnings)
    if not run.explain:
        return proposal
    plans = [order.pairs[:count] for count in _pair_counts(len(order.pairs))]
    plans += [order._replace(sequence=order_greedily(problem, loops, each)[0]).pairs for each in found.shorter]
    distinct = {frozenset(itertools.chain(*(pair[:2] for pair in pairs))): pairs for pairs in plans}
    shorter = _solved(run, (pairs for pairs in distinct.values() if 0 < len(pairs) < len(order.pairs)))
    bound_kw = lower_bound_kw(model.case, problem.grid, (end.radial_model or model).solution)
    return replace(proposal, shorter=tuple(shorter), lower_bound_kw=bound_kw)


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


def _refusals(reached: SafeOrder, target: Flags) -> str:
    case, problem, loops, sequence = reached
    forest, reasons = new_forest(problem, sequence.closed_after()), []
    for tie in np.flatnonzero(target & ~forest.closed & ~problem.closed)[:3]:
        verdict, loop = check_loop(problem.grid, forest, loops, tie), loops.loop[0]
        why = describe_refusal(verdict, loop["voltage_pu"], math.degrees(loop["angle_rad"]))
        name = case.network.switches[case.compiled.switch_at[tie]].id
        reasons.append(f"switch {name} {why if verdict != SAFE else 'would break a limit on the way'}")
    return name_some(reasons)


def search_reduced_model(run: Run) -> Proposal:
    from algorithms.reconfiguration.candidates import find_candidates, keeps_every_phase  # SciPy is slow to import.

    def worth_doing() -> list[Configuration]:
        return run.ranked(each for each in verified if run.is_better(each.end, run.start))

    with run.searching():
        found = find_candidates(run.start, run.effort)
        whole = (pairs for pairs in found.plans if keeps_every_phase(run.start, pairs))
        most = max(_FEWEST_CANDIDATES, _NODES_SOLVED // len(run.start.flow.supplied))
        verified = list(_solved(run, itertools.islice(whole, most)))
        # The equivalent can misjudge a small gain, so each single exchange that proved good is added to the best.
        good, count = worth_doing() if run.policy.objective != "balance" else [], len(verified)
        for single in [each for each in good if len(each.pairs) == 1]:
            pairs = good[0].pairs + single.pairs
            switches = [switch for pair in pairs for switch in pair[:2]]
            is_allowed = len(switches) == len(set(switches)) <= (run.policy.max_operations or len(switches))
            if is_allowed and len(verified) < count + _MOST_COMBINATIONS and keeps_every_phase(run.start, pairs):
                for both in _solved(run, [pairs]):
                    verified.append(both)
                    good[0] = run.ranked([good[0], both])[0]
        run.load_flows.append(found.load_flows + len(verified))
    good, cheapest = worth_doing(), min((run.start, *(each.end for each in verified)), key=run.cost_kw)
    return Proposal(
        good[0].end if good else run.start,
        tuple(good[:_MOST_FALLBACKS]),
        tuple(good),
        None if may_end(cheapest, run.start) else cheapest,
        warnings=found.warnings,
    )
