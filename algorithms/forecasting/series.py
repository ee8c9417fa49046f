"""Internal. Turns the readings of each measured point into its table of days, and its forecast back into readings."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from algorithms.forecasting.day_ahead import MOST_DAYS, cleaned, forecast_day
from algorithms.model import ErrorCode, Problem, Reading, TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.errors import name_some
from algorithms.model.look_ahead import Forecast, ForecastReading
from algorithms.model.reading import LASTING, Point

MOST_HOURS = 168
_DAY_S, _FINEST_STEP_S = 86_400, 300
_LEAST_KNOWN_SHARE = 0.75  # Of the times of day.
_SHORT_HISTORY_DAYS, _LONGEST_SILENCE_DAYS = 7, 7
_THURSDAY = 3  # The weekday of 1 January 1970.


class _TooLittleError(Exception):
    """Its argument says why, in words that can follow a colon."""


def forecast_readings(readings: Iterable[Reading], hours: float, time_zone: tzinfo | None) -> Forecast:
    """Without a time zone, the clock is that of each reading's own offset, and then of the last."""
    if not 0 < hours <= MOST_HOURS:
        raise TiepointError(
            ErrorCode.INVALID_REQUEST, Problem(f"should be above 0, and at most {MOST_HOURS}", field="hours")
        )
    histories = _histories(readings)
    end = max(time for history in histories.values() for time in history)
    found, notes = list[ForecastReading](), defaultdict[str, list[str]](list)
    for point, history in histories.items():
        name = " ".join(filter(None, point))
        try:
            ahead = list((series := _Series(history, end, time_zone)).forecast(hours))
        except _TooLittleError as error:
            notes[f"No forecast for {{}}: {error}."].append(name)
            continue
        fields = dict(zip(("element", "id", "quantity", "phase"), point, strict=True))
        found += (ForecastReading.model_validate(fields | each) for each in ahead)
        if series.known_days < _SHORT_HISTORY_DAYS:
            notes["The history of {} is under a week, so the forecast is rough and knows no weekends."].append(name)
    warnings = tuple(words.format(name_some(names)) for words, names in notes.items())
    if not found:
        raise TiepointError(ErrorCode.INVALID_READING, " ".join(warnings))
    return Forecast(readings=tuple(sorted(found, key=lambda each: each.time or end)), warnings=warnings)


def _histories(readings: Iterable[Reading]) -> dict[Point, dict[datetime, float]]:
    """By point and time. A reading that is not good is NaN: it says when the point reports, and no more."""
    histories = defaultdict[Point, dict[datetime, float]](dict)
    for reading in (each for each in readings if each.quantity not in LASTING):
        if reading.time is None:
            problem = Problem("a forecast needs a time on every reading", element=reading.element, id=reading.id)
            raise TiepointError(ErrorCode.INVALID_READING, problem)
        histories[reading.point][_fixed(reading.time)] = float(reading.value) if reading.quality == "good" else math.nan
    if not histories:
        raise TiepointError(ErrorCode.INVALID_READING, "there is no reading of power, current or voltage to forecast")
    return histories


def _fixed(time: datetime) -> datetime:
    """With a plain offset. Python compares two times of one zone by the clock, which repeats an hour in autumn."""
    return time if isinstance(time.tzinfo, timezone) else time.replace(tzinfo=timezone(time.utcoffset() or timedelta()))


class _Series:
    """One point's history by the clock on the wall, since that is what load follows."""

    def __init__(self, history: dict[datetime, float], end: datetime, time_zone: tzinfo | None) -> None:
        times = sorted(history)
        if len(times) < 2:
            raise _TooLittleError("it has only one reading")
        gaps_s = np.diff([each.timestamp() for each in times])
        self._step = step = timedelta(seconds=round(float(np.quantile(gaps_s, 0.5, method="lower")), 3) or 0.001)
        if step.total_seconds() > _DAY_S:
            raise _TooLittleError("its readings are more than a day apart")
        self._zone, self._per_day = time_zone or end.tzinfo, round(_DAY_S / max(step.total_seconds(), _FINEST_STEP_S))
        self._origin = times[-1].astimezone(UTC) + (end - times[-1]) // step * step
        [self._origin_s] = self._wall_s([self._origin], self._zone)
        values = np.array([history[each] for each in times])
        self._days = self._table(self._wall_s(times, time_zone), values)
        self.known_days = np.count_nonzero(~np.isnan(self._days)) / self._per_day
        if np.isnan(self._days[-_LONGEST_SILENCE_DAYS:]).all():
            raise _TooLittleError("it has had no good reading for a week")
        if np.mean(~np.isnan(self._days).all(axis=0)) < _LEAST_KNOWN_SHARE:
            raise _TooLittleError("its history covers less than three quarters of a day")
        # What has never exported is not forecast to, and the other way round.
        self._least, self._most = 0.0 if np.nanmin(values) >= 0 else -np.inf, 0.0 if np.nanmax(values) <= 0 else np.inf

    @staticmethod
    def _wall_s(times: Sequence[datetime], zone: tzinfo | None) -> Floats:
        local = (each.astimezone(zone) for each in times) if zone else times
        return np.array([each.replace(tzinfo=UTC).timestamp() for each in local])

    def _places(self, wall_s: Floats) -> Floats:
        """In steps of the table, where the origin is 0."""
        return np.asarray((wall_s - self._origin_s) * self._per_day / _DAY_S)

    def _table(self, wall_s: Floats, values: Floats) -> Floats:
        """Each cell takes the reading nearest to its time. The hour that a clock skips is a gap."""
        places = self._places(wall_s)
        cells = np.minimum(np.rint(places), 0).astype(np.int64)
        size = self._per_day * min(-cells.min() // self._per_day + 1, MOST_DAYS)
        order = np.argsort(-np.abs(places - cells), kind="stable")
        order = order[(cells[order] > -size) & ~np.isnan(values[order])]
        table = np.full(size, np.nan)
        table[cells[order] - 1] = values[order]
        return table.reshape(-1, self._per_day)

    def forecast(self, hours: float) -> Iterator[dict[str, object]]:
        count = int(hours * 3600 / self._step.total_seconds() + 1e-6)
        if not count:
            raise _TooLittleError(f"{hours:g} hours is less than one step of its history")
        times = [_fixed((self._origin + (number + 1) * self._step).astimezone(self._zone)) for number in range(count)]
        places = self._places(self._wall_s(times, None))
        leads = range(1, min(math.ceil(places.max(initial=1) / self._per_day), MOST_HOURS // 24) + 1)
        days, is_real = cleaned(self._days)
        cells = np.arange(1 - days.size, len(leads) * self._per_day + 1)
        weekday = ((self._origin_s + cells * _DAY_S / self._per_day) // _DAY_S + _THURSDAY).astype(np.int64) % 7
        weekday = weekday.reshape(-1, self._per_day)
        ahead = [forecast_day(days, is_real, weekday[: len(days) + lead], lead) for lead in leads]
        columns = {
            name: np.interp(places, cells[days.size :], np.concatenate([getattr(each, name) for each in ahead]))
            .clip(self._least, self._most)
            .tolist()
            for name in ("value", "low", "high")
        }
        for number, time in enumerate(times):
            yield {"time": time} | {name: float(f"{column[number]:.7g}") for name, column in columns.items()}
