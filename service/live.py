"""The live picture of one network: its model and the newest reading of each point."""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pydantic import BaseModel

from adapters.store.store import Store
from algorithms.model import Advice, ErrorCode, Network, Problem, Reading, Snapshot, TiepointError, parse_reading
from algorithms.model.compiled import compile_network
from algorithms.model.reading import Point, find_misfit, problem_with

MAX_READINGS_PER_BATCH = 100_000

# An id is a level of an MQTT topic and a segment of a URL.
_NETWORK_ID = re.compile(r"(?!\.\.?$)[^/\\+#]{1,100}")


class Rejection(BaseModel):
    index: int
    reason: str


class Receipt(BaseModel):
    accepted: int
    rejected: list[Rejection]


@dataclass(frozen=True)
class Intake:
    receipt: Receipt
    topology_changed: bool


@dataclass(frozen=True)
class Issued:
    advice: Advice
    document: str
    """Its JSON, as stored and published."""


def check_network_id(network_id: str) -> None:
    if not (_NETWORK_ID.fullmatch(network_id) and network_id.isprintable()):
        message = "an id has 1 to 100 printable characters, none of them / \\ + or #"
        raise TiepointError(
            ErrorCode.INVALID_REQUEST, Problem(message, element="network", id=network_id[:200], field="id")
        )


def unknown_network(network_id: str) -> TiepointError:
    return TiepointError(ErrorCode.NOT_FOUND, Problem("unknown network", element="network", id=network_id[:200]))


class LiveNetwork:
    """Every change is stored first and shown after, under `lock`, so memory never runs ahead of the disk."""

    def __init__(self, network_id: str, network: Network, store: Store) -> None:
        self.id = network_id
        self.network = network
        self.lock = threading.RLock()
        self.is_deleted = False
        self.revision = 0
        """Counts the changes of model and topology."""
        self._store = store
        self._readings: dict[Point, Reading] = {}
        self.newest_load_at: datetime | None = None
        self._take(store.load_readings(network_id))
        newest = store.list_advice(network_id, 1)
        self.latest = Issued(Advice.model_validate_json(newest[0][1]), newest[0][1]) if newest else None

    def snapshot(self) -> Snapshot:
        with self.lock:
            return Snapshot(self.network, tuple(self._readings.values()), datetime.now(UTC))

    def is_advice_outdated(self) -> bool:
        """Whether a switch or a fault has been reported since the latest advice, as when the daemon stopped between."""
        with self.lock:
            advised_at = self.latest.advice.created_at if self.latest else None
            return not advised_at or self._store.has_topology_since(self.id, advised_at)

    def replace_model(self, network: Network) -> None:
        """Readings stay, except those that the new model has no place for."""
        with self.lock:
            dropped = {point for point, reading in self._readings.items() if find_misfit(reading, network)}
            self._store.save_network(self.id, network, dropped)
            kept = [reading for point, reading in self._readings.items() if point not in dropped]
            self.network, self._readings, self.newest_load_at = network, {}, None
            self._take(kept)
            self.revision += 1

    def ingest(
        self, items: Sequence[object], origin: str, max_clock_skew_s: float, *, is_retained: bool = False
    ) -> Intake:
        """Store the good readings of a batch, and say what is wrong with the rest."""
        if len(items) > MAX_READINGS_PER_BATCH:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a batch holds at most {MAX_READINGS_PER_BATCH:,} readings")
        with self.lock:
            if self.is_deleted:
                raise unknown_network(self.id)
            now = datetime.now(UTC)
            latest_allowed = now + timedelta(seconds=max_clock_skew_s)
            readings, rejected = [], []
            for index, item in enumerate(items):
                try:
                    readings.append(self._checked(item, None if is_retained else now, latest_allowed))
                except TiepointError as error:
                    rejected.append(Rejection(index=index, reason="; ".join(map(str, error.problems[:5]))))
            if readings:
                self._store.save_readings(self.id, readings, now, origin)
            topology_changed = self._take(readings)
            self.revision += topology_changed
        return Intake(Receipt(accepted=len(readings), rejected=rejected), topology_changed)

    def _checked(self, item: object, arrived_at: datetime | None, latest_allowed: datetime) -> Reading:
        if isinstance(item, dict) and item.get("time") is None:
            item = {**item, "time": arrived_at}
        reading = parse_reading(item, self.network)
        if reading.time is not None and reading.time <= latest_allowed:
            return reading
        message = "a retained reading needs a time of its own"
        if reading.time:  # It would outrank every true reading until then.
            message = f"{reading.time.isoformat()} is in the future; check the sender's clock"
        raise TiepointError(ErrorCode.INVALID_READING, problem_with(reading, "time", message))

    def _take(self, readings: Sequence[Reading]) -> bool:
        """Returns whether a switch's state or a fault changed."""
        topology_changed = False
        for reading in readings:
            point, time = reading.point, reading.time
            known = self._readings.get(point)
            if time is None or (known and known.time and time < known.time):
                continue
            self._readings[point] = reading
            if reading.quantity in ("state", "fault"):
                before = (known.value, known.quality) if known else (self._normal_value(reading), "good")
                topology_changed |= (reading.value, reading.quality) != before
            elif time != self.newest_load_at and reading.element == "load" and reading.quality == "good":
                self.newest_load_at = max(self.newest_load_at or time, time)
        return topology_changed

    def _normal_value(self, reading: Reading) -> str | bool:
        if reading.quantity == "fault":
            return False
        return self.network.switches[compile_network(self.network).index_of["switch"][reading.id]].state
