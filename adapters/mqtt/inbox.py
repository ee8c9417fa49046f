"""Buffers received MQTT messages between the client's socket thread and the thread that handles them."""

import threading
from dataclasses import dataclass
from datetime import datetime

# The broker holds back QoS 1 messages by itself; these bound those sent at QoS 0.
_MOST_MESSAGES, _MOST_BYTES = 2000, 32 * 2**20


@dataclass(frozen=True, slots=True)
class Message:
    """One received MQTT message, with what is needed to acknowledge it later."""

    topic: str
    payload: bytes
    is_retained: bool
    arrived_at: datetime
    receipt: tuple[int, int, int] = (0, 0, 0)
    """The connection, packet id and QoS."""
    waited_since: datetime | None = None
    """If it may have waited in the broker, the earliest that it can have been sent."""


class Inbox:
    """A bounded queue of received messages, which holds the socket thread back when it is full."""

    def __init__(self) -> None:
        self._changed, self._messages, self._bytes = threading.Condition(), list[Message](), 0
        self.is_closed = False

    def put(self, message: Message) -> None:
        """Waits for room."""
        with self._changed:
            while (len(self._messages) >= _MOST_MESSAGES or self._bytes >= _MOST_BYTES) and not self.is_closed:
                self._changed.wait()
            if not self.is_closed:
                self._messages.append(message)
                self._bytes += len(message.payload)
                self._changed.notify_all()

    def take(self, timeout_s: float) -> list[Message]:
        """All there is. It never waits for more, since the broker may be waiting for these to be acknowledged."""
        with self._changed:
            self._changed.wait_for(lambda: self._messages or self.is_closed, timeout_s)
            taken, self._messages, self._bytes = self._messages, [], 0
            self._changed.notify_all()
            return taken

    def close(self) -> None:
        with self._changed:
            self.is_closed = True
            self._changed.notify_all()
