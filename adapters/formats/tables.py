"""Internal. The table format: a folder of CSV files, or one workbook."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from adapters.formats.cells import TRUTHS, NumberReader, as_id_among, as_text, as_word, without_point_zero
from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.pandapower.workbook import is_pandapower_workbook, workbook_document
from adapters.formats.sheets import Sheet, normal_name, read_csv, read_worksheet
from adapters.formats.table_columns import (
    FAULT_LEVEL,
    PER_KM,
    PROTECTION,
    STRENGTH,
    SUBTRANSIENT,
    TABLE_NAMES,
    TABLES,
    WORDS,
)
from adapters.formats.text import unreadable
from adapters.formats.units import converted, tidy
from adapters.formats.workbooks import Cell, worksheets
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import MOST_PROBLEMS

Found = TypeVar("Found")

_ELEMENT_OF = {"buses": "bus", "branches": "branch", "capacitors": "capacitor", "generators": "generator"}
_COLUMN_OF = {"from_bus": "from", "to_bus": "to", "v_pu": "source_pu", "rating_kva": "source_kva"} | {
    f"{record}.{field}": column
    for record, columns in (
        ("min_fault", FAULT_LEVEL),
        ("max_fault", FAULT_LEVEL),
        ("protection", PROTECTION),
        ("subtransient", SUBTRANSIENT),
    )
    for column, field in columns.items()
}
_TOTALS = ("total", "totals", "grand_total", "sum", "summe", "합계")
_TEXTS = ("id", "from", "to", "bus", "name")
_BUS_FIELDS = ("id", "name", "kv", "x", "y", "v_min_pu", "v_max_pu")
_WHOLE_NUMBERS = ("customers", "steps", "position", "parallel")
_FLAGS = ("in_service", "normally_open", "normally_closed")


def read_table_folder(folder: Path, name: str) -> LoadedNetwork:
    draft = Draft(str(folder), name)
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv" and path.name[0] not in ".~")
    except OSError as error:
        raise unreadable(folder, f"cannot be read: {error.strerror}") from None
    tables = _by_table([(path.stem, str(path), path) for path in paths], draft)
    return _assemble(folder, {table: read_csv(path, TABLES[table], draft.warnings) for table, path in tables}, draft)


def read_table_workbook(path: Path, name: str) -> LoadedNetwork:
    """Our tables, or those that pandapower's `to_excel` writes."""
    draft, sheets = Draft(str(path), name), worksheets(path)
    if is_pandapower_workbook(sheets):
        from adapters.formats.pandapower.reading import read_pandapower  # It needs the kernels, which are slow to load.

        return read_pandapower(workbook_document(sheets), str(path), name)
    tables = _by_table([(each.title, each.file, each) for each in sheets], draft)
    return _assemble(
        path, {table: read_worksheet(each, TABLES[table], draft.warnings) for table, each in tables}, draft
    )


def _by_table(candidates: list[tuple[str, str, Found]], draft: Draft) -> list[tuple[str, Found]]:
    """Picks the tables from titles, each with its file. Another word for a table counts where its own is absent."""
    titles, found = {normal_name(title) for title, _, _ in candidates}, dict[str, Found]()
    for title, file, source in candidates:
        table = TABLE_NAMES.get(normal_name(title))
        if table is None or (table in titles and table != normal_name(title)):
            draft.warnings.append(f"{file}: not a known table, ignored")
        elif table in found:
            raise unreadable(file, f"is a second {table} table")
        else:
            found[table] = source
    return list(found.items())


