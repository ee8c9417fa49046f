"""Internal. What runs inside a worker process: its set-up, the models that it keeps, and each run."""

import contextlib
import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable

from adapters.workers.interface import clock_running_out
from adapters.workers.packing import unpack_model, unpack_task
from algorithms.advice.live_run import Answer, solve
from algorithms.model import Network
from algorithms.model.compact import compacted

_PR_SET_PDEATHSIG = 1

_models: dict[str, Network] = {}
"""By network. While a model lives, so does all that was derived from it, such as its arrays."""
_is_hurried = ctypes.c_bool()


def set_up(is_hurried: ctypes.c_bool) -> None:
    """`is_hurried` is in memory that the daemon shares."""
    global _is_hurried
    _is_hurried = is_hurried
    # Ctrl-C and systemd signal every process of the group, but it is for the daemon to end the runs in order.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_end_with_daemon, name="orphan-watch", daemon=True).start()
    if sys.platform == "linux":  # This also ends a worker that is frozen, or stuck holding the interpreter's lock.
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    gc.set_threshold(50_000)


def _end_with_daemon() -> None:
    if daemon := multiprocessing.parent_process():
        daemon.join()
        os._exit(1)


def get_ready(prepare: Callable[[], None]) -> None:
    prepare()
    gc.collect()
    gc.freeze()


def solve_packed(key: str | None, model: bytes | None, task: bytes, limit_s: float) -> Answer:
    """A model that is sent is kept under the key, if there is one. Without a model, it takes the one that is kept."""
    network = unpack_model(model) if model else _models[key or ""]
    if key and model:
        _models[key] = compacted(network)
    try:
        return solve(unpack_task(task, network), clock_running_out(limit_s, lambda: _is_hurried.value))
    finally:
        gc.collect(1)  # A run leaves few objects in cycles, but those hold large arrays.


def drop_model(key: str, is_large: bool) -> None:
    _models.pop(key, None)
    if is_large:
        gc.collect()
        with contextlib.suppress(AttributeError, OSError, TypeError):  # Only glibc has it, and needs to be told.
            ctypes.CDLL(None).malloc_trim(0)
