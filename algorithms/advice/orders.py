"""Internal. The orders that an operator asks for, a planned outage and the return to normal, as drafts of a plan."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from algorithms.advice.coordination import new_run
from algorithms.advice.doubt import Objection, find_objection
from algorithms.advice.outage import OutageOrder, OutagePlanner
from algorithms.advice.outlook import Outlook
from algorithms.advice.reason import judge_outage, judge_return
from algorithms.advice.reporting import Draft
from algorithms.advice.return_to_normal import ReturnPlanner, feeding_rule
from algorithms.advice.warmup import load_restoration_kernels
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import point_after
from algorithms.controls.run import Run
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.restoration import crew_policy
from algorithms.flisr.supply_search import with_cold_load, without_cold_load
from algorithms.model import Action, ErrorCode, Network, Policy, Problem, Snapshot, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import position_ranges
from algorithms.model.locks import free_switches
from algorithms.model.names import label_some, some_in_words
from algorithms.model.normal_state import off_normal
from algorithms.model.plan import Outage, ReturnToNormal
from algorithms.model.zone_load import HEAVY
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.state_estimation.alternatives import Alternative, laid_over
from algorithms.state_estimation.estimate import Estimate
from algorithms.state_estimation.order_doubts import order_doubts
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier, point_after_steps
from algorithms.topology.graph import fed_nodes

_MOST_ATTEMPTS = 6
_OPPOSITE = {"open": "close", "close": "open", "manual": "automatic"}
_GENERATOR_INSIDE = "Generator {} is inside the zone and could keep it live. Disconnect and lock it before work begins."
_CLEAR_TO_FEED = "This feeds a dead section. Check that it is sound, that all work has ended and earths are off."

Planned = TypeVar("Planned")


def check_branches(network: Network, names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in compile_network(network).index_of["branch"]]:
        problems = (Problem("unknown branch", element="branch", id=name, field="isolate") for name in unknown)
        raise TiepointError(ErrorCode.INVALID_POLICY, problems)


@dataclass(frozen=True)
class OrderStudy:
    """`policy` holds every lock. `point` is the estimate's, with any faulted zone cut out."""

    snapshot: Snapshot
    estimate: Estimate
    point: OperatingPoint
    policy: Policy
    stays_dead: Flags
    clock: Clock | None
    outlook: Outlook | None

    @functools.cached_property
    def _policy(self) -> Policy:
        """An outage interrupts supply only as a last resort, whatever the policy allows for saving loss."""
        own = {"controls": ("switches",), "allow_interruptions": False} if self.policy.isolate else {}
        return crew_policy(self.policy).model_copy(update=own)

    def _start_at(self, point: OperatingPoint) -> SolvedState:
        network = self.snapshot.network
        return solve_state(network, with_cold_load(network, self._policy, point), self._policy)

    def verifier_at(self, other: OperatingPoint) -> SequenceVerifier:
        """For the steps of an order, in the estimate or in another state that the readings allow."""
        start = self._start_at(laid_over(self.point, self.estimate.point, other))
        return SequenceVerifier(feeding_rule(start), self.stays_dead)

    def draft(self) -> Draft:
        load_restoration_kernels()
        start = solve_state(self.snapshot.network, self.point, self._policy)
        ranges = position_ranges(self.snapshot, start.point, start.policy, self.estimate.history)
        run = new_run(start, ranges, Effort(self._policy, self.clock))
        with run.searching():
            return self._outage(run) if self.policy.isolate else self._return(run)

    def _safe_in_doubt(
        self, plan_at: Callable[[OperatingPoint], tuple[Planned, Sequence[Action]]]
    ) -> tuple[Planned, Objection | None, bool]:
        """Plan for the estimate, and then for each other state in which the steps are not safe.

        Returns the last plan, the first objection, and whether that plan is safe in every state.
        """
        point, first, network = self.point, None, self.snapshot.network
        further = order_doubts(self.snapshot, self.estimate)
        doubted = replace(self.estimate, alternatives=(*self.estimate.alternatives, *further))
        for _ in range(_MOST_ATTEMPTS):
            planned, actions = plan_at(point)
            objection = find_objection(network, doubted, actions, self.verifier_at) or self._objection_later(actions)
            if not objection:
                verifier = self.verifier_at(self.estimate.point)
                verifier.verify(actions if first else ())
                return planned, first, not verifier.problems
            first, point = first or objection, laid_over(point, self.estimate.point, objection.alternative.point)
        return planned, first, False

    def _objection_later(self, actions: Sequence[Action]) -> Objection | None:
        """The steps of an outage are taken at its start, but the state that they leave must hold until its end."""
        network, point = self.snapshot.network, self.estimate.point
        for edge, level in self.outlook.extremes.items() if self.outlook and self.policy.isolate and actions else ():
            later, everywhere = level.at(point, point), np.ones(len(self.stays_dead), bool)
            try:
                rule = self.verifier_at(later).rule
            except TiepointError:  # With no solution for doing nothing, there is nothing to compare with.
                continue
            end = rule.start.try_point(point_after_steps(network, rule.start.point, actions))
            if problem := rule.objection(end) if end else "the load flow has no solution":
                doubt = Alternative(later, everywhere, f"the load is {level.words}", "another time", edge == HEAVY)
                return Objection(doubt, problem, everywhere)
        return None

    def _way_back_later(self, start: SolvedState, sequence: SwitchingSequence) -> str | None:
        """What is wrong with the return at the end of an outage that names its end."""
        if not (self.outlook and self.policy.outage_end):
            return None
        level = self.outlook.level_at(self.policy.outage_end.timestamp())
        before, after = level.of(start, start), level.of(sequence.end, start)
        problems = _undone(before, replace(sequence, end=after))[1] if before and after else []
        return f"The way back is not safe {level.words}. {problems[0]}" if problems else None

    def _outage(self, run: Run) -> Draft:
        start, network, compiled = run.start, run.network, compile_network(run.network)
        names = tuple(dict.fromkeys(self.policy.isolate))
        edges = [compiled.index_of["branch"][name] for name in names]
        zone = fault_zone(network, start.point, free_switches(network, start.policy), edges)
        # A branch that is out of service parts the zone by itself, whatever its switch reads.
        zone = replace(zone, switches=zone.switches[compiled.in_service[compiled.switch_edge[zone.switches]]])
        report = _zone_report(network, names, zone)
        refused = functools.partial(Draft, run, SwitchingSequence(start), fields={"outage": report})
        subject = f"B{some_in_words(network, 'branch', names, 4)[1:]} cannot be isolated"
        if len(zone.tripped):
            return refused("infeasible", f"{subject}: no switch that may be operated parts it from its source.")
        most, needed = start.policy.max_operations, int(start.point.switch_closed[zone.switches].sum())
        if most is not None and needed > most:
            return refused("infeasible", f"{subject} in {most} operations: its isolation alone takes {needed}.")

        def plan_at(point: OperatingPoint) -> tuple[tuple[OutagePlanner, OutageOrder | None], Sequence[Action]]:
            planner = OutagePlanner(start.moved_to(point), zone, self.stays_dead, run.effort.is_late)
            order = planner.plan()
            run.load_flows.append(planner.load_flows)
            return (planner, order), order.sequence.actions if order else ()

        (planner, order), objection, is_safe = self._safe_in_doubt(plan_at)
        if objection and not (is_safe and order):
            return refused("withheld", f"No order is safe in every state that the readings allow: {objection}.")
        if not order:
            return refused("infeasible", f"{subject} within the limits: {planner.obstacle}.")
        sequence = _taken(start, order.sequence.actions) if objection else order.sequence
        is_off = fed_nodes(network, start.point) & ~fed_nodes(network, sequence.end.point)
        interrupted = np.flatnonzero(order.is_interrupted[compiled.node_of["load"]])
        report = report.model_copy(
            update={
                "stays_off": planner.search.loads_off(is_off, start.point.load_kva, "in_isolated_zone"),
                "interrupted": tuple(network.loads[each].id for each in interrupted),
                "binding": planner.binding,
            }
        )
        undoing, problems = _undone(start, sequence)
        outside = np.flatnonzero((is_off & ~zone.nodes)[compiled.node_of["generator"]])
        notes = (
            (label_some(network, "generator", report.generators), _GENERATOR_INSIDE),
            (
                label_some(network, "generator", (network.generators[each].id for each in outside)),
                "Generator {} loses its connection.",
            ),
            (order.service_objection, "Supply comes first, but after these steps {}."),
            (objection, "Other steps might do better, but {}."),
            (
                next(iter(problems), None),
                "At the load of its start the way back is not safe. {}"
                if self.policy.outage_start
                else "At the present load the way back is not safe. {}",
            ),
            (self._way_back_later(start, sequence), "{}"),
            (self.outlook and self.outlook.gaps, "{}"),
        )
        warnings = tuple(words.format(subject) for subject, words in notes if subject)
        status, reason = judge_outage(
            run.network, report, sequence.actions, planner.obstacle, next(iter(order.refusals.values()), "")
        )
        return Draft(run, sequence, status, reason, warnings, fields={"outage": report, "return_actions": undoing})

    def _return(self, run: Run) -> Draft:
        def plan_at(point: OperatingPoint) -> tuple[tuple[ReturnPlanner, SwitchingSequence], Sequence[Action]]:
            planner = ReturnPlanner(self._start_at(point), run.ranges, self.stays_dead)
            sequence = planner.plan()
            return (planner, sequence), sequence.actions

        (planner, sequence), objection, is_safe = self._safe_in_doubt(plan_at)
        found = tuple(off_normal(run.network, run.start.point))
        if not is_safe:
            reason = f"No order is safe in every state that the readings allow: {objection}."
            fields = {"to_normal": ReturnToNormal(off_normal=found, stays_off_normal=found)}
            return Draft(run, SwitchingSequence(run.start), "withheld", reason, fields=fields)
        actions, why = _within_budget(sequence.actions, self._policy.max_operations), None
        if len(actions) < len(sequence.actions):
            why = f"The policy allows only {self._policy.max_operations} operations."
        report = ReturnToNormal(off_normal=found, stays_off_normal=planner.left_off_normal(sequence.end))
        if why or objection:
            sequence = _taken(self._start_at(self.point), actions)
        if why:
            report = ReturnToNormal(off_normal=found, stays_off_normal=planner.left_off_normal(sequence.end, why))
        warm = functools.partial(without_cold_load, self._policy)
        sequence = replace(sequence, actions=_checked_before_feeding(run.start, tuple(map(warm, sequence.actions))))
        after = warm(sequence.end.flow.summary)
        status, reason = judge_return(report, sequence.actions, run.start.flow.unserved_kw - after.unserved_kw)
        warnings = (f"Other steps might return more, but {objection}.",) * bool(objection)
        return Draft(run, sequence, status, reason, warnings, fields={"to_normal": report, "after": after})


