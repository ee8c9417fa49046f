"""Internal. Lays a history out in days by the clock on the wall, since that is what load follows, and forecasts it."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

import numpy as np

from algorithms.forecasting.day_ahead import cleaned, forecast_day
from algorithms.model.arrays import Floats
from algorithms.model.look_ahead import MOST_DAYS, MOST_HOURS
from algorithms.model.zone_load import DAY_S

SHORT_HISTORY_DAYS = 7
_FINEST_STEP_S = 300
_LEAST_KNOWN_SHARE = 0.75  # Of the times of day.
_LONGEST_SILENCE_DAYS = 7
_THURSDAY = 3  # The weekday of 1 January 1970.


class TooLittleError(Exception):
    """Its argument says why, in words that can follow a colon."""


@dataclass(frozen=True)
class Band:
    value: Floats
    low: Floats
    high: Floats
    known_days: float


def wall_clock_s(times_s: Floats, zone: tzinfo) -> Floats:
    """What the zone's clock shows, as if it were UTC. Only on a day when it changes is each time looked up."""

    def offsets_s(chosen_s: Floats) -> Floats:
        offsets = (datetime.fromtimestamp(each, zone).utcoffset() or timedelta() for each in chosen_s.tolist())
        return np.array([each.total_seconds() for each in offsets])

    days, day_of = np.unique(times_s // DAY_S, return_inverse=True)
    at_start, at_end = (offsets_s(DAY_S * each)[day_of] for each in (days, days + 1))
    at_start[at_start != at_end] = offsets_s(times_s[at_start != at_end])
    return np.asarray(times_s + at_start)


class DayTable:
    """For series that share these times, which are in order. Its last cell is their last step up to `end_s`."""

    def __init__(self, times_s: Floats, wall_s: Floats, end_s: float, zone: tzinfo) -> None:
        if len(times_s) < 2:
            raise TooLittleError("it has only one reading")
        self._step_s = step_s = round(float(np.quantile(np.diff(times_s), 0.5, method="lower")), 3) or 0.001
        if step_s > DAY_S:
            raise TooLittleError("its readings are more than a day apart")
        self._zone, self._per_day = zone, round(DAY_S / max(step_s, _FINEST_STEP_S))
        self._origin_s = times_s[-1] + (end_s - times_s[-1] + 1e-4) // step_s * step_s
        [self._origin_wall_s] = wall_clock_s(np.array([self._origin_s]), zone)
        places = self._places(wall_s)
        self._cells = cells = np.minimum(np.floor(places + 0.5), 0).astype(np.int64)
        self._size = self._per_day * min(-cells.min() // self._per_day + 1, MOST_DAYS)
        order = np.argsort(-np.abs(places - cells), kind="stable")
        self._order = order[cells[order] > -self._size]

    def _places(self, wall_s: Floats) -> Floats:
        """In steps of the table, where the origin is 0."""
        return np.asarray((wall_s - self._origin_wall_s) * self._per_day / DAY_S)

    def times_ahead_s(self, hours: float) -> Floats:
        if not (count := int(hours * 3600 / self._step_s + 1e-6)):
            raise TooLittleError(f"{hours:g} hours is less than one step of its history")
        return np.asarray(self._origin_s + self._step_s * np.arange(1, count + 1))

    def _days(self, values: Floats) -> Floats:
        """Each cell takes the value nearest to its time. The hour that a clock skips is a gap."""
        order, table = self._order[~np.isnan(values[self._order])], np.full(self._size, np.nan)
        table[self._cells[order] - 1] = values[order]
        return table.reshape(-1, self._per_day)

    def forecast(self, values: Floats, ahead_s: Floats, least_days: float = 0.0) -> Band:
        """Raises `TooLittleError`."""
        table = self._days(values)
        known_days = np.count_nonzero(~np.isnan(table)) / self._per_day
        if np.isnan(table[-_LONGEST_SILENCE_DAYS:]).all():
            raise TooLittleError("it has had no good reading for a week")
        if known_days < least_days:
            raise TooLittleError(f"its history is under {least_days:g} days")
        if np.mean(~np.isnan(table).all(axis=0)) < _LEAST_KNOWN_SHARE:
            raise TooLittleError("its history covers less than three quarters of a day")
        places = self._places(wall_clock_s(ahead_s, self._zone))
        leads = range(1, min(math.ceil(places.max(initial=1) / self._per_day - 1e-9), MOST_HOURS // 24) + 1)
        days, is_real = cleaned(table)
        cells = np.arange(1 - days.size, len(leads) * self._per_day + 1)
        weekday = ((self._origin_wall_s + cells * DAY_S / self._per_day) // DAY_S + _THURSDAY).astype(np.int64) % 7
        weekday = weekday.reshape(-1, self._per_day)
        ahead = [forecast_day(days, is_real, weekday[: len(days) + lead], lead) for lead in leads]
        # What has never exported is not forecast to, and the other way round.
        least, most = 0.0 if np.nanmin(values) >= 0 else -np.inf, 0.0 if np.nanmax(values) <= 0 else np.inf
        value, low, high = (
            np.interp(places, cells[days.size :], np.concatenate([getattr(each, name) for each in ahead]))
            for name in ("value", "low", "high")
        )
        return Band(value.clip(least, most), low.clip(least, most), high.clip(least, most), known_days)
