"""Internal. Turns a series of readings into periods, each with its operating point and its length."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from algorithms.model import ErrorCode, Policy, Problem, Reading, Snapshot, TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.compiled import OperatingPoint
from algorithms.model.reading import Point
from algorithms.state_estimation.estimate import Estimate, estimate_state

MOST_PERIODS = 2_000
_FOLLOWS_READINGS = ("load_kva", "load_leg_kva", "generator_kva", "source_v_pu")


@dataclass(frozen=True)
class Periods:
    times: list[datetime]
    hours: Floats
    points: list[OperatingPoint]
    """With every device as it is in the first period."""
    first: Estimate

    def mean(self, chosen: range) -> OperatingPoint:
        """The operating point of these periods' mean load and generation."""
        points, hours = [self.points[each] for each in chosen], self.hours[chosen.start : chosen.stop]
        load_kva, generator_kva, source_v_pu = (
            np.average([getattr(each, name) for each in points], axis=0, weights=hours)
            for name in ("load_kva", "generator_kva", "source_v_pu")
        )
        return replace(points[0].with_loads(load_kva), generator_kva=generator_kva, source_v_pu=source_v_pu)


def periods_of(snapshot: Snapshot, policy: Policy) -> Periods:
    """A reading holds until the next of its point, and one with no time holds from the start.

    Measured flows belong to the switching that was recorded with them, so each period is estimated as it was recorded.
    """
    by_time = defaultdict[datetime | None, list[Reading]](list)
    for reading in snapshot.readings:
        by_time[reading.time].append(reading)
    times = sorted(filter(None, by_time))
    if not 2 <= len(times) <= MOST_PERIODS:
        message = f"a schedule needs readings at 2 to {MOST_PERIODS:,} different times, and these have {len(times):,}"
        raise TiepointError(ErrorCode.INVALID_READING, Problem(message, field="time"))

    def estimates() -> Iterator[Estimate]:
        newest: dict[Point, Reading] = {each.point: each for each in by_time[None]}
        for time in times:
            newest |= {each.point: each for each in by_time[time]}
            yield estimate_state(replace(snapshot, readings=tuple(newest.values()), taken_at=None), policy)

    first = next(later := estimates())
    moved = (replace(first.point, **{name: getattr(each.point, name) for name in _FOLLOWS_READINGS}) for each in later)
    gaps_h = [(end - start).total_seconds() / 3600 for start, end in itertools.pairwise(times)]
    return Periods(times, np.array([*gaps_h, gaps_h[-1]]), [first.point, *moved], first)
