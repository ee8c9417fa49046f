"""RegControl and CapControl, as the `automatic` of the taps and banks that they move."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import opendssdirect as dss
from pydantic import ValidationError

from adapters.formats.opendss.engine import (
    UnrepresentableError,
    enabled_first,
    is_yes,
    number,
    numbers,
    terminals,
    text,
    tidy,
)
from algorithms.model import BankControl, Regulator
from algorithms.model.errors import problems_of
from algorithms.model.local_controls import OVER_PHASES, SETTING_UNITS, bank_setting_faults, nominal_ratio

Fields = dict[str, Any]

_ENDS = ("from", "to")
_OVER_PHASES = {"max": "highest", "min": "lowest", "avg": "average"}
_BANK_KINDS = {"voltage": "voltage", "current": "current", "kvar": "kvar", "powerfactor": "power_factor"}
# OpenDSS uses these until a script states a power factor, though it reports the amperes of a current control.
_DEFAULT_POWER_FACTORS = (0.95, -0.95)


class ControlImport:
    """Adds each control to its device's fields. `devices` is by lower-case `class.name`, `buses` by lower-case name."""

    def __init__(self, devices: Mapping[str, Fields], buses: Mapping[str, Fields], *, are_on: bool) -> None:
        self._devices, self._buses, self._are_on = devices, buses, are_on
        self.warnings: list[str] = []
        self.frozen: list[str] = []
        """The enabled controls that the model does not have."""

    def run(self) -> None:
        self._add_each("RegControl", "transformer", self._regulator)
        self._add_each("CapControl", "capacitor", self._bank_control)

    def _add_each(self, kind: str, device_kind: str, read: Callable[[str, Fields], Fields]) -> None:
        for name in enabled_first(kind):
            control, is_enabled = f"{kind}.{name}", dss.CktElement.Enabled()
            device = self._devices.get(f"{device_kind}.{text(device_kind)}")
            if device is None:
                continue
            stepped = device.get("tap") or (device if "step_kvar" in device else {})
            is_running = is_enabled and self._are_on
            try:
                if not stepped:
                    raise UnrepresentableError("moves a series capacitor, a third winding or a tap with no range")
                if "automatic" in stepped or "control" in stepped:
                    raise UnrepresentableError("is a second control of one device")
                stepped["automatic"] = {"mode": "automatic" if is_running else "manual"} | read(control, device)
                device.setdefault("facts", {})["control"] = control
            except UnrepresentableError as error:
                self.frozen += [control] * is_enabled
                if is_running:
                    self.warnings.append(f"{control}: it {error}, so it is left out and moves nothing")
                    if "automatic" not in stepped:
                        stepped["control"] = "local"  # In the field it would undo whatever was advised.

    def _regulator(self, control: str, transformer: Fields) -> Fields:
        winding = int(number("winding")) - 1
        if winding > 1:
            raise UnrepresentableError("senses a third winding")
        coils = transformer["windings"]["each"][winding]["coils"]
        dss.Circuit.SetActiveElement(f"transformer.{text('transformer')}")
        is_delta = text("conns").strip("[]").split(",")[winding].strip() in ("delta", "ll")
        rated_kv = tidy(numbers("kvs")[winding] / (1 if is_delta or len(coils) == 1 else math.sqrt(3)))
        dss.Circuit.SetActiveElement(control)
        relay_v = 1000 * rated_kv / _ratio("ptratio")  # What the relay reads at 1 pu.
        fields = _settings(relay_v, ("vreg", "band", "r", "x", "ldc_z"), is_compensated=_is_compensated()) | {
            "side": _ENDS[winding],
            "delay_s": number("delay"),
            "inverse_time": is_yes("inversetime"),
        }
        if not math.isclose(rated_kv, transformer["windings"]["each"][winding]["kv"], rel_tol=1e-8):
            fields["rated_kv"] = rated_kv
        if number("vlimit") > 0:
            fields["first_house_pu"] = tidy(number("vlimit") / relay_v)
        is_held = number("maxtapchange") <= 0
        fields |= {"mode": "manual"} if is_held else {"max_steps_at_once": min(int(number("maxtapchange")), 2000)}
        if text("bus"):
            fields |= self._remote_bus(rated_kv, is_delta=is_delta)
        else:
            fields |= _reverse(relay_v)
            if len(coils) > 1:
                fields["phase"] = _phase(text("ptphase"), "".join(coil[0] for coil in coils))
        if fields.get("reverse") == "regulate" and transformer["tap"]["side"] != fields["side"]:
            self.warnings.append(f"{control}: in reverse it regulates the tapped side, which in OpenDSS it cannot")
        _validated(Regulator, fields)
        transformer.setdefault("facts", {}).update(relay_v=relay_v, is_held=is_held)
        return fields

    def _remote_bus(self, rated_kv: float, *, is_delta: bool) -> Fields:
        """OpenDSS senses the first node that the bus is given with: to ground, or for a delta to the second."""
        name, *nodes = text("bus").split(".")
        letters = "".join("gabcn"[min(int(node), 4)] for node in nodes) or "a"
        pair = letters[: 1 + is_delta].ljust(2, "g")
        if name not in self._buses or not set(pair) <= {*self._buses[name]["phases"], "g"}:
            raise UnrepresentableError(f"senses {text('bus')}, which is not in the circuit")
        remote_kv = tidy(rated_kv * _ratio("remoteptratio") / _ratio("ptratio"))
        return {"remote_bus": self._buses[name]["id"], "remote_phases": pair, "remote_kv": remote_kv}

    def _bank_control(self, control: str, bank: Fields) -> Fields:
        kind = _BANK_KINDS.get(text("type"))
        if kind is None:
            raise UnrepresentableError(f"is of type {text('type')}")
        if "states" in bank.get("facts", {}):
            raise UnrepresentableError("switches unequal steps")
        element, terminal = text("element"), int(number("terminal")) - 1
        monitored = self._devices.get(element)
        is_branch = monitored is not None and "from_bus" in monitored and terminal < len(_ENDS)
        if monitored is None or not (is_branch or kind == "voltage"):
            raise UnrepresentableError(f"monitors terminal {terminal + 1} of {element}, which is no end of a branch")
        dss.Circuit.SetActiveElement(f"capacitor.{text('capacitor')}")
        bank_phases, is_delta = dss.CktElement.NumPhases(), text("conn") in ("delta", "ll")
        dss.Circuit.SetActiveElement(element)
        ends = [(bus, conductors[: dss.CktElement.NumPhases()]) for bus, conductors in terminals()]
        dss.Circuit.SetActiveElement(control)

        fields: Fields = {"kind": kind, "on_delay_s": number("delay"), "off_delay_s": number("delayoff")}
        if is_branch:
            fields |= {"branch": monitored["id"], "end": _ENDS[terminal]}
        on, off = number("onsetting"), number("offsetting")
        if kind == "current":
            on, off = on * _ratio("ctratio"), off * _ratio("ctratio")
            if text("ctphase") in _OVER_PHASES:
                fields["current_phase"] = _phase(text("ctphase"), ends[terminal][1][:bank_phases])
            else:  # OpenDSS reads a single phase at the first terminal, whichever one is named.
                fields |= {"end": "from", "current_phase": _phase(text("ctphase"), ends[0][1])}
        elif kind == "power_factor":
            pairs = zip((on, off), _DEFAULT_POWER_FACTORS, strict=True)
            on, off = (stated if abs(stated) <= 1 else default for stated, default in pairs)
            fields["min_kvar_pct"] = number("pctminkvar")
        if kind == "voltage" or is_yes("voltoverride"):
            bus, phases = ends[terminal]
            if kind != "voltage" and (override_bus := text("vbus")) in self._buses:
                bus, phases = override_bus, self._buses[override_bus]["phases"].replace("n", "")
            phase = _sensed_by_bank(phases, bank_phases, is_delta=is_delta)
            fields["voltage_phase"] = phase
            if not is_branch or self._buses[bus]["id"] != monitored[f"{fields['end']}_bus"]:
                fields["bus"] = self._buses[bus]["id"]
            pair = "ag" if phase in OVER_PHASES else phase.ljust(2, "g")
            relay_v = 1000 * self._buses[bus]["kv"] * nominal_ratio(pair) / _ratio("ptratio")
            if kind == "voltage":
                on, off = on / relay_v, off / relay_v
            else:
                fields["override_on_pu"] = tidy(number("vmin") / relay_v)
                fields["override_off_pu"] = tidy(number("vmax") / relay_v)
        fields |= {f"on_{SETTING_UNITS[kind]}": tidy(on), f"off_{SETTING_UNITS[kind]}": tidy(off)}
        if fault := next(bank_setting_faults(_validated(BankControl, fields)), None):
            raise UnrepresentableError(f"has settings that cannot be used ({' '.join(fault)})")
        bank["discharge_s"] = max(number("deadtime"), 0.0)
        return fields


