"""Internal. Other levels of load and generation than the present one, and those that the recent past gives."""

from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.constraints.state import SolvedState
from algorithms.forecasting.zones import is_steered
from algorithms.model.arrays import Floats, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.recent import RecentLoad
from algorithms.state_estimation.doubts import LIGHT_LOAD_SHARE
from algorithms.state_estimation.hidden_generation import capacities_kw


@dataclass(frozen=True, eq=False)
class Level:
    """A level of load and of weather-driven generation at which a plan must hold too."""

    words: str
    load_kva: Records
    generator_kw: Floats
    """NaN for a generator that does not follow the weather."""
    _solved: dict[int, tuple[SolvedState, SolvedState | None]] = field(default_factory=dict)

    def differs_from(self, point: OperatingPoint) -> bool:
        more_kw = np.nansum(np.abs(self.generator_kw - point.generator_kva.real))
        return bool(more_kw) or not np.array_equal(self.load_kva, point.load_kva)

    def at(self, point: OperatingPoint, start: OperatingPoint) -> OperatingPoint:
        """A generator that has been capped since the start stays so."""
        kva = point.generator_kva.copy()
        is_capped = kva.real < start.generator_kva.real - 1e-2
        kva.real = np.where(
            np.isnan(self.generator_kw),
            kva.real,
            np.where(is_capped, np.minimum(kva.real, self.generator_kw), self.generator_kw),
        )
        return replace(point.with_loads(self.load_kva), generator_kva=kva)

    def of(self, state: SolvedState, start: SolvedState) -> SolvedState | None:
        """None if it has no solution. Each state is solved once, whatever its policy."""
        if id(state.flow) not in self._solved:
            self._solved[id(state.flow)] = state, state.try_point(self.at(state.point, start.point))
        moved = self._solved[id(state.flow)][1]
        return moved.under(state.policy) if moved and moved.policy is not state.policy else moved


def _recent(start: SolvedState, recent: RecentLoad | None, name: str) -> tuple[Records, Floats]:
    kva = np.append(start.point.load_kva, start.point.generator_kva)
    load_kva, generator_kva = np.split(
        np.where(recent.is_seen, recent.units[name], kva) if recent else kva, [len(start.network.loads)]
    )
    return load_kva, np.where(is_steered(start.network), np.nan, generator_kva.real)


def recent_mean(start: SolvedState, recent: RecentLoad | None) -> Level:
    return Level("on the recent mean load", *_recent(start, recent, "mean_kva"))


def recent_extremes(start: SolvedState, recent: RecentLoad | None) -> list[Level]:
    network, policy = start.network, start.policy
    margin, count = policy.load_margin_pct / 100, len(network.loads)
    (low_kva, low_kw), (high_kva, high_kw) = _recent(start, recent, "low_kva"), _recent(start, recent, "high_kva")
    if recent and (is_new := recent.units["span_s"] < policy.payback_over_s).any():
        # The night says nothing of the evening, so until a whole period has been watched the model stands in.
        nominal_kva = compile_network(network).normal.load_kva
        for kva in (nominal_kva, LIGHT_LOAD_SHARE * nominal_kva):
            low_kva = np.where(is_new[:count] & (kva.real < low_kva.real), kva, low_kva)
            high_kva = np.where(is_new[:count] & (kva.real > high_kva.real), kva, high_kva)
        has_weather = is_new[count:] & np.array([unit.renewable for unit in network.generators], bool)
        low_kw = np.where(has_weather, 0, low_kw)
        high_kw = np.where(has_weather, np.maximum(high_kw, capacities_kw(network)), high_kw)
    now_kva = start.point.load_kva
    high_kva = np.where(high_kva.real > now_kva.real, high_kva, now_kva)
    low_kva = np.where(low_kva.real < now_kva.real, low_kva, now_kva)
    return [
        Level("at the top of the recent load", high_kva * (1 + margin * np.sign(high_kva.real)), low_kw),
        Level("at the bottom of the recent load", low_kva * (1 - margin * np.sign(low_kva.real)), high_kw),
    ]
