"""Internal. The study of one snapshot under one policy, which every way of asking for advice goes through."""

import functools
from collections.abc import Sequence
from typing import Any

from algorithms.advice import reporting
from algorithms.advice.coordination import Outcome, active_controls, coordinate, new_run
from algorithms.advice.hysteresis import Hysteresis
from algorithms.advice.interlocks import check_tag, find_interlocks, locking
from algorithms.advice.load_flow import flow_at
from algorithms.advice.loop_opening import open_loops
from algorithms.advice.reason import judge, judge_opening, judge_restoration
from algorithms.advice.warmup import load_kernels, load_restoration_kernels
from algorithms.constraints.acceptance import relieves
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import CONTROLS, SWITCHES, control_of, point_after
from algorithms.controls.run import Run
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.location import locate_faults
from algorithms.flisr.restoration import Restorer, restoring_policy
from algorithms.model import (
    Action,
    ErrorCode,
    Flow,
    Network,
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
from algorithms.model.errors import name_some
from algorithms.model.history import position_ranges
from algorithms.model.locks import check_locks, free_switches
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.state_estimation.estimate import estimate_state
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier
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
        policy = self._policy.model_copy(
            update={"manual_switches": True, "controls": tuple(each.name for each in CONTROLS)}
        )
        start = solve_state(self._network, self.point, policy)
        isolating = {self._network.switches[index].id for index in self._zone.switches} if self._zone else set()
        verifier = SequenceVerifier(start, self.stays_dead, isolating, tolerated)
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

    def _point_after(self, actions: Sequence[Action]) -> OperatingPoint:
        return functools.reduce(functools.partial(point_after, self._network), actions, self.point)

    def flow_after(self, actions: Sequence[Action]) -> Flow:
        return flow_at(self._network, self._point_after(actions), self._policy, allows_loops=True)

    def voltages_after(self, actions: Sequence[Action]) -> Floats:
        return solve_state(self._network, self._point_after(actions), self._policy).flow.bus_v_pu

    def loss_and_saving_kw(self, undo: Sequence[Action], present: Summary | None = None) -> tuple[float | None, float]:
        """The present loss, and how much more it would be after `undo`: nothing, if that fed other load."""
        if not self.estimate.has_data:
            return None, 0.0
        try:
            present = present or solve_state(self._network, self.point, self._policy).flow.summary
            if undo:
                undone = solve_state(self._network, self._point_after(undo), self._policy).flow.summary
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
        start = solve_state(self._network, self.point, policy)
        if not start.radial_model and (sequence := open_loops(run := self._new_run(start))).actions:
            verdict = judge_opening(start, sequence.end, sequence.actions)
            return self._assemble(run, sequence, verdict, restoration=restoration)
        return self._routine(start, restoration)

    def _reason_to_withhold(self) -> str | None:
        estimate, data, max_age_s = self.estimate, self.estimate.data, self._policy.max_age_s
        if self._snapshot.taken_at is None or estimate.has_data or data.findings or estimate.in_doubt.any():
            return None
        if data.age_s is None or data.age_s <= max_age_s:
            return "There is no fresh data: no load and no flow has a fresh, good reading."
        return f"There is no fresh data: the newest is {data.age_s:.0f} s old, over the {max_age_s:g} s allowed."

    def _new_run(self, start: SolvedState, effort: Effort | None = None) -> Run:
        policy, snapshot = start.policy, self._snapshot
        ranges = position_ranges(snapshot, start.point, policy, self.estimate.history)
        is_present = {
            "capacitors": ranges.is_free.any(),
            "generators": self._network.generators and "generators" in policy.controls,
        }
        controls = tuple(each for each in ("switches", "capacitors", "generators") if is_present.get(each, True))
        load_kernels(policy.method, controls, start.flow.by_conductor)
        explain = policy.method != "ibe" or snapshot.taken_at is None if policy.explain is None else policy.explain
        return new_run(start, ranges, effort or Effort(policy, self._clock), explain=explain and not effort)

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
        verdict = judge_restoration(restored.report, restored.sequence.actions)
        return self._assemble(
            run, restored.sequence, verdict, warnings, restoration=restored.report, after=restored.after
        )

    def _routine(self, start: SolvedState, restoration: Restoration | None) -> Plan:
        policy, warnings = start.policy, tuple[str, ...]()
        resting = self.estimate.history.resting(policy)
        run = self._new_run(solve_state(self._network, start.point, locking(policy, resting)) if resting else start)
        outcome = coordinate(run)
        if resting and outcome.sequence.end.violations:
            run, outcome, warnings = self._overriding_rest(start, run, outcome)
        elif resting:
            names = name_some(each.partition(":")[2] for each in resting)
            warnings = (f"Within their hold time, or with the day's operations spent: {names}.",)
        if not outcome.sequence.actions and self.estimate.data.left_alone and not self._has_trusted_control(start):
            return self.withheld(f"Nothing is safe to advise. Left alone: {reporting.why_left_alone(self.estimate)}.")

        def search_at(network: Network, point: OperatingPoint) -> Sequence[Action]:
            own_limits = {} if network is self._network else {"v_min_pu": None, "v_max_pu": None}
            other = self._new_run(
                solve_state(network, point, run.policy.model_copy(update=own_limits)), run.effort.fork()
            )
            with run.searching():
                return coordinate(other).sequence.actions

        choice = Hysteresis(run, self.estimate, self.stays_dead).choose(
            outcome.sequence, self._snapshot.standing, search_at
        )
        sequence, proposal, self.keeps_standing = choice.sequence, outcome.proposal, choice.is_standing
        if self._interrupts_a_tag(start, sequence):
            uninterrupted = policy.model_copy(update={"allow_interruptions": False})
            return self._routine(solve_state(self._network, start.point, uninterrupted), restoration)
        cost = reporting.hourly_cost(run, sequence)
        verdict = judge(
            run.start,
            sequence.end,
            sequence.actions,
            cost=cost,
            no_feasible_point=proposal.no_feasible_point,
            why_not=choice.why_not,
        )
        has_settings = any(control_of(action) is not SWITCHES for action in sequence.actions)
        return self._assemble(
            run,
            sequence,
            verdict,
            proposal.warnings
            + outcome.warnings
            + run.ranges.warnings
            + warnings
            + reporting.routine_warnings(run.start, sequence, self.estimate),
            {
                "dispatch": policy.dispatch if run.ranges.is_free.any() else None,
                "opf": policy.opf if "generators" in outcome.alone else None,
            },
            cost=cost,
            savings=reporting.savings(run, outcome, sequence),
            saving_curve=reporting.saving_curve(run, outcome),
            lower_bound_kw=None if has_settings else proposal.lower_bound_kw,
            restoration=restoration,
        )

    def _interrupts_a_tag(self, start: SolvedState, sequence: SwitchingSequence) -> bool:
        """What is tagged could not be fed again."""
        if not (start.policy.allow_interruptions and self.stays_dead.any()):
            return False
        verifier = SequenceVerifier(start, self.stays_dead)
        verifier.verify(sequence.actions)
        return bool(verifier.problems)

    def _overriding_rest(self, start: SolvedState, run: Run, outcome: Outcome) -> tuple[Run, Outcome, tuple[str, ...]]:
        """A violation overrides hold times and switches' budgets, but for no more operations than it needs."""
        frugal = start.policy.model_copy(update={"operation_cost_pct": 100.0})
        freed = self._new_run(solve_state(self._network, start.point, frugal), run.effort.fork())
        with run.searching():
            overriding = coordinate(freed)
        if not relieves(overriding.sequence.end, outcome.sequence.end):
            return run, outcome, ()
        return freed, overriding, ("A violation overrides the hold times and the switches' daily budgets.",)

    def _has_trusted_control(self, start: SolvedState) -> bool:
        """Or none at all, in which case there is nothing to withhold."""
        has_own = active_controls(self._new_run(start))
        return bool(has_own or not active_controls(self._new_run(solve_state(self._network, start.point, self._asked))))

    def _assemble(
        self,
        run: Run,
        sequence: SwitchingSequence,
        verdict: tuple[Any, str],
        warnings: tuple[str, ...] = (),
        methods: dict[str, Any] | None = None,
        **more: Any,
    ) -> Plan:
        policy, start, end = self._policy, run.start, sequence.end
        effort = {"effort": run.effort.done, "timed_out": run.effort.timed_out, "load_flows": sum(run.load_flows)}
        return Plan(
            status=verdict[0],
            reason=verdict[1],
            before=start.flow.summary,
            open=reporting.open_switches(self._network, end.point),
            actions=sequence.numbered(),
            violations=end.violations,
            violations_before=start.violations,
            objective=ObjectiveReport(name=start.policy.objective, before=start.objective, after=end.objective),
            data=self.estimate.data,
            warnings=warnings + reporting.data_warnings(self.estimate) + self._interlocks.warnings,
            solver=SolverReport.model_validate(
                {"method": policy.method, "seconds": run.search_s, "seed": policy.seed} | effort | (methods or {})
            ),
            **{"after": end.flow.summary} | more,
        )