def _assemble(path: Path, sheets: dict[str, Sheet], draft: Draft) -> LoadedNetwork:
    if missing := [table for table in ("buses", "branches") if table not in sheets]:
        raise unreadable(path, f"has no {' and no '.join(missing)} table")
    bus_kv = dict[str, float | None]()
    for origin, values in _typed_rows("buses", sheets["buses"], draft, bus_kv):
        _add_bus(draft, origin, values)
        bus_kv[values.get("id", "")] = values.get("kv")
    branches = sheets["branches"]
    _refuse_total_row(sheets["buses"], branches)
    default_kind = "none" if "switch" in branches.columns else "remote"
    if default_kind == "remote":
        draft.warnings.append(f"{branches.file}: there is no switch column, so every branch counts as a remote switch")
    _check_length(branches, draft)
    for origin, values in _typed_rows("branches", branches, draft, bus_kv):
        _add_branch(
            draft, origin, _in_own_terms(draft, origin, values, bus_kv.get(values.get("from", ""))), default_kind
        )
    for table in ("capacitors", "generators"):
        for origin, values in _typed_rows(table, sheets[table], draft, bus_kv) if table in sheets else ():
            own = {column: value for column, value in values.items() if column not in SUBTRANSIENT}
            draft.add(table, origin, **own, subtransient=_record(values, SUBTRANSIENT))
    return draft.finish()


def _record(values: dict[str, Any], fields: dict[str, str]) -> dict[str, Any] | None:
    return {field: values[column] for column, field in fields.items() if column in values} or None


def _refuse_total_row(buses: Sheet, branches: Sheet) -> None:
    """A spreadsheet's row of sums would pass for a bus, with the whole load unserved."""
    ends = {row.cells.get(end) for row in branches.rows for end in ("from", "to")}
    for row in buses.rows:
        if normal_name(bus_id := row.cells.get("id", "")) in _TOTALS and bus_id not in ends:
            raise unreadable(
                buses.file, f"{bus_id!r} looks like a row of sums, and no branch ends at it; remove it", row.number
            )


def _check_length(branches: Sheet, draft: Draft) -> None:
    per_km = sorted(branches.columns & PER_KM.keys())
    if per_km and "length_km" not in branches.columns:
        message = f"column {branches.heading(per_km[0])!r} is per length, so it needs a column length_km"
        raise unreadable(branches.file, message)
    if "length_km" in branches.columns and not per_km:
        draft.warnings.append(
            f"{branches.file}: column {branches.heading('length_km')!r} is not used, because the impedances are in ohms"
            "; if they are per km, name them r_ohm_per_km and x_ohm_per_km"
        )


def _typed_rows(
    table: str, sheet: Sheet, draft: Draft, buses: Mapping[str, object]
) -> Iterator[tuple[Origin, dict[str, Any]]]:
    is_length_used = bool(sheet.columns & PER_KM.keys())
    number = NumberReader(sheet, sheet.columns - {*_TEXTS, *WORDS, *_FLAGS})
    ids = (as_text(row.cells.get("id", "")) for row in sheet.rows)
    # Among ids such as 1.1 and 1.2, one of 1.0 is meant as it stands.
    are_ids_floats = all(without_point_zero(each) != each for each in ids if re.fullmatch(r"\d+([.,]\d+)?", each))

    def typed(column: str, cell: Cell) -> Any:
        if column in ("from", "to", "bus"):
            return as_id_among(as_text(cell), buses)
        if column in _TEXTS:
            return without_point_zero(as_text(cell)) if column == "id" and are_ids_floats else as_text(cell)
        if column in WORDS or column in _FLAGS:
            return as_word(cell, WORDS.get(column, TRUTHS))
        if column in _WHOLE_NUMBERS:
            return number.whole(cell)
        if column == "length_km" and not is_length_used:
            return None
        if not (spellings := TABLES[table].spellings.get(column)) or not spellings.unit:
            return number(cell)
        value, unit = number.with_unit(cell)
        if not (unit := unit or sheet.units[column]):
            message = f"column {sheet.heading(column)!r} states no unit; name it {column}, or add the unit in brackets"
            raise unreadable(sheet.file, message)
        return converted(value, unit, spellings.unit)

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
        if len(draft.problems) >= MOST_PROBLEMS:
            raise TiepointError(ErrorCode.INVALID_NETWORK, draft.problems)
        yield Origin(sheet.file, row.number, _ELEMENT_OF[table], _COLUMN_OF), values


