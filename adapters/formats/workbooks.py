"""Internal. The cells of an Excel workbook, as it shows them."""

import functools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from adapters.formats.text import too_large, unreadable
from adapters.formats.workbook_parts import Parts

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_MOST_SHEETS, _MOST_CELLS, _MOST_CHARACTERS, _MOST_ROW_CELLS = 500, 8_000_000, 32_000_000, 16_384

# Excel's own formats, by number. Those from 27 on are East Asian dates.
_BUILT_IN = {9: "0%", 10: "0%"} | dict.fromkeys((*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)), "d")
_LITERALS = re.compile(r'"[^"]*"|\[(?![hms]+\])[^\]]*\]|[\\_*].|general', re.IGNORECASE)
_ESCAPED = re.compile(r"_x(00[0-9A-Fa-f]{2})_")

Cell = str | float
Line = tuple[int, Sequence[Cell]]


class Size(NamedTuple):
    """Roughly how much a table holds, as counted without reading it."""

    rows: int
    cells: int


class DateCell(str):
    """In ISO 8601. Outside a column of times, it is an id or a number that Excel has mangled."""

    place: str


class PercentCell(float):
    """A share that is shown in per cent: 0.95 for 95 %."""


def from_serial(days: float, *, counts_from_1904: bool = False) -> datetime:
    """The time that a spreadsheet's day number stands for, to the millisecond."""
    epoch = datetime.fromisoformat("1904-01-01" if counts_from_1904 else "1899-12-30")
    return epoch + timedelta(milliseconds=round(days * 86_400_000))


@dataclass(frozen=True)
class Worksheet:
    title: str
    file: str
    _book: "_Workbook"
    _part: str

    def size(self) -> Size:
        counts = self._book.parts.count(self._part)
        return Size(min(counts[b"</row>"], cells := counts[b"</v>"] + counts[b"</is>"]), cells)

    def lines(self) -> Iterator[Line]:
        """The rows that are not blank."""
        cells, inner = list[Cell](), dict[str, str]()
        number = column = cell_count = characters = 0
        try:
            for tag, parent, attributes, text in self._book.parts.elements(self._part):
                if tag == "c":
                    place = attributes.get("r", "")
                    column = _column_number(place.rstrip("0123456789")) or column + 1
                    if inner and (cell := self._value(place, attributes, inner)) != "":
                        if not len(cells) < column <= _MOST_ROW_CELLS:
                            raise ValueError(f"cell {place or column} is out of place")
                        cells += [""] * (column - len(cells) - 1)
                        cells.append(cell)
                        characters += len(cell) if isinstance(cell, str) else 0
                    inner.clear()
                elif tag in ("v", "f") or (tag == "t" and parent != "rPh"):
                    inner[tag] = inner.get(tag, "")[:32_767] + text
                elif tag == "row":
                    number, column, cell_count = int(attributes.get("r", number + 1)), 0, cell_count + len(cells)
                    if cell_count > _MOST_CELLS:
                        raise too_large(self.file, f"has over {_MOST_CELLS:,} cells")
                    if cells:
                        yield number, cells
                        cells = []
                if characters > _MOST_CHARACTERS:
                    raise too_large(self.file, f"has over {_MOST_CHARACTERS:,} characters")
        except (ValueError, LookupError, OverflowError) as error:
            raise self._book.parts.damaged(error) from None

    def _value(self, place: str, attributes: dict[str, str], inner: dict[str, str]) -> Cell:
        kind, text = attributes.get("t", "n"), inner.get("v", "")
        if kind == "inlineStr":
            return _unescaped(inner.get("t", ""))
        if not text:
            # A formula that gave an empty text has the type "str"; one never calculated has none.
            if kind == "n" and "f" in inner:
                message = f"cell {place} has a formula but no value; open the workbook and save it again"
                raise unreadable(self.file, message, int(re.sub(r"\D", "", place) or 0) or None)
            return ""
        if kind == "s":
            return self._book.texts[int(text)]
        if kind == "b":
            return str(text in ("1", "true"))
        if kind != "n":
            return _date_cell(text, place) if kind == "d" else _unescaped(text)
        value, shown_as = float(text), self._book.formats.get(attributes.get("s", "0"))
        if shown_as is None:
            return value
        if shown_as == "%":
            return PercentCell(value)
        if shown_as != "date":
            return str(int(value)).zfill(len(shown_as)) if value.is_integer() else value
        if not 0 <= value < 2_900_000:
            return _date_cell(text, place)
        time = from_serial(value, counts_from_1904=self._book.counts_from_1904)
        return _date_cell((time.time() if value < 1 else time).isoformat(), place)


