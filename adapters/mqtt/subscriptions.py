"""Keeps a connection subscribed to its topic filters, and knows which of them the broker has refused."""

import threading
import time
from collections.abc import Iterable, Iterator, Sequence

import paho.mqtt.client as paho
from paho.mqtt.reasoncodes import ReasonCode

_FILTERS_AT_ONCE = 8  # AWS IoT takes no more.
_ASK_AGAIN_S = 15.0


class Subscriptions:
    """The filters that a connection wants. A broker may grant some of one request and refuse the rest."""

    def __init__(self, client: paho.Client, filters: Iterable[str]) -> None:
        self._client, self._wanted = client, dict.fromkeys(filters)
        self._lock, self._asked_s = threading.Lock(), 0.0
        self._unanswered: dict[int | None, Sequence[str]] = {}
        self._refused: dict[str, None] = {}

    def refused(self) -> list[str]:
        with self._lock:
            return list(self._refused)

    @property
    def are_answered(self) -> bool:
        return not self._unanswered

    def start_anew(self) -> None:
        """For each new connection, since the broker may have forgotten them."""
        with self._lock:
            self._unanswered, self._refused = {}, {}
            self._ask(self._wanted)

    def replace(self, filters: Iterable[str], *, is_connected: bool) -> None:
        with self._lock:
            before, self._wanted = self._wanted, dict.fromkeys(filters)
            self._refused = {each: None for each in self._refused if each in self._wanted}
            if is_connected:
                self._ask(each for each in self._wanted if each not in before)
                for group in _in_groups(each for each in before if each not in self._wanted):
                    self._client.unsubscribe(group)

    def retry_refused(self) -> None:
        """The broker's rules may have been mended meanwhile."""
        with self._lock:
            if self._refused and self.are_answered and time.monotonic() - self._asked_s > _ASK_AGAIN_S:
                self._ask(self._refused)

    def note_answer(self, packet_id: int, reasons: Sequence[ReasonCode]) -> list[str]:
        """Returns the filters that are newly refused."""
        with self._lock:
            answers = dict(zip(self._unanswered.pop(packet_id, ()), reasons, strict=False))
            refused = [each for each, reason in answers.items() if reason.is_failure and each in self._wanted]
            news = [each for each in refused if each not in self._refused]
            for each in answers:
                self._refused.pop(each, None)
            self._refused |= dict.fromkeys(refused)
            return news

    def _ask(self, filters: Iterable[str]) -> None:
        self._asked_s = time.monotonic()
        for group in _in_groups(filters):
            if packet_id := self._client.subscribe([(each, 1) for each in group])[1]:
                self._unanswered[packet_id] = group


def _in_groups(filters: Iterable[str]) -> Iterator[list[str]]:
    listed = list(filters)
    return (listed[start : start + _FILTERS_AT_ONCE] for start in range(0, len(listed), _FILTERS_AT_ONCE))
