"""Queues runs for a pool of threads. Each thread sees one run through, and waits while a worker solves it."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from algorithms.model import ErrorCode, TiepointError

Result = TypeVar("Result")

MOST_WAITING_PER_NETWORK = 100


@dataclass
class _QueuedRun(Generic[Result]):
    """A run that waits or is under way, with the future that its callers share."""

    run: Callable[[threading.Event], Result]
    merge_key: Hashable
    is_urgent: bool
    hurry: threading.Event = field(default_factory=threading.Event)
    future: Future[Result] = field(default_factory=Future)


class RunQueue(Generic[Result]):
    """Executes each network's runs one at a time and in order, and lets the networks take turns.

    An urgent run, as after a fault, goes first, has one more thread of its own, and tells its network's routine run to
    hurry, which is to stop at the best plan found so far.
    """

    def __init__(self, workers: int) -> None:
        self._changed = threading.Condition()
        self._waiting: dict[str, deque[_QueuedRun[Result]]] = {}  # In the order in which the networks get their turn.
        self._urgent: dict[str, None] = {}
        self._running: dict[str, _QueuedRun[Result]] = {}
        self._is_closed = False
        for number in range(workers + 1):
            threading.Thread(target=self._work, args=(number == 0,), name=f"solve-{number}", daemon=True).start()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def submit(
        self, network_id: str, merge_key: Hashable, run: Callable[[threading.Event], Result], *, is_urgent: bool = False
    ) -> Future[Result]:
        """Queue a run, or join a waiting one with the same `merge_key`. One that has started may miss what is new."""
        with self._changed:
            if self._is_closed:
                raise _stopping()
            backlog = self._waiting.setdefault(network_id, deque())
            for queued in backlog:
                if (queued.merge_key, queued.is_urgent) == (merge_key, is_urgent):
                    return queued.future
            if sum(queued.is_urgent == is_urgent for queued in backlog) >= MOST_WAITING_PER_NETWORK:
                message = f"{MOST_WAITING_PER_NETWORK} different runs are already waiting for this network"
                raise TiepointError(ErrorCode.BUSY, message)
            queued = _QueuedRun(run, merge_key, is_urgent)
            queued.future.set_running_or_notify_cancel()  # It may be shared, so no one caller can cancel it.
            backlog.insert(sum(each.is_urgent for each in backlog) if is_urgent else len(backlog), queued)
            if is_urgent:
                self._urgent[network_id] = None
                if (running := self._running.get(network_id)) and not running.is_urgent:
                    running.hurry.set()
            self._changed.notify_all()
            return queued.future

    def close(self, timeout_s: float) -> bool:
        """Refuse the runs that wait, and hurry those running. Returns False if one is still running."""
        with self._changed:
            self._is_closed = True
            for queued in (queued for backlog in self._waiting.values() for queued in backlog):
                queued.future.set_exception(_stopping())
            self._waiting.clear()
            self._urgent.clear()
            self.hurry()
            self._changed.notify_all()
            return self._changed.wait_for(lambda: not self._running, timeout_s)

    def hurry(self) -> None:
        """Tell every run under way to stop early. It takes no lock, so a signal handler may call it."""
        for queued in list(self._running.values()):
            queued.hurry.set()

    def _next_network(self, only_urgent: bool) -> str | None:
        in_turn = (self._urgent,) if only_urgent else (self._urgent, self._waiting)
        return next((network_id for ids in in_turn for network_id in ids if network_id not in self._running), None)

    def _work(self, only_urgent: bool) -> None:
        while True:
            with self._changed:
                while (network_id := self._next_network(only_urgent)) is None:
                    if self._is_closed:
                        return
                    self._changed.wait()
                backlog = self._waiting.pop(network_id)
                queued = self._running[network_id] = backlog.popleft()
                if backlog:
                    self._waiting[network_id] = backlog  # To the back, so that no network starves the rest.
                if not (backlog and backlog[0].is_urgent):
                    self._urgent.pop(network_id, None)
            try:
                queued.future.set_result(queued.run(queued.hurry))
            except Exception as error:
                queued.future.set_exception(error)
            with self._changed:
                del self._running[network_id], queued
                self._changed.notify_all()


def _stopping() -> TiepointError:
    return TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