class _Workbook:
    def __init__(self, path: Path) -> None:
        self.parts, self.counts_from_1904, self.sheets = Parts(path), False, list[Worksheet]()
        main = dict(self.parts.related("").values()).get("officeDocument", "xl/workbook.xml")
        related = self.parts.related(main)
        self._part_of = dict(related.values())
        for tag, _, attributes, _ in self.parts.index(main):
            if tag == "workbookPr" and "date1904" in attributes:
                self.counts_from_1904 = attributes["date1904"] in ("1", "true")
            elif tag == "sheet":
                link = next((value for name, value in attributes.items() if name.endswith(":id")), "")
                (kind, part), title = related.pop(link, ("", "")), attributes.get("name", "")[:100]
                self.sheets += [Worksheet(title, f"{path}[{title}]", self, part)] * (kind == "worksheet")
        if len(self.sheets) > _MOST_SHEETS:
            raise too_large(path, f"has over {_MOST_SHEETS} sheets")
        if len({each._part for each in self.sheets}) < len(self.sheets):
            raise self.parts.damaged("two sheets share their cells")

    @functools.cached_property
    def texts(self) -> list[str]:
        """Those that cells share, by number."""
        texts, runs, characters = [], [], 0
        for tag, parent, _, text in self.parts.elements(self._part_of["sharedStrings"]):
            if tag == "t" and parent != "rPh":
                runs.append(text)
            elif tag == "si":
                texts.append(_unescaped("".join(runs)))
                runs.clear()
            if (characters := characters + len(text) + 8) > _MOST_CHARACTERS:  # A text costs more than its letters.
                raise too_large(self.parts.path, f"has over {_MOST_CHARACTERS:,} characters")
        return texts

    @functools.cached_property
    def formats(self) -> dict[str, str]:
        """By the number of a style that changes what a number means: `date`, `%`, or the zeros that pad it."""
        codes, used = {str(number): code for number, code in _BUILT_IN.items()}, []
        for tag, parent, attributes, _ in (
            self.parts.index(self._part_of["styles"]) if "styles" in self._part_of else ()
        ):
            if (tag, parent) == ("numFmt", "numFmts"):
                codes[attributes.get("numFmtId", "")] = attributes.get("formatCode", "")[:255]
            elif (tag, parent) == ("xf", "cellXfs"):
                used.append(attributes.get("numFmtId", "0"))
        meanings = {number: _meaning(codes.get(number, "")) for number in set(used)}
        return {str(style): meanings[number] for style, number in enumerate(used) if meanings[number]}


def worksheets(path: Path) -> list[Worksheet]:
    return _Workbook(path).sheets


def _meaning(code: str) -> str:
    bare = _LITERALS.sub("", code.partition(";")[0])
    if re.search("[dmyhs]", bare, re.IGNORECASE):
        return "date"
    return "%" if "%" in bare else code if re.fullmatch("00+", code) else ""


@functools.lru_cache(_MOST_ROW_CELLS)
def _column_number(letters: str) -> int:
    return functools.reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters[:4].upper(), 0)


def _date_cell(text: str, place: str) -> DateCell:
    cell = DateCell(text)
    cell.place = place
    return cell


def _unescaped(text: str) -> str:
    """Excel writes a carriage return as `_x000D_`."""
    return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text
