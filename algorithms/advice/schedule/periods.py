"""Internal. Turns a series of readings into periods, each with its operating point and its length."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from algorithms.advice.outlook import Outlook
from algorithms.model import ErrorCode, ForecastReading, Policy, Problem, Reading, Snapshot, TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.compiled import OperatingPoint
from algorithms.model.look_ahead import at_edge
from algorithms.model.zone_load import HEAVY, LIGHT, MEDIAN
from algorithms.state_estimation.estimate import Estimate, estimate_state
from algorithms.state_estimation.over_time import ReadingsOverTime

MOST_PERIODS = 2_000
_FORECAST_PERIOD_S = 1800
_FOLLOWS_READINGS = ("load_kva", "load_leg_kva", "generator_kva", "source_v_pu")


@dataclass(frozen=True)
class Periods:
    times: list[datetime]
    hours: Floats
    points: list[OperatingPoint]
    """With every device as it is in the first period."""
    first: Estimate
    edges: list[tuple[OperatingPoint, ...]]
    """Each period's light and heavy point, where the readings are a forecast with a band."""

    def mean(self, chosen: range) -> OperatingPoint:
        """The operating point of these periods' mean load and generation."""
        points, hours = [self.points[each] for each in chosen], self.hours[chosen.start : chosen.stop]
        load_kva, generator_kva, source_v_pu = (
            np.average([getattr(each, name) for each in points], axis=0, weights=hours)
            for name in ("load_kva", "generator_kva", "source_v_pu")
        )
        return replace(points[0].with_loads(load_kva), generator_kva=generator_kva, source_v_pu=source_v_pu)


def periods_of(snapshot: Snapshot, policy: Policy) -> Periods:
    """Measured flows belong to the switching that was recorded with them, so each period is estimated as it was."""
    if snapshot.forecast:
        return _forecast_periods(snapshot, policy)
    times = (readings := ReadingsOverTime(snapshot.readings)).times
    if not 2 <= len(times) <= MOST_PERIODS:
        message = f"a schedule needs readings at 2 to {MOST_PERIODS:,} different times, and these have {len(times):,}"
        raise TiepointError(ErrorCode.INVALID_READING, Problem(message, field="time"))

    def estimated(held: Iterable[Reading]) -> Estimate:
        return estimate_state(replace(snapshot, readings=tuple(held), taken_at=None), policy)

    def moved(held: Iterable[Reading]) -> OperatingPoint:
        point = estimated(held).point
        return replace(first.point, **{name: getattr(point, name) for name in _FOLLOWS_READINGS})

    first = estimated((held := readings.held_at(times))[0])
    has_band = any(isinstance(each, ForecastReading) for each in snapshot.readings)
    edges = [tuple(moved(at_edge(each, edge) for each in own) for edge in (LIGHT, HEAVY) if has_band) for own in held]
    return Periods(times, _hours(times), [first.point, *map(moved, held[1:])], first, edges)


def _hours(times: list[datetime]) -> Floats:
    gaps_h = np.diff([each.timestamp() for each in times]) / 3600
    return np.append(gaps_h, gaps_h[-1])


def _forecast_periods(snapshot: Snapshot, policy: Policy) -> Periods:
    """The half-hours of a live snapshot's forecast, from the devices as they are now."""
    forecast, first = snapshot.forecast, estimate_state(snapshot, policy)
    assert forecast
    times_s = forecast.times_s[forecast.is_known.any(axis=1) & (forecast.times_s % _FORECAST_PERIOD_S == 0)].tolist()
    if len(times_s) < 2:
        raise TiepointError(ErrorCode.CONFLICT, "the forecast reaches less than an hour ahead")
    outlook, times = Outlook(snapshot, forecast, first, times_s[0], times_s[-1]), list(map(forecast.local, times_s))

    def point_at(time_s: float, edge: int) -> OperatingPoint:
        return outlook.level_at(time_s, edge).at(first.point, first.point)

    edges = [(point_at(each, LIGHT), point_at(each, HEAVY)) for each in times_s]
    return Periods(times, _hours(times), [point_at(each, MEDIAN) for each in times_s], first, list(edges))
