"""Reads and checks a point map: the CSV file or workbook that says what each SCADA tag measures."""

import difflib
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from adapters.formats.cells import NumberReader, as_text, as_word
from adapters.formats.kinds import Kind, reads
from adapters.formats.sheets import Columns, Row, Sheet, normal_name, read_sheets
from adapters.formats.text import too_large, unreadable
from adapters.formats.workbooks import Cell
from adapters.mqtt.broker import is_topic_filter
from adapters.mqtt.dialects import LONGEST_NAME
from adapters.mqtt.points import UNITS, MappedPoint, state_word
from adapters.mqtt.sparkplug import NAMESPACE, is_source, source_of
from algorithms.model import ErrorCode, Network, Problem, Reading, TiepointError
from algorithms.model.errors import MOST_PROBLEMS, problems_of
from algorithms.model.names import id_named
from algorithms.model.reading import find_misfit

MOST_POINTS = 200_000
_MOST_STATE_VALUES, _MOST_OTHER_COLUMNS = 32, 200

# By quantity, the two columns that list its raw values.
_STATE_COLUMNS = {"state": ("open", "closed"), "fault": ("on", "off"), "mode": ("automatic", "manual")}
_STATES = tuple(column for pair in _STATE_COLUMNS.values() for column in pair)
_COLUMNS = Columns(
    ("element", "id", "quantity"),
    ("topic", "tag", "phase", "scale", "offset", "sign", "unit", "time_unit", *_STATES, "name", "note"),
    fallbacks=(("id", "name"),),
    most_rows=MOST_POINTS,
)
_SIGNS = {**dict.fromkeys(("+", "1", "+1"), 1), **dict.fromkeys(("-", "-1", "\u2212", "\u22121", "\u2013"), -1)}
_TIME_UNITS = {
    spelling: unit
    for unit, prefix in (("s", ""), ("ms", "milli"), ("us", "micro"), ("ns", "nano"))
    for spelling in (unit, f"{prefix}second", f"{prefix}seconds")
} | {"\u03bcs": "us", "sec": "s"}
_SYNONYMS = {
    **dict.fromkeys(("scaling", "multiplier", "factor", "gain", "ratio"), "scale"),
    **dict.fromkeys(("invert", "polarity", "direction"), "sign"),
    **dict.fromkeys(("uom", "eu"), "unit"),
}
_APPLIES_TO = {
    **dict.fromkeys(("scale", "offset", "sign"), (*UNITS, "position")),
    **{column: (quantity,) for quantity in ("state", "fault") for column in _STATE_COLUMNS[quantity]},
    "unit": tuple(UNITS),
}


@dataclass(frozen=True)
class LoadedPointMap:
    """The rows of a point map that has been read, and the warnings about its file."""

    points: tuple[MappedPoint, ...]
    warnings: tuple[str, ...]


class _BadCellError(ValueError):
    def __init__(self, column: str, message: str) -> None:
        super().__init__(message)
        self.column = column


@reads(Kind.POINT_MAP)
def load_point_map(path: Path, network: Network) -> LoadedPointMap:
    """Raises `TiepointError` listing every bad row."""
    warnings, problems, points = list[str](), list[Problem](), list[MappedPoint]()
    first_rows: dict[object, int] = {}
    sheets = read_sheets(path, _COLUMNS, warnings)
    for sheet in sheets:
        _refuse_misnamed_columns(sheet)
        number = NumberReader(sheet, ("scale", "offset"))
        for row in sheet.each_row():
            if len(problems) >= MOST_PROBLEMS:
                break
            if len(points) == MOST_POINTS:
                raise too_large(path, f"has over {MOST_POINTS:,} points")
            try:
                point = _point(row, number, network)
                if point.point in first_rows:
                    raise _BadCellError("id", f"row {first_rows[point.point]} already gives its {point.quantity}")
                first_rows[point.point] = row.number
                points.append(point)
            except _BadCellError as error:
                problems.append(_placed(Problem(str(error), field=error.column), sheet, row))
            except ValidationError as error:
                problems += [_placed(each, sheet, row) for each in problems_of(error)]
    if problems:
        raise TiepointError(ErrorCode.INVALID_POINT_MAP, problems)
    if not points:
        raise unreadable(path, "has no points")
    return LoadedPointMap(tuple(points), tuple(warnings))


def _refuse_misnamed_columns(sheet: Sheet) -> None:
    """Ignored, such a column would leave every value wrong and plausible."""
    if len(sheet.ignored) > _MOST_OTHER_COLUMNS:
        raise too_large(sheet.file, f"has over {_MOST_OTHER_COLUMNS} columns that are not known")
    harmless = ("name", "note", *_STATE_COLUMNS["mode"])  # A mode's code without its columns is bad, and no guess.
    meanings = {name: name for name in _COLUMNS.optional if name not in harmless} | _SYNONYMS
    for heading in sheet.ignored:
        for word in (normal_name(heading), *normal_name(heading).split("_")):
            for near in difflib.get_close_matches(word, meanings, 1, 0.8):
                if meanings[near] not in sheet.columns:
                    message = f"column {heading!r} is not known; name it {meanings[near]} if it is that, or remove it"
                    raise unreadable(sheet.file, message)


