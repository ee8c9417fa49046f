"""Turns values under a SCADA's own topics and tags into readings, by the networks' point maps."""

import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pydantic import BaseModel

from adapters.mqtt.backlog import LONG_AGO
from adapters.mqtt.broker import matches
from adapters.mqtt.dialects import Labels, Sample
from adapters.mqtt.points import MappedPoint
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.reading import LASTING, SETTINGS, Point
from service.daemon import Daemon
from service.network.live import LiveNetwork
from service.network.telemetry import MAX_READINGS_PER_BATCH

MOST_UNMAPPED = 10_000
_LONGEST_NAME = 300


class Unmapped(BaseModel):
    """A topic and tag that has been received and is in no point map."""

    topic: str
    tag: str
    """As a point map would spell it; empty for a bare value."""
    value: str
    problem: str | None
    """Why the payload could not be read, if so."""
    count: int
    last_seen_at: datetime


@dataclass(slots=True)
class PointBinding:
    """Binds one row of a point map to its network, and notices when more than one sender matches the row."""

    live: LiveNetwork
    point: MappedPoint
    labels: Labels
    senders: tuple[tuple[str, Labels], ...] = ()
    """The last two that differed."""
    is_ambiguous: bool = False

    def note_sender(self, sender: tuple[str, Labels]) -> None:
        """A sender may be renamed. One that comes back after another means that the row matches both."""
        if sender not in self.senders[-1:]:
            self.is_ambiguous |= sender in self.senders
            self.senders = (*self.senders[-1:], sender)


class _Index(NamedTuple):
    """The bindings of all networks, arranged for look-up, as of one version of the point maps."""

    version: int
    bindings: dict[tuple[str, str, tuple[str, str] | None], list[PointBinding]]
    """By topic, or "" for any or a wildcard; by tag; and by the first label."""


@dataclass
class ReadingBatch:
    """Collects mapped readings by network until they are stored, with the counts and problems to report."""

    waiting: dict[LiveNetwork, list[tuple[MappedPoint, dict[str, Any]]]] = field(default_factory=dict)
    accepted: int = 0
    unmapped: int = 0
    problems: dict[str, list[str]] = field(default_factory=dict)
    """By network."""
    settings: dict[tuple[LiveNetwork, Point], object] = field(default_factory=dict)
    """The last value of each that waits."""

    @property
    def size(self) -> int:
        return sum(map(len, self.waiting.values())) + sum(map(len, self.problems.values()))


def untimed_at(quantity: object, arrived_at: datetime, waited_since: datetime | None) -> datetime:
    """The time of a value that came without one. A measurement is taken to be as old as it can be.

    A state does not age, and the last in the queue is the present one. Dated early, it would cut a hold time short.
    """
    return waited_since if waited_since and quantity not in LASTING else arrived_at


def _held_value(batch: ReadingBatch, live: LiveNetwork, point: MappedPoint) -> object:
    stored = live.state.telemetry.readings.get(point.point)
    return batch.settings.get((live, point.point), stored.value if stored and stored.quality == "good" else None)


