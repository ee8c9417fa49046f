"""Internal. Generators as a control: their set-points, from the optimal power flow."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from algorithms.constraints.search_bounds import relieving_bounds, required_bounds
from algorithms.constraints.state import SolvedState
from algorithms.controls.interface import Control, Telemetry, action_at
from algorithms.controls.run import Proposal, Run
from algorithms.model import Action, Network, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network, kva_per_a
from algorithms.opf.outputs import free_outputs

_LEAST_GAIN = 1e-5  # Of what the losses are worth: below it, a gain is rounding.
_MOST_DISPATCHES = 3
# A reading this near to a set-point confirms it.
_SET_POINT_SHARE, _SET_POINT_KVA = 0.03, 2.0


class Generators(Control):
    name, element = "generators", "generator"
    nouns: ClassVar = {"generator": "set-point"}

    def can_move(self, run: Run) -> bool:
        outputs = free_outputs(run.network, run.start.flow.generator_kva, run.free_generators, curtailed=True)
        return bool(len(outputs.generators))

    def optimise(self, run: Run, base: Proposal, alone: Mapping[str, Proposal]) -> Proposal:
        """The generators of `base` must be as at the start, since that says what renewables have available."""
        own = alone.get(self.name)
        if own and base.end is run.start:
            return replace(base, end=own.end, no_feasible_point=own.no_feasible_point)
        try:
            base.end.in_phases()
        except TiepointError as error:
            return replace(base, no_feasible_point=f"There are no set-points, because in phase coordinates {error}.")
        # On a large network, overloads that generators could not clear alone are not tried for again.
        clears_overloads = run.is_small or not (own and own.end.violations)
        dispatch = functools.partial(_with_set_points, run, base, clears_overloads=clears_overloads)
        every = dispatch(run.free_generators)
        if every.end is base.end or not run.set_point_cost_kw:
            return every
        from algorithms.opf.dispatch import gains_alone_kw  # SciPy is slow to import.

        is_paying = gains_alone_kw(base.end, every.end.flow.generator_kva) >= run.set_point_cost_kw
        is_all_paying = is_paying[self.differs(base.end.point, every.end.point)].all()
        return every if is_all_paying else run.ranked([every, dispatch(run.free_generators & is_paying), base])[0]

    def cost_kw(self, run: Run, point: OperatingPoint) -> float:
        return float(self.differs(run.start.point, point).sum() * run.set_point_cost_kw)

    def differs(self, point: OperatingPoint, target: OperatingPoint) -> Flags:
        is_holder, change_kva = ~np.isnan(target.generator_v_pu), target.generator_kva - point.generator_kva
        has_new_target = target.generator_v_pu != point.generator_v_pu
        return np.asarray((change_kva.real != 0) | np.where(is_holder, has_new_target, change_kva != 0))

    def toward(self, point: OperatingPoint, target: OperatingPoint, device: int, parts: int = 1) -> OperatingPoint:
        for name, digits in (("generator_kva", 4), ("generator_v_pu", 7)):
            now, wanted = getattr(point, name)[device], getattr(target, name)[device]
            point = point.with_value(
                name, device, np.round(now + (wanted - now) / parts, digits) if parts > 1 else wanted
            )
        return point

    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        unit, bus = after.network.generators[device], compile_network(after.network).node_of["generator"][device]
        kva, v_pu = after.flow.generator_kva[device], after.point.generator_v_pu[device]
        current_a = abs(kva) / after.flow.bus_v_pu[bus] / kva_per_a(unit, after.network.buses[bus].kv)
        setting = {"p_kw": round(kva.real, 4), "q_kvar": round(kva.imag, 4), "v_pu": None if np.isnan(v_pu) else v_pu}
        if unit.renewable:
            setting["curtails"] = bool(kva.real < before.flow.generator_kva[device].real - 1e-2)
        if v_pu == target.point.generator_v_pu[device]:  # What it will give once the plan is done.
            setting["q_kvar"] = round(target.flow.generator_kva[device].imag, 4)
        return action_at(after, "generator", unit.id, current_a, **setting)

    def apply(self, network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
        device = self.device_of(network, action)
        kva = point.generator_kva[device]
        p_kw = kva.real if action.p_kw is None or action.curtails is False else action.p_kw
        p_kw = min(p_kw, kva.real) if network.generators[device].renewable else p_kw
        if action.v_pu is not None and not np.isnan(point.generator_v_pu[device]):
            point = point.with_value("generator_v_pu", device, action.v_pu)
        return point.with_value(
            "generator_kva", device, complex(p_kw, kva.imag if action.q_kvar is None else action.q_kvar)
        )

    def is_confirmed(self, action: Action, later: Sequence[Action], telemetry: Telemetry) -> bool:
        wanted = {
            "p_kw": None if action.curtails is False else action.p_kw,
            "q_kvar": None if action.v_pu else action.q_kvar,
        }
        tolerance = _SET_POINT_KVA + _SET_POINT_SHARE * abs(complex(action.p_kw or 0, action.q_kvar or 0))
        found = [
            (telemetry("generator", action.device, name), each) for name, each in wanted.items() if each is not None
        ]
        return bool(found) and all(isinstance(read, float) and abs(read - value) <= tolerance for read, value in found)


def _with_set_points(run: Run, base: Proposal, is_free: Flags, *, clears_overloads: bool) -> Proposal:
    """The optimal power flow holds the local controls still. Where they then move and break a limit, it runs again."""
    here = base.end
    for _ in range(_MOST_DISPATCHES):
        if isinstance(end := _dispatched(run, here, is_free, clears_overloads=clears_overloads), str):
            return replace(base, no_feasible_point=end)
        if end is base.end:
            return base
        if not (objection := run.acceptance.objection(end)):
            return replace(base, end=end, lower_bound_kw=None, no_feasible_point=None)
        if np.array_equal(end.point.positions, here.point.positions):
            break
        here = end
    return replace(base, no_feasible_point=f"At the best set-points found, {objection}.")


def _dispatched(run: Run, before: SolvedState, is_free: Flags, *, clears_overloads: bool) -> SolvedState | str:
    """The settled state at the best set-points, which is `before` if they gain nothing; or why there are none."""
    from algorithms.constraints.linear_model import LinearConstraints  # SciPy is slow to import.
    from algorithms.opf.dispatch import as_published, dispatch_generators

    rule, here = run.acceptance.in_phases, before.in_phases()
    with run.searching():
        required = required_bounds(rule, here)
        start, limits = LinearConstraints(here, relieving_bounds(rule, required)), here.search_limits(required)
        dispatch = dispatch_generators(
            start, limits, run.policy, is_free, run.effort.is_late, clears_overloads=clears_overloads
        )
    if dispatch is None:
        return before
    run.load_flows.append(dispatch.attempt.load_flows)
    objective, found = dispatch.objective, dispatch.attempt.state
    if dispatch.attempt.violation > 0:
        return dispatch.why_infeasible(run.policy) + " The time limit cut its search short." * run.effort.timed_out
    gain = objective(start.state.voltages, start.state.generator_kva) - objective(found.voltages, found.generator_kva)
    if gain < _LEAST_GAIN * objective.scale and not dispatch.constraints.excess(start.readings).any():
        return before
    try:
        return before.moved_to(as_published(before.point, start.state, found))
    except TiepointError as error:
        return f"At the best set-points found, {error}."
