"""Tells the messages that have waited in the broker from live ones, which MQTT itself does not."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from adapters.mqtt.inbox import Message

MARKER_TOPIC = "tiepoint/marker"
LONG_AGO = datetime(1972, 1, 1, tzinfo=UTC)
"""The time of what may be of any age."""
LONGEST_DELAY = timedelta(seconds=15)
"""Once a client has taken nothing for this long, the broker may be holding messages back."""

_MARKER_EVERY = timedelta(seconds=1)
_LONGEST_MARKER_BYTES = 4096
_QUIET_S, _QUIET_IN_ALL_S = 3.0, 10.0


class Backlog:
    """Knows the time until which a persistent session has been heard. Whatever comes next was sent after that.

    After an absence, the client sends itself a marker with the time. The broker queues that behind all that has waited,
    so what follows it is live. Where the broker's rules stop the marker, a spell with nothing to do has to serve.
    """

    def __init__(self, client_id: str, heard_until: datetime | None) -> None:
        self._client_id, self._connected_at = client_id, datetime.now(UTC)
        self.heard_until = min(heard_until or LONG_AGO, self._connected_at - timedelta(microseconds=1))
        self._marked_at, self._quiet_s, self._quiet_in_all_s = LONG_AGO, 0.0, 0.0

    def note_connection(self, now: datetime, *, has_session: bool) -> None:
        self._connected_at, self._quiet_s, self._quiet_in_all_s = now, 0.0, 0.0
        if not has_session:
            self.heard_until = now

    def is_caught_up(self, now: datetime, heard_until: datetime | None = None) -> bool:
        """By default, judged by all that has been taken, whether or not it is handled yet."""
        heard_until = heard_until or self.heard_until
        return heard_until >= self._connected_at and now - heard_until < LONGEST_DELAY

    def marker_due(self, now: datetime) -> str | None:
        """The payload to send. One may be lost, as in a full queue, so there is another each second."""
        is_recent = self._connected_at <= self._marked_at and now - self._marked_at < _MARKER_EVERY
        if is_recent or self.is_caught_up(now):
            return None
        self._marked_at = now
        return json.dumps({"client": self._client_id, "time": now.isoformat()})

    def dated(self, messages: list[Message]) -> list[Message]:
        """These messages without the markers, and with `waited_since` on each that is not known to be live."""
        kept = []
        for message in messages:
            if message.topic == MARKER_TOPIC:
                self._note_marker(message)
            elif self.is_caught_up(message.arrived_at):
                kept.append(message)
            else:
                kept.append(replace(message, waited_since=min(self.heard_until, message.arrived_at)))
        return kept

    def note_turn(self, taken_at: datetime, idle_s: float, *, was_empty: bool) -> None:
        """All that had come by `taken_at` is handled. It had been waited for during `idle_s`."""
        self._quiet_s, self._quiet_in_all_s = (self._quiet_s + idle_s) * was_empty, self._quiet_in_all_s + idle_s
        if self.is_caught_up(taken_at) or self._quiet_s >= _QUIET_S or self._quiet_in_all_s >= _QUIET_IN_ALL_S:
            self.heard_until, self._quiet_s, self._quiet_in_all_s = max(self.heard_until, taken_at), 0.0, 0.0

    def _note_marker(self, message: Message) -> None:
        try:
            marker = json.loads(message.payload[:_LONGEST_MARKER_BYTES])
            sent_at = datetime.fromisoformat(marker["time"])
            if marker["client"] == self._client_id and self.heard_until < sent_at <= message.arrived_at:
                self.heard_until, self._quiet_in_all_s = sent_at, 0.0
        except (ValueError, KeyError, TypeError, RecursionError):
            pass  # It is not ours.
