"""Internal. Readings in the contract's JSON and CSV forms."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

from adapters.formats.cells import (
    SWITCH_STATES,
    TRUTHS,
    NumberReader,
    are_saved_as_floats,
    as_id_among,
    as_text,
    as_word,
    without_point_zero,
)
from adapters.formats.headings import Column, Columns, Spellings
from adapters.formats.kinds import Kind, reads
from adapters.formats.sheets import Row, Sheet, normal_name, read_sheets
from adapters.formats.text import parse_json, read_text, too_large
from adapters.formats.timed_rows import (
    MOST_READINGS,
    QUALITIES,
    QUALITY_SPELLINGS,
    TIME_SPELLINGS,
    RowTimes,
    zoned_time_column,
)
from adapters.formats.units import UNITS, converted, squashed, words_of
from adapters.formats.workbooks import WORKBOOK_SUFFIXES, Cell
from algorithms.model import ErrorCode, Network, Problem, Reading, TiepointError
from algorithms.model.errors import MOST_PROBLEMS
from algorithms.model.fields import slim_down
from algorithms.model.look_ahead import parse_forecast_reading
from algorithms.model.names import elements_by_id, id_named
from algorithms.model.reading import MODE_WORDS, placeholder_value

Item = tuple[Problem, Any]
"""Where an unchecked reading stands in its file, and either its fields or the `Problem` that it has."""


def _column_named(heading: str) -> Column | None:
    """Recognises a time with its zone, and a value with its unit."""
    first, *rest = words_of(heading) or [""]
    return Column("value", "".join(rest)) if first == "value" and "".join(rest) in UNITS else zoned_time_column(heading)


_COLUMNS = Columns(
    ("element", "id", "quantity", "value"),
    ("time", "date", "phase", "quality", "unit"),
    {
        "element": Spellings("element_type device_type kind"),
        "id": Spellings("element_id device device_id name"),
        "quantity": Spellings("measurement variable parameter"),
        "value": Spellings("val reading measured_value"),
        **TIME_SPELLINGS,
        "phase": Spellings("ph phases"),
        "quality": QUALITY_SPELLINGS,
        "unit": Spellings("units uom eu engineering_units unit_of_measure"),
    },
    harmless=("date",),
    misplaced={
        "scale scaling multiplier factor sign": "apply it to the values, and remove it",
        "zone timezone tz offset": "put the offset in each time, or the zone in the heading: time (Europe/Oslo)",
    },
    fallbacks=(("time", "date"),),
    recognise=_column_named,
    most_rows=MOST_READINGS,
)
# The quantities are named as columns are: `P (MW)` is `p_kw` in another unit.
_QUANTITIES = Columns(
    ("p_kw", "q_kvar", "current_a", "voltage_pu", "set_point_pu", "state", "position", "fault", "mode"),
    spellings={
        "p_kw": Spellings("- p power active_power real_power", "kw"),
        "q_kvar": Spellings("- q reactive_power", "kvar"),
        "current_a": Spellings("- i current", "a"),
        "voltage_pu": Spellings("v u vm voltage", "pu"),
        "voltage_kv": Spellings("- v u voltage", "kv", "voltage_pu"),
        "set_point_pu": Spellings("set_point", "pu"),
        "state": Spellings("status"),
    },
)
_ELEMENTS = {"line": "branch", "breaker": "switch", "node": "bus", "gen": "generator"}
_WORDS: dict[str, dict[str, Any]] = {
    "state": {**SWITCH_STATES, "unknown": "unknown"},
    "mode": MODE_WORDS,
    "fault": TRUTHS,
}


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


@reads(Kind.READINGS)
def load_readings(
    path: Path | str, network: Network | None = None, *, time_zone: tzinfo | None = None
) -> LoadedReadings:
    """Read a JSON, CSV or Excel file of readings, and check them against any network that is given.

    A table's times that have no offset are in `time_zone`. A forecast in JSON keeps its band.
    Raises `TiepointError` listing every bad reading.
    """
    path, warnings = Path(path), list[str]()
    try:
        readings = checked_readings(path, _file_items(path, network, time_zone, warnings), network)
    except TiepointError as error:
        raise error.in_file(str(path)) from None
    return LoadedReadings(readings, tuple(dict.fromkeys(warnings)))


def is_json(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".json" or (suffix not in WORKBOOK_SUFFIXES and read_text(path, [])[:1000].lstrip()[:1] == "{")


def checked_readings(path: Path, items: Iterable[Item], network: Network | None) -> tuple[Reading, ...]:
    """Raises `TiepointError` listing the bad ones, up to a thousand."""
    readings, problems = list[Reading](), list[Problem]()
    for place, item in items:
        try:
            if isinstance(item, Problem):
                raise TiepointError(ErrorCode.INVALID_READING, item)
            readings.append(parse_forecast_reading(item, network))
            slim_down(readings[-1:])
        except TiepointError as error:
            problems += [replace(each, file=place.file, row=place.row, index=place.index) for each in error.problems]
        if len(problems) >= MOST_PROBLEMS:
            break
        if len(readings) > MOST_READINGS:
            raise too_large(path, f"has over {MOST_READINGS:,} readings")
    if problems:
        raise TiepointError(ErrorCode.INVALID_READING, problems)
    return tuple(readings)


def _file_items(path: Path, network: Network | None, time_zone: tzinfo | None, warnings: list[str]) -> Iterator[Item]:
    if is_json(path):
        for index, item in enumerate(batch_items(parse_json(read_text(path, warnings)))):
            yield Problem("", str(path), index=index), item
        return
    try:
        sheets = read_sheets(path, _COLUMNS, warnings)
    except TiepointError as error:
        raise _with_hint(error, path) from None
    for sheet in sheets:
        yield from _SheetReader(sheet, network, time_zone).items(warnings)


def _with_hint(error: TiepointError, path: Path) -> TiepointError:
    """A table with times and no elements is a historian's."""
    try:
        sheets = read_sheets(
            path, replace(_COLUMNS, required=("time",), optional=("element", "date"), misplaced={}), []
        )
    except TiepointError:
        return error
    hint = ". A historian's export is read through a point map: give --point-map" * ("element" not in sheets[0].columns)
    return TiepointError(error.code, (replace(each, message=each.message + hint) for each in error.problems))


