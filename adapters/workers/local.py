"""Solves runs on this process's own threads, under a watchdog."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from adapters.workers.interface import Health
from algorithms.advice.live_run import Answer, Task, solve
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.errors import name_some

_MOST_HUNG_PER_NETWORK = 2


def search_limit_s(task: Task, timeout_s: float) -> float:
    """How long a search may take before it is told to end. A run is given up after twice as long."""
    return timeout_s + (task.policy.time_limit_s or 0)


class LocalSolver:
    """Solves each task on a new thread, and gives it up if it hangs.

    A thread cannot be killed, so one that hangs is left behind, and its network is tried again on another.
    """

    def __init__(self, workers: int, timeout_s: float, on_incident: Callable[[str, str], None]) -> None:
        self._workers, self._timeout_s, self._on_incident = workers, timeout_s, on_incident
        self._hung: dict[str, list[Future[Answer]]] = {}
        self._stuck: dict[str, Future[Answer]] = {}

    def solve(self, key: str, task: Task, hurry: threading.Event) -> Answer:
        hung = [each for each in self._hung.pop(key, ()) if not each.done()]
        try:
            if len(hung) >= _MOST_HUNG_PER_NETWORK:
                raise TiepointError(ErrorCode.INTERNAL, f"its last {len(hung)} runs still hang; restart the daemon")
            limit_s, future = search_limit_s(task, self._timeout_s), Future[Answer]()
            arguments = (task, hurry, time.perf_counter() + limit_s, future)
            threading.Thread(target=_work, args=arguments, name=f"run-{key}", daemon=True).start()
            if not wait([future], 2 * limit_s).done:
                hung.append(future)
                self._stuck[key] = future
                self._on_incident("hung", f"a run for {key} gave no answer in {2 * limit_s:g} s")
                raise TiepointError(ErrorCode.INTERNAL, f"it gave no answer in {2 * limit_s:g} s")
        finally:
            if hung:
                self._hung[key] = hung
        self._stuck.pop(key, None)
        return future.result()

    def health(self) -> Health:
        if stuck := [key for key, future in list(self._stuck.items()) if not future.done()]:
            return Health(False, f"the last run hangs for {name_some(stuck)}", self._workers)
        return Health(True, f"{self._workers} local", self._workers)

    def close(self) -> None:
        self._stuck.clear()


def _work(task: Task, hurry: threading.Event, deadline_s: float, future: Future[Answer]) -> None:
    def clock() -> float:
        """One that runs out ends a search at its next round."""
        now_s = time.perf_counter()
        return math.inf if hurry.is_set() or now_s > deadline_s else now_s

    try:
        future.set_result(solve(task, clock))
    except Exception as error:
        future.set_exception(error)
