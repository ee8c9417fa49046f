"""Receives Sparkplug B metrics as a host application, and stores them as readings through the point maps."""

import json
import time
from collections.abc import Callable
from datetime import UTC, datetime

from adapters.mqtt.broker import Broker
from adapters.mqtt.client import MqttLink, Presence
from adapters.mqtt.dialects import Sample
from adapters.mqtt.inbox import Message
from adapters.mqtt.sparkplug import BIRTH_WAIT_S, NAMESPACE, SparkplugHost, host_presence, is_source, source_of
from adapters.mqtt.sparkplug_payload import rebirth_request
from adapters.store.broker_session import load_good_points
from algorithms.model import ErrorCode, Reading, TiepointError
from service.daemon import Daemon
from service.network import lifecycle
from service.network.live import LiveNetwork
from service.network.telemetry import MAX_READINGS_PER_BATCH
from service.scada.point_mapper import PointMapper, ReadingBatch

_LONGEST_REPEAT_S = 30.0
_ORIGIN = "sparkplug"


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
        self._host, self._host_id = SparkplugHost(settings.max_message_bytes), settings.sparkplug_host_id or ""
        self._presence = host_presence(self._host_id, 0)
        ages_s = (settings.policy_for(name).max_age_s for name in ("", *settings.networks))
        self._repeat_s, self._repeated_s = min(_LONGEST_REPEAT_S, min(ages_s) / 3), time.monotonic()
        self._connection, self._maps_version = 0, daemon.point_maps_version
        self._inherited: dict[LiveNetwork, list[Reading]] = {}
        self._started_s = 0.0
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

    def start(self) -> None:
        """What an earlier daemon stored is stale until a birth repeats it.

        A plan that is being carried out would not survive that, so its network is given the time for a birth first.
        """
        networks = {live.id: live for live in self._daemon.networks()}
        for network_id, point in load_good_points(self._daemon.store.database, _ORIGIN):
            if (live := networks.get(network_id)) and (stored := live.state.telemetry.readings.get(point)):
                self._inherited.setdefault(live, []).append(stored)
        for live in list(self._inherited):
            if not ((advice := live.advice.current()) and lifecycle.is_committed(advice)):
                self._doubt_inherited(live)
        self._started_s = time.monotonic()
        self.link.start()

    def _doubt_inherited(self, live: LiveNetwork) -> None:
        held = live.state.telemetry.readings
        unconfirmed = (each for each in self._inherited[live] if held.get(each.point) == each)
        items = [dict(each) | {"time": None, "quality": "stale"} for each in unconfirmed]
        for start in () if live.writer.is_deleted else range(0, len(items), MAX_READINGS_PER_BATCH):
            self._daemon.ingest(live.id, items[start : start + MAX_READINGS_PER_BATCH], _ORIGIN)
        del self._inherited[live]

    def _new_presence(self) -> Presence:
        self._presence = host_presence(self._host_id, _now_ms())
        return self._presence

    def _mapped_sources(self) -> set[str]:
        """A row with no topic names a source only once that has sent its tag."""
        bindings = self._mapper.bindings()
        topics = {each.point.topic for each in bindings} | {topic for each in bindings for topic, _ in each.senders}
        return {each for each in topics if is_source(each)}

    def _say_online(self) -> None:
        self.link.publish(self._presence.topic, self._presence.online, retain=True)

    def _follow_connection(self) -> None:
        """A host that cannot hear is not online, or its nodes would send it what they have buffered."""
        can_hear = self.link.is_ready and not self.link.refused_topics()
        if self._connection != (connection := self.link.connections * can_hear):
            self._connection, self._repeated_s = connection, time.monotonic()
            self._host.expect(self._mapped_sources())
            self._host.start_anew(time.monotonic())
            if can_hear:
                self._say_online()

    def _handle(self, message: Message) -> None:
        self._follow_connection()
        if message.topic == self._presence.topic:
            if not message.is_retained and not _says_online(message.payload):  # An earlier connection's will.
                self._say_online()
        elif message.receipt[0] == self._connection and not message.is_retained:
            try:
                self._host.receive(message.topic, message.payload, time.monotonic())
            except TiepointError as error:
                if error.code != ErrorCode.NOT_FOUND:  # Another host's node is no fault.
                    self._daemon.metrics.rejected_messages.labels(error.code).inc()
                self._mapper.note_unmapped(source_of(message.topic), Sample("", ""), str(error), message.arrived_at)
            if self._host.changed_count > MAX_READINGS_PER_BATCH:  # Compressed, a few messages may hold millions.
                self._store_changes()

    def _flush(self) -> None:
        self._follow_connection()
        host, now_s, version = self._host, time.monotonic(), self._daemon.point_maps_version
        if now_s - self._repeated_s > self._repeat_s or self._maps_version != version:
            host.expect(self._mapped_sources())
            host.repeat_all(is_only_mapped=self._maps_version == version)
            self._repeated_s, self._maps_version = now_s, version
        host.tick(now_s)
        for topic in host.rebirths_due(now_s) if self._connection else ():
            self.link.publish(topic, rebirth_request(_now_ms()), qos=0)
        self._store_changes()
        for live in list(self._inherited) if now_s - self._started_s > BIRTH_WAIT_S else ():
            self._doubt_inherited(live)

    def _store_changes(self) -> None:
        """Nothing is sent again at QoS 0, so it goes on listening while the database is away."""
        batch, now = ReadingBatch(), datetime.now(UTC)
        try:
            for source, samples in self._host.changed.items():
                last = {each.tag: each for each in samples}
                # A death and the birth after it may come together, which need not put a switch in doubt.
                news = (each for each in samples if each.quality != "stale" or each is last.get(each.tag))
                self._mapper.map_samples(batch, source, news, now, is_retained=False)
            self._mapper.store_readings(batch, _ORIGIN)
        except TiepointError as error:
            if error.code != ErrorCode.UNAVAILABLE:
                raise
            self._host.keep_only_newest()
        else:
            self._host.clear_changed()
            self._report(batch)


def _now_ms() -> int:
    return time.time_ns() // 10**6


def _says_online(payload: bytes) -> bool:
    try:
        return bool(json.loads(payload)["online"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return False
