"""Receives Sparkplug B metrics as a host application, and stores them as readings through the point maps."""

import json
import time
from collections.abc import Callable
from datetime import UTC, datetime

from adapters.mqtt.broker import Broker
from adapters.mqtt.client import MqttLink, Presence
from adapters.mqtt.dialects import Sample
from adapters.mqtt.inbox import Message
from adapters.mqtt.sparkplug import NAMESPACE, SparkplugHost, host_presence, source_of
from adapters.mqtt.sparkplug_payload import rebirth_request
from algorithms.model import ErrorCode, TiepointError
from service.daemon import Daemon
from service.operations.problems import too_large
from service.scada.point_mapper import PointBinding, PointMapper, ReadingBatch

_LONGEST_REPEAT_S = 30.0


class SparkplugLink:
    """The Sparkplug host's connection. It has its own, since a host's MQTT session must be clean."""

    def __init__(
        self,
        daemon: Daemon,
        mapper: PointMapper,
        broker: Broker,
        may_act: Callable[[], bool],
        report: Callable[[ReadingBatch], None],
    ) -> None:
        self._daemon, self._mapper, self._report, settings = daemon, mapper, report, daemon.settings
        self._host, self._host_id = SparkplugHost(), settings.sparkplug_host_id or ""
        self._presence = host_presence(self._host_id, 0)
        ages_s = (settings.policy_for(name).max_age_s for name in ("", *settings.networks))
        self._repeat_s, self._repeated_s = min(_LONGEST_REPEAT_S, min(ages_s) / 3), time.monotonic()
        self._connection, self._maps_version = 0, daemon.point_maps_version
        self.link = MqttLink(
            broker,
            f"{settings.mqtt_client_id}-sparkplug",
            [f"{NAMESPACE}/#"],
            self._handle,
            flush=self._flush,
            presence=self._new_presence,
            may_act=may_act,
            keeps_session=False,
        )

    def _new_presence(self) -> Presence:
        self._presence = host_presence(self._host_id, _now_ms())
        return self._presence

    def _bindings(self) -> list[PointBinding]:
        return [each for each in self._mapper.bindings() if each.point.topic.startswith(f"{NAMESPACE}/")]

    def _follow_connection(self) -> None:
        if self._connection != (connection := self.link.connections * self.link.is_ready):
            self._connection, self._repeated_s = connection, time.monotonic()
            self._host.start_anew({each.point.topic for each in self._bindings()})

    def _handle(self, message: Message) -> None:
        self._follow_connection()
        if message.topic == self._presence.topic:
            if not message.is_retained and not _says_online(message.payload):  # An earlier connection's will.
                self.link.say_online()
        elif message.receipt[0] == self._connection and not message.is_retained:
            try:
                if len(message.payload) > self._daemon.settings.max_message_bytes:
                    raise too_large("message", self._daemon.settings.max_message_bytes)
                self._host.receive(message.topic, message.payload, time.monotonic())
            except TiepointError as error:
                self._daemon.metrics.rejected_messages.labels(error.code).inc()
                self._mapper.note_unmapped(source_of(message.topic), Sample("", ""), str(error), message.arrived_at)

    def _flush(self) -> None:
        self._follow_connection()
        host, now_s = self._host, time.monotonic()
        is_time = now_s - self._repeated_s > self._repeat_s
        if is_time or self._maps_version != self._daemon.point_maps_version:
            self._repeated_s, self._maps_version = now_s, self._daemon.point_maps_version
            host.repeat_all()
            host.expect({each.point.topic for each in self._bindings()})
        for binding in self._bindings() if is_time else ():
            stored = binding.live.state.telemetry.readings.get(binding.point.point)
            if stored and stored.quality == "good":  # Perhaps from before this host started.
                host.doubt_unless_live(binding.point.topic, binding.point.tag)
        for topic in host.rebirths_due(now_s) if self._connection else ():
            self.link.publish(topic, rebirth_request(_now_ms()), qos=0)
        self._store_changes()

    def _store_changes(self) -> None:
        """Nothing is sent again at QoS 0, so it goes on listening while the database is away."""
        batch, now = ReadingBatch(), datetime.now(UTC)
        try:
            for source, samples in self._host.changed.items():
                last = {each.tag: each for each in samples if each.time is None}
                # A rebirth makes a value stale and good again at once, which must not put a switch in doubt.
                news = (each for each in samples if each.quality != "stale" or each is last.get(each.tag))
                self._mapper.map_samples(batch, source, news, now, is_retained=False)
            self._mapper.store_readings(batch, "sparkplug")
        except TiepointError as error:
            if error.code != ErrorCode.UNAVAILABLE:
                raise
            self._host.keep_only_newest()
        else:
            self._host.changed = {}
            self._report(batch)


def _now_ms() -> int:
    return time.time_ns() // 10**6


def _says_online(payload: bytes) -> bool:
    try:
        return bool(json.loads(payload)["online"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return False
