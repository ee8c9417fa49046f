"""Internal. The optimal power flow as a whole: which limits it must keep, and when it may curtail."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from algorithms.dispatch.controls import Controls, find_controls
from algorithms.dispatch.problem import MARGIN_PU, Attempt, Objective
from algorithms.dispatch.sensitivities import Sensitivities
from algorithms.dispatch.sequential import optimise_sequentially
from algorithms.dispatch.swarm import optimise_by_swarm
from algorithms.model import Policy
from algorithms.model.arrays import Flags, Ints
from algorithms.powerflow.phases.gauges import LOADING, Gauges
from algorithms.powerflow.phases.newton import State
from algorithms.powerflow.phases.repeated import RepeatedFlow
from algorithms.powerflow.phases.report import Solved


@dataclass(frozen=True)
class Dispatch:
    attempt: Attempt
    gauges: Gauges
    """The limits it was held to."""
    objective: Objective
    controls: Controls


def dispatch_generators(
    start: Solved, policy: Policy, is_free: Flags, is_late: Callable[[], bool], *, clears_overloads: bool
) -> Dispatch | None:
    """None if there is nothing to move.

    An overload that is there at the start and that generators cannot clear may stay, but not grow. Renewables are
    first held at what is available, and curtailed only if that leaves a limit broken.
    """
    controls_with = functools.partial(find_controls, start.state.system.network, start.state.generator_kva, is_free)
    held, free = controls_with(False), controls_with(True)
    if not len(free.generators):
        return None
    flow, objective, attempts = RepeatedFlow(start.state), Objective(start.state, policy), list[Attempt]()

    def is_feasible(controls: Controls, gauges: Gauges) -> bool:
        attempts.append(_optimise(flow, start, controls, gauges, objective, policy, is_late))
        return attempts[-1].violation == 0

    overloads = np.flatnonzero((start.excess > 0) & (start.gauges.kind == LOADING))
    tolerated = _beyond_reach(start, free, overloads) if clears_overloads else overloads
    while True:
        gauges = start.gauges.relaxed_to(start.readings + MARGIN_PU, tolerated)
        if is_feasible(held, gauges):
            break
        curtailed = _worth_curtailing(attempts[-1].state, free, gauges)
        if curtailed.any() and is_feasible(controls_with(curtailed), gauges):
            break
        still_over = gauges.excess(gauges.read(attempts[-1].state.voltages))[overloads] > 0
        if len(tolerated) == len(overloads) or not still_over.any():
            break
        tolerated = overloads
    return Dispatch(
        replace(attempts[-1], load_flows=sum(each.load_flows for each in attempts)), gauges, objective, free
    )


def _worth_curtailing(state: State, controls: Controls, gauges: Gauges) -> Flags:
    """By generator: the renewables whose output pushes a broken limit further. None if it cannot clear them."""
    units, readings = state.system.network.generators, gauges.read(state.voltages)
    curtailed = np.array([unit.renewable for unit in units])
    if curtailed.any():
        broken = np.flatnonzero(gauges.excess(readings))
        slopes = Sensitivities(state, controls, gauges).tangents(broken, np.zeros(len(controls.low)))
        slopes *= np.where(readings > gauges.upper, 1, -1)[broken, None]
        relief = slopes.clip(min=0) * (controls.values(state.generator_kva) - controls.low).clip(max=1e9)
        relief[:, controls.is_reactive | ~curtailed[controls.generators]] = 0
        # Twice over, since lower P also leaves more room for Q.
        can_clear = np.all(2 * relief.sum(axis=1) > gauges.excess(readings)[broken])
        pushes = np.any(slopes > 0.05 * (slopes * (relief > 0)).max(axis=1, keepdims=True), axis=0) & relief.any(axis=0)
        curtailed &= can_clear & np.isin(np.arange(len(units)), controls.generators[pushes])
    return curtailed


def _optimise(
    flow: RepeatedFlow,
    start: Solved,
    controls: Controls,
    gauges: Gauges,
    objective: Objective,
    policy: Policy,
    is_late: Callable[[], bool],
) -> Attempt:
    if not len(controls.generators):
        return Attempt(start.state, 0.0, float(np.sum(gauges.excess(start.readings) ** 2)))
    if policy.opf == "pso":
        return optimise_by_swarm(flow, start.state, controls, gauges, objective, is_late, policy)
    return optimise_sequentially(flow, start.state, controls, gauges, objective, is_late)


def _beyond_reach(start: Solved, controls: Controls, overloads: Ints) -> Ints:
    """The overloads that remain, to first order, with every control at the end of its range that helps."""
    if not len(overloads):
        return overloads
    values = controls.values(start.state.generator_kva)
    slopes = Sensitivities(start.state, controls, start.gauges).tangents(overloads, 0 * values)
    down, up = (np.nan_to_num(bound - values, posinf=1e9, neginf=-1e9) for bound in (controls.low, controls.high))
    return np.compress(start.excess[overloads] + np.minimum(slopes * down, slopes * up).sum(axis=1) > 0, overloads)