class _SheetReader:
    def __init__(self, sheet: Sheet, network: Network | None, time_zone: tzinfo | None) -> None:
        self._sheet, self._network = sheet, network
        self._number, self._times = NumberReader(sheet, ["value"]), RowTimes(sheet, time_zone)
        self._quantities: dict[Cell, Column] = {}
        self._blank_rows: list[int] = []
        self._column = ""
        """The one that is being read, for an error."""

    def items(self, warnings: list[str]) -> Iterator[Item]:
        for row in self._sheet.each_row():
            place, item = Problem("", self._sheet.file, row.number), dict[str, Any]()
            try:
                self._fill(item, row)
            except ValueError as error:
                element = item.get("element", "reading")
                yield place, Problem(str(error), element=element, id=item.get("id", "")[:200], field=self._column)
            else:
                yield place, item
        warnings += self._times.warnings
        if rows := self._blank_rows:
            note = f"{len(rows):,} rows have no value, from row {rows[0]} on, and count as bad readings"
            warnings.append(f"{self._sheet.file}: {note}")

    @functools.cached_property
    def _are_ids_floats(self) -> bool:
        return are_saved_as_floats(row.cells.get("id", "") for row in self._sheet.each_row())

    def _fill(self, item: dict[str, Any], row: Row) -> None:
        cells = row.cells
        item |= {column: normal_name(cells[column]) for column in ("element", "phase") if column in cells}
        if item.get("element") in _ELEMENTS:
            item["element"] = _ELEMENTS[item["element"]]
        if "id" in cells:
            self._column, item["id"] = "id", as_text(cells["id"])
            if self._network and (known := elements_by_id(self._network).get(item.get("element", ""))):
                item["id"] = id_named(self._network, item["element"], as_id_among(item["id"], known))
            elif (whole := without_point_zero(item["id"])) != item["id"] and self._are_ids_floats:
                item["id"] = whole
        if (text := cells.get("quantity", "")) not in self._quantities:
            self._quantities[text] = _QUANTITIES.named_by(text) or Column(normal_name(text))
        quantity = self._quantities[text]
        item |= {"quantity": _QUANTITIES.family(quantity.name)} if text != "" else {}
        self._column = "quality"
        item |= {"quality": as_word(cells["quality"], QUALITIES)} if "quality" in cells else {}
        self._column = "time"
        item["time"] = self._times.of(row, tuple(map(item.get, ("element", "id", "quantity", "phase"))))
        self._column = "value"
        is_good = item.get("quality", "good") == "good"
        try:
            if "value" in cells:
                item["value"] = self._value(item, row, quantity.unit)
                return
        except ValueError:
            if is_good:
                raise
        self._blank_rows += [row.number] * is_good
        value = placeholder_value(item.get("element", ""), item.get("id", ""), item.get("quantity", ""), self._network)
        item |= {"value": value, "quality": "bad"}

    def _value(self, item: dict[str, Any], row: Row, implied_unit: str | None) -> Any:
        cell, quantity = row.cells["value"], item.get("quantity", "")
        if quantity in _WORDS:
            return as_word(cell, _WORDS[quantity])
        if not (own_unit := _QUANTITIES.spellings.get(quantity, Spellings("")).unit):
            return self._number(cell)
        value, in_cell = self._number.with_unit(cell)
        in_column = squashed(row.cells["unit"]) if "unit" in row.cells else None
        # `p_kw` is the quantity's name whatever its unit, but `P (MW)` states one.
        in_quantity = implied_unit if implied_unit != own_unit else None
        stated = {each for each in (in_cell, in_column, in_quantity, self._sheet.units["value"]) if each}
        if len({UNITS.get(each, each) for each in stated}) > 1:
            raise ValueError(f"is given in both {' and '.join(sorted(stated))}")
        if not (unit := next(iter(stated), implied_unit)):
            raise ValueError(f"has no unit; write the quantity as {quantity}, or add a column unit")
        if quantity == "voltage_pu" and unit in UNITS and UNITS[unit].measure.startswith("voltage"):
            return value * UNITS[unit].size / self._base_kv(item, unit)
        return converted(value, unit, own_unit)

    def _base_kv(self, item: dict[str, Any], unit: str) -> float:
        if item.get("phase") and not unit.endswith(("ll", "ln")):
            raise ValueError("is the voltage of one phase, so say which unit: kV_ln to neutral, or kV_ll")
        elements = elements_by_id(self._network) if self._network else {}
        if not (device := elements.get(item.get("element", ""), {}).get(item.get("id", ""))):
            raise ValueError("is in volts, which needs a network that has this element; or give it per unit")
        bus = elements["bus"].get(getattr(device, "bus", device.id))
        return bus.kv / (math.sqrt(3) if unit.endswith("ln") else 1) if bus else 1.0
