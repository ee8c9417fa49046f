"""Internal. Readings in the contract's JSON and CSV forms."""

from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import Any

from adapters.formats.cells import SWITCH_STATES, NumberReader, as_text, as_time, as_word
from adapters.formats.sheets import Columns, Sheet, normal_name, read_sheets
from adapters.formats.text import parse_json, read_text
from adapters.formats.workbooks import WORKBOOK_SUFFIXES, Cell
from algorithms.model import ErrorCode, Network, Problem, Reading, TiepointError, parse_reading
from algorithms.model.reading import MODE_WORDS

_COLUMNS = Columns(("element", "id", "quantity", "value"), ("time", "phase", "quality"))
_STATES = {**SWITCH_STATES, "unknown": "unknown"}
_TRUTHS = {**dict.fromkeys(("true", "yes", "1"), True), **dict.fromkeys(("false", "no", "0"), False)}


@dataclass(frozen=True)
class LoadedReadings:
    readings: tuple[Reading, ...]
    warnings: tuple[str, ...] = ()


def batch_items(document: object) -> list[Any]:
    """The unchecked items of a `{"readings": [...]}` document."""
    items = document.get("readings") if isinstance(document, dict) else None
    if not isinstance(items, list):
        raise TiepointError(
            ErrorCode.INVALID_READING, Problem('should be a list, as in {"readings": [...]}', field="readings")
        )
    return items


def load_readings(path: Path | str, network: Network | None = None) -> LoadedReadings:
    """Read a JSON, CSV or Excel file of readings, and check them against any network that is given.

    A forecast reads as its values, without its band. Raises `TiepointError` listing every bad reading.
    """
    path, warnings, problems = Path(path), list[str](), list[Problem]()
    items: list[tuple[int | None, Any]]
    try:
        text = "" if path.suffix.lower() in WORKBOOK_SUFFIXES else read_text(path, warnings)
        if path.suffix.lower() == ".json" or text.lstrip().startswith("{"):
            items = [(None, _without_band(item)) for item in batch_items(parse_json(text))]
        else:
            warnings.clear()
            sheets = read_sheets(path, _COLUMNS, warnings)
            items = [item for sheet in sheets for item in _sheet_items(sheet, warnings, problems)]
    except TiepointError as error:
        raise error.in_file(str(path)) from None
    readings = []
    for index, (row, item) in enumerate(items):
        try:
            readings.append(parse_reading(item, network))
        except TiepointError as error:
            problems += [
                replace(each, file=str(path), row=row, index=None if row else index) for each in error.problems
            ]
    if problems:
        raise TiepointError(ErrorCode.INVALID_READING, problems)
    return LoadedReadings(tuple(readings), tuple(dict.fromkeys(warnings)))


def _without_band(item: Any) -> Any:
    is_forecast = isinstance(item, dict) and {"low", "high"} <= item.keys()
    return {name: value for name, value in item.items() if name not in ("low", "high")} if is_forecast else item


def _sheet_items(sheet: Sheet, warnings: list[str], problems: list[Problem]) -> list[tuple[int | None, Any]]:
    path, number = sheet.file, NumberReader(sheet, ["value"])

    def typed(column: str, cell: Cell, quantity: str) -> Any:
        if column == "time":
            time = as_time(cell)
            if time.tzinfo is None:
                warnings.append(f"{path}: times with no offset are taken as UTC")
            return time if time.tzinfo else time.replace(tzinfo=UTC)
        if column != "value":
            return as_text(cell) if column == "id" else normal_name(cell)
        if quantity == "state":
            return as_word(cell, _STATES)
        if quantity == "mode":
            return as_word(cell, MODE_WORDS)
        return as_word(cell, _TRUTHS) if quantity == "fault" else number(cell)

    items: list[tuple[int | None, Any]] = []
    for row in sheet.rows:
        item = {}
        for column, cell in row.cells.items():
            try:
                item[column] = typed(column, cell, normal_name(row.cells.get("quantity", "")))
            except ValueError as error:
                element, device_id = normal_name(row.cells.get("element", "reading")), as_text(row.cells.get("id", ""))
                problems.append(Problem(str(error), path, row.number, element, id=device_id, field=column))
        if len(item) == len(row.cells):
            items.append((row.number, item))
    return items
