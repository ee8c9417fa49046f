"""Solves runs on this process's own threads, under a watchdog."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait

from adapters.workers.interface import Health, IncidentHandler, Result, clock_running_out, search_limit_s
from algorithms.advice.live_run import Answer, Task, solve
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.errors import name_some
from algorithms.reconfiguration.effort import Clock

_MOST_HUNG_PER_NETWORK = 2


class LocalSolver:
    """Solves each task on a new thread, and gives it up if it hangs.

    A thread cannot be killed, so one that hangs is left behind, and its network is tried again on another.
    """

    def __init__(self, workers: int, timeout_s: float, on_incident: IncidentHandler) -> None:
        self._workers, self._timeout_s, self._on_incident = workers, timeout_s, on_incident
        self._hung: dict[str, list[Future[Answer]]] = {}
        self._stuck: dict[str, Future[Answer]] = {}

    def start(self, prepare: Callable[[], None]) -> None:
        """It has no process to start."""

    def solve(self, key: str, task: Task, hurry: threading.Event, *, is_urgent: bool) -> Answer:
        hung = [each for each in self._hung.pop(key, ()) if not each.done()]
        try:
            if len(hung) >= _MOST_HUNG_PER_NETWORK:
                raise TiepointError(ErrorCode.INTERNAL, f"its last {len(hung)} runs still hang; restart the daemon")
            limit_s, future = search_limit_s(task, self._timeout_s), Future[Answer]()
            arguments = (task, clock_running_out(limit_s, hurry.is_set), future)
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

    def compute(self, key: str, work: Callable[[], Result], hurry: threading.Event) -> Result:
        return work()

    def forget(self, key: str) -> None:
        self._stuck.pop(key, None)

    def health(self) -> Health:
        if stuck := [key for key, future in list(self._stuck.items()) if not future.done()]:
            return Health(False, f"the last run hangs for {name_some(stuck)}", self._workers)
        return Health(True, f"{self._workers} local", self._workers)

    def close(self) -> None:
        self._stuck.clear()


def _work(task: Task, clock: Clock, future: Future[Answer]) -> None:
    try:
        future.set_result(solve(task, clock))
    except Exception as error:
        future.set_exception(error)
