"""Switching on a balanced radial network."""

import math
from dataclasses import replace

import numpy as np

from algorithms.model.arrays import Flags
from algorithms.model.case import copy_records
from algorithms.model.errors import name_some
from algorithms.reconfiguration.bound import lower_bound_kw
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.stages.pairs import follow, loops_at, radial
from algorithms.stages.run import Proposal, Route, Run
from algorithms.switching.loops import SAFE, Loops, check_loop, describe_refusal
from algorithms.switching.options import saving_curve
from algorithms.switching.order import Sequence, order_greedily
from algorithms.switching.reachable import best_reachable, order_safely

_MOST_SEARCHES_AGAIN = 3


def switch_balanced(run: Run) -> Proposal:
    start = radial(run.start)
    with run.searching():
        problem = pose(start.case, start.solution)
        found = _search(run, problem, run.effort)
    loops = loops_at(start, start)
    sequence, warnings = _best_safe(run, problem, loops, found.closed)
    route = run.best_route(follow(start, Route(start), problem, loops, sequence))
    if not run.explain:
        return Proposal(route.end, route, warnings=problem.warnings + warnings)
    sequence = Sequence(sequence.start, sequence.exchanges[: len(route.actions) // 2])
    shorter = (order_greedily(problem, loops, closed)[0].closed_after() for closed in found.shorter)
    curve = saving_curve(start.case, start.summary.loss_kw, sequence, shorter)
    bound_kw = lower_bound_kw(start.case, problem.grid, radial(route.end).solution)
    return Proposal(route.end, route, curve, bound_kw, warnings=problem.warnings + warnings)


def _search(run: Run, problem: SearchProblem, effort: Effort) -> Found:
    found = search(problem, run.policy, effort)
    run.load_flows.append(found.load_flows)
    return found


def _best_safe(run: Run, problem: SearchProblem, loops: Loops, best: Flags) -> tuple[Sequence, tuple[str, ...]]:
    """If the best has no safe order, search again without the ties in the way, then among safe pairs alone."""
    known = [order_safely(problem, loops, best)]
    if np.array_equal(known[0].closed_after(), best):
        return known[0], ()
    refusals, target, edges = _refusals(run, problem, loops, known[0], best), best, copy_records(problem.grid.edges)
    with run.searching():
        for _ in range(_MOST_SEARCHES_AGAIN):
            stuck = target & ~problem.closed & ~known[-1].closed_after()
            if not stuck.any() or run.effort.is_late():
                break
            edges["switchable"] &= ~stuck
            target = _search(run, replace(problem, grid=problem.grid._replace(edges=edges)), run.effort.fork()).closed
            known.append(order_safely(problem, loops, target))
        sequence = best_reachable(problem, loops, known, problem.grid.edges["switchable"].copy())
    return sequence, (f"A better configuration has no safe order of steps: {refusals}.",)


def _refusals(run: Run, problem: SearchProblem, loops: Loops, reached: Sequence, target: Flags) -> str:
    forest, reasons = new_forest(problem, reached.closed_after()), []
    for tie in np.flatnonzero(target & ~forest.closed & ~problem.closed)[:3]:
        verdict, loop = check_loop(problem.grid, forest, loops, tie), loops.loop[0]
        why = describe_refusal(verdict, loop["voltage_pu"], math.degrees(loop["angle_rad"]))
        name = run.network.switches[radial(run.start).case.compiled.switch_at[tie]].id
        reasons.append(f"switch {name} {why if verdict != SAFE else 'would break a limit on the way'}")
    return name_some(reasons)
