"""One row of a pandapower table, as the model's fields."""

import math
import re
from typing import Any

from adapters.formats.pandapower.options import Options
from adapters.formats.pandapower.tables import Row
from adapters.formats.text import parse_json

Fields = dict[str, Any]

_RATED_CELSIUS, _DEFAULT_ALPHA = 20, 0.004
_WEATHER_DRIVEN = re.compile(r"pv|solar|wind|\bw[pt]\b|(\b|_)res\b", re.IGNORECASE)


class UnrepresentableError(Exception):
    pass


def index_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) else str(value)


def name_of(row: Row) -> str | None:
    name = row.get("name")
    text = str(int(name)) if isinstance(name, float) and name.is_integer() else str(name)
    return text if isinstance(name, str | int | float) and text not in ("None", "nan") else None


def bus_fields(row: Row, place: Row) -> Fields:
    """`place` is its row of bus_geodata, from before version 3."""
    shape = parse_json(row["geo"]) if isinstance(row.get("geo"), str) and row["geo"].startswith("{") else row.get("geo")
    x, y = place.get("x"), place.get("y")
    if isinstance(shape, dict) and shape.get("type") == "Point" and None not in shape["coordinates"][:2]:
        x, y = (each if math.isfinite(each) else None for each in shape["coordinates"][:2])
    low, high = row.get("min_vm_pu", 0), row.get("max_vm_pu", 2)  # These two mean that none is set.
    return {"kv": row["vn_kv"], "x": x, "y": y, "v_min_pu": low or None, "v_max_pu": high if high < 2 else None}


def permitted_share(row: Row) -> float:
    """Gives the share of its rating that a line or a transformer may carry. pandapower takes 0 for no stated limit."""
    percent: float = row.get("max_loading_percent", 0)
    return percent / 100 if 0 < percent < math.inf else 1.0


def source_fields(row: Row) -> Fields:
    limits = {"p_min_kw": "min_p_mw", "p_max_kw": "max_p_mw"}
    stated = {name: 1000 * row[column] for name, column in limits.items() if is_limit(row, column)}
    return {"v_pu": row.get("vm_pu"), "angle_deg": row.get("va_degree")} | stated


def is_limit(row: Row, column: str) -> bool:
    """Tells whether a limit of power is stated. A huge one stands for none."""
    return bool(abs(row.get(column, math.inf)) < 1e6)


def joined_sources(first: Fields, second: Fields) -> Fields:
    """Two sources at one bus as one, whose limits and fault levels are the sums of theirs."""
    if any(first.get(name) != second.get(name) for name in ("v_pu", "angle_deg")):
        raise UnrepresentableError("shares its bus with a source of another voltage or angle")
    joined = {name: value for name, value in first.items() if name in ("id", "name", "bus", "v_pu", "angle_deg")}
    for name in first.keys() & second.keys():
        if name in ("p_min_kw", "p_max_kw"):
            joined[name] = first[name] + second[name]
        elif name in ("min_fault", "max_fault"):
            joined[name] = first[name] | {"mva": first[name]["mva"] + second[name]["mva"]}
    return joined | {"zero_sequence_known": all(each.get("zero_sequence_known", True) for each in (first, second))}


def heating_factor(row: Row, has_alpha: bool) -> float:
    """A line's resistance at its temperature over that at 20 degrees. pandapower takes a blank `alpha` for 0."""
    rise: float = row["temperature_degree_celsius"] - _RATED_CELSIUS
    alpha: float = row.get("alpha", 0) if has_alpha else _DEFAULT_ALPHA
    return 1 + alpha * rise


def line_fields(row: Row, frequency_hz: float) -> Fields:
    length_km, count = row["length_km"], row.get("parallel", 1)
    rating_a = 1000 * row.get("max_i_ka", 0) * row.get("df", 1) * count * permitted_share(row)
    return {
        "from_bus": row["from_bus"],
        "to_bus": row["to_bus"],
        "r_ohm": row["r_ohm_per_km"] * length_km / count,
        "x_ohm": row["x_ohm_per_km"] * length_km / count,
        "g_us": row.get("g_us_per_km", 0) * length_km * count,
        "b_us": 2e-3 * math.pi * frequency_hz * row.get("c_nf_per_km", 0) * length_km * count,
        "rating_a": rating_a if 0 < rating_a < 1e6 else None,
    }


def switch_impedance(row: Row, rx: float) -> Fields:
    x_ohm = row["z_ohm"] / math.hypot(1, rx)
    return {"r_ohm": rx * x_ohm, "x_ohm": x_ohm, "r0_ohm": rx * x_ohm, "x0_ohm": x_ohm}


