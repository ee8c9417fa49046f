"""Declares what leadership and the health checks need from the daemon, so that they need not import it."""

from collections.abc import Sized
from typing import Protocol

from adapters.store.store import Store
from adapters.workers.interface import Health as WorkerHealth
from service.operations.metrics import Metrics
from service.operations.settings import Settings


class SupervisedDaemon(Protocol):
    """The daemon's status and upkeep, which `service.daemon.Daemon` provides."""

    settings: Settings
    store: Store
    metrics: Metrics
    why_inactive: str | None
    failures: dict[str, str]

    def networks(self) -> Sized: ...

    def worker_health(self) -> WorkerHealth: ...

    def runs_waiting(self) -> int: ...

    def catch_up(self) -> None: ...

    def prune(self, retention_days: float) -> None: ...
