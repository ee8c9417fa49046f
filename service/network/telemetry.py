"""Checks incoming readings, keeps the newest of each point, and finds the switching and the faults that they report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from pydantic import BaseModel, ValidationError

from algorithms.model import ErrorCode, Network, Operation, Reading, TiepointError, parse_reading
from algorithms.model.errors import MOST_PROBLEMS
from algorithms.model.fields import slim_down
from algorithms.model.reading import SETTINGS, Point, problem_with
from algorithms.model.snapshot import SuddenFall
from algorithms.state_estimation.dead_sections import DEAD_BELOW_PU
from algorithms.state_estimation.frozen_meters import FrozenMeterWatch
from service.network.device_settings import (
    SWITCHED,
    Level,
    Setting,
    governing_modes,
    is_same_level,
    level_read,
    normal_levels,
)

MAX_READINGS_PER_BATCH = 100_000

_SENDING_TIME = timedelta(seconds=1)
_SIGNS_OF_LIFE = ("p_kw", "q_kvar", "current_a", "voltage_pu")
_COLLAPSE_SHARE, _FALL_SHARE = 0.02, 0.9
_FALL_REMEMBERED_FOR = timedelta(seconds=30)
_SUDDEN_SHARE, _SUDDEN_WITHIN, _SUDDEN_REMEMBERED_FOR = 0.15, timedelta(seconds=15), timedelta(minutes=15)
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
    levels: dict[Setting, Level | None] = field(default_factory=dict)
    """None for a setting in doubt."""
    good_levels: dict[Setting, Level] = field(default_factory=dict)
    moves: dict[Setting, Level] = field(default_factory=dict)
    """The last good level before. A bank or a tap that its own control has moved is not among them."""
    operations: list[Operation] = field(default_factory=list)
    first_reports: list[Operation] = field(default_factory=list)
    """Of devices found away from the model's state, which may have been there for years."""
    faults: list[Reading] = field(default_factory=list)
    first_faults: list[Reading] = field(default_factory=list)
    """Those of `faults` whose indicator had never reported."""
    has_cleared_fault: bool = False
    collapsed: list[Reading] = field(default_factory=list)
    """The flows and voltages that have fallen to nothing."""
    has_recovered: bool = False
    """Whether one has come back from nothing."""
    before_fall: dict[Point, tuple[datetime, Reading]] = field(default_factory=dict)
    """For a point that has just fallen: when, and what it read before."""
    sudden_falls: dict[Point, SuddenFall] = field(default_factory=dict)
    """Of flows that have not collapsed."""
    ahead: dict[Point, datetime] = field(default_factory=dict)
    """When each reading came that is dated later than that."""

    @property
    def has_switched(self) -> bool:
        """Whether a switch has changed, or a control has been switched between automatic and manual."""
        return any(setting.quantity in SWITCHED for setting in self.moves)

    @property
    def has_collapse(self) -> bool:
        """One load alone may have switched itself off."""
        return len({each.id for each in self.collapsed}) > 1 or any(each.element != "load" for each in self.collapsed)

    @property
    def has_moved_switch(self) -> bool:
        return any(each.element == "switch" for each in self.operations + self.first_reports)

    @property
    def has_opened_switch(self) -> bool:
        return any(each.steps < 0 and each.element == "switch" for each in self.operations + self.first_reports)


def check_batch(
    items: Sequence[object], network: Network, arrived_at: datetime | None, latest_allowed: datetime
) -> tuple[list[Reading], Receipt]:
    """Split a batch into valid readings and rejections. `arrived_at` is None for a retained message."""
    if len(items) > MAX_READINGS_PER_BATCH:
        raise TiepointError(ErrorCode.TOO_LARGE, f"a batch holds at most {MAX_READINGS_PER_BATCH:,} readings")
    readings, rejected = list[Reading](), list[Rejection]()
    for index, item in enumerate(items):
        if len(rejected) >= MOST_PROBLEMS and _is_malformed(item):
            rejected.append(Rejection(index=index, reason="is malformed; too many are for each to be explained"))
            continue
        try:
            readings.append(_checked(item, network, arrived_at, latest_allowed))
        except TiepointError as error:
            rejected.append(Rejection(index=index, reason="; ".join(map(str, error.problems[:5]))))
    return readings, Receipt(accepted=len(readings), rejected=rejected)


