"""Internal. The columns of the table format, and what else people call them."""

from adapters.formats.cells import SWITCH_STATES
from adapters.formats.headings import Columns, Spellings

# Columns that fill a nested record, each with its field there.
FAULT_LEVEL = {"source_mva": "mva", "source_rx": "rx", "source_x0_x1": "x0_x1", "source_r0_x0": "r0_x0"}
STRENGTH = (*FAULT_LEVEL, "source_max_mva")
PROTECTION = {name: name for name in ("pickup_a", "earth_pickup_a", "breaking_ka")} | {
    "protection_kind": "kind",
    "protection_direction": "direction",
}
SUBTRANSIENT = {"machine_kva": "kva", "subtransient_pu": "x_pu"}

WORDS = {
    "state": SWITCH_STATES,
    "switch": {
        **dict.fromkeys(("remote", "scada", "remote controlled", "remote-controlled", "telecontrolled"), "remote"),
        **dict.fromkeys(("manual", "hand"), "manual"),
        **dict.fromkeys(("none", "no", "no switch", "-"), "none"),
    },
    "protection_kind": {kind: kind for kind in ("breaker", "recloser", "fuse")} | {"relay": "breaker"},
    "protection_direction": {way: way for way in ("forward", "reverse")},
}

_TITLES = {
    "buses": "bus busses nodes node bus_data busdata",
    "branches": "branch lines line branch_data line_data linedata",
    "capacitors": "capacitor capacitor_banks caps",
    "generators": "generator gens gen generation",
}
TABLE_NAMES = {title: table for table, others in _TITLES.items() for title in (table, *others.split())}


def _identity(*nouns: str) -> dict[str, Spellings]:
    ids = (f"{noun}{ending}" for noun in nouns for ending in ("", "_id", "_no", "_nr", "_number"))
    return {"id": Spellings(" ".join(ids)), "name": Spellings(" ".join(("label", *(f"{n}_name" for n in nouns))))}


def _end(*words: str) -> Spellings:
    places = (f"{word}_{noun} {noun}_{word} {word}_{noun}_id" for word in words for noun in ("bus", "node", "end"))
    return Spellings(" ".join((*places, f"{words[0]}_id")))


def _limit(stems: str, side: str, unit: str) -> Spellings:
    words = (side, f"{side}imum")
    return Spellings(" ".join(f"{stem}_{word} {word}_{stem}" for stem in stems.split() for word in words), unit)


def _table(required: str, spellings: dict[str, Spellings], misplaced: dict[str, str]) -> Columns:
    optional = tuple(name for name in spellings if name not in required.split())
    return Columns(
        tuple(required.split()),
        optional,
        spellings,
        harmless=("name", "x", "y", "length_km"),
        misplaced=misplaced,
        fallbacks=(("id", "name"),),
        most_rows=100_000,
    )