def _zone_report(network: Network, branches: tuple[str, ...], zone: Zone) -> Outage:
    is_inside = zone.nodes[compile_network(network).node_of["generator"]]
    return Outage(
        branches=branches,
        buses=tuple(network.buses[each].id for each in np.flatnonzero(zone.nodes[: len(network.buses)])),
        isolating=tuple(network.switches[each].id for each in zone.switches),
        generators=tuple(network.generators[each].id for each in np.flatnonzero(is_inside)),
    )


def _taken(start: SolvedState, actions: Sequence[Action]) -> SwitchingSequence:
    """Steps that were planned for another state, with their figures in this one."""
    return SequenceVerifier(Acceptance(start, start), np.zeros(1, bool)).verify(actions)


def _undone(start: SolvedState, sequence: SwitchingSequence) -> tuple[tuple[Action, ...], list[str]]:
    """The same steps backwards pass through the same states. Returns them with what is wrong with them, if anything."""
    opposite = [
        Action.model_validate(
            {"step": 0, "kind": _OPPOSITE.get(each.kind, each.kind), "device": each.device, "interruption": True}
            | {"mode": _OPPOSITE.get(each.mode or "")}
        )
        for each in reversed(sequence.actions)
    ]
    verifier = SequenceVerifier(Acceptance(sequence.end, start), np.zeros(1, bool))
    back = verifier.verify(opposite)
    actions = [
        each.model_copy(update={"may_stop": each.may_stop and not each.interruption}) for each in back.numbered()
    ]
    return _checked_before_feeding(sequence.end, tuple(actions)), verifier.problems


def _checked_before_feeding(start: SolvedState, actions: tuple[Action, ...]) -> tuple[Action, ...]:
    """The first step that feeds what is dead at the start asks whether that is clear."""
    network, point, was_fed = start.network, start.point, fed_nodes(start.network, start.point)
    for place, action in enumerate(actions):
        point = point_after(network, point, action)
        if (fed_nodes(network, point) & ~was_fed).any():
            return (*actions[:place], action.also_checking(_CLEAR_TO_FEED), *actions[place + 1 :])
    return actions


def _within_budget(actions: tuple[Action, ...], most: int | None) -> tuple[Action, ...]:
    """As many of the first steps as the budget of switch operations allows, ending where one may stop."""
    counts = np.cumsum([each.kind in ("open", "close") for each in actions])
    ends = [end for end, each in enumerate(actions, 1) if most is None or (each.may_stop and counts[end - 1] <= most)]
    return actions[: max(ends, default=0)]