class PointMapper:
    """Maps SCADA samples to readings and stores them. For commissioning, it remembers what it could not map."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._lock, self._index = daemon, threading.Lock(), _Index(-1, {})
        self._unmapped: dict[tuple[str, str], tuple[Sample, str | None, int, datetime]] = {}
        self._problems: dict[tuple[str, MappedPoint], str] = {}

    def _current_index(self) -> _Index:
        if self._index.version != (version := self._daemon.point_maps_version):
            bindings = defaultdict(list)
            for live in self._daemon.networks():
                for point in live.state.point_map:
                    tag, labels = point.selector()
                    topic = "" if {"+", "#"} & set(point.topic) else point.topic
                    bindings[topic, tag, min(labels, default=None)].append(PointBinding(live, point, labels))
            self._index = _Index(version, dict(bindings))
            mapped = {(each.live.id, each.point) for each in self.bindings()}
            with self._lock:
                self._problems = {key: problem for key, problem in self._problems.items() if key in mapped}
        return self._index

    def bindings(self) -> list[PointBinding]:
        return [binding for bindings in self._current_index().bindings.values() for binding in bindings]

    def _bindings_of(self, topic: str, sample: Sample) -> list[PointBinding]:
        bindings = self._current_index().bindings
        return [
            binding
            for place in dict.fromkeys((topic, ""))
            for label in (None, *sample.labels)
            for binding in bindings.get((place, sample.tag, label), ())
            if binding.labels <= sample.labels and (place or matches(binding.point.topic or "#", topic))
        ]

    def map_samples(
        self,
        batch: ReadingBatch,
        topic: str,
        samples: Iterable[Sample],
        arrived_at: datetime,
        *,
        is_retained: bool,
        waited_since: datetime | None = None,
    ) -> None:
        for sample in samples:
            bindings = self._bindings_of(topic, sample)
            for binding in bindings:
                binding.note_sender((topic, sample.labels))
                time = None if is_retained else untimed_at(binding.point.quantity, arrived_at, waited_since)
                self._convert(batch, binding, sample, time)
            if not bindings:
                batch.unmapped += 1
                self.note_unmapped(topic, sample, None, arrived_at)

    def _convert(self, batch: ReadingBatch, binding: PointBinding, sample: Sample, time: datetime | None) -> None:
        """`time` is for a sample without its own."""
        live, point = binding.live, binding.point
        try:
            item, problem = point.reading(sample, live.network)
        except ValueError as error:
            self._note_problem(batch, live, point, str(error))
            return
        item["time"] = item["time"] or time
        if not item["time"] and point.quantity in SETTINGS:
            item["time"] = LONG_AGO  # So dated, a retained setting counts only where nothing else is known.
            if _held_value(batch, live, point) not in (None, "unknown", item["value"]):
                problem = "its retained value has no time and differs from the one last heard, so it is in doubt"
                item |= {"time": datetime.now(UTC), "quality": "stale"}
        if binding.is_ambiguous:
            names = (f"{sample._replace(labels=labels).name} on {topic}" for topic, labels in binding.senders)
            item["quality"], problem = "bad", f"it matches both {' and '.join(names)}; give its topic and labels"
        if problem:
            self._note_problem(batch, live, point, problem)
        elif self._problems:
            with self._lock:
                self._problems.pop((live.id, point), None)
        if item["time"]:  # A retained measurement with no time is not fresh.
            batch.waiting.setdefault(live, []).append((point, item))
        if point.quantity in SETTINGS:
            batch.settings[live, point.point] = item["value"]

    def _note_problem(self, batch: ReadingBatch, live: LiveNetwork, point: MappedPoint, problem: str) -> None:
        with self._lock:
            self._problems[live.id, point] = problem[:1000]
        batch.problems.setdefault(live.id, []).append(f"{point.tag or point.topic}: {problem[:1000]}")

    def store_readings(self, batch: ReadingBatch, origin: str) -> None:
        """Hand the batch to the daemon. If this raises UNAVAILABLE, what is not stored still waits in the batch."""
        for live, waiting in list(batch.waiting.items()):
            while part := waiting[:MAX_READINGS_PER_BATCH]:
                try:
                    receipt = self._daemon.ingest(live.id, [item for _, item in part], origin)
                except TiepointError as error:
                    if error.code != ErrorCode.NOT_FOUND:
                        raise
                    break
                del waiting[: len(part)]
                batch.accepted += receipt.accepted
                for each in receipt.rejected:
                    self._note_problem(batch, live, part[each.index][0], each.reason)
            del batch.waiting[live]
        batch.settings.clear()

    def problem_of(self, network_id: str, point: MappedPoint) -> str | None:
        return self._problems.get((network_id, point)) if self._problems else None

    def note_unmapped(self, topic: str, sample: Sample, problem: str | None, now: datetime) -> None:
        key = (topic[:_LONGEST_NAME], sample.name[:_LONGEST_NAME])
        kept = Sample(sample.tag[:_LONGEST_NAME], str(sample.value)[:60])
        if len(sample.name) <= _LONGEST_NAME:
            kept = kept._replace(labels=sample.labels)
        with self._lock:
            count = known[2] if (known := self._unmapped.pop(key, None)) else 0
            self._unmapped[key] = (kept, problem, count + 1, now)
            if len(self._unmapped) > MOST_UNMAPPED:
                del self._unmapped[next(iter(self._unmapped))]

    def unmapped(self) -> list[Unmapped]:
        """Without those that a point map has taken up since."""
        with self._lock:
            heard = sorted(self._unmapped.items(), key=lambda each: each[0])
        return [
            Unmapped(topic=topic, tag=tag, value=sample.value, problem=problem, count=count, last_seen_at=seen_at)
            for (topic, tag), (sample, problem, count, seen_at) in heard
            if problem or not self._bindings_of(topic, sample)
        ]
