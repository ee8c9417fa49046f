"""The daemon's work that looks ahead but is no run: taking in histories and forecasts, and planning the day."""

import hashlib
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime

import numpy as np
import structlog
from pydantic import BaseModel

from adapters.formats.readings import batch_items
from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, parse_json
from adapters.store.records import PackedForecast
from algorithms.advice.outlook import check_outage_window
from algorithms.advise import advise, schedule
from algorithms.forecasting.from_readings import Samples
from algorithms.model import ErrorCode, Network, Plan, Policy, Problem, Reading, Schedule, Snapshot, TiepointError
from algorithms.model.look_ahead import MOST_DAYS, MOST_HOURS, parse_forecast_reading
from algorithms.model.zone_load import FORECAST_STEP_S, NET_KW
from service.network.forecasts import DAY_S, Supplied
from service.network.live import LiveNetwork
from service.operations.settings import Settings
from service.runs.queue import RunQueue
from service.runs.studies import Job, StudyQueue

log = structlog.get_logger()

_SPREAD_WITHOUT_A_BAND = 0.1
_STORED_AT_ONCE = 96
_MOST_PROBLEMS = 50
_COSTS = ("operation_cost_kw", "operation_cost_pct", "manual_operation_cost_kw", "step_cost_kw")
_NO_ZONE = "gives the load of no feeder; it needs p_kw or current_a at a feeder's head, at a source, or at most loads"


class Imported(BaseModel):
    """What a historian's export added to the load history."""

    steps: int
    """Those in which the load of some zone is known."""
    first: datetime
    last: datetime
    warnings: tuple[str, ...]


