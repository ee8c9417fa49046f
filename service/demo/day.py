"""The demo town's day: how its load and its sunshine move, and the past days that a historian would hold."""

import math
import random
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from algorithms.model import Load, Network
from algorithms.model.compiled import OperatingPoint, compile_network

STARTS_AT_HOUR = 16.0
"""Whenever the demo starts, the town's evening peak is three hours away."""
_FEWEST_CUSTOMERS_OF_A_HOUSING_AREA = 10
_OWN_SPREAD, _WEATHER_SPREAD = 0.02, 0.03
_DAYS_REMEMBERED, _HISTORY_STEP = 8, timedelta(hours=1)


def _load_factor(load: Load, hour: float) -> float:
    """Homes peak in the morning and the evening, and industry through the working day."""

    def peak(at_hour: float, width_hours: float) -> float:
        return math.exp(-((((hour - at_hour + 12) % 24 - 12) / width_hours) ** 2))

    if (load.customers or 0) >= _FEWEST_CUSTOMERS_OF_A_HOUSING_AREA:
        return 0.3 + 0.35 * peak(7.5, 1.5) + 0.15 * peak(13, 3) + 0.68 * peak(19, 2.5)
    return 0.2 + 0.6 * peak(10, 2.6) + 0.6 * peak(14.5, 2.6)


class TownDay:
    """It passes at the pace of the real one, since the daemon's forecast goes by the real clock."""

    def __init__(self, network: Network) -> None:
        self._network, self._started_at, self._noise = network, datetime.now(UTC), random.Random(0)

    def loaded(self, point: OperatingPoint, time: datetime, weather: float = 1.0) -> OperatingPoint:
        """These settings, with the load and the solar output of this time."""
        hour = (STARTS_AT_HOUR + (time - self._started_at) / timedelta(hours=1)) % 24
        factors = [_load_factor(load, hour) * self._noise.gauss(weather, _OWN_SPREAD) for load in self._network.loads]
        sun = 0.85 * max(math.sin(math.pi * (hour - 6) / 13), 0)
        sun_kva = np.array([(unit.rating_kva or 0) * sun for unit in self._network.generators], complex)
        return replace(point, load_kva=compile_network(self._network).normal.load_kva * factors, generator_kva=sun_kva)

    def past(self) -> Iterator[tuple[datetime, OperatingPoint]]:
        """The last days in the normal state, the oldest first."""
        normal = compile_network(self._network).normal
        for steps_ago in range(timedelta(days=_DAYS_REMEMBERED) // _HISTORY_STEP, 0, -1):
            time = self._started_at - steps_ago * _HISTORY_STEP
            yield time, self.loaded(normal, time, self._noise.gauss(1, _WEATHER_SPREAD))
