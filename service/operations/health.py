"""Runs the readiness checks that /readyz reports, and exposes them as metrics."""

import math
from collections.abc import Callable, Mapping

from pydantic import BaseModel

from adapters.mqtt.client import LinkHealth
from algorithms.model import TiepointError
from algorithms.model.errors import name_some
from service.operations.leadership import Leadership
from service.operations.supervised import SupervisedDaemon


class Check(BaseModel):
    """Says whether one readiness check passes, and why."""

    ok: bool
    detail: str


class Health:
    """Checks the kernels, database, leadership, workers and, by name in `links`, the broker connections."""

    def __init__(
        self, daemon: SupervisedDaemon, leadership: Leadership, links: Callable[[], Mapping[str, LinkHealth]]
    ) -> None:
        self._daemon, self._leadership, self._links = daemon, leadership, links
        self.kernels = Check(ok=False, detail="loading the kernels")
        metrics = daemon.metrics
        for name in self.checks():
            metrics.watch_check(name, lambda name=name: self.checks()[name].ok)  # type: ignore[misc]
        metrics.watch("workers", "Workers that answer", lambda: daemon.worker_health().workers)
        metrics.watch("runs_waiting", "Networks whose run waits for a worker", daemon.runs_waiting)
        metrics.watch("networks_failed", "Networks that could not be loaded whole", lambda: len(daemon.failures))
        if daemon.settings.mqtt:
            metrics.watch("mqtt_connected", "1 while connected and subscribed", self._is_connected)
            metrics.watch("outbox_waiting", "Advice stored and not yet published", self._unpublished)

    def checks(self) -> dict[str, Check]:
        daemon, links, workers = self._daemon, self._links(), self._daemon.worker_health()
        is_active, failed = not daemon.why_inactive, list(daemon.failures)
        error = self._leadership.database_error or daemon.store.database.last_write_error
        if is_active and not error and not self._leadership.lease.is_held:
            error = "the database does not answer"
        in_charge = f"in charge; could not load all of {name_some(failed)}" if failed else "in charge"
        checks = {
            "kernels": self.kernels,
            "database": Check(ok=not error, detail=error or "open"),
            "leader": Check(ok=is_active, detail=daemon.why_inactive or in_charge),
            "workers": Check(ok=workers.ok, detail=workers.detail),
        }
        if daemon.settings.mqtt:
            checks["mqtt"] = _check_link(links.get("mqtt"))
        if daemon.settings.sparkplug_host_id:
            checks["sparkplug"] = _check_link(links.get("sparkplug"))
        return checks

    def _is_connected(self) -> bool:
        return bool((link := self._links().get("mqtt")) and link.is_connected)

    def _unpublished(self) -> float:
        try:
            return self._daemon.store.outbox.count() if self.checks()["database"].ok else math.nan
        except TiepointError:
            return math.nan


def _check_link(link: LinkHealth | None) -> Check:
    return Check(ok=link.is_sound, detail=link.detail) if link else Check(ok=False, detail="connects when in charge")
