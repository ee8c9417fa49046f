"""Internal. How advice acts on an automatic device: by a new set-point, or by first putting it to manual."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from algorithms.constraints.state import SolvedState
from algorithms.controls.interface import Control, Telemetry, action_at
from algorithms.controls.run import Run
from algorithms.model import Action, Network, Policy
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.locks import locked_by
from algorithms.powerflow.outer_loops import control_device, point_after_control, sensed_voltages_pu, would_move

VOLT_VAR = "volt/var"
_CONFIRMED_WITHIN_PU = 0.001


def _kind_and_index(network: Network, device: int) -> tuple[str, int]:
    """From an index into `positions`."""
    index = device - len(network.capacitors)
    return ("capacitor", device) if index < 0 else ("tap", index)


def _is_locked(network: Network, policy: Policy, device: int) -> bool:
    kind, index = _kind_and_index(network, device)
    stepped = network.capacitors[index] if kind == "capacitor" else network.transformers[index].tap
    return not (stepped and stepped.is_remote) or bool(locked_by(policy, network, kind)[index])


class ControlModes(Control):
    """Puts a bank or a regulator to manual or to automatic. A device is an index into `positions`."""

    name, element, search = "modes", "control", VOLT_VAR
    nouns: ClassVar = {"control": "mode change"}

    def cost_kw(self, run: Run, point: OperatingPoint) -> float:
        """A device in manual no longer follows the load, so the change must bring as much as a switch's operation."""
        return float(self.differs(run.start.point, point).sum() * max(run.step_cost_kw, run.operation_cost_kw))

    def _has_own_control(self, point: OperatingPoint) -> Flags:
        """A ganged tap has none, and follows its leader's mode."""
        return np.append(np.ones(len(point.capacitor_position), bool), ~np.isnan(point.set_point_pu))

    def differs(self, point: OperatingPoint, target: OperatingPoint) -> Flags:
        return (point.is_automatic ^ target.is_automatic) & self._has_own_control(point)

    def toward(self, point: OperatingPoint, target: OperatingPoint, device: int, parts: int = 1) -> OperatingPoint:
        point = replace(
            point, is_automatic=np.where(self._has_own_control(point), point.is_automatic, target.is_automatic)
        )
        return point.with_value("is_automatic", device, target.is_automatic[device])

    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        network, (kind, index) = after.network, _kind_and_index(after.network, device)
        name, index_of = (
            (network.capacitors if kind == "capacitor" else network.transformers)[index].id,
            compile_network(network).index_of,
        )
        if name in index_of["capacitor"] and name in index_of["tap"]:
            name = f"{kind}:{name}"
        return action_at(
            after, "control", name, 0.0, mode="automatic" if after.point.is_automatic[device] else "manual"
        )

    def apply(self, network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
        return point_after_control(network, point, action)

    def device_of(self, network: Network, action: Action) -> int:
        return control_device(network, action.device)

    def is_locked(self, network: Network, policy: Policy, device: int) -> bool:
        return _is_locked(network, policy, device)

    def is_confirmed(self, action: Action, later: Sequence[Action], telemetry: Telemetry) -> bool:
        modes = (telemetry(kind, action.device.removeprefix(f"{kind}:"), "mode") for kind in ("capacitor", "tap"))
        return action.mode in modes


class RegulatorSetPoints(Control):
    """Gives a regulator a new voltage to hold. A device is a transformer."""

    name, element, search = "regulators", "regulator", VOLT_VAR
    nouns: ClassVar = {"regulator": "regulator set-point"}

    def cost_kw(self, run: Run, point: OperatingPoint) -> float:
        """It pays for the steps that the regulator then takes, and for one at least."""
        steps = np.abs(point.tap_position - run.start.point.tap_position).clip(min=1)
        return float(steps[self.differs(run.start.point, point)].sum() * run.step_cost_kw)

    def differs(self, point: OperatingPoint, target: OperatingPoint) -> Flags:
        return np.asarray(np.abs(point.set_point_pu - target.set_point_pu) > 0)

    def toward(self, point: OperatingPoint, target: OperatingPoint, device: int, parts: int = 1) -> OperatingPoint:
        now_pu, wanted_pu = point.set_point_pu[device], target.set_point_pu[device]
        return point.with_value(
            "set_point_pu", device, round(now_pu + (wanted_pu - now_pu) / parts, 4) if parts > 1 else wanted_pu
        )

    def action(self, before: SolvedState, after: SolvedState, target: SolvedState, device: int) -> Action:
        network, v_pu = after.network, after.point.set_point_pu[device]
        current_a = after.flow.current_a(len(network.lines) + device)
        return action_at(after, "regulator", network.transformers[device].id, current_a, v_pu=v_pu)

    def apply(self, network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
        return point_after_control(network, point, action)

    def device_of(self, network: Network, action: Action) -> int:
        return control_device(network, action.device, ("tap",)) - len(network.capacitors)

    def is_locked(self, network: Network, policy: Policy, device: int) -> bool:
        return _is_locked(network, policy, len(network.capacitors) + device)

    def is_confirmed(self, action: Action, later: Sequence[Action], telemetry: Telemetry) -> bool:
        read_pu = telemetry("tap", action.device, "set_point_pu")
        return isinstance(read_pu, float) and any(
            abs(read_pu - (each.v_pu or 0)) <= _CONFIRMED_WITHIN_PU for each in (action, *later)
        )


class Takeover:
    """Lets the volt/var search move automatic devices as if in manual, and turns its result into what holds them there.

    A regulator gets the voltage that it senses at the chosen tap as its set-point. It rests anywhere in its band, so
    the search keeps `headroom_pu`, half of the widest band, inside the limits. A bank is put to manual.
    """

    def __init__(self, start: SolvedState, base: SolvedState, is_free: Flags) -> None:
        self._start, self._base, self._is_taken = start.point, base, is_free & start.point.is_automatic
        network, taken_taps = base.network, self._is_taken[len(base.network.capacitors) :]
        taps = (unit.tap for unit, is_taken in zip(network.transformers, taken_taps, strict=True) if is_taken)
        self.headroom_pu = max((tap.automatic.band_pu / 2 for tap in taps if tap and tap.automatic), default=0.0)
        in_manual = replace(base.point, is_automatic=base.point.is_automatic & ~self._is_taken)
        self.here = base.moved_to(in_manual) if self._is_taken.any() else base
        """Where the search starts."""

    def hand_back(self, chosen: OperatingPoint) -> SolvedState | None:
        """The settled state that these positions lead to. None if nothing changes, or there is no solution."""
        base, start, is_taken, network = self._base, self._start, self._is_taken, self._base.network
        if np.array_equal(chosen.positions, base.point.positions) or not (found := self.here.try_point(chosen)):
            return None
        if not is_taken.any():
            return found
        is_bank, positions = np.arange(len(is_taken)) < len(network.capacitors), found.point.positions
        set_point_pu = np.where(is_taken[~is_bank], start.set_point_pu, base.point.set_point_pu)
        released = replace(found.point, is_automatic=found.point.is_automatic | is_taken, set_point_pu=set_point_pu)
        is_undone = is_taken & would_move(network, released, found.flow.sensors)
        by_itself = np.where(base.point.is_automatic, base.point.positions, start.positions)
        sensed_pu = sensed_voltages_pu(network, released, found.flow.sensors).round(4)
        is_automatic = released.is_automatic & ~(is_bank & is_taken & (is_undone | (positions != by_itself)))
        set_point_pu = np.where(is_undone[~is_bank] & (np.abs(sensed_pu - 1) <= 0.5), sensed_pu, set_point_pu)
        point = replace(released, is_automatic=is_automatic, set_point_pu=set_point_pu)
        return base.try_point(point.with_positions(np.where(is_automatic, by_itself, positions)))
