"""From a SCADA's own topics and tags to readings, by the networks' point maps."""

import threading
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from pydantic import BaseModel

from adapters.mqtt.broker import matches
from adapters.mqtt.dialects import Labels, Sample
from adapters.mqtt.points import MappedPoint
from algorithms.model import ErrorCode, TiepointError
from service.daemon import Daemon
from service.network.live import LiveNetwork
from service.network.telemetry import MAX_READINGS_PER_BATCH

MOST_UNMAPPED = 10_000
_LONGEST_NAME = 300
# A retained state with no time may be of any age. So dated, it counts only where nothing else is known.
_LONG_AGO = datetime(1972, 1, 1, tzinfo=UTC)


class Unmapped(BaseModel):
    topic: str
    tag: str
    """As a point map would spell it; empty for a bare value."""
    value: str
    problem: str | None
    """Why the payload could not be read, if so."""
    count: int
    last_seen_at: datetime


@dataclass(slots=True)
class Route:
    live: LiveNetwork
    point: MappedPoint
    labels: Labels
    senders: tuple[tuple[str, Labels], ...] = ()
    """The last two that differed."""
    is_ambiguous: bool = False

    def hear(self, sender: tuple[str, Labels]) -> None:
        """A sender may be renamed. One that comes back after another means that the row matches both."""
        if sender not in self.senders[-1:]:
            self.is_ambiguous |= sender in self.senders
            self.senders = (*self.senders[-1:], sender)


class _Index(NamedTuple):
    version: int
    routes: dict[tuple[str, str, tuple[str, str] | None], list[Route]]
    """By topic, or "" for any or a wildcard; by tag; and by the first label."""


@dataclass
class Delivery:
    """Readings on their way to the store."""

    waiting: dict[LiveNetwork, list[tuple[MappedPoint, dict[str, Any]]]] = field(default_factory=dict)
    accepted: int = 0
    unmapped: int = 0
    problems: dict[str, list[str]] = field(default_factory=dict)
    """By network."""


def _held_value(delivery: Delivery, live: LiveNetwork, point: MappedPoint) -> object:
    stored = live.state.telemetry.readings.get(point.point)
    waiting = (item["value"] for each, item in reversed(delivery.waiting.get(live, ())) if each is point)
    return next(waiting, stored.value if stored and stored.quality == "good" else None)


class Gateway:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._lock, self._index = daemon, threading.Lock(), _Index(-1, {})
        self._unmapped: dict[tuple[str, str], tuple[Sample, str | None, int, datetime]] = {}
        self._problems: dict[tuple[str, MappedPoint], str] = {}

    def _current(self) -> _Index:
        if self._index.version != (version := self._daemon.point_maps_version):
            routes = defaultdict(list)
            for live in self._daemon.networks():
                for point in live.state.point_map:
                    tag, labels = point.selector()
                    topic = "" if {"+", "#"} & set(point.topic) else point.topic
                    routes[topic, tag, min(labels, default=None)].append(Route(live, point, labels))
            self._index = _Index(version, dict(routes))
            mapped = {(each.live.id, each.point) for each in self.routes()}
            with self._lock:
                self._problems = {key: problem for key, problem in self._problems.items() if key in mapped}
        return self._index

    def routes(self) -> list[Route]:
        return [route for routes in self._current().routes.values() for route in routes]

    def _routes_of(self, topic: str, sample: Sample) -> list[Route]:
        routes = self._current().routes
        return [
            route
            for place in dict.fromkeys((topic, ""))
            for label in (None, *sample.labels)
            for route in routes.get((place, sample.tag, label), ())
            if route.labels <= sample.labels and (place or matches(route.point.topic or "#", topic))
        ]

    def take(
        self, delivery: Delivery, topic: str, samples: Iterable[Sample], arrived_at: datetime, *, is_retained: bool
    ) -> None:
        for sample in samples:
            routes = self._routes_of(topic, sample)
            for route in routes:
                route.hear((topic, sample.labels))
                self._convert(delivery, route, sample, None if is_retained else arrived_at)
            if not routes:
                delivery.unmapped += 1
                self.note_unmapped(topic, sample, None, arrived_at)

    def _convert(self, delivery: Delivery, route: Route, sample: Sample, arrived_at: datetime | None) -> None:
        live, point = route.live, route.point
        try:
            item, problem = point.reading(sample, live.network)
        except ValueError as error:
            self._fault(delivery, live, point, str(error))
            return
        item["time"] = item["time"] or arrived_at
        if not item["time"] and point.quantity in ("state", "position"):
            item["time"] = _LONG_AGO
            if _held_value(delivery, live, point) not in (None, "unknown", item["value"]):
                problem = "its retained value has no time and differs from the one last heard, so it is in doubt"
                item |= {"time": datetime.now(UTC), "quality": "stale"}
        if route.is_ambiguous:
            names = (f"{sample._replace(labels=labels).name} on {topic}" for topic, labels in route.senders)
            item["quality"], problem = "bad", f"it matches both {' and '.join(names)}; give its topic and labels"
        if problem:
            self._fault(delivery, live, point, problem)
        elif self._problems:
            with self._lock:
                self._problems.pop((live.id, point), None)
        if item["time"]:  # A retained measurement with no time is not fresh.
            delivery.waiting.setdefault(live, []).append((point, item))

    def _fault(self, delivery: Delivery, live: LiveNetwork, point: MappedPoint, problem: str) -> None:
        with self._lock:
            self._problems[live.id, point] = problem[:1000]
        delivery.problems.setdefault(live.id, []).append(f"{point.tag or point.topic}: {problem[:1000]}")

    def deliver(self, delivery: Delivery, origin: str) -> None:
        """Raises UNAVAILABLE with what is not stored still waiting."""
        for live, waiting in list(delivery.waiting.items()):
            while part := waiting[:MAX_READINGS_PER_BATCH]:
                try:
                    receipt = self._daemon.ingest(live.id, [item for _, item in part], origin)
                except TiepointError as error:
                    if error.code != ErrorCode.NOT_FOUND:
                        raise
                    break
                del waiting[: len(part)]
                delivery.accepted += receipt.accepted
                for each in receipt.rejected:
                    self._fault(delivery, live, part[each.index][0], each.reason)
            del delivery.waiting[live]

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
            if problem or not self._routes_of(topic, sample)
        ]
