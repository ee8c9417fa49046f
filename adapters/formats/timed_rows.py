"""Internal. The time and the quality of a row, in any table of measurements."""

import functools
import re
from collections.abc import Hashable
from datetime import UTC, datetime, tzinfo
from typing import Literal

from adapters.formats.cells import as_text
from adapters.formats.headings import Column, Spellings
from adapters.formats.sheets import Row, Sheet
from adapters.formats.times import TimeReader, zone_named
from adapters.formats.units import squashed

MOST_READINGS = 3_000_000
_TIME_STEMS = (
    "timestamp time_stamp datetime date_time date_per_time date_and_time ts local_time time_local zeit 일시 시간"
)
TIME_SPELLINGS = {"time": Spellings(_TIME_STEMS), "date": Spellings("day datum 날짜 일자")}
QUALITY_SPELLINGS = Spellings("status flag quality_code quality_flag data_quality validity")
# Left out on purpose: 0, which is bad in classic OPC and good in OPC UA.
QUALITIES: dict[str, Literal["good", "bad", "stale"]] = {
    **dict.fromkeys(("good", "ok", "valid", "192"), "good"),
    **dict.fromkeys(("bad", "invalid", "failed", "error", "uncertain", "questionable", "suspect"), "bad"),
    **dict.fromkeys(("stale", "old"), "stale"),
}
_TIME_HEADINGS = {squashed(stem): name for name, each in TIME_SPELLINGS.items() for stem in (name, *each.stems.split())}
_ZONE = re.compile(r"(?i:utc|gmt)[ +:\d-]*|[A-Z][a-z]+(/[A-Z][A-Za-z_-]+){1,2}")


def zoned_time_column(heading: str) -> Column | None:
    """Recognises a heading such as `Timestamp (UTC+1)`."""
    if len(heading) > 80 or (rest := _ZONE.sub("", heading)) == heading:
        return None
    name = _TIME_HEADINGS.get(squashed(rest) or "time")
    return Column(name) if name and zone_named(heading) else None


class RowTimes:
    """Gives each row its time, from a column of times and perhaps one of dates.

    A time with no offset is in the zone that its heading names, or else in `time_zone`, or else in UTC.
    """

    def __init__(self, sheet: Sheet, time_zone: tzinfo | None = None) -> None:
        self._file, self._reader = sheet.file, TimeReader(lambda: map(_time_text, sheet.each_row()))
        self._read = functools.lru_cache(4096)(self._reader)
        zones = (zone_named(sheet.heading(column)) for column in TIME_SPELLINGS if column in sheet.columns)
        self._zone, self._is_utc_assumed = next(filter(None, zones), time_zone), False
        self._seen: set[tuple[Hashable, datetime]] = set()

    def of(self, row: Row, series: Hashable = None) -> datetime | None:
        """Where the clocks go back, the second row of a `series` with one time is the later. Raises ValueError."""
        if not (text := _time_text(row)):
            return None
        if (time := self._read(text)).tzinfo:
            return time
        self._is_utc_assumed |= self._zone is None
        time = time.replace(tzinfo=self._zone or UTC)
        if time.utcoffset() != time.replace(fold=1).utcoffset():
            time = time.replace(fold=(series, time) in self._seen)
            self._seen.add((series, time))
        # Python compares the times of one zone by their clocks, so each gets its own offset.
        return datetime.fromisoformat(time.isoformat()) if self._zone else time

    @property
    def warnings(self) -> list[str]:
        notes = ["times with no offset are taken as UTC"] * self._is_utc_assumed
        return [f"{self._file}: {note}" for note in (*self._reader.assumed.values(), *notes)]


def _time_text(row: Row) -> str:
    date, time = as_text(row.cells.get("date", "")), as_text(row.cells.get("time", ""))
    is_clock = re.match(r"\d\d?:|$", time)
    return f"{date.removesuffix('T00:00:00')} {time}".strip() if date and is_clock else time
