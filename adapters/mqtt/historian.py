"""Reads a historian's export through a point map: a column for each tag, or a row for each sample of one."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from pathlib import Path

from adapters.formats.cells import NumberReader, as_text, as_word
from adapters.formats.headings import Column, Columns, Spellings
from adapters.formats.kinds import Kind, reads
from adapters.formats.readings import Item, LoadedReadings, checked_readings, is_json, load_readings
from adapters.formats.sheets import Row, Sheet, read_sheets
from adapters.formats.text import too_large, unreadable
from adapters.formats.timed_rows import (
    MOST_READINGS,
    QUALITIES,
    QUALITY_SPELLINGS,
    TIME_SPELLINGS,
    RowTimes,
    zoned_time_column,
)
from adapters.formats.units import UNITS, squashed
from adapters.formats.workbooks import Cell
from adapters.mqtt.dialects import Sample
from adapters.mqtt.points import MappedPoint
from algorithms.model import Network, Problem, TiepointError, parse_reading
from algorithms.model.errors import name_some

_VALUE, _QUALITY = "value of ", "quality of "
_SUFFIXED = re.compile(r"(.+?)(?:[ ._:/]+(value|quality|status)|\s*[(\[]([^()\[\]]*)[)\]])", re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"\W*+\d[\d\W]*+([eE][+-]?\d+)?")
_SPELLINGS = {
    **TIME_SPELLINGS,
    "tag": Spellings("tag_name point point_name name topic"),
    "value": Spellings("val"),
    "quality": QUALITY_SPELLINGS,
}


@reads(Kind.READINGS)
def load_history(
    path: Path, points: Iterable[MappedPoint], network: Network, time_zone: tzinfo | None = None
) -> LoadedReadings:
    """Read any file of readings. One that names tags in place of elements goes through the map's `points`.

    A blank cell is no sample, and one that holds no value of its point is a bad reading. Raises `TiepointError`.
    """
    if is_json(path):
        return load_readings(path, network)
    tags, warnings = _Tags(points), list[str]()
    columns = Columns(
        (),
        ("element", *_SPELLINGS),
        _SPELLINGS,
        harmless=("date", "tag", "value", "quality"),
        fallbacks=(("time", "date"), ("time", "")),
        recognise=tags.column_named,
        most_rows=MOST_READINGS,
    )
    sheets = read_sheets(path, columns, warnings)
    if any("element" in sheet.columns for sheet in sheets):
        return load_readings(path, network, time_zone=time_zone)
    items = (item for sheet in sheets for item in _Export(sheet, tags, network, time_zone).items(warnings))
    if not (readings := checked_readings(path, items, network)):
        raise unreadable(path, f"has no value for any tag of the point map, such as {name_some(tags.points, 3)}")
    return LoadedReadings(readings, tuple(dict.fromkeys(warnings)))


class _Tags:
    """The points of a map by what an export may call them: the tag, the topic of a bare value, or `topic/tag`."""

    def __init__(self, points: Iterable[MappedPoint]) -> None:
        self.points, self._by_folded = defaultdict[str, list[MappedPoint]](list), defaultdict[str, set[str]](set)
        for point in points:
            for tag in dict.fromkeys((point.tag or point.topic, "/".join(filter(None, (point.topic, point.tag))))):
                self.points[tag].append(point)
                self._by_folded[tag.casefold()].add(tag)

    def find(self, text: str) -> str | None:
        alike = self._by_folded.get(text.casefold(), ())
        return text if text in alike else next(iter(alike)) if len(alike) == 1 else None

    def column_named(self, heading: str) -> Column | None:
        if tag := self.find(heading):
            return Column(_VALUE + tag)
        if (parts := _SUFFIXED.fullmatch(heading[:300])) and (tag := self.find(parts[1])):
            suffix = squashed(parts[2] or parts[3])
            if suffix in ("quality", "status"):
                return Column(_QUALITY + tag)
            if suffix == "value" or suffix in UNITS:
                return Column(_VALUE + tag, suffix if suffix in UNITS else None)
        return zoned_time_column(heading)


class _Export:
    def __init__(self, sheet: Sheet, tags: _Tags, network: Network, time_zone: tzinfo | None) -> None:
        self._sheet, self._tags, self._network, self._times = sheet, tags, network, RowTimes(sheet, time_zone)
        self._tag_of = {name: name.removeprefix(_VALUE) for name in sheet.units if name.startswith(_VALUE)}
        self._number = NumberReader(sheet, ("value", *self._tag_of))
        self._unmapped, self._spoilt = dict[str, None](), dict[str, str]()

    def items(self, warnings: list[str]) -> Iterator[Item]:
        sheet = self._sheet
        self._check_header()
        for row in sheet.each_row():
            place = Problem("", sheet.file, row.number)
            try:
                time = self._times.of(row, row.cells.get("tag"))
                if time is None:
                    raise ValueError("is required")
            except ValueError as error:
                yield place, Problem(str(error), field="time")
                continue
            for tag, cell, quality in self._samples(row):
                try:
                    yield from ((place, each | {"time": time}) for each in self._readings(tag, cell, quality, row))
                except ValueError as error:
                    yield place, Problem(str(error), field=tag)
        notes = [
            f"{tag} counts as bad where it has no usable value, first in {why}" for tag, why in self._spoilt.items()
        ]
        notes += [f"tags {name_some(self._unmapped)} are not in the point map, ignored"] * bool(self._unmapped)
        warnings += [*self._times.warnings, *(f"{sheet.file}: {note}" for note in notes)]

    def _check_header(self) -> None:
        sheet = self._sheet
        if "time" not in sheet.columns:
            raise unreadable(sheet.file, "has no column time")
        if sheet.size.cells - sheet.size.rows * (len(sheet.header) - len(self._tag_of)) > MOST_READINGS:
            raise too_large(sheet.file, f"has over {MOST_READINGS:,} readings")
        absent = [tag for tag in self._tags.points if _VALUE + tag not in sheet.columns][:1000]
        for heading in sheet.ignored[:100]:
            digits = re.findall(r"\d+", heading)  # Feeder 12 is no misspelling of feeder 13.
            alike = {squashed(tag): tag for tag in absent if re.findall(r"\d+", tag) == digits}
            for near in difflib.get_close_matches(squashed(heading), alike, 1, 0.95):
                message = (
                    f"column {heading!r} is not in the point map; name it {alike[near]} if it is that, or remove it"
                )
                raise unreadable(sheet.file, message)
        for column, tag in self._tag_of.items():
            for point in self._tags.points[tag] if (unit := sheet.units[column]) else ():
                mapped = squashed(point.unit or point.quantity.rpartition("_")[2])
                if point.scale == 1 and mapped in UNITS and UNITS[mapped].size != UNITS[unit or mapped].size:
                    message = f"column {sheet.heading(column)!r} is in another unit than the point map's {mapped}"
                    raise unreadable(sheet.file, message)

    def _samples(self, row: Row) -> Iterator[tuple[str, Cell, Cell]]:
        """Each with its tag and its quality."""
        cells = row.cells
        for column, cell in cells.items():
            if tag := self._tag_of.get(column):
                yield tag, cell, cells.get(_QUALITY + tag, cells.get("quality", "good"))
        if "tag" in cells and "value" in self._sheet.units:
            if tag := self._tags.find(as_text(cells["tag"])):
                yield tag, cells.get("value", ""), cells.get("quality", "good")
            elif len(self._unmapped) < 10_000:
                self._unmapped[as_text(cells["tag"])[:60]] = None

    def _readings(self, tag: str, cell: Cell, quality: Cell, row: Row) -> Iterator[dict[str, object]]:
        points = self._tags.points[tag]
        if any(each.topic != points[0].topic for each in points):
            raise ValueError(f"is the tag of several topics; write it with its topic, as {points[0].topic}/{tag}")
        # Words such as `Bad Input` are the historian's, but a number that is unclear is the file's fault.
        is_number = not isinstance(cell, str) or _NUMBER_LIKE.fullmatch(cell[:100])
        sample = Sample(tag, self._number(cell) if is_number else cell, quality=as_word(quality, QUALITIES))
        for point in points:
            fields, problem = point.reading(sample, self._network)
            try:
                parse_reading(fields, self._network)
            except TiepointError as error:  # Such as a historian's -9999 for no data.
                fields |= {"value": point.placeholder(self._network), "quality": "bad"}
                problem = error.problems[0].message
            if problem:
                self._spoilt.setdefault(tag, f"row {row.number}: {problem}")
            yield fields
