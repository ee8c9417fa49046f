"""Takes in the forecasts that a utility sends, on a thread that neither readings nor advice wait for."""

import hashlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime

import structlog

from adapters.formats.readings import batch_items
from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, parse_json
from adapters.store.records import PackedForecast
from algorithms.forecasting.from_readings import Samples, no_feeder_error
from algorithms.model import ErrorCode, Network, Problem, Reading, TiepointError
from algorithms.model.look_ahead import MOST_HOURS, parse_forecast_reading
from algorithms.model.zone_load import DAY_S, FORECAST_STEP_S
from service.network.forecasts import Supplied
from service.network.live import LiveNetwork
from service.operations.settings import Settings
from service.runs.queue import RunQueue

log = structlog.get_logger()

_SPREAD_WITHOUT_A_BAND = 0.1
_MOST_PROBLEMS = 50
_REACH_S = 3600 * MOST_HOURS


class ForecastIntake:
    """`on_change` is called with the id of a network whose forecast has changed."""

    def __init__(self, settings: Settings, on_change: Callable[[str], None]) -> None:
        self._settings, self._on_change = settings, on_change
        self._queue: RunQueue[None] = RunQueue(1)

    def close(self) -> None:
        self._queue.close(0)

    def submit(self, live: LiveNetwork, payload: bytes, by: str) -> Future[None]:
        """Its readings are checked at once. It is in force when the future is done. An empty payload withdraws it."""
        network, digest = live.network, hashlib.sha256(payload).hexdigest()
        readings = _checked_readings(payload, network, live.clock()) if payload.strip() else None

        def store(hurry: threading.Event) -> None:
            known, supplied = live.forecasts.supplied, None
            if (known.digest == digest) if known else not readings:
                return
            try:
                if readings:
                    forecast = self._by_zone(live, network, readings, hurry)
                    supplied = Supplied(digest=digest, by=by, received_at=live.clock(), forecast=forecast)
                live.store_forecast(network, supplied, by)
            except TiepointError as error:
                log.warning("forecast refused", network=live.id, reason=str(error))
                raise
            self._on_change(live.id)

        return self._queue.submit(live.id, object(), store)

    def _by_zone(
        self, live: LiveNetwork, network: Network, readings: Sequence[Reading], hurry: threading.Event
    ) -> PackedForecast:
        def check_in() -> None:
            if hurry.is_set():
                raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")

        now_s = live.clock().timestamp()
        samples = Samples.of(readings, FORECAST_STEP_S, now_s - DAY_S, now_s + _REACH_S)
        forecast = samples.forecast(network, self._settings.policy_for(live.id), check_in) if samples.times else None
        if not (forecast and forecast.is_known.any()):
            raise no_feeder_error()
        return PackedForecast.of(forecast)


def _checked_readings(payload: bytes, network: Network, now: datetime) -> list[Reading]:
    """A forecast is taken whole or not at all, since a part of one would read as a lighter load."""
    readings, problems = list[Reading](), list[Problem]()
    for index, item in enumerate(batch_items(parse_json(payload, MOST_VALUES_IN_A_MESSAGE))):
        try:
            readings.append(reading := parse_forecast_reading(item, network, _SPREAD_WITHOUT_A_BAND))
            if reading.time is None:
                problems.append(Problem("is required in a forecast", field="time", index=index))
        except TiepointError as error:
            problems += [replace(each, index=index) for each in error.problems]
        if len(problems) >= _MOST_PROBLEMS:
            break
    if not (problems or any(0 < (each.time - now).total_seconds() <= _REACH_S for each in readings if each.time)):
        problems.append(Problem("should have a time within the next week", field="readings"))
    if problems:
        raise TiepointError(ErrorCode.INVALID_READING, problems)
    return readings
