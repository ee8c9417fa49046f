"""Times the runs that nobody asks for: at each network's intervals, and shortly after a switching or a fault."""

import contextlib
import random
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.debug import DebugExecutor
from apscheduler.jobstores.base import ConflictingIdError, JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler


class Schedule:
    """Calls `request_run(network_id, trigger, schedule)` whenever a network's run is due.

    That call must only queue the run. It is made on the scheduler's own thread, so that no job ever overlaps itself,
    which APScheduler would answer by skipping it.
    """

    def __init__(self, request_run: Callable[[str, str, str], None]) -> None:
        self._request_run = request_run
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

    def repeat(self, job: Callable[[], None], interval_s: float) -> None:
        self._scheduler.add_job(job, "interval", seconds=interval_s)

    def every(self, network_id: str, intervals_s: dict[str, float]) -> None:
        """By schedule. First runs are spread out, so that networks do not all run at once."""
        for name, interval_s in intervals_s.items():
            first_at = datetime.now(UTC) + timedelta(seconds=interval_s * random.uniform(0.01, 1))
            arguments, job_id = (network_id, "schedule", name), f"every/{network_id}/{name}"
            self._scheduler.add_job(
                self._request_run, "interval", arguments, id=job_id, seconds=interval_s, start_date=first_at
            )

    def soon(self, network_id: str, trigger: str, delay_s: float) -> None:
        """One run for all that happens within the delay. Later events do not put it off."""
        run_at, job_id = datetime.now(UTC) + timedelta(seconds=delay_s), f"soon/{network_id}/{trigger == 'fault'}"
        with contextlib.suppress(ConflictingIdError):
            self._scheduler.add_job(self._request_run, "date", (network_id, trigger, ""), id=job_id, run_date=run_at)

    def forget(self, network_id: str, schedules: Iterable[str]) -> None:
        for job_id in (
            *(f"every/{network_id}/{name}" for name in schedules),
            *(f"soon/{network_id}/{each}" for each in (True, False)),
        ):
            with contextlib.suppress(JobLookupError):
                self._scheduler.remove_job(job_id)
