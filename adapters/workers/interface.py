"""Internal. What a pool of workers offers the daemon."""

import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from algorithms.advice.live_run import Answer, Task
from algorithms.reconfiguration.effort import Clock

Result = TypeVar("Result")
IncidentHandler = Callable[[str, str], None]
"""Takes the kind of a worker's failure, and what happened in words."""

LOSS_SHOWN_S = 60.0


class Health(NamedTuple):
    ok: bool
    detail: str
    workers: int


class Solver(Protocol):
    def start(self, prepare: Callable[[], None]) -> None:
        """Call it once the kernels are in their cache. Each process that it starts calls `prepare` first."""

    def solve(self, key: str, task: Task, hurry: threading.Event, *, is_urgent: bool) -> Answer:
        """`hurry` asks for the best plan so far. A run that hangs or dies raises `TiepointError`."""

    def compute(self, key: str, work: Callable[[], Result], hurry: threading.Event) -> Result:
        """Do other work for a network's run, which needs no model. It must be fit to pickle."""

    def forget(self, key: str) -> None:
        """Free what is kept for a network."""

    def health(self) -> Health: ...

    def close(self) -> None: ...


def search_limit_s(task: Task, timeout_s: float) -> float:
    """How long a search may take before it is told to end. A run is given up after twice as long."""
    return timeout_s + (task.policy.time_limit_s or 0)


def clock_running_out(limit_s: float, is_hurried: Callable[[], object] = bool) -> Clock:
    """A clock that runs out ends a search at its next round."""
    deadline_s = time.perf_counter() + limit_s

    def clock() -> float:
        now_s = time.perf_counter()
        return math.inf if is_hurried() or now_s > deadline_s else now_s

    return clock
