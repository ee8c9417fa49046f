"""Solves runs on a Dask cluster. While that has no worker to give, the local solver stands in."""

import contextlib
import functools
import importlib.util
import logging
import math
import threading
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from adapters.workers.interface import (
    LOSS_SHOWN_S,
    Health,
    IncidentHandler,
    Result,
    Solver,
    clock_running_out,
    search_limit_s,
)
from adapters.workers.packing import pack_model, pack_task, unpack_model, unpack_task
from algorithms.advice.live_run import Answer, Task, solve
from algorithms.model import ErrorCode, Problem, TiepointError

_POLL_S = 0.5
_SILENT_AFTER_S = 8.0  # Workers report every half second, and in the largest clusters every five.
_MODELS_KEPT_BY_A_WORKER = 256

# The same object each time, so that what is compiled from it is kept too.
_unpacked = functools.lru_cache(_MODELS_KEPT_BY_A_WORKER)(unpack_model)


def solve_on_worker(release: str, model: bytes, task: bytes, limit_s: float) -> Answer:
    if release != version("tiepoint"):
        raise TiepointError(ErrorCode.INTERNAL, f"a worker has Tiepoint {version('tiepoint')}, and not {release}")
    return solve(unpack_task(task, _unpacked(model)), clock_running_out(limit_s))


class ClusterSolver:
    """Sends each task to a Dask worker that still reports, and watches the cluster for dead and silent ones."""

    def __init__(self, address: str, local: Solver, timeout_s: float, on_incident: IncidentHandler) -> None:
        if importlib.util.find_spec("distributed") is None:
            message = 'needs the dask extra: in a checkout, pip install ".[dask]"'
            raise TiepointError(ErrorCode.INVALID_SETTINGS, Problem(message, field="dask"))
        self._address, self._local, self._timeout_s, self._on_incident = address, local, timeout_s, on_incident
        self._release, self._client = version("tiepoint"), None
        self._heard: dict[str, tuple[float, float]] = {}  # By worker: its last report's time there, and here.
        self._awake, self._silent = frozenset[str](), frozenset[str]()
        self._trouble: str | None = f"connecting to {address}"
        self._last_loss = ("", -math.inf)
        self._closing = threading.Event()
        threading.Thread(target=self._watch, name="cluster", daemon=True).start()

    def start(self, prepare: Callable[[], None]) -> None:
        self._local.start(prepare)

    def solve(self, key: str, task: Task, hurry: threading.Event, *, is_urgent: bool) -> Answer:
        """Restoration must not queue behind the cluster's routine work."""
        answer = self._on_cluster(task, hurry) if self._awake and not (is_urgent or hurry.is_set()) else None
        return answer or self._local.solve(key, task, hurry, is_urgent=is_urgent)

    def compute(self, key: str, work: Callable[[], Result], hurry: threading.Event) -> Result:
        return self._local.compute(key, work, hurry)

    def forget(self, key: str) -> None:
        self._local.forget(key)

    def _on_cluster(self, task: Task, hurry: threading.Event) -> Answer | None:
        """The scheduler itself gives a dead worker's task to another. It would wait minutes for a frozen one."""
        from distributed import KilledWorker

        client: Any = self._client
        limit_s, workers = search_limit_s(task, self._timeout_s), self._awake
        arguments = (self._release, pack_model(task.snapshot.network), pack_task(task), limit_s)
        try:
            future = client.submit(solve_on_worker, *arguments, pure=False, workers=list(workers))
        except Exception:  # The connection has just been lost.
            return None
        is_done, deadline_s = threading.Event(), time.monotonic() + 2 * limit_s
        future.add_done_callback(lambda _: is_done.set())
        try:
            while not is_done.wait(0.05):
                if hurry.is_set() or workers & self._silent or not workers & self._awake:
                    return None
                if time.monotonic() > deadline_s:
                    self._on_incident("hung", f"the cluster gave no answer in {2 * limit_s:g} s")
                    return None
            if future.status == "error":
                error = future.exception(_SILENT_AFTER_S)
                if isinstance(error, KilledWorker):  # Here it would end the daemon as well.
                    raise TiepointError(ErrorCode.INTERNAL, "it ended each worker that tried it")
                raise error
            with contextlib.suppress(Exception):
                answer: Answer = future.result(_SILENT_AFTER_S)
                return answer
            return None
        finally:
            future.release()

    def _watch(self) -> None:
        from distributed import Client

        logging.getLogger("distributed").handlers.clear()
        logging.getLogger("distributed").propagate = True
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # What matters of it is in `health`.
        while not self._closing.is_set():
            try:
                client: Any = self._client or Client(self._address, timeout=3, set_as_default=False)  # type: ignore[no-untyped-call]
                self._client = client
                cluster = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=_SILENT_AFTER_S)
                self._update_workers({name: each["last_seen"] for name, each in cluster["workers"].items()})
                self._trouble = None
            except Exception as error:  # Dask raises many kinds, its own and Tornado's.
                if not self._trouble and not self._closing.is_set():
                    self._on_incident("unreachable", f"lost the scheduler at {self._address}")
                self._trouble = f"cannot reach {self._address}: {str(error) or type(error).__name__}"
                self._disconnect()
            self._closing.wait(_POLL_S)

    def _update_workers(self, reported_s: dict[str, float]) -> None:
        now_s, before = time.monotonic(), self._heard
        self._heard = {
            name: before[name] if name in before and before[name][0] == there_s else (there_s, now_s)
            for name, there_s in reported_s.items()
        }
        silent = frozenset(name for name, (_, here_s) in self._heard.items() if now_s - here_s > _SILENT_AFTER_S)
        for name in silent - self._silent:
            self._on_incident("hung", f"worker {name} is silent")
        for name in before.keys() - reported_s.keys():
            self._on_incident("died", f"worker {name} has gone")
            self._last_loss = (f"; worker {name} has gone", now_s)
        self._awake, self._silent = frozenset(self._heard) - silent, silent

    def _disconnect(self) -> None:
        client: Any = self._client
        self._client, self._awake, self._silent, self._heard = None, frozenset(), frozenset(), {}
        with contextlib.suppress(Exception):
            client.close(timeout=1)

    def health(self) -> Health:
        local, count = self._local.health(), len(self._awake)
        loss = self._last_loss[0] if time.monotonic() - self._last_loss[1] < LOSS_SHOWN_S else ""
        if not local.ok:
            return local._replace(workers=count)
        if self._trouble or not count:
            return Health(False, f"{self._trouble or 'the cluster has no worker'}{loss}; solving locally", 0)
        silent = "".join(f"; worker {name} is silent" for name in self._silent)
        return Health(not silent, f"{count} at {self._address}{silent}{loss}", count)

    def close(self) -> None:
        self._closing.set()
        self._disconnect()
        self._local.close()
