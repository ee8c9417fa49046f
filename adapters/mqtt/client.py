"""A connection that heals itself, and acknowledges a message only when its handler is done with it."""

import queue
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as paho
import structlog
from paho.mqtt.enums import CallbackAPIVersion

from algorithms.model import ErrorCode, Problem, TiepointError

log = structlog.get_logger()

_KEEPALIVE_S = 15
_RETRY_S = 1.0
_MOST_WAITING = 100  # The broker holds back QoS 1 messages by itself; this bounds those sent at QoS 0.


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    uses_tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def from_url(cls, url: str) -> "Broker":
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("mqtt", "mqtts") or not host or port == 0 or not host.encode("idna"):
                raise ValueError
        except ValueError:
            problem = Problem(
                "should be a URL such as mqtt://127.0.0.1:1883 or mqtts://user:password@host", field="mqtt"
            )
            raise TiepointError(ErrorCode.INVALID_SETTINGS, problem) from None
        uses_tls = parts.scheme == "mqtts"
        username, password = (part and unquote(part) for part in (parts.username, parts.password))
        return cls(host, port or (8883 if uses_tls else 1883), uses_tls, username, password)

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    is_retained: bool


@dataclass(frozen=True)
class Presence:
    """A retained topic that says whether this client is there. The broker sends `offline` if it vanishes."""

    topic: str
    online: str
    offline: str


class MqttLink:
    """`handle` runs on a thread of its own, one message at a time and in order.

    If it raises UNAVAILABLE it gets the same message again, unacknowledged, until it succeeds. After any other error
    the message is acknowledged all the same: the broker stops delivering when too many are outstanding.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        topics: Sequence[str],
        handle: Callable[[Message], None],
        *,
        on_connect: Callable[[], None] = lambda: None,
        presence: Presence | None = None,
        keeps_session: bool = True,
    ) -> None:
        self.is_ready = False
        self.state = f"connecting to {broker}"
        self._broker, self._topics, self._handle = broker, topics, handle
        self._after_connect, self._presence = on_connect, presence
        self._connections = 0
        self._inbox: queue.Queue[tuple[int, paho.MQTTMessage] | None] = queue.Queue(_MOST_WAITING)
        self._stopping = threading.Event()
        self._worker = threading.Thread(target=self._work, name="mqtt-inbox", daemon=True)
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=not keeps_session, manual_ack=True
        )
        client.suppress_exceptions = True  # One from a callback would end the network thread without a sign.
        client.reconnect_delay_set(1, 5)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.uses_tls:
            client.tls_set()
        if presence:
            client.will_set(presence.topic, presence.offline, qos=1, retain=True)
        client.on_connect, client.on_subscribe, client.on_message = (
            self._on_connect,
            self._on_subscribe,
            self._on_message,
        )
        client.on_disconnect = lambda *_: self._lose(f"lost the connection to {broker}")
        client.on_connect_fail = lambda *_: self._lose(f"cannot connect to {broker}")

    def start(self) -> None:
        self._worker.start()
        self._client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S)
        self._client.loop_start()

    def stop_receiving(self) -> None:
        """What is not yet handled stays unacknowledged, so the broker keeps it for the next start."""
        self._stopping.set()
        if self._worker.is_alive():
            if not self._inbox.full():
                self._inbox.put(None)
            self._worker.join(10)

    def stop(self) -> None:
        self.stop_receiving()
        if self._presence and self.is_ready:
            farewell = self._client.publish(self._presence.topic, self._presence.offline, qos=1, retain=True)
            if farewell.rc == paho.MQTT_ERR_SUCCESS:
                farewell.wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """Returns False, and sends nothing, while there is no connection: paho would queue without bound."""
        if self.is_ready:
            self._client.publish(topic, payload, qos=1, retain=retain)
        return self.is_ready

    def _on_connect(self, client: paho.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._lose(f"{self._broker} refused the connection: {reason}")
            return
        self._connections += 1
        client.subscribe([(topic, 1) for topic in self._topics])

    def _on_subscribe(self, _client: paho.Client, _data: Any, _mid: int, reasons: list[Any], _properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self._lose(f"{self._broker} refused a subscription")
            return
        self.is_ready, self.state = True, f"connected to {self._broker}"
        log.info("broker connected", broker=str(self._broker))
        if self._presence:
            self.publish(self._presence.topic, self._presence.online, retain=True)
        self._after_connect()

    def _lose(self, state: str) -> None:
        was_ready, self.is_ready = self.is_ready, False
        # The disconnect that follows a refusal says less than the refusal did.
        if state != self.state and (was_ready or not state.startswith("lost")) and not self._stopping.is_set():
            self.state = state
            log.warning("broker unavailable", reason=state)

    def _on_message(self, _client: paho.Client, _data: Any, message: paho.MQTTMessage) -> None:
        while not self._stopping.is_set():
            try:
                self._inbox.put((self._connections, message), timeout=_RETRY_S)
            except queue.Full:
                continue
            return

    def _work(self) -> None:
        while (item := self._inbox.get()) and not self._stopping.is_set():
            connection, message = item
            while not self._try_handle(message):
                if self._stopping.wait(_RETRY_S):
                    return
            if connection == self._connections:  # On a later connection, its id may be another message's.
                self._client.ack(message.mid, message.qos)

    def _try_handle(self, message: paho.MQTTMessage) -> bool:
        try:
            # Some brokers hand a new client retained messages that match other clients' subscriptions.
            if any(paho.topic_matches_sub(topic, message.topic) for topic in self._topics):
                self._handle(Message(message.topic, bytes(message.payload), bool(message.retain)))
        except Exception as error:
            if isinstance(error, TiepointError) and error.code == ErrorCode.UNAVAILABLE:
                log.warning("message held back", reason=str(error))
                return False
            log.exception("message failed")
        return True
