"""A row of `trafo` or `trafo3w`, as the model's fields."""

import cmath
import math
from typing import NamedTuple

from adapters.formats.pandapower.elements import Fields, UnrepresentableError, permitted_share
from adapters.formats.pandapower.options import Options
from adapters.formats.pandapower.tables import Row

SIDES = ("hv", "mv", "lv")
_LOW_VOLTAGE_KV = 1.0
_TAP_COLUMNS = ("pos", "neutral", "min", "max", "step_percent", "step_degree", "changer_type", "phase_shifter")
_FIXED = "held at their saved position, because their steps are not equal steps of ratio"
_IGNORED = "tap_pos is ignored, as in pandapower, for want of a changer's type, side, neutral or step"


class Transformer(NamedTuple):
    fields: Fields
    notes: list[str]


def transformer_fields(row: Row, options: Options, has_changer_types: bool) -> Transformer:
    """pandapower's T circuit, as the equal pi. The row holds the values of its characteristic, if it has one.

    Its impedance is constant seen from the winding with no tap, and the model's from `to`, so the tap is at `from`.
    """
    rated_kv, shift_deg, tap, notes = _windings(row, has_changer_types)
    near, far = ("lv", "hv") if tap and row["tap_side"] == "lv" else ("hv", "lv")
    from_kv, to_kv = rated_kv[near], rated_kv[far]
    if tap:  # The model's steps count from position 0, wherever the neutral is.
        at_zero = 1 - row["tap_step_percent"] / 100 * row["tap_neutral"]
        from_kv, tap["step_pct"] = from_kv * at_zero, row["tap_step_percent"] / at_zero
    mva = row["sn_mva"] * (count := row.get("parallel", 1))
    if abs(row["vk_percent"]) < row["vkr_percent"]:
        raise UnrepresentableError("has vkr_percent above vk_percent")
    x_pct = math.copysign(math.sqrt(row["vk_percent"] ** 2 - row["vkr_percent"] ** 2), row["vk_percent"])
    z_ohm = complex(row["vkr_percent"], x_pct) / 100 * to_kv**2 / mva
    iron_mw, open_mva = row.get("pfe_kw", 0) / 1000 * count, row.get("i0_percent", 0) / 100 * mva
    y_s = complex(iron_mw, -math.sqrt(max(open_mva**2 - iron_mw**2, 0))) / to_kv**2
    if options.trafo_model != "pi":
        r_share, x_share = (row.get(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
        hv_ohm = complex(z_ohm.real * r_share, z_ohm.imag * x_share)
        near_ohm, far_ohm = (hv_ohm, z_ohm - hv_ohm) if near == "hv" else (z_ohm - hv_ohm, hv_ohm)
        z_ohm, y_s, ratio = _t_as_pi(near_ohm, far_ohm, y_s)
        from_kv *= ratio
    if row["vkr_percent"] < 0:
        notes.append("has a negative resistance, which is taken as none")
    fields = {
        "from_bus": row[f"{near}_bus"],
        "to_bus": row[f"{far}_bus"],
        "from_kv": from_kv,
        "to_kv": to_kv,
        "r_ohm": max(z_ohm.real, 0),
        "x_ohm": z_ohm.imag,
        "g_us": max(1e6 * y_s.real, 0),
        "b_us": 1e6 * y_s.imag,
        "shift_deg": shift_deg * (1 if near == "hv" else -1),
        "rating_kva": 1000 * mva * row.get("df", 1) * permitted_share(row),
        "tap": tap,
    }
    return Transformer(fields, notes)


def _t_as_pi(near_ohm: complex, far_ohm: complex, y_s: complex) -> tuple[complex, complex, float]:
    """The series impedance and the whole shunt admittance of an even pi, and the ratio that makes up for an uneven T.

    With the chain matrix A = 1 + near y, D = 1 + far y, B = near + far + near far y and C = y, the ratio is
    n = sqrt(A / D), and the pi has z = B / n and y = 2 n C / (1 + n D). Only the magnitude of n is kept.
    """
    ratio = math.sqrt(abs(1 + near_ohm * y_s) / abs(1 + far_ohm * y_s))
    z_ohm = (near_ohm + far_ohm + near_ohm * far_ohm * y_s) / ratio
    return z_ohm, 2 * ratio * y_s / (1 + cmath.sqrt((1 + near_ohm * y_s) * (1 + far_ohm * y_s))), ratio


def _windings(row: Row, has_changer_types: bool) -> tuple[dict[str, float], float, Fields | None, list[str]]:
    """The rated voltages and the shift with every changer that advice cannot move; and the tap that it can."""
    if row.get("tap_dependent_impedance"):
        raise UnrepresentableError("takes its impedance from a spline; give it a trafo_characteristic_table")
    rated_kv, shift_deg = {side: row[f"vn_{side}_kv"] for side in ("hv", "lv")}, row.get("shift_degree", 0)
    tap, notes = None, []
    for prefix in ("tap", "tap2"):
        own = {name: row[key] for name in ("side", *_TAP_COLUMNS) if (key := f"{prefix}_{name}") in row}
        kind = own.get("changer_type") if has_changer_types else "Ideal" if own.get("phase_shifter") else "Ratio"
        steps = own.get("pos", own.get("neutral", 0)) - own.get("neutral", 0)
        step, step_deg = own.get("step_percent", 0) / 100, own.get("step_degree", 0)
        is_tabled = prefix == "tap" and "voltage_ratio" in row
        is_whole = "neutral" in own and kind in ("Ratio", "Symmetrical", "Ideal") and bool(step or step_deg)
        if own.get("side") not in rated_kv or not (is_whole or is_tabled):
            notes += [_IGNORED] * bool(steps)
            continue
        if is_tabled:
            ratio = cmath.rect(row["voltage_ratio"], math.radians(row.get("angle_deg", 0)))
        elif kind == "Ideal":
            ratio = cmath.rect(1, math.radians(steps * step_deg) if step_deg else 2 * math.asin(steps * step / 2))
        elif prefix == "tap" and not step_deg and own.get("pos", own["neutral"]) % 1 == 0:
            tap = _tap(row)
            continue
        else:
            ratio = 1 + cmath.rect(steps * step, math.radians(step_deg))
        rated_kv[own["side"]] *= abs(ratio)
        shift_deg += math.degrees(cmath.phase(ratio)) * (1 if own["side"] == "hv" else -1)
        notes.append(_FIXED if prefix == "tap" else "their second tap changer is held at its saved position")
    return rated_kv, shift_deg, tap, notes


def _tap(row: Row) -> Fields:
    position = row["tap_pos" if "tap_pos" in row else "tap_neutral"]
    is_low_voltage = row["vn_mv_kv" if "vn_mv_kv" in row else "vn_lv_kv"] <= _LOW_VOLTAGE_KV
    return {
        "side": "from",
        "neutral_position": float(row["tap_neutral"]),
        "position": int(position),
        "min_position": int(min(row.get("tap_min", position), position)),
        "max_position": int(max(row.get("tap_max", position), position)),
        "control": "fixed" if is_low_voltage else "local" if row.get("autoTap") else "remote",
    }


def star_legs(row: Row, star_bus: str, options: Options) -> tuple[dict[str, Row], list[str]]:
    """A three-winding transformer as three rows of `trafo` around a star point at its high voltage; and notes."""
    mva = {side: row[f"sn_{side}_mva"] for side in SIDES}
    # Each short-circuit voltage is from its side to the next, and on the smaller rating of the two.
    pairs = {}
    for side, following in zip(SIDES, (*SIDES[1:], SIDES[0]), strict=True):
        z_pct, r_pct = row[f"vk_{side}_percent"], row[f"vkr_{side}_percent"]
        if z_pct < r_pct:
            raise UnrepresentableError(f"has vkr_{side}_percent above vk_{side}_percent")
        pairs[side] = complex(r_pct, math.sqrt(z_pct**2 - r_pct**2)) / min(mva[side], mva[following])
    opposite = {"hv": "mv", "mv": "lv", "lv": "hv"}
    star = {side: sum(pairs.values()) / 2 - pairs[opposite[side]] for side in SIDES}
    notes, least = [], min(each.real for each in star.values())
    if least < 0:  # The model has no negative resistance. This keeps that winding's loss with each other one.
        star = {side: each + (least if each.real > least else -least) for side, each in star.items()}
        notes.append("a negative resistance in their star circuit is moved to the other windings, so loss may differ")
    legs = {}
    for side, own in star.items():
        has_core = row.get("loss_side", options.trafo3w_losses) == side
        shared = ("max_loading_percent", "autoTap", "tap_dependent_impedance", *("pfe_kw", "i0_percent") * has_core)
        legs[side] = {name: row[name] for name in shared if name in row} | {
            "hv_bus": row["hv_bus"] if side == "hv" else star_bus,
            "lv_bus": star_bus if side == "hv" else row[f"{side}_bus"],
            "vn_hv_kv": row["vn_hv_kv"],
            "vn_lv_kv": row[f"vn_{side}_kv"],
            "vn_mv_kv": row["vn_mv_kv"],
            "sn_mva": mva[side],
            "vk_percent": math.copysign(abs(own), own.imag) * mva[side],
            "vkr_percent": max(own.real, 0) * mva[side],
            "shift_degree": row.get(f"shift_{side}_degree", 0),
        }
        legs[side] |= _tap_of_leg(row, side) if row.get("tap_side") == side else {}
    return legs, notes


def _tap_of_leg(row: Row, side: str) -> Row:
    names = ("voltage_ratio", "angle_deg", *(f"tap_{each}" for each in _TAP_COLUMNS))
    tap, (terminal, inner) = (
        {name: row[name] for name in names if name in row},
        ("hv", "lv")[:: 1 if side == "hv" else -1],
    )
    if not row.get("tap_at_star_point"):
        return tap | {"tap_side": terminal}
    if "voltage_ratio" in tap:
        ratio = cmath.rect(tap["voltage_ratio"], math.radians(tap.get("angle_deg", 0)))
    elif {"tap_pos", "tap_neutral", "tap_step_percent", "tap_step_degree", "tap_changer_type"} <= tap.keys():
        steps = tap["tap_pos"] - tap["tap_neutral"]
        ratio = 1 + cmath.rect(steps * tap["tap_step_percent"] / 100, math.radians(tap["tap_step_degree"]))
    else:  # pandapower then ignores the position.
        return tap
    return {"tap_side": inner, "voltage_ratio": 1 / abs(ratio), "angle_deg": -math.degrees(cmath.phase(ratio))}
