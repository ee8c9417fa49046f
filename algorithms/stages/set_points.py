"""Generators' set-points, with every other control as a proposal leaves it."""

from dataclasses import replace

import numpy as np

from algorithms.dispatch.opf import Dispatch, dispatch_generators
from algorithms.model import TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.compiled import OperatingPoint
from algorithms.model.errors import name_some
from algorithms.powerflow.phases.newton import State, held_voltages
from algorithms.stages.checked import RadialChecked
from algorithms.stages.run import Proposal, Run

_LEAST_GAIN = 1e-5  # Of what the losses are worth: below it, a gain is rounding.


def with_set_points(run: Run, base: Proposal, *, clears_overloads: bool = True) -> Proposal:
    """The generators of `base` must be as at the start, since that says what renewables have available."""
    try:
        start = base.end.in_phases()
    except TiepointError as error:
        return replace(base, no_feasible_point=f"There are no set-points, because in phase coordinates {error}.")
    with run.searching():
        dispatch = dispatch_generators(
            start, run.policy, run.free_generators, run.effort.is_late, clears_overloads=clears_overloads
        )
    if dispatch is None:
        return base
    run.load_flows.append(dispatch.attempt.load_flows)
    if dispatch.attempt.violation > 0:
        cut_short = " The time limit cut its search short." if run.effort.timed_out else ""
        return replace(base, no_feasible_point=_likely_cause(dispatch) + cut_short)
    objective, found = dispatch.objective, dispatch.attempt.state
    gain = objective(start.state.voltages, start.state.generator_kva) - objective(found.voltages, found.generator_kva)
    if gain < _LEAST_GAIN * objective.scale and not dispatch.gauges.excess(start.readings).any():
        return base
    try:
        end = base.end.moved_to(_as_published(base.end.point, start.state, found))
    except TiepointError as error:
        return replace(base, no_feasible_point=f"At the best set-points found, {error}.")
    if not isinstance(end, RadialChecked) and dispatch.gauges.excess(end.in_phases().readings).any():
        return replace(base, no_feasible_point="The best set-points found do not keep the limits in a full load flow.")
    return replace(base, end=end, lower_bound_kw=None, no_feasible_point=None)


def _as_published(point: OperatingPoint, before: State, found: State) -> OperatingPoint:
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


def _likely_cause(dispatch: Dispatch) -> str:
    state, controls = dispatch.attempt.state, dispatch.controls
    worst = dispatch.gauges.violations(dispatch.gauges.read(state.voltages), 2)
    values, near = controls.values(state.generator_kva), 1e-3 * np.minimum(controls.high - controls.low, 1e6)
    spent = controls.generators[(values < controls.low + near) | (values > controls.high - near)]
    names = name_some(state.system.network.generators[index].id for index in np.unique(spent))
    cause = f", with generators {names} at a limit" if names else ""
    at_best = name_some(map(str, worst))
    return f"The optimal power flow has no feasible point, so there are no set-points: at best {at_best}{cause}."
