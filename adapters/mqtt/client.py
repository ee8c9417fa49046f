"""Keeps an MQTT connection up, and acknowledges a message only when its handler is done with it."""

import contextlib
import functools
import socket
import threading
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import paho.mqtt.client as paho
import structlog
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from adapters.mqtt.broker import Broker
from adapters.mqtt.inbox import Inbox, Message
from algorithms.model import ErrorCode, TiepointError

log = structlog.get_logger()

_KEEPALIVE_S = 15
_RETRY_S = 1.0
_IDLE_S = 0.25
_NEVER_EXPIRES, _MOST_UNACKNOWLEDGED = 0xFFFFFFFF, 1000
_TOPICS_AT_ONCE = 500


class Presence(NamedTuple):
    """A retained topic that says whether this client is there. The broker sends `offline` if it vanishes."""

    topic: str
    online: str
    offline: str


class _Client(paho.Client):
    """A Paho client with hooks to refuse a connection and to learn why one failed, which Paho lacks."""

    prepare: Callable[[], None]
    fail: Callable[[OSError], None]

    def reconnect(self) -> MQTTErrorCode:
        try:
            self.prepare()
            return super().reconnect()
        except OSError as error:
            self.fail(error)
            raise


class MqttLink:
    """One connection to a broker, which reconnects by itself and passes what it receives to `handle`.

    `handle` runs on a thread of its own, one message at a time and in order. `flush` follows each group of messages,
    before they are acknowledged, and also runs a few times a second when there are none.

    If either raises UNAVAILABLE it is called again until it succeeds. After any other error the message is acknowledged
    all the same: the broker stops delivering when too many are outstanding.

    Some brokers hand a new client retained messages that match other clients' subscriptions, so check the topic.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        topics: Iterable[str],
        handle: Callable[[Message], None],
        *,
        flush: Callable[[], None] = lambda: None,
        on_connect: Callable[[], None] = lambda: None,
        presence: Callable[[], Presence] | None = None,
        may_act: Callable[[], bool] = lambda: True,
        keeps_session: bool = True,
    ) -> None:
        self.is_ready, self.state, self.connections = False, f"connecting to {broker}", 0
        self._broker, self._topics, self._handle, self._flush = broker, dict.fromkeys(topics), handle, flush
        self._after_connect, self._new_presence, self._may_act = on_connect, presence, may_act
        self._presence: Presence | None = None
        self._keeps_session, self._is_accepted, self._subscribing = keeps_session, False, set[int | None]()
        self._inbox, self._stopping = Inbox(), threading.Event()
        self._worker = threading.Thread(target=self._work, name="mqtt-inbox", daemon=True)
        session: dict[str, Any] = (
            {"protocol": paho.MQTTv5} if broker.is_version_5 else {"clean_session": not keeps_session}
        )
        client = self._client = _Client(CallbackAPIVersion.VERSION2, client_id, manual_ack=True, **session)
        client.suppress_exceptions = True  # One from a callback would end the network thread without a sign.
        client.reconnect_delay_set(1, 5)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.uses_tls:
            client.tls_set_context(broker.tls)
        client.prepare = self._prepare
        client.fail = lambda error: self._mark_unavailable(f"cannot connect to {broker}: {error.strerror or error}")
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.on_publish = self._on_publish

    def start(self) -> None:
        session: dict[str, Any] = {}
        if self._broker.is_version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _NEVER_EXPIRES * self._keeps_session
            properties.ReceiveMaximum = _MOST_UNACKNOWLEDGED
            session = {"clean_start": not self._keeps_session, "properties": properties}
        self._worker.start()
        self._client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S, **session)
        self._client.loop_start()

    def stop_receiving(self) -> None:
        """What is not yet handled stays unacknowledged, so the broker keeps it for the next start."""
        self._stopping.set()
        self._inbox.close()
        if self._worker.is_alive():
            self._worker.join(10)

    def stop(self) -> None:
        """A successor has the same client id, so the broker ends this connection before that can say it is online."""
        self.stop_receiving()
        if self._presence and self.is_ready:
            with contextlib.suppress(RuntimeError, ValueError):
                farewell = self._client.publish(self._presence.topic, self._presence.offline, qos=1, retain=True)
                farewell.wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()
        self.is_ready = False

    def set_topics(self, topics: Iterable[str]) -> None:
        before, self._topics = self._topics, dict.fromkeys(topics)
        if self._is_accepted:
            self._subscribe(topic for topic in self._topics if topic not in before)
            if dropped := [topic for topic in before if topic not in self._topics]:
                self._client.unsubscribe(dropped)

    def say_online(self) -> None:
        if self._presence:
            self.publish(self._presence.topic, self._presence.online, retain=True)

    def publish(
        self, topic: str, payload: str | bytes, *, retain: bool = False, qos: int = 1
    ) -> paho.MQTTMessageInfo | None:
        """Sends nothing while there is no connection: paho would queue without bound."""
        return self._client.publish(topic, payload, qos, retain) if self.is_ready and self._may_act() else None

    def retain_all(self, messages: Iterable[tuple[str, str]]) -> bool:
        """Returns True once the broker has acknowledged each, or False if the connection fails first."""
        connection, sent = self.connections, [self.publish(topic, payload, retain=True) for topic, payload in messages]
        try:
            for each in sent:
                while not (each and each.is_published()):
                    if not (each and self.is_ready and connection == self.connections):
                        return False
                    each.wait_for_publish(_IDLE_S)
        except (RuntimeError, ValueError):
            return False
        return True

    def _prepare(self) -> None:
        if not self._may_act():
            raise OSError("another daemon may be in charge")
        if self._new_presence:
            self._presence = self._new_presence()
            self._client.will_set(self._presence.topic, self._presence.offline, qos=1, retain=True)

    def _subscribe(self, topics: Iterable[str]) -> set[int | None]:
        wanted = [(topic, 1) for topic in topics]
        starts = range(0, len(wanted), _TOPICS_AT_ONCE)
        return {self._client.subscribe(wanted[start : start + _TOPICS_AT_ONCE])[1] for start in starts}

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._mark_unavailable(f"{self._broker} refused the connection: {reason}")
            return
        if isinstance(stream := client.socket(), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connections, self._is_accepted = self.connections + 1, True
        self._subscribing = self._subscribe(self._topics)

    def _on_subscribe(self, _client: paho.Client, _data: Any, mid: int, reasons: list[Any], _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._mark_unavailable(f"{self._broker} refused a subscription")
            return
        is_last = self._subscribing == {mid}
        self._subscribing.discard(mid)
        if is_last:
            self.is_ready, self.state = True, f"connected to {self._broker}"
            log.info("broker connected", broker=str(self._broker))
            self.say_online()
            self._after_connect()

    def _on_publish(self, _client: paho.Client, _data: Any, _mid: int, reason: Any, _properties: Any) -> None:
        if reason.is_failure:  # Only MQTT 5 says so.
            log.error("broker refused a message", reason=str(reason))

    def _on_disconnect(self, *_: Any) -> None:
        was_accepted, self._is_accepted = self._is_accepted, False
        if was_accepted:
            self._mark_unavailable(f"lost the connection to {self._broker}")
        elif "refused the" not in self.state:  # The disconnect that follows a refusal says less than the refusal did.
            self._mark_unavailable(
                f"{self._broker} closed the connection; check the scheme, and whether it wants a certificate"
            )

    def _mark_unavailable(self, state: str) -> None:
        self.is_ready = False
        if state != self.state and not self._stopping.is_set():
            self.state = state
            log.warning("broker unavailable", reason=state)

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        receipt = (self.connections, message.mid, message.qos)
        self._inbox.put(
            Message(message.topic, bytes(message.payload), bool(message.retain), datetime.now(UTC), receipt)
        )

    def _work(self) -> None:
        while not self._stopping.is_set():
            messages = self._inbox.take(_IDLE_S)
            is_handled = all(self._retry_while_unavailable(functools.partial(self._handle, each)) for each in messages)
            if not (is_handled and self._retry_while_unavailable(self._flush)):
                return
            for connection, packet_id, qos in (each.receipt for each in messages):
                if connection == self.connections:  # On a later connection, its id may be another message's.
                    self._client.ack(packet_id, qos)

    def _retry_while_unavailable(self, job: Callable[[], None]) -> bool:
        """Returns False if it is time to stop first."""
        is_logged = False
        while not self._stopping.is_set():
            try:
                job()
            except Exception as error:
                if isinstance(error, TiepointError) and error.code == ErrorCode.UNAVAILABLE:
                    if not is_logged:
                        log.warning("message held back", reason=str(error))
                    is_logged = True
                    self._stopping.wait(_RETRY_S)
                    continue
                log.exception("message failed")
            return True
        return False
