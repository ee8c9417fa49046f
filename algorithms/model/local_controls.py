"""Internal. Local controls: what the fields of a regulator or a bank control mean, and the rules that they obey."""

import math
from collections.abc import Iterator, Mapping

from algorithms.model.elements import BankControl, Bus, Capacitor, End, Line, Regulator, Transformer

Faults = Iterator[tuple[str, str]]  # field, message

SETTING_UNITS = {"voltage": "pu", "current": "a", "kvar": "kvar", "power_factor": "pf"}
"""How the names of each kind of bank control's on and off settings end."""
OVER_PHASES = ("highest", "lowest", "average")


def bus_at(branch: Line | Transformer, end: End) -> str:
    return branch.from_bus if end == "from" else branch.to_bus


def coils_at(transformer: Transformer, end: End) -> tuple[str, ...]:
    """Lists the two conductors of each coil of a winding."""
    if transformer.windings:
        return transformer.windings.each[end == "to"].coils
    if (transformer.from_connection if end == "from" else transformer.to_connection) == "delta":
        return "ab", "bc", "ca"
    return tuple(phase + "g" for phase in transformer.phases)


def conductors_at(branch: Line | Transformer, end: End) -> str:
    """Lists the conductors of one end of a branch, without ground."""
    if isinstance(branch, Line):
        conductors = branch.phases if end == "from" else branch.to_phases or branch.phases
    else:
        conductors = "".join(dict.fromkeys("".join(coils_at(branch, end))))
    return conductors.replace("g", "")


def nominal_ratio(pair: str) -> float:
    """Gives the nominal voltage between two conductors, as a share of the voltage between phases."""
    return 1 / math.sqrt(3) if set(pair) & {"n", "g"} else 1.0


def rated_coil_kv(transformer: Transformer, regulator: Regulator, bus_kv: float) -> float:
    """Gives the voltage across one coil of the regulated winding that counts as 1 pu."""
    if transformer.windings:
        return regulator.rated_kv or transformer.windings.each[regulator.side == "to"].kv
    line_kv = regulator.rated_kv or (transformer.from_kv if regulator.side == "from" else transformer.to_kv) or bus_kv
    return line_kv * nominal_ratio(coils_at(transformer, regulator.side)[0])


def on_off_levels(control: BankControl) -> tuple[float, float]:
    """Gives a bank control's on and off settings, on a scale that rises with the need for a capacitor.

    A step goes on above the first and off below the second.
    """
    on, off = (getattr(control, f"{name}_{SETTING_UNITS[control.kind]}") for name in ("on", "off"))
    if control.kind == "power_factor":
        return lag(abs(on), is_leading=on < 0), lag(abs(off), is_leading=off < 0)
    return (-on, -off) if control.kind == "voltage" else (on, off)


def lag(power_factor: float, *, is_leading: bool) -> float:
    """Puts a power factor on one scale: 1 is wholly lagging, 0 is unity and -1 is wholly leading."""
    return power_factor - 1 if is_leading else 1 - power_factor


def regulator_faults(transformer: Transformer, regulator: Regulator, buses: Mapping[str, Bus]) -> Faults:
    """Finds what is inconsistent in a regulator, but for its gang."""
    coils = coils_at(transformer, regulator.side)
    if regulator.phase not in (None, *OVER_PHASES, *(coil[0] for coil in coils)):
        yield "phase", f"the regulated winding has only the coils {', '.join(coils)}"
    needs_settings = regulator.reverse in ("regulate", "cogeneration")
    if needs_settings != (regulator.reverse_settings is not None):
        verb = "is required" if needs_settings else "has no meaning"
        yield "reverse_settings", f"{verb} when reverse is {regulator.reverse!r}"
    for prefix, settings in (("", regulator), ("reverse_settings.", regulator.reverse_settings)):
        if settings and settings.ldc_z_ohm and (settings.ldc_r_ohm or settings.ldc_x_ohm):
            yield f"{prefix}ldc_z_ohm", "replaces ldc_r_ohm and ldc_x_ohm; give one form of compensation"
    if regulator.remote_bus is None:
        if regulator.remote_phases or regulator.remote_kv:
            yield "remote_bus", "is required with remote_phases or remote_kv"
        return
    if regulator.ldc_r_ohm or regulator.ldc_x_ohm or regulator.ldc_z_ohm or regulator.reverse != "forward":
        yield "remote_bus", "a regulator that senses a remote bus has no line-drop compensation and no reverse mode"
    if (bus := buses.get(regulator.remote_bus)) is None:
        yield "remote_bus", f"unknown bus {regulator.remote_bus!r}"
    elif not set(regulator.remote_phases or "".join(sensed_coils(transformer, regulator))) <= {*bus.phases, "g"}:
        yield "remote_phases", f"bus {bus.id!r} has only phases {bus.phases}"


def sensed_coils(transformer: Transformer, regulator: Regulator) -> tuple[str, ...]:
    """Lists the coils that a regulator looks at: one, or all if it takes the highest or the lowest."""
    coils = coils_at(transformer, regulator.side)
    if regulator.phase in OVER_PHASES:
        return coils
    return tuple(coil for coil in coils if regulator.phase in (None, coil[0]))[:1]


def bank_setting_faults(control: BankControl) -> Faults:
    """Finds on and off settings that are missing, of another kind, or the wrong way round."""
    own = SETTING_UNITS[control.kind]
    faults = [
        (name, f"{'is required' if unit == own else 'has no meaning'} for a {control.kind} control")
        for unit in SETTING_UNITS.values()
        for name in (f"on_{unit}", f"off_{unit}")
        if (getattr(control, name) is None) == (unit == own)
    ]
    yield from faults
    if not faults:
        on, off = on_off_levels(control)
        if on < off:
            yield f"on_{own}", f"overlaps off_{own}, so that the bank would be switched on and off at once"
    low, high = control.override_on_pu, control.override_off_pu
    if control.kind == "voltage" and (low, high) != (None, None):
        yield "kind", "a voltage control has no voltage override"
    elif low is not None and high is not None and low > high:
        yield "override_on_pu", f"{low} is above override_off_pu, {high}"


def bank_control_faults(
    bank: Capacitor, control: BankControl, buses: Mapping[str, Bus], branches: Mapping[str, Line | Transformer]
) -> Faults:
    """Finds what is inconsistent in a bank's control."""
    yield from bank_setting_faults(control)
    branch = branches.get(control.branch or "")
    if control.branch and not branch:
        yield "branch", f"unknown branch {control.branch!r}"
    elif not branch and control.kind != "voltage":
        yield "branch", f"is required for a {control.kind} control"
    elif branch and control.current_phase not in (None, *OVER_PHASES, *conductors_at(branch, control.end)):
        yield "current_phase", f"branch {branch.id!r} has only phases {conductors_at(branch, control.end)}"
    bus = buses.get(control.bus or (bus_at(branch, control.end) if branch else bank.bus))
    if control.bus and not bus:
        yield "bus", f"unknown bus {control.bus!r}"
    elif bus and (phases := control.voltage_phase) and phases not in OVER_PHASES:
        if not set(phases) <= {*bus.phases, "g"}:
            yield "voltage_phase", f"bus {bus.id!r} has only phases {bus.phases}"
        elif phases[0] in ("g", phases[1:]):
            yield "voltage_phase", f"should be a phase or two different conductors, got {phases!r}"
