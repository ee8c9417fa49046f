"""Internal. What a cell's text means: a number, a word, a time. Each raises ValueError rather than guess."""

import functools
import re
from collections.abc import Container, Iterable, Mapping
from datetime import datetime
from typing import TypeVar

from adapters.formats.sheets import Sheet
from adapters.formats.times import TimeReader
from adapters.formats.units import UNITS, squashed
from adapters.formats.workbooks import Cell, PercentCell

Meaning = TypeVar("Meaning")

# Left out on purpose: 0 and 1, whose meaning differs between systems, and "no", which may answer "open?".
SWITCH_STATES = {
    **dict.fromkeys(("open", "opened", "o", "off", "n.o.", "n/o", "normally open", "개방", "열림"), "open"),
    **dict.fromkeys(("closed", "close", "c", "on", "nc", "n.c.", "n/c", "normally closed", "투입", "닫힘"), "closed"),
}
TRUTHS = {**dict.fromkeys(("true", "yes", "y", "1"), True), **dict.fromkeys(("false", "no", "n", "0"), False)}

_LONGEST_NUMBER = 100
_WITH_UNIT = re.compile(r"(.*?[0-9.])\s*((?:[^\W\d_]|%)[^\d]*)")
_POINT_ZERO = re.compile(r"(?<=\d)[.,]0$")
_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([ '’\u00a0\u202f][0-9]{3})+([.,][0-9]*)?")  # noqa: RUF001
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def without_point_zero(text: str) -> str:
    """A data frame saves the whole number 7 as `7.0`, once its column has a blank."""
    return text[:-2] if _POINT_ZERO.search(text) and text[:-2].isdigit() else text


def as_id_among(text: str, ids: Container[str]) -> str:
    """The id that a text refers to, with or without a `.0`. If it is none of them, the text itself."""
    forms = (text, without_point_zero(text), f"{text}.0" if text.isdigit() else text)
    return next((each for each in forms if each in ids), text)


def as_word(cell: Cell, meanings: Mapping[str, Meaning]) -> Meaning:
    try:
        return meanings[without_point_zero(" ".join(as_text(cell).casefold().split()))]
    except KeyError:
        choices = " or ".join(dict.fromkeys(str(meaning).lower() for meaning in meanings.values()))
        raise ValueError(f"should be {choices}, got {as_text(cell)!r:.60}") from None


class NumberReader:
    """Reads a sheet's numbers with the decimal mark that its unambiguous ones show."""

    def __init__(self, sheet: Sheet, columns: Iterable[str]) -> None:
        self._sheet, self._columns, self._delimiter = sheet, set(columns), sheet.delimiter

    @functools.cached_property
    def _marks(self) -> set[str]:
        marks, has_comma = set[str](), False
        for row in self._sheet.each_row():
            for name, cell in row.cells.items():
                if name in self._columns and isinstance(cell, str):
                    has_comma = has_comma or "," in cell
                    marks.update(_decimal_mark(_split_unit(cell)[0]) or "")
        return marks if marks or has_comma or self._delimiter == ";" else {"."}

    def with_unit(self, cell: Cell) -> tuple[float, str | None]:
        """Also the unit, squashed, of a cell such as `1.2 MW`."""
        if not isinstance(cell, str):
            return (100 * cell, "pct") if isinstance(cell, PercentCell) else (cell, None)
        text, unit = _split_unit(cell)
        return self(text), unit

    def __call__(self, cell: Cell) -> float:
        if not isinstance(cell, str):
            return float(cell)
        if len(cell) > _LONGEST_NUMBER:
            raise ValueError(f"should be a finite number, got {cell!r:.60}")
        text = cell.replace("\u2212", "-")
        if _SPACED.fullmatch(text):
            text = re.sub(r"[^0-9.,+-]", "", text)
        mark = self._settle_mark(text) if _EITHER.fullmatch(text) else _decimal_mark(text) or "."
        if _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        text = text.replace(mark, ".")
        if not _PLAIN.fullmatch(text):
            raise ValueError(f"should be a finite number, got {cell!r:.60}")
        return float(text)

    def whole(self, cell: Cell) -> int:
        value = self(cell)
        if not value.is_integer():
            raise ValueError(f"should be a whole number, got {cell!r:.60}")
        return int(value)

    def _settle_mark(self, text: str) -> str:
        separator = text[-4]
        if self._delimiter == "," and (separator == "." or self._marks == {"."}):
            return "."
        if self._marks == {separator}:
            return separator
        raise ValueError(
            f"{text!r} could be {text.replace(separator, '')} or {text.replace(',', '.')}0; "
            "use one decimal mark throughout and no thousands separators"
        )


def _split_unit(text: str) -> tuple[str, str | None]:
    match = not text[-1:].isdigit() and len(text) <= _LONGEST_NUMBER and _WITH_UNIT.fullmatch(text)
    return (match[1], unit) if match and (unit := squashed(match[2])) in UNITS else (text, None)


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this text proves, if any."""
    text = text.replace("\u2212", "-")
    if _EITHER.fullmatch(text) or not re.fullmatch(r"[0-9.,eE+\s'’-]+", text):  # noqa: RUF001
        return None
    last = max(".,", key=text.rfind)
    if last not in text:
        return None
    return last if text.count(last) == 1 else {".": ",", ",": "."}[last]


def as_time(cell: Cell) -> datetime:
    """A time that stands alone. Naive where it states no offset."""
    return TimeReader(lambda: [as_text(cell)])(as_text(cell))
