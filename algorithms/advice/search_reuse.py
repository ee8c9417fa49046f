"""Internal. Spares a live run its search when nothing has moved enough to change the answer.

Only the search is spared. Its best steps are verified again at the present load, and then pass through the hysteresis
and the hours ahead like any others, so every figure and check of the plan is new. If that gives other advice than what
stands, the run searches after all. Movement is measured from the search itself, so small changes add up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from algorithms.advice.coordination import Outcome, coordinate
from algorithms.advice.study import Study
from algorithms.constraints.state import SolvedState
from algorithms.controls.run import Proposal, Run
from algorithms.model import Action, Plan, Policy, Snapshot, TiepointError
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier
from algorithms.topology.feeders import Feeders

_MOST_MOVED_SHARE = 0.02  # Of a feeder's power, with the changes of its units added up whatever their signs.
_MOST_MOVED_PU, _NEAR_PU = 0.002, 0.005  # As much as 2 % and 5 % of a rating.
_ROUNDING_PU = 1e-6

Steps = list[tuple[str, str, dict[str, float | str]]]


@dataclass(frozen=True)
class _Finding:
    """What a search was asked and what it found, with no reference to the model."""

    policy: Policy
    settings: tuple[object, ...]
    start: OperatingPoint
    headroom_pu: tuple[Floats, Floats]
    """At the start, and after the best steps."""
    best: tuple[Action, ...]
    warnings: tuple[str, ...]
    switched: tuple[OperatingPoint, tuple[Action, ...]]
    """This and the rest are for the saving curve, and for what each control saves alone."""
    has_curve: bool
    shorter: tuple[OperatingPoint, ...]
    alone: dict[str, OperatingPoint]


@dataclass(frozen=True)
class PastSearch:
    """One live run's search, the situation in which it was made, and the advice that came of it."""

    made_at: datetime
    situation: tuple[object, ...]
    finding: _Finding
    status: str
    steps: Steps
    effort: int


def plan_reusing(study: Study, snapshot: Snapshot, past: PastSearch | None) -> tuple[Plan, PastSearch | None]:
    """The study's plan, and the search that it rests on if a later run may reuse that."""
    if snapshot.faults or not snapshot.taken_at:
        return study.plan(), None
    situation = _situation(snapshot, study.estimate)
    is_alike = past and past.situation == situation and past.steps == _steps(snapshot.standing)
    searcher = _Searcher(past.finding if past and is_alike else None, study.stays_dead)
    plan = study.plan(searcher)
    if past and searcher.has_reused:
        if (plan.status, _steps(plan.actions)) == (past.status, past.steps) and not plan.expected_violations:
            solver = plan.solver.model_copy(update={"effort": past.effort, "is_reused": searcher.calls == 1})
            return plan.model_copy(update={"solver": solver}), past
        plan = study.plan(searcher := _Searcher(None, study.stays_dead))
    if not searcher.found or plan.solver.timed_out or plan.expected_violations:
        return plan, None
    steps = _steps(plan.actions)
    return plan, PastSearch(snapshot.taken_at, situation, searcher.found, plan.status, steps, plan.solver.effort)


class _Searcher:
    """Stands in for `coordinate`. A study's first search is its main one, and any further ones are always made."""

    def __init__(self, past: _Finding | None, stays_dead: Flags) -> None:
        self._past, self._stays_dead = past, stays_dead
        self.calls, self.has_reused = 0, False
        self.found: _Finding | None = None

    def __call__(self, run: Run) -> Outcome:
        self.calls += 1
        if self.calls > 1:
            return coordinate(run)
        if self._past and (outcome := _judged_again(run, self._past, self._stays_dead)):
            self.has_reused = True
            return outcome
        self.found = _finding_of(run, outcome := coordinate(run))
        return outcome


def _steps(actions: Sequence[Action]) -> Steps:
    return [(each.kind, each.device, each.set_values) for each in actions]


def _situation(snapshot: Snapshot, estimate: Estimate) -> tuple[object, ...]:
    """The tags, the operations, the forecast and all that is in doubt. None of it may differ at all."""
    forecast, flags = snapshot.forecast, (estimate.is_known, estimate.in_doubt, estimate.lacks_data)
    return (
        snapshot.tags,
        snapshot.operations,
        forecast and (forecast.times_s.tobytes(), forecast.values.tobytes()),
        [np.packbits(each).tobytes() for each in flags],
        [(each.element, each.id, each.quantity) for each in estimate.data.findings],
        [each.point for each in snapshot.frozen],
        (estimate.switches_in_doubt, estimate.unknown_positions, len(estimate.alternatives)),
    )


