"""The active line, series element, transformer or source, as the model's fields."""

import json
import math
from typing import Any

import numpy as np
import opendssdirect as dss

from adapters.formats.opendss.engine import (
    UnrepresentableError,
    admittance,
    frequency_ratio,
    number,
    numbers,
    terminals,
    text,
    tidy,
)
from algorithms.model.arrays import Records

Fields = dict[str, Any]

_DEFAULT_ZERO_SEQUENCE = (0.1784, 0.4047)  # R0 and X0 in a unit of length.


def _sequences(matrix: Records) -> tuple[complex, complex]:
    """Positive and zero."""
    own, count = matrix.diagonal().mean(), len(matrix)
    mutual = (matrix.sum() - matrix.trace()) / max(count * (count - 1), 1)
    return own - mutual, own + 2 * mutual


def line_fields() -> Fields:
    """From its admittance matrix, in which OpenDSS has already worked out geometry, units and length."""
    (from_bus, phases), (to_bus, to_phases) = terminals()
    if from_bus == to_bus:
        raise UnrepresentableError("joins two conductors of one bus")
    count, siemens = len(phases), admittance()
    z_ohm = np.linalg.inv(-siemens[:count, count:])
    b_us = 2e6 * (siemens[:count, :count] + siemens[:count, count:]).imag
    b_us[np.abs(b_us) < 1e-8 * np.abs(siemens).max()] = 0
    positive = _sequences(z_ohm)[0]
    return {
        "from_bus": from_bus,
        "to_bus": to_bus,
        "phases": phases,
        "to_phases": to_phases if to_phases != phases else None,
        "r_ohm": tidy(max(positive.real, 0)),
        "x_ohm": tidy(positive.imag),
        "matrices": {"r_ohm": tidy(z_ohm.real), "x_ohm": tidy(z_ohm.imag), "b_us": tidy(b_us) if b_us.any() else None},
    }


def _keeps_default_zero_sequence(stated: Fields) -> bool:
    """A matrix or a geometry replaces it, and a single phase does not use it."""
    is_replaced = {"RMatrix", "Geometry", "Spacing"} & stated.keys() or stated.get("NPhases", stated.get("Phases")) == 1
    values = (stated.get(name, default) for name, default in zip(("R0", "X0"), _DEFAULT_ZERO_SEQUENCE, strict=True))
    return not is_replaced and all(map(math.isclose, values, _DEFAULT_ZERO_SEQUENCE))


def codes_with_default_zero_sequence() -> set[str]:
    codes = set()
    dss.Circuit.SetActiveClass("LineCode")
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.ActiveClass.Name(name)
        codes |= {name.lower()} if _keeps_default_zero_sequence(json.loads(dss.Element.ToJSON())) else set()
    return codes


def has_default_zero_sequence(default_codes: set[str]) -> bool:
    """Whether the active line's zero sequence is OpenDSS's own, because neither it nor its code states one."""
    code = text("linecode")
    return (not code or code in default_codes) and _keeps_default_zero_sequence(json.loads(dss.Element.ToJSON()))


def source_fields() -> Fields:
    (bus, phases), (_, behind) = terminals()
    if (phases, behind) != ("abc", "ggg") or not text("sequence").startswith("pos"):
        raise UnrepresentableError("is not a grounded three-phase source of positive sequence")
    positive, zero = _sequences(np.linalg.inv(admittance()[:3, :3]))
    impedances = {"r_ohm": positive.real, "x_ohm": positive.imag, "r0_ohm": zero.real, "x0_ohm": zero.imag}
    fields = {name: tidy(max(value, 0)) for name, value in impedances.items()}
    fields["facts"] = {"pu": number("pu")}
    return {"bus": bus, "v_pu": number("pu"), "angle_deg": number("angle"), "kv": number("basekv"), **fields}


def transformer_fields(name: str, regulated_winding: int | None) -> Fields:
    ends, count, unit = terminals(), dss.CktElement.NumPhases(), dss.Transformers
    x_pct, lags, leak_ppm = numbers("xscarray"), text("leadlag") in ("lag", "ansi"), number("ppm_antifloat")
    x_pct = [each * frequency_ratio() for each in x_pct]
    no_load = {"no_load_loss_pct": number("%noloadloss"), "magnetising_pct": number("%imag") / frequency_ratio()}
    rating_kva, kva, rated_kv = number("normhkva"), numbers("kvas")[0], numbers("kvs")
    is_delta = [each.strip() in ("delta", "ll") for each in text("conns").strip("[]").split(",")[: len(ends)]]
    # A delta's coils run so that the low side of a delta-wye lags, or leads, by 30 degrees.
    is_high_delta = is_delta[0 if rated_kv[0] >= rated_kv[1] else 1]
    turn = 1 if is_delta[0] == is_delta[1] or is_high_delta != lags else -1
    windings, tap = [], None
    unit.Name(name)
    for index, (bus, conductors) in enumerate(ends):
        unit.Wdg(index + 1)
        if count == 2 and is_delta[index]:
            raise UnrepresentableError("is a two-phase delta; write it as two single-phase transformers")
        if not is_delta[index] and conductors[count] != "g" and unit.Rneut() >= 0:
            raise UnrepresentableError("has a neutral impedance; write it as a reactor from the neutral to ground")
        is_ring = is_delta[index] and count == 3
        coils = [conductors[phase] + conductors[(phase + turn) % 3 if is_ring else count] for phase in range(count)]
        kv = rated_kv[index] * unit.Tap() / (1 if is_ring or count == 1 else math.sqrt(3))
        if index + 1 == regulated_winding and index < 2 and unit.NumTaps() > 0 and unit.MaxTap() > unit.MinTap():
            tap = _tap("to" if index else "from")
            kv /= 1 + tap["step_pct"] * tap["position"] / 100
        windings.append({"bus": bus, "coils": coils, "kv": tidy(kv), "r_pct": unit.R(), "leak_ppm": leak_ppm})
    if ends[0][0] == ends[1][0]:
        raise UnrepresentableError("has two windings at one bus")
    base_ohm = 1000 * count * windings[1]["kv"] ** 2 / kva / (3 if is_delta[1] and count == 3 else 1)
    return {
        "from_bus": ends[0][0],
        "to_bus": ends[1][0],
        "phases": "".join(dict.fromkeys(coil[0] for coil in windings[0]["coils"])),
        "r_ohm": tidy((windings[0]["r_pct"] + windings[1]["r_pct"]) / 100 * base_ohm),
        "x_ohm": tidy(x_pct[0] / 100 * base_ohm),
        "rating_kva": rating_kva,
        "tap": tap,
        "windings": {"kva": kva, "each": windings, "x_pct": x_pct, **no_load},
    }


def _tap(side: str) -> Fields:
    unit = dss.Transformers
    step = (unit.MaxTap() - unit.MinTap()) / unit.NumTaps()
    low, position, high = (round((factor - 1) / step) for factor in (unit.MinTap(), unit.Tap(), unit.MaxTap()))
    return {
        "side": side,
        "step_pct": tidy(100 * step),
        "position": position,
        "min_position": min(low, position),
        "max_position": max(high, position),
    }
