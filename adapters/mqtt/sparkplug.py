"""Tracks Sparkplug B edge nodes through their births, data and deaths, without any I/O of its own."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from adapters.mqtt.client import Presence
from adapters.mqtt.dialects import Sample
from adapters.mqtt.sparkplug_payload import decode, leaves, quality_of, value_of
from algorithms.model import ErrorCode, TiepointError

NAMESPACE = "spBv1.0"
MESSAGE_TYPES = ("NBIRTH", "NDATA", "NDEATH", "DBIRTH", "DDATA", "DDEATH")

_REORDER_S, _REBIRTH_S = 2.0, 5.0
_MOST_NODES, _MOST_METRICS, _MOST_HELD = 10_000, 1_000_000, 32


def host_presence(host_id: str, now_ms: int) -> Presence:
    """The birth and the will carry the same time."""
    online, offline = (json.dumps({"online": each, "timestamp": now_ms}) for each in (True, False))
    return Presence(f"{NAMESPACE}/STATE/{host_id}", online, offline)


def source_of(topic: str) -> str:
    """`spBv1.0/group/node[/device]`: a topic without its message type."""
    levels = topic.split("/")
    return "/".join(levels[:2] + levels[3:]) if len(levels) > 3 and levels[2] in MESSAGE_TYPES else topic


@dataclass
class _Device:
    """The metrics of one Sparkplug device, or of the edge node itself, as its birth declared them."""

    aliases: dict[int, str] = field(default_factory=dict)
    datatypes: dict[str, int] = field(default_factory=dict)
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
    held: dict[int, tuple[str, str, Any]] = field(default_factory=dict)
    held_since_s: float = 0.0
    is_lost: bool = False
    """It sends what cannot be placed, so it must be born again."""
    asked_s: float = -_REBIRTH_S


class SparkplugHost:
    """Turns Sparkplug messages into samples. Its caller takes them from `changed`, and sends the rebirth requests."""

    def __init__(self) -> None:
        self._nodes: dict[str, _Node] = {}
        self._metric_count = 0
        self.changed: dict[str, list[Sample]] = {}
        """By source, in order. The caller empties it."""

    def receive(self, topic: str, content: bytes, now_s: float) -> None:
        levels = topic.split("/")
        if len(levels) < 4 or levels[2] not in MESSAGE_TYPES or len(levels) != 4 + levels[2].startswith("D"):
            return
        kind, source, payload = levels[2], source_of(topic), decode(content)
        node = self._node(source)
        if kind == "NDEATH":
            if node.birth is None or _birth_number(payload) in (node.birth, None):  # Else an earlier life's, come late.
                self._mark_node_lost(node, asks=False)
        elif kind == "NBIRTH":
            self._apply_node_birth(node, payload)
        elif node.next_seq is None:
            node.is_lost = True
        else:
            node.held_since_s = node.held_since_s if node.held else now_s
            node.held[payload.seq if payload.HasField("seq") else node.next_seq] = (kind, source, payload)
            while node.next_seq is not None and (due := node.held.pop(node.next_seq, None)):
                node.next_seq = (node.next_seq + 1) % 256
                self._apply(node, *due)
            if len(node.held) > _MOST_HELD:
                self._mark_node_lost(node, asks=True)

    def start_anew(self, sources: Iterable[str]) -> None:
        """For a host that was away. These are asked for a birth, since a quiet node might never send again."""
        for node in self._nodes.values():
            self._mark_node_lost(node, asks=node.is_lost or node.next_seq is not None)
        self.expect(sources)

    def expect(self, sources: Iterable[str]) -> None:
        for node in map(self._node, sources):
            node.is_lost |= node.next_seq is None

    def rebirths_due(self, now_s: float) -> list[str]:
        """The topics to ask on."""
        due = []
        for node in self._nodes.values():
            if node.held and now_s - node.held_since_s > _REORDER_S:
                self._mark_node_lost(node, asks=True)
            if node.is_lost and now_s - node.asked_s >= _REBIRTH_S:
                node.is_lost, node.asked_s = False, now_s
                due.append("{}/{}/NCMD/{}".format(*node.name.split("/")))
        return due

    def repeat_all(self) -> None:
        """Data is sent on change, so what a live device last said is true now."""
        for node in (each for each in self._nodes.values() if not each.held):
            for source, device in node.devices.items():
                self.changed.setdefault(source, []).extend(device.samples.values())

    def doubt_unless_live(self, source: str, tag: str) -> None:
        device = self._node(source).devices.get(source)
        if not (device and tag in device.samples):
            self._note(source, Sample(tag, None, quality="stale"))

    def keep_only_newest(self) -> None:
        """Bounds what waits while nothing can be stored."""
        self.changed = {
            source: list({each.tag: each for each in samples if each.time is None}.values())
            for source, samples in self.changed.items()
        }

    def _node(self, source: str) -> _Node:
        name = "/".join(source.split("/")[:3])
        if name not in self._nodes and len(self._nodes) >= _MOST_NODES:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a host follows at most {_MOST_NODES:,} edge nodes")
        return self._nodes.get(name) or self._nodes.setdefault(name, _Node(name))

    def _apply_node_birth(self, node: _Node, payload: Any) -> None:
        for source in list(node.devices):  # Each must be born again, and until then nothing is known of it.
            if source != node.name:
                self._mark_device_dead(node, source)
        node.birth, node.next_seq, node.held, node.is_lost = _birth_number(payload), (payload.seq + 1) % 256, {}, False
        self._apply(node, "NBIRTH", node.name, payload)

    def _apply(self, node: _Node, kind: str, source: str, payload: Any) -> None:
        is_birth = kind.endswith("BIRTH")
        if is_birth or kind == "DDEATH":
            self._mark_device_dead(node, source)
        if is_birth and self._metric_count + len(payload.metrics) >= _MOST_METRICS:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a host follows at most {_MOST_METRICS:,} metrics")
        if is_birth:
            aliases = {each.alias: str(each.name) for each in payload.metrics if each.HasField("alias")}
            datatypes = {name: leaf.datatype for each in payload.metrics for name, leaf in leaves(str(each.name), each)}
            node.devices[source] = _Device(aliases, datatypes)
            self._metric_count += len(datatypes) + 1
        if kind != "DDEATH" and not (source in node.devices and self._take(node.devices[source], source, payload)):
            self._mark_node_lost(node, asks=True)

    def _take(self, device: _Device, source: str, payload: Any) -> bool:
        """Returns False for a metric that its birth did not name."""
        for metric in payload.metrics:
            known_as = str(metric.name) or (device.aliases.get(metric.alias, "") if metric.HasField("alias") else "")
            for name, leaf in leaves(known_as, metric):
                if name not in device.datatypes:
                    return False
                if name == "bdSeq" or name.startswith(("Node Control/", "Device Control/")):
                    continue
                sample = Sample(name, value_of(leaf, device.datatypes[name]), None, "ms", quality_of(leaf))
                if metric.is_historical or leaf.is_historical:
                    sample = sample._replace(time=leaf.timestamp or metric.timestamp or payload.timestamp)
                else:
                    device.samples[name] = sample
                self._note(source, sample)
        return True

    def _note(self, source: str, sample: Sample) -> None:
        self.changed.setdefault(source, []).append(sample)

    def _mark_device_dead(self, node: _Node, source: str) -> None:
        if device := node.devices.pop(source, None):
            self._metric_count -= len(device.datatypes) + 1
            for sample in device.samples.values():
                self._note(source, sample._replace(quality="stale"))

    def _mark_node_lost(self, node: _Node, *, asks: bool) -> None:
        """A change may have been missed, so none of its values can be trusted."""
        for source in list(node.devices):
            self._mark_device_dead(node, source)
        node.next_seq, node.held, node.is_lost = None, {}, asks


def _birth_number(payload: Any) -> int | None:
    return next((each.long_value or each.int_value for each in payload.metrics if each.name == "bdSeq"), None)
