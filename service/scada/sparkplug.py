"""The daemon as a Sparkplug B host application. A host's session is clean, so it has a connection of its own."""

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
from service.scada.point_mapper import Delivery, Gateway, Route

_LONGEST_REPEAT_S = 30.0


class SparkplugLink:
    def __init__(
        self,
        daemon: Daemon,
        gateway: Gateway,
        broker: Broker,
        may_act: Callable[[], bool],
        report: Callable[[Delivery], None],
    ) -> None:
        self._daemon, self._gateway, self._report, settings = daemon, gateway, report, daemon.settings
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

    def _routes(self) -> list[Route]:
        return [each for each in self._gateway.routes() if each.point.topic.startswith(f"{NAMESPACE}/")]

    def _follow_connection(self) -> None:
        if self._connection != (connection := self.link.connections * self.link.is_ready):
            self._connection, self._repeated_s = connection, time.monotonic()
            self._host.start_anew({each.point.topic for each in self._routes()})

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
                self._gateway.note_unmapped(source_of(message.topic), Sample("", ""), str(error), message.arrived_at)

    def _flush(self) -> None:
        self._follow_connection()
        host, now_s = self._host, time.monotonic()
        is_time = now_s - self._repeated_s > self._repeat_s
        if is_time or self._maps_version != self._daemon.point_maps_version:
            self._repeated_s, self._maps_version = now_s, self._daemon.point_maps_version
            host.repeat_all()
            host.expect({each.point.topic for each in self._routes()})
        for route in self._routes() if is_time else ():
            stored = route.live.state.telemetry.readings.get(route.point.point)
            if stored and stored.quality == "good":  # Perhaps from before this host started.
                host.doubt_unless_live(route.point.topic, route.point.tag)
        for topic in host.rebirths_due(now_s) if self._connection else ():
            self.link.publish(topic, rebirth_request(_now_ms()), qos=0)
        self._store_changes()

    def _store_changes(self) -> None:
        """Nothing is sent again at QoS 0, so it goes on listening while the database is away."""
        delivery, now = Delivery(), datetime.now(UTC)
        try:
            for source, samples in self._host.changed.items():
                last = {each.tag: each for each in samples if each.time is None}
                # A rebirth makes a value stale and good again at once, which must not put a switch in doubt.
                news = (each for each in samples if each.quality != "stale" or each is last.get(each.tag))
                self._gateway.take(delivery, source, news, now, is_retained=False)
            self._gateway.deliver(delivery, "sparkplug")
        except TiepointError as error:
            if error.code != ErrorCode.UNAVAILABLE:
                raise
            self._host.keep_only_newest()
        else:
            self._host.changed = {}
            self._report(delivery)


def _now_ms() -> int:
    return time.time_ns() // 10**6


def _says_online(payload: bytes) -> bool:
    try:
        return bool(json.loads(payload)["online"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return False
