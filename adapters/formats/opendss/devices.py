"""The active load, generator, capacitor or shunt reactor, as the model's fields."""

import math
from typing import Any

import opendssdirect as dss

from adapters.formats.opendss.engine import (
    UnrepresentableError,
    activate,
    admittance,
    frequency_ratio,
    is_stated,
    number,
    numbers,
    terminals,
    text,
    tidy,
    wiring,
)

Fields = dict[str, Any]

_POWER, _IMPEDANCE, _MOTOR, _EXPONENTIAL, _CURRENT, _FIXED_Q, _FIXED_X, _ZIP = range(1, 9)
_HOLDS_VOLTAGE, _LIMITS_CURRENT = 3, 7


def _connection(rated_kv: float, is_delta: bool | None = None) -> Fields:
    ends = terminals()
    conductors = ends[0][1]
    if len(ends) > 1:  # A capacitor's or reactor's second terminal is its star point.
        if len(set(ends[1][1])) > 1:
            raise UnrepresentableError("has no single star point")
        conductors = conductors[: dss.CktElement.NumPhases()] + ends[1][1][0]
    is_delta = text("conn") in ("delta", "ll") if is_delta is None else is_delta
    fields, kv = wiring(ends[0][1] if is_delta else conductors, is_delta, rated_kv)
    return {"bus": ends[0][0], **fields, "kv": tidy(kv)}


def growth_factors() -> dict[str, float]:
    """What `Set Year` multiplies a load by, for each growth shape, and under `""` for a load without one."""
    year = dss.Solution.Year()
    factors = {"": (1 + dss.Solution.PctGrowth() / 100) ** (year - 1) if year else 1.0}
    dss.Circuit.SetActiveClass("GrowthShape")
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.ActiveClass.Name(name)
        # Each rate holds from its year to the next that is listed, and shows from the year after.
        years = [round(each) for each in numbers("year")]
        spans = zip(years, (*years[1:], year), numbers("mult"), strict=False)
        factors[name.lower()] = math.prod(rate ** max(min(end, year) - start, 0) for start, end, rate in spans if year)
    return factors


def load_fields(name: str, growths: dict[str, float]) -> Fields:
    activate(load := dss.Loads, name)
    fields, model, min_pu = _connection(load.kV(), load.IsDelta()), int(load.Model()), load.Vminpu()
    band = {"collapse_pu": min(number("vlowpu"), min_pu), "min_pu": min_pu, "max_pu": load.Vmaxpu()}
    if fields["phases"].endswith("n") and load.Rneut() >= 0:
        raise UnrepresentableError("has a neutral impedance; write it as a reactor from the neutral to ground")
    growth = growths[load.Growth().lower()]
    factor = growth * (dss.Solution.LoadMult() if load.Status() == 0 else 1)
    fields |= {"facts": {"growth": growth}} if growth != 1 else {}
    fields |= {
        "p_kw": tidy(load.kW() * factor),
        "q_kvar": tidy(load.kvar() * factor),
        "customers": load.NumCust(),
        "band": band,
    }
    if model == _IMPEDANCE or dss.Solution.LoadModel() != 1:
        return fields | {"impedance_share": 1.0, "band": None}
    if model == _CURRENT:
        return fields | {"current_share": 1.0}
    if model in (_MOTOR, _FIXED_X):
        return fields | {"q_impedance_share": 1.0, "band": band | {"rated_at_edges": model == _MOTOR}}
    if model == _EXPONENTIAL:
        return fields | {
            "p_exponent": load.CVRwatts(),
            "q_exponent": load.CVRvars(),
            "band": band | {"rated_at_edges": True},
        }
    if model == _ZIP:
        shares = load.ZipV()
        names = {"impedance_share": 0, "current_share": 1, "q_impedance_share": 3, "q_current_share": 4}
        return fields | {name: shares[index] for name, index in names.items()}
    return fields


