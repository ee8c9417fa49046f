"""Internal. What devices have done lately, and how far that leaves each free to move."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.locks import locked_by
from algorithms.model.names import label_of
from algorithms.model.policy import Policy
from algorithms.model.reading import Reading
from algorithms.model.snapshot import Operation, Snapshot

BUDGET_PERIOD = timedelta(hours=24)
_LEVELS = {"open": 0, "closed": 1}


def level_of(reading: Reading) -> int | None:
    """A position, or a switch's state as 0 or 1. None if the reading gives neither."""
    if reading.quality != "good" or reading.quantity not in ("state", "position"):
        return None
    return _LEVELS.get(reading.value) if isinstance(reading.value, str) else int(reading.value)


def _operations_in(readings: tuple[Reading, ...]) -> Iterator[Operation]:
    levels = [
        (each.time, each.element, each.id, level)
        for each in readings
        if each.quantity in ("state", "position") and each.time and not each.phase
        if (level := level_of(each)) is not None
    ]
    last: dict[tuple[str, str], int] = {}
    for time, element, device_id, level in sorted(levels):
        if steps := level - last.get((element, device_id), level):
            yield Operation.model_validate({"element": element, "id": device_id, "time": time, "steps": steps})
        last[element, device_id] = level


class History:
    """A study takes place at the time of its newest reading."""

    def __init__(self, snapshot: Snapshot) -> None:
        operations = [*snapshot.operations, *_operations_in(snapshot.readings)]
        self._now, index_of = snapshot.taken_at, compile_network(snapshot.network).index_of
        if operations and not self._now:
            self._now = max([each.time for each in operations] + [each.time for each in snapshot.readings if each.time])
        self._operations = [
            each
            for each in operations
            if self._age_s(each.time) < BUDGET_PERIOD.total_seconds() and each.id in index_of[each.element]
        ]
        self.steps_today: Counter[tuple[str, str]] = Counter()
        for each in self._operations:
            self.steps_today[each.element, each.id] += 0 if each.is_automatic else abs(each.steps)

    def _age_s(self, time: datetime) -> float:
        return ((self._now or time) - time).total_seconds()

    def last_moves(self, element: str, *, only_down: bool = False) -> dict[str, datetime]:
        """By id, for those that were operated; or with `only_down`, for those that went down for whatever cause."""
        own = (each for each in self._operations if each.element == element)
        moves = (each for each in own if (each.steps < 0 if only_down else not each.is_automatic))
        return {each.id: each.time for each in sorted(moves, key=lambda each: each.time)}

    def seconds_since(self, element: str, *, only_down: bool = False) -> dict[str, float]:
        return {name: self._age_s(time) for name, time in self.last_moves(element, only_down=only_down).items()}

    def resting(self, policy: Policy) -> tuple[str, ...]:
        """As locks: what is within its hold time, and the switches whose day's budget is spent."""
        budget = policy.max_daily_switch_operations
        return tuple(
            f"{kind}:{name}"
            for kind in ("switch", "capacitor", "tap")
            for name, age_s in self.seconds_since(kind).items()
            if age_s < policy.hold_s
            or (kind == "switch" and budget is not None and self.steps_today[kind, name] >= budget)
        )


@dataclass(frozen=True)
class Ranges:
    """The positions that banks, and then transformers, may take."""

    start: Ints
    low: Ints
    high: Ints
    is_bank: Flags
    warnings: tuple[str, ...]

    @property
    def is_free(self) -> Flags:
        return self.low < self.high

    def reaching(self, positions: Ints) -> "Ranges":
        """Local controls may have taken a free device out of its range since the start."""
        low = np.where(self.is_free, np.minimum(self.low, positions), self.low)
        high = np.where(self.is_free, np.maximum(self.high, positions), self.high)
        return Ranges(self.start, low, high, self.is_bank, self.warnings)

    def only(self, chosen: Flags) -> "Ranges":
        low, high = (np.where(chosen, bound, self.start) for bound in (self.low, self.high))
        return Ranges(self.start, low, high, self.is_bank, self.warnings)


def position_ranges(snapshot: Snapshot, point: OperatingPoint, policy: Policy, history: History) -> Ranges:
    network, start = snapshot.network, point.positions
    low, high, spent, waiting = start.copy(), start.copy(), list[str](), list[str]()
    is_locked = np.concatenate([locked_by(policy, network, kind) for kind in ("capacitor", "tap")])
    off_for_s = history.seconds_since("capacitor", only_down=True)
    devices = [("capacitor", bank.id, bank, 0, bank.steps) for bank in network.capacitors] + [
        ("tap", unit.id, unit.tap, unit.tap.min_position, unit.tap.max_position) if unit.tap else None
        for unit in network.transformers
    ]
    budgets = {"capacitor": policy.max_daily_capacitor_operations, "tap": policy.max_daily_tap_operations}
    for index, entry in enumerate(devices):
        if entry is None:
            continue
        kind, name, device, lowest, highest = entry
        if f"{kind}s" not in policy.controls or not device.is_remote or is_locked[index]:
            continue
        budget = budgets[kind] if device.max_daily_operations is None else device.max_daily_operations
        left = highest - lowest if budget is None else max(budget - history.steps_today[kind, name], 0)
        low[index], high[index] = max(lowest, start[index] - left), min(highest, start[index] + left)
        if budget is not None and not left:
            spent.append(label_of(network, kind, name))
        elif kind == "capacitor" and off_for_s.get(name, np.inf) < network.capacitors[index].discharge_s:
            high[index] = start[index]
            waiting.append(label_of(network, kind, name))
    notes = (
        (spent, "With the day's operations spent, these are not moved: {}."),
        (waiting, "These banks are still discharging, so no step is switched in: {}."),
    )
    warnings = tuple(words.format(name_some(names)) for names, words in notes if names)
    return Ranges(start, low, high, np.arange(len(start)) < len(network.capacitors), warnings)
