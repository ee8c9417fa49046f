"""Internal. Advice on a network without a fault: opens loops, relieves violations and lowers the objective."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from algorithms.advice import reporting
from algorithms.advice.coordination import Outcome, Search, active_controls, coordinate, new_run
from algorithms.advice.doubt import Objection, find_objection, verifier_from
from algorithms.advice.hysteresis import Hysteresis
from algorithms.advice.interlocks import devices_at, locking
from algorithms.advice.left_alone import excusing_doubts, setting_aside
from algorithms.advice.loop_opening import open_loops
from algorithms.advice.outlook import Outlook
from algorithms.advice.prevention import Prevention
from algorithms.advice.reason import judge, judge_opening
from algorithms.advice.reporting import Draft
from algorithms.advice.warmup import load_kernels
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES, control_of
from algorithms.controls.run import Run
from algorithms.model import Action, Network, Snapshot
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import position_ranges
from algorithms.model.names import label_owners
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import components, ends_of, joined_to, touching
from algorithms.topology.tree import SupplyTree

_MOST_PARTS_SET_ASIDE = 4  # Each costs a search.
_FRUGAL: dict[str, Any] = {"operation_cost_pct": 100.0}  # No step is worth taking for its saving.


@dataclass(frozen=True)
class RoutineStudy:
    """Runs the controls under the hold times and budgets, and passes their best plan through the hysteresis."""

    snapshot: Snapshot
    estimate: Estimate
    stays_dead: Flags
    clock: Clock | None
    outlook: Outlook | None
    search: Search = coordinate

    def draft(self, start: SolvedState) -> Draft:
        start, warnings = excusing_doubts(start, self.estimate)
        draft = self._with_loops_opened(start)
        return draft if draft.estimate else replace(draft, warnings=draft.warnings + warnings)

    def _with_loops_opened(self, start: SolvedState) -> Draft:
        if not start.flow.by_conductor:  # The sweep solves only what is radial.
            return self._looking_ahead(start)
        opening, warnings = open_loops(
            run := self._new_run(self._without_doubtful_loops(start)), self.snapshot.standing
        )
        if doubt := self._doubt(start, opening):
            opening, warnings = SwitchingSequence(start), (*warnings, f"The loops are left closed: {doubt}.")
        if not opening.actions:
            draft = self._looking_ahead(start)
            return replace(draft, warnings=warnings + draft.warnings)
        opened = Draft(run, opening, *judge_opening(start, opening.end, opening.actions), warnings)
        rest = self._optimised(self._beside(opening, start))
        whole, is_admitted = (
            opening.then(rest.sequence.end, *rest.sequence.actions),
            Acceptance(start, keeps_target=False).admits,
        )
        if not (rest.sequence.actions and is_admitted(whole.end)) or self._doubt(start, whole):
            return opened
        reason = f"{opened.reason} Elsewhere: {rest.reason}"
        return Draft(run, whole, rest.status, reason, warnings + rest.warnings, rest.methods, estimate=rest.estimate)

    def _without_doubtful_loops(self, start: SolvedState) -> SolvedState:
        """Where part of a loop is left alone, the rest of it offers only poor places to open, so all of it is."""
        compiled, is_doubtful = compile_network(start.network), self.estimate.in_doubt | self.estimate.lacks_data
        if not is_doubtful.any():
            return start
        is_looped = SupplyTree(compiled.skeleton, compiled.conducting(start.point)).looped_edges()
        nodes = joined_to(components(compiled.skeleton, is_looped), is_doubtful)
        looped = np.flatnonzero((is_looped & touching(compiled.skeleton, nodes))[compiled.switch_edge])
        return start.under(locking(start.policy, tuple(f"switch:{start.network.switches[each].id}" for each in looped)))

    def _doubt(self, start: SolvedState, sequence: SwitchingSequence) -> Objection | None:
        verifier_at = verifier_from(start, self.estimate, self.stays_dead)
        return find_objection(start.network, self.estimate, sequence.actions, verifier_at)

    def _beside(self, opening: SwitchingSequence, start: SolvedState) -> SolvedState:
        """The opened network, with the loops' feeders left alone and with what remains of the budget."""
        network, point, compiled = start.network, opening.end.point, compile_network(start.network)
        closed, opened = compiled.conducting(point), compiled.switch_edge[SWITCHES.differs(start.point, point)]
        feeders = Feeders.of(network, closed).affected_by(ends_of(compiled.skeleton, opened))
        policy, most = locking(start.policy, devices_at(network, closed, feeders)), start.policy.max_operations
        return solve_state(network, point, policy.model_copy(update={"max_operations": most and most - len(opened)}))

    def waiting(self, start: SolvedState, reason: str) -> Draft:
        """The network's figures, with no steps."""
        return Draft(self._new_run(start), SwitchingSequence(start), "withheld", reason)

    def has_controls(self, start: SolvedState) -> bool:
        return bool(active_controls(self._new_run(start)))

    def _new_run(self, start: SolvedState, effort: Effort | None = None, *, keeps_target: bool = True) -> Run:
        policy, is_study = start.policy, self.snapshot.taken_at is None
        ranges = position_ranges(self.snapshot, start.point, policy, self.estimate.history)
        is_present = {
            "capacitors": ranges.is_free.any(),
            "generators": start.network.generators and "generators" in policy.controls,
        }
        controls = tuple(each for each in ("switches", "capacitors", "generators") if is_present.get(each, True))
        load_kernels(policy.method, controls, start.flow.by_conductor)
        explain = (policy.method != "ibe" or is_study) if policy.explain is None else policy.explain
        own_effort = effort or Effort(policy, self.clock)
        return new_run(start, ranges, own_effort, explain=explain and not effort, keeps_target=keeps_target)

    def _looking_ahead(self, start: SolvedState) -> Draft:
        draft = self._optimised(start)
        if not self.outlook:
            return draft

        def search_from(later: SolvedState, overrides: bool) -> tuple[Sequence[Action], tuple[str, ...]]:
            """A set-point is for the load that it was found at, so generators wait for the violation itself."""
            controls = tuple(each for each in later.policy.controls if each != "generators")
            policy = later.policy.model_copy(update={"controls": controls, "allow_interruptions": False} | _FRUGAL)
            with draft.run.searching():
                _, outcome, warnings = self._coordinated(
                    later.under(policy), draft.run.effort.fork(), may_override=overrides
                )
            return outcome.sequence.actions, tuple(each for each in warnings if "overrides the hold" in each)

        prevention = Prevention(self.outlook, start, self.estimate, self.stays_dead, search_from)
        return prevention.applied_to(draft, self.snapshot.standing)

    def _optimised(self, start: SolvedState, parts_left: int = _MOST_PARTS_SET_ASIDE) -> Draft:
        """If the best plan is not safe in every state, the best without the part in doubt is sought too."""
        draft, doubt = self._steadied(start)
        if not (doubt and parts_left) or draft.is_standing:
            return draft
        network, (objection, best) = start.network, doubt
        locks = devices_at(network, compile_network(network).conducting(start.point), objection.nodes)
        # The taps above it serve other feeders too, so they stay free unless the objection can only be to them.
        own = tuple(each for each in locks if not each.startswith("tap:"))
        if any(f"{control_of(each).element}:{each.device}" in own for each in best.actions):
            locks = own
        estimate = setting_aside(network, self.estimate, objection.nodes, str(objection))
        rest, warnings = excusing_doubts(start.under(locking(start.policy, locks)), estimate)
        aside = replace(self, estimate=estimate)._optimised(rest, parts_left - 1)
        if draft.sequence.actions and draft.run.is_better(
            draft.sequence.end, aside.sequence.end.under(draft.run.policy)
        ):
            return replace(draft, warnings=(*draft.warnings, f"A better plan is not advised: {objection}."))
        if aside.estimate:
            return aside
        if aside.status == "no_change":
            aside = replace(aside, reason=draft.reason if draft.status == "no_change" else aside.reason)
        return replace(aside, warnings=aside.warnings + warnings, estimate=estimate)

    def _steadied(self, start: SolvedState) -> tuple[Draft, tuple[Objection, SwitchingSequence] | None]:
        """With the best plan and the objection to it, if it was turned down for a doubt."""
        policy = start.policy
        run, outcome, warnings = self._coordinated(start)

        def search_at(network: Network, point: OperatingPoint) -> Sequence[Action]:
            own_limits = {} if network is start.network else {"v_min_pu": None, "v_max_pu": None}
            other = self._new_run(
                solve_state(network, point, run.policy.model_copy(update=own_limits)), run.effort.fork()
            )
            with run.searching():
                return self.search(other).sequence.actions

        choice = Hysteresis(run, self.estimate, self.stays_dead, self.outlook).choose(
            outcome.sequence, self.snapshot.standing, search_at
        )
        sequence, proposal = choice.sequence, outcome.proposal
        if self._interrupts_a_tag(run, sequence):
            return self._steadied(start.under(policy.model_copy(update={"allow_interruptions": False})))
        # What stands in the way of a better plan is the reason if there is no plan, and else a warning.
        why_not = choice.why_not or (None if sequence.actions else proposal.obstacle)
        warnings += (proposal.obstacle,) if proposal.obstacle and proposal.obstacle != why_not else ()
        cost, cause = reporting.hourly_cost(run, sequence), proposal.no_feasible_point
        has_settings = any(control_of(action) is not SWITCHES for action in sequence.actions)
        draft = Draft(
            run,
            sequence,
            *judge(run.start, sequence.end, sequence.actions, cost=cost, no_feasible_point=cause, why_not=why_not),
            warnings=(
                *proposal.warnings,
                *outcome.warnings,
                *run.ranges.warnings,
                *warnings,
                *reporting.routine_warnings(run.start, sequence, self.estimate),
            ),
            methods={
                "dispatch": policy.dispatch if run.ranges.is_free.any() else None,
                "opf": policy.opf if "generators" in outcome.alone else None,
            },
            fields={
                "cost": cost,
                "savings": reporting.savings(run, outcome, sequence),
                "saving_curve": reporting.saving_curve(run, outcome),
                "lower_bound_kw": None if has_settings else proposal.lower_bound_kw,
            },
            is_standing=choice.is_standing,
        )
        return draft, (choice.doubt, outcome.sequence) if choice.doubt else None

    def _coordinated(
        self, start: SolvedState, effort: Effort | None = None, *, may_override: bool = True
    ) -> tuple[Run, Outcome, tuple[str, ...]]:
        """A violation overrides hold times and budgets, and then the target band, but for no more than it needs."""
        policy, resting = start.policy, self.estimate.history.resting(start.policy)
        run = self._new_run(start.under(locking(policy, resting)) if resting else start, effort)
        names = label_owners(start.network, (each.partition(":")[::2] for each in resting))
        outcome, warnings = self.search(run), tuple[str, ...]()
        if resting:
            warnings = (f"Within their hold time, or with the day's operations spent, these are not moved: {names}.",)
        overrides = [(True, "the hold times and the switches' daily budgets")] * bool(resting)
        if run.acceptance.keeps_target:
            overrides.append((False, "the hold times and the target band" if resting else "the target band"))
        frugal = start.under(policy.model_copy(update=_FRUGAL))
        for keeps_target, what in overrides:
            if outcome.sequence.end.is_within_limits or not may_override:
                break
            freed = self._new_run(frugal, run.effort.fork(), keeps_target=keeps_target)
            with run.searching():
                overriding = self.search(freed)
            if run.acceptance.relieves(overriding.sequence.end, outcome.sequence.end):
                run, outcome, warnings = freed, overriding, (f"A violation overrides {what}.",)
        return run, outcome, warnings

    def _interrupts_a_tag(self, run: Run, sequence: SwitchingSequence) -> bool:
        """What is tagged could not be fed again."""
        if not (run.policy.allow_interruptions and self.stays_dead.any()):
            return False
        verifier = SequenceVerifier(run.acceptance, self.stays_dead)
        verifier.verify(sequence.actions)
        return bool(verifier.problems)
