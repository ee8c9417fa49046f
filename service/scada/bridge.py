"""Receives readings and requests for runs over MQTT, on Tiepoint's own topics and on the SCADA's."""

import json
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any

from adapters.formats.readings import batch_items
from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, parse_json
from adapters.mqtt.broker import Broker, matches
from adapters.mqtt.client import MqttLink
from adapters.mqtt.dialects import Sample, parse_payload
from adapters.mqtt.inbox import Message
from adapters.mqtt.sparkplug import NAMESPACE
from algorithms.model import ErrorCode, Problem, TiepointError
from service.daemon import Daemon
from service.network.telemetry import MAX_READINGS_PER_BATCH
from service.operations.problems import MOST_ERRORS_LISTED, problem_document, too_large
from service.runs.overrides import parse_overrides
from service.scada.point_mapper import PointMapper, ReadingBatch
from service.scada.publisher import PRESENCE, Publisher
from service.scada.sparkplug import SparkplugLink

_OWN_TOPICS = ("tiepoint/+/readings", "tiepoint/+/run")


class MqttBridge:
    """Connects the daemon to the broker, with its publisher and Sparkplug host, for as long as it is in charge."""

    def __init__(
        self, daemon: Daemon, mapper: PointMapper, broker: Broker, may_act: Callable[[], bool], *, keeps_session: bool
    ) -> None:
        self._daemon, self._mapper, self._settings = daemon, mapper, daemon.settings
        self._batch, self._maps_version = ReadingBatch(), daemon.point_maps_version
        self.link = MqttLink(
            broker,
            self._settings.mqtt_client_id,
            self._topics(),
            self._handle,
            flush=self._flush,
            on_connect=lambda: self._publisher.wake(),
            presence=lambda: PRESENCE,
            may_act=may_act,
            keeps_session=keeps_session,
        )
        self._publisher: Publisher = Publisher(daemon.store, self.link, has_flat_topics=self._settings.flat_topics)
        self.sparkplug = None
        if self._settings.sparkplug_host_id:
            self.sparkplug = SparkplugLink(daemon, mapper, broker, may_act, self._report)

    def links(self) -> dict[str, MqttLink]:
        """Its connections to the broker, by the name of their health check."""
        return {"mqtt": self.link} | ({"sparkplug": self.sparkplug.link} if self.sparkplug else {})

    def start(self) -> None:
        self._daemon.on_advice = self._publisher.wake
        self._publisher.start()
        self.link.start()
        if self.sparkplug:
            self.sparkplug.link.start()

    def stop_receiving(self) -> None:
        self.link.stop_receiving()
        if self.sparkplug:
            self.sparkplug.link.stop()

    def stop(self) -> None:
        self.stop_receiving()
        self._publisher.stop()
        self.link.stop()

    def _topics(self) -> list[str]:
        """With none that another covers, since a broker may deliver once for each."""
        mapped = (each.point.topic for each in self._mapper.bindings() if not each.point.topic.startswith(NAMESPACE))
        wanted = dict.fromkeys(filter(None, (*_OWN_TOPICS, *self._settings.scada_topics, *mapped)))
        wide = [each for each in wanted if {"+", "#"} & set(each)]
        return [each for each in wanted if not any(other != each and matches(other, each) for other in wide)]

    def _handle(self, message: Message) -> None:
        is_own = any(matches(each, message.topic) for each in _OWN_TOPICS)
        if not is_own and message.topic.startswith(("tiepoint/", f"{NAMESPACE}/")):
            return
        try:
            if len(message.payload) > self._settings.max_message_bytes:
                raise too_large("message", self._settings.max_message_bytes)
            if is_own:
                self._flush()  # A run must see the readings sent before it.
                self._take_own(message)
            elif message.payload:  # An empty one only clears a retained message.
                self._take_scada(message)
        except TiepointError as error:
            if error.code == ErrorCode.UNAVAILABLE:
                raise
            self._daemon.metrics.rejected_messages.labels(error.code).inc()
            if is_own:
                self._publish_error(message.topic.split("/")[1], error, topic=message.topic)
            else:
                self._mapper.note_unmapped(message.topic, Sample("", ""), str(error), message.arrived_at)

    def _take_own(self, message: Message) -> None:
        _, network_id, kind = message.topic.split("/")
        if kind == "run" and not message.is_retained:
            self._daemon.run(network_id, "mqtt", parse_overrides(message.payload), "mqtt")
        elif kind == "readings" and message.payload:
            items = batch_items(parse_json(message.payload, MOST_VALUES_IN_A_MESSAGE))
            receipt = self._daemon.ingest(
                network_id, items, "mqtt", arrived_at=message.arrived_at, is_retained=message.is_retained
            )
            if listed := receipt.rejected[:MOST_ERRORS_LISTED]:
                error = _bad_readings(Problem(each.reason, index=each.index) for each in listed)
                counts = {"accepted": receipt.accepted, "rejected": [dict(each) for each in listed]}
                self._publish_error(network_id, error, topic=message.topic, **counts)

    def _take_scada(self, message: Message) -> None:
        if sum(map(len, self._batch.waiting.values())) > MAX_READINGS_PER_BATCH:
            self._flush()
        samples, problems = parse_payload(message.payload)
        self._mapper.map_samples(
            self._batch, message.topic, samples, message.arrived_at, is_retained=message.is_retained
        )
        if problems:
            raise _bad_readings([Problem(problems[0])])

    def _flush(self) -> None:
        self._mapper.store_readings(self._batch, "mqtt")
        stored, self._batch = self._batch, ReadingBatch()
        self._report(stored)
        if self._maps_version != (version := self._daemon.point_maps_version):
            self.link.set_topics(self._topics())
            self._maps_version = version

    def _report(self, batch: ReadingBatch) -> None:
        for network_id, problems in batch.problems.items():
            self._publish_error(network_id, _bad_readings(map(Problem, problems[:MOST_ERRORS_LISTED])))

    def _publish_error(self, network_id: str, error: TiepointError, **more: Any) -> None:
        document = problem_document(error) | {"time": datetime.now(UTC).isoformat(), **more}
        self.link.publish(f"tiepoint/{network_id}/errors", json.dumps(document))


def _bad_readings(problems: Iterable[Problem]) -> TiepointError:
    return TiepointError(ErrorCode.INVALID_READING, problems)