def _placed(problem: Problem, sheet: Sheet, row: Row) -> Problem:
    element, device_id = normal_name(row.cells.get("element", "point")), _with_id(row).get("id")
    return replace(
        problem,
        file=sheet.file,
        row=row.number,
        element=element,
        id=None if device_id is None else as_text(device_id)[:200],
    )


def _with_id(row: Row) -> dict[str, Cell]:
    """Beside an id, a column of names may as well describe the signal, so it counts only where the id is blank."""
    return ({"id": row.cells["name"]} if "name" in row.cells else {}) | row.cells


def _point(row: Row, number: NumberReader, network: Network) -> MappedPoint:
    fields: dict[str, Any] = {}
    # Point lists also have such headings for other things, such as whether a switch is worked by hand.
    is_mode = normal_name(row.cells.get("quantity", "")) == "mode"
    unread = ("name", "note", *(() if is_mode else _STATE_COLUMNS["mode"]))
    for column, cell in _with_id(row).items():
        try:
            fields |= {} if column in unread else {column: _typed(column, cell, number)}
        except ValueError as error:
            raise _BadCellError(column, str(error)) from None
    point = MappedPoint.model_validate(fields)
    try:
        point = point.model_copy(update={"id": id_named(network, point.element, point.id)})
    except ValueError as error:
        raise _BadCellError("id", str(error)) from None
    place = {name: getattr(point, name) for name in ("element", "id", "quantity", "phase")}
    probe = Reading.model_construct(**place, value=point.placeholder(network))
    if misfit := find_misfit(probe, network):
        raise _BadCellError(misfit.field or "id", misfit.message)
    for column, quantities in _APPLIES_TO.items():
        is_neutral = column in ("scale", "offset", "sign") and fields.get(column) == (column != "offset")
        if column in fields and point.quantity not in quantities and not is_neutral:
            raise _BadCellError(column, f"has no meaning for a {point.quantity}")
    if not point.scale or max(abs(point.scale), abs(point.offset)) > 1e12:
        raise _BadCellError("scale", "should not be 0, and neither it nor the offset beyond 1e12")
    _check_states(point, fields)
    return point.model_copy(update={"topic": _topic(point), "unit": _unit(point)})


def _typed(column: str, cell: Cell, number: NumberReader) -> Any:
    if isinstance(cell, str) and len(cell) > LONGEST_NAME:
        raise ValueError(f"should have at most {LONGEST_NAME:,} characters")
    if column in ("element", "quantity", "phase"):
        return normal_name(cell)
    if column in ("scale", "offset"):
        return number(cell)
    if column == "sign":
        return as_word(re.sub(r"[.,]0+$", "", as_text(cell)), _SIGNS)
    if column == "time_unit":
        return as_word(cell, _TIME_UNITS)
    if column in _STATES:
        if re.search("[,;]", as_text(cell)):
            raise ValueError(f"separate several values with |, got {cell!r}")
        if as_text(cell).count("|") >= _MOST_STATE_VALUES:
            raise ValueError(f"should list at most {_MOST_STATE_VALUES} values")
        return tuple(map(state_word, as_text(cell).split("|")))
    return as_text(cell)


def _check_states(point: MappedPoint, given: dict[str, Any]) -> None:
    one, other = _STATE_COLUMNS.get(point.quantity, ("", ""))
    if point.quantity == "state" or one in given or other in given:
        for column in (each for each in (one, other) if each not in given):
            raise _BadCellError(column, f"is required: systems differ in which value means {column}")
        if both := set(given[one]) & set(given[other]):
            raise _BadCellError(other, f"{min(both)!r} cannot mean both {one} and {other}")


def _topic(point: MappedPoint) -> str:
    topic, is_sparkplug = point.topic, point.topic.startswith(f"{NAMESPACE}/")
    if not (topic or point.tag):
        raise _BadCellError("topic", "a row needs a topic, a tag or both")
    if topic and (not is_topic_filter(topic) or topic.startswith(("tiepoint/", "$"))):
        raise _BadCellError("topic", f"should be an MQTT topic outside tiepoint/, got {topic!r:.60}")
    if {"+", "#"} & set(topic) and (is_sparkplug or not point.tag):
        raise _BadCellError("topic", "may not have a wildcard for a bare value or for Sparkplug")
    if is_sparkplug and not (point.tag and is_source(source_of(topic))):
        raise _BadCellError("topic", f"should be {NAMESPACE}/GROUP/NODE[/DEVICE], with the metric's name as the tag")
    return source_of(topic) if is_sparkplug else topic


def _unit(point: MappedPoint) -> str | None:
    if point.unit is None:
        return None
    units = {normal_name(unit).replace("_", "") or unit: unit for unit in UNITS[point.quantity]}
    spelt = normal_name(point.unit).replace("_", "") or point.unit
    if point.quantity == "set_point_pu" and spelt in ("v", "kv"):
        message = f"say which: V_120 on the relay's 120 V base, {point.unit}_ln to neutral, or {point.unit}_ll"
        raise _BadCellError("unit", message)
    if point.quantity == "voltage_pu" and spelt in ("v", "kv"):
        if point.phase:
            raise _BadCellError("unit", f"for one phase, say which: {point.unit}_ln to neutral, or {point.unit}_ll")
        spelt += "ll"
    if spelt not in units:
        raise _BadCellError("unit", f"should be one of {', '.join(units.values())}, got {point.unit!r:.60}")
    return units[spelt]
