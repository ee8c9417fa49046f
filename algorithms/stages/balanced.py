"""Switching on a balanced radial network."""

import math
from dataclasses import replace

import numpy as np

from algorithms.model.arrays import Flags
from algorithms.model.case import copy_records
from algorithms.model.errors import name_some
from algorithms.model.wiring import holds_voltage
from algorithms.powerflow.report import feeder_violation
from algorithms.powerflow.supply import supply_ranges
from algorithms.reconfiguration.bound import lower_bound_kw
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.stages.checked import Checked, RadialChecked
from algorithms.stages.run import Proposal, Route, Run
from algorithms.stages.steps import take_pair, try_point
from algorithms.switching.figures import pair_actions
from algorithms.switching.loops import SAFE, Loops, check_loop, describe_refusal, new_loops
from algorithms.switching.options import saving_curve
from algorithms.switching.order import Sequence, order_greedily
from algorithms.switching.reachable import best_reachable, order_safely

_MOST_SEARCHES_AGAIN = 3


def radial(checked: Checked) -> RadialChecked:
    assert isinstance(checked, RadialChecked)
    return checked


def switch_balanced(run: Run) -> Proposal:
    start = radial(run.start)
    with run.searching():
        problem = pose(start.case, start.solution)
        found = _search(run, problem, run.effort)
    loops = _loops(run, start)
    sequence, warnings = _best_safe(run, problem, loops, found.closed)
    route = _follow(run, Route(start), problem, loops, sequence)
    if not run.explain:
        return Proposal(route.end, route, warnings=problem.warnings + warnings)
    sequence = Sequence(sequence.start, sequence.exchanges[: len(route.actions) // 2])
    shorter = (order_greedily(problem, loops, closed)[0].closed_after() for closed in found.shorter)
    curve = saving_curve(start.case, start.summary.loss_kw, sequence, shorter)
    bound_kw = lower_bound_kw(start.case, problem.grid, radial(route.end).solution)
    return Proposal(route.end, route, curve, bound_kw, warnings=problem.warnings + warnings)


def take_switching(run: Run, route: Route, switch_closed: Flags) -> Route:
    """Go on toward these states of the switches, as far as is safe."""
    here = radial(route.end)
    target = here.case.closed.copy()
    target[here.case.compiled.switch_edge] ^= switch_closed != here.point.switch_closed
    problem, loops = pose(here.case, here.solution), _loops(run, here)
    return _follow(run, route, problem, loops, order_safely(problem, loops, target), to_the_end=True)


def _search(run: Run, problem: SearchProblem, effort: Effort) -> Found:
    found = search(problem, run.policy, effort)
    run.load_flows.append(found.load_flows)
    return found


def _loops(run: Run, here: RadialChecked) -> Loops:
    start = radial(run.start)
    return new_loops(here.case, feeder_violation(start.case, start.solution) if start.violation else 0.0)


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


def _follow(
    run: Run, route: Route, problem: SearchProblem, loops: Loops, sequence: Sequence, *, to_the_end: bool = False
) -> Route:
    """The kernels see neither a generator's voltage control, a source's supply nor a dead section. With any of those,
    each pair gets full load flows, and the route ends at the best state that they confirm."""
    here, network, policy = radial(route.end), run.network, run.policy
    if not sequence.exchanges:
        return route
    if not (
        any(holds_voltage(unit, network.sources) for unit in network.generators)
        or any(exchange.interrupts for exchange in sequence.exchanges)
        or policy.min_lagging_pf
        or policy.min_leading_pf
        or np.isfinite(supply_ranges(network, here.point)[0]).any()
    ):
        has_moved = (sequence.closed_after() != sequence.start)[here.case.compiled.switch_edge]
        end = try_point(here, replace(here.point, switch_closed=here.point.switch_closed ^ has_moved))
        if end is None or not np.array_equal(end.supplied, here.supplied):
            return route
        return route.then(end, *pair_actions(here.case, problem, loops, sequence, here.summary.unserved_kw))
    routes, switch_at = [route], here.case.compiled.switch_at
    for close, opened, interrupts in sequence.exchanges:
        longer = take_pair(run, routes[-1], switch_at[close], switch_at[opened], interrupts=interrupts)
        if isinstance(longer, str):
            break
        routes.append(longer)
    return routes[-1] if to_the_end else run.best_route(routes)