def _is_malformed(item: object) -> bool:
    """Far quicker than to word what is wrong with it."""
    if not isinstance(item, dict) or len(item) > len(Reading.model_fields):
        return True
    try:
        Reading.model_validate(item)
    except ValidationError:
        return True
    return False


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


def _is_same_flow_just_after(reading: Reading, known: Reading) -> bool:
    is_flow = reading.element in ("branch", "switch") and reading.quantity in ("p_kw", "current_a")
    return bool(is_flow and reading.time and known.time and reading.time - known.time <= _SUDDEN_WITHIN)


class Telemetry:
    """Holds the newest reading of each point of one network, and the level of each device's settings."""

    def __init__(self, network: Network, readings: Iterable[Reading]) -> None:
        self.network = network
        self.readings: dict[Point, Reading] = {}
        self._levels: dict[Setting, Level | None] = {}
        self._good_levels: dict[Setting, Level] = {}
        self._ahead: dict[Point, datetime] = {}
        self._before_fall: dict[Point, tuple[datetime, Reading]] = {}
        self._sudden_falls: dict[Point, SuddenFall] = {}
        self._in_doubt_since: dict[Setting, datetime | None] = {}
        self.meter_watch = FrozenMeterWatch(network)
        self.newest_at: datetime | None = None
        """Of the good readings of loads and flows."""
        self.apply(self.update_from(sorted(readings, key=lambda each: each.time.timestamp() if each.time else 0)))

    def level(self, setting: Setting, update: TelemetryUpdate | None = None) -> Level | None:
        """A setting's level now, or after an update. None if it is in doubt, or if the network has no such setting."""
        if update and setting in update.levels:
            return update.levels[setting]
        return self._levels.get(setting, normal_levels(self.network).get(setting))

    def value(self, point: Point, since: datetime, update: TelemetryUpdate) -> float | str | None:
        reading = update.readings.get(point) or self.readings.get(point)
        return (
            reading.value if reading and reading.quality == "good" and reading.time and reading.time > since else None
        )

    def update_from(self, readings: Iterable[Reading], now: datetime | None = None) -> TelemetryUpdate:
        update, positions = TelemetryUpdate(), list[Reading]()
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
            if reading.quantity in _SIGNS_OF_LIFE:
                if reading.quality == "good" and reading.element != "generator":
                    self._note_fall(reading, known, update)
            elif reading.quantity == "position":
                positions.append(reading)
            elif reading.quantity in SETTINGS:
                self._note_level(reading, update)
            elif (
                reading.quantity == "fault"
                and reading.quality == "good"
                and reading.value != bool(known and known.value)
            ):
                update.faults += [reading] * bool(reading.value)
                update.first_faults += [reading] * (known is None)
                update.has_cleared_fault |= not reading.value
        for reading in positions:  # Last, since a scan may list a device's position before its mode.
            self._note_level(reading, update)
        return update

    def _note_fall(self, reading: Reading, known: Reading | None, update: TelemetryUpdate) -> None:
        now, was = (
            abs(float(reading.value)),
            abs(float(known.value)) if known else float(reading.quantity == "voltage_pu"),
        )
        share = DEAD_BELOW_PU if reading.quantity == "voltage_pu" else _COLLAPSE_SHARE
        has_collapsed = now < share * was and reading.quantity != "q_kvar"
        has_collapsed |= self._has_just_collapsed(reading, share)
        update.has_recovered |= was < share * now and known is not None
        if has_collapsed:
            update.collapsed.append(reading)
        elif known and now < (1 - _SUDDEN_SHARE) * was and _is_same_flow_just_after(reading, known):
            update.sudden_falls[reading.point] = SuddenFall(known, 1 - now / was)
        if known and reading.time and now < was * (share if reading.element == "load" else _FALL_SHARE):
            earlier = self._before_fall.get(reading.point)
            if not (earlier and reading.time - earlier[0] < _FALL_REMEMBERED_FOR):
                update.before_fall.setdefault(reading.point, (reading.time, known))

    def _has_just_collapsed(self, reading: Reading, share: float) -> bool:
        """Its first zero may have come among readings that still showed life, so those that follow count too."""
        fall = self._before_fall.get(reading.point) if reading.quantity != "q_kvar" else None
        is_recent = fall and reading.time and reading.time - fall[0] < _FALL_REMEMBERED_FOR / 2
        return bool(fall and is_recent and abs(float(reading.value)) < share * abs(float(fall[1].value)))

    def readings_before(self, now: datetime) -> list[Reading]:
        """The readings without the falls of the last moments, which may have been a fault's first effect."""
        falls = {point: was for point, (time, was) in self._before_fall.items() if now - time < _FALL_REMEMBERED_FOR}
        return list((self.readings | falls).values())

    def sudden_falls(self, now: datetime, update: TelemetryUpdate | None = None) -> tuple[SuddenFall, ...]:
        falls = self._sudden_falls | (update.sudden_falls if update else {})
        return tuple(each for each in falls.values() if now - (each.before.time or now) < _SUDDEN_REMEMBERED_FOR)

    def remember_falls(self, falls: Iterable[SuddenFall]) -> None:
        self._sudden_falls |= {each.before.point: each for each in falls}

    def in_doubt_since(self, setting: Setting) -> datetime | None:
        return self._in_doubt_since.get(setting) if self.level(setting) is None else None

    def _note_level(self, reading: Reading, update: TelemetryUpdate) -> None:
        setting, level = Setting(reading.element, reading.id, reading.quantity), level_read(reading)
        reported = update.good_levels.get(setting, self._good_levels.get(setting))
        before = normal_levels(self.network)[setting] if reported is None else reported
        has_moved = level is not None and not is_same_level(level, before)
        is_automatic = has_moved and setting.quantity == "position" and self._was_automatic(reading, update)
        # A switch that goes into doubt, or comes out of it, changes what is known of the topology too.
        if (has_moved and not is_automatic) or (setting.element == "switch" and level != self.level(setting, update)):
            update.moves.setdefault(setting, before)
        update.levels[setting] = level
        if level is not None:
            update.good_levels[setting] = level if has_moved else before  # Or a set-point could creep unnoticed.
        steps = level - before if isinstance(level, int) and isinstance(before, int) else 0
        # Of all that moves by itself, only a bank that has gone off bears on later advice: it must discharge.
        if has_moved and (not is_automatic or (setting.element == "capacitor" and steps < 0)):
            fields = {"element": reading.element, "id": reading.id, "time": reading.time, "steps": steps}
            moved = Operation.model_validate(fields | {"is_automatic": is_automatic})
            (update.first_reports if reported is None else update.operations).append(moved)

    def _was_automatic(self, position: Reading, update: TelemetryUpdate) -> bool:
        """Whether a device was under its own control when this position was read."""
        if not (mode := governing_modes(self.network).get((position.element, position.id))):
            return False
        before = self._good_levels.get(mode, normal_levels(self.network)[mode])
        news = update.readings.get((*mode, None))
        is_later = news and news.time and position.time and news.time > position.time
        return (before if is_later else update.good_levels.get(mode, before)) == "automatic"

    def apply(self, update: TelemetryUpdate) -> None:
        slim_down(update.readings.values())
        self.readings |= update.readings
        self.meter_watch.note(update.readings.values())
        self._ahead |= update.ahead
        self._before_fall |= update.before_fall
        self._sudden_falls |= update.sudden_falls
        for setting, level in update.levels.items():
            if level is None and self.level(setting) is not None and (reading := update.readings.get((*setting, None))):
                self._in_doubt_since[setting] = reading.time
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
