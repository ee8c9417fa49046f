"""Tracks Sparkplug B edge nodes through their births, data and deaths, without any I/O of its own."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field

from adapters.mqtt.client import Presence
from adapters.mqtt.dialects import Sample
from adapters.mqtt.sparkplug_payload import MOST_METRICS_IN_A_MESSAGE, Payload, decode
from algorithms.model import ErrorCode, TiepointError

NAMESPACE = "spBv1.0"
MESSAGE_TYPES = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")

BIRTH_WAIT_S = 8.0
"""How long values stand while the birth that will repeat them is awaited."""

_REORDER_S, _REBIRTH_S = 2.0, 5.0
_MOST_NODES, _MOST_METRICS, _MOST_HELD = 10_000, 1_000_000, 32
_MOST_UNMAPPED_METRICS = 250_000  # Other hosts' nodes must leave room for ours.


def host_presence(host_id: str, now_ms: int) -> Presence:
    """The birth and the will carry the same time."""
    online, offline = (json.dumps({"online": each, "timestamp": now_ms}) for each in (True, False))
    return Presence(f"{NAMESPACE}/STATE/{host_id}", online, offline)


def source_of(topic: str) -> str:
    """`spBv1.0/group/node[/device]`: a topic without its message type."""
    levels = topic.split("/")
    return "/".join(levels[:2] + levels[3:]) if len(levels) > 3 and levels[2] in MESSAGE_TYPES else topic


def is_source(text: str) -> bool:
    return text.startswith(f"{NAMESPACE}/") and text.count("/") in (2, 3) and not {"+", "#"} & set(text)


@dataclass
class _Device:
    """The metrics of one Sparkplug device, or of the edge node itself, as its birth declared them."""

    aliases: dict[int, str]
    datatypes: dict[str, int]
    size: int
    samples: dict[str, Sample] = field(default_factory=dict)


@dataclass
class _Node:
    """One edge node's session: its devices, its sequence number, and messages that came out of order."""

    name: str
    devices: dict[str, _Device] = field(default_factory=dict)
    """By source."""
    birth: int | None = None
    """Its bdSeq."""
    next_seq: int | None = None
    """None until it is born."""
    held: dict[int, tuple[str, str, Payload]] = field(default_factory=dict)
    held_since_s: float = 0.0
    is_lost: bool = False
    """It sends what cannot be placed, so it must be born again."""
    asked_s: float = -_REBIRTH_S
    unconfirmed: dict[str, tuple[float, dict[str, Sample]]] = field(default_factory=dict)
    """By source whose birth is awaited: until when, and its last values."""


