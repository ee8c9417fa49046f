"""The one entry point: from a snapshot and a policy to a verified plan."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.estimation.direct import Estimate, apply_readings
from algorithms.model import (
    Action,
    ErrorCode,
    ObjectiveReport,
    Plan,
    Policy,
    Snapshot,
    SolverReport,
    Summary,
    TiepointError,
)
from algorithms.model.case import Case, build_case
from algorithms.model.errors import name_some
from algorithms.powerflow.radial import Solution, solve
from algorithms.powerflow.report import find_violations, summarise, violation_measure
from algorithms.reconfiguration.bound import lower_bound_kw
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.reconfiguration.forest import compare_violations
from algorithms.reconfiguration.methods import load_kernels, search
from algorithms.reconfiguration.problem import SearchProblem, check_locks, measure_aim, pose
from algorithms.switching.options import saving_curve
from algorithms.switching.order import Sequence, order_exchanges

__all__ = ["advise"]

_MOST_VIOLATIONS_LISTED = 50
_AIM_WORDS = {"loss": "loss", "balance": "r.m.s. feeder loading", "voltage": "r.m.s. voltage deviation"}


def advise(snapshot: Snapshot, policy: Policy | None = None, *, clock: Clock | None = None) -> Plan:
    """Find the best switching that the policy allows.

    The same snapshot and policy give the same plan. `clock`, such as `time.perf_counter`, serves only to report
    `solver.seconds` and to enforce `time_limit_s`.

    A study raises `TiepointError` for a loop or a load that cannot be carried. A live snapshot is `withheld` instead.
    """
    policy = policy or Policy()
    estimate = apply_readings(snapshot, policy.max_age_s)
    case = build_case(snapshot.network, estimate.point, policy)
    check_locks(case)
    if reason := _reason_to_withhold(snapshot, estimate, policy):
        return _withheld(case, estimate, reason)
    try:
        start = _Verified.of(case, solve(case, case.closed))
    except TiepointError as error:
        if snapshot.taken_at is None or error.code not in (ErrorCode.NOT_RADIAL, ErrorCode.NO_SOLUTION):
            raise
        return _withheld(case, estimate, f"As measured, {error.problems[0].message}.")

    load_kernels(policy.method)
    effort = Effort(policy, clock)
    problem = pose(case, start.solution)
    found = search(problem, policy, effort)
    solver = SolverReport(
        method=policy.method,
        seconds=effort.elapsed_s(),
        load_flows=found.load_flows,
        seed=policy.seed,
        effort=effort.done,
        timed_out=effort.timed_out,
    )
    sequence, end = _verify(case, start, order_exchanges(problem, found.closed))
    explain = policy.method != "ibe" or snapshot.taken_at is None if policy.explain is None else policy.explain
    curve = saving_curve(case, start.summary.loss_kw, sequence, found.shorter) if explain else ()
    gain_pct = 100 * (1 - end.aim / start.aim) if start.aim > 0 else 0.0
    forgone_pct = None
    if sequence.exchanges and gain_pct < policy.min_saving_pct and not end.relieves(start):
        sequence, end, forgone_pct = Sequence(case.closed, ()), start, gain_pct
    return Plan(
        **_verdict(case, start, end, 2 * len(sequence.exchanges), forgone_pct),
        before=start.summary,
        after=end.summary,
        open=case.open_switches(end.solution.closed),
        actions=_actions(case, sequence),
        objective=ObjectiveReport(name=policy.objective, before=start.aim, after=end.aim),
        saving_curve=curve,
        lower_bound_kw=lower_bound_kw(case, problem.grid, end.solution) if explain else None,
        data=estimate.data,
        warnings=_warnings(case, problem, estimate, sequence, end.summary),
        solver=solver,
    )


def withhold(snapshot: Snapshot, policy: Policy, reason: str) -> Plan:
    """Internal. A plan that advises nothing, for a reason found outside `advise`."""
    estimate = apply_readings(snapshot, policy.max_age_s)
    return _withheld(build_case(snapshot.network, estimate.point, policy), estimate, reason)


@dataclass(frozen=True)
class _Verified:
    """A configuration as a full load flow finds it."""

    solution: Solution
    summary: Summary
    violation: float
    aim: float

    @classmethod
    def of(cls, case: Case, solution: Solution) -> "_Verified":
        return cls(solution, summarise(case, solution), violation_measure(case, solution), measure_aim(case, solution))

    def relieves(self, other: "_Verified") -> bool:
        return compare_violations(self.violation, other.violation) < 0


def _verify(case: Case, start: _Verified, sequence: Sequence) -> tuple[Sequence, _Verified]:
    """Keep the longest part of the plan that a full load flow finds better than the start.

    That is all of it, unless generators that hold a voltage answer the switching, which the search does not foresee.
    """
    for count in range(len(sequence.exchanges), 0, -1):
        try:
            end = _Verified.of(case, solve(case, sequence.closed_after(count)))
        except TiepointError:
            continue
        keeps_supply = np.array_equal(end.solution.supplied, start.solution.supplied)
        if keeps_supply and (end.relieves(start) or (not start.relieves(end) and end.aim < start.aim)):
            return Sequence(sequence.start, sequence.exchanges[:count]), end
    return Sequence(sequence.start, ()), start


def _reason_to_withhold(snapshot: Snapshot, estimate: Estimate, policy: Policy) -> str | None:
    data = estimate.data
    if estimate.doubts:
        return f"No switching is safe to advise while {name_some(estimate.doubts)}."
    if snapshot.taken_at is None:
        return None
    if not estimate.measured_loads:
        if data.age_s is None or data.age_s <= policy.max_age_s:
            return "There is no fresh data: no load has a fresh, good reading of its power or current."
        return f"There is no fresh data: the newest is {data.age_s:.0f} s old, over the {policy.max_age_s:g} s allowed."
    if data.coverage_pct < policy.min_coverage_pct - 1e-9:
        return f"Fresh data covers {data.coverage_pct:.1f} % of the load; {policy.min_coverage_pct:g} % is required."
    return None


def _withheld(case: Case, estimate: Estimate, reason: str) -> Plan:
    solver = SolverReport(method=case.policy.method, seed=case.policy.seed)
    return Plan(
        status="withheld", reason=reason, open=case.open_switches(case.closed), data=estimate.data, solver=solver
    )


def _verdict(
    case: Case, start: _Verified, end: _Verified, operations: int, forgone_pct: float | None
) -> dict[str, Any]:
    policy, aim = case.policy, _AIM_WORDS[case.policy.objective]
    unit = "kW" if policy.objective == "loss" else "%"
    change = f"{'lower' if end.aim < start.aim else 'raise'} {aim} from {start.aim:,.3f} to {end.aim:,.3f} {unit}"
    if violations := find_violations(case, end.solution, _MOST_VIOLATIONS_LISTED):
        best = f"The least bad takes {operations} operations" if operations else "The present one is the least bad"
        reason = f"No configuration found keeps every limit. {best}; in it {name_some(map(str, violations[:3]))}."
        return {"status": "infeasible", "reason": reason, "violations": violations}
    if operations:
        relief = "clear every violation and " if start.violation else ""
        return {"status": "recommended", "reason": f"{operations} operations {relief}{change}."}
    if forgone_pct is not None:
        reason = f"The best plan lowers {aim} by only {forgone_pct:.2f} %; {policy.min_saving_pct:g} % is required."
        return {"status": "no_change", "reason": reason}
    return {"status": "no_change", "reason": f"No switching that the policy allows was found to lower {aim}."}


def _actions(case: Case, sequence: Sequence) -> tuple[Action, ...]:
    switch_at = np.zeros(len(case.closed), np.int64)
    switch_at[case.compiled.switch_edge] = np.arange(len(case.network.switches))
    edges = [edge for exchange in sequence.exchanges for edge in (exchange.close, exchange.open)]
    return tuple(
        Action(step=index + 1, kind="open" if index % 2 else "close", device=case.network.switches[switch_at[edge]].id)
        for index, edge in enumerate(edges)
    )


def _warnings(
    case: Case, problem: SearchProblem, estimate: Estimate, sequence: Sequence, after: Summary
) -> tuple[str, ...]:
    network, warnings = case.network, list(problem.warnings)
    if detours := [str(2 * index + 2) for index, exchange in enumerate(sequence.exchanges) if exchange.is_detour]:
        warnings.append(f"A limit is exceeded on the way, after step {name_some(detours)}.")
    if after.unserved_kw > 0:
        warnings.append(f"{after.unserved_kw:,.1f} kW has no supply and stays so: no plan closes onto a dead section.")
    if estimate.measured_loads and estimate.data.coverage_pct < 99.95:
        warnings.append(
            f"Readings cover {estimate.data.coverage_pct:.1f} % of the load; the rest takes the model's values."
        )
    present = {
        "capacitors": network.capacitors,
        "generators": network.generators,
        "taps": any(each.tap for each in network.transformers),
    }
    if held := [control for control in case.policy.controls if present.get(control)]:
        warnings.append(f"This version advises only on switches; {' and '.join(held)} are held as they are.")
    return tuple(warnings)
