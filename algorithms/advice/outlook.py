"""Internal. The hours ahead of one snapshot: the levels of load that its forecast gives, and the limits they break."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from algorithms.advice.load_levels import Level
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.forecasting.zones import zones_of
from algorithms.model import ErrorCode, ExpectedViolation, Policy, Problem, Snapshot, TiepointError, Violation
from algorithms.model.arrays import Floats
from algorithms.model.errors import name_some
from algorithms.model.zone_load import FORECAST_STEP_S, HEAVY, LIGHT, MEDIAN, NET_KW, ZoneForecast
from algorithms.state_estimation.estimate import Estimate

_EDGE_WORDS = {
    MEDIAN: "at the forecast load",
    HEAVY: "at the top of the forecast",
    LIGHT: "at the bottom of the forecast",
}
# In looking for a violation's time, so many buses are solved at most, at no fewer and no more times than these.
_BUSES_SCANNED, _FEWEST_TIMES, _MOST_TIMES = 50_000, 4, 48
_MOST_LISTED = 10


def _window_s(policy: Policy, now_s: float) -> tuple[float, float]:
    """From when to when a plan must hold."""
    start_s = max(policy.outage_start.timestamp(), now_s) if policy.outage_start else now_s
    if not policy.outage_end:
        return start_s, start_s + policy.look_ahead_s
    return start_s, math.ceil(policy.outage_end.timestamp() / FORECAST_STEP_S) * FORECAST_STEP_S


def forecast_needed_s(policy: Policy, now_s: float) -> tuple[float, float]:
    """Which part of the forecast a run reads: a plan that prevents a violation also looks at the hours after."""
    start_s, end_s = _window_s(policy, now_s)
    return start_s - FORECAST_STEP_S, end_s + (0 if policy.outage_end else policy.look_ahead_s)


def check_outage_window(snapshot: Snapshot, policy: Policy) -> None:
    """An outage that names its own time needs a forecast for all of it."""
    if not policy.outage_end:
        return
    message = "no forecast covers all of that time; the daemon's own needs 3 days of history, and reaches 6 days ahead"
    if snapshot.taken_at and policy.outage_end <= snapshot.taken_at:
        message = "has passed"
    elif snapshot.taken_at and snapshot.forecast:
        start_s, end_s = _window_s(policy, snapshot.taken_at.timestamp())
        steps = snapshot.forecast.between(start_s, end_s).is_known.any(axis=1).sum()
        if steps == end_s // FORECAST_STEP_S - start_s // FORECAST_STEP_S:
            return
    raise TiepointError(ErrorCode.INVALID_POLICY, Problem(message, field="outage_end"))


@dataclass(frozen=True)
class Risk:
    """One kind of limit on one feeder, that is kept now and that an edge of the band breaks."""

    edge: int
    first_s: float
    last_s: float
    worst: Violation
    worst_pu: float
    likely_from_s: float | None
    """When the median breaks it, if it does."""


Risks = dict[int, Risk]
"""By the acceptance rule's number of the violation."""