def _ratio(name: str) -> float:
    if number(name) <= 0:
        raise UnrepresentableError(f"has a {name} of {text(name)}")
    return number(name)


def _is_compensated() -> bool:
    """The forward settings switch compensation on for both directions, and a remote bus switches it off."""
    return not text("bus") and bool(number("r") or number("x") or number("ldc_z") > 0)


def _settings(relay_v: float, names: tuple[str, ...], *, is_compensated: bool) -> Fields:
    """OpenDSS gives compensation as relay volts at the current transformer's rated current."""
    set_point_v, band_v, r_v, x_v, z_v = map(number, names)
    fields = {"v_pu": tidy(set_point_v / relay_v), "band_pu": tidy(min(band_v / relay_v, 2))}
    if not is_compensated:
        return fields
    drops_v = {"ldc_z_ohm": z_v} if number("ldc_z") else {"ldc_r_ohm": r_v, "ldc_x_ohm": x_v}
    return fields | {name: tidy(volts * _ratio("ptratio") / _ratio("ctprim")) for name, volts in drops_v.items()}


def _reverse(relay_v: float) -> Fields:
    if not is_yes("reversible") and not is_yes("cogen"):
        return {}
    fields = {"reverse_threshold_kw": number("revthreshold"), "reverse_delay_s": number("revdelay")}
    if is_yes("revneutral"):
        return fields | {"reverse": "neutral", "neutral_delay_s": number("tapdelay")}
    settings = _settings(relay_v, ("revvreg", "revband", "revr", "revx", "rev_z"), is_compensated=_is_compensated())
    return fields | {"reverse": "cogeneration" if is_yes("cogen") else "regulate", "reverse_settings": settings}


def _phase(choice: str, conductors: str) -> str:
    """OpenDSS numbers a phase by its place among the element's conductors, not by its node."""
    if choice in _OVER_PHASES:
        return _OVER_PHASES[choice] if len(conductors) > 1 else conductors
    if not 1 <= int(choice) <= len(conductors) or conductors[int(choice) - 1] in "ng":
        raise UnrepresentableError(f"senses phase {choice}, which is not there")
    return conductors[int(choice) - 1]


def _sensed_by_bank(phases: str, bank_phases: int, *, is_delta: bool) -> str:
    """The control of a delta bank senses from its phase to the next."""
    choice = text("ptphase")
    phase = _phase(choice, phases)
    if not is_delta or choice in _OVER_PHASES:
        return phase
    following = _phase(str(int(choice) % bank_phases + 1), phases)
    if following == phase:
        raise UnrepresentableError("senses no voltage in OpenDSS, as on any single-phase delta bank")
    return phase + following


def _validated(kind: type[Regulator] | type[BankControl], fields: Fields) -> Any:
    """A control with absurd settings should not keep the whole circuit from being imported."""
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        problem = next(iter(problems_of(error)))
        raise UnrepresentableError(f"has settings that cannot be used ({problem.field} {problem.message})") from None
