"""Internal. What a cell's text means: a number, a word, a time. Each raises ValueError rather than guess."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import TypeVar

from adapters.formats.sheets import Sheet
from adapters.formats.workbooks import Cell

Meaning = TypeVar("Meaning")

# Left out on purpose: 0 and 1, whose meaning differs between systems, and "no", which may answer "open?".
SWITCH_STATES = {
    **dict.fromkeys(("open", "opened", "o", "off", "n.o.", "n/o", "normally open", "개방", "열림"), "open"),
    **dict.fromkeys(("closed", "close", "c", "on", "nc", "n.c.", "n/c", "normally closed", "투입", "닫힘"), "closed"),
}

_PLAIN = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}([ '’\u00a0\u202f][0-9]{3})+([.,][0-9]*)?")  # noqa: RUF001
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def as_word(cell: Cell, meanings: Mapping[str, Meaning]) -> Meaning:
    try:
        return meanings[as_text(cell).casefold()]
    except KeyError:
        choices = " or ".join(dict.fromkeys(str(meaning).lower() for meaning in meanings.values()))
        raise ValueError(f"should be {choices}, got {as_text(cell)!r}") from None


class NumberReader:
    """Reads a sheet's numbers with the decimal mark that its unambiguous ones show."""

    def __init__(self, sheet: Sheet, columns: Iterable[str]) -> None:
        wanted = set(columns)
        texts = {
            cell for row in sheet.rows for name, cell in row.cells.items() if name in wanted and isinstance(cell, str)
        }
        self._marks = {_decimal_mark(text) for text in texts} - {None}
        self._delimiter = sheet.delimiter
        if not self._marks and sheet.delimiter != ";":
            self._marks = {"."} if not any("," in text for text in texts) else set()

    def __call__(self, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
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
            raise ValueError(f"should be a whole number, got {cell!r}")
        return int(value)

    def _settle_mark(self, text: str) -> str:
        separator = text[-4]
        if self._marks == {separator}:
            return separator
        if self._delimiter == "," and (self._marks == {"."} or separator == "."):
            return "."
        raise ValueError(
            f"{text!r} could be {text.replace(separator, '')} or {text.replace(',', '.')}0; "
            "use one decimal mark throughout and no thousands separators"
        )


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this text proves, if any."""
    text = text.replace("\u2212", "-")
    if _EITHER.fullmatch(text) or not re.fullmatch(r"[0-9.,eE+\s'’-]+", text):  # noqa: RUF001
        return None
    last = max(".,", key=text.rfind)
    if last not in text:
        return None
    return last if text.count(last) == 1 else {".": ",", ",": "."}[last]


_CLOCK = r"(?:[ T,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
_WRITTEN_TIME = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?" + _CLOCK, re.IGNORECASE)


def as_time(cell: Cell) -> datetime:
    """ISO 8601, its common respellings, or seconds or milliseconds since 1970. Naive where it states no offset."""
    text = as_text(cell)
    if re.fullmatch(r"\d{10}(\.\d+)?|\d{13}", text):
        return datetime.fromtimestamp(float(text) / (1000 if len(text.split(".")[0]) == 13 else 1), UTC)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        match = _WRITTEN_TIME.fullmatch(text)
    if not match or 4 not in (len(match[1]), len(match[4])):
        raise ValueError(f"should be a time such as 2026-01-05T08:00:00Z, got {text!r:.60}")
    year, month, day = int(match[1]), int(match[3]), int(match[4])
    if len(match[4]) == 4:
        year, day = day, year
        if match[2] != "." and day != month and max(day, month) <= 12:
            raise ValueError(f"{text!r} could be day first or month first; write it as 2026-01-05T08:00:00Z")
        if month > 12:
            day, month = month, day
    hour, half_day, zone = int(match[5] or 0), (match[8] or "").upper(), (match[9] or "").upper()
    if half_day:
        hour = hour % 12 + 12 * (half_day == "PM")
    offset = "Z" if zone.isalpha() else zone
    return datetime.fromisoformat(
        f"{year:04}-{month:02}-{day:02}T{hour:02}:{match[6] or '00'}:{match[7] or '00'}{offset}"
    )
