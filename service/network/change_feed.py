"""Tells the clients of the event stream which network has changed, and in what way."""

import asyncio
import contextlib
import json
from collections.abc import Iterator

from adapters.store.records import Change
from algorithms.model import ErrorCode, TiepointError

MOST_WATCHERS = 100


class Watcher:
    """One client of the event stream. Only the newest event of each kind waits for it, so nothing piles up."""

    def __init__(self, network_id: str | None) -> None:
        self.network_id, self.loop = network_id, asyncio.get_running_loop()
        self._waiting, self._has_news = dict[tuple[str, str], str](), asyncio.Event()

    def add(self, network_id: str, events: dict[str, str]) -> None:
        self._waiting |= {(kind, network_id): data for kind, data in events.items()}
        self._has_news.set()

    async def take(self, timeout_s: float) -> list[tuple[str, str]]:
        """Each event's kind and JSON."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._has_news.wait(), timeout_s)
        taken, self._waiting = self._waiting, {}
        self._has_news.clear()
        return [(kind, data) for (kind, _), data in taken.items()]


class ChangeFeed:
    """Passes each stored change on to the watchers of its network."""

    def __init__(self) -> None:
        self._watchers: list[Watcher] = []

    def require_capacity(self) -> None:
        if len(self._watchers) >= MOST_WATCHERS:
            raise TiepointError(ErrorCode.BUSY, f"{MOST_WATCHERS} event streams are already open")

    @contextlib.contextmanager
    def watching(self, network_id: str | None) -> Iterator[Watcher]:
        self._watchers.append(watcher := Watcher(network_id))
        try:
            yield watcher
        finally:
            self._watchers.remove(watcher)

    def announce(self, network_id: str, change: Change) -> None:
        """Send a stored change's events to its watchers. Any thread may call this."""
        if watchers := [each for each in self._watchers[:] if each.network_id in (None, network_id)]:
            events = {kind: json.dumps({"network": network_id} | fields) for kind, fields in _events_of(change)}
            for watcher in watchers if events else ():
                with contextlib.suppress(RuntimeError):  # Its loop has ended.
                    watcher.loop.call_soon_threadsafe(watcher.add, network_id, events)


def _events_of(change: Change) -> Iterator[tuple[str, dict[str, object]]]:
    if change.model:
        yield "model", {}
    if change.readings:
        yield "readings", {}
    if change.tags_set or change.tags_cleared:
        yield "tags", {}
    if change.faults:
        yield "faults", {}
    if change.latest_advice:
        yield "advice", change.latest_advice.advice.model_dump(include={"id", "revision", "status", "state"})
    if change.audit:
        yield "audit", {"event": change.audit[-1].event}
