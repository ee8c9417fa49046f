"""Publishes stored advice and fault events to the broker. They reach MQTT in no other way."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import structlog

from adapters.mqtt.client import MqttLink, Presence
from adapters.mqtt.deliveries import Delivery
from adapters.store.outbox import FAULTS, OutboxEntry
from adapters.store.store import Store
from algorithms.model import Advice, TiepointError
from algorithms.model.errors import name_some
from service.scada.flat_topics import device_values, idle_value, summary_values

log = structlog.get_logger()

PRESENCE = Presence("tiepoint/status", online='{"status": "online"}', offline='{"status": "offline"}')

_POLL_S, _RETRY_S = 0.5, 15.0
_REMOVED_TOGETHER = 25  # Fewer than the outbox hands out at once.


class Refusal(NamedTuple):
    """An advice, or a network's fault events, that the broker would not take."""

    entry: OutboxEntry
    topic: str
    reason: str

    def __str__(self) -> str:
        return f"{self.topic} ({self.reason})"


class Publisher:
    """Sends the outbox's advice in order, on a thread of its own, and removes each once the broker has answered.

    What the broker refuses is passed to `report` and tried again later, and the rest goes on. The status tells of that,
    and of whatever `other_problems` gives.
    """

    def __init__(
        self,
        store: Store,
        link: MqttLink,
        report: Callable[[Refusal], None],
        other_problems: Callable[[], list[str | None]],
        *,
        has_flat_topics: bool,
    ) -> None:
        self._store, self._link, self._has_flat_topics = store, link, has_flat_topics
        self._report, self._other_problems = report, other_problems
        self._is_due, self._is_stopping = threading.Event(), False
        self._connection, self._status = 0, (0, "")
        self._refusals: dict[tuple[str, bool], Refusal] = {}  # By network, and whether it is of the fault events.
        self._retried_s = time.monotonic()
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
        if self._thread.is_alive():
            self._thread.join(2)

    def refused_messages(self) -> str | None:
        refusals = list(self._refusals.values())
        return f"the broker refused {name_some(map(str, refusals), 3)}" if refusals else None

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
        """Advice that cannot be stored or published cannot be withdrawn either, so its readers must be told."""
        problems = (self._store.database.last_write_error, *self._other_problems(), self.refused_messages())
        connection, reason = self._link.connections, "; ".join(filter(None, problems))
        status = json.dumps({"status": "degraded", "reason": reason}) if reason else PRESENCE.online
        if self._status != (connection, status) and self._link.publish(PRESENCE.topic, status, retain=True):
            self._status = (connection, status)

    def _drain(self) -> None:
        outbox = self._store.outbox
        if self._connection != (connection := self._link.connections):
            outbox.add_latest()
            self._connection, self._acknowledged, self._flat = connection, {}, {}
        elif self._refusals and time.monotonic() - self._retried_s > _RETRY_S:
            self._retried_s = time.monotonic()
            outbox.add_latest({network for network, _ in self._refusals})
        while entries := [each for each in outbox.waiting() if each[:3] not in self._acknowledged]:
            if not self._send(entries):
                self._flat = {}
                return
            self._acknowledged |= {each[:3]: each for each in entries}
            if len(self._acknowledged) >= _REMOVED_TOGETHER:
                self._remove_acknowledged()

    def _send(self, entries: list[OutboxEntry]) -> bool:
        """Returns False if the connection fails first."""
        messages = [(entry, message) for entry in entries for message in self._messages(entry)]
        if (sent := self._link.retain_all(message for _, message in messages)) is None:
            return False
        refused: dict[OutboxEntry, list[Delivery]] = {entry: [] for entry in entries}
        for (entry, _), delivery in zip(messages, sent, strict=True):
            refused[entry] += [delivery] * bool(delivery.refusal)
        last = {each.topic: each for each in sent}
        news = (each for entry in entries if self._is_news(entry) for each in refused[entry])
        # The broker still retains the message before, which must not pass for the latest.
        if self._link.retain_all((each.topic, "") for each in news if each is last[each.topic]) is None:
            return False
        for entry, own in refused.items():
            self._note_outcome(entry, Refusal(entry, own[0].topic, own[0].refusal or "") if own else None)
        return True

    def _is_news(self, entry: OutboxEntry) -> bool:
        """Whether a refusal of this entry would be the first."""
        known = self._refusals.get(_subject(entry))
        return not known or known.entry.advice != entry.advice

    def _note_outcome(self, entry: OutboxEntry, refusal: Refusal | None) -> None:
        if refusal:
            self._flat.pop(entry.network, None)
            if self._is_news(entry):
                self._report(refusal)
        if not entry.advice:  # The network is deleted, so there is nothing to try again.
            self._refusals = {key: each for key, each in self._refusals.items() if key[0] != entry.network}
        elif refusal:
            self._refusals[_subject(entry)] = refusal
        else:
            self._refusals.pop(_subject(entry), None)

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


def _subject(entry: OutboxEntry) -> tuple[str, bool]:
    return entry.network, entry.advice == FAULTS
