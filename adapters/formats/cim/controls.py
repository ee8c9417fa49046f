"""Internal. Regulating controls: what they sense, the voltage that a generator holds, and the control of a bank."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.phases import phases_of
from adapters.formats.cim.topology import SWITCHES, Groups, Topology
from algorithms.model import BankControl, Regulator
from algorithms.model.local_controls import bank_setting_faults

BranchEnds = Mapping[Resource, tuple[str, str]]
"""For each terminal, the id of its branch in the model, and `from` or `to`."""

_BANK_KINDS = {"voltage": "voltage", "currentFlow": "current", "reactivePower": "kvar", "powerFactor": "power_factor"}
_FARTHEST_TARGET_PU = 0.25


class NoControlError(Exception):
    """A control that the model cannot follow. Its text says why."""


def is_switched_on(device: Resource, control: Resource) -> bool:
    return bool(control) and device.flag("controlEnabled") is not False and control.flag("enabled") is not False


def voltage_bases(*kvs: float) -> list[float]:
    """Lists what 1 pu may be written as: in kV or V, between phases or to neutral."""
    return [kv * scale for kv in kvs for scale in (1, 1 / SQRT3, 1000, 1000 / SQRT3)]


def base_of(target: float, bases: Iterable[float]) -> float:
    """Finds the base in which a target is written. The multiplier that exports state for it is often wrong."""
    base = min(bases, key=lambda each: abs(target / each - 1))
    if abs(target / base - 1) > _FARTHEST_TARGET_PU:
        raise NoControlError("has no target near the rated voltage")
    return base


def validated(kind: type[Regulator] | type[BankControl], fields: Fields) -> Any:
    """A control with absurd settings should not keep the whole network from being read."""
    try:
        return kind.model_validate(fields)
    except ValidationError:
        raise NoControlError("has settings that cannot be used") from None


class Controls:
    def __init__(self, export: Export, topology: Topology, busbars: Groups[Resource]) -> None:
        """`busbars` groups the buses that closed switches join."""
        self._export, self._graph, self._topology, self._busbars = export, export.graph, topology, busbars
        self._stand_ins = {
            busbars.of(bus)
            for machine in self._graph.all("SynchronousMachine")
            for bus in topology.ends(machine)
            if is_switched_on(machine, self.of(machine)) and self.sensed_bus(self.of(machine), bus) is not bus
        }

    def is_held_in_place_of_another(self, bus: Resource) -> bool:
        """Tells whether the model has a machine hold this bus, which in the field regulates another."""
        return self._busbars.of(bus) in self._stand_ins

    def of(self, device: Resource) -> Resource:
        return device.link("RegulatingControl") or self._graph.first(device, "RegulatingControl", "RegulatingCondEq")

    def without_control(self, device: Resource, error: NoControlError) -> Fields:
        """Keeps advice off a device whose running control is not modelled: in the field it would undo the advice."""
        self._export.note(f"held where they stand and not advised, as their control {error}", device)
        return {"control": "local"}

    def sensed_bus(self, control: Resource, own: Resource) -> Resource:
        bus = self._topology.bus(control.link("Terminal"))
        return own if not bus or self._busbars.of(bus) is self._busbars.of(own) else bus

    def _base(self, control: Resource, bus: Resource) -> float:
        target = control.amount("targetValue")
        try:
            return base_of(target, voltage_bases(self._topology.kv(bus)))
        except NoControlError:
            return base_of(target, (120.0, 1.0))  # Relay volts, or per unit.

    def held_pu(self, device: Resource, bus: Resource) -> float | None:
        """Gives the voltage at which a generator or an infeed holds its own bus, if it holds one."""
        control = self.of(device)
        if device.flag("regulationStatus") and device.amount("regulationTarget") > 0:
            return self._export.kv(device, "regulationTarget") / self._topology.kv(bus)
        if not is_switched_on(device, control) or not control.amount("targetValue"):
            return None
        sensed = self.sensed_bus(control, bus)
        try:
            if control.word("mode") != "voltage":
                raise NoControlError("regulates something other than voltage")
            target_pu = control.amount("targetValue") / self._base(control, sensed)
        except NoControlError as error:
            self._export.note(f"at a fixed output, as their control {error}", device)
            return None
        if sensed is bus:
            return target_pu
        self._export.note("regulate another bus, and are taken to hold their own", device)
        solved_kv = self._topology.solved_kv(bus)
        return abs(solved_kv) / self._topology.kv(bus) if solved_kv else target_pu

    def monitored_switches(self) -> set[Resource]:
        """Finds the switches whose flow a bank's control measures."""
        controls = (each for each in self._graph.all("RegulatingControl") if each.word("mode") != "voltage")
        monitored = (each.link("Terminal").link("ConductingEquipment") for each in controls)
        return {each for each in monitored if each.kind in SWITCHES}

    def bank_control(self, bank: Resource, bus: Resource, branch_ends: BranchEnds) -> Fields:
        control = self.of(bank)
        if (kind := _BANK_KINDS.get(control.word("mode"))) is None:
            raise NoControlError("follows the time, the temperature or a signal")
        fields: Fields = {"kind": kind, "mode": "automatic" if is_switched_on(bank, control) else "manual"}
        if (delay_s := bank.amount("aVRDelay")) > 0:
            fields |= {"on_delay_s": delay_s, "off_delay_s": delay_s}
        if kind != "voltage":
            if control.link("Terminal") not in branch_ends:
                raise NoControlError("measures a flow that is not of a line, a transformer or a switch")
            fields["branch"], fields["end"] = branch_ends[control.link("Terminal")]
        fields |= self._bank_settings(control, kind, bus)
        if any(bank_setting_faults(validated(BankControl, fields))):
            raise NoControlError("has settings that cannot be used")
        return fields

    def _bank_settings(self, control: Resource, kind: str, bus: Resource) -> Fields:
        """CIM gives the middle and the width of the band."""
        target, half = control.amount("targetValue"), abs(control.amount("targetDeadband")) / 2
        if not half:
            raise NoControlError("has no band")
        low, high, sensed = target - half, target + half, self._topology.bus(control.link("Terminal")) or bus
        phase = phases_of(control, "monitoredPhase")
        phase = phase if len(phase) < 3 and set(phase) <= set(self._topology.phases(sensed)) else ""
        if kind == "voltage":
            base = self._base(control, sensed)
            place = {"bus": sensed.id if sensed is not bus else None, "voltage_phase": phase or None}
            return place | {"on_pu": low / base, "off_pu": high / base}
        if kind == "power_factor":  # OpenDSS counts on from 1 to 2 for a leading power factor.
            return {"on_pf": low if low <= 1 else low - 2, "off_pf": high if high <= 1 else high - 2}
        if kind == "current":
            return {"on_a": high, "off_a": max(low, 0), "current_phase": phase[:1] or None}
        return {"on_kvar": high * self._export.kw_per_unit, "off_kvar": low * self._export.kw_per_unit}
