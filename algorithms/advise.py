"""The one entry point: from a snapshot and a policy to a verified plan."""

from collections import defaultdict

import numpy as np

from algorithms.estimation.direct import Estimate, apply_readings
from algorithms.model import (
    CostReport,
    ErrorCode,
    Network,
    ObjectiveReport,
    Plan,
    Policy,
    Saving,
    Snapshot,
    SolverReport,
    TiepointError,
)
from algorithms.model.case import build_case
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.history import History, position_ranges
from algorithms.model.locks import check_locks
from algorithms.model.policy import Control
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.stages.checked import Checked, RadialChecked
from algorithms.stages.coordination import Outcome, coordinate
from algorithms.stages.loading import load_kernels
from algorithms.stages.run import Route, Run
from algorithms.stages.verdict import AIM_WORDS, judge

__all__ = ["advise"]

_CONTROL_OF: dict[str, Control] = {
    "close": "switches", "open": "switches", "capacitor": "capacitors", "tap": "taps", "generator": "generators",
}  # fmt: skip


def advise(snapshot: Snapshot, policy: Policy | None = None, *, clock: Clock | None = None) -> Plan:
    """Find the best switching, positions and set-points that the policy allows, and a safe order for them.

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
        start = _check_start(network, estimate.point, policy)
    except TiepointError as error:
        if snapshot.taken_at is None or error.code not in (ErrorCode.NOT_RADIAL, ErrorCode.NO_SOLUTION):
            raise
        return _withheld(network, policy, estimate, f"As measured, {error.problems[0].message}.")
    ranges = position_ranges(snapshot, estimate.point, policy, History(snapshot))
    is_present = {
        "capacitors": ranges.is_free.any(),
        "generators": network.generators and "generators" in policy.controls,
    }
    controls = tuple(each for each in ("switches", "capacitors", "generators") if is_present.get(each, True))
    load_kernels(policy.method, controls, not isinstance(start, RadialChecked))
    explain = policy.method != "ibe" or snapshot.taken_at is None if policy.explain is None else policy.explain
    run = Run(start, ranges, Effort(policy, clock), explain=explain)
    return _plan(run, coordinate(run), estimate)


def withhold(snapshot: Snapshot, policy: Policy, reason: str) -> Plan:
    """Internal. A plan that advises nothing, for a reason found outside `advise`."""
    return _withheld(snapshot.network, policy, apply_readings(snapshot, policy.max_age_s), reason)


def _check_start(network: Network, point: OperatingPoint, policy: Policy) -> Checked:
    if compile_network(network).is_balanced:
        try:
            return RadialChecked(build_case(network, point, policy))
        except TiepointError as error:
            if error.code != ErrorCode.NOT_RADIAL or ("switches" in policy.controls and network.switches):
                raise
    from algorithms.powerflow.phases.report import solve_phases  # SciPy is slow to import.
    from algorithms.stages.checked_phases import PhaseChecked

    return PhaseChecked(solve_phases(network, point, policy), policy)


def _plan(run: Run, outcome: Outcome, estimate: Estimate) -> Plan:
    policy, start, route, proposal, why_not = run.policy, run.start, outcome.route, outcome.proposal, None
    if (
        route.actions
        and (gain_pct := run.gain_pct(route.end)) < policy.min_saving_pct
        and not route.end.relieves(start)
    ):
        route, needed = Route(start), f"{policy.min_saving_pct:g} % is required"
        why_not = f"The best plan lowers {AIM_WORDS[policy.objective]} by only {gain_pct:.2f} %; {needed}."
    end, cost = route.end, None
    actions = tuple(action.model_copy(update={"step": step}) for step, action in enumerate(route.actions, 1))
    if run.is_priced and actions:
        before, after = (
            float(run.prices.hourly_cost(each.source_kw, each.generator_kva.real)) for each in (start, end)
        )
        cost = CostReport(before=before, after=after)
    status, reason = judge(
        start, end, actions, cost=cost, no_feasible_point=proposal.no_feasible_point, why_not=why_not
    )
    return Plan(
        status=status,
        reason=reason,
        before=start.summary,
        after=end.summary,
        open=_open_switches(run.network, end.point),
        actions=actions,
        violations=end.violations,
        objective=ObjectiveReport(name=policy.objective, before=start.aim, after=end.aim),
        cost=cost,
        savings=_savings(run, outcome, route),
        saving_curve=proposal.saving_curve,
        lower_bound_kw=proposal.lower_bound_kw,
        data=estimate.data,
        warnings=proposal.warnings + outcome.warnings + run.ranges.warnings + _warnings(estimate, route),
        solver=SolverReport(
            method=policy.method,
            seconds=run.search_s,
            load_flows=sum(run.load_flows),
            seed=policy.seed,
            effort=run.effort.done,
            timed_out=run.effort.timed_out,
            dispatch=policy.dispatch if run.ranges.is_free.any() else None,
            opf=policy.opf if "generators" in outcome.alone else None,
        ),
    )


def _savings(run: Run, outcome: Outcome, route: Route) -> tuple[Saving, ...]:
    saved_kw, start_kw = defaultdict[Control, float](float), run.start.summary.loss_kw
    losses_kw = [start_kw, *(action.loss_kw for action in route.actions[:-1]), route.end.summary.loss_kw]
    for action, before_kw, after_kw in zip(route.actions, losses_kw, losses_kw[1:], strict=False):
        saved_kw[_CONTROL_OF[action.kind]] += before_kw - after_kw
    return tuple(
        Saving(control=control, saving_kw=saved_kw[control], alone_kw=start_kw - alone.end.summary.loss_kw)
        for control, alone in outcome.alone.items()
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


def _warnings(estimate: Estimate, route: Route) -> tuple[str, ...]:
    warnings, coverage_pct = [], estimate.data.coverage_pct
    if unserved_kw := route.end.summary.unserved_kw:
        warnings.append(f"{unserved_kw:,.1f} kW has no supply and stays so: no plan closes onto a dead section.")
    if estimate.measured_loads and coverage_pct < 99.95:
        warnings.append(f"Readings cover {coverage_pct:.1f} % of the load; the rest takes the model's values.")
    unmeasured = [
        each.device
        for each in route.actions
        if each.kind == "generator" and each.device not in estimate.measured_generators
    ]
    if estimate.measured_loads and unmeasured:
        warnings.append(
            f"Generators {name_some(unmeasured)} have no fresh reading; their output is taken from the model."
        )
    return tuple(warnings)
