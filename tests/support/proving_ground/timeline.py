"""Simulated time: the clock, and the daemon's schedule and run queue on it."""

import heapq
import itertools
import threading
from concurrent.futures import Future
from datetime import UTC, datetime, timedelta

_FORENOON = datetime(2026, 4, 6, 10, tzinfo=UTC)
_FIRST_RUN_LAG_S = 2.0
"""Scheduled runs come just after a scan, and not just before."""
_STIRRED_FOR_S = 30.0


class Timeline:
    def __init__(self, start=_FORENOON):
        self._start = start
        self.now_s, self.is_over, self._due, self._order = 0.0, False, [], itertools.count()
        self.after_each = lambda: None
        self._stirred_at_s = 0.0

    def clock(self):
        return self._start + timedelta(seconds=self.now_s)

    def after(self, delay_s, job, *, is_routine=False):
        heapq.heappush(self._due, (round(self.now_s + delay_s, 3), next(self._order), is_routine, job))

    def routinely(self, interval_s, job):
        """After half a minute in which nothing else has happened, it waits for the next thing that does."""
        delay_s = interval_s
        if self.now_s - self._stirred_at_s > _STIRRED_FOR_S:
            next_s = min((at_s for at_s, _, is_routine, _ in self._due if not is_routine), default=self.now_s)
            delay_s = max(interval_s, next_s - self.now_s)
        self.after(delay_s, job, is_routine=True)

    def run_until(self, end_s):
        while self._due and self._due[0][0] <= end_s and not self.is_over:
            self.now_s, _, is_routine, job = heapq.heappop(self._due)
            self._stirred_at_s = self._stirred_at_s if is_routine else self.now_s
            job()
            self.after_each()
        self.now_s = self.now_s if self.is_over else end_s


class SimulatedSchedule:
    """Stands in for `service.runs.schedule.Schedule`."""

    def __init__(self, timeline, request_run):
        self._timeline, self._request_run = timeline, request_run
        self._is_stopped, self._jobs = False, {}

    def start(self):
        self._is_stopped = False

    def stop(self):
        self._is_stopped = True

    def repeat(self, job, interval_s):
        def tick():
            if not self._is_stopped:
                job()
                self._timeline.routinely(interval_s, tick)

        self._timeline.routinely(interval_s, tick)

    def _request_after(self, delay_s, key, request, interval_s=None):
        def run():
            if not self._is_stopped and self._jobs.get(key) is run:
                del self._jobs[key]
                if interval_s:
                    self._request_after(interval_s, key, request, interval_s)
                self._request_run(*request)

        if key not in self._jobs:
            self._jobs[key] = run
            self._timeline.after(delay_s, run)

    def every(self, network_id, intervals_s):
        for name, interval_s in intervals_s.items():
            first_s = interval_s - self._timeline.now_s % interval_s + _FIRST_RUN_LAG_S
            self._request_after(first_s, (network_id, "every", name), (network_id, "schedule", name), interval_s)

    def soon(self, network_id, trigger, delay_s):
        self._request_after(delay_s, (network_id, "soon", trigger == "fault"), (network_id, trigger, ""))

    def forget(self, network_id, schedules):
        self._jobs = {key: job for key, job in self._jobs.items() if key[0] != network_id}


class SimulatedQueue:
    """Stands in for `RunQueue`, whose threads would race the clock. Runs wait until `drain`, and take no time."""

    def __init__(self):
        self._waiting = []

    @property
    def waiting(self):
        return len(self._waiting)

    def submit(self, network_id, merge_key, run, *, is_urgent=False):
        for key, was_urgent, _, future in self._waiting:
            if (key, was_urgent) == ((network_id, merge_key), is_urgent):
                return future
        self._waiting.append(((network_id, merge_key), is_urgent, run, future := Future()))
        self._waiting.sort(key=lambda queued: not queued[1])
        return future

    def drain(self):
        while self._waiting:
            _, _, run, future = self._waiting.pop(0)
            future.set_result(run(threading.Event()))

    def hurry(self):
        """No run is ever under way when this is called."""

    def close(self, timeout_s):
        self._waiting.clear()
        return True
