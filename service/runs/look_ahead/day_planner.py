"""Schedules a network's next 24 hours, as a background study, when someone asks to see them."""

import functools
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from algorithms.advise import schedule
from algorithms.model import ErrorCode, Policy, Problem, Schedule, Snapshot, TiepointError
from algorithms.model.zone_load import DAY_S, FORECAST_STEP_S
from service.network.live import LiveNetwork
from service.runs.studies import Job, StudyQueue

_COSTS = ("operation_cost_kw", "operation_cost_pct", "manual_operation_cost_kw", "step_cost_kw")


class DayPlanner:
    def __init__(self, studies: StudyQueue) -> None:
        self._studies, self._lock = studies, threading.Lock()
        self._latest: dict[str, tuple[object, str]] = {}
        """By network: what its latest study was made from, and that study's id."""

    def study_of(self, live: LiveNetwork, policy: Policy) -> Job:
        """It is made anew only when the forecast or the devices have changed."""
        forecasts, now_s = live.renewed_forecasts(), live.clock().timestamp()
        forecast = forecasts.between(now_s - FORECAST_STEP_S, now_s + DAY_S, live.forecasts.time_zone)
        if not (forecast and forecast.is_known.any()):
            raise TiepointError(ErrorCode.CONFLICT, Problem("has no forecast", element="network", id=live.id))
        with live.lock:
            if live.tags.has_fault() or live.faults.open:
                raise TiepointError(ErrorCode.CONFLICT, "a fault comes first; the day is planned once it is cleared")
            snapshot = replace(live.snapshot(), forecast=forecast)
            basis = forecasts, live.revision, snapshot.operations[-1:]
        with self._lock:
            known, job_id = self._latest.get(live.id, (None, None))
            job = next((each for each in self._studies.of(live.id) if each.id == job_id), None)
            if not job or job.state == "cancelled" or (known != basis and job.finished_at):
                job = self._studies.submit(live.id, "day", functools.partial(_plan_day, snapshot, policy))
                self._latest[live.id] = basis, job.id
            return job

    def forget(self, network_id: str) -> None:
        self._latest.pop(network_id, None)


def _plan_day(snapshot: Snapshot, policy: Policy, watch: Callable[[float], None]) -> Schedule:
    def clock() -> float:
        watch(0.0)  # It raises once the study is cancelled.
        return time.perf_counter()

    # As in a run, a step must save its cost in each of the hours ahead.
    costs = {name: getattr(policy, name) * max(policy.look_ahead_s / 3600, 1) for name in _COSTS}
    return schedule(snapshot, policy.model_copy(update=costs | {"objective": "loss", "faults": ()}), clock=clock)
