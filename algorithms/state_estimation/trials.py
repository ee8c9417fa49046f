"""Internal. Asks of a fit what else could be: fits again with another power forced through some place."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from algorithms.model import TiepointError
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.state_estimation.flow_range import FlowRange, Units
from algorithms.state_estimation.least_squares import MOST_DEVIATIONS, Fit, Model
from algorithms.state_estimation.meters import Meter
from algorithms.state_estimation.prior import Prior

# A state whose squared deviations add up to this much more than another's is ruled out by it.
RULED_OUT = MOST_DEVIATIONS**2 / 2
_GUIDING_SHARE = 0.3
_UNSEEN_SWING_SHARE = 0.3  # Of the unmeasured load and generation beyond a meter that is left out.

# Fits these meters from this start. Those in the mapping have that error in place of their own.
Refit = Callable[[list[Meter], Records, dict[Meter, float]], Fit]


@dataclass(frozen=True)
class Rival:
    """Another state that the meters allow, as a change of each unit's demand."""

    change_kva: Records
    doubt: str
    settled_by: str
    is_heavier: bool


@dataclass(frozen=True)
class Outcome:
    change_kva: Records
    misfit: float
    """By how much its squared deviations exceed those of the fit."""
    group: int
    """Trials of different groups have no meter and no unit in common."""


@dataclass(frozen=True)
class Trials:
    model: Model
    units: Units
    meters: list[Meter]
    found: Fit
    refit: Refit

    def flows_at(self, places: list[Meter]) -> FlowRange:
        """The active power where these meters are, whatever they measure."""
        assert self.found.point
        self.model.set_meters([each.as_power(0.0) for each in places])
        readings, demand_kw = self.model.read(self.found.point), self.found.demand_kva.real
        return FlowRange.of(self.model.slopes()[:, : len(demand_kw)], readings, demand_kw, self.units.nominal_kva.real)

    def run(
        self, places: list[Meter], flows: FlowRange, wanted_kw: Floats, trials: list[list[int]]
    ) -> Iterator[tuple[list[int], Outcome]]:
        """Force the flows of each trial, which lists rows of `places`. Those of different groups share one fit."""
        of_meter, of_unit = self._groups(flows, trials)
        waiting = [(rows, int(of_unit[flows.beyond[rows].indices[0]])) for rows in trials]
        before = np.bincount(of_meter, self.found.misfits, len(of_unit) + len(of_meter) + len(trials))
        while waiting:
            batch = {group: rows for rows, group in reversed(waiting)}
            waiting = [(rows, group) for rows, group in waiting if batch[group] is not rows]
            forced = {
                places[row].as_power(flows.sign[row] * wanted_kw[row]): group
                for group, rows in batch.items()
                for row in rows
            }
            try:
                found = self._forcing(list(forced))
            except TiepointError:
                continue
            after = np.bincount(np.append(of_meter, list(forced.values())), found.misfits, len(before))
            for group, rows in batch.items():
                change_kva = (found.demand_kva - self.found.demand_kva) * (of_unit == group)
                yield rows, Outcome(change_kva, float(after[group] - before[group]), group)

    def _forcing(self, forced: list[Meter]) -> Fit:
        """A current holds a fit on the side that it starts on, so it is lifted while the flow is taken across."""
        places = {each.place for each in forced}
        free = [each for each in self.meters if each.quantity != "current_a" or each.place not in places]
        lifted = {each.place for each in self.meters if each.quantity == "current_a"} & places
        start_kva = self.refit(free + forced, self.found.demand_kva, {}).demand_kva if lifted else self.found.demand_kva
        guides = {each: _GUIDING_SHARE * abs(each.value) + 1 for each in forced if each.place in lifted}
        return self.refit(self.meters + forced, start_kva, guides)

    def _groups(self, flows: FlowRange, trials: list[list[int]]) -> tuple[Ints, Ints]:
        """Label the meters, and the units, that bear on each other."""
        count = len(self.found.demand_kva)
        tried = [sparse.csr_array(abs(flows.beyond[rows]).sum(axis=0)[None]) for rows in trials]
        sees = sparse.vstack([abs(self.found.slopes[:, :count]) + abs(self.found.slopes[:, count : 2 * count]), *tried])
        labels = csgraph.connected_components(sparse.block_array([[None, sees], [sees.T, None]]), directed=False)[1]
        return labels[: len(self.meters)], labels[-count:]

    def moved(self, found: Fit) -> "Trials":
        return replace(self, found=found)


def by_element(places: list[Meter], rows: list[int]) -> list[list[int]]:
    """The phases of one element are tried together."""
    elements: dict[tuple[str, str], list[int]] = {}
    for row in rows:
        elements.setdefault((places[row].element, places[row].id), []).append(row)
    return list(elements.values())


def rivals_without(trials: Trials, prior: Prior, left_out: list[Meter]) -> list[Rival]:
    """Without a meter, only nominal size shares the load between its two sides, and the truth may differ."""
    measuring = ("p_kw", "current_a")
    metered = {each.place for each in trials.meters if each.quantity in measuring}
    places = list(
        {each.place: each for each in left_out if each.quantity in measuring and each.place not in metered}.values()
    )
    if not places:
        return []
    flows, units = trials.flows_at(places), trials.units
    is_seen = abs(trials.found.slopes[:, : len(prior.zone)]).sum(axis=0) > 0
    size_kw = np.where(prior.is_load, np.abs(trials.found.demand_kva.real), units.capacity_kw) * ~prior.has_p * is_seen
    swing_kw, rivals = _UNSEEN_SWING_SHARE * (abs(flows.beyond) @ size_kw), []
    tried = by_element(places, np.flatnonzero(swing_kw > 0).tolist())
    for side, words in ((1, "more"), (-1, "less")) if tried else ():
        for rows, outcome in trials.run(places, flows, flows.flow + side * swing_kw, tried):
            name = places[rows[0]].known_as
            doubt = f"{words} power flows through {name}, whose meter is not believed"
            if outcome.misfit < RULED_OUT:
                rivals.append(Rival(outcome.change_kva, doubt, f"a sound kW reading at {name}", side > 0))
    return rivals
