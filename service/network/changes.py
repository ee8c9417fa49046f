"""Writes each change to a network: first to the database, and only then to memory and to those who watch."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Protocol

from adapters.store.records import Change
from adapters.store.store import Store
from algorithms.model import ErrorCode, TiepointError
from service.operations.problems import not_found

# The authors that the audit trail names when no person acted.
DAEMON, TELEMETRY = "tiepoint", "telemetry"


class NetworkPart(Protocol):
    """A part of a live network that holds stored data in memory, such as its tags."""

    def apply(self, change: Change) -> None:
        """Take its own share of a stored change into memory."""


class ChangeWriter:
    """Stores one network's changes one at a time, so that nothing is shown or acknowledged that a crash could lose.

    Under `lock`, a change is stored in one transaction, then applied to each of `parts`, then passed to `announce`.
    """

    def __init__(
        self,
        network_id: str,
        store: Store,
        clock: Callable[[], datetime],
        parts: Sequence[NetworkPart],
        announce: Callable[[Change], None],
    ) -> None:
        self._network_id, self._store, self._clock = network_id, store, clock
        self._parts, self._announce = parts, announce
        self.lock = threading.RLock()
        self.is_deleted = False
        self.is_retired = False
        """Set when this daemon stops being in charge of the database."""

    @contextmanager
    def changing(self) -> Iterator[Change]:
        """Give an empty change to fill in. It is written when the block ends, unless the block raises."""
        with self.lock:
            if self.is_deleted:
                raise not_found("network", self._network_id)
            if self.is_retired:
                raise TiepointError(ErrorCode.UNAVAILABLE, "this daemon is no longer in charge")
            change = Change(self._clock())
            yield change
            if change == Change(change.time):
                return
            self._store.apply(self._network_id, change)
            for part in self._parts:
                part.apply(change)
            self._announce(change)
