"""Follows each published message to the broker's answer, and holds back those that the broker cannot take."""

import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

_DROPS_TO_BLAME = 3  # Fewer may be the network's doing.
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 30.0, 900.0


@dataclass
class Delivery:
    """One published message, and what became of it."""

    topic: str
    payload_bytes: int
    refusal: str | None = None
    """Why the broker did not take it."""
    is_answered: threading.Event = field(default_factory=threading.Event)

    @property
    def packet_bytes(self) -> int:
        """Under MQTT 5 at QoS 1: the type, the length, the topic with its length, the id and no properties."""
        rest = 2 + len(self.topic.encode()) + 2 + 1 + self.payload_bytes
        return 1 + (rest.bit_length() + 6) // 7 + rest

    def answer(self, refusal: str | None) -> None:
        self.refusal = refusal
        self.is_answered.set()


class _Drops(NamedTuple):
    """The connections that have ended, one after another, on a message to one topic."""

    times: int
    payload_bytes: int
    last_s: float


class Deliveries:
    """The messages that wait for the broker's answer. It is not thread-safe.

    Under MQTT 3.1.1 a broker refuses a message by closing the connection. So the oldest one that is unanswered then is
    blamed, and after a few such drops nothing as large goes to its topic for a while.
    """

    def __init__(self) -> None:
        self.largest_packet_bytes: int | None = None
        """As the broker has stated it."""
        self.are_sent_singly = False
        """After a drop, so that the next one blames the right message."""
        self._unanswered: dict[int, Delivery] = {}
        self._drops: dict[str, _Drops] = {}

    def foreseen_refusal(self, delivery: Delivery) -> str | None:
        if self.largest_packet_bytes and delivery.packet_bytes > self.largest_packet_bytes:
            return f"its {delivery.packet_bytes:,} bytes exceed the largest packet, {self.largest_packet_bytes:,}"
        drops = self._drops.get(delivery.topic)
        if drops and drops.times >= _DROPS_TO_BLAME and delivery.payload_bytes >= drops.payload_bytes:
            pause_s = min(_FIRST_PAUSE_S * 2 ** min(drops.times - _DROPS_TO_BLAME, 10), _LONGEST_PAUSE_S)
            if time.monotonic() - drops.last_s < pause_s:
                return (
                    f"the connection ends on {drops.payload_bytes:,} bytes there, which may be too large or forbidden"
                )
        return None

    def note_sent(self, packet_id: int, delivery: Delivery) -> None:
        self._unanswered[packet_id] = delivery

    def note_answer(self, packet_id: int, refusal: str | None) -> None:
        if delivery := self._unanswered.pop(packet_id, None):
            if delivery.payload_bytes:
                self._drops.pop(delivery.topic, None)
            delivery.answer(refusal)

    def note_connection_ended(self) -> None:
        if oldest := next(iter(self._unanswered.values()), None):
            times = self._drops[oldest.topic].times if oldest.topic in self._drops else 0
            self._drops[oldest.topic] = _Drops(times + 1, oldest.payload_bytes, time.monotonic())
            self._unanswered, self.are_sent_singly = {}, True
