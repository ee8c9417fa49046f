"""Internal. The table format: a folder of CSV files, or one workbook."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from adapters.formats.cells import SWITCH_STATES, NumberReader, as_text, as_word
from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.sheets import Columns, Sheet, normal_name, read_csv, read_workbook
from adapters.formats.text import unreadable
from adapters.formats.workbooks import Cell
from algorithms.model import Problem

# Columns that fill a nested record, each with its field there.
_FAULT_LEVEL = {"source_mva": "mva", "source_rx": "rx", "source_x0_x1": "x0_x1", "source_r0_x0": "r0_x0"}
_STRENGTH = (*_FAULT_LEVEL, "source_max_mva")
_PROTECTION = {name: name for name in ("pickup_a", "earth_pickup_a", "breaking_ka")} | {
    "protection_kind": "kind",
    "protection_direction": "direction",
}
_SUBTRANSIENT = {"machine_kva": "kva", "subtransient_pu": "x_pu"}

TABLES = {
    "buses": Columns(
        ("id", "kv", "p_kw", "q_kvar", "source_pu"),
        ("x", "y", "v_min_pu", "v_max_pu", "customers", "priority", "source_kva", "name", *_STRENGTH),
    ),
    "branches": Columns(
        ("id", "from", "to", "r_ohm", "x_ohm"),
        ("rating_a", "switch", "state", "cost", "name", "r0_ohm", "x0_ohm", *_PROTECTION),
    ),
    "capacitors": Columns(("id", "bus", "step_kvar", "steps", "position"), ("name",)),
    "generators": Columns(
        ("id", "bus", "p_kw", "q_kvar", "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar"),
        ("cost_a", "cost_b", "cost_c", "name", "max_fault_a", *_SUBTRANSIENT),
    ),
}

_ELEMENT_OF = {"buses": "bus", "branches": "branch", "capacitors": "capacitor", "generators": "generator"}
_COLUMN_OF = {"from_bus": "from", "to_bus": "to", "v_pu": "source_pu", "rating_kva": "source_kva"} | {
    f"{record}.{field}": column
    for record, columns in (
        ("min_fault", _FAULT_LEVEL),
        ("max_fault", _FAULT_LEVEL),
        ("protection", _PROTECTION),
        ("subtransient", _SUBTRANSIENT),
    )
    for column, field in columns.items()
}
_TOTALS = ("total", "totals", "grand_total", "sum", "summe", "합계")
_TEXTS = ("id", "from", "to", "bus", "name")
_BUS_FIELDS = ("id", "name", "kv", "x", "y", "v_min_pu", "v_max_pu")
_WHOLE_NUMBERS = ("customers", "steps", "position")
_WORDS = {
    "state": SWITCH_STATES,
    "switch": {kind: kind for kind in ("remote", "manual", "none")},
    "protection_kind": {kind: kind for kind in ("breaker", "recloser", "fuse")} | {"relay": "breaker"},
    "protection_direction": {way: way for way in ("forward", "reverse")},
}


def read_table_folder(folder: Path, name: str) -> LoadedNetwork:
    draft, sheets = Draft(str(folder), name), dict[str, Sheet]()
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv" and path.name[0] not in ".~")
    except OSError as error:
        raise unreadable(folder, f"cannot be read: {error.strerror}") from None
    for path in paths:
        table = normal_name(path.stem)
        if table in sheets:
            raise unreadable(path, f"is a second {table} table")
        if table in TABLES:
            sheets[table] = read_csv(path, TABLES[table], draft.warnings)
        else:
            draft.warnings.append(f"{path}: not a known table, ignored")
    return _assemble(folder, sheets, draft)


def read_table_workbook(path: Path, name: str) -> LoadedNetwork:
    draft = Draft(str(path), name)
    return _assemble(path, read_workbook(path, TABLES, draft.warnings), draft)


def _assemble(path: Path, sheets: dict[str, Sheet], draft: Draft) -> LoadedNetwork:
    if missing := [table for table in ("buses", "branches") if table not in sheets]:
        raise unreadable(path, f"has no {' and no '.join(missing)} table")
    for origin, values in _typed_rows("buses", sheets["buses"], draft):
        _add_bus(draft, origin, values)
    branches = sheets["branches"]
    _refuse_total_row(sheets["buses"], branches)
    default_kind = "none" if "switch" in branches.columns else "remote"
    if default_kind == "remote":
        draft.warnings.append(f"{branches.file}: there is no switch column, so every branch counts as a remote switch")
    for origin, values in _typed_rows("branches", branches, draft):
        _add_branch(draft, origin, values, default_kind)
    for table in ("capacitors", "generators"):
        for origin, values in _typed_rows(table, sheets[table], draft) if table in sheets else ():
            own = {column: value for column, value in values.items() if column not in _SUBTRANSIENT}
            draft.add(table, origin, **own, subtransient=_record(values, _SUBTRANSIENT))
    return draft.finish()


def _record(values: dict[str, Any], fields: dict[str, str]) -> dict[str, Any] | None:
    return {field: values[column] for column, field in fields.items() if column in values} or None


def _refuse_total_row(buses: Sheet, branches: Sheet) -> None:
    """A spreadsheet's row of sums would pass for a bus, with the whole load unserved."""
    for row in buses.rows:
        bus_id = row.cells.get("id", "")
        if normal_name(bus_id) in _TOTALS and not any(bus_id in each.cells.values() for each in branches.rows):
            raise unreadable(
                buses.file, f"{bus_id!r} looks like a row of sums, and no branch ends at it; remove it", row.number
            )


