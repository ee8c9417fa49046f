"""Internal. Settles which way a current runs where generation beyond it could send it either way.

Each such current is fitted both ways. The other meters judge the two states through the fit. So does what the units
beyond it drew when its direction was last certain, or else how heavily the rest of the network is loaded.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from algorithms.model.arrays import Flags, Floats, Records
from algorithms.state_estimation.flow_range import FlowRange
from algorithms.state_estimation.least_squares import Fit
from algorithms.state_estimation.meters import Meter
from algorithms.state_estimation.prior import Prior
from algorithms.state_estimation.trials import RULED_OUT, Outcome, Rival, Trials, by_element

# Standard deviations, as shares of nominal load and of the capacity of generation that is not measured.
_LOAD_AT_ONCE, _LOAD_PER_HOUR, _LOAD_BY_NEIGHBOURS, _LOAD_UNSEEN = 0.04, 0.15, 0.2, 0.6
_SUN_AT_ONCE, _SUN_PER_HOUR, _SUN_UNSEEN = 0.2, 0.3, 0.35
_USUAL_SUN = 0.2
_LEAST_NEIGHBOURS_SHARE = 0.1
_LEAST_ACTIVE_SHARE = 0.7  # Of the apparent power, in the trial of a current that was fitted as mostly reactive.
_TRIFLING_SHARE = 0.05  # Of the nominal load beyond.
_LONGEST_AGE_H = 1000.0


@dataclass(frozen=True)
class LastCertain:
    """Each unit's demand when no direction around it was last in doubt, and how long ago that was."""

    demand_kw: Floats
    age_s: Floats


@dataclass
class Directions:
    found: Fit
    rivals: list[Rival] = field(default_factory=list)


def settle_directions(
    trials: Trials, prior: Prior, last: LastCertain | None, adopt: Callable[[Records], Fit]
) -> Directions:
    """Take the likelier direction of each current. `adopt` makes a change of the demands part of the belief."""
    signed = {each.place for each in trials.meters if each.quantity == "p_kw"}
    places = [each for each in trials.meters if each.quantity == "current_a" and each.place not in signed]
    result, least_kw = Directions(trials.found), trials.units.least_kw(prior)
    while places and result.found.point:
        trials = trials.moved(result.found)
        flows = trials.flows_at(places)
        size_kw = np.maximum(np.abs(flows.flow), [_LEAST_ACTIVE_SHARE * each.size_kva for each in places])
        can_export = (flows.at(least_kw) < 0) & (flows.beyond @ (least_kw < 0) > 0)
        can_turn = (flows.flow < 0) | (can_export & ~flows.is_out_of_reach(-0.8 * size_kw, least_kw))
        is_telling = (size_kw > _TRIFLING_SHARE * flows.load) & (np.diff(flows.beyond.indptr) > 0)
        rows = np.flatnonzero(can_turn & is_telling).tolist()
        if not rows:
            break
        judge, wanted_kw = _Judge(trials, flows, prior, last, rows), np.where(flows.flow < 0, size_kw, -size_kw)
        tried = [
            (lead, own, outcome)
            for own, outcome in trials.run(places, flows, wanted_kw, by_element(places, rows))
            if (lead := judge.lead_of_fit(own, outcome)) is not None
        ]
        turned: dict[int, list[int]] = {}  # One of each group, since a turn changes what the others should be.
        change_kva, again = np.zeros(len(least_kw), complex), list[int]()
        for lead, own, outcome in sorted(tried, key=lambda each: each[0]):
            if outcome.group in turned:
                again += own
                continue
            is_turned = lead < 0
            if is_turned:
                turned[outcome.group], change_kva = own, change_kva + outcome.change_kva
            if abs(lead) < RULED_OUT:
                other_kva = -outcome.change_kva if is_turned else outcome.change_kva
                result.rivals.append(_rival(places[own[0]], other_kva, (flows.beyond[own] @ other_kva.real).sum() > 0))
        if turned:
            result.found = adopt(change_kva)
        places = [places[row] for row in again]
    return result


def _rival(meter: Meter, change_kva: Records, imports: bool) -> Rival:
    name = meter.known_as
    doubt = f"the current at {name} runs {'away from' if imports else 'toward'} its source"
    return Rival(change_kva, doubt, f"a kW reading at {name}", imports)


class _Judge:
    """Weighs the two directions of a current."""

    def __init__(
        self, trials: Trials, flows: FlowRange, prior: Prior, last: LastCertain | None, rows: list[int]
    ) -> None:
        units, demand_kw = trials.units, trials.found.demand_kva.real
        self._flows, self._least_kw = flows, units.least_kw(prior)
        load_kw = np.where(prior.is_load & ~prior.has_p, units.nominal_kva.real, 0)
        hidden_kw = np.where(prior.has_p, 0, units.capacity_kw)
        is_seen = prior.has_p | (abs(trials.found.slopes[:, : len(demand_kw)]).sum(axis=0) > 0)
        is_clear = (
            is_seen & (abs(flows.beyond[rows]).sum(axis=0) == 0) & ~np.isin(prior.zone, prior.zone[hidden_kw > 0])
        )
        level, spread = _level_of(demand_kw, units.nominal_kva.real * prior.is_load, is_clear & prior.is_load)
        usual_kw = np.where(prior.has_p, demand_kw, level * load_kw - _USUAL_SUN * hidden_kw)
        self._beliefs = [(usual_kw, spread * np.abs(load_kw) + _SUN_UNSEEN * hidden_kw)]
        if last:
            hours = np.minimum(last.age_s / 3600, _LONGEST_AGE_H)
            error_kw = (_LOAD_AT_ONCE + _LOAD_PER_HOUR * hours) * np.abs(load_kw)
            error_kw += (_SUN_AT_ONCE + _SUN_PER_HOUR * hours) * hidden_kw
            self._beliefs.append((np.where(prior.has_p, demand_kw, last.demand_kw), error_kw))

    def lead_of_fit(self, rows: list[int], outcome: Outcome) -> float | None:
        """How much likelier the fit is than this trial, in squared deviations. None if they are much the same."""
        flows = self._flows
        both_kw = flows.flow, flows.at(flows.demand + outcome.change_kva.real)
        kept_kw, tried_kw = (each[rows].sum() for each in both_kw)
        if abs(tried_kw - kept_kw) < 2 * _TRIFLING_SHARE * flows.load[rows].sum():
            return None
        is_kept_out, is_tried_out = (flows.is_out_of_reach(each, self._least_kw)[rows].any() for each in both_kw)
        if is_kept_out != is_tried_out:
            return np.inf if is_tried_out else -np.inf
        error_kw, expected_kw = min(
            ((abs(flows.beyond[rows]) @ error_kw).sum(), flows.at(demand_kw)[rows].sum())
            for demand_kw, error_kw in self._beliefs
        )
        surprise = ((tried_kw - expected_kw) ** 2 - (kept_kw - expected_kw) ** 2) / max(error_kw, 1.0) ** 2
        # Where every unit beyond is measured, the fit has weighed that already.
        return float(outcome.misfit + surprise * (error_kw > 0))


def _level_of(demand_kw: Floats, nominal_kw: Floats, is_clear: Flags) -> tuple[float, float]:
    """The share of nominal load that the loads in no doubt draw, and how far another feeder's may be from that."""
    if nominal_kw[is_clear].sum() <= _LEAST_NEIGHBOURS_SHARE * np.abs(nominal_kw).sum():
        return 1.0, _LOAD_UNSEEN
    return float(demand_kw[is_clear].sum() / nominal_kw[is_clear].sum()), _LOAD_BY_NEIGHBOURS
