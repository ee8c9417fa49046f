"""Internal. Capacitor banks and tap changers as controls. Both move in whole steps, and share the volt/var search."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from algorithms.constraints.power_factor import reactive_band
from algorithms.constraints.search_bounds import radial_model, relieving_bounds, required_bounds
from algorithms.constraints.state import SolvedState
from algorithms.controls.exact_search import run_search
from algorithms.controls.interface import Control, Telemetry, action_at
from algorithms.controls.local_controls import VOLT_VAR, Takeover
from algorithms.controls.run import Proposal, Run
from algorithms.model import Action, Capacitor, Network, Policy, Tap
from algorithms.model.arrays import Flags
from algorithms.model.case import RadialModel
from algorithms.model.compiled import OperatingPoint, compile_network, kva_per_a
from algorithms.model.history import Ranges
from algorithms.model.wiring import holds_voltage
from algorithms.opf.outputs import free_outputs
from algorithms.opf.radial_guide import generator_controls
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.volt_var.controls import ControlSet, new_control_set, position_controls, with_positions_of
from algorithms.volt_var.joint import search_jointly
from algorithms.volt_var.radial_positions import set_positions


class _Stepped(Control):
    search = VOLT_VAR
    field: ClassVar[str]
    """Of the operating point."""

    @abstractmethod
    def _device(self, network: Network, device: int) -> Capacitor | Tap | None: ...

    def _own_ranges(self, run: Run) -> Ranges:
        return run.ranges.only(run.ranges.is_bank == (self.element == "capacitor"))

    def can_move(self, run: Run) -> bool:
        return bool(self._own_ranges(run).is_free.any())

    def optimise(self, run: Run, base: Proposal, alone: Mapping[str, Proposal]) -> Proposal:
        """Beside other controls, banks and taps are set together, and for the set-points that are to follow."""
        if base.end is run.start and run.start.flow.by_conductor:  # Spare the search its first fits.
            found = (alone[name] for name in (Capacitors.name, Taps.name) if name in alone)
            base = replace(base, end=run.ranked([base, *found])[0].end)
        ranges = (run.ranges if alone else self._own_ranges(run)).reaching(base.end.point.positions)
        takeover, proposals = Takeover(run.start, base.end, ranges.is_free), list[Proposal]()
        # Relief that falls short of clearing a violation has to compete with positions that merely do no harm.
        for relieves in (True,) if base.end.is_within_limits else (True, False):
            with run.searching():
                point = _best_positions(
                    run, takeover, ranges, foresees_generators="generators" in alone, relieves=relieves
                )
            end = takeover.hand_back(point)
            proposals.append(replace(base, end=end, lower_bound_kw=None) if end else base)
            if end and end.is_within_limits:
                break
        best = run.ranked(proposals)[0]
        is_held_back = best.end is run.start and run.acceptance.keeps_target and self.element == "tap"
        return replace(best, obstacle=_what_holds_the_taps(run, takeover.here, ranges)) if is_held_back else best

    def cost_kw(self, run: Run, point: OperatingPoint) -> float:
        steps = np.abs(getattr(point, self.field) - getattr(run.start.point, self.field))
        return float(steps[~self._is_automatic(point)].sum() * run.step_cost_kw)

    def _is_automatic(self, point: OperatingPoint) -> Flags:
        return np.split(point.is_automatic, [len(point.capacitor_position)])[self.element == "tap"]

    def differs(self, point: OperatingPoint, target: OperatingPoint) -> Flags:
        """An automatic device is wherever its own control puts it."""
        is_ours = ~self._is_automatic(point) & ~self._is_automatic(target)
        return np.asarray(is_ours & (getattr(point, self.field) != getattr(target, self.field)))

    def toward(self, point: OperatingPoint, target: OperatingPoint, device: int, parts: int = 1) -> OperatingPoint:
        position = getattr(point, self.field)[device]
        left = getattr(target, self.field)[device] - position
        return point.with_value(self.field, device, position + np.sign(left) * max(abs(left) // parts, 1))

    def apply(self, network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
        device = self.device_of(network, action)
        if not (stepped := self._device(network, device)):
            raise self.refusal(action, "device", f"unknown {self.element}")
        low, high = (stepped.min_position, stepped.max_position) if isinstance(stepped, Tap) else (0, stepped.steps)
        if action.position is None or not low <= action.position <= high:
            raise self.refusal(action, "position", f"should be from {low} to {high}")
        return point.with_value(self.field, device, action.position)

    def is_confirmed(self, action: Action, later: Sequence[Action], telemetry: Telemetry) -> bool:
        return telemetry(self.element, action.device, "position") in {each.position for each in (action, *later)}

    def is_locked(self, network: Network, policy: Policy, device: int) -> bool:
        stepped = self._device(network, device)
        return not (stepped and stepped.is_remote) or super().is_locked(network, policy, device)


class Capacitors(_Stepped):
    name, element, field = "capacitors", "capacitor", "capacitor_position"
    nouns: ClassVar = {"capacitor": "capacitor change"}

    def _device(self, network: Network, device: int) -> Capacitor:
        return network.capacitors[device]

    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        network, position = after.network, int(after.point.capacitor_position[device])
        bank, bus = network.capacitors[device], compile_network(network).node_of["capacitor"][device]
        current_a = bank.step_kvar * position * after.flow.bus_v_pu[bus] / kva_per_a(bank, network.buses[bus].kv)
        return action_at(after, "capacitor", bank.id, current_a, position=position)


class Taps(_Stepped):
    name, element, field = "taps", "tap", "tap_position"
    nouns: ClassVar = {"tap": "tap change"}

    def _device(self, network: Network, device: int) -> Tap | None:
        return network.transformers[device].tap

    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        network, position = after.network, int(after.point.tap_position[device])
        current_a = after.flow.current_a(len(network.lines) + device)
        return action_at(after, "tap", network.transformers[device].id, current_a, position=position)


def _what_holds_the_taps(run: Run, here: SolvedState, ranges: Ranges) -> str | None:
    """Name the limit that forbids moving every free tap by a step, in the direction that would save loss."""
    for step, words in ((1, "up"), (-1, "down")):
        positions = np.where(
            ranges.is_free, (here.point.positions + step).clip(ranges.low, ranges.high), here.point.positions
        )
        moved = here.try_point(here.point.with_positions(positions))
        if moved and run.worth_kw(moved) < run.worth_kw(here) and (objection := run.acceptance.objection(moved)):
            loss = f"a loss of {moved.flow.loss_kw:,.3f} kW"
            return f"A step {words} of the taps, to {loss}, is not advised: after it, {objection}."
    return None


def _best_positions(
    run: Run, takeover: Takeover, ranges: Ranges, *, foresees_generators: bool, relieves: bool
) -> OperatingPoint:
    """The compiled search does not see a generator's voltage control, unless that generator is its to move."""
    network, here, is_held = run.network, takeover.here, ~(run.free_generators & foresees_generators)
    holds = any(holds_voltage(unit, network.sources) for unit in itertools.compress(network.generators, is_held))
    if not holds and (model := radial_model(run.acceptance, here, relieves=relieves, headroom_pu=takeover.headroom_pu)):
        problem = pose(model, run.policy)
        control_set = _control_set(run, model, problem, ranges, with_generators=foresees_generators)
        set_positions(model.case, problem.grid, control_set, run.policy, run.effort.is_late)
        run.load_flows.append(int(control_set.tally["load_flows"][0]))
        return with_positions_of(here.point, control_set.controls)
    from algorithms.volt_var.phase_positions import PhaseDispatch  # SciPy is slow to import.

    rule = run.acceptance.in_phases
    required = required_bounds(rule, here.in_phases(), takeover.headroom_pu)
    aimed_for = relieving_bounds(rule, required, takeover.headroom_pu) if relieves else required
    dispatch = PhaseDispatch(rule.start, here.in_phases(), ranges, run.step_cost_kw, required, aimed_for)
    dispatch.search(run.effort.is_late)
    run.load_flows.append(dispatch.load_flows)
    return here.point.with_positions(dispatch.best.point.positions)


