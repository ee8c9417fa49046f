"""Publishes stored advice and fault events to the broker. They reach MQTT in no other way."""

import json
import threading
import time
from collections.abc import Iterator

import structlog

from adapters.mqtt.client import MqttLink, Presence
from adapters.store.outbox import FAULTS, OutboxEntry
from adapters.store.store import Store
from algorithms.model import Advice, TiepointError
from service.scada.flat_topics import device_values, idle_value, summary_values

log = structlog.get_logger()

PRESENCE = Presence("tiepoint/status", online='{"status": "online"}', offline='{"status": "offline"}')

_POLL_S = 0.5
_REMOVED_TOGETHER = 25  # Fewer than the outbox hands out at once.


class Publisher:
    """Sends the outbox's advice in order, on a thread of its own, and removes each once the broker has it."""

    def __init__(self, store: Store, link: MqttLink, *, has_flat_topics: bool) -> None:
        self._store, self._link, self._has_flat_topics = store, link, has_flat_topics
        self._is_due, self._is_stopping = threading.Event(), False
        self._connection, self._status = 0, (0, PRESENCE.online)
        self._acknowledged: dict[tuple[str, str, int], OutboxEntry] = {}
        self._removed_s = 0.0
        self._flat: dict[str, dict[str, str]] = {}  # By network, what the broker is known to retain.
        self._thread = threading.Thread(target=self._work, name="outbox", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._is_due.set()

    def stop(self) -> None:
        self._is_stopping = True
        self.wake()
        self._thread.join(2)

    def _work(self) -> None:
        is_last = False
        while not is_last:
            self._is_due.wait(_POLL_S)
            self._is_due.clear()
            is_last = self._is_stopping
            try:
                if self._link.is_ready:
                    self._show_status()
                    self._drain()
                    if is_last or time.monotonic() - self._removed_s > _POLL_S:
                        self._remove_acknowledged()
            except TiepointError:
                pass  # The database is away, and the outbox keeps.
            except Exception:
                log.exception("advice not published")

    def _show_status(self) -> None:
        """Advice that cannot be stored cannot be withdrawn either, so its readers must be told."""
        connection, error = self._link.connections, self._store.database.last_write_error
        status = json.dumps({"status": "degraded", "reason": error}) if error else PRESENCE.online
        shown = self._status[1] if self._status[0] == connection else PRESENCE.online
        if status != shown and self._link.publish(PRESENCE.topic, status, retain=True):
            self._status = (connection, status)

    def _drain(self) -> None:
        outbox = self._store.outbox
        if self._connection != (connection := self._link.connections):
            outbox.add_latest()
            self._connection, self._acknowledged, self._flat = connection, {}, {}
        while entries := [each for each in outbox.waiting() if each[:3] not in self._acknowledged]:
            if not self._link.retain_all(each for entry in entries for each in self._messages(entry)):
                self._flat = {}
                return
            self._acknowledged |= {each[:3]: each for each in entries}
            if len(self._acknowledged) >= _REMOVED_TOGETHER:
                self._remove_acknowledged()

    def _remove_acknowledged(self) -> None:
        """Several at once, as each commit waits for the disk. Those that cannot be removed are not sent again."""
        if self._acknowledged:
            self._store.outbox.remove(list(self._acknowledged.values()))
            self._acknowledged, self._removed_s = {}, time.monotonic()

    def _messages(self, entry: OutboxEntry) -> Iterator[tuple[str, str]]:
        """An empty retained message removes the one before it."""
        if entry.advice in (FAULTS, ""):
            yield f"tiepoint/{entry.network}/faults", self._store.faults.overview(entry.network) if entry.advice else ""
        if entry.advice == FAULTS:
            return
        yield f"tiepoint/{entry.network}/advice", entry.document if entry.advice and entry.document else ""
        if self._has_flat_topics and entry.document:
            yield from ((f"tiepoint/{entry.network}/{name}", value) for name, value in self._flat_changes(entry))

    def _flat_changes(self, entry: OutboxEntry) -> list[tuple[str, str]]:
        advice, known = Advice.model_validate_json(entry.document or ""), self._flat.pop(entry.network, None)
        values = device_values(advice) | summary_values(advice)
        if not entry.advice:
            return [(name, "") for name in (known or {}) | values]
        before = {}
        if known is None:  # The devices of the advice before it may still show their steps.
            for _, document in self._store.list_advice(entry.network, 1, entry.sequence):
                before = device_values(Advice.model_validate_json(document))
        cleared = {name: idle_value(name) for name in known or before if name not in values}
        self._flat[entry.network] = values
        return [(name, value) for name, value in (cleared | values).items() if (known or {}).get(name) != value]
