"""Internal. The optimal power flow as a whole: which limits it must keep, and when it may curtail."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.linear_model import LinearConstraints
from algorithms.constraints.state import Bounds, SolvedState
from algorithms.model import Policy
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint
from algorithms.model.errors import name_some
from algorithms.opf.objective import MARGIN_PU, Attempt, Objective
from algorithms.opf.outputs import FreeOutputs, free_outputs
from algorithms.opf.sensitivities import Sensitivities
from algorithms.opf.sequential import optimise_sequentially
from algorithms.opf.swarm import optimise_by_swarm
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.three_phase.flow import ThreePhaseFlow
from algorithms.powerflow.three_phase.newton import State, held_voltages
from algorithms.powerflow.three_phase.repeated import RepeatedFlow


@dataclass(frozen=True)
class Dispatch:
    attempt: Attempt
    constraints: LinearConstraints
    """The limits it was held to."""
    objective: Objective
    controls: FreeOutputs
    bounds: Bounds
    """The same limits, for judging a full load flow."""

    def why_infeasible(self, policy: Policy) -> str:
        state, controls = self.attempt.state, self.controls
        values, near = controls.values(state.generator_kva), 1e-3 * np.minimum(controls.high - controls.low, 1e6)
        spent = controls.generators[(values < controls.low + near) | (values > controls.high - near)]
        names = name_some(state.system.network.generators[index].id for index in np.unique(spent))
        cause = f", with generators {names} at a limit" if names else ""
        best = SolvedState(ThreePhaseFlow(state), policy)
        at_best = name_some(map(str, best.name_violations(best.excess_over(self.bounds), 2)))
        return f"The optimal power flow has no feasible point, so there are no set-points: at best {at_best}{cause}."


def dispatch_generators(
    solved: SolvedState,
    start: LinearConstraints,
    is_free: Flags,
    is_late: Callable[[], bool],
    *,
    clears_overloads: bool,
) -> Dispatch | None:
    """None if there is nothing to move.

    An overload that is there at the start and that generators cannot clear may stay, but not grow. Renewables are
    first held at what is available, and curtailed only if that leaves a limit broken.
    """
    policy = solved.policy
    controls_with = functools.partial(free_outputs, start.state.system.network, start.state.generator_kva, is_free)
    held, free = controls_with(False), controls_with(True)
    if not len(free.generators):
        return None
    flow, objective, attempts = RepeatedFlow(start.state), Objective(start.state, policy), list[Attempt]()

    def is_feasible(controls: FreeOutputs, constraints: LinearConstraints) -> bool:
        attempts.append(_optimise(flow, start, controls, constraints, objective, policy, is_late))
        return attempts[-1].violation == 0

    overloads = np.flatnonzero((start.excess(start.readings) > 0) & (start.kind == Quantity.LOADING))
    tolerated = _beyond_reach(start, free, overloads) if clears_overloads else overloads
    while True:
        constraints = start.relaxed_to(start.readings + MARGIN_PU, tolerated)
        if is_feasible(held, constraints):
            break
        curtailed = _worth_curtailing(attempts[-1].state, free, constraints)
        if curtailed.any() and is_feasible(controls_with(curtailed), constraints):
            break
        still_over = constraints.excess(constraints.read(attempts[-1].state.voltages))[overloads] > 0
        if len(tolerated) == len(overloads) or not still_over.any():
            break
        tolerated = overloads
    most_shares = constraints.upper[constraints.kind == Quantity.LOADING] / OVERLOAD_AS_VOLTAGE
    bounds = {
        each: replace(margins, upper=np.maximum(margins.upper, most_shares))
        if each.quantity == Quantity.LOADING
        else margins
        for each, margins in solved.margins.items()
    }
    attempt = replace(attempts[-1], load_flows=sum(each.load_flows for each in attempts))
    return Dispatch(attempt, constraints, objective, free, bounds)


def as_published(point: OperatingPoint, before: State, found: State) -> OperatingPoint:
    """Turn the outputs found into set-points, rounded as they are published."""
    system, holders = before.system, before.system.holders["generator"]
    targets_pu = point.generator_v_pu.copy()
    targets_pu[holders] = np.abs(held_voltages(system.holders, found.voltages)).round(7)
    has_changed = np.abs(found.generator_kva - before.generator_kva) >= 1e-3
    # A holder whose output is to stay needs a new set-point too, unless the old one keeps it against the same limit.
    q_kvar, short_pu = found.generator_kva.imag[holders], (point.generator_v_pu - targets_pu)[holders]
    room_kvar = np.where(short_pu > 0, system.holders["q_max"] - q_kvar, q_kvar - system.holders["q_min"])
    has_changed[holders] |= (np.abs(short_pu) > 1e-7) & (room_kvar > 1e-3)
    kva = _toward_zero(found.generator_kva.real) + 1j * _toward_zero(found.generator_kva.imag)
    return replace(
        point,
        generator_kva=np.where(has_changed, kva, point.generator_kva),
        generator_v_pu=np.where(has_changed, targets_pu, point.generator_v_pu),
    )


def _toward_zero(values: Floats) -> Floats:
    """To a tenth of a watt, and never past a rating."""
    return np.asarray(np.trunc(np.round(values * 1e4, 2)) / 1e4 + 0.0)


def _worth_curtailing(state: State, controls: FreeOutputs, constraints: LinearConstraints) -> Flags:
    """By generator: the renewables whose output pushes a broken limit further. None if it cannot clear them."""
    units, readings = state.system.network.generators, constraints.read(state.voltages)
    curtailed = np.array([unit.renewable for unit in units])
    if curtailed.any():
        broken = np.flatnonzero(constraints.excess(readings))
        slopes = Sensitivities(state, controls, constraints).tangents(broken, np.zeros(len(controls.low)))
        slopes *= np.where(readings > constraints.upper, 1, -1)[broken, None]
        relief = slopes.clip(min=0) * (controls.values(state.generator_kva) - controls.low).clip(max=1e9)
        relief[:, controls.is_reactive | ~curtailed[controls.generators]] = 0
        # Twice over, since lower P also leaves more room for Q.
        can_clear = np.all(2 * relief.sum(axis=1) > constraints.excess(readings)[broken])
        pushes = np.any(slopes > 0.05 * (slopes * (relief > 0)).max(axis=1, keepdims=True), axis=0) & relief.any(axis=0)
        curtailed &= can_clear & np.isin(np.arange(len(units)), controls.generators[pushes])
    return curtailed


def _optimise(
    flow: RepeatedFlow,
    start: LinearConstraints,
    controls: FreeOutputs,
    constraints: LinearConstraints,
    objective: Objective,
    policy: Policy,
    is_late: Callable[[], bool],
) -> Attempt:
    if not len(controls.generators):
        return Attempt(start.state, 0.0, float(np.sum(constraints.excess(start.readings) ** 2)))
    if policy.opf == "pso":
        return optimise_by_swarm(flow, start.state, controls, constraints, objective, is_late, policy)
    return optimise_sequentially(flow, start.state, controls, constraints, objective, is_late)


def _beyond_reach(start: LinearConstraints, controls: FreeOutputs, overloads: Ints) -> Ints:
    """The overloads that remain, to first order, with every control at the end of its range that helps."""
    if not len(overloads):
        return overloads
    values = controls.values(start.state.generator_kva)
    slopes = Sensitivities(start.state, controls, start).tangents(overloads, 0 * values)
    down, up = (np.nan_to_num(bound - values, posinf=1e9, neginf=-1e9) for bound in (controls.low, controls.high))
    return np.compress(
        start.excess(start.readings)[overloads] + np.minimum(slopes * down, slopes * up).sum(axis=1) > 0, overloads
    )
