"""Internal. One worker process, as the daemon sees it: a pool of one, so that it can be chosen and killed alone."""

import contextlib
import ctypes
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from multiprocessing import connection
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any

from adapters.workers import in_worker
from adapters.workers.interface import Result

POLL_S = 0.05
_HURRIED_FOR_S = 30.0  # A fault waits for the run that it has hurried, so that gets no longer than this.


class WorkerLostError(Exception):
    """The worker has died, or was killed because it hung. Its argument says which, in words."""

    def __init__(self, words: str, *, has_hung: bool) -> None:
        super().__init__(words)
        self.has_hung = has_hung


class _Spawner(SpawnContext):
    """Remembers the process that it makes. A fork would inherit the daemon's locks, sockets and memory."""

    process: SpawnProcess | None = None

    def Process(self, *arguments: Any, **options: Any) -> SpawnProcess:  # type: ignore[override]  # noqa: N802
        self.process = SpawnProcess(*arguments, **options)
        return self.process


class WorkerProcess:
    """Linux ends the process with the thread that made it, so that thread must stay until `await_end` returns."""

    def __init__(self, prepare: Callable[[], None]) -> None:
        spawner = _Spawner()
        self._is_hurried = spawner.RawValue(ctypes.c_bool)
        self._executor = ProcessPoolExecutor(1, spawner, in_worker.set_up, (self._is_hurried,))
        self._readiness = self._executor.submit(in_worker.get_ready, prepare)
        assert spawner.process
        self._process, self.pid = spawner.process, spawner.process.pid
        self.was_killed = False

    def await_ready(self) -> None:
        """Raises what kept it from starting."""
        self._readiness.result()

    def call(self, work: Callable[[], Result], hurry: threading.Event, timeout_s: float) -> Result:
        """One at a time. Raises what the work raises, or `WorkerLostError`."""
        self._is_hurried.value, started_s = hurry.is_set(), time.monotonic()
        with contextlib.suppress(BrokenExecutor):
            future = self._executor.submit(work)
            while not wait([future], POLL_S).done and not self.has_ended:
                self._is_hurried.value, lasted_s = hurry.is_set(), time.monotonic() - started_s
                if hurry.is_set():
                    timeout_s = min(timeout_s, lasted_s + _HURRIED_FOR_S)
                if lasted_s > timeout_s:
                    self.kill()
                    raise WorkerLostError(f"it gave no answer in {round(timeout_s, 1):g} s", has_hung=True)
            if future.done():
                return future.result()
        raise WorkerLostError(f"its worker {self.await_end()}", has_hung=False)

    def tell(self, work: Callable[[], None]) -> None:
        """Have it do this after what it is doing, and do not wait."""
        with contextlib.suppress(RuntimeError):  # It has ended.
            self._executor.submit(work)

    @property
    def has_ended(self) -> bool:
        return bool(connection.wait([self._process.sentinel], 0))

    def kill(self) -> None:
        self.was_killed = True
        self._process.kill()

    def await_end(self) -> str:
        """Returns how it ended. The pool then frees what it holds by itself."""
        connection.wait([self._process.sentinel])
        for _ in range(20):  # The pool's own thread may be collecting the code at this moment.
            if (code := self._process.exitcode) is not None:
                return f"was ended by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with {code}"
            time.sleep(POLL_S)
        return "has ended"
