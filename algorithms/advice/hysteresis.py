"""Internal. Hysteresis: keeps advice steady, by asking a plan to gain enough and to hold when the load moves."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from algorithms.advice.doubt import Objection, find_objection, verifier_from
from algorithms.advice.reason import OBJECTIVE_WORDS
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.run import Run
from algorithms.model import Action, Network
from algorithms.model.arrays import Flags, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.state_estimation.alternatives import laid_over
from algorithms.state_estimation.doubts import LIGHT_LOAD_SHARE
from algorithms.state_estimation.estimate import Estimate
from algorithms.state_estimation.hidden_generation import capacities_kw
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier

# Advice that stands needs only this share of the saving that a new one does.
_STANDING_SHARE = 0.5
_LEAST_LEAD_PCT = 0.1
_MOST_PREFIXES = 6

Searcher = Callable[[Network, OperatingPoint], Sequence[Action]]


@dataclass(frozen=True)
class Choice:
    sequence: SwitchingSequence
    why_not: str | None = None
    is_standing: bool = False
    doubt: Objection | None = None
    """Why the best plan is not safe in every state that the readings allow, if that is what turned it down."""


@dataclass(frozen=True)
class _Level:
    """A level of load and of weather-driven generation at which a plan must hold too."""

    words: str
    load_kva: Records
    generator_kw: Records
    """NaN for a generator that does not follow the weather."""

    def of(self, state: SolvedState, start: SolvedState) -> SolvedState | None:
        kva = state.point.generator_kva.copy()
        is_capped = kva.real < start.point.generator_kva.real - 1e-2
        kva.real = np.where(
            np.isnan(self.generator_kw),
            kva.real,
            np.where(is_capped, np.minimum(kva.real, self.generator_kw), self.generator_kw),
        )
        return state.try_point(replace(state.point.with_loads(self.load_kva), generator_kva=kva))


class Hysteresis:
    """Chooses between the best plan, a steadier one, the advice that stands, and doing nothing."""

    def __init__(self, run: Run, estimate: Estimate, stays_dead: Flags) -> None:
        self._run, self._estimate, self._stays_dead = run, estimate, stays_dead
        self._start, self._policy, self._relieves = run.start, run.policy, run.acceptance.relieves
        self._doubts: dict[tuple[Action, ...], Objection | None] = {}

    def choose(self, best: SwitchingSequence, standing: Sequence[Action], search_at: Searcher) -> Choice:
        """`search_at` finds steps for another version of the network, or another load."""
        chosen = self._choose_new(best, search_at)
        kept = self._verified(standing) if standing else None
        if not kept or self._objection(kept, _STANDING_SHARE) or self._relieves(chosen.sequence.end, kept.end):
            return chosen
        lead_kw = max(self._policy.min_saving_pct, _LEAST_LEAD_PCT) / 100 * self._start.flow.loss_kw
        # In the objective alone too, so that a long plan that was asked for does not yield to a shorter and poorer one.
        is_outdone = all(
            measure(kept.end) - measure(chosen.sequence.end) > max(lead_kw, self._policy.min_saving_kw)
            for measure in (self._run.cost_kw, self._run.worth_kw)
        )
        return (
            chosen
            if is_outdone and not self._relieves(kept.end, chosen.sequence.end)
            else Choice(kept, is_standing=True)
        )

    def _choose_new(self, best: SwitchingSequence, search_at: Searcher) -> Choice:
        if not best.actions or not (why_not := self._objection(best)):
            return Choice(best)
        if not self._relieves(best.end, self._start) and self._too_little(best.end, 1.0):
            return Choice(SwitchingSequence(self._start), why_not)
        others = [
            sequence
            for actions in self._alternatives(best, search_at)
            if actions and (sequence := self._verified(actions))
        ]
        steady = next((sequence for sequence in self._run.ranked(others) if not self._objection(sequence)), None)
        doubt = self._doubts.get(best.actions)
        return Choice(steady, doubt=doubt) if steady else Choice(SwitchingSequence(self._start), why_not, doubt=doubt)

    def _alternatives(self, best: SwitchingSequence, search_at: Searcher) -> Iterator[Sequence[Action]]:
        """Its first steps; the best within limits narrowed by what the load moves; the best at the peak and mean."""
        stops = [count for count, action in enumerate(best.actions[:-1], 1) if action.may_stop]
        yield from (best.actions[:count] for count in stops[:: len(stops) // _MOST_PREFIXES + 1])
        moved = [(state, rule) for level, rule in self._extremes if (state := level.of(best.end, self._start))]
        if doubt := self._doubts.get(best.actions):
            other = doubt.alternative.point
            if state := best.end.try_point(laid_over(best.end.point, self._estimate.point, other)):
                moved.append((state, verifier_from(self._start, self._estimate, self._stays_dead)(other).rule))
        if any(rule.breached_limits(state) for state, rule in moved):
            yield search_at(_narrowed(best.end, [state for state, _ in moved]), self._start.point)
        for state, rule in moved[:1]:  # Most of a day's loss is at its peak.
            if rule.breached_limits(state):
                yield search_at(self._start.network, rule.start.point)
        if self._mean:
            yield search_at(self._start.network, self._mean[1].start.point)

    def _verified(self, actions: Sequence[Action]) -> SwitchingSequence | None:
        verifier = SequenceVerifier(self._run.acceptance, self._stays_dead)
        sequence = verifier.verify(actions)
        return sequence if not verifier.problems and self._run.is_better(sequence.end, self._start) else None

    def _too_little(self, end: SolvedState, share: float) -> str | None:
        policy, gain_pct, wording = self._policy, self._run.gain_pct(end), OBJECTIVE_WORDS[self._policy.objective]
        if gain_pct < share * policy.min_saving_pct:
            return f"The best plan lowers {wording} by only {gain_pct:.2f} %; {policy.min_saving_pct:g} % is required."
        gain_kw = self._run.worth_kw(self._start) - self._run.worth_kw(end)
        if gain_kw < share * policy.min_saving_kw:
            return f"The best plan saves only {gain_kw:,.2f} kW; {policy.min_saving_kw:g} kW is required."
        return None

    def _objection(self, sequence: SwitchingSequence, share: float = 1.0) -> str | None:
        """A plan that relieves a violation need only be safe."""
        if not self._relieves(sequence.end, self._start) and (unsteady := self._unsteady(sequence, share)):
            return unsteady
        doubt = self._doubt(sequence)
        return f"The best plan is not advised: {doubt}." if doubt else None

    def _doubt(self, sequence: SwitchingSequence) -> Objection | None:
        if sequence.actions not in self._doubts:
            start, estimate = self._start, self._estimate
            must_gain = not (self._run.is_priced or self._relieves(sequence.end, start))
            verifier_at = verifier_from(start, estimate, self._stays_dead)
            self._doubts[sequence.actions] = find_objection(
                start.network, estimate, sequence.actions, verifier_at, must_gain=must_gain
            )
        return self._doubts[sequence.actions]

    def _unsteady(self, sequence: SwitchingSequence, share: float) -> str | None:
        if too_little := self._too_little(sequence.end, share):
            return too_little
        for level, rule in self._extremes:
            moved = level.of(sequence.end, self._start)
            if broken := rule.objection(moved) if moved else "the load flow has no solution":
                return f"The best plan would not hold {level.words}: {broken}."
        if (
            self._mean
            and not self._run.is_priced
            and any(action.kind in ("open", "close") for action in sequence.actions)
        ):
            level, staying = self._mean[0], self._mean[1].start
            moved = level.of(sequence.end, self._start)
            gain_pct = 100 * (1 - moved.objective / staying.objective) if moved and staying.objective else 0.0
            if gain_pct < share * self._policy.min_saving_pct:
                return f"The best plan saves for the moment, but only {gain_pct:.2f} % {level.words}."
        return None

    def _recent(self, field: str) -> tuple[Records, Records]:
        network, point, recent = self._start.network, self._start.point, self._estimate.recent
        kva = np.append(point.load_kva, point.generator_kva)
        load_kva, generator_kva = np.split(
            np.where(recent.is_seen, recent.units[field], kva) if recent else kva, [len(network.loads)]
        )
        is_steered = [
            unit.p_min_kw is not None and unit.p_max_kw is not None and not unit.renewable
            for unit in network.generators
        ]
        return load_kva, np.where(is_steered, np.nan, generator_kva.real)

    def _with_start(self, levels: list[_Level]) -> list[tuple[_Level, Acceptance]]:
        point = self._start.point
        differing = (
            level
            for level in levels
            if not np.array_equal(level.load_kva, point.load_kva)
            or np.nansum(np.abs(level.generator_kw - point.generator_kva.real))
        )
        # The target band is the margin for moving load, so moved load may use it.
        states = ((level, level.of(self._start, self._start)) for level in differing)
        return [(level, Acceptance(staying, keeps_target=False)) for level, staying in states if staying]

    @functools.cached_property
    def _extremes(self) -> list[tuple[_Level, Acceptance]]:
        """Each with the rule whose baseline is doing nothing at that level."""
        margin, count = self._policy.load_margin_pct / 100, len(self._start.network.loads)
        (low_kva, low_kw), (high_kva, high_kw) = self._recent("low_kva"), self._recent("high_kva")
        if (recent := self._estimate.recent) and (is_new := recent.units["span_s"] < self._policy.payback_over_s).any():
            # The night says nothing of the evening, so until a whole period has been watched the model stands in.
            network, nominal_kva = self._start.network, compile_network(self._start.network).normal.load_kva
            for kva in (nominal_kva, LIGHT_LOAD_SHARE * nominal_kva):
                low_kva = np.where(is_new[:count] & (kva.real < low_kva.real), kva, low_kva)
                high_kva = np.where(is_new[:count] & (kva.real > high_kva.real), kva, high_kva)
            has_weather = is_new[count:] & np.array([unit.renewable for unit in network.generators], bool)
            low_kw = np.where(has_weather, 0, low_kw)
            high_kw = np.where(has_weather, np.maximum(high_kw, capacities_kw(network)), high_kw)
        now_kva = self._start.point.load_kva
        high_kva = np.where(high_kva.real > now_kva.real, high_kva, now_kva)
        low_kva = np.where(low_kva.real < now_kva.real, low_kva, now_kva)
        return self._with_start(
            [
                _Level("at the top of the recent load", high_kva * (1 + margin * np.sign(high_kva.real)), low_kw),
                _Level("at the bottom of the recent load", low_kva * (1 - margin * np.sign(low_kva.real)), high_kw),
            ]
        )

    @functools.cached_property
    def _mean(self) -> tuple[_Level, Acceptance] | None:
        levels = [_Level("on the recent mean load", *self._recent("mean_kva"))] if self._policy.payback_over_s else []
        return next(iter(self._with_start(levels)), None)


def _narrowed(end: SolvedState, moved: list[SolvedState]) -> Network:
    """With each bus's band, and every rating, less what the moving load takes of it."""
    network, policy = end.network, end.policy
    changes_pu = np.array([state.flow.bus_v_pu - end.flow.bus_v_pu for state in (end, *moved)])
    buses = (
        bus.model_copy(
            update={
                "v_min_pu": _or(policy.v_min_pu, bus.v_min_pu) - fall,
                "v_max_pu": _or(policy.v_max_pu, bus.v_max_pu) - rise,
            }
        )
        for bus, fall, rise in zip(
            network.buses, changes_pu.min(axis=0).tolist(), changes_pu.max(axis=0).tolist(), strict=True
        )
    )
    share = (end.flow.summary.max_loading_pct or 1) / max(
        state.flow.summary.max_loading_pct or 1 for state in (end, *moved)
    )

    def derated(elements: tuple[Any, ...], field: str) -> tuple[Any, ...]:
        return tuple(
            each.model_copy(update={field: share * getattr(each, field)}) if getattr(each, field) else each
            for each in elements
        )

    rated = {"lines": "rating_a", "switches": "rating_a", "transformers": "rating_kva", "sources": "rating_kva"}
    return network.model_copy(
        update={"buses": tuple(buses)} | {name: derated(getattr(network, name), field) for name, field in rated.items()}
    )


def _or(given: float | None, otherwise: float) -> float:
    return otherwise if given is None else given