class Outlook:
    def __init__(
        self, snapshot: Snapshot, forecast: ZoneForecast, estimate: Estimate, start_s: float, end_s: float
    ) -> None:
        self._snapshot, self._estimate = snapshot, estimate
        self._zones, point, recent = zones_of(snapshot.network), estimate.point, estimate.recent
        self._forecast, self.start_s = forecast.for_zones(self._zones.keys), start_s
        self._ahead, self._point, count = self._forecast.between(start_s, end_s), point, len(point.load_kva)
        self._usual_kva = point.load_kva
        if recent:
            self._usual_kva = np.where(recent.is_seen[:count], recent.units["mean_kva"][:count], point.load_kva)
        self._most_times = min(max(_BUSES_SCANNED // len(snapshot.network.buses), _FEWEST_TIMES), _MOST_TIMES)
        self._risks: dict[int, tuple[SolvedState, Risks]] = {}
        self.warnings: dict[str, str] = {}

    @classmethod
    def of(cls, snapshot: Snapshot, estimate: Estimate, policy: Policy) -> "Outlook | None":
        """None if there is no forecast for the window."""
        check_outage_window(snapshot, policy)
        if not (snapshot.forecast and snapshot.taken_at):
            return None
        span_s = _window_s(policy, snapshot.taken_at.timestamp())
        has_any = snapshot.forecast.between(*span_s).is_known.any()
        return cls(snapshot, snapshot.forecast, estimate, *span_s) if has_any else None

    def shortened(self, span_s: float) -> "Outlook":
        """One that sees no further than this."""
        end_s = self.start_s + span_s
        return Outlook(self._snapshot, self._forecast.between(-np.inf, end_s), self._estimate, self.start_s, end_s)

    @property
    def gaps(self) -> str | None:
        """Says which feeders are taken at their present load."""
        lacking = np.flatnonzero(~self._ahead.is_known.all(axis=0))
        names = name_some(self._zones.names[each] for each in lacking)
        return (
            f"The load of {names} has no forecast for all of that time, and is taken as it is now." if names else None
        )

    def _level(self, words: str, values: Floats) -> Level:
        load_kva, output_kw = self._zones.spread(values, self._usual_kva, self._point.generator_kva.real)
        return Level(words, np.where(np.isnan(load_kva), self._point.load_kva, load_kva), output_kw)

    def level_at(self, time_s: float, edge: int = MEDIAN) -> Level:
        place = int(np.abs(self._forecast.times_s - time_s).argmin())
        return self._level(
            f"{_EDGE_WORDS[edge]} for {self._forecast.in_words(time_s)}", self._forecast.values[place, edge]
        )

    def _extreme(self, ahead: ZoneForecast, edge: int) -> Level:
        """Each zone at its own extreme, though they may not all have it at once."""
        net_kw = np.nan_to_num(ahead.values[:, edge, :, NET_KW] * (1 if edge == HEAVY else -1), nan=-np.inf)
        values = ahead.values[net_kw.argmax(axis=0), edge, np.arange(len(ahead.zones))]
        return self._level(f"{_EDGE_WORDS[edge]} until {ahead.in_words(ahead.times_s[-1])}", values)

    @functools.cached_property
    def extremes(self) -> dict[int, Level]:
        return {edge: self._extreme(self._ahead, edge) for edge in (HEAVY, LIGHT)}

    def furthest(self, edge: int) -> Level:
        """The extreme of all that the snapshot's forecast reaches, which may be a peak beyond the window."""
        return self._extreme(self._forecast.between(self.start_s, np.inf), edge)

    @functools.cached_property
    def mean(self) -> Level:
        values, counts = self._ahead.values[:, MEDIAN], self._ahead.is_known.sum(axis=0)[:, None]
        mean = np.where(counts, np.nansum(values, axis=0) / counts.clip(min=1), np.nan)
        return self._level(
            f"on the load that is forecast until {self._forecast.in_words(self._ahead.times_s[-1])}", mean
        )

    def risks(self, state: SolvedState, rule: Acceptance) -> Risks:
        """What would break if the network stayed as in this state, which the rule's start or steps from it give."""
        if id(state.flow) not in self._risks:
            self._risks[id(state.flow)] = state, self._scan(state, rule, HEAVY) | self._scan(state, rule, LIGHT)
        return self._risks[id(state.flow)][1]

    def _scan(self, state: SolvedState, rule: Acceptance, edge: int) -> Risks:
        def anew(later: SolvedState | None) -> dict[int, Floats]:
            return rule.newly_broken(later, state) if later else {}

        if (extreme := self.extremes[edge].of(state, rule.start)) and not anew(extreme):
            return {}
        found: Risks = {}
        for time_s, level in self._spells(edge):
            if not (later := level.of(state, rule.start)):
                self.warnings.setdefault("unsolved", f"The load flow has no solution {level.words}.")
            if later and (broken := anew(later)):
                known = [found[number].likely_from_s if number in found else None for number in broken]
                likely = anew(self.level_at(time_s).of(state, rule.start)) if None in known else {}
                for (number, excess), likely_from_s in zip(broken.items(), known, strict=True):
                    was, worst = found.get(number), (later.name_violations(excess, 1)[0], float(excess.max()))
                    found[number] = Risk(
                        edge,
                        was.first_s if was else time_s,
                        time_s,
                        *((was.worst, was.worst_pu) if was and was.worst_pu >= worst[1] else worst),
                        likely_from_s or (time_s if number in likely else None),
                    )
        return found

    def _spells(self, edge: int) -> list[tuple[float, Level]]:
        """Each step of the window; or on a large network or a long window, the extremes of a few spells of steps."""
        times_s, spells = self._ahead.times_s, []
        for own_s in np.array_split(times_s, min(len(times_s), self._most_times)):
            spells.append((float(own_s[0]), self._extreme(self._ahead.between(own_s[0] - 1, own_s[-1]), edge)))
        return spells

    def expected(self, before: Risks, left: Risks) -> dict[int, ExpectedViolation]:
        """From the risks with no steps and with the plan's. Those that it prevents come first, and then the likely."""
        ranked = sorted(
            (left | before).items(), key=lambda each: (each[0] in left, not each[1].likely_from_s, each[1].first_s)
        )
        return {number: self._describe(risk, is_prevented=number not in left) for number, risk in ranked[:_MOST_LISTED]}

    def _describe(self, risk: Risk, *, is_prevented: bool) -> ExpectedViolation:
        time_s, forecast = risk.likely_from_s or risk.first_s, self._forecast
        verb = "is expected to" if risk.likely_from_s else "may"
        message = f"A limit {verb} break from {forecast.in_words(time_s)}: {_EDGE_WORDS[risk.edge]}, {risk.worst}."
        return ExpectedViolation(
            time=forecast.local(time_s),
            until=forecast.local(risk.last_s),
            violation=risk.worst,
            is_likely=bool(risk.likely_from_s),
            is_prevented=is_prevented,
            message=message,
        )