def switch_jointly(run: Run, switched: Proposal) -> Proposal:
    """Find the switching that is best once banks, taps and generators follow it, and the positions to go with it."""
    has_settings = run.ranges.is_free.any() or run.free_generators.any()
    if not (model := has_settings and radial_model(run.acceptance, run.start, relieves=True)):
        return switched
    case, closed = model.case, model.case.compiled.conducting(switched.end.point)
    with run.searching():
        problem = pose(model, run.policy)
        control_set = _control_set(run, model, problem, run.ranges, with_generators=True)
        control_set = control_set._replace(band=control_set.band._replace(pu_per_kvar=0.0))
        set_positions(replace(case, closed=closed), problem.grid, control_set, run.policy, run.effort.is_late)
        has_moved = np.any(control_set.controls["value"] != control_set.controls["start"])
        if has_moved and np.isfinite(new_forest(problem).totals["violation"][0]):
            closed = run_search(run, problem, run.effort.fork()).closed
        if run.policy.method == "auto" and (problem.grid.edges["switchable"] & ~closed).any():
            closed, load_flows = search_jointly(problem, closed, control_set, run.effort.fork(), run.policy.seed)
            run.load_flows.append(load_flows)
        run.load_flows.append(int(control_set.tally["load_flows"][0]))
    switch_closed = case.point.switch_closed ^ (closed != case.closed)[case.compiled.switch_edge]
    if np.array_equal(switch_closed, switched.end.point.switch_closed):
        return switched
    end = run.start.try_point(replace(with_positions_of(case.point, control_set.controls), switch_closed=switch_closed))
    return replace(switched, end=end, lower_bound_kw=None, warnings=problem.warnings) if end else switched


def _control_set(
    run: Run, model: RadialModel, problem: SearchProblem, ranges: Ranges, *, with_generators: bool
) -> ControlSet:
    controls, generator_kva = position_controls(model.case, ranges, run.step_cost_kw), model.solution.generator_kva
    if with_generators and run.free_generators.any():
        outputs = free_outputs(run.network, generator_kva, run.free_generators, curtailed=False)
        guides = generator_controls(model.case, outputs, generator_kva, run.prices)
        controls = np.concatenate([controls, guides], dtype=controls.dtype)
    return new_control_set(controls, problem.min_gain, reactive_band(run.policy, model.case.point))
