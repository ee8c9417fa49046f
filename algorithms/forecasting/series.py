"""Internal. Forecasts each measured point from its readings, and gives the forecast as readings."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from algorithms.forecasting.day_table import SHORT_HISTORY_DAYS, DayTable, TooLittleError, wall_clock_s
from algorithms.model import ErrorCode, Problem, Reading, TiepointError
from algorithms.model.errors import name_some
from algorithms.model.look_ahead import MOST_HOURS, Forecast, ForecastReading
from algorithms.model.reading import LASTING, Point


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
            known_days, ahead = _forecast_point(history, end, time_zone, hours)
        except TooLittleError as error:
            notes[f"No forecast for {{}}: {error}."].append(name)
            continue
        fields = dict(zip(("element", "id", "quantity", "phase"), point, strict=True))
        found += (ForecastReading.model_validate(fields | each) for each in ahead)
        if known_days < SHORT_HISTORY_DAYS:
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


def _forecast_point(
    history: dict[datetime, float], end: datetime, time_zone: tzinfo | None, hours: float
) -> tuple[float, Iterator[dict[str, object]]]:
    """How many days of history it has, and the fields of each reading to come."""
    times, zone = sorted(history), time_zone or end.tzinfo or UTC
    times_s = np.array([each.timestamp() for each in times])
    own_wall_s = None if time_zone else np.array([each.replace(tzinfo=UTC).timestamp() for each in times])
    table = DayTable(times_s, wall_clock_s(times_s, zone) if own_wall_s is None else own_wall_s, end.timestamp(), zone)
    ahead_s = table.times_ahead_s(hours)
    found = table.forecast(np.array([history[each] for each in times]), ahead_s)
    rows = zip(ahead_s.tolist(), found.value.tolist(), found.low.tolist(), found.high.tolist(), strict=True)
    return found.known_days, (
        {"time": _fixed(datetime.fromtimestamp(round(time_s, 3), zone))}
        | {name: float(f"{value:.7g}") for name, value in zip(("value", "low", "high"), values, strict=True)}
        for time_s, *values in rows
    )
