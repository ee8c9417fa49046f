"""The active line, series element, transformer or source, as the model's fields."""

import math
from array import array
from collections import defaultdict
from typing import Any

import numpy as np
import opendssdirect as dss
import pydantic_core

from adapters.formats.opendss.engine import (
    UnrepresentableError,
    activate,
    admittance,
    frequency_ratio,
    number,
    numbers,
    terminals,
    text,
    tidy,
    tidy_all,
)
from algorithms.model.arrays import Records

Fields = dict[str, Any]

_DEFAULT_ZERO_SEQUENCE = (0.1784, 0.4047)  # R0 and X0 in a unit of length.


def _sequences(matrix: Records) -> tuple[Any, Any]:
    """Positive and zero, along the last two axes."""
    count, trace = matrix.shape[-1], matrix.trace(axis1=-2, axis2=-1)
    own, mutual = trace / count, (matrix.sum(axis=(-2, -1)) - trace) / max(count * (count - 1), 1)
    return own - mutual, own + 2 * mutual


class LineImport:
    """Reads lines from their admittance matrices, in which OpenDSS has worked out geometry, units and length."""

    def __init__(self) -> None:
        self._read: dict[int, tuple[list[Fields], array[float]]] = defaultdict(lambda: ([], array("d")))
        self._is_default_code = {"": True}

    def fields(self) -> Fields:
        """Those of the active line. `finish` adds its impedances."""
        (from_bus, phases), (to_bus, to_phases) = terminals()
        if from_bus == to_bus:
            raise UnrepresentableError("joins two conductors of one bus")
        fields = {"from_bus": from_bus, "to_bus": to_bus, "phases": phases}
        if to_phases != phases:
            fields["to_phases"] = to_phases
        lines, admittances = self._read[len(phases)]
        lines.append(fields)
        admittances.fromlist(dss.CktElement.YPrim())
        return fields

    def finish(self) -> None:
        """Invert the matrices of each size together."""
        for count, (lines, admittances) in self._read.items():
            siemens = np.frombuffer(admittances, complex).reshape(len(lines), 2 * count, 2 * count)
            z_ohm = np.linalg.inv(-siemens[:, :count, count:])
            b_us = 2e6 * (siemens[:, :count, :count] + siemens[:, :count, count:]).imag
            b_us[np.abs(b_us) < 1e-8 * np.abs(siemens).max(axis=(1, 2), keepdims=True)] = 0
            positive = _sequences(z_ohm)[0]
            columns = map(tidy_all, (positive.real.clip(min=0), positive.imag, z_ohm.real, z_ohm.imag, b_us))
            for fields, charges, r_ohm, x_ohm, *matrices in zip(lines, b_us.any(axis=(1, 2)), *columns, strict=True):
                fields["r_ohm"], fields["x_ohm"] = r_ohm, x_ohm
                fields["matrices"] = {
                    "r_ohm": matrices[0],
                    "x_ohm": matrices[1],
                    "b_us": matrices[2] if charges else None,
                }

    def has_default_zero_sequence(self, name: str, code: str) -> bool:
        """Whether the active line's zero sequence is OpenDSS's own, because neither it nor its code states one."""
        if code not in self._is_default_code:
            dss.Circuit.SetActiveClass("LineCode")
            dss.ActiveClass.Name(code)
            self._is_default_code[code] = _keeps_default_zero_sequence()
            dss.Circuit.SetActiveElement(f"Line.{name}")
        return self._is_default_code[code] and _keeps_default_zero_sequence()


def _keeps_default_zero_sequence() -> bool:
    """A matrix or a geometry replaces it, and a single phase does not use it."""
    stated = pydantic_core.from_json(dss.Element.ToJSON())
    is_replaced = {"RMatrix", "Geometry", "Spacing"} & stated.keys() or stated.get("NPhases", stated.get("Phases")) == 1
    values = (stated.get(name, default) for name, default in zip(("R0", "X0"), _DEFAULT_ZERO_SEQUENCE, strict=True))
    return not is_replaced and all(map(math.isclose, values, _DEFAULT_ZERO_SEQUENCE))


def source_fields() -> Fields:
    (bus, phases), (_, behind) = terminals()
    if (phases, behind) != ("abc", "ggg") or not text("sequence").startswith("pos"):
        raise UnrepresentableError("is not a grounded three-phase source of positive sequence")
    positive, zero = _sequences(np.linalg.inv(admittance()[:3, :3]))
    impedances = {"r_ohm": positive.real, "x_ohm": positive.imag, "r0_ohm": zero.real, "x0_ohm": zero.imag}
    fields: Fields = {name: tidy(max(value, 0)) for name, value in impedances.items()}
    fields["facts"] = {"pu": number("pu")}
    return {"bus": bus, "v_pu": number("pu"), "angle_deg": number("angle"), "kv": number("basekv"), **fields}


def transformer_fields(name: str, regulated_winding: int | None) -> Fields:
    ends, count, unit, ratio = terminals(), dss.CktElement.NumPhases(), dss.Transformers, frequency_ratio()
    x_pct, lags, leak_ppm = numbers("xscarray"), text("leadlag") in ("lag", "ansi"), number("ppm_antifloat")
    x_pct = [each * ratio for each in x_pct]
    no_load = {"no_load_loss_pct": number("%noloadloss"), "magnetising_pct": number("%imag") / ratio}
    rating_kva, kva, rated_kv = number("normhkva"), numbers("kvas")[0], numbers("kvs")
    is_delta = [each.strip() in ("delta", "ll") for each in text("conns").strip("[]").split(",")[: len(ends)]]
    # A delta's coils run so that the low side of a delta-wye lags, or leads, by 30 degrees.
    is_high_delta = is_delta[0 if rated_kv[0] >= rated_kv[1] else 1]
    turn = 1 if is_delta[0] == is_delta[1] or is_high_delta != lags else -1
    windings, tap = [], None
    activate(unit, name)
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
