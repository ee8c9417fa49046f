"""Receives readings, forecasts and requests for runs over MQTT, on Tiepoint's own topics and on the SCADA's."""

import contextlib
import json
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any

import structlog

from adapters.formats.readings import batch_items
from adapters.formats.text import MOST_VALUES_IN_A_MESSAGE, parse_json
from adapters.mqtt.backlog import LONG_AGO, LONGEST_DELAY
from adapters.mqtt.broker import Broker, matches
from adapters.mqtt.client import LinkHealth, MqttLink
from adapters.mqtt.dialects import Sample, parse_payload
from adapters.mqtt.inbox import Message
from adapters.mqtt.sparkplug import NAMESPACE
from adapters.store.broker_session import NOTED_EVERY, load_heard_until, note_heard_until
from adapters.store.outbox import FAULTS
from algorithms.model import ErrorCode, Problem, TiepointError
from service.daemon import Daemon
from service.network.telemetry import MAX_READINGS_PER_BATCH
from service.operations.problems import MOST_ERRORS_LISTED, problem_document, too_large
from service.runs.overrides import parse_overrides
from service.scada.point_mapper import PointMapper, ReadingBatch, untimed_at
from service.scada.publisher import PRESENCE, Publisher, Refusal
from service.scada.sparkplug import SparkplugLink

log = structlog.get_logger()

_OWN_TOPICS = ("tiepoint/+/readings", "tiepoint/+/run", "tiepoint/+/forecast")


class MqttBridge:
    """Connects the daemon to the broker, with its publisher and Sparkplug host, for as long as it is in charge."""

    def __init__(
        self, daemon: Daemon, mapper: PointMapper, broker: Broker, may_act: Callable[[], bool], *, keeps_session: bool
    ) -> None:
        self._daemon, self._mapper, self._settings = daemon, mapper, daemon.settings
        self._batch, self._maps_version = ReadingBatch(), daemon.point_maps_version
        self._database, self._noted_until = daemon.store.database, LONG_AGO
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
            heard_until=load_heard_until(self._database, self._settings.mqtt_client_id),
            on_heard=self._note_heard,
        )
        self._publisher: Publisher = Publisher(
            daemon.store,
            self.link,
            self._report_refusal,
            lambda: [each.refused_topics() for each in self._links().values()],
            has_flat_topics=self._settings.flat_topics,
        )
        self.sparkplug = None
        if self._settings.sparkplug_host_id:
            self.sparkplug = SparkplugLink(daemon, mapper, broker, may_act, self._report)

    def _links(self) -> dict[str, MqttLink]:
        """Its connections to the broker, by the name of their health check."""
        return {"mqtt": self.link} | ({"sparkplug": self.sparkplug.link} if self.sparkplug else {})

    def health(self) -> dict[str, LinkHealth]:
        found = {name: link.health() for name, link in self._links().items()}
        if found["mqtt"].is_sound and (refused := self._publisher.refused_messages()):
            found["mqtt"] = LinkHealth(True, False, refused)
        return found

    def start(self) -> None:
        if self.sparkplug:  # First, since it may withdraw advice that would otherwise be published again.
            self.sparkplug.start()
        self._daemon.on_advice = self._publisher.wake
        self._publisher.start()
        self.link.start()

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
            if message.waited_since or datetime.now(UTC) - message.arrived_at > LONGEST_DELAY:
                raise TiepointError(ErrorCode.CONFLICT, "the run has waited for the daemon and is dropped; ask again")
            self._daemon.run(network_id, "mqtt", parse_overrides(message.payload), "mqtt")
        elif kind == "forecast":  # It takes seconds to work in, and readings must not wait for that.
            stored = self._daemon.set_forecast(network_id, message.payload, "mqtt")
            stored.add_done_callback(lambda done: self._report_failure(network_id, message.topic, done))
        elif kind == "readings" and message.payload:
            items = batch_items(parse_json(message.payload, MOST_VALUES_IN_A_MESSAGE))
            for item in items if message.waited_since and not message.is_retained else ():
                if isinstance(item, dict) and item.get("time") is None:
                    item["time"] = untimed_at(item.get("quantity"), message.arrived_at, message.waited_since)
            receipt = self._daemon.ingest(
                network_id, items, "mqtt", arrived_at=message.arrived_at, is_retained=message.is_retained
            )
            if listed := receipt.rejected[:MOST_ERRORS_LISTED]:
                error = _bad_readings(Problem(each.reason, index=each.index) for each in listed)
                counts = {"accepted": receipt.accepted, "rejected": [dict(each) for each in listed]}
                self._publish_error(network_id, error, topic=message.topic, **counts)

    def _take_scada(self, message: Message) -> None:
        if self._batch.size > MAX_READINGS_PER_BATCH:
            self._flush()
        samples, problems = parse_payload(message.payload)
        self._mapper.map_samples(
            self._batch,
            message.topic,
            samples,
            message.arrived_at,
            is_retained=message.is_retained,
            waited_since=message.waited_since,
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

    def _note_heard(self, until: datetime) -> None:
        """If this fails, the next daemon only takes what has waited to be older than it is."""
        if until - self._noted_until >= NOTED_EVERY and not self._database.last_write_error:
            self._noted_until = until
            with contextlib.suppress(TiepointError):
                note_heard_until(self._database, self._settings.mqtt_client_id, until)

    def _report_failure(self, network_id: str, topic: str, done: Future[None]) -> None:
        if not done.cancelled() and isinstance(error := done.exception(), TiepointError):
            self._publish_error(network_id, error, topic=topic)

    def _report_refusal(self, refusal: Refusal) -> None:
        network_id, advice_id = refusal.entry.network, None if refusal.entry.advice == FAULTS else refusal.entry.advice
        log.error("advice not published", network=network_id, topic=refusal.topic, reason=refusal.reason)
        self._daemon.metrics.refused_publications.inc()
        error = TiepointError(ErrorCode.UNAVAILABLE, f"the broker refused {refusal}; read it over REST")
        self._publish_error(network_id, error, topic=refusal.topic, advice=advice_id or None)

    def _report(self, batch: ReadingBatch) -> None:
        for network_id, problems in batch.problems.items():
            self._publish_error(network_id, _bad_readings(map(Problem, problems[:MOST_ERRORS_LISTED])))

    def _publish_error(self, network_id: str, error: TiepointError, **more: Any) -> None:
        document = problem_document(error) | {"time": datetime.now(UTC).isoformat(), **more}
        self.link.publish(f"tiepoint/{network_id}/errors", json.dumps(document))


def _bad_readings(problems: Iterable[Problem]) -> TiepointError:
    return TiepointError(ErrorCode.INVALID_READING, problems)
