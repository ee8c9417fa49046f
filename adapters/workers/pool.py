"""Internal. Solves runs in worker processes, which keep the models, and replaces one that hangs or dies."""

import functools
import math
import threading
import time
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from adapters.workers import in_worker
from adapters.workers.interface import LOSS_SHOWN_S, Health, IncidentHandler, Result, search_limit_s
from adapters.workers.packing import pack_model, pack_task
from adapters.workers.process import POLL_S, WorkerLostError, WorkerProcess
from algorithms.advice.live_run import Answer, Task
from algorithms.model import ErrorCode, Network, TiepointError

# A run waits for the worker that has its model about as long as another would take to build it.
_PATIENCE_PER_BUS_S, _URGENT_PATIENCE_S = 2e-4, 0.25
# A small model is quick to send again, so no more of them are kept than fit in about 130 MB.
_LARGE_FROM_BUSES, _MOST_BUSES_KEPT = 1000, 50_000
_RETRY_S = 5.0
_STARTED_AT_ONCE, _NEED_CHECKED_EVERY_S, _LONG_RUN_S = 2, 0.25, 1.0


class _Home(NamedTuple):
    """The one worker that keeps a network's model."""

    worker: WorkerProcess
    model: weakref.ref[Network]
    buses: int


class ProcessSolver:
    """Solves up to `size` routine runs at once. A fault's run takes the next worker that is free.

    It starts two processes, and more as they are needed. If long runs hold all `size`, it starts one more for faults.
    """

    def __init__(self, size: int, timeout_s: float, on_incident: IncidentHandler, stopping: threading.Event) -> None:
        self._size, self._timeout_s, self._on_incident, self._stopping = size, timeout_s, on_incident, stopping
        self._changed = threading.Condition()
        self._keepers: list[threading.Thread] = []
        self._started: set[WorkerProcess] = set()
        self._buses_kept: Counter[WorkerProcess] = Counter()  # Its keys are the workers that are ready.
        self._busy: dict[WorkerProcess, str] = {}
        self._last_taken_s = 0.0
        self._urgent: set[str] = set()  # The networks whose urgent run waits for a worker.
        self._homes: dict[str, _Home] = {}
        self._last_run_hung: set[str] = set()
        self._start_failure: str | None = None
        self._last_loss = ("", -math.inf)

    def start(self, prepare: Callable[[], None]) -> None:
        for number in range(self._size + 1):
            keeper = threading.Thread(target=self._keep_a_worker, args=(number, prepare), name="keeper", daemon=True)
            keeper.start()
            self._keepers.append(keeper)

    def _is_needed(self, number: int) -> bool:
        """Each process takes over 100 MB, and short runs make way for a fault sooner than one could start."""
        are_long = time.monotonic() - self._last_taken_s > _LONG_RUN_S
        return number < _STARTED_AT_ONCE or (len(self._busy) >= number and (number < self._size or are_long))

    def _keep_a_worker(self, number: int, prepare: Callable[[], None]) -> None:
        while not (self._is_needed(number) or self._stopping.wait(_NEED_CHECKED_EVERY_S)):
            pass
        while not self._stopping.is_set():
            try:
                self._see_a_worker_through(prepare)
            except Exception as error:
                if not self._stopping.is_set():
                    self._start_failure = f"a worker could not start: {error}"
                    self._on_incident("died", self._start_failure)
                self._stopping.wait(_RETRY_S)

    def _see_a_worker_through(self, prepare: Callable[[], None]) -> None:
        self._started.add(worker := WorkerProcess(prepare))
        try:
            worker.await_ready()
            with self._changed:
                self._buses_kept[worker], self._start_failure = 0, None
                self._changed.notify_all()
            ending = "" if self._stopping.is_set() else worker.await_end()
            self._retire(worker, "died", ending)
        finally:
            worker.kill()
            self._started.discard(worker)

    def _retire(self, worker: WorkerProcess, kind: str, what: str) -> None:
        """Both its keeper and its run notice a worker's end, and the first reports it."""
        with self._changed:
            if worker not in self._buses_kept or (worker.was_killed and kind == "died"):
                return
            del self._buses_kept[worker]
            self._homes = {key: home for key, home in self._homes.items() if home.worker is not worker}
            during = f" during a run for {self._busy[worker]}" if worker in self._busy else ""
            self._last_loss = (detail := f"worker {worker.pid} {what}{during}", time.monotonic())
        if not self._stopping.is_set():
            self._on_incident(kind, detail)

    def solve(self, key: str, task: Task, hurry: threading.Event, *, is_urgent: bool) -> Answer:
        network, limit_s, packed = task.snapshot.network, search_limit_s(task, self._timeout_s), pack_task(task)
        patience_s = min(_PATIENCE_PER_BUS_S * len(network.buses), _URGENT_PATIENCE_S if is_urgent else math.inf)
        with self._borrowing(key, hurry, patience_s, is_urgent=is_urgent) as worker:
            with self._changed:
                home = self._homes.get(key)
                has_model = bool(home and home.worker is worker and home.model() is network)
                is_kept = has_model or self._move_in(key, network, worker)
            try:
                arguments = (key if is_kept else None, None if has_model else pack_model(network), packed, limit_s)
                answer = worker.call(functools.partial(in_worker.solve_packed, *arguments), hurry, 2 * limit_s)
            except Exception:
                self._move_out(key)  # The model may not have arrived.
                raise
            self._last_run_hung.discard(key)
            return answer

    def compute(self, key: str, work: Callable[[], Result], hurry: threading.Event) -> Result:
        with self._borrowing(key, hurry, 0, is_urgent=False) as worker:
            return worker.call(work, hurry, 2 * self._timeout_s)

    @contextmanager
    def _borrowing(
        self, key: str, hurry: threading.Event, patience_s: float, *, is_urgent: bool
    ) -> Iterator[WorkerProcess]:
        patient_until_s = time.monotonic() + patience_s
        with self._changed:
            try:
                while True:
                    if is_urgent or hurry.is_set():  # A fault's run waits for the one that it has hurried.
                        self._urgent.add(key)
                    if worker := self._choose(key, patient_until_s):
                        break
                    self._changed.wait(POLL_S)
            finally:
                self._urgent.discard(key)
            self._busy[worker], self._last_taken_s = key, time.monotonic()
        try:
            yield worker
        except WorkerLostError as error:
            if error.has_hung:
                self._last_run_hung.add(key)
                self._retire(worker, "hung", "was killed because it hung")
            else:
                self._retire(worker, "died", worker.await_end())
            raise TiepointError(ErrorCode.INTERNAL, f"{error}. The worker is being replaced.") from None
        finally:
            with self._changed:
                del self._busy[worker]
                self._changed.notify_all()

    def _choose(self, key: str, patient_until_s: float) -> WorkerProcess | None:
        """The worker that has the model, or else the idle one that keeps least. None if the run must wait."""
        if self._stopping.is_set():
            raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
        if self._start_failure and not self._buses_kept:
            raise TiepointError(ErrorCode.INTERNAL, self._start_failure)
        is_urgent = key in self._urgent
        if key in self._last_run_hung and not is_urgent and self._last_run_hung.intersection(self._busy.values()):
            # Or a few such networks would take every worker, and the rest of the fleet would get no advice.
            raise TiepointError(ErrorCode.INTERNAL, "its last run hung, and another such network is being tried now")
        idle = [each for each in self._buses_kept if each not in self._busy and not each.has_ended]
        if not idle or (not is_urgent and (self._urgent or len(self._busy) >= self._size)):
            return None
        if (home := self._homes.get(key)) and home.worker in idle:
            return home.worker
        return None if home and time.monotonic() < patient_until_s else min(idle, key=self._buses_kept.__getitem__)

    def _move_in(self, key: str, network: Network, worker: WorkerProcess) -> bool:
        """Returns whether the worker is to keep the model. No other does then."""
        self._move_out(key)
        buses = len(network.buses)
        has_room = buses >= _LARGE_FROM_BUSES or self._buses_kept.total() + buses <= _MOST_BUSES_KEPT
        if is_kept := has_room and worker in self._buses_kept:
            self._homes[key] = _Home(worker, weakref.ref(network), buses)
            self._buses_kept[worker] += buses
        return is_kept

    def _move_out(self, key: str) -> None:
        with self._changed:
            if home := self._homes.pop(key, None):
                self._buses_kept[home.worker] -= home.buses
                home.worker.tell(functools.partial(in_worker.drop_model, key, home.buses >= _LARGE_FROM_BUSES))

    def forget(self, key: str) -> None:
        self._last_run_hung.discard(key)
        self._move_out(key)

    def health(self) -> Health:
        count, (loss, lost_s) = len(self._buses_kept), self._last_loss
        state = f"{count} process{'es' * (count > 1)}" if count else "starting"
        notes = (state, self._start_failure, loss if time.monotonic() - lost_s < LOSS_SHOWN_S else None)
        return Health(bool(count) and not self._start_failure, "; ".join(filter(None, notes)), count)

    def close(self) -> None:
        """`stopping` is set by now, so none is replaced."""
        for worker in list(self._started):
            worker.kill()
        for keeper in self._keepers:
            keeper.join(1)
