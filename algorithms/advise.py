"""The one entry point: from a snapshot and a policy to a verified plan."""

import numpy as np

from algorithms.estimation.direct import Estimate, apply_readings
from algorithms.model import ErrorCode, Network, ObjectiveReport, Plan, Policy, Snapshot, SolverReport, TiepointError
from algorithms.model.case import build_case
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.reconfiguration.methods import load_kernels
from algorithms.reconfiguration.problem import check_locks
from algorithms.stages.balanced import switch_balanced
from algorithms.stages.outcome import Outcome
from algorithms.stages.verdict import judge

__all__ = ["advise"]


def advise(snapshot: Snapshot, policy: Policy | None = None, *, clock: Clock | None = None) -> Plan:
    """Find the best switching that the policy allows, and then the best set-points for it.

    The same snapshot and policy give the same plan. `clock`, such as `time.perf_counter`, serves only to report
    `solver.seconds` and to enforce `time_limit_s`.

    A study raises `TiepointError` for a loop or a load that cannot be carried. A live snapshot is `withheld` instead.
    """
    policy, network = policy or Policy(), snapshot.network
    estimate = apply_readings(snapshot, policy.max_age_s)
    check_locks(network, policy)
    if reason := _reason_to_withhold(snapshot, estimate, policy):
        return _withheld(network, policy, estimate, reason)
    try:
        outcome, effort, in_phases = _run_stages(snapshot, estimate.point, policy, clock)
    except TiepointError as error:
        if snapshot.taken_at is None or error.code not in (ErrorCode.NOT_RADIAL, ErrorCode.NO_SOLUTION):
            raise
        return _withheld(network, policy, estimate, f"As measured, {error.problems[0].message}.")
    status, reason = judge(outcome, policy, overloads_may_stay=in_phases)
    return Plan(
        status=status,
        reason=reason,
        before=outcome.before.summary,
        after=outcome.after.summary,
        open=_open_switches(network, outcome.point),
        actions=outcome.actions,
        violations=outcome.after.violations,
        objective=ObjectiveReport(name=policy.objective, before=outcome.before.aim, after=outcome.after.aim),
        cost=outcome.cost,
        saving_curve=outcome.saving_curve,
        lower_bound_kw=outcome.lower_bound_kw,
        data=estimate.data,
        warnings=outcome.warnings + _warnings(network, policy, estimate, outcome),
        solver=SolverReport(
            method=policy.method,
            seconds=outcome.search_s,
            load_flows=outcome.load_flows,
            seed=policy.seed,
            effort=effort.done,
            timed_out=effort.timed_out,
            opf=policy.opf if outcome.has_sought_set_points else None,
        ),
    )


def withhold(snapshot: Snapshot, policy: Policy, reason: str) -> Plan:
    """Internal. A plan that advises nothing, for a reason found outside `advise`."""
    return _withheld(snapshot.network, policy, apply_readings(snapshot, policy.max_age_s), reason)


def _run_stages(
    snapshot: Snapshot, point: OperatingPoint, policy: Policy, clock: Clock | None
) -> tuple[Outcome, Effort, bool]:
    """Also says whether the switching was judged in phase coordinates.

    Those stages are imported only when needed: SciPy takes longer to import than a small balanced study to run.
    """
    network, outcome = snapshot.network, None
    moves_generators = "generators" in policy.controls and bool(network.generators)
    load_kernels(policy.method)
    if moves_generators or not compile_network(network).is_balanced:
        from algorithms.stages import set_points

        set_points.load_kernels()
    effort = Effort(policy, clock)
    if compile_network(network).is_balanced:
        explain = policy.method != "ibe" or snapshot.taken_at is None if policy.explain is None else policy.explain
        try:
            outcome = switch_balanced(build_case(network, point, policy), effort, explain=explain)
        except TiepointError as error:
            # Set-points can be found on a looped network, so long as no switching is asked for.
            can_switch = "switches" in policy.controls and bool(network.switches)
            if error.code != ErrorCode.NOT_RADIAL or can_switch or not moves_generators:
                raise
    in_phases = outcome is None
    if outcome is None:
        from algorithms.stages.unbalanced import switch_unbalanced

        outcome = switch_unbalanced(network, point, policy, effort)
    return (
        set_points.add_set_points(network, outcome, policy, effort) if moves_generators else outcome,
        effort,
        in_phases,
    )


def _reason_to_withhold(snapshot: Snapshot, estimate: Estimate, policy: Policy) -> str | None:
    data = estimate.data
    if estimate.doubts:
        return f"Nothing is safe to advise while {name_some(estimate.doubts)}."
    if snapshot.taken_at is None:
        return None
    if not estimate.measured_loads:
        if data.age_s is None or data.age_s <= policy.max_age_s:
            return "There is no fresh data: no load has a fresh, good reading of its power or current."
        return f"There is no fresh data: the newest is {data.age_s:.0f} s old, over the {policy.max_age_s:g} s allowed."
    if data.coverage_pct < policy.min_coverage_pct - 1e-9:
        return f"Fresh data covers {data.coverage_pct:.1f} % of the load; {policy.min_coverage_pct:g} % is required."
    return None


def _withheld(network: Network, policy: Policy, estimate: Estimate, reason: str) -> Plan:
    solver = SolverReport(method=policy.method, seed=policy.seed)
    return Plan(
        status="withheld",
        reason=reason,
        open=_open_switches(network, estimate.point),
        data=estimate.data,
        solver=solver,
    )


def _open_switches(network: Network, point: OperatingPoint) -> tuple[str, ...]:
    return tuple(network.switches[index].id for index in np.flatnonzero(~point.switch_closed))


def _warnings(network: Network, policy: Policy, estimate: Estimate, outcome: Outcome) -> tuple[str, ...]:
    warnings, coverage_pct = [], estimate.data.coverage_pct
    if unserved_kw := outcome.after.summary.unserved_kw:
        warnings.append(f"{unserved_kw:,.1f} kW has no supply and stays so: no plan closes onto a dead section.")
    if estimate.measured_loads and coverage_pct < 99.95:
        warnings.append(f"Readings cover {coverage_pct:.1f} % of the load; the rest takes the model's values.")
    unmeasured = [
        each.device
        for each in outcome.actions
        if each.kind == "generator" and each.device not in estimate.measured_generators
    ]
    if estimate.measured_loads and unmeasured:
        warnings.append(
            f"Generators {name_some(unmeasured)} have no fresh reading; their output is taken from the model."
        )
    present = {"capacitors": bool(network.capacitors), "taps": any(each.tap for each in network.transformers)}
    if held := [control for control in policy.controls if present.get(control)]:
        warnings.append(f"This version does not advise on {' or '.join(held)}; they are held as they are.")
    return tuple(warnings)
