"""Internal. Hysteresis: keeps advice steady, by asking a plan to gain enough and to hold when the load moves."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.advice.doubt import Objection, find_objection, verifier_from
from algorithms.advice.load_levels import Level, recent_extremes, recent_mean
from algorithms.advice.outlook import Outlook
from algorithms.advice.reason import OBJECTIVE_WORDS
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.run import Run
from algorithms.model import Action, Network
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint
from algorithms.model.wording import against
from algorithms.state_estimation.alternatives import laid_over
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier

# Advice that stands needs only this share of the saving that a new one does.
_STANDING_SHARE = 0.5
_LEAST_LEAD_PCT = 0.1
_MOST_PREFIXES = _MOST_LEFT_OUT = 6

Searcher = Callable[[Network, OperatingPoint], Sequence[Action]]


@dataclass(frozen=True)
class Choice:
    sequence: SwitchingSequence
    why_not: str | None = None
    is_standing: bool = False
    doubt: Objection | None = None
    """Why the best plan is not safe in every state that the readings allow, if that is what turned it down."""


class Hysteresis:
    """Chooses between the best plan, a steadier one, the advice that stands, and doing nothing."""

    def __init__(self, run: Run, estimate: Estimate, stays_dead: Flags, outlook: Outlook | None) -> None:
        self._run, self._estimate, self._stays_dead, self._outlook = run, estimate, stays_dead, outlook
        self._start, self._policy, self._relieves = run.start, run.policy, run.acceptance.relieves
        self._doubts: dict[tuple[Action, ...], Objection | None] = {}

    def choose(self, best: SwitchingSequence, standing: Sequence[Action], search_at: Searcher) -> Choice:
        """`search_at` finds steps for another version of the network, or another load."""
        chosen = self._choose_new(best, search_at)
        kept = self._verified(standing) if standing else None
        if not kept:
            return chosen
        # The best plan's end is solved at each level of load already.
        judged = SwitchingSequence(best.end, kept.actions) if _is_same_switching(kept, best) else kept
        if self._objection(judged, _STANDING_SHARE) or self._relieves(chosen.sequence.end, kept.end):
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
        steady, doubt = steady or self._without_doubted_settings(best), self._doubts.get(best.actions)
        return Choice(steady, doubt=doubt) if steady else Choice(SwitchingSequence(self._start), why_not, doubt=doubt)

    def _without_doubted_settings(self, best: SwitchingSequence) -> SwitchingSequence | None:
        """Leave out, one by one, each setting that fails in some state. A switch's step cannot go without its pair."""
        sequence: SwitchingSequence | None = best
        for _ in range(_MOST_LEFT_OUT):
            if not (sequence and (doubt := self._doubts.get(sequence.actions))) or doubt.step is None:
                break
            if sequence.actions[doubt.step].kind in ("open", "close"):
                break
            sequence = self._verified(sequence.actions[: doubt.step] + sequence.actions[doubt.step + 1 :])
            if sequence and not self._objection(sequence):
                return sequence
        return None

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
        for _, rule in self._mean + self._mean_ahead:
            yield search_at(self._start.network, rule.start.point)

    def _verified(self, actions: Sequence[Action]) -> SwitchingSequence | None:
        verifier = SequenceVerifier(self._run.acceptance, self._stays_dead)
        sequence = verifier.verify(actions)
        return sequence if not verifier.problems and self._run.is_better(sequence.end, self._start) else None

    def _too_little(self, end: SolvedState, share: float) -> str | None:
        policy, gain_pct, wording = self._policy, self._run.gain_pct(end), OBJECTIVE_WORDS[self._policy.objective]
        if gain_pct < share * policy.min_saving_pct:
            gain, least = against(gain_pct, policy.min_saving_pct, 2)
            return f"The best plan lowers {wording} by only {gain} %; {least} % is required."
        gain_kw = self._run.worth_kw(self._start) - self._run.worth_kw(end)
        if gain_kw < share * policy.min_saving_kw:
            gain, least = against(gain_kw, policy.min_saving_kw, 2)
            return f"The best plan saves only {gain} kW; {least} kW is required."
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
        return None if self._run.is_priced else self._unpaid(sequence, share)

    def _unpaid(self, sequence: SwitchingSequence, share: float) -> str | None:
        """Switching must save on the recent mean load. Any plan must pay for its steps over the hours ahead."""
        run, end, has_switching = (
            self._run,
            sequence.end,
            any(each.kind in ("open", "close") for each in sequence.actions),
        )
        price_kw = max(run.cost_kw(end) - run.worth_kw(end), self._policy.min_saving_kw)
        wanted = [(each, -np.inf) for each in self._mean if has_switching] + [
            (each, price_kw) for each in self._mean_ahead
        ]
        for (level, rule), least_kw in wanted:
            moved, staying = level.of(end, self._start), rule.start
            gain_pct = 100 * (1 - moved.objective / staying.objective) if moved and staying.objective else 0.0
            if not moved or gain_pct < share * self._policy.min_saving_pct:
                gain, least = against(gain_pct, self._policy.min_saving_pct, 2)
                saves = f"only {gain} %" if gain_pct > 0 else "nothing"
                return f"The best plan saves for the moment, but {saves} {level.words}; {least} % is required."
            if (gain_kw := run.worth_kw(staying) - run.worth_kw(moved)) < share * least_kw:
                gain, least = against(gain_kw, least_kw, 2)
                return f"The best plan saves only {gain} kW {level.words}, and its steps need {least} kW."
        return None

    def _with_start(self, levels: Iterable[Level]) -> list[tuple[Level, Acceptance]]:
        """Each with the rule whose baseline is doing nothing at that level."""
        differing = (level for level in levels if level.differs_from(self._start.point))
        # The target band is the margin for moving load, so moved load may use it.
        states = ((level, level.of(self._start, self._start)) for level in differing)
        return [(level, Acceptance(staying, keeps_target=False)) for level, staying in states if staying]

    @functools.cached_property
    def _extremes(self) -> list[tuple[Level, Acceptance]]:
        ahead = self._outlook.extremes.values() if self._outlook else ()
        return self._with_start([*recent_extremes(self._start, self._estimate.recent), *ahead])

    @functools.cached_property
    def _mean(self) -> list[tuple[Level, Acceptance]]:
        return self._with_start(
            [recent_mean(self._start, self._estimate.recent)] if self._policy.payback_over_s else []
        )

    @functools.cached_property
    def _mean_ahead(self) -> list[tuple[Level, Acceptance]]:
        return self._with_start([self._outlook.mean] if self._outlook else [])


def _is_same_switching(first: SwitchingSequence, second: SwitchingSequence) -> bool:
    """Whether both only switch, and end alike."""
    one, other = first.end.point, second.end.point
    is_alike = np.array_equal(one.switch_closed, other.switch_closed) and np.array_equal(one.positions, other.positions)
    return is_alike and all(each.kind in ("open", "close") for each in (*first.actions, *second.actions))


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
