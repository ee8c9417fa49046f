"""Internal. The study of one snapshot under one policy, which every way of asking for advice goes through."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from algorithms.advice import reporting
from algorithms.advice.checks import with_checks, with_supply_checks
from algorithms.advice.coordination import Search, coordinate
from algorithms.advice.interlocks import check_tag, find_interlocks, locking
from algorithms.advice.load_flow import describe_flow
from algorithms.advice.orders import OrderStudy, check_branches
from algorithms.advice.outlook import Outlook
from algorithms.advice.prevention import announcing
from algorithms.advice.protection_report import protection_summary, protection_warnings
from algorithms.advice.reporting import Draft
from algorithms.advice.restoring import RestorationStudy
from algorithms.advice.routine import RoutineStudy
from algorithms.advice.silent_openings import with_fall_checks
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES, control_of, point_after
from algorithms.flisr.location import locate_faults
from algorithms.flisr.restoration import restoring_policy
from algorithms.model import (
    Action,
    ErrorCode,
    Flow,
    ObjectiveReport,
    Plan,
    Policy,
    Restoration,
    Snapshot,
    SolverReport,
    Summary,
    TiepointError,
    Violation,
    WhatIf,
)
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.locks import also_locking, check_locks, free_switches
from algorithms.model.wording import against
from algorithms.reconfiguration.effort import Clock
from algorithms.state_estimation.estimate import estimate_state
from algorithms.switching.verifier import SequenceVerifier, point_after_steps
from algorithms.topology.graph import ends_of, fed_nodes

_NOISE_PU = 0.002  # As much as 2 % of a rating.


class Study:
    """Chooses between restoration, an order, loop opening and loss reduction for one snapshot, and builds the plan."""

    def __init__(self, snapshot: Snapshot, policy: Policy, clock: Clock | None = None) -> None:
        self._snapshot, self._network, self._asked, self._clock = snapshot, snapshot.network, policy, clock
        check_locks(snapshot.network, policy)
        check_branches(snapshot.network, policy.isolate)
        for tag in snapshot.tags:
            check_tag(snapshot.network, tag)
        estimate = estimate_state(snapshot, policy)
        self._outlook = outlook = Outlook.of(snapshot, estimate, policy)
        if outlook and policy.outage_start:
            then = outlook.level_at(outlook.start_s).at(estimate.point, estimate.point)
            estimate = replace(estimate, point=then, alternatives=())
        self.estimate = estimate
        self._location = location = locate_faults(snapshot, estimate, policy)
        self._interlocks = interlocks = find_interlocks(snapshot, estimate, location.held)
        restoring = locking(policy, interlocks.locks)
        self._restoration = RestorationStudy(snapshot, estimate, location, restoring, interlocks.stays_dead, clock)
        self._policy, self._zone = locking(restoring, interlocks.doubt_locks), self._restoration.zone
        self.keeps_standing = False
        """Whether the plan is the snapshot's standing one."""

    @property
    def stays_dead(self) -> Flags:
        return self._restoration.stays_dead | self._zone.nodes if self._zone else self._restoration.stays_dead

    @property
    def point(self) -> OperatingPoint:
        return self._zone.with_protection(self._network, self.estimate.point) if self._zone else self.estimate.point

    def plan(self, search: Search = coordinate) -> Plan:
        try:
            return reporting.with_names(self._network, self._plan(search))
        except TiepointError as error:
            if self._snapshot.taken_at is None or error.code != ErrorCode.NO_SOLUTION:
                raise
            return self.withheld(f"As measured, {error.problems[0].message}.")

    def withheld(self, reason: str) -> Plan:
        solver = SolverReport(method=self._policy.method, seed=self._policy.seed)
        opened = reporting.open_switches(self._network, self.estimate.point)
        return Plan(status="withheld", reason=reason, open=opened, data=self.estimate.data, solver=solver)

    def restoring_start(self) -> SolvedState:
        return solve_state(self._network, self.estimate.point, restoring_policy(self._policy))

    def what_if(self, actions: Sequence[Action]) -> WhatIf:
        verifier = self._verifier(actions, self.point)
        sequence = verifier.verify(actions)
        return WhatIf(
            is_safe=not verifier.problems,
            problems=tuple(verifier.problems),
            before=solve_state(self._network, self.point, self._policy).flow.summary,
            after=sequence.end.flow.summary,
            open=reporting.open_switches(self._network, sequence.end.point),
            actions=sequence.numbered(),
            violations=sequence.end.violations,
        )

    def problems_ahead(
        self, done: Sequence[Action], left: Sequence[Action], tolerated: Sequence[Violation], *, is_order: bool = False
    ) -> list[str]:
        """What is wrong with the rest of a plan. Doing nothing is the network without the transfers made so far.

        A restoration or an order goes right up to the limits, so it is not given up for what noise can explain.
        """
        if is_order:
            verifier = replace(self._orders.verifier_at(self.estimate.point), slack_pu=_NOISE_PU)
        elif self._is_restoring(left):
            verifier = replace(self._verifier(left, self.point), slack_pu=_NOISE_PU)
        else:
            switched, point = [each for each in done if control_of(each) is SWITCHES], self.point
            for action in reversed(switched):
                point = point.with_switch(SWITCHES.device_of(self._network, action), action.kind == "open")
            verifier, left = replace(self._verifier(left, point), steps_done=len(switched)), (*switched, *left)
        verifier.tolerated = tolerated
        verifier.verify(left)
        return verifier.problems

    @functools.cached_property
    def _isolating(self) -> set[str]:
        return {self._network.switches[index].id for index in self._zone.switches} if self._zone else set()

    def _is_restoring(self, actions: Sequence[Action]) -> bool:
        if not self._zone:
            return False
        end = functools.reduce(functools.partial(point_after, self._network), actions, self.point)
        feeds = (fed_nodes(self._network, end) & ~fed_nodes(self._network, self.point)).any()
        return bool(feeds) or any(each.device in self._isolating for each in actions)

    def _verifier(self, actions: Sequence[Action], point: OperatingPoint) -> SequenceVerifier:
        network, policy = self._network, self._policy
        if self._is_restoring(actions):
            return self._restoration.verifier_at(self.estimate.point)
        switches = [SWITCHES.device_of(network, each) for each in actions if control_of(each) is SWITCHES]
        # The policy says what advice may move, and so what is primary. It is widened only by what these steps move.
        if not free_switches(network, policy)[switches].all():
            policy = policy.model_copy(update={"manual_switches": True, "controls": (*policy.controls, "switches")})
        rule = Acceptance(solve_state(network, point, policy), keeps_target=False)
        return SequenceVerifier(rule, self.stays_dead, self._isolating)

    def _state_after(self, actions: Sequence[Action]) -> SolvedState:
        return solve_state(self._network, point_after_steps(self._network, self.point, actions), self._policy)

    def flow_after(self, actions: Sequence[Action]) -> Flow:
        return describe_flow(self._state_after(actions))

    def voltages_after(self, actions: Sequence[Action]) -> Floats:
        return self._state_after(actions).flow.bus_v_pu

    def loss_and_saving_kw(self, undo: Sequence[Action], present: Summary | None = None) -> tuple[float | None, float]:
        """The present loss, and how much more it would be after `undo`: nothing, if that fed other load."""
        if not self.estimate.has_data:
            return None, 0.0
        try:
            present = present or solve_state(self._network, self.point, self._policy).flow.summary
            if undo:
                undoing = functools.partial(point_after, self._network)
                undone = solve_state(
                    self._network, functools.reduce(undoing, undo, self.point), self._policy
                ).flow.summary
                if undone.unserved_kw == present.unserved_kw:
                    return present.loss_kw, undone.loss_kw - present.loss_kw
        except TiepointError:
            pass
        return present.loss_kw if present else None, 0.0

    @functools.cached_property
    def _around_faults(self) -> Policy:
        return also_locking(self._policy, "switch", sorted(self._isolating))

    @functools.cached_property
    def _orders(self) -> OrderStudy:
        return OrderStudy(
            self._snapshot, self.estimate, self.point, self._around_faults, self.stays_dead, self._clock, self._outlook
        )

    def _order(self) -> Plan:
        """Like restoration, a return that brings supply back does not wait for data."""
        compiled = compile_network(self._network)
        is_urgent = self._policy.to_normal and not fed_nodes(self._network, self.point)[compiled.node_of["load"]].all()
        if reasons := [*self._location.waiting, *filter(None, [None if is_urgent else self._reason_to_withhold()])]:
            return self.withheld(" ".join(reasons))
        ends = ends_of(compiled.skeleton, [compiled.index_of["branch"][name] for name in self._policy.isolate])
        if (self.estimate.in_doubt | self._location.held)[ends].any():
            why = reporting.why_left_alone(self.estimate) or " ".join(self._location.unexplained).removesuffix(".")
            return self.withheld(f"No outage can be planned on a feeder whose state is in doubt: {why}.")
        return self._assemble(self._orders.draft())

    def _plan(self, search: Search) -> Plan:
        restoration, is_order = None, bool(self._policy.isolate or self._policy.to_normal)
        outages = self._location.unexplained
        if self._zone:
            plan = self._assemble(self._restoration.draft())
            if plan.actions and is_order:
                first = "A fault comes first. Ask for the order again once these steps are done."
                return plan.model_copy(update={"warnings": (first, *plan.warnings)})
            if plan.actions or (not is_order and (plan.status != "no_change" or self._reason_to_withhold())):
                return plan
            restoration = plan.restoration
            outages += (plan.reason,) * bool(restoration and restoration.stays_off)
        if is_order:
            return self._order()
        plan = self._routine(restoration, search)
        # An outage matters more than any saving, and a feeder that is held may hide one.
        return plan.model_copy(update={"reason": " ".join((*outages, plan.reason))})

    def _routine(self, restoration: Restoration | None, search: Search) -> Plan:
        if reason := self._reason_to_withhold():
            return self.withheld(" ".join((*self._location.waiting, reason)))
        policy = locking(self._around_faults, self._interlocks.data_locks)
        start, routine = (
            solve_state(self._network, self.point, policy),
            RoutineStudy(self._snapshot, self.estimate, self.stays_dead, self._clock, self._outlook, search),
        )
        # Restoration may follow within seconds, and must not overtake a transfer that has only just begun.
        draft = routine.draft(start) if self._snapshot.standing or not self._location.waiting else None
        if not draft or (self._location.waiting and not draft.is_standing):
            waiting = routine.waiting(start, " ".join(self._location.waiting))
            return self._assemble(replace(waiting, fields={"restoration": restoration}))
        # A network with no control at all has nothing to withhold.
        is_stuck = not draft.sequence.actions and self.estimate.data.left_alone and not routine.has_controls(start)
        if is_stuck and routine.has_controls(start.under(self._asked)):
            reason = f"Nothing is safe to advise on {reporting.why_left_alone(self.estimate)}."
            # An outage keeps its figures, so that it is seen.
            return self._assemble(routine.waiting(start, reason)) if start.flow.unserved_kw else self.withheld(reason)
        self.keeps_standing = draft.is_standing
        return self._assemble(replace(draft, fields=draft.fields | {"restoration": restoration}))

    def _reason_to_withhold(self) -> str | None:
        estimate, data, max_age_s = self.estimate, self.estimate.data, self._policy.max_age_s
        if self._snapshot.taken_at is None or estimate.has_data or data.findings or estimate.in_doubt.any():
            return None
        if data.age_s is None or data.age_s <= max_age_s:
            return "There is no fresh data: no load and no flow has a fresh, good reading."
        age, most = against(data.age_s, max_age_s, 0)
        return f"There is no fresh data: the newest is {age} s old, over the {most} s allowed."

    def _with_outlook(self, draft: Draft) -> Draft:
        """Routine advice has announced what is to come. Any other plan is only warned of what would follow it."""
        if not (outlook := self._outlook):
            return draft
        if "expected_violations" not in draft.fields:
            left = outlook.risks(draft.sequence.end, Acceptance(draft.run.start))
            draft = announcing(draft, list(outlook.expected(left, left).values()))
        return replace(draft, warnings=(*draft.warnings, *outlook.warnings.values()))

    def _assemble(self, draft: Draft) -> Plan:
        draft, estimate = self._with_outlook(draft), draft.estimate or self.estimate
        policy, run, start, end = self._policy, draft.run, draft.run.start, draft.sequence.end
        effort = {"effort": run.effort.done, "timed_out": run.effort.timed_out, "load_flows": sum(run.load_flows)}
        standing = reporting.standing_violations(start, end)
        warnings = draft.warnings + reporting.standing_warnings(start) + reporting.data_warnings(estimate)
        events = (*self._location.unexplained, *self._location.warnings)
        warnings += protection_warnings(start, end)
        waiting = tuple(each for each in self._location.waiting if each not in draft.reason)
        actions = with_checks(self._snapshot, start.point, draft.sequence.numbered())
        actions = with_supply_checks(self._network, estimate.lacks_data, actions)
        return Plan(
            status=draft.status,
            reason=draft.reason,
            before=start.flow.summary,
            open=reporting.open_switches(self._network, end.point),
            actions=with_fall_checks(self._snapshot, actions),
            violations_before=start.violations,
            standing_violations=standing,
            objective=ObjectiveReport(name=start.policy.objective, before=start.objective, after=end.objective),
            protection=protection_summary(end),
            data=estimate.data,
            warnings=warnings + events + waiting,
            solver=SolverReport.model_validate(
                {"method": policy.method, "seconds": run.search_s, "seed": policy.seed} | effort | draft.methods
            ),
            **{"after": end.flow.summary, "violations": end.violations} | draft.fields,
        )
