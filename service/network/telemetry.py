"""Checks incoming readings, keeps the newest of each point, and finds the switching and the faults that they report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from pydantic import BaseModel

from algorithms.model import ErrorCode, Network, Operation, Reading, TiepointError, parse_reading
from algorithms.model.compiled import compile_network
from algorithms.model.fields import slim_down
from algorithms.model.history import level_of
from algorithms.model.reading import Point, problem_with
from algorithms.state_estimation.frozen_meters import FrozenMeterWatch
from service.network.lifecycle import Device

MAX_READINGS_PER_BATCH = 100_000

_SENDING_TIME = timedelta(seconds=1)
_DISCRETE = ("state", "position")
_MEASURING = ("load", "branch", "switch", "source")


class Rejection(BaseModel):
    """Says why one reading of a batch was refused."""

    index: int
    reason: str


class Receipt(BaseModel):
    """Says how many readings of a batch were stored, and why the others were not."""

    accepted: int
    rejected: list[Rejection]


@dataclass
class TelemetryUpdate:
    """What a batch of readings would change, worked out before it is stored and applied only after."""

    readings: dict[Point, Reading] = field(default_factory=dict)
    levels: dict[Device, int | None] = field(default_factory=dict)
    """None for a switch in doubt."""
    good_levels: dict[Device, int] = field(default_factory=dict)
    moves: dict[Device, int] = field(default_factory=dict)
    """The last good level before."""
    operations: list[Operation] = field(default_factory=list)
    first_reports: list[Operation] = field(default_factory=list)
    """Of devices found away from the model's state, which may have been there for years."""
    faults: list[Reading] = field(default_factory=list)
    has_cleared_fault: bool = False
    ahead: dict[Point, datetime] = field(default_factory=dict)
    """When each reading came that is dated later than that."""

    @property
    def has_switched(self) -> bool:
        return any(element == "switch" for element, _ in self.moves)

    @property
    def has_opened_switch(self) -> bool:
        return any(each.steps < 0 and each.element == "switch" for each in self.operations + self.first_reports)


def check_batch(
    items: Sequence[object], network: Network, arrived_at: datetime | None, latest_allowed: datetime
) -> tuple[list[Reading], Receipt]:
    """Split a batch into valid readings and rejections. `arrived_at` is None for a retained message."""
    if len(items) > MAX_READINGS_PER_BATCH:
        raise TiepointError(ErrorCode.TOO_LARGE, f"a batch holds at most {MAX_READINGS_PER_BATCH:,} readings")
    readings, rejected = [], []
    for index, item in enumerate(items):
        try:
            readings.append(_checked(item, network, arrived_at, latest_allowed))
        except TiepointError as error:
            rejected.append(Rejection(index=index, reason="; ".join(map(str, error.problems[:5]))))
    return readings, Receipt(accepted=len(readings), rejected=rejected)


def _checked(item: object, network: Network, arrived_at: datetime | None, latest_allowed: datetime) -> Reading:
    if isinstance(item, dict) and item.get("time") is None:
        item = {**item, "time": arrived_at}
    reading = parse_reading(item, network)
    if reading.time is not None and reading.time <= latest_allowed:
        return reading
    message = "a retained reading needs a time of its own"
    if reading.time:  # It would outrank every true reading until then.
        message = f"{reading.time.isoformat()} is in the future; check the sender's clock"
    raise TiepointError(ErrorCode.INVALID_READING, problem_with(reading, "time", message))


class Telemetry:
    """Holds the newest reading of each point of one network, and the position of each switch, bank and tap."""

    def __init__(self, network: Network, readings: Iterable[Reading]) -> None:
        self._network = network
        self.readings: dict[Point, Reading] = {}
        self._levels: dict[Device, int | None] = {}
        self._good_levels: dict[Device, int] = {}
        self._ahead: dict[Point, datetime] = {}
        self.meter_watch = FrozenMeterWatch(network)
        self.newest_at: datetime | None = None
        """Of the good readings of loads and flows."""
        self.apply(self.update_from(sorted(readings, key=lambda each: each.time.timestamp() if each.time else 0)))

    def level(self, device: Device, update: TelemetryUpdate | None = None) -> int | None:
        """A device's position now, or after an update. A switch is 0 if open, 1 if closed and None if in doubt."""
        if update and device in update.levels:
            return update.levels[device]
        return self._levels.get(device, self._normal_level(device))

    def indicates_fault(self) -> bool:
        return any(each.value for each in self.readings.values() if each.quantity == "fault")

    def value(self, point: Point, since: datetime, update: TelemetryUpdate) -> float | str | None:
        reading = update.readings.get(point) or self.readings.get(point)
        return (
            reading.value if reading and reading.quality == "good" and reading.time and reading.time > since else None
        )

    def _normal_level(self, device: Device) -> int:
        compiled = compile_network(self._network)
        levels = {
            "switch": compiled.normal.switch_closed,
            "capacitor": compiled.normal.capacitor_position,
            "tap": compiled.normal.tap_position,
        }
        return int(levels[device[0]][compiled.index_of[device[0]][device[1]]])

    def update_from(self, readings: Iterable[Reading], now: datetime | None = None) -> TelemetryUpdate:
        update = TelemetryUpdate()
        for reading in readings:
            point = reading.point
            known = update.readings.get(point) or self.readings.get(point)
            if reading.time is None:
                continue
            if known and known.time and reading.time < known.time:
                # One that is dated ahead must not shut out what has really happened since it came.
                came_at = update.ahead.get(point) or self._ahead.get(point)
                if not (now and came_at and came_at - _SENDING_TIME <= reading.time <= now < known.time):
                    continue
            elif now and reading.time > now:
                update.ahead[point] = now
            update.readings[point] = reading
            if reading.quantity in _DISCRETE:
                self._note_level(reading, update)
            elif (
                reading.quantity == "fault"
                and reading.quality == "good"
                and reading.value != bool(known and known.value)
            ):
                update.faults += [reading] * bool(reading.value)
                update.has_cleared_fault |= not reading.value
        return update

    def _note_level(self, reading: Reading, update: TelemetryUpdate) -> None:
        device, level = (reading.element, reading.id), level_of(reading)
        reported = update.good_levels.get(device, self._good_levels.get(device))
        before = self._normal_level(device) if reported is None else reported
        if level != self.level(device, update) and (level is not None or reading.element == "switch"):
            update.moves.setdefault(device, before)
        update.levels[device] = level
        if level is not None:
            update.good_levels[device] = level
            if level != before:
                moved = Operation.model_validate(
                    {"element": device[0], "id": device[1], "time": reading.time, "steps": level - before}
                )
                (update.first_reports if reported is None else update.operations).append(moved)

    def apply(self, update: TelemetryUpdate) -> None:
        slim_down(update.readings.values())
        self.readings |= update.readings
        self.meter_watch.note(update.readings.values())
        self._ahead |= update.ahead
        self._levels |= update.levels
        self._good_levels |= update.good_levels
        times = {
            each.time
            for each in update.readings.values()
            if each.element in _MEASURING
            and each.quality == "good"
            and each.quantity in ("p_kw", "q_kvar", "current_a")
        }
        self.newest_at = max(filter(None, (*times, self.newest_at)), default=None)
