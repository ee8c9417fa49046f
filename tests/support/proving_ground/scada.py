"""Carries the plant's measurements and statuses to the control room, with all that goes wrong on the way."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from tests.support.proving_ground.judge import VOLTMETER_SHARE

_SCAN_LATENCY_S, _TICK_S = 0.2, 0.5
_LOST_SHARE, _REPEATED_SHARE = 0.1, 0.3
_INTEGRITY_POLL_S = 30
"""A status that was lost comes with the next poll of all points."""
_LONGEST_STATUS_DELAY_S, _LONGEST_SCAN_DELAY_S, _LONGEST_JITTER_S = 7.0, 3.0, 4.0


@dataclass
class Defects:
    """What is wrong with single points."""

    frozen: set = field(default_factory=set)
    reversed: set = field(default_factory=set)
    silent: set = field(default_factory=set)
    stuck_indicators: set = field(default_factory=set)
    travel_s: float = 0.0
    """How long an operated switch reads `unknown`."""


def state_point(switch):
    return "switch", switch, "state", None


def indicator_point(switch):
    return "switch", switch, "fault", None


class Scada:
    def __init__(self, timeline, plant, room, metering, rng, noise_pct, troubles=()):
        self._timeline, self._plant, self._room, self._rng = timeline, plant, room, rng
        self.metering, self._noise_pct, self._troubles, self.defects = metering, noise_pct, troubles, Defects()
        self.arrivals = defaultdict(list)
        """By point: when each reading was taken, when it arrives, and its value. Readings on their way are here too."""
        self.last_status_arrival_s = 0.0
        self.known_silent = set()
        """The silent points that the control room can know as such."""
        self._reported, self._held, self._batches = {}, {}, {}
        self._scan_delay_s = _SCAN_LATENCY_S + rng.uniform(0, _LONGEST_SCAN_DELAY_S) * ("delay" in troubles)

    def _reading(self, point, value, quality="good"):
        names = dict(zip(("element", "id", "quantity", "phase"), point, strict=True))
        return names | {"value": value, "quality": quality, "time": self._timeline.clock().isoformat()}

    def _send(self, point, value, delay_s, quality="good"):
        now_s = self._timeline.now_s
        at_s = round(now_s + delay_s, 3)
        if at_s not in self._batches:
            self._batches[at_s] = []
            self._timeline.after(delay_s, lambda: self._room.ingest(self._batches.pop(at_s)))
        self._batches[at_s].append(self._reading(point, value, quality))
        self.arrivals[point].append((now_s, at_s, value))

    def _ticks_s(self, longest_s):
        """Gateways send in batches."""
        return _TICK_S * math.ceil(self._rng.uniform(0, longest_s) / _TICK_S)

    def _happens(self, trouble, share):
        return trouble in self._troubles and self._rng.random() < share

    def send_status(self, point, value):
        if point in self.defects.silent:
            return
        delay_s = self._ticks_s(_LONGEST_STATUS_DELAY_S if "delay" in self._troubles else 1.0)
        delay_s += self._ticks_s(_LONGEST_JITTER_S / 2) * ("reordering" in self._troubles)
        delay_s = _INTEGRITY_POLL_S if self._happens("loss", _LOST_SHARE) else delay_s
        self._send(point, value, delay_s)
        self.last_status_arrival_s = max(self.last_status_arrival_s, self._timeline.now_s + delay_s)
        if self._happens("duplicates", _REPEATED_SHARE):
            self._send(point, value, delay_s + self._ticks_s(_LONGEST_JITTER_S))

    def _measure(self, point):
        error_pct = self._noise_pct * (VOLTMETER_SHARE if point[2] == "voltage_pu" else 1)
        value = self._plant.flow.measure(point) * (1 + self._rng.gauss(0, error_pct / 100))
        value = -value if point in self.defects.reversed else value
        return self._held.setdefault(point, value) if point in self.defects.frozen else value

    def scan(self):
        delay_s = self._scan_delay_s + self._ticks_s(_LONGEST_JITTER_S) * ("reordering" in self._troubles)
        again_s = self._ticks_s(_LONGEST_JITTER_S) * self._happens("duplicates", _REPEATED_SHARE)
        for point in self.metering.points:
            if point not in self.defects.silent and not self._happens("loss", _LOST_SHARE):
                value = self._measure(point)
                for each_s in {delay_s, delay_s + again_s}:
                    self._send(point, value, each_s)

    def connect(self):
        """The first poll of all points, which comes whole."""
        self._reported = self._plant.statuses()
        self.known_silent |= self.defects.silent
        indicators = {indicator_point(name): False for name in sorted(self.metering.indicators)}
        measured = {point: self._measure(point) for point in self.metering.points}
        for point, value in (self._reported | indicators | measured).items():
            if point not in self.defects.silent:
                self._send(point, value, _SCAN_LATENCY_S)

    def mark_stale(self, point, value):
        """As a SCADA does with the last value of a point that no longer answers."""
        self.defects.silent.add(point)
        self.known_silent.add(point)
        self._send(point, value, _SCAN_LATENCY_S, "stale")

    def report_changes(self):
        statuses = self._plant.statuses()
        for point, value in statuses.items():
            if value == self._reported.get(point):
                continue
            if self.defects.travel_s and point[2] == "state":
                self.send_status(point, "unknown")
                self._timeline.after(self.defects.travel_s, lambda at=point, to=value: self.send_status(at, to))
            else:
                self.send_status(point, value)
        self._reported = statuses

    def report_indicators(self, passed):
        for name in sorted(self.metering.indicators):
            is_set = name in passed and name not in self.defects.stuck_indicators
            if is_set or self.metering.polls_indicators:
                self.send_status(indicator_point(name), is_set)

    def enter_by_hand(self, switch):
        """The operator's own report of a switch's true state."""
        point = state_point(switch)
        state, now_s = self._plant.statuses()[point], self._timeline.now_s
        self._room.ingest([self._reading(point, state)], by="operator")
        self.arrivals[point].append((now_s, now_s, state))

    def first_arrival_s(self, point, taken_since_s, value=None):
        since = (each for each in self.arrivals[point] if each[0] >= taken_since_s)
        return min((at_s for _, at_s, sent in since if value in (None, sent)), default=math.inf)
