"""Pairs of switching on a balanced radial network. No state may be worse than the `start` of the plan."""

from dataclasses import replace

import numpy as np

from algorithms.model.arrays import Flags
from algorithms.model.wiring import holds_voltage
from algorithms.powerflow.report import feeder_violation
from algorithms.powerflow.supply import supply_ranges
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.stages.checked import Checked, RadialChecked
from algorithms.stages.run import Route
from algorithms.stages.steps import take_pair, try_point
from algorithms.switching.figures import pair_actions
from algorithms.switching.loops import Loops, new_loops
from algorithms.switching.order import Sequence, order_greedily
from algorithms.switching.reachable import order_safely


def radial(checked: Checked) -> RadialChecked:
    assert isinstance(checked, RadialChecked)
    return checked


def loops_at(start: Checked, here: RadialChecked) -> Loops:
    start = start if isinstance(start, RadialChecked) else here
    return new_loops(here.case, feeder_violation(start.case, start.solution) if start.violation else 0.0)


def take_switching(start: Checked, route: Route, switch_closed: Flags, *, backtracks: bool = True) -> Route:
    """Go on toward these states of the switches, as far as is safe."""
    here = radial(route.end)
    target = here.case.closed.copy()
    target[here.case.compiled.switch_edge] ^= switch_closed != here.point.switch_closed
    problem, loops = pose(here.case, here.solution), loops_at(start, here)
    target &= here.case.closed | problem.grid.edges["switchable"]
    problem = replace(problem, max_operations=len(target))
    sequence = order_safely(problem, loops, target) if backtracks else order_greedily(problem, loops, target)[0]
    return follow(start, route, problem, loops, sequence)[-1]


def follow(start: Checked, route: Route, problem: SearchProblem, loops: Loops, sequence: Sequence) -> list[Route]:
    """Longer and longer routes along the sequence, from `route` itself.

    The kernels see neither a generator's voltage control, a source's supply nor a dead section. With any of those,
    each pair gets full load flows, which may not confirm them all.
    """
    here, network, policy, routes = radial(route.end), start.network, start.policy, [route]
    if sequence.exchanges and not (
        any(holds_voltage(unit, network.sources) for unit in network.generators)
        or any(exchange.interrupts for exchange in sequence.exchanges)
        or policy.min_lagging_pf
        or policy.min_leading_pf
        or np.isfinite(supply_ranges(network, here.point)[0]).any()
    ):
        has_moved = (sequence.closed_after() != sequence.start)[here.case.compiled.switch_edge]
        end = try_point(here, replace(here.point, switch_closed=here.point.switch_closed ^ has_moved))
        if end and np.array_equal(end.supplied, here.supplied):
            routes.append(route.then(end, *pair_actions(here.case, problem, loops, sequence, here.summary.unserved_kw)))
        return routes
    switch_at = here.case.compiled.switch_at
    for close, opened, interrupts in sequence.exchanges:
        longer = take_pair(start, routes[-1], switch_at[close], switch_at[opened], interrupts=interrupts)
        if isinstance(longer, str):
            break
        routes.append(longer)
    return routes
