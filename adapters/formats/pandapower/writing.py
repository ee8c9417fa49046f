"""A state of the network, written into the file that it came from."""

import math
from collections import defaultdict
from typing import Any

from adapters.formats.pandapower.controllers import Controllers
from adapters.formats.pandapower.tables import Row, Tables
from algorithms.model import Network
from algorithms.model.local_controls import bus_at


def write_pandapower(document: dict[str, Any], before: Network, after: Network) -> str:
    tables, changes = Tables(document), defaultdict[str, dict[str, Row]](dict)

    def change(default_table: str, element_id: str, **row: Any) -> None:
        table, index = element_id.split()[:2] if " " in element_id else (default_table, element_id)
        changes[table].setdefault(index, {}).update(row)

    def changed(collection: str) -> list[Any]:
        return [
            new for old, new in zip(getattr(before, collection), getattr(after, collection), strict=True) if old != new
        ]

    has_switches = any(tables.rows("switch"))
    for switch in changed("switches"):
        is_closed = switch.state == "closed"
        change("switch", switch.id, closed=is_closed) if has_switches else change(
            "line", switch.id, in_service=is_closed
        )
    for line in changed("lines"):
        change("line", line.id, in_service=False, closed=False)
    for unit in changed("transformers"):
        change("trafo", unit.id, in_service=unit.in_service, **({"tap_pos": unit.tap.position} if unit.tap else {}))
    for bank in changed("capacitors"):
        change("shunt", bank.id, step=bank.position)
    for source in changed("sources"):
        change("ext_grid", source.id, vm_pu=source.v_pu)
    for load in changed("loads"):
        p_mw, q_mvar = load.p_kw / 1000, load.q_kvar / 1000
        change("load", load.id, **_power_columns(p_mw, q_mvar), ps_mw=p_mw, qs_mvar=q_mvar)
    for unit in (each for each in changed("generators") if not each.locked):
        scale = -1e-3 if unit.id.startswith("storage") else 1e-3
        change("sgen", unit.id, **_power_columns(unit.p_kw * scale, unit.q_kvar * scale), vm_pu=unit.v_pu)
    for table, rows in changes.items():
        tables.change(table, rows)
    if control_changes := _control_changes(before, after):
        Controllers(tables).write(control_changes)
    return tables.to_json()


def _power_columns(p_mw: float, q_mvar: float) -> Row:
    """For every kind of table. Each takes the columns that it has."""
    by_phase = {f"p_{phase}_mw": p_mw / 3 for phase in "abc"} | {f"q_{phase}_mvar": q_mvar / 3 for phase in "abc"}
    cos_phi = abs(p_mw) / math.hypot(p_mw, q_mvar) if p_mw else 1.0
    motor = {"pn_mech_mw": p_mw, "cos_phi": cos_phi, "efficiency_percent": 100.0, "loading_percent": 100.0}
    return {"p_mw": p_mw, "q_mvar": q_mvar, "scaling": 1.0} | by_phase | motor


def _control_changes(before: Network, after: Network) -> dict[tuple[str, str], tuple[str, float]]:
    """By table and index: the new mode, and the rise of the set-point per unit of the regulated bus's voltage."""
    changes: dict[tuple[str, str], tuple[str, float]] = {}
    bus_kv = {bus.id: bus.kv for bus in after.buses}
    for old_bank, bank in zip(before.capacitors, after.capacitors, strict=True):
        if bank.automatic and bank.automatic != old_bank.automatic:
            changes["shunt", bank.id] = bank.automatic.mode, 0.0
    for old_unit, unit in zip(before.transformers, after.transformers, strict=True):
        old, new = (each.tap.automatic if each.tap else None for each in (old_unit, unit))
        if old and new and old != new:
            nominal_kv = bus_kv[bus_at(unit, new.side)]
            rated_kv = new.rated_kv or (unit.from_kv if new.side == "from" else unit.to_kv) or nominal_kv
            changes["trafo", unit.id.removeprefix("trafo ")] = new.mode, (new.v_pu - old.v_pu) * rated_kv / nominal_kv
    return changes