def generator_fields(kind: str) -> Fields:
    """At the output that OpenDSS settled on. Nothing says that more is to be had, so that is its greatest."""
    fields = _connection(number("kv"))
    band = {"min_pu": number("vminpu"), "max_pu": number("vmaxpu")}
    is_holder = kind == "Generator" and number("model") == _HOLDS_VOLTAGE
    kva = -complex(*dss.CktElement.TotalPowers()[:2]) / (1 if is_holder else _band_factor(fields, band))
    if kva == 0 and kind == "Generator":  # Off, or without supply.
        kva = complex(number("kw"), number("kvar")) * dss.Solution.GenMult()
    p_kw, q_kvar = round(kva.real, 5) + 0.0, round(kva.imag, 5) + 0.0
    fields |= {"p_kw": p_kw, "q_kvar": q_kvar, "band": band}
    if kind == "Storage" or p_kw < 0 or (kind == "Generator" and p_kw == 0):
        return fields
    is_solar = kind == "PVSystem"
    if is_holder:
        fields |= {"v_pu": number("vpu"), "band": None}
    low, high = (-number("kvarmaxabs"), number("kvarmax")) if is_solar else (number("minkvar"), number("maxkvar"))
    rating_kva = max(number("kva"), math.hypot(p_kw, q_kvar))
    limits = {"p_min_kw": 0.0, "p_max_kw": p_kw, "q_min_kvar": min(low, q_kvar), "q_max_kvar": max(high, q_kvar)}
    facts = {"pmpp_kw": number("pmpp")} if is_solar else {}
    return fields | limits | {"rating_kva": rating_kva, "renewable": is_solar, "facts": facts}


def fault_infeed(kind: str) -> Fields:
    """An inverter's limit is the current of its rating at `vminpu`. A machine counts only if it states `xdpp`."""
    count, kva, kv = dss.CktElement.NumPhases(), number("kva"), number("kv")
    if kind != "Generator" or number("model") == _LIMITS_CURRENT:
        rated_a = kva / (kv if count == 1 else count * kv / math.sqrt(3))
        return {"max_fault_a": tidy(rated_a / number("vminpu"))} if number("vminpu") else {}
    if not (is_stated("xdpp") and number("xdpp") > 0):
        return {}
    is_to_neutral = count == 1 and _connection(kv).get("connection") != "delta"
    own = {"kva": kva, "x_pu": number("xdpp"), "kv": tidy(kv * (math.sqrt(3) if is_to_neutral else 1))}
    return {"subtransient": own}


def _band_factor(fields: Fields, band: dict[str, float]) -> float:
    """How much of its set-point it gives at its present voltages."""
    parts = dss.CktElement.Voltages()
    volts, count = [complex(*parts[index : index + 2]) for index in range(0, len(parts), 2)], dss.CktElement.NumPhases()
    is_ring = count == 3 and fields.get("connection") == "delta"
    legs_pu = [
        abs(volts[leg] - volts[(leg + 1) % 3 if is_ring else count]) / 1000 / fields["kv"] for leg in range(count)
    ]
    return sum((v_pu / min(max(v_pu, band["min_pu"]), band["max_pu"])) ** 2 for v_pu in legs_pu) / count or 1.0


def capacitor_fields() -> tuple[Fields, bool]:
    """Also whether its steps are equal. If not, it is one step of what is now on, or of all of it."""
    fields, steps_kvar, states = _connection(number("kv")), numbers("kvar"), numbers("states")
    if is_stated("cmatrix") or any(numbers("xl")) or any(numbers("r")):
        raise UnrepresentableError("is a filter or is given by a matrix")
    is_on, steps_kvar = not dss.CktElement.IsOpen(1, 0), [kvar * frequency_ratio() for kvar in steps_kvar]
    on_kvar, count = (
        sum(kvar * state for kvar, state in zip(steps_kvar, states, strict=True)),
        dss.CktElement.NumPhases(),
    )
    if is_on and on_kvar:  # Depending on the order of its properties, OpenDSS solves with other kvar than it reports.
        leg_siemens = admittance()[0, 0].imag / (2 if count == 3 and fields.get("connection") == "delta" else 1)
        steps_kvar = [kvar * 1000 * count * leg_siemens * fields["kv"] ** 2 / on_kvar for kvar in steps_kvar]
    if math.isclose(min(steps_kvar), max(steps_kvar)):
        return fields | {
            "step_kvar": steps_kvar[0],
            "steps": len(steps_kvar),
            "position": int(sum(states)) * is_on,
        }, True
    on_kvar = sum(kvar * state for kvar, state in zip(steps_kvar, states, strict=True))
    fields["facts"] = {"states": list(states) if on_kvar else [1] * len(states)}
    return fields | {"step_kvar": on_kvar or sum(steps_kvar), "position": int(is_on and on_kvar > 0)}, False


def reactor_fields() -> Fields:
    fields = _connection(number("kv"))
    if is_stated("rmatrix") or is_stated("xmatrix"):
        raise UnrepresentableError("is given by a matrix")
    siemens = 1 / complex(number("r"), number("x") * frequency_ratio()) + (1 / number("rp") if number("rp") else 0)
    kva = 1000 * dss.CktElement.NumPhases() * fields["kv"] ** 2 * siemens.conjugate()
    return fields | {"p_kw": kva.real, "q_kvar": kva.imag}
