"""What pandapower's tables hold for fault currents and protection, as the model's fields."""

import math
import re
from collections import defaultdict

from adapters.formats.pandapower.elements import Fields, UnrepresentableError, index_text
from adapters.formats.pandapower.tables import Row, Tables, plain
from adapters.formats.text import parse_json
from algorithms.model import TiepointError

_VECTOR_GROUP = re.compile(r"(yn|y|d|zn|z)(yn|y|d|zn|z)\d*")
_SQRT3 = math.sqrt(3)


def source_strength(row: Row) -> Fields:
    fields: Fields = {}
    for case in ("min", "max"):
        if mva := row.get(f"s_sc_{case}_mva"):
            level = {"mva": mva, "rx": row.get(f"rx_{case}")}
            level |= {"x0_x1": row.get(f"x0x_{case}"), "r0_x0": row.get(f"r0x0_{case}")}
            fields[f"{case}_fault"] = {name: value for name, value in level.items() if value is not None}
            if level["x0_x1"] is None:
                fields["zero_sequence_known"] = False
    return fields


def line_zero_sequence(row: Row, frequency_hz: float) -> Fields:
    """Converters fill these columns with zeros where they know nothing."""
    if not (row.get("r0_ohm_per_km") or row.get("x0_ohm_per_km")) or not {"r0_ohm_per_km", "x0_ohm_per_km"} <= set(row):
        return {}
    length_km, count = row["length_km"], row.get("parallel", 1)
    fields = {"r0_ohm": row["r0_ohm_per_km"] * length_km / count, "x0_ohm": row["x0_ohm_per_km"] * length_km / count}
    if "c0_nf_per_km" in row:
        fields["b0_us"] = 2e-3 * math.pi * frequency_hz * row["c0_nf_per_km"] * length_km * count
    return fields


def transformer_in_faults(row: Row, fields: Fields) -> Fields:
    """`fields` are its others, which tell which way round the model has it."""
    kva, is_hv_first = 1000 * row["sn_mva"] * row.get("parallel", 1), fields["from_bus"] == row["hv_bus"]
    found: Fields = {"nameplate_kva": kva if kva != fields["rating_kva"] else None}
    group = _VECTOR_GROUP.fullmatch(str(row.get("vector_group", "")).lower())
    if not group or (group[0].count("n") == 2 and "z" in group[0]):
        return found | {"zero_sequence_known": False}
    (hv, lv, earth), is_known = _zero_legs(row, group[1], group[2])
    legs = {"from_leg": hv if is_hv_first else lv, "to_leg": lv if is_hv_first else hv, "earth_leg": earth}
    base_ohm = 1000 * fields["to_kv"] ** 2 / kva
    found["zero_sequence"] = {
        name: {"r_ohm": z_pu.real * base_ohm, "x_ohm": z_pu.imag * base_ohm}
        for name, z_pu in legs.items()
        if z_pu is not None
    }
    return found | {"zero_sequence_known": is_known}


def _zero_legs(row: Row, hv: str, lv: str) -> tuple[tuple[complex | None, complex | None, complex | None], bool]:
    """The legs at the high side, at the low side and to earth, in per unit; and whether the row gives all they need."""
    if "n" not in hv + lv:
        return (None, None, None), True
    # pandapower takes a stated 0 for the positive-sequence value.
    z_pct, r_pct = row.get("vk0_percent") or row["vk_percent"], row.get("vkr0_percent") or row["vkr_percent"]
    if abs(z_pct) < r_pct:
        raise UnrepresentableError("has vkr0_percent above vk0_percent")
    own, needed = complex(r_pct, math.sqrt(z_pct**2 - r_pct**2)) / 100, {"vk0_percent"}
    earthed_kv, mva = row["vn_hv_kv" if "n" in hv else "vn_lv_kv"], row["sn_mva"] * row.get("parallel", 1)
    neutral = 3 * complex(row.get("rn_ohm", 0), row.get("xn_ohm", 0)) * mva / earthed_kv**2
    rx, hv_share = row.get("mag0_rx", 0), row.get("si0_hv_partial", 0.5)
    magnetising = abs(own) * row.get("mag0_percent", 100) / 100 * complex(rx, 1) / math.hypot(rx, 1)
    if "n" in hv and "n" in lv:
        legs = (hv_share * own + neutral, (1 - hv_share) * own, magnetising)
        return legs, needed | {"mag0_percent", "si0_hv_partial"} <= set(row)
    if hv == "zn":  # pandapower gives an earthing transformer only the high side's share of the impedance.
        own, needed = own * hv_share, needed | {"si0_hv_partial"}
    elif {hv, lv} == {"y", "yn"}:  # With no delta or zigzag to balance it, the current magnetises the core.
        neutral, needed = neutral + magnetising, needed | {"mag0_percent"}
    return ((own, None, neutral) if "n" in hv else (None, own, neutral)), needed <= set(row)


def generator_in_faults(table: str, row: Row, bus_kv: float) -> Fields:
    if not row.get("sn_mva"):
        return {}
    kva = 1000 * row["sn_mva"]
    if table == "gen" and row.get("xdss_pu"):
        own = {"x_pu": row["xdss_pu"], "r_ohm": row.get("rdss_ohm"), "kv": row.get("vn_kv")}
        own |= {"kva": kva, "power_factor": row.get("cos_phi")}
        return {"subtransient": {name: value for name, value in own.items() if value is not None}}
    if row.get("generator_type") == "async" and row.get("lrc_pu"):
        x_pu = 1 / row["lrc_pu"] / math.hypot(1, rx := row.get("rx", 0))
        return {"subtransient": {"kva": kva, "x_pu": x_pu, "r_ohm": rx * x_pu * 1000 * bus_kv**2 / kva}}
    return {"max_fault_a": row["k"] * kva / _SQRT3 / bus_kv} if "k" in row and row.get("current_source", True) else {}


def read_protection(tables: Tables) -> tuple[dict[str, Fields], list[str]]:
    """The devices by the index of their switch, and the indices of those that cannot be read.

    They are read as data. No class that a file names is imported.
    """
    found, unread = defaultdict[str, list[Fields]](list), []
    for index, row in tables.rows("protection"):
        try:
            kind, saved = row["object"]["_class"], row["object"]["_object"]
            saved = {
                name: plain(each) for name, each in (parse_json(saved) if isinstance(saved, str) else saved).items()
            }
            if row.get("in_service", True) and saved.get("in_service", True):
                device = _device(kind, saved)
                found[index_text(saved["switch_index"])].append(device)
        except (AttributeError, KeyError, TypeError, ValueError, TiepointError):
            unread.append(index)
    return {switch: min(devices, key=lambda each: each["pickup_a"]) for switch, devices in found.items()}, unread


def _device(kind: str, saved: Row) -> Fields:
    """A fuse's curve begins at its melting current, and a relay operates at the lowest of its stages."""
    if kind == "Fuse":
        stages_a = [float(saved["i_start_a"])]
    else:
        stages = {"OCRelay": ("I_s", "I_g", "I_gg")}[kind]
        stages_a = [1000 * float(saved[stage]) for stage in stages if saved.get(stage) is not None]
    return {"kind": "fuse" if kind == "Fuse" else "breaker", "pickup_a": min(each for each in stages_a if each > 0)}
