"""One row of a pandapower table, as the model's fields."""

import math
import re
from typing import Any

from adapters.formats.pandapower.tables import Row
from adapters.formats.text import parse_json

Fields = dict[str, Any]

_SWITCH_R_OVER_X = 2.0  # As pandapower's load flow assumes.
_LOW_VOLTAGE_KV = 1.0
_WEATHER_DRIVEN = re.compile(r"pv|solar|wind|\bw[pt]\b|(\b|_)res\b", re.IGNORECASE)


class UnrepresentableError(Exception):
    pass


def index_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) else str(value)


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


def switch_impedance(row: Row) -> Fields:
    x_ohm = row["z_ohm"] / math.hypot(1, _SWITCH_R_OVER_X)
    return {"r_ohm": _SWITCH_R_OVER_X * x_ohm, "x_ohm": x_ohm, "r0_ohm": _SWITCH_R_OVER_X * x_ohm, "x0_ohm": x_ohm}


def transformer_fields(row: Row, has_changer_types: bool) -> Fields:
    """pandapower's T circuit, as the equal pi.

    Its impedance is constant seen from the winding with no tap, and the model's from `to`, so the tap is at `from`.
    """
    tap = _tap(row, has_changer_types)
    near, far = ("lv", "hv") if tap and row["tap_side"] == "lv" else ("hv", "lv")
    from_kv, to_kv = row[f"vn_{near}_kv"], row[f"vn_{far}_kv"]
    if tap:  # The model's steps count from position 0, wherever the neutral is.
        at_zero = 1 - row["tap_step_percent"] / 100 * row.get("tap_neutral", 0)
        from_kv, tap["step_pct"] = from_kv * at_zero, row["tap_step_percent"] / at_zero
    mva = row["sn_mva"] * (count := row.get("parallel", 1))
    if abs(row["vk_percent"]) < row["vkr_percent"]:
        raise UnrepresentableError("has vkr_percent above vk_percent")
    x_pct = math.copysign(math.sqrt(row["vk_percent"] ** 2 - row["vkr_percent"] ** 2), row["vk_percent"])
    z_ohm = complex(row["vkr_percent"], x_pct) / 100 * to_kv**2 / mva
    iron_mw, open_mva = row.get("pfe_kw", 0) / 1000 * count, row.get("i0_percent", 0) / 100 * mva
    y_s = complex(iron_mw, -math.sqrt(max(open_mva**2 - iron_mw**2, 0))) / to_kv**2
    z_ohm, y_s = z_ohm * (1 + z_ohm * y_s / 4), y_s / (1 + z_ohm * y_s / 4)
    return {
        "from_bus": row[f"{near}_bus"],
        "to_bus": row[f"{far}_bus"],
        "from_kv": from_kv,
        "to_kv": to_kv,
        "r_ohm": max(z_ohm.real, 0),
        "x_ohm": z_ohm.imag,
        "g_us": max(1e6 * y_s.real, 0),
        "b_us": 1e6 * y_s.imag,
        "shift_deg": row.get("shift_degree", 0) * (1 if near == "hv" else -1),
        "rating_kva": 1000 * mva * row.get("df", 1) * permitted_share(row),
        "tap": tap,
    }


def _tap(row: Row, has_changer_types: bool) -> Fields | None:
    neutral: float = row.get("tap_neutral", 0)
    position: float = row.get("tap_pos", neutral)
    kind = row.get("tap_changer_type") if has_changer_types else "Ideal" if row.get("tap_phase_shifter") else "Ratio"
    if row.get("tap_dependency_table") or row.get("tap_dependent_impedance"):
        raise UnrepresentableError("takes its values from a characteristic")
    if row.get("tap2_pos", row.get("tap2_neutral")) != row.get("tap2_neutral"):
        raise UnrepresentableError("has a second tap changer off its neutral")
    if not kind or row.get("tap_side") not in ("hv", "lv"):  # pandapower ignores the position too.
        return None
    if kind == "Ideal" or row.get("tap_step_degree"):
        if position != neutral:
            raise UnrepresentableError("shifts phase by its tap")
        return None
    if not row.get("tap_step_percent"):
        return None
    if position != int(position):
        raise UnrepresentableError("stands between two taps")
    return {
        "side": "from",
        "neutral_position": float(neutral),
        "position": int(position),
        "min_position": int(min(row.get("tap_min", position), position)),
        "max_position": int(max(row.get("tap_max", position), position)),
        "control": "fixed" if row["vn_lv_kv"] <= _LOW_VOLTAGE_KV else "local" if row.get("autoTap") else "remote",
    }


def _power(row: Row, sign: int = 1) -> Fields:
    scale = 1000 * sign * row.get("scaling", 1)
    return {"p_kw": row["p_mw"] * scale + 0.0, "q_kvar": row.get("q_mvar", 0) * scale + 0.0}


def load_fields(row: Row) -> Fields:
    shares = {}
    for name, letter in (("current_share", "i"), ("impedance_share", "z")):
        both: float = row.get(f"const_{letter}_percent", 0)
        shares[name], shares[f"q_{name}"] = (row.get(f"const_{letter}_{part}_percent", both) / 100 for part in "pq")
    if all(shares[name] == shares[f"q_{name}"] for name in ("current_share", "impedance_share")):
        shares = {name: share for name, share in shares.items() if not name.startswith("q_")}
    return _power(row) | shares


def generator_fields(table: str, row: Row) -> Fields:
    """Advice moves only one that is controllable."""
    if table == "storage":  # It counts as a load.
        return _power(row, -1)
    fields: Fields = _power(row) | {"v_pu": row["vm_pu"] if table == "gen" else None}
    limits = {"p_min_kw": "min_p_mw", "p_max_kw": "max_p_mw", "q_min_kvar": "min_q_mvar", "q_max_kvar": "max_q_mvar"}
    if row.get("controllable"):
        fields |= {name: 1000 * row[column] for name, column in limits.items() if is_limit(row, column)}
    if table == "sgen" and row["p_mw"] >= 0 and "p_max_kw" not in fields:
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
    if row.get("step_dependency_table"):
        raise UnrepresentableError("takes its values from a characteristic")
    scale, step = 1000 * (bus_kv / row.get("vn_kv", bus_kv)) ** 2, row.get("step", 1)
    if row["q_mvar"] < 0 and not row.get("p_mw") and step == int(step):
        steps = int(max(row.get("max_step", 1), step, 1))
        return "capacitors", {"step_kvar": -row["q_mvar"] * scale, "steps": steps, "position": int(step)}
    return "shunts", {"p_kw": row.get("p_mw", 0) * scale * step, "q_kvar": row["q_mvar"] * scale * step}
