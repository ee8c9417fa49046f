"""Internal. Finds meters that have frozen: they repeat one value with fresh times while the others move.

A point with a deadband repeats itself too, until its true value has moved by that band. Its own past says how wide the
band is and how long it usually rests, so it is accused only once the others have moved by several times as much.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from algorithms.model import Network, Reading
from algorithms.model.reading import Point
from algorithms.model.snapshot import FrozenMeter
from algorithms.state_estimation.hidden_generation import capacities_kw

_FLOWS = ("p_kw", "q_kvar", "current_a")
_WITNESSES = 7
_LIVELY_FROM_STEPS = 3
_LEAST_REPEATS, _USUAL_RESTS = 3, 5
_DEADBANDS = 4
# How far the others must move, as a share of their values: at least, and for a point whose deadband is not known yet.
_LEAST_MOVE, _MOVE_BEYOND_ANY_DEADBAND = 0.003, 0.1
_IDLE = {"p_kw": 5.0, "q_kvar": 5.0, "current_a": 0.5, "voltage_pu": 0.5}
_SWITCHING_SHOWS_WITHIN = timedelta(seconds=5)
_COLLAPSED_SHARE = 0.1
_CLIPPING_FROM = 0.9  # Of an inverter's capacity.


@dataclass(slots=True)
class _Trace:
    value: float
    since: datetime
    read_at: datetime
    steps: int = 0
    before: float = 0.0
    least_step: float = math.inf
    repeats: int = 0
    usual_repeats: float = 0.0
    witnesses: tuple[tuple["_Trace", float, int], ...] = ()
    """Other points, with their values and their counts of steps when this one began to repeat."""
    is_frozen: bool = False

    def step_to(self, value: float, time: datetime) -> None:
        if not self.is_frozen:
            self.usual_repeats += (self.repeats - self.usual_repeats) / min(self.steps + 1, 10)
        self.steps, self.least_step = self.steps + 1, min(self.least_step, abs(value - self.value))
        self.before, self.value, self.since, self.read_at = self.value, value, time, time
        self.repeats, self.witnesses, self.is_frozen = 0, (), False


class FrozenMeterWatch:
    """Follows each meter of a flow or a voltage, and each renewable's output. Loads' own meters are not followed."""

    def __init__(self, network: Network) -> None:
        units = zip(network.generators, capacities_kw(network).tolist(), strict=True)
        self._clipping_kw = {unit.id: _CLIPPING_FROM * capacity_kw for unit, capacity_kw in units if unit.renewable}
        self._traces: dict[Point, _Trace] = {}
        self._alike: dict[tuple[bool, str], list[Point]] = {}
        self._rank: dict[Point, int] = {}
        self._states: dict[Point, object] = {
            ("switch", each.id, "state", None): each.state for each in network.switches
        }
        self._quiet_from = datetime.min.replace(tzinfo=UTC)

    def frozen(self) -> tuple[FrozenMeter, ...]:
        return tuple(
            FrozenMeter(point, each.value, each.since) for point, each in self._traces.items() if each.is_frozen
        )

    def remember(self, meters: Iterable[FrozenMeter]) -> None:
        """After a restart, those that were frozen still are, unless they have moved since."""
        for meter in meters:
            if (trace := self._traces.get(meter.point)) and trace.value == meter.value:
                trace.since, trace.is_frozen = meter.since, True

    def note(self, readings: Iterable[Reading]) -> None:
        repeating, beyond_loads = [], [each for each in readings if each.element != "load"]
        self._note_switching(beyond_loads)
        for reading in filter(self._is_followed, beyond_loads):
            assert reading.time
            point, value, time = reading.point, float(reading.value), reading.time
            if not (trace := self._traces.get(point)):
                alike = self._alike.setdefault(_kind(point), [])
                self._traces[point], self._rank[point] = _Trace(value, time, time), len(alike)
                alike.append(point)
            elif value != trace.value:
                trace.step_to(value, time)
            elif time > trace.read_at:
                trace.read_at, trace.repeats = time, trace.repeats + 1
                repeating.append((point, trace))
        for point, trace in repeating:  # Once the whole scan is in.
            if not trace.is_frozen and trace.read_at >= self._quiet_from and self._should_move(point, trace):
                trace.witnesses = trace.witnesses or self._witnesses(point, trace)
                trace.is_frozen = self._have_others_moved(trace)

    def _note_switching(self, readings: list[Reading]) -> None:
        """A transfer moves two feeders and says nothing of a third, so the evidence is gathered anew after it."""
        for each in readings:
            if each.quantity == "state" and each.time and self._states.setdefault(each.point, each.value) != each.value:
                self._states[each.point], self._quiet_from = each.value, each.time + _SWITCHING_SHOWS_WITHIN
                for trace in self._traces.values():
                    trace.witnesses = ()

    def _is_followed(self, reading: Reading) -> bool:
        if reading.quality != "good" or reading.time is None:
            return False
        if reading.element == "generator":
            return reading.quantity == "p_kw" and reading.id in self._clipping_kw
        return reading.quantity in _IDLE

    def _should_move(self, point: Point, trace: _Trace) -> bool:
        """A voltage may be held, and a generator capped, so those are judged only once they have been seen to move."""
        element, name, quantity, _ = point
        if abs(trace.value) <= _IDLE[quantity] or (element == "generator" and trace.value >= self._clipping_kw[name]):
            return False
        return trace.steps >= _LIVELY_FROM_STEPS or (element != "generator" and quantity in _FLOWS)

    def _witnesses(self, point: Point, trace: _Trace) -> tuple[tuple[_Trace, float, int], ...]:
        """The next points of its kind that carry something, and the other flows of its own element."""
        alike, rank = self._alike[_kind(point)], self._rank[point]
        others = [alike[(rank + offset) % len(alike)] for offset in range(1, min(len(alike), 4 * _WITNESSES))]
        own = [(*point[:2], quantity, point[3]) for quantity in _FLOWS if point[2] in _FLOWS and quantity != point[2]]

        def busy(points: list[Point]) -> list[_Trace]:
            return [other for each in points if (other := self._traces.get(each)) and abs(other.value) > _IDLE[each[2]]]

        # A whole terminal unit may freeze, so a point of the same element says something only if it is moving.
        traces = busy([each for each in others if each[:2] != point[:2]])[:_WITNESSES]
        traces += [each for each in busy(own) if not each.repeats]
        is_first_repeat = trace.repeats == 1 and trace.since >= self._quiet_from
        return tuple(
            (each, each.before, each.steps - 1)
            if is_first_repeat and each.steps and each.since > trace.since
            else (each, each.value, each.steps)
            for each in traces
        )

    def _have_others_moved(self, trace: _Trace) -> bool:
        if trace.repeats < max(_LEAST_REPEATS, _USUAL_RESTS * trace.usual_repeats):
            return False
        is_lively = trace.steps >= _LIVELY_FROM_STEPS
        share = max(_DEADBANDS * trace.least_step / abs(trace.value), _LEAST_MOVE)
        if not is_lively:
            share = _MOVE_BEYOND_ANY_DEADBAND
        elif not trace.usual_repeats:  # Its steps are those of the load between scans, and say nothing of a deadband.
            share = min(share, _MOVE_BEYOND_ANY_DEADBAND)
        moved = sum(
            other.steps - steps >= _LEAST_REPEATS
            and share * abs(value) < abs(other.value - value)
            and not _has_collapsed(other.value, value)
            for other, value, steps in trace.witnesses
        )
        return 2 * moved >= len(trace.witnesses) > 0 if is_lively else 2 * moved > len(trace.witnesses)


def _has_collapsed(value: float, before: float) -> bool:
    """An outage on one feeder is no reason for another to move."""
    return abs(value) < _COLLAPSED_SHARE * abs(before)


def _kind(point: Point) -> tuple[bool, str]:
    return point[0] == "generator", point[2]
