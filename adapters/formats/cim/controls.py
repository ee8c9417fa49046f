"""Internal. Regulating controls, as the `automatic` of taps and banks and as the set-points of generators."""

import math

from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.phases import phases_of
from adapters.formats.cim.topology import SWITCHES, Groups, Topology

_RELAY_V = 120.0
_LEAST_BAND_STEPS = 1.2
_BANK_KINDS = {"voltage": "voltage", "currentFlow": "current", "reactivePower": "kvar", "powerFactor": "power_factor"}


class NoControlError(Exception):
    """A control that the model cannot follow. Its text says why."""


def is_switched_on(device: Resource, control: Resource) -> bool:
    return bool(control) and device.flag("controlEnabled") is not False and control.flag("enabled") is not False


def _base_of(target: float, bases: tuple[float, ...]) -> float:
    """Finds the value that is 1 pu. A target may be in V, kV or relay volts, between phases or to neutral."""
    base = min(bases, key=lambda each: abs(target / each - 1))
    if not 0.75 < target / base < 1.25:
        raise NoControlError("has no target near the rated voltage")
    return base


def _voltage_bases(kv: float) -> tuple[float, ...]:
    return kv, kv / SQRT3, 1000 * kv, 1000 * kv / SQRT3


class Controls:
    def __init__(self, export: Export, topology: Topology, busbars: Groups[Resource]) -> None:
        """`busbars` groups the buses that closed switches join."""
        self._export, self._topology, self._busbars = export, topology, busbars

    def of(self, device: Resource) -> Resource:
        return device.link("RegulatingControl") or self._export.graph.first(
            device, "RegulatingControl", "RegulatingCondEq"
        )

    def _sensed_bus(self, control: Resource, own: Resource) -> Resource:
        bus = self._topology.bus(control.link("Terminal"))
        return own if not bus or self._busbars.of(bus) is self._busbars.of(own) else bus

    def _base(self, control: Resource, bus: Resource, *others: float) -> float:
        target, kv = control.amount("targetValue"), self._topology.kv(bus)
        try:
            return _base_of(target, (*_voltage_bases(kv), *others))
        except NoControlError:
            return _base_of(target, (_RELAY_V, 1.0))

    def held_pu(self, device: Resource, bus: Resource) -> float | None:
        """Gives the voltage at which a generator or an infeed holds its own bus, if it holds one."""
        control = self.of(device)
        if device.flag("regulationStatus") and device.amount("regulationTarget") > 0:
            return self._export.kv(device, "regulationTarget") / self._topology.kv(bus)
        if not is_switched_on(device, control) or not control.amount("targetValue"):
            return None
        sensed = self._sensed_bus(control, bus)
        try:
            if control.word("mode") != "voltage":
                raise NoControlError("regulates something other than voltage")
            target_pu = control.amount("targetValue") / self._base(control, sensed)
        except NoControlError as error:
            self._export.note(f"at a fixed output, because their control {error}", device)
            return None
        if sensed is bus:
            return target_pu
        self._export.note("regulate another bus, and are taken to hold their own", device)
        solved_kv = self._topology.solved_kv(bus)
        return abs(solved_kv) / self._topology.kv(bus) if solved_kv else target_pu

    def regulator(self, changer: Resource, side: str, bus: Resource, rated_kv: float, step_pu: float) -> Fields:
        """Gives the control of a tap that regulates the winding at `bus`, whose rating counts as 1 pu."""
        control, sheet = changer.link("TapChangerControl"), self._export.graph.datasheet(changer, "TapChangerInfo")
        if control.word("mode") != "voltage":
            raise NoControlError("regulates something other than voltage")
        sensed, pt_ratio = self._sensed_bus(control, bus), changer.amount("ptRatio") or sheet.amount("ptRatio")
        target = control.amount("targetValue")
        rated_kv *= self._topology.kv(sensed) / self._topology.kv(bus)
        bases = (*_voltage_bases(rated_kv), SQRT3 * rated_kv, 1000 * SQRT3 * rated_kv)
        if pt_ratio > 0 and 0.75 < target / _RELAY_V < 1.25:
            base = _base_of(target, tuple(each / pt_ratio for each in bases))
        else:
            base = _base_of(target, (*bases, _RELAY_V) if self._export.is_in_volts else bases)
        ct_a = changer.amount("ctRating") or sheet.amount("ctRating")
        ohm_per_unit = pt_ratio / ct_a if pt_ratio > 0 and ct_a > 0 else 0.0
        is_compensated = control.flag("lineDropCompensation") and control.pair("lineDropR", "lineDropX")
        if is_compensated and (sensed is not bus or not ohm_per_unit):
            raise NoControlError("has line-drop compensation, but senses another bus or lacks its PT and CT ratios")

        def settings(target: float, band: float, drop: complex) -> Fields:
            if abs(band) / base < step_pu:
                self._export.note(f"their band is under one step, and is taken as {_LEAST_BAND_STEPS} steps", changer)
                band = _LEAST_BAND_STEPS * step_pu * base
            ohm = drop * ohm_per_unit if is_compensated else 0j
            return {"v_pu": target / base, "band_pu": abs(band) / base, "ldc_r_ohm": ohm.real, "ldc_x_ohm": ohm.imag}

        fields = settings(target, control.amount("targetDeadband"), control.pair("lineDropR", "lineDropX"))
        fields |= {"side": side, "mode": "automatic" if is_switched_on(changer, control) else "manual"}
        fields |= {"delay_s": changer.amount("initialDelay")} if changer.amount("initialDelay") > 0 else {}
        # Without a limit of its own, OpenDSS writes the voltage of the highest tap, 132 V.
        limit_pu = (control.amount("limitVoltage") or control.amount("maxLimitVoltage")) / base
        fields |= {"first_house_pu": limit_pu} if fields["v_pu"] < limit_pu < 1.099 else {}
        if sensed is not bus:
            return fields | {"remote_bus": sensed.id}
        if not control.flag("reversible"):
            return fields
        fields["reverse_delay_s"] = control.amount("reversingDelay")
        if (threshold_kw := self._export.kw(control, "reversingPowerThreshold")) is not None:
            fields["reverse_threshold_kw"] = threshold_kw
        if control.flag("reverseToNeutral"):
            if changer.amount("neutralStep"):
                raise NoControlError("returns in reverse flow to a neutral that is not step 0")
            return fields | {"reverse": "neutral"}
        band = control.amount("reverseTargetDeadband") or control.amount("targetDeadband")
        drop = control.pair("reverseLineDropR", "reverseLineDropX")
        reverse = settings(control.amount("reverseTargetValue") or target, band, drop)
        return fields | {"reverse": "regulate", "reverse_settings": reverse}

    def monitored_switches(self) -> set[Resource]:
        """Finds the switches whose flow a bank's control measures."""
        controls = (each for each in self._export.graph.all("RegulatingControl") if each.word("mode") != "voltage")
        monitored = (each.link("Terminal").link("ConductingEquipment") for each in controls)
        return {each for each in monitored if each.kind in SWITCHES}

    def bank_control(self, bank: Resource, bus: Resource, branches: dict[Resource, tuple[str, str]]) -> Fields:
        """CIM gives the middle and the width of the band. `branches` has the branch and the end of each terminal."""
        control = self.of(bank)
        kind, terminal = _BANK_KINDS.get(control.word("mode")), control.link("Terminal")
        target, half = control.amount("targetValue"), abs(control.amount("targetDeadband")) / 2
        if kind is None:
            raise NoControlError("follows the time, the temperature or a signal")
        if not half:
            raise NoControlError("has no band")
        fields: Fields = {"kind": kind, "mode": "automatic" if is_switched_on(bank, control) else "manual"}
        if (delay_s := bank.amount("aVRDelay")) > 0:
            fields |= {"on_delay_s": delay_s, "off_delay_s": delay_s}
        sensed = self._topology.bus(terminal) or bus
        phase = phases_of(control, "monitoredPhase")
        phase = phase if len(phase) < 3 and set(phase) <= set(self._topology.phases(sensed)) else ""
        if kind == "voltage":
            base = self._base(control, sensed)
            place = {"bus": sensed.id if sensed is not bus else None, "voltage_phase": phase or None}
            return fields | place | {"on_pu": (target - half) / base, "off_pu": (target + half) / base}
        if terminal not in branches:
            raise NoControlError("measures a flow that is not of a line, a transformer or a switch")
        fields |= dict(zip(("branch", "end"), branches[terminal], strict=True))
        if kind == "power_factor":  # OpenDSS counts on from 1 to 2 for a leading power factor.
            on, off = (each if each <= 1 else each - 2 for each in (target - half, target + half))
            return fields | {"on_pf": on, "off_pf": off}
        if kind == "current":
            return fields | {"on_a": target + half, "off_a": max(target - half, 0), "current_phase": phase[:1] or None}
        scale = self._export.kw_per_unit
        return fields | {"on_kvar": (target + half) * scale, "off_kvar": (target - half) * scale}