def _add_bus(draft: Draft, origin: Origin, values: dict[str, Any]) -> None:
    bus_id = values.get("id")
    draft.add("buses", origin, **{name: values.get(name) for name in _BUS_FIELDS})
    if bus_id is None:
        return
    # Every bus gets a load, even of nothing, so that a reading can give it one.
    load = {name: values.get(name) for name in ("name", "q_kvar", "customers", "priority")}
    draft.add(
        "loads", origin._replace(field_names={"bus": "id"}), id=bus_id, bus=bus_id, p_kw=values.get("p_kw", 0.0), **load
    )
    if "source_pu" in values:
        _add_source(draft, origin, values)
    elif stray := [column for column in STRENGTH if column in values]:
        message = "is given, but the bus has no source_pu and so no source"
        draft.problems.append(Problem(message, origin.file, origin.row, "bus", id=bus_id, field=stray[0]))


def _add_source(draft: Draft, origin: Origin, values: dict[str, Any]) -> None:
    least = greatest = _record(values, FAULT_LEVEL)
    columns = {**_COLUMN_OF, "bus": "id"}
    if "source_max_mva" in values:
        least, greatest = least if "source_mva" in values else None, {**(least or {}), "mva": values["source_max_mva"]}
        columns["max_fault.mva"] = "source_max_mva"
    elif "source_mva" not in values:
        least = greatest = None
    fields = {"v_pu": values["source_pu"], "rating_kva": values.get("source_kva"), "name": values.get("name")}
    fields |= {"id": values["id"], "bus": values["id"], "min_fault": least, "max_fault": greatest}
    draft.add("sources", origin._replace(field_names=columns), **fields)


def _in_own_terms(draft: Draft, origin: Origin, values: dict[str, Any], kv: float | None) -> dict[str, Any]:
    """A branch's row with what stands for a column turned into that column, and for all of its circuits together."""

    def refuse(column: str, message: str) -> None:
        draft.problems.append(Problem(message, origin.file, origin.row, "branch", id=values.get("id"), field=column))

    if per_km := values.keys() & PER_KM.keys():
        if values.get("length_km", -1) < 0:
            refuse("length_km", "is required, and may not be negative")
        values |= {PER_KM[column]: tidy(values[column] * values.get("length_km", 0)) for column in per_km}
    if "rating_kva" in values and kv:
        values["rating_a"] = tidy(values["rating_kva"] / math.sqrt(3) / kv)
    for column, states in (("normally_open", ("closed", "open")), ("normally_closed", ("open", "closed"))):
        values |= {"state": states[values[column]]} if column in values else {}
    if (count := values.get("parallel", 1)) < 1:
        refuse("parallel", f"should be at least 1, got {count}")
    elif count > 1:
        values |= {name: values[name] / count for name in ("r_ohm", "x_ohm", "r0_ohm", "x0_ohm") if name in values}
        values |= {name: values[name] * count for name in ("b_us", "rating_a") if name in values}
    return values


def _add_branch(draft: Draft, origin: Origin, values: dict[str, Any], default_kind: str) -> None:
    branch_id, kind, state = values.get("id"), values.get("switch", default_kind), values.get("state", "closed")
    line = {name: values.get(name) for name in ("id", "name", "rating_a", "cost", *PER_KM.values())}
    line["protection"] = _record(values, PROTECTION)
    is_cut = kind == "none" and state == "open"
    line["in_service"] = values.get("in_service", True) and not is_cut
    draft.add("lines", origin, from_bus=values.get("from"), to_bus=values.get("to"), **line)
    if is_cut:
        draft.warnings.append(f"{origin.file}: branch {branch_id!r} is open and has no switch, so it is out of service")
    if kind != "none" and branch_id is not None:
        draft.add("switches", origin, id=branch_id, name=line["name"], branch=branch_id, kind=kind, state=state)
