"""A pool of threads on which the jobs of one key run one at a time, in order. The kernels release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from algorithms.model import ErrorCode, TiepointError

Result = TypeVar("Result")

MOST_WAITING_PER_LANE = 100


@dataclass
class _Job(Generic[Result]):
    run: Callable[[threading.Event], Result]
    likeness: Hashable
    is_urgent: bool
    hurry: threading.Event = field(default_factory=threading.Event)
    future: Future[Result] = field(default_factory=Future)


class Lanes(Generic[Result]):
    """An urgent job goes first, has one more thread of its own, and tells its lane's running job to hurry."""

    def __init__(self, workers: int) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[str, deque[_Job[Result]]] = {}  # In the order in which the lanes get their turn.
        self._urgent: dict[str, None] = {}
        self._running: dict[str, _Job[Result]] = {}
        self._is_closed = False
        for number in range(workers + 1):
            threading.Thread(target=self._work, args=(number == 0,), name=f"solve-{number}", daemon=True).start()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def submit(
        self, key: str, likeness: Hashable, run: Callable[[threading.Event], Result], *, is_urgent: bool = False
    ) -> Future[Result]:
        """A job joins a like one that still waits, never one that has started and so may have missed what is new."""
        with self._changed:
            if self._is_closed:
                raise _stopping()
            lane = self._waiting.setdefault(key, deque())
            for job in lane:
                if (job.likeness, job.is_urgent) == (likeness, is_urgent):
                    return job.future
            if sum(job.is_urgent == is_urgent for job in lane) >= MOST_WAITING_PER_LANE:
                message = f"{MOST_WAITING_PER_LANE} different runs are already waiting for this network"
                raise TiepointError(ErrorCode.BUSY, message)
            job = _Job(run, likeness, is_urgent)
            job.future.set_running_or_notify_cancel()  # It may be shared, so no one caller can cancel it.
            lane.insert(sum(each.is_urgent for each in lane) if is_urgent else len(lane), job)
            if is_urgent:
                self._urgent[key] = None
                if (running := self._running.get(key)) and not running.is_urgent:
                    running.hurry.set()
            self._changed.notify_all()
            return job.future

    def close(self, timeout_s: float) -> bool:
        """Refuse the jobs that wait, and hurry those running. Returns False if one is still running."""
        with self._changed:
            self._is_closed = True
            for job in (job for lane in self._waiting.values() for job in lane):
                job.future.set_exception(_stopping())
            self._waiting.clear()
            self._urgent.clear()
            self.hurry()
            self._changed.notify_all()
            return self._changed.wait_for(lambda: not self._running, timeout_s)

    def hurry(self) -> None:
        """It takes no lock, so a signal handler may call it."""
        for job in list(self._running.values()):
            job.hurry.set()

    def _next_key(self, only_urgent: bool) -> str | None:
        lanes = (self._urgent,) if only_urgent else (self._urgent, self._waiting)
        return next((key for keys in lanes for key in keys if key not in self._running), None)

    def _work(self, only_urgent: bool) -> None:
        while True:
            with self._changed:
                while (key := self._next_key(only_urgent)) is None:
                    if self._is_closed:
                        return
                    self._changed.wait()
                lane = self._waiting.pop(key)
                job = self._running[key] = lane.popleft()
                if lane:
                    self._waiting[key] = lane  # To the back, so that no lane starves the rest.
                if not (lane and lane[0].is_urgent):
                    self._urgent.pop(key, None)
            try:
                job.future.set_result(job.run(job.hurry))
            except Exception as error:
                job.future.set_exception(error)
            with self._changed:
                del self._running[key], job
                self._changed.notify_all()


def _stopping() -> TiepointError:
    return TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
