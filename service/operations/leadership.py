"""Puts this daemon in charge while it holds its database's lease, and keeps it as a standby while it does not."""

import threading
import time
from collections.abc import Callable

import structlog

from adapters.store.lease import lease_on
from algorithms.model import ErrorCode, TiepointError
from service.operations.supervised import SupervisedDaemon

log = structlog.get_logger()

_TICK_S = 0.25
_STANDBY = "standby: another daemon is in charge of this database"


class Leadership:
    """Renews the lease, takes over or stands down to match it, and prunes old history while in charge.

    Renewal has a thread to itself, since taking over a fleet lasts longer than a lease.
    """

    def __init__(
        self, daemon: SupervisedDaemon, take_over: Callable[[], None], stand_down: Callable[[str], None]
    ) -> None:
        self._daemon, self._database = daemon, daemon.store.database
        self._take_over, self._stand_down = take_over, stand_down
        self.lease = lease_on(self._database)
        self.database_error: str | None = None
        self._is_ours, self._has_lapsed, self._is_acting = False, False, False
        self._pruned_s, self._failed_writes = time.monotonic(), 0
        self._stopping, self._has_stopped = threading.Event(), threading.Event()
        jobs = {self._renew: self._has_stopped, self._follow_lease: self._stopping, self._prune: self._stopping}
        self._threads = [
            threading.Thread(target=_repeat, args=each, name="leader", daemon=True) for each in jobs.items()
        ]

    def start(self) -> None:
        """If it can take over at once, it has by the time this returns."""
        self._renew()
        self._threads[0].start()
        self._follow_lease()
        for thread in self._threads[1:]:
            thread.start()

    def stop_following(self) -> None:
        self._stopping.set()
        if self._threads[1].is_alive():
            self._threads[1].join(10)

    def release(self) -> None:
        self._has_stopped.set()
        if self._threads[0].is_alive():
            self._threads[0].join(2)
        if not self._threads[0].is_alive():
            self.lease.release()

    def _renew(self) -> None:
        try:
            self._is_ours, self.database_error = self.lease.renew(), None
        except TiepointError as error:
            if error.code != ErrorCode.UNAVAILABLE:
                raise
            self._is_ours, self._has_lapsed, self.database_error = False, True, str(error)

    def _follow_lease(self) -> None:
        has_lapsed, self._has_lapsed = self._has_lapsed, False
        why = self.database_error or ("reading the database" if self._is_ours else _STANDBY)
        if self._is_acting and (has_lapsed or self._database.is_in_doubt):
            self._is_acting = False
            self._stand_down(why)
            log.warning("stood down", reason=why)
        try:
            if not self._is_acting:
                if why == _STANDBY != self._daemon.why_inactive:
                    log.info("standing by")
                self._daemon.why_inactive = why
                if self._is_ours:
                    self._begin_acting()
            if self._is_acting:
                self._recover()
        except TiepointError as error:
            if error.code != ErrorCode.UNAVAILABLE:
                raise

    def _begin_acting(self) -> None:
        try:
            self._take_over()
        except Exception as error:
            self._stand_down(str(error))
            raise
        self._is_acting = True
        log.info("in charge", networks=len(self._daemon.networks()))

    def _recover(self) -> None:
        if self._database.last_write_error:
            self._database.probe()
        if self._failed_writes != (count := self._database.failed_writes):
            self._failed_writes = count
            self._daemon.catch_up()

    def _prune(self) -> None:
        """Every hour; and a minute after the start, for a daemon that never runs that long."""
        days = self._daemon.settings.retention_days
        if days and self._is_acting and time.monotonic() - self._pruned_s > min(60, days * 86_400):
            self._pruned_s = time.monotonic() + min(3540, days * 86_400)
            self._daemon.prune(days)


def _repeat(job: Callable[[], None], stopping: threading.Event) -> None:
    while not stopping.wait(_TICK_S):
        try:
            job()
        except Exception:
            log.exception("housekeeping failed")
            stopping.wait(5)