class LookAhead:
    """`request_run` is called with the id of a network whose forecast has changed."""

    def __init__(self, settings: Settings, studies: StudyQueue, request_run: Callable[[str], None]) -> None:
        self._settings, self._studies, self._request_run = settings, studies, request_run
        self.queue: RunQueue[None] = RunQueue(1)
        self._days: dict[str, tuple[object, str]] = {}
        self._days_lock = threading.Lock()

    def set_forecast(self, live: LiveNetwork, payload: bytes, by: str) -> Future[None]:
        """Its readings are checked at once. It is in force when the future is done. An empty payload withdraws it."""
        network, digest = live.network, hashlib.sha256(payload).hexdigest()
        readings = _forecast_readings(payload, network, live.clock()) if payload.strip() else None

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
            self._request_run(live.id)

        return self.queue.submit(live.id, object(), store)

    def _by_zone(
        self, live: LiveNetwork, network: Network, readings: Sequence[Reading], hurry: threading.Event
    ) -> PackedForecast:
        def check_in() -> None:
            if hurry.is_set():
                raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")

        now_s = live.clock().timestamp()
        samples = Samples.of(readings, FORECAST_STEP_S, now_s - DAY_S, now_s + 3600 * MOST_HOURS)
        forecast = samples.forecast(network, self._settings.policy_for(live.id), check_in)
        if not forecast.is_known.any():
            raise TiepointError(ErrorCode.INVALID_READING, Problem(_NO_ZONE, field="readings"))
        return PackedForecast.of(forecast)

    def import_history(self, live: LiveNetwork, readings: Sequence[Reading], warnings: Sequence[str], by: str) -> Job:
        """The newest days come first, so that a forecast need not wait for the rest."""
        network, policy, now_s = live.network, self._settings.policy_for(live.id), live.clock().timestamp()
        days = min(MOST_DAYS, self._settings.retention_days or MOST_DAYS)
        samples = Samples.of(readings, live.load_history.step_s, now_s - days * DAY_S, now_s)
        if len(samples.times) < 2:
            message = f"should have readings of load or flow at several times within the last {days:g} days"
            raise TiepointError(ErrorCode.INVALID_READING, Problem(message, field="time"))
        outside = sum(
            bool(each.time and not now_s - days * DAY_S < each.time.timestamp() <= now_s) for each in readings
        )
        notes = [
            *warnings,
            *[f"{outside:,} readings are over {days:g} days old or in the future, and add no step."] * bool(outside),
        ]

        def work(watch: Callable[[float], None]) -> Imported:
            count, known = len(samples.times), list[np.ndarray]()
            for end in range(count, 0, -_STORED_AT_ONCE):
                watch(1 - end / count)
                loads = samples.history(network, policy, range(max(end - _STORED_AT_ONCE, 0), end))
                known.append(~np.isnan(loads.values[:, :, NET_KW]))
                if known[-1].any():
                    live.store_history(network, round(samples.step_s), loads, by if end == count else None)
            if not (is_known := np.concatenate(known)).any():
                raise TiepointError(ErrorCode.INVALID_READING, Problem(_NO_ZONE, field="readings"))
            notes.extend(
                f"The load behind {zone.replace(':', ' ', 1)} is known in only {100 * share:.0f} % of the steps."
                for zone, share in zip(loads.zones, is_known.mean(axis=0), strict=True)
                if share < 0.9
            )
            self._request_run(live.id)
            steps = int(is_known.any(axis=1).sum())
            return Imported(
                steps=steps, first=samples.times[0], last=samples.times[-1], warnings=tuple(notes[:_MOST_PROBLEMS])
            )

        return self._studies.submit(live.id, "history", work)

    def plan_day(self, live: LiveNetwork) -> Job:
        """The study of the next 24 hours. It is made anew only when the forecast or the devices have changed."""
        policy, now_s = self._settings.policy_for(live.id), live.clock().timestamp()
        forecasts = live.forecasts.renewed(live.lock, live.clock())
        with live.lock:
            forecast = forecasts.between(now_s - FORECAST_STEP_S, now_s + DAY_S, live.forecasts.time_zone)
            snapshot, is_sound = (
                replace(live.snapshot(), forecast=forecast),
                not (live.tags.has_fault() or live.faults.open),
            )
            version = (forecasts, live.revision, snapshot.operations[-1:])
        if not (forecast and forecast.is_known.any()):
            raise TiepointError(ErrorCode.CONFLICT, Problem("has no forecast", element="network", id=live.id))
        if not is_sound:
            raise TiepointError(ErrorCode.CONFLICT, "a fault comes first; the day is planned once its event is cleared")
        # As in the runs, a step must pay within the hours that are looked ahead, and not within one.
        hours = max(policy.look_ahead_s / 3600, 1)
        priced = {name: getattr(policy, name) * hours for name in _COSTS}
        day_policy = policy.model_copy(update=priced | {"objective": "loss", "faults": ()})

        def work(watch: Callable[[float], None]) -> Schedule:
            def clock() -> float:
                watch(0.0)  # It raises once the study is cancelled.
                return time.perf_counter()

            return schedule(snapshot, day_policy, clock=clock)

        with self._days_lock:
            known, job_id = self._days.get(live.id, (None, None))
            job = next((each for each in self._studies.of(live.id) if each.id == job_id), None)
            if not job or job.state == "cancelled" or (known != version and job.finished_at):
                job = self._studies.submit(live.id, "day", work)
                self._days[live.id] = version, job.id
            return job

    def forget(self, network_id: str) -> None:
        self._days.pop(network_id, None)

    def check_outage(self, live: LiveNetwork, policy: Policy) -> Plan:
        if not (policy.isolate and policy.outage_end):
            message = "a check names the branches in isolate, and the time in outage_start and outage_end"
            raise TiepointError(
                ErrorCode.INVALID_POLICY, Problem(message, field="outage_end" if policy.isolate else "isolate")
            )
        return advise(self.require_forecast(live, policy), policy, clock=time.perf_counter)

    def require_forecast(self, live: LiveNetwork, policy: Policy) -> Snapshot:
        """The snapshot for an outage that names its end. Raises `TiepointError` if no forecast reaches that far."""
        forecasts = live.forecasts.renewed(
            live.lock, live.clock(), policy.outage_end.timestamp() if policy.outage_end else 0
        )
        check_outage_window(snapshot := live.snapshot_ahead(policy, forecasts), policy)
        return snapshot


def _forecast_readings(payload: bytes, network: Network, now: datetime) -> list[Reading]:
    """A forecast is taken whole or not at all, since a part of one would read as a lighter load."""
    readings, problems = list[Reading](), list[Problem]()
    for index, item in enumerate(batch_items(parse_json(payload, MOST_VALUES_IN_A_MESSAGE))):
        try:
            readings.append(reading := parse_forecast_reading(item, network, _SPREAD_WITHOUT_A_BAND))
            if reading.time is None:
                raise TiepointError(ErrorCode.INVALID_READING, Problem("is required in a forecast", field="time"))
        except TiepointError as error:
            problems += [replace(each, index=index) for each in error.problems]
        if len(problems) >= _MOST_PROBLEMS:
            break
    if problems:
        raise TiepointError(ErrorCode.INVALID_READING, problems)
    if not any(each.time and 0 < (each.time - now).total_seconds() <= 3600 * MOST_HOURS for each in readings):
        raise TiepointError(
            ErrorCode.INVALID_READING, Problem("should have a time within the next week", field="readings")
        )
    return readings