def _settings(run: Run) -> tuple[object, ...]:
    """Where each device stands, and how far its budget lets it go. Hold times are among the policy's locks."""
    point = run.start.point
    states = (point.switch_closed, point.positions, point.is_automatic, point.set_point_pu, point.generator_v_pu)
    return point.outages, *(each.tobytes() for each in (*states, run.ranges.low, run.ranges.high))


def _headroom_pu(state: SolvedState) -> Floats:
    """How far each row of the primary is inside its limits. One without supply or without a limit counts as far."""
    headroom = np.minimum(state.values - state.limits.lower, state.limits.upper - state.values) * state.pu_per_unit
    return np.where(np.isfinite(headroom), headroom, 1.0)[~state.is_service]


def _finding_of(run: Run, outcome: Outcome) -> _Finding | None:
    """None where a limit is broken, or is in the way of a better plan: the least change may then matter."""
    proposal, end = outcome.proposal, outcome.sequence.end
    if proposal.obstacle or outcome.warnings or not (run.start.is_within_limits and end.is_within_limits):
        return None
    return _Finding(
        run.policy,
        _settings(run),
        run.start.point,
        (_headroom_pu(run.start), _headroom_pu(end)),
        outcome.sequence.actions,
        proposal.warnings,
        (outcome.switched.end.point, outcome.switched.actions),
        bool(proposal.configurations),
        tuple(each.point for each in proposal.shorter),
        {name: each.end.point for name, each in outcome.alone.items()},
    )


def _has_load_moved(state: SolvedState, was: OperatingPoint) -> bool:
    compiled, now = compile_network(state.network), state.point
    if now.load_leg_kva.keys() != was.load_leg_kva.keys():
        return True
    was_kva = np.append(was.load_kva, was.generator_kva)
    moved_kva = np.abs(np.append(now.load_kva, now.generator_kva) - was_kva)
    for load, legs_kva in now.load_leg_kva.items():
        moved_kva[load] = np.abs(legs_kva - was.load_leg_kva[load]).sum()
    nodes = np.append(compiled.node_of["load"], compiled.node_of["generator"])
    feeder = Feeders.of(state.network, compiled.conducting(now)).label[nodes]
    return bool((np.bincount(feeder, moved_kva) > _MOST_MOVED_SHARE * np.bincount(feeder, np.abs(was_kva))).any())


def _has_margin_moved(state: SolvedState, was_pu: Floats) -> bool:
    """Whether a voltage or a loading has moved much, or has come any closer to a limit that it is near."""
    now_pu = _headroom_pu(state)
    if not state.is_within_limits or now_pu.shape != was_pu.shape:
        return True
    is_nearing = (now_pu < _NEAR_PU) & (now_pu < was_pu - _ROUNDING_PU)
    return bool((is_nearing | (np.abs(now_pu - was_pu) > _MOST_MOVED_PU)).any())


def _judged_again(run: Run, past: _Finding, stays_dead: Flags) -> Outcome | None:
    """The past search's outcome at the present load. None if too much has changed, or if its steps are not safe."""
    start = run.start
    if (run.policy, _settings(run)) != (past.policy, past.settings):
        return None
    if _has_load_moved(start, past.start) or _has_margin_moved(start, past.headroom_pu[0]):
        return None
    verifier = SequenceVerifier(run.acceptance, stays_dead)
    best = verifier.verify(past.best)
    if verifier.problems or _has_margin_moved(best.end, past.headroom_pu[1]):
        return None

    def solved_again(point: OperatingPoint) -> SolvedState:
        if point is past.start:
            return start
        now, is_set = start.point, point.generator_kva != past.start.generator_kva
        measured = replace(point, load_kva=now.load_kva, load_leg_kva=now.load_leg_kva, source_v_pu=now.source_v_pu)
        return start.moved_to(replace(measured, generator_kva=np.where(is_set, point.generator_kva, now.generator_kva)))

    try:
        switched = SwitchingSequence(solved_again(past.switched[0]), past.switched[1])
        alone = {name: Proposal(solved_again(point)) for name, point in past.alone.items()}
        proposal = Proposal(best.end, shorter=tuple(map(solved_again, past.shorter)), warnings=past.warnings)
    except TiepointError:
        return None
    return Outcome(best, replace(proposal, configurations=tuple) if past.has_curve else proposal, switched, alone)
