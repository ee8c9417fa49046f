"""Internal. Turns a historian's export or a utility's forecast into zone loads, by an estimate at each time."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from algorithms.forecasting.zones import zones_of
from algorithms.model import ErrorCode, Network, Policy, Problem, Reading, Snapshot, TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.look_ahead import at_edge
from algorithms.model.reading import LASTING
from algorithms.model.zone_load import EDGES, FORECAST_STEP_S, MEDIAN, NET_KW, QUANTITIES, ZoneForecast, ZoneLoads
from algorithms.state_estimation.estimate import estimate_state
from algorithms.state_estimation.over_time import ReadingsOverTime

_STALE_AFTER_STEPS = 1.5


def no_feeder_error() -> TiepointError:
    message = "gives the load of no feeder; it needs p_kw or current_a at a feeder's head, a source, or most loads"
    return TiepointError(ErrorCode.INVALID_READING, Problem(message, field="readings"))


@dataclass(frozen=True)
class Samples:
    """The readings that held at one time in each step, which is the last in it that has a measurement."""

    times: list[datetime]
    held: list[tuple[Reading, ...]]
    step_s: int
    """The step asked for, or the multiple of it that the readings come at."""

    @classmethod
    def of(cls, readings: Sequence[Reading], step_s: int, after_s: float, until_s: float) -> "Samples":
        measured_at = {each.time for each in readings if each.time and each.quantity not in LASTING}
        within = sorted(each for each in measured_at if after_s < each.timestamp() <= until_s)
        times = list({each.timestamp() // step_s: each for each in within}.values())
        gaps_s = [(end - start).total_seconds() for start, end in itertools.pairwise(times)]
        own_step_s = step_s * max(round(float(np.median(gaps_s or [0])) / step_s), 1)
        return cls(times, ReadingsOverTime(readings).held_at(times), own_step_s)

    def _zone_loads(self, network: Network, policy: Policy, place: int, edge: int = MEDIAN) -> Floats:
        """At one of the times. Readings that fit no state of the network leave a gap."""
        readings = tuple(at_edge(each, edge) for each in self.held[place])
        policy = policy.model_copy(update={"max_age_s": _STALE_AFTER_STEPS * self.step_s})
        try:
            return zones_of(network).loads_in(estimate_state(Snapshot(network, readings, self.times[place]), policy))
        except TiepointError:
            return np.full((len(zones_of(network).keys), len(QUANTITIES)), np.nan)

    def history(self, network: Network, policy: Policy, places: Iterable[int]) -> ZoneLoads:
        places = list(places)
        values = np.array([self._zone_loads(network, policy, each) for each in places])
        return ZoneLoads(zones_of(network).keys, np.array([self.times[each].timestamp() for each in places]), values)

    def forecast(self, network: Network, policy: Policy, check_in: Callable[[], None]) -> ZoneForecast:
        """`check_in` is called before each time, and may raise to end the work."""
        rows = []
        for place in range(len(self.times)):
            check_in()
            edges = np.array([self._zone_loads(network, policy, place, edge) for edge in EDGES])
            edges = np.where(np.isnan(edges), edges[MEDIAN], edges)
            # A meter may count toward the source, and then its high value is the light load.
            net_kw, zones = np.nan_to_num(edges[..., NET_KW]), np.arange(edges.shape[1])
            rows.append([edges[MEDIAN], edges[net_kw.argmax(axis=0), zones], edges[net_kw.argmin(axis=0), zones]])
        times_s = np.array([each.timestamp() for each in self.times])
        return on_forecast_steps(zones_of(network).keys, times_s, np.array(rows), self.step_s)


def interpolated(times_s: Floats, values: Floats, wanted_s: Floats, held_s: float, bridged_s: float) -> Floats:
    """Along the first axis. Before a gap longer than `bridged_s`, and at the end, a value holds for `held_s`."""
    before = np.searchsorted(times_s, wanted_s, "right") - 1
    after = np.minimum(before + 1, len(times_s) - 1)
    since_s, gap_s = wanted_s - times_s[before], times_s[after] - times_s[before]
    is_bridged = (gap_s > 0) & (gap_s <= bridged_s)
    share = np.where(is_bridged, since_s / gap_s.clip(min=1), 0)
    found: Floats = values[before] + (share * np.nan_to_num(values[after] - values[before]).T).T
    found[~is_bridged & (since_s >= held_s)] = np.nan
    return found


def on_forecast_steps(zones: tuple[str, ...], times_s: Floats, values: Floats, step_s: float) -> ZoneForecast:
    """From values that are `step_s` apart."""
    first, last = np.ceil(np.array([times_s[0], times_s[-1] + step_s]) / FORECAST_STEP_S)
    wanted_s = FORECAST_STEP_S * np.arange(first, last)
    found = interpolated(times_s, values, wanted_s, step_s, 2 * step_s)
    # As it is stored, so that a stored snapshot gives the same plan.
    return ZoneForecast(zones, wanted_s, found.astype(np.float32).astype(float))


def overlaid(own: ZoneForecast | None, supplied: ZoneForecast | None) -> ZoneForecast | None:
    """The supplied forecast wherever it has a value, and else our own."""
    if not (own and supplied):
        return own or supplied
    times_s = np.union1d(own.times_s, supplied.times_s)
    values = np.full((len(times_s), *own.values.shape[1:]), np.nan)
    for each in (own, supplied):
        rows = np.searchsorted(times_s, each.times_s)
        values[rows] = np.where(np.isnan(each.values), values[rows], each.values)
    return ZoneForecast(own.zones, times_s, values)