def _typed_rows(table: str, sheet: Sheet, draft: Draft) -> Iterator[tuple[Origin, dict[str, Any]]]:
    number = NumberReader(sheet, sheet.columns - {*_TEXTS, *_WORDS})

    def typed(column: str, cell: Cell) -> Any:
        if column in _TEXTS:
            return as_text(cell)
        if column in _WORDS:
            return as_word(cell, _WORDS[column])
        return number.whole(cell) if column in _WHOLE_NUMBERS else number(cell)

    for row in sheet.rows:
        values = {}
        for column, cell in row.cells.items():
            try:
                values[column] = typed(column, cell)
            except ValueError as error:
                row_id = as_text(row.cells["id"]) if "id" in row.cells else None
                draft.problems.append(
                    Problem(str(error), sheet.file, row.number, _ELEMENT_OF[table], id=row_id, field=column)
                )
        yield Origin(sheet.file, row.number, _ELEMENT_OF[table], _COLUMN_OF), values


def _add_bus(draft: Draft, origin: Origin, values: dict[str, Any]) -> None:
    bus_id = values.get("id")
    draft.add("buses", origin, **{name: values.get(name) for name in _BUS_FIELDS})
    if bus_id is None:
        return
    # Every bus gets a load, even of nothing, so that a reading can give it one.
    load = {name: values.get(name) for name in ("q_kvar", "customers", "priority")}
    draft.add(
        "loads", origin._replace(field_names={"bus": "id"}), id=bus_id, bus=bus_id, p_kw=values.get("p_kw", 0.0), **load
    )
    if "source_pu" in values:
        _add_source(draft, origin, values)
    elif stray := [column for column in _STRENGTH if column in values]:
        message = "is given, but the bus has no source_pu and so no source"
        draft.problems.append(Problem(message, origin.file, origin.row, "bus", id=bus_id, field=stray[0]))


def _add_source(draft: Draft, origin: Origin, values: dict[str, Any]) -> None:
    least = greatest = _record(values, _FAULT_LEVEL)
    columns = {**_COLUMN_OF, "bus": "id"}
    if "source_max_mva" in values:
        least, greatest = least if "source_mva" in values else None, {**(least or {}), "mva": values["source_max_mva"]}
        columns["max_fault.mva"] = "source_max_mva"
    elif "source_mva" not in values:
        least = greatest = None
    fields = {"v_pu": values["source_pu"], "rating_kva": values.get("source_kva")}
    fields |= {"id": values["id"], "bus": values["id"], "min_fault": least, "max_fault": greatest}
    draft.add("sources", origin._replace(field_names=columns), **fields)


def _add_branch(draft: Draft, origin: Origin, values: dict[str, Any], default_kind: str) -> None:
    branch_id, kind, state = values.get("id"), values.get("switch", default_kind), values.get("state", "closed")
    line = {name: values.get(name) for name in ("id", "name", "r_ohm", "x_ohm", "r0_ohm", "x0_ohm", "rating_a", "cost")}
    line["protection"] = _record(values, _PROTECTION)
    in_service = kind != "none" or state == "closed"
    draft.add("lines", origin, from_bus=values.get("from"), to_bus=values.get("to"), in_service=in_service, **line)
    if not in_service:
        draft.warnings.append(f"{origin.file}: branch {branch_id!r} is open and has no switch, so it is out of service")
    if kind != "none" and branch_id is not None:
        draft.add("switches", origin, id=branch_id, name=line["name"], branch=branch_id, kind=kind, state=state)
