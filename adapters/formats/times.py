"""Internal. Times as people and historians write them. Each reader raises ValueError rather than guess."""

import functools
import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from adapters.formats.workbooks import from_serial

_EXAMPLE = "2026-01-05T08:00:00Z"
_MONTH_NAMES = (
    "january januar janvier enero janeiro januari",
    "february februar février febrero fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril",
    "may mai mayo maio mei",
    "june juni juin junio junho",
    "july juli juillet julio julho",
    "august août agosto augustus",
    "september septembre septiembre setembro",
    "october oktober octobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro",
)
# Left out on purpose: those that several zones share, such as CST, IST and BST.
_OFFSETS_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3,
    "kst": 9, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_OFFSET = r"(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?"
_CLOCK = re.compile(
    r"(?:^|(?<=\d)[t_]|[ ,]+(?:at )?|(?<=\d{4}):)(?:(?P<korean>오전|오후) )?"
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    rf" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>{'|'.join(_OFFSETS_H)}|{_OFFSET})?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_COMPACT_HOUR = re.compile(r"(19[7-9]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")


def zone_named(text: str) -> tzinfo | None:
    """The zone in a heading such as `Time (UTC+1)` or `Time (Europe/Oslo)`."""
    if name := re.search(r"[A-Z][a-z]+(/[A-Z][A-Za-z_-]+){1,2}", text):
        try:
            return ZoneInfo(name[0])
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
    if offset := re.search(rf"(?=utc|gmt){_OFFSET}", text.casefold()):
        return _fixed_zone(offset[0]) if int(offset[2]) < 15 else None
    return UTC if re.search("utc|gmt", text.casefold()) else None


def _fixed_zone(text: str) -> tzinfo:
    if not (offset := re.fullmatch(_OFFSET, text)):
        return timezone(timedelta(hours=_OFFSETS_H[text]))
    return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))


class TimeReader:
    """Reads a column of times, in which the clear ones settle the others. Naive where a time states no offset."""

    def __init__(self, column: Callable[[], Iterable[str]]) -> None:
        self._column = column
        self.assumed: dict[str, str] = {}
        """By the form that it concerns, each assumption with an example."""

    def __call__(self, text: str) -> datetime:
        try:
            return self._read(text)
        except _UnclearError as error:
            raise ValueError(f"{text!r} {error}; write it as {_EXAMPLE}") from None
        except (ValueError, OverflowError):
            raise ValueError(f"should be a time such as {_EXAMPLE}, got {text!r:.60}") from None

    def _read(self, text: str) -> datetime:
        if len(text) > 60:
            raise ValueError
        if re.fullmatch(r"\d+([.,]\d+)?", text):
            return self._from_number(text)
        try:
            return datetime.fromisoformat(text if re.match(r"[\d-]{8,10}([T ]|$)", text) else "")
        except ValueError:
            date, clock = _split(text)
        time = datetime.fromisoformat("{:04}-{:02}-{:02}".format(*self._date(date)))
        if not clock:
            return time
        hour, minute, half = int(clock["hour"]), int(clock["minute"] or 0), clock["half"] or clock["korean"]
        second = float((clock["second"] or "0").replace(",", "."))
        if minute > 59 or second >= 60 or (hour, minute, second) > ((12, 60, 0) if half else (24, 0, 0)):
            raise ValueError
        hour = hour % 12 + 12 * (half[0] == "p" or half == "오후") if half else hour
        time += timedelta(hours=hour, minutes=minute, seconds=second)
        return time.replace(tzinfo=_fixed_zone(clock["zone"].strip())) if clock["zone"] else time

    def _from_number(self, text: str) -> datetime:
        whole, number = len(re.split("[.,]", text)[0]), float(text.replace(",", "."))
        if _SERIAL.fullmatch(text):
            time = from_serial(round(number * 86_400) / 86_400)
            self.assumed.setdefault("serial", f"{text} is taken as a spreadsheet's day number, {time}")
            return time
        if len(text) == whole in (8, 12, 14) or (len(text) == whole == 10 and self._has_compact_hours):
            time = self._read("{}{}-{}-{} {}:{}:{}".format(*re.findall("..", text.ljust(14, "0"))))
            if whole == 10:
                self.assumed.setdefault("hour", f"{text} is taken as {time}, and not as seconds since 1970")
            return time
        if whole not in (10, 13, 16, 19):
            raise ValueError
        return datetime.fromtimestamp(number / 10 ** (whole - 10), UTC)

    @functools.cached_property
    def _has_compact_hours(self) -> bool:
        return any(map(_COMPACT_HOUR.fullmatch, self._column()))

    def _date(self, text: str) -> tuple[int, int, int]:
        if not (match := _NUMERIC_DATE.fullmatch(re.sub("[년월年月] ?", "-", text).rstrip("일日"))):
            return _named_date(text)
        first, middle, last = int(match[1]), int(match[3]), int(match[4])
        if len(match[1]) == 4:
            return first, middle, last
        if len(match[4]) not in (2, 4):
            raise ValueError
        is_day_first = first == middle or self._is_day_first(first, middle, match[2])
        year, month, day = last + 2000 * (last < 100), *((middle, first) if is_day_first else (first, middle))
        if last < 100:
            self.assumed.setdefault("year", f"{text} is taken as {year}-{month:02}-{day:02}")
        return year, month, day

    def _is_day_first(self, first: int, middle: int, separator: str) -> bool:
        if len(self._orders) > 1:
            raise _UnclearError(f"is among dates both day first and month first: {' and '.join(self._orders.values())}")
        if not self._orders and separator != "." and max(first, middle) <= 12:
            raise _UnclearError("could be day first or month first")
        return next(iter(self._orders), True)

    @functools.cached_property
    def _orders(self) -> dict[bool, str]:
        """By whether it has the day first, a date of the column that can be read in only that way."""
        orders = dict[bool, str]()
        for text in self._column():
            date = _NUMERIC_DATE.search(text[:60])
            if date and len(date[1]) < 3 and (int(date[1]) > 12) != (int(date[3]) > 12):
                orders.setdefault(int(date[1]) > 12, date[0])
        return orders


class _UnclearError(Exception):
    pass


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    text = _WEEKDAY.sub("", " ".join(text.casefold().split()))
    clock = _CLOCK.search(text)
    return text[: clock.start()] if clock else text, clock


def _named_date(text: str) -> tuple[int, int, int]:
    """Such as `21-Dec-26`, `December 21st, 2026` or `2026 Dec 21`."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", " ", text)
    [word], [first, second] = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    [month] = (number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}" and len(word) > 2)
    year, day = (first, second) if len(first) == 4 else (second, first)
    if len(year) not in (2, 4):
        raise ValueError
    return int(year) + 2000 * (len(year) == 2), month, int(day)
