"""Internal. The optimal power flow as a whole: which limits it must keep, and when it may curtail."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from algorithms.constraints.acceptance import RELIEF_SHARE
from algorithms.constraints.linear_model import LinearConstraints
from algorithms.constraints.state import SolvedState
from algorithms.model import Policy
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.compiled import OperatingPoint
from algorithms.model.errors import name_some
from algorithms.model.names import label_some
from algorithms.model.results import ProtectionKind
from algorithms.opf.objective import Attempt, Objective
from algorithms.opf.outputs import FreeOutputs, free_outputs
from algorithms.opf.sensitivities import Sensitivities
from algorithms.opf.sequential import optimise_sequentially
from algorithms.opf.swarm import optimise_by_swarm
from algorithms.powerflow.interface import EDGE_QUANTITIES, SearchLimits
from algorithms.powerflow.solvers import in_phases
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

    def why_infeasible(self, policy: Policy) -> str:
        state, controls, network = self.attempt.state, self.controls, self.attempt.state.system.network
        values, near = controls.values(state.generator_kva), 1e-3 * np.minimum(controls.high - controls.low, 1e6)
        spent = controls.generators[(values < controls.low + near) | (values > controls.high - near)]
        names = label_some(network, "generator", (network.generators[index].id for index in np.unique(spent)))
        cause = f", with generators {names} at a limit" if names else ""
        best = SolvedState.frozen(ThreePhaseFlow(state), policy)
        broken = [each for each in best.violations if each.kind not in ("overload", *get_args(ProtectionKind))]
        broken = broken or list(best.violations)
        at_best = name_some(map(str, broken[:2]))
        return f"No generator set-points were found that keep the limits: at best {at_best}{cause}."


def dispatch_generators(
    start: LinearConstraints,
    required: SearchLimits,
    policy: Policy,
    is_free: Flags,
    is_late: Callable[[], bool],
    *,
    clears_overloads: bool,
) -> Dispatch | None:
    """Find the best set-points within the constraints. Returns None if there is nothing to move.

    An overload that generators cannot clear, and any violation that they cannot relieve, is held only to the `required`
    limits. Renewables are first held at what is available, and curtailed only if that leaves a limit broken.
    """
    controls_with = functools.partial(free_outputs, start.state.system.network, start.state.generator_kva, is_free)
    held, free = controls_with(False), controls_with(True)
    if not len(free.generators):
        return None
    flow, objective, attempts = RepeatedFlow(start.state), Objective(start.state, policy), list[Attempt]()

    def is_feasible(controls: FreeOutputs, constraints: LinearConstraints) -> bool:
        attempts.append(_optimise(flow, start, controls, constraints, objective, policy, is_late))
        return attempts[-1].violation == 0

    broken = np.flatnonzero(start.excess(start.readings))
    left_share, is_overload = _share_left(start, free, broken), np.isin(start.kind[broken], EDGE_QUANTITIES)
    overloads = broken[is_overload | (left_share > 1 - RELIEF_SHARE)]
    tolerated = broken[left_share > np.where(is_overload, 0, 1 - RELIEF_SHARE)] if clears_overloads else overloads
    while True:
        constraints = start.relaxed_to(required, tolerated)
        if is_feasible(held, constraints):
            break
        curtailed = _worth_curtailing(attempts[-1].state, free, constraints)
        if curtailed.any() and is_feasible(controls_with(curtailed), constraints):
            break
        still_over = constraints.excess(constraints.read(attempts[-1].state.voltages))[overloads] > 0
        if len(tolerated) == len(overloads) or not still_over.any():
            break
        tolerated = overloads
    attempt = replace(attempts[-1], load_flows=sum(each.load_flows for each in attempts))
    return Dispatch(attempt, constraints, objective, free)


def gains_alone_kw(before: SolvedState, generator_kva: Records) -> Floats:
    """By generator, what its new output would gain if no other moved."""
    start = in_phases(before.flow).state
    objective, kva = Objective(start, before.policy), np.tile(start.generator_kva, (len(generator_kva), 1))
    np.fill_diagonal(kva, generator_kva)
    RepeatedFlow(start).solve(voltages := np.tile(start.voltages, (len(kva), 1)), kva)
    gains = objective(start.voltages, start.generator_kva) - objective(voltages, kva)
    return np.asarray(gains / objective.price_of_kw)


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


def _share_left(start: LinearConstraints, controls: FreeOutputs, rows: Ints) -> Floats:
    """How much of each row's excess remains, to first order, with every control at the end of its range that helps."""
    if not len(rows):
        return np.zeros(0)
    values, outward = controls.values(start.state.generator_kva), np.where(start.readings > start.upper, 1, -1)[rows]
    slopes = Sensitivities(start.state, controls, start).tangents(rows, 0 * values) * outward[:, None]
    down, up = (np.nan_to_num(bound - values, posinf=1e9, neginf=-1e9) for bound in (controls.low, controls.high))
    return np.asarray(1 + np.minimum(slopes * down, slopes * up).sum(axis=1) / start.excess(start.readings)[rows])
