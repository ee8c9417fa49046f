"""When each network is advised without being asked."""

import contextlib
import random
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.jobstores.base import ConflictingIdError, JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler


class Schedule:
    """`demand(network_id, trigger)` must only queue a run. It is called on the scheduler's own thread, so that no job
    ever overlaps itself, which APScheduler would answer by skipping it."""

    def __init__(self, demand: Callable[[str, str], None]) -> None:
        self._demand = demand
        self._scheduler = BackgroundScheduler(
            executors={"default": DebugExecutor()},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
            timezone=UTC,
        )

    def start(self) -> None:
        self._scheduler.start()

    def stop(self) -> None:
        if self._scheduler.running:
            self._scheduler.shutdown()

    def every(self, network_id: str, interval_s: float) -> None:
        """The first run falls in the second half of the interval, so that many networks do not all run at once."""
        first_at = datetime.now(UTC) + timedelta(seconds=interval_s * random.uniform(0.5, 1))
        self._scheduler.add_job(
            self._demand,
            "interval",
            (network_id, "schedule"),
            id=f"every/{network_id}",
            seconds=interval_s,
            start_date=first_at,
        )

    def soon(self, network_id: str, trigger: str, delay_s: float) -> None:
        """One run for all that happens within the delay. Later events do not put it off."""
        run_at = datetime.now(UTC) + timedelta(seconds=delay_s)
        with contextlib.suppress(ConflictingIdError):
            self._scheduler.add_job(
                self._demand, "date", (network_id, trigger), id=f"soon/{network_id}", run_date=run_at
            )

    def forget(self, network_id: str) -> None:
        for job_id in (f"every/{network_id}", f"soon/{network_id}"):
            with contextlib.suppress(JobLookupError):
                self._scheduler.remove_job(job_id)
