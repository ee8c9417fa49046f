"""Internal. What a pool of workers offers the daemon."""

import threading
from typing import NamedTuple, Protocol

from algorithms.advice.live_run import Answer, Task


class Health(NamedTuple):
    ok: bool
    detail: str
    workers: int


class Solver(Protocol):
    def solve(self, key: str, task: Task, hurry: threading.Event) -> Answer:
        """`hurry` asks for the best plan so far. A run that hangs or dies raises `TiepointError`."""

    def health(self) -> Health: ...

    def close(self) -> None: ...
