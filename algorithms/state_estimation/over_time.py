"""Internal. Turns readings of many times into what was known at each."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from algorithms.model.reading import Point, Reading


class ReadingsOverTime:
    """A reading holds until the next of its point, and one with no time holds from the start."""

    def __init__(self, readings: Iterable[Reading]) -> None:
        self._by_time = defaultdict[datetime | None, list[Reading]](list)
        for reading in readings:
            self._by_time[reading.time].append(reading)
        self.times: list[datetime] = sorted(filter(None, self._by_time))

    def held_at(self, chosen: Iterable[datetime]) -> list[tuple[Reading, ...]]:
        """For each of these, which are among `times` and in their order."""
        newest: dict[Point, Reading] = {each.point: each for each in self._by_time[None]}
        wanted, held = set(chosen), []
        for time in self.times:
            newest.update((each.point, each) for each in self._by_time[time])
            if time in wanted:
                held.append(tuple(newest.values()))
        return held
