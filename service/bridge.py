"""The contract's MQTT topics."""

import json
from datetime import UTC, datetime
from typing import Any

from adapters.formats.readings import batch_items
from adapters.formats.text import parse_json
from adapters.mqtt.client import Broker, Message, MqttLink, Presence
from algorithms.model import ErrorCode, Problem, TiepointError
from service.daemon import Daemon
from service.overrides import parse_overrides
from service.problems import MOST_ERRORS_LISTED, problem_document, too_large

_PRESENCE = Presence("tiepoint/status", online='{"status": "online"}', offline='{"status": "offline"}')


class MqttBridge:
    def __init__(self, daemon: Daemon, broker: Broker, *, keeps_session: bool = True) -> None:
        self._daemon = daemon
        self._uncleared: set[str] = set()
        self.link = MqttLink(
            broker,
            daemon.settings.mqtt_client_id,
            ("tiepoint/+/readings", "tiepoint/+/run"),
            self._handle,
            on_connect=self._catch_up,
            presence=_PRESENCE,
            keeps_session=keeps_session,
        )
        daemon.on_advice = self._publish_advice
        daemon.metrics.watch_broker(lambda: self.link.is_ready)

    def _publish_advice(self, network_id: str, document: str | None) -> None:
        """An empty retained message removes the one before it."""
        if self.link.publish(f"tiepoint/{network_id}/advice", document or "", retain=True) or document:
            self._uncleared.discard(network_id)
        else:
            self._uncleared.add(network_id)

    def _catch_up(self) -> None:
        """The broker may have missed or forgotten anything, so each retained advice is set again."""
        for network_id in list(self._uncleared):
            self._publish_advice(network_id, None)
        for live in self._daemon.networks():
            with live.lock:
                if live.latest and not live.is_deleted:
                    self._publish_advice(live.id, live.latest.document)

    def _handle(self, message: Message) -> None:
        _, network_id, kind = message.topic.split("/")
        try:
            if len(message.payload) > self._daemon.settings.max_message_bytes:
                raise too_large("message", self._daemon.settings.max_message_bytes)
            if kind == "run" and not message.is_retained:
                self._daemon.run(network_id, "mqtt", parse_overrides(message.payload), "mqtt")
            elif kind == "readings" and message.payload:  # An empty one only clears a retained message.
                self._take_readings(network_id, message)
        except TiepointError as error:
            if error.code == ErrorCode.UNAVAILABLE:
                raise
            self._daemon.metrics.rejected_messages.labels(error.code).inc()
            self._publish_error(network_id, message, error)

    def _take_readings(self, network_id: str, message: Message) -> None:
        items = batch_items(parse_json(message.payload))
        receipt = self._daemon.ingest(network_id, items, "mqtt", is_retained=message.is_retained)
        if listed := receipt.rejected[:MOST_ERRORS_LISTED]:
            error = TiepointError(
                ErrorCode.INVALID_READING, (Problem(each.reason, index=each.index) for each in listed)
            )
            self._publish_error(
                network_id, message, error, accepted=receipt.accepted, rejected=[dict(each) for each in listed]
            )

    def _publish_error(self, network_id: str, message: Message, error: TiepointError, **more: Any) -> None:
        document = problem_document(error) | {"topic": message.topic, "time": datetime.now(UTC).isoformat(), **more}
        self.link.publish(f"tiepoint/{network_id}/errors", json.dumps(document))