_AT_BUS = {"bus": Spellings("bus_id bus_no node node_id at_bus")}
_BUSES = _identity("bus", "node") | {
    "kv": Spellings("- v u vn un voltage nominal_voltage rated_voltage base base_voltage nominal v_nom", "kv"),
    "p_kw": Spellings("- p pd pl p_load load_p load demand power active_power real_power active_load", "kw"),
    "q_kvar": Spellings("- q qd ql q_load load_q load demand reactive_power reactive_load", "kvar"),
    "source_pu": Spellings("source source_voltage source_v slack slack_voltage v_source v_set", "pu"),
    "x": Spellings("x_coord x_coordinate longitude lon easting"),
    "y": Spellings("y_coord y_coordinate latitude lat northing"),
    "v_min_pu": _limit("v u vm voltage", "min", "pu"),
    "v_max_pu": _limit("v u vm voltage", "max", "pu"),
    "customers": Spellings("customer_count number_of_customers no_of_customers num_customers consumers"),
    "priority": Spellings("load_priority"),
    "source_kva": Spellings("source_rating source_capacity", "kva"),
    "source_mva": Spellings("fault_level short_circuit_power short_circuit_level sk ssc", "mva"),
    "source_max_mva": Spellings("max_fault_level", "mva"),
    **dict.fromkeys(("source_rx", "source_x0_x1", "source_r0_x0"), Spellings("")),
}
_OF_LENGTH = {
    "r_ohm": Spellings("r r1 resistance", "ohm"),
    "x_ohm": Spellings("x x1 reactance", "ohm"),
    "r0_ohm": Spellings("r0 zero_sequence_resistance", "ohm"),
    "x0_ohm": Spellings("x0 zero_sequence_reactance", "ohm"),
    "b_us": Spellings("b b1 susceptance charging", "us"),
}
PER_KM = {f"{name}_per_km": name for name in _OF_LENGTH}
_RATING = "rating rated_current ampacity max_current current_limit current_rating i_max max_i capacity thermal_limit"
_BRANCHES = _identity("branch", "line", "section") | {
    "from": _end("from", "f", "start", "sending", "1"),
    "to": _end("to", "t", "end", "receiving", "2"),
    **_OF_LENGTH,
    **{f"{name}_per_km": Spellings(stems, f"{unit}perkm", name) for name, (stems, unit, _) in _OF_LENGTH.items()},
    "length_km": Spellings("length len l distance line_length", "km"),
    "rating_a": Spellings(_RATING, "a"),
    "rating_kva": Spellings("rating capacity s_max max_s thermal_limit", "kva", "rating_a"),
    "switch": Spellings("switch_type switch_kind switchable has_switch is_switch"),
    "state": Spellings("status position switch_state switch_status switch_position normal_state normal_status"),
    "normally_open": Spellings("open is_open normal_open tie is_tie", stands_for="state"),
    "normally_closed": Spellings("closed is_closed normal_closed", stands_for="state"),
    "in_service": Spellings("enabled active is_in_service"),
    "parallel": Spellings("circuits parallel_circuits number_of_circuits"),
    "cost": Spellings(""),
    "pickup_a": Spellings("pickup phase_pickup", "a"),
    "earth_pickup_a": Spellings("earth_pickup ground_pickup", "a"),
    "breaking_ka": Spellings("breaking breaking_capacity interrupting_rating", "ka"),
    **dict.fromkeys(("protection_kind", "protection_direction"), Spellings("")),
}
_CAPACITORS = _identity("capacitor", "bank") | {
    **_AT_BUS,
    "step_kvar": Spellings("step step_size q_step", "kvar"),
    "steps": Spellings("number_of_steps num_steps max_step max_steps"),
    "position": Spellings("steps_on step_position"),
}
_GENERATORS = _identity("generator", "gen") | {
    **_AT_BUS,
    "p_kw": Spellings("- p pg output power active_power", "kw"),
    "q_kvar": Spellings("- q qg output reactive_power", "kvar"),
    **{f"p_{side}_kw": _limit("p", side, "kw") for side in ("min", "max")},
    **{f"q_{side}_kvar": _limit("q", side, "kvar") for side in ("min", "max")},
    **dict.fromkeys(("cost_a", "cost_b", "cost_c"), Spellings("")),
    "max_fault_a": Spellings("max_fault max_fault_current", "a"),
    "machine_kva": Spellings("machine machine_rating", "kva"),
    "subtransient_pu": Spellings("subtransient xdss xdpp", "pu"),
}
_NO_STATUS = {
    "in_service out_of_service status enabled": "every row here counts, so remove it and any rows that are off"
}
_NATIVE_ONLY = "the tables cannot hold that; use native JSON, or remove it"

TABLES = {
    "buses": _table(
        "id kv p_kw q_kvar source_pu",
        _BUSES,
        {
            "generation generator gen pv solar pg qg": "put generation in the generators table, and remove it",
            "capacitor shunt bs qc": "put banks in the capacitors table, and remove it",
            "scaling multiplier": "multiply the loads by it, and remove it",
            **_NO_STATUS,
        },
    ),
    "branches": _table(
        "id from to r_ohm x_ohm",
        _BRANCHES,
        {"capacitance c": "give it as the susceptance b_us, or remove it", "tap ratio locked": _NATIVE_ONLY},
    ),
    "capacitors": _table("id bus step_kvar steps position", _CAPACITORS, _NO_STATUS | {"locked": _NATIVE_ONLY}),
    "generators": _table(
        "id bus p_kw q_kvar p_min_kw p_max_kw q_min_kvar q_max_kvar",
        _GENERATORS,
        _NO_STATUS | {"v_pu vm_pu v_set set_point": _NATIVE_ONLY},
    ),
}
