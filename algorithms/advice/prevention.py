"""Internal. Announces the violations that a forecast foresees, and finds the plan that prevents them.

While there is time, such a plan keeps the hold times and the target band, and holds for all the hours ahead. In the
last hour a violation to come overrides these, as one that has come does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from algorithms.advice import reporting
from algorithms.advice.coordination import Outcome
from algorithms.advice.doubt import find_objection, verifier_from
from algorithms.advice.outlook import Outlook, Risk, Risks
from algorithms.advice.reason import judge
from algorithms.advice.reporting import Draft
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.run import Proposal
from algorithms.model import Action, ExpectedViolation
from algorithms.model.arrays import Flags
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier

_LAST_HOUR_S = 3600
_SLIGHT_PU = 0.002  # As much as 2 % of a rating. At the band's edge that is worth no step.

Searcher = Callable[[SolvedState, bool], tuple[Sequence[Action], tuple[str, ...]]]
"""Finds the fewest steps that relieve a state, with any warnings. It is told whether it may override."""


@dataclass(frozen=True)
class _Candidate:
    sequence: SwitchingSequence
    warnings: tuple[str, ...] = ()
    is_standing: bool = False


def _weight(risks: Risks) -> tuple[int, int]:
    return sum(bool(each.likely_from_s) for each in risks.values()), len(risks)


class Prevention:
    def __init__(
        self, outlook: Outlook, start: SolvedState, estimate: Estimate, stays_dead: Flags, search_from: Searcher
    ) -> None:
        self._outlook, self._start, self._estimate, self._stays_dead = outlook, start, estimate, stays_dead
        self._rule, self._search_from = Acceptance(start), search_from
        self._not_yet: tuple[SwitchingSequence, str] | None = None
        """Steps that would help but are not safe now, and why."""

    def applied_to(self, draft: Draft, standing: Sequence[Action]) -> Draft:
        """The routine plan gives way to one that leaves fewer violations to come."""
        best = routine = _Candidate(draft.sequence)
        if self._risks(best.sequence):
            best = self._improved(best, standing, self._outlook, overrides=False)
        if any(self._is_near(each) and self._is_due(each) for each in self._risks(best.sequence).values()):
            best = self._improved(best, standing, self._outlook.shortened(_LAST_HOUR_S), overrides=True)
        if best is not routine:
            draft = self._draft_of(best, draft)
        before, left = self._outlook.risks(self._start, self._rule), self._risks(best.sequence)
        expected = self._outlook.expected(before, left)
        told = [
            self._with_prospect(each, number, before.get(number), left.get(number)) for number, each in expected.items()
        ]
        return announcing(draft, told, leads=True)

    def _risks(self, sequence: SwitchingSequence, outlook: Outlook | None = None) -> Risks:
        return (outlook or self._outlook).risks(sequence.end, self._rule)

    def _is_near(self, risk: Risk) -> bool:
        return risk.first_s <= self._outlook.start_s + _LAST_HOUR_S

    def _is_due(self, risk: Risk) -> bool:
        """The band narrows as its time comes, so what only its edge breaks is not acted on until it is near."""
        return bool(risk.likely_from_s) or (self._is_near(risk) and risk.worst_pu > _SLIGHT_PU)

    def _improved(
        self, best: _Candidate, standing: Sequence[Action], outlook: Outlook, *, overrides: bool
    ) -> _Candidate:
        """The search is made for the furthest that the load goes, so that one plan sees the whole peak through."""
        if kept := self._tried(standing, best, outlook, overrides=overrides):
            best = _Candidate(kept, is_standing=True)
        for edge in sorted({each.edge for each in self._risks(best.sequence, outlook).values() if self._is_due(each)}):
            if later := outlook.furthest(edge).of(self._start, self._start):
                actions, warnings = self._search_from(later, overrides)
                if found := self._tried(actions, best, outlook, overrides=overrides):
                    best = _Candidate(found, warnings)
        return best

    def _tried(
        self, actions: Sequence[Action], best: _Candidate, outlook: Outlook, *, overrides: bool
    ) -> SwitchingSequence | None:
        """These steps, if they are safe now, hold, and leave fewer violations likely, or else fewer possible."""
        if not actions:
            return None
        start = self._start
        verifier = SequenceVerifier(Acceptance(start, keeps_target=not overrides), self._stays_dead)
        sequence = verifier.verify(actions)
        if len(sequence.actions) < len(actions):
            return None
        for level in outlook.extremes.values():
            staying, moved = level.of(start, start), level.of(sequence.end, start)
            if staying and not (moved and Acceptance(staying, keeps_target=False).admits(moved)):
                return None
        if _weight(self._risks(sequence, outlook)) >= _weight(self._risks(best.sequence, outlook)):
            return None
        problem, verifier_at = (
            next(iter(verifier.problems), None),
            verifier_from(start, self._estimate, self._stays_dead),
        )
        if not problem and self._rule.relieves(best.sequence.end, sequence.end):
            problem = "A limit that is broken now comes first."
        if not problem and (doubt := find_objection(start.network, self._estimate, actions, verifier_at)):
            problem = f"It is in doubt: {doubt}."
        if problem:
            self._not_yet = self._not_yet or (sequence, problem)
        return None if problem else sequence

    def _draft_of(self, best: _Candidate, routine: Draft) -> Draft:
        run, sequence = routine.run, best.sequence
        outcome = Outcome(sequence, Proposal(sequence.end), sequence, {})
        return Draft(
            run,
            sequence,
            *judge(run.start, sequence.end, sequence.actions),
            warnings=(
                *best.warnings,
                *["A violation to come overrides the target band."] * (not self._rule.admits(sequence.end)),
                *reporting.routine_warnings(run.start, sequence, self._estimate),
            ),
            fields={"savings": reporting.savings(run, outcome, sequence), "is_preventive": True},
            is_standing=best.is_standing,
            estimate=routine.estimate,
        )

    def _with_prospect(
        self, expected: ExpectedViolation, number: int, before: Risk | None, left: Risk | None
    ) -> ExpectedViolation:
        """Say what the plan does for it, or what may be done later."""
        steps: tuple[Action, ...] = ()
        if not left:
            words = "This plan prevents it."
        elif not before:
            words = "It follows from this plan, which a more pressing limit needs."
        elif before.likely_from_s and not left.likely_from_s:
            words = "This plan prevents it at the forecast's median, but not across its band."
        elif left.first_s > before.first_s:
            words = "This plan puts it off."
        elif self._not_yet and number not in self._risks(self._not_yet[0]):
            steps = self._not_yet[0].numbered()
            words = f"A plan would prevent it ({', '.join(map(str, steps))}), but not yet. {self._not_yet[1]}"
        elif self._is_near(left) and self._is_due(left):
            words = "No plan was found that prevents it."
        else:
            words = "No plan that prevents it is advised yet."
        return expected.model_copy(update={"prevented_by": steps, "message": f"{expected.message} {words}"})


def announcing(draft: Draft, expected: Sequence[ExpectedViolation], *, leads: bool = False) -> Draft:
    """With `leads`, the first opens the reason, unless a limit is broken already. The rest are warnings."""
    messages, count = [each.message for each in expected], int(leads and draft.run.start.is_within_limits)
    return replace(
        draft,
        reason=" ".join((*messages[:count], draft.reason)),
        warnings=(*messages[count:], *draft.warnings),
        fields=draft.fields | {"expected_violations": tuple(sorted(expected, key=lambda each: each.time))},
    )
