"""A pool of threads on which the jobs of one key run one at a time, in order. The kernels release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from algorithms.model import ErrorCode, TiepointError

Result = TypeVar("Result")

MOST_WAITING_PER_LANE = 100


@dataclass
class _Job(Generic[Result]):
    run: Callable[[], Result]
    likeness: Hashable
    future: Future[Result] = field(default_factory=Future)


class Lanes(Generic[Result]):
    def __init__(self, workers: int) -> None:
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="solve")
        self._changed = threading.Condition()
        self._waiting: dict[str, deque[_Job[Result]]] = {}  # A key is present while its lane has work.
        self._is_closed = False

    def submit(self, key: str, likeness: Hashable, run: Callable[[], Result]) -> Future[Result]:
        """A job joins a like one that still waits, never one that has started and so may have missed what is new."""
        with self._changed:
            if self._is_closed:
                raise _stopping()
            is_idle = key not in self._waiting
            lane = self._waiting.setdefault(key, deque())
            for job in lane:
                if job.likeness == likeness:
                    return job.future
            if len(lane) >= MOST_WAITING_PER_LANE:
                raise TiepointError(
                    ErrorCode.BUSY, f"{MOST_WAITING_PER_LANE} different runs are already waiting for this network"
                )
            lane.append(job := _Job(run, likeness))
            job.future.set_running_or_notify_cancel()  # It may be shared, so no one caller can cancel it.
            if is_idle:
                self._pool.submit(self._run_next, key)
            return job.future

    def close(self, timeout_s: float) -> bool:
        """Refuse the jobs that wait, and wait for those running. Returns False if one is still running."""
        with self._changed:
            self._is_closed = True
            for lane in self._waiting.values():
                while lane:
                    lane.pop().future.set_exception(_stopping())
            is_done = self._changed.wait_for(lambda: not self._waiting, timeout_s)
        self._pool.shutdown(wait=is_done)
        return is_done

    def _run_next(self, key: str) -> None:
        with self._changed:
            job = self._waiting[key].popleft() if self._waiting[key] else None
        if job:
            try:
                job.future.set_result(job.run())
            except Exception as error:
                job.future.set_exception(error)
        with self._changed:
            if self._waiting[key]:
                self._pool.submit(self._run_next, key)  # To the back of the queue, so that no lane starves the rest.
            else:
                del self._waiting[key]
                self._changed.notify_all()


def _stopping() -> TiepointError:
    return TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