def impedance_fields(row: Row, to_kv: float) -> Fields:
    """Its per-unit values are on the voltage of each bus, so between two voltages it also transforms."""
    pairs = (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu"), ("gf_pu", "gt_pu"), ("bf_pu", "bt_pu"))
    for there, back in pairs:
        if back in row and not math.isclose(row.get(there, 0), row[back]):
            raise UnrepresentableError(f"differs between its two directions, in {there} and {back}")
    base_ohm = to_kv**2 / row["sn_mva"]
    fields = {"r_ohm": row["rft_pu"] * base_ohm, "x_ohm": row["xft_pu"] * base_ohm}
    fields |= {"g_us": 2e6 * row.get("gf_pu", 0) / base_ohm, "b_us": 2e6 * row.get("bf_pu", 0) / base_ohm}
    return fields | {"from_bus": row["from_bus"], "to_bus": row["to_bus"]}


def motor_as_load(row: Row) -> Row:
    p_mw = row["pn_mech_mw"] * row.get("loading_percent", 100) / row.get("efficiency_percent", 100)
    return row | {"p_mw": p_mw, "q_mvar": abs(p_mw) * math.tan(math.acos(abs(row["cos_phi"])))}


def summed_over_phases(row: Row) -> Row:
    """An asymmetric load or generator, as `runpp` takes it."""
    p_mw, q_mvar = (sum(row.get(column.format(phase), 0) for phase in "abc") for column in ("p_{}_mw", "q_{}_mvar"))
    return row | {"p_mw": p_mw, "q_mvar": q_mvar}


def converter_fields(row: Row) -> dict[str, Fields]:
    """The two ends of a DC line, each a generator that holds its voltage."""
    sent_kw = 1000 * abs(row["p_mw"])
    received_kw = sent_kw * (1 - row.get("loss_percent", 0) / 100) - 1000 * row.get("loss_mw", 0)
    ends = zip(("from", "to") if row["p_mw"] > 0 else ("to", "from"), (-sent_kw, received_kw), strict=True)
    return {end: {"bus": row[f"{end}_bus"], "p_kw": p_kw, "v_pu": row[f"vm_{end}_pu"]} for end, p_kw in ends}


def reactive_limits(row: Row, column: str = "{}_q_mvar") -> Fields:
    limits = {f"q_{side}_kvar": column.format(side) for side in ("min", "max")}
    return {name: 1000 * row[own] for name, own in limits.items() if is_limit(row, own)}


def _within_limits(row: Row, column: str) -> Row:
    if column not in row:
        return row
    return row | {
        column: min(max(row[column], row.get(f"min_{column}", -math.inf)), row.get(f"max_{column}", math.inf))
    }


def _power(row: Row, sign: int = 1) -> Fields:
    scale = 1000 * sign * row.get("scaling", 1)
    return {"p_kw": row["p_mw"] * scale + 0.0, "q_kvar": row.get("q_mvar", 0) * scale + 0.0}


def load_fields(row: Row, options: Options) -> Fields:
    if not options.voltage_depend_loads:
        return _power(row)
    shares = {}
    for name, letter in (("current_share", "i"), ("impedance_share", "z")):
        both: float = row.get(f"const_{letter}_percent", 0)
        shares[name], shares[f"q_{name}"] = (row.get(f"const_{letter}_{part}_percent", both) / 100 for part in "pq")
    if all(shares[name] == shares[f"q_{name}"] for name in ("current_share", "impedance_share")):
        shares = {name: share for name, share in shares.items() if not name.startswith("q_")}
    return _power(row) | shares


def generator_fields(table: str, row: Row, options: Options) -> Fields:
    """Advice moves only one that is controllable."""
    if table == "storage":  # It counts as a load.
        return _power(row, -1)
    if options.enforce_q_lims and row.get("reactive_capability_curve"):
        raise UnrepresentableError("takes its reactive limits from a capability curve")
    row = _within_limits(row, "p_mw") if options.enforce_p_lims else row
    row = _within_limits(row, "q_mvar") if options.enforce_q_lims else row
    fields: Fields = _power(row) | {"v_pu": row["vm_pu"] if table == "gen" else None}
    fields |= reactive_limits(row) if options.enforce_q_lims and table == "gen" else {}
    limits = {"p_min_kw": "min_p_mw", "p_max_kw": "max_p_mw", "q_min_kvar": "min_q_mvar", "q_max_kvar": "max_q_mvar"}
    if row.get("controllable"):
        fields |= {name: 1000 * row[column] for name, column in limits.items() if is_limit(row, column)}
    elif table == "gen":  # Or its voltage set-point could be advised.
        fields["locked"] = True
    if table != "gen" and row["p_mw"] >= 0 and "p_max_kw" not in fields:
        # `scaling` is the weather of the moment that was saved. The estimator needs what it gives at other times.
        most_mvar = max(
            abs(row.get("q_mvar", 0)), *(abs(fields.get(name, 0)) / 1000 for name in ("q_min_kvar", "q_max_kvar"))
        )
        size_mva = max(math.hypot(row["p_mw"], most_mvar) * max(row.get("scaling", 1), 1), row.get("sn_mva", 0))
        fields["rating_kva"] = 1000 * size_mva if 0 < size_mva < 1e6 else None
        fields["renewable"] = bool(_WEATHER_DRIVEN.search(str(row.get("type", ""))))
    return fields


def shunt_fields(row: Row, bus_kv: float) -> tuple[str, Fields]:
    """With the model's collection for it."""
    scale, step = 1000 * (bus_kv / row.get("vn_kv", bus_kv)) ** 2, row.get("step", 1)
    if row.get("step_dependency_table"):  # The row then holds the whole power at this step.
        return "shunts", {"p_kw": row.get("p_mw", 0) * scale, "q_kvar": row["q_mvar"] * scale}
    if row["q_mvar"] < 0 and not row.get("p_mw") and step == int(step):
        steps = int(max(row.get("max_step", 1), step, 1))
        return "capacitors", {"step_kvar": -row["q_mvar"] * scale, "steps": steps, "position": int(step)}
    return "shunts", {"p_kw": row.get("p_mw", 0) * scale * step, "q_kvar": row["q_mvar"] * scale * step}
