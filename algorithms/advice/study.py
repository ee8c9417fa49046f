"""Internal. The study of one snapshot under one policy, which every way of asking for advice goes through."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from algorithms.advice import reporting
from algorithms.advice.coordination import new_run
from algorithms.advice.interlocks import check_tag, find_interlocks, locking
from algorithms.advice.load_flow import describe_flow
from algorithms.advice.reason import judge_restoration
from algorithms.advice.reporting import Draft
from algorithms.advice.routine import RoutineStudy
from algorithms.advice.warmup import load_restoration_kernels
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES, control_of, point_after
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.location import locate_faults
from algorithms.flisr.restoration import EMERGENCY_LIMITS, Restorer, restoring_policy
from algorithms.model import (
    Action,
    ErrorCode,
    Flow,
    ObjectiveReport,
    Plan,
    Policy,
    Snapshot,
    SolverReport,
    Summary,
    TiepointError,
    Violation,
    WhatIf,
)
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.history import position_ranges
from algorithms.model.locks import check_locks, free_switches
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.state_estimation.estimate import estimate_state
from algorithms.switching.verifier import SequenceVerifier, point_after_steps
from algorithms.topology.graph import ends_of


class Study:
    """Chooses between restoration, loop opening and loss reduction for one snapshot, and builds the plan."""

    def __init__(self, snapshot: Snapshot, policy: Policy, clock: Clock | None = None) -> None:
        self._snapshot, self._network, self._asked, self._clock = snapshot, snapshot.network, policy, clock
        check_locks(snapshot.network, policy)
        for tag in snapshot.tags:
            check_tag(snapshot.network, tag)
        self.estimate = estimate = estimate_state(snapshot, policy)
        opened = list(estimate.history.last_moves("switch", only_down=True))[::-1]
        self.location = locate_faults(snapshot, estimate.point, policy, opened)
        self._interlocks = find_interlocks(snapshot, estimate, self.location.unexplained)
        self._policy = locking(policy, self._interlocks.locks)
        self.keeps_standing = False
        """Whether the plan is the snapshot's standing one."""

    @functools.cached_property
    def _zone(self) -> Zone | None:
        if not (self.location.branches or self.location.buses):
            return None
        is_usable = free_switches(self._network, restoring_policy(self._policy))
        return fault_zone(
            self._network, self.estimate.point, is_usable, list(self.location.branches), self.location.buses
        )

    @property
    def stays_dead(self) -> Flags:
        return self._interlocks.stays_dead | self._zone.nodes if self._zone else self._interlocks.stays_dead

    @property
    def point(self) -> OperatingPoint:
        return self._zone.with_protection(self._network, self.estimate.point) if self._zone else self.estimate.point

    def plan(self) -> Plan:
        try:
            return self._plan()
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

    def what_if(self, actions: Sequence[Action], tolerated: Sequence[Violation] = ()) -> WhatIf:
        network, policy = self._network, self._policy
        switches = [SWITCHES.device_of(network, each) for each in actions if control_of(each) is SWITCHES]
        # The policy says what advice may move, and so what is primary. It is widened only by what these steps move.
        if not free_switches(network, policy)[switches].all():
            policy = policy.model_copy(update={"manual_switches": True, "controls": (*policy.controls, "switches")})
        start = solve_state(network, self.point, policy)
        isolating = {self._network.switches[index].id for index in self._zone.switches} if self._zone else set()
        verifier = SequenceVerifier(Acceptance(start, keeps_target=False), self.stays_dead, isolating, tolerated)
        sequence = verifier.verify(actions)
        problems = verifier.problems
        if any(action.loop for action in sequence.actions) and verifier.has_more_loops(sequence.end):
            problems.append("The steps leave a loop closed.")
        return WhatIf(
            is_safe=not problems,
            problems=tuple(problems),
            before=start.flow.summary,
            after=sequence.end.flow.summary,
            open=reporting.open_switches(self._network, sequence.end.point),
            actions=sequence.numbered(),
            violations=sequence.end.violations,
        )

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

    def _plan(self) -> Plan:
        restoration, policy = None, locking(self._policy, self._interlocks.data_locks)
        if self._zone:
            plan = self._restore()
            if plan.actions or plan.status != "no_change" or self._reason_to_withhold():
                return plan
            restoration = plan.restoration
            policy = locking(
                policy, tuple(f"switch:{self._network.switches[index].id}" for index in self._zone.switches)
            )
        if reason := self._reason_to_withhold():
            return self.withheld(reason)
        start, routine = (
            solve_state(self._network, self.point, policy),
            RoutineStudy(self._snapshot, self.estimate, self.stays_dead, self._clock),
        )
        draft = routine.draft(start)
        # A network with no control at all has nothing to withhold.
        is_stuck = not draft.sequence.actions and self.estimate.data.left_alone and not routine.has_controls(start)
        if is_stuck and routine.has_controls(start.under(self._asked)):
            return self.withheld(f"Nothing is safe to advise. Left alone: {reporting.why_left_alone(self.estimate)}.")
        self.keeps_standing = draft.is_standing
        return self._assemble(replace(draft, fields=draft.fields | {"restoration": restoration}))

    def _reason_to_withhold(self) -> str | None:
        estimate, data, max_age_s = self.estimate, self.estimate.data, self._policy.max_age_s
        if self._snapshot.taken_at is None or estimate.has_data or data.findings or estimate.in_doubt.any():
            return None
        if data.age_s is None or data.age_s <= max_age_s:
            return "There is no fresh data: no load and no flow has a fresh, good reading."
        return f"There is no fresh data: the newest is {data.age_s:.0f} s old, over the {max_age_s:g} s allowed."

    def _restore(self) -> Plan:
        faulted, buses, network = list(self.location.branches), self.location.buses, self._network
        if self.estimate.in_doubt[[*ends_of(compile_network(network).skeleton, faulted), *buses]].any():
            names = name_some(
                [network.branches[each].id for each in faulted] or [network.buses[each].id for each in buses]
            )
            return self.withheld(
                f"The fault on {names} cannot be isolated safely: {reporting.why_left_alone(self.estimate)}."
            )
        load_restoration_kernels()
        start = self.restoring_start()
        ranges = position_ranges(self._snapshot, start.point, start.policy, self.estimate.history)
        run = new_run(start, ranges, Effort(self._policy, self._clock))
        with run.searching():
            restored = Restorer(start, self._interlocks.stays_dead, run.effort.is_late).restore(faulted, buses)
        run.load_flows.append(restored.load_flows)
        warnings = self.location.warnings + restored.warnings
        if self._snapshot.taken_at and not self.estimate.has_data:
            warnings += ("There is no fresh data, so the loads are assumed.",)
        verdict = judge_restoration(restored.report, restored.sequence.actions, restored.obstacle)
        fields: dict[str, Any] = {"restoration": restored.report, "after": restored.after}
        normal = start.policy.model_copy(update={name: getattr(self._policy, name) for name in EMERGENCY_LIMITS})
        if normal != start.policy:  # What the emergency limits allow is still a violation of the normal ones.
            fields["violations"] = restored.sequence.end.under(normal).violations
        return self._assemble(Draft(run, restored.sequence, *verdict, warnings, fields=fields))

    def _assemble(self, draft: Draft) -> Plan:
        policy, run, start, end = self._policy, draft.run, draft.run.start, draft.sequence.end
        effort = {"effort": run.effort.done, "timed_out": run.effort.timed_out, "load_flows": sum(run.load_flows)}
        standing = reporting.standing_violations(start, end)
        warnings = draft.warnings + reporting.standing_warnings(start) + reporting.data_warnings(self.estimate)
        return Plan(
            status=draft.status,
            reason=draft.reason,
            before=start.flow.summary,
            open=reporting.open_switches(self._network, end.point),
            actions=draft.sequence.numbered(),
            violations_before=start.violations,
            standing_violations=standing,
            objective=ObjectiveReport(name=start.policy.objective, before=start.objective, after=end.objective),
            data=self.estimate.data,
            warnings=warnings + self._interlocks.warnings,
            solver=SolverReport.model_validate(
                {"method": policy.method, "seconds": run.search_s, "seed": policy.seed} | effort | draft.methods
            ),
            **{"after": end.flow.summary, "violations": end.violations} | draft.fields,
        )