class SparkplugHost:
    """Turns Sparkplug messages into samples. Its caller takes them from `changed`, and sends the rebirth requests.

    A death makes values stale at once. Where only a birth is awaited, they stand for `BIRTH_WAIT_S` first, since a
    rebirth is no change in the field.
    """

    def __init__(self, most_message_bytes: int) -> None:
        self._most_message_bytes = most_message_bytes
        self._nodes: dict[str, _Node] = {}
        self._mapped: set[str] = set()
        self._metric_count = self._held_count = 0
        self.changed: dict[str, list[Sample]] = {}
        """By source, in order."""
        self.changed_count = 0
        """The samples added to it since it was last cleared or thinned out."""

    def receive(self, topic: str, content: bytes, now_s: float) -> None:
        """Raises `TiepointError` for a message that cannot be used."""
        levels = topic.split("/")
        if len(levels) < 4 or levels[2] not in MESSAGE_TYPES or len(levels) != 4 + levels[2].startswith("D"):
            return
        kind, source = levels[2], source_of(topic)
        node = self._node(_node_name(source))
        try:
            self._receive(node, kind, source, decode(content, self._most_message_bytes), now_s)
        except TiepointError:
            # It may have told of a change. A birth that is refused would be refused again.
            self._await_birth(node, now_s, asks=not kind.endswith("BIRTH"))
            raise
        if node.is_lost and node.name not in self._mapped:
            message = "its birth was not heard; it is asked for one only once a point map names it"
            raise TiepointError(ErrorCode.NOT_FOUND, message)

    def _receive(self, node: _Node, kind: str, source: str, payload: Payload, now_s: float) -> None:
        if kind == "NDEATH":
            if node.birth is None or _birth_number(payload) in (node.birth, None):  # Else an earlier life's, come late.
                self._await_birth(node, now_s, asks=False)
                for each in list(node.unconfirmed):
                    self._settle(node, each)
        elif kind == "NBIRTH":
            self._await_birth(node, now_s, asks=False)  # Each of its devices must be born again.
            node.birth, node.next_seq = _birth_number(payload), ((payload.seq or 0) + 1) % 256
            self._apply(node, kind, source, payload, now_s)
        elif node.next_seq is None:
            node.is_lost = True
        else:
            seq = node.next_seq if payload.seq is None else payload.seq
            node.held_since_s = node.held_since_s if node.held else now_s
            self._unhold(node, seq)
            node.held[seq], self._held_count = (kind, source, payload), self._held_count + payload.size
            while node.next_seq is not None and (due := self._unhold(node, node.next_seq)):
                node.next_seq = (node.next_seq + 1) % 256
                self._apply(node, *due, now_s)
            if len(node.held) > _MOST_HELD or self._held_count > MOST_METRICS_IN_A_MESSAGE:
                self._await_birth(node, now_s, asks=True)

    def start_anew(self, now_s: float) -> None:
        """For a host that has been away, or is now."""
        for node in self._nodes.values():
            self._await_birth(node, now_s, asks=True)

    def expect(self, sources: Iterable[str]) -> None:
        """Name the mapped sources. Each that is not born is asked to be, since a quiet node might never send again."""
        self._mapped = set(map(_node_name, sources))
        for node in map(self._node, self._mapped):
            node.is_lost |= node.next_seq is None

    def tick(self, now_s: float) -> None:
        """Give up on the messages and the births that are overdue."""
        for node in self._nodes.values():
            if node.held and now_s - node.held_since_s > _REORDER_S:
                self._await_birth(node, now_s, asks=True)
            for source in [source for source, (until_s, _) in node.unconfirmed.items() if now_s >= until_s]:
                self._settle(node, source)

    def rebirths_due(self, now_s: float) -> list[str]:
        """The topics to ask on. A node that is in no map is left alone, since other hosts share the broker."""
        due = []
        for node in self._nodes.values():
            if node.is_lost and node.name in self._mapped and now_s - node.asked_s >= _REBIRTH_S:
                node.is_lost, node.asked_s = False, now_s
                due.append("{}/{}/NCMD/{}".format(*node.name.split("/")))
        return due

    def repeat_all(self, *, is_only_mapped: bool) -> None:
        """Data is sent on change, so what a live device last said is true now."""
        for node in self._nodes.values():
            if not node.held and (node.name in self._mapped or not is_only_mapped):
                for source, device in node.devices.items():
                    self._note(source, list(device.samples.values()))

    def clear_changed(self) -> None:
        self.changed, self.changed_count = {}, 0

    def keep_only_newest(self) -> None:
        """Bounds what waits while nothing can be stored."""
        self.changed = {
            source: list({each.tag: each for each in samples}.values()) for source, samples in self.changed.items()
        }
        self.changed_count = 0

    def _note(self, source: str, samples: list[Sample]) -> None:
        self.changed.setdefault(source, []).extend(samples)
        self.changed_count += len(samples)

    def _node(self, name: str) -> _Node:
        if name not in self._nodes and name not in self._mapped and len(self._nodes) >= _MOST_NODES:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a host follows at most {_MOST_NODES:,} edge nodes")
        return self._nodes.get(name) or self._nodes.setdefault(name, _Node(name))

    def _unhold(self, node: _Node, seq: int) -> tuple[str, str, Payload] | None:
        if held := node.held.pop(seq, None):
            self._held_count -= held[2].size
        return held

    def _apply(self, node: _Node, kind: str, source: str, payload: Payload, now_s: float) -> None:
        if kind.endswith("DATA"):
            if not (source in node.devices and self._take(node.devices[source], source, payload)):
                self._await_birth(node, now_s, asks=True)
            return
        self._retire(node, source, now_s)
        if kind.endswith("BIRTH"):
            node.devices[source] = self._new_device(node, payload)
            self._take(node.devices[source], source, payload)
        self._settle(node, source)

    def _new_device(self, node: _Node, birth: Payload) -> _Device:
        is_mapped = node.name in self._mapped
        if self._metric_count + birth.size >= (most := _MOST_METRICS if is_mapped else _MOST_UNMAPPED_METRICS):
            which = "" if is_mapped else ", unless a point map names the node"
            raise TiepointError(ErrorCode.TOO_LARGE, f"a host follows at most {most:,} metrics{which}")
        self._metric_count += birth.size + 1
        aliases = {each.alias: each.name for each in birth.metrics if each.alias is not None}
        return _Device(aliases, {each.name + each.member: each.datatype for each in birth.metrics}, birth.size + 1)

    def _take(self, device: _Device, source: str, payload: Payload) -> bool:
        """Returns False for a metric that its birth did not name. A buffered value says nothing of the present."""
        for metric in (each for each in payload.metrics if not each.is_historical):
            known_as = metric.name if metric.name or metric.alias is None else device.aliases.get(metric.alias, "")
            if (name := known_as + metric.member) not in device.datatypes:
                return False
            if name != "bdSeq" and not name.startswith(("Node Control/", "Device Control/")):
                device.samples[name] = Sample(name, metric.value(device.datatypes[name]), quality=metric.quality)
                self._note(source, [device.samples[name]])
        return True

    def _retire(self, node: _Node, source: str, now_s: float) -> None:
        if device := node.devices.pop(source, None):
            self._metric_count -= device.size
            node.unconfirmed[source] = (now_s + BIRTH_WAIT_S, device.samples)
            if node.name not in self._mapped:
                self._settle(node, source)

    def _settle(self, node: _Node, source: str) -> None:
        """The values that no birth has repeated are stale."""
        repeated = node.devices[source].samples if source in node.devices else {}
        _, samples = node.unconfirmed.pop(source, (0.0, {}))
        if stale := [each._replace(quality="stale") for tag, each in samples.items() if tag not in repeated]:
            self._note(source, stale)

    def _await_birth(self, node: _Node, now_s: float, *, asks: bool) -> None:
        for source in list(node.devices):
            self._retire(node, source, now_s)
        for seq in list(node.held):
            self._unhold(node, seq)
        node.next_seq, node.is_lost = None, asks


def _node_name(source: str) -> str:
    return "/".join(source.split("/")[:3])


def _birth_number(payload: Payload) -> int | None:
    numbers = (each.raw_value for each in payload.metrics if each.name == "bdSeq")
    return next((each for each in numbers if type(each) is int), None)
