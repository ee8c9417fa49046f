"""Keeps an MQTT connection up, and acknowledges a message only when its handler is done with it."""

import functools
import socket
import threading
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import paho.mqtt.client as paho
import structlog
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from adapters.mqtt.backlog import LONG_AGO, MARKER_TOPIC, Backlog
from adapters.mqtt.broker import Broker
from adapters.mqtt.deliveries import Deliveries, Delivery
from adapters.mqtt.inbox import Inbox, Message
from adapters.mqtt.subscriptions import Subscriptions
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.errors import name_some

log = structlog.get_logger()

_KEEPALIVE_S = 15
_RETRY_S = 1.0
_IDLE_S = 0.25
_NEVER_EXPIRES, _MOST_UNACKNOWLEDGED = 0xFFFFFFFF, 1000


class Presence(NamedTuple):
    """A retained topic that says whether this client is there. The broker sends `offline` if it vanishes."""

    topic: str
    online: str
    offline: str


class LinkHealth(NamedTuple):
    """Says whether a connection is up, whether it does all its work, and how it stands in words."""

    is_connected: bool
    is_sound: bool
    detail: str


class _Client(paho.Client):
    """A Paho client with hooks to refuse a connection and to learn why one failed, which Paho lacks.

    It sends nothing again on a new connection, since that message may be what ended the last.
    """

    prepare: Callable[[], None]
    fail: Callable[[OSError], None]

    @property
    def sending(self) -> threading.RLock:
        """The lock under which Paho sends a message and reports its answer."""
        return self._out_message_mutex

    def reconnect(self) -> MQTTErrorCode:
        with self.sending:
            self._out_messages.clear()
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

    `presence` gives the will and the farewell. Its owner says when it is online, since only that knows how well.

    A session that is kept was last heard at `heard_until`, which dates what has waited in it. `on_heard` is told as
    that time moves on.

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
        heard_until: datetime | None = None,
        on_heard: Callable[[datetime], None] = lambda _: None,
    ) -> None:
        self.is_ready, self.state, self.connections = False, f"connecting to {broker}", 0
        self._broker, self._handle, self._flush, self._on_heard = broker, handle, flush, on_heard
        self._after_connect, self._new_presence, self._may_act = on_connect, presence, may_act
        self._presence: Presence | None = None
        self._keeps_session, self._is_accepted, self._deliveries = keeps_session, False, Deliveries()
        self._backlog = Backlog(client_id, heard_until) if keeps_session else None
        self._told_until = LONG_AGO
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
        self._subscriptions = Subscriptions(client, self._with_marker(topics))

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
            farewell = self._send(self._presence.topic, self._presence.offline, retain=True)
            farewell.is_answered.wait(2)
        self._client.disconnect()
        self._client.loop_stop()
        self.is_ready = False

    def refused_topics(self) -> str | None:
        """Names the subscriptions that the broker has refused. All else goes on without them."""
        refused = [each for each in self._subscriptions.refused() if each != MARKER_TOPIC]
        return f"the broker refused the subscription to {name_some(refused, 3)}" if refused else None

    def health(self) -> LinkHealth:
        if not self.is_ready:
            return LinkHealth(False, False, self.state)
        is_behind = self._backlog and not self._backlog.is_caught_up(datetime.now(UTC), self._told_until)
        problem = self.refused_topics() or ("taking what has waited in the broker" if is_behind else None)
        return LinkHealth(True, not problem, problem or self.state)

    def set_topics(self, topics: Iterable[str]) -> None:
        self._subscriptions.replace(self._with_marker(topics), is_connected=self._is_accepted)

    def _with_marker(self, topics: Iterable[str]) -> tuple[str, ...]:
        return (MARKER_TOPIC, *topics) if self._backlog else tuple(topics)

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = False, qos: int = 1) -> Delivery | None:
        """Sends nothing while there is no connection: paho would queue without bound."""
        return self._send(topic, payload, retain=retain, qos=qos) if self._is_accepted and self._may_act() else None

    def retain_all(self, messages: Iterable[tuple[str, str]]) -> list[Delivery] | None:
        """Returns once the broker has taken or refused each, or None if the connection fails first."""
        connection, sent = self.connections, list[Delivery]()

        def is_answered(delivery: Delivery) -> bool:
            while not delivery.is_answered.wait(_IDLE_S):
                if not (self.is_ready and connection == self.connections):
                    return False
            return True

        for topic, payload in messages:
            delivery = self.publish(topic, payload, retain=True)
            if not delivery or (self._deliveries.are_sent_singly and not is_answered(delivery)):
                return None
            sent.append(delivery)
        if not all(map(is_answered, sent)):
            return None
        self._deliveries.are_sent_singly = False
        return sent

    def _send(self, topic: str, payload: str | bytes, *, retain: bool = False, qos: int = 1) -> Delivery:
        content = payload.encode() if isinstance(payload, str) else payload
        delivery = Delivery(topic, len(content))
        with self._client.sending:
            if refusal := self._deliveries.foreseen_refusal(delivery):
                delivery.answer(refusal)
            elif (packet_id := self._client.publish(topic, content, qos, retain).mid) and qos:
                self._deliveries.note_sent(packet_id, delivery)
        return delivery

    def _prepare(self) -> None:
        with self._client.sending:
            self._deliveries.note_connection_ended()
        if not self._may_act():
            raise OSError("another daemon may be in charge")
        if self._new_presence:
            self._presence = self._new_presence()
            self._client.will_set(self._presence.topic, self._presence.offline, qos=1, retain=True)

    def _on_connect(self, client: paho.Client, _data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._mark_unavailable(f"{self._broker} refused the connection: {reason}")
            return
        if isinstance(stream := client.socket(), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._deliveries.largest_packet_bytes = getattr(properties, "MaximumPacketSize", None)
        if self._backlog:
            self._backlog.note_connection(datetime.now(UTC), has_session=flags.session_present)
        self.connections, self._is_accepted = self.connections + 1, True
        self._subscriptions.start_anew()

    def _on_subscribe(self, _client: paho.Client, _data: Any, mid: int, reasons: list[Any], _properties: Any) -> None:
        if refused := self._subscriptions.note_answer(mid, reasons):
            log.error("broker refused a subscription", topics=refused)
        if self._subscriptions.are_answered and not self.is_ready:
            self.is_ready, self.state = True, f"connected to {self._broker}"
            log.info("broker connected", broker=str(self._broker))
            self._send_marker()
            self._after_connect()

    def _send_marker(self) -> None:
        if self._backlog and (marker := self._backlog.marker_due(datetime.now(UTC))):
            self.publish(MARKER_TOPIC, marker)

    def _on_publish(self, _client: paho.Client, _data: Any, mid: int, reason: Any, _properties: Any) -> None:
        with self._client.sending:
            self._deliveries.note_answer(mid, str(reason) if reason.is_failure else None)  # Only MQTT 5 says so.
        if reason.is_failure:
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
            waits_from_s, messages = time.monotonic(), self._inbox.take(_IDLE_S)
            taken_at, idle_s = datetime.now(UTC), min(time.monotonic() - waits_from_s, _IDLE_S)
            dated = self._backlog.dated(messages) if self._backlog else messages
            is_handled = all(self._retry_while_unavailable(functools.partial(self._handle, each)) for each in dated)
            if not (is_handled and self._retry_while_unavailable(self._flush)):
                return
            for connection, packet_id, qos in (each.receipt for each in messages):
                if connection == self.connections:  # On a later connection, its id may be another message's.
                    self._client.ack(packet_id, qos)
            if self.is_ready:
                self._subscriptions.retry_refused()
                self._follow_backlog(taken_at, idle_s, was_empty=not messages)

    def _follow_backlog(self, taken_at: datetime, idle_s: float, *, was_empty: bool) -> None:
        if backlog := self._backlog:
            backlog.note_turn(taken_at, idle_s, was_empty=was_empty)
            self._send_marker()
            self._retry_while_unavailable(lambda: self._on_heard(backlog.heard_until))
            self._told_until = backlog.heard_until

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
