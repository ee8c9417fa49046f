"""Switching on an unbalanced network: search a balanced equivalent, then rank the best by the three-phase flow."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Network, Option, Policy, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint
from algorithms.model.errors import name_some
from algorithms.powerflow.limits import OVERLOAD_AS_VOLTAGE
from algorithms.powerflow.phases.gauges import LOADING, VOLTAGE, build_gauges
from algorithms.powerflow.phases.newton import State, solve_newton
from algorithms.powerflow.phases.repeated import RepeatedFlow
from algorithms.powerflow.phases.report import Solved, read_state, solve_phases, terminal_kva
from algorithms.powerflow.phases.system import build_system
from algorithms.reconfiguration.candidates import Candidate, find_candidates, keeps_every_phase
from algorithms.reconfiguration.effort import Effort
from algorithms.stages.outcome import MOST_VIOLATIONS_LISTED, Assessment, Outcome, gain_pct, switching_actions

# Any switching moves every voltage a little. A violated one counts as worse beyond this.
_VOLTAGE_DRIFT_PU = 1e-4
# Relief comes before loss if it takes at least this share off the violation.
_TELLING_RELIEF = 0.1
_NODES_SOLVED = 250_000
_MOST_COMBINATIONS = 6
_FEWEST_CANDIDATES = 8


@dataclass(frozen=True)
class _Ranked:
    candidate: Candidate
    solved: Solved
    aim: float
    violation: float
    cost: float


def assess(solved: Solved, policy: Policy, balance_pct: float = 0.0) -> Assessment:
    gauges, aim = solved.gauges, solved.summary.loss_kw
    if policy.objective == "voltage":
        aim = float(
            100 * np.sqrt(np.mean((solved.readings[(gauges.kind == VOLTAGE) & np.isfinite(gauges.lower)] - 1) ** 2))
        )
    violations = gauges.violations(solved.readings, MOST_VIOLATIONS_LISTED)
    return Assessment(solved.summary, violations, balance_pct if policy.objective == "balance" else aim)


def _worsens(after: Solved, before: Solved, policy: Policy) -> bool:
    drift = np.where(
        before.gauges.kind == LOADING, OVERLOAD_AS_VOLTAGE * policy.overload_drift_pct / 100, _VOLTAGE_DRIFT_PU
    )
    return bool(np.any(after.excess > np.where(before.excess > 0, before.excess + drift, 0)))


def switch_unbalanced(network: Network, point: OperatingPoint, policy: Policy, effort: Effort) -> Outcome:
    start, started_s = solve_phases(network, point, policy), effort.elapsed_s()
    found = find_candidates(start, policy, effort)
    before = assess(start, policy, found.balance_pct)
    # An overload on a spur is out of any switching's reach, and must not hide what is within it.
    in_reach = (start.gauges.kind != LOADING) | np.isin(start.gauges.subject, found.links_in_reach)
    staying = _Ranked(
        Candidate((), 0.0, found.balance_pct),
        start,
        before.aim,
        float(np.linalg.norm(start.excess[in_reach])),
        start.summary.loss_kw,
    )
    whole = (candidate for candidate in found.candidates if keeps_every_phase(start, candidate))
    tried = list(itertools.islice(whole, max(_FEWEST_CANDIDATES, _NODES_SOLVED // len(start.state.voltages))))
    verified = [each for candidate in tried if (each := _verify(candidate, staying, in_reach, policy))]
    verified += _combinations(verified, staying, in_reach, policy)
    ranked = [each for each in verified if not _worsens(each.solved, start, policy)]
    best, forgone_pct = _best_of([staying, *ranked], staying), None
    shortest = {
        len(each.candidate.pairs): None for each in ranked if len(each.candidate.pairs) <= len(best.candidate.pairs)
    }
    curve = [
        _best_of([each for each in ranked if len(each.candidate.pairs) == count], staying) for count in sorted(shortest)
    ]
    if best is not staying and not _relieves(best, staying) and gain_pct(before.aim, best.aim) < policy.min_saving_pct:
        best, forgone_pct = staying, gain_pct(before.aim, best.aim)
    return Outcome(
        before=before,
        after=assess(best.solved, policy, best.candidate.balance_pct),
        point=best.solved.state.system.point,
        solved=best.solved,
        actions=switching_actions(
            [(network.switches[close].id, network.switches[opened].id) for close, opened in best.candidate.pairs]
        ),
        search_s=effort.elapsed_s() - started_s,
        load_flows=found.load_flows + len(verified),
        forgone_pct=forgone_pct,
        saving_curve=tuple(_option(each, start) for each in curve),
        warnings=found.warnings
        + best.candidate.warnings
        + _reversed_regulators(start.state, best.solved.state)
        + _passed_over(verified, best, start, policy),
    )


def _verify(candidate: Candidate, staying: _Ranked, in_reach: Flags, policy: Policy) -> _Ranked | None:
    start = staying.solved.state
    point = replace(start.system.point, switch_closed=candidate.closed_after(start.system.point.switch_closed))
    system, voltages, generator_kva = (
        build_system(start.system.network, point),
        start.voltages[None].copy(),
        start.generator_kva[None].copy(),
    )
    try:
        converged = RepeatedFlow(State(system, start.voltages, start.generator_kva)).solve(
            voltages, generator_kva, targets_pu=system.targets_pu[None]
        )
        state = State(system, voltages[0], generator_kva[0]) if converged[0] else solve_newton(system, start)
    except (TiepointError, RuntimeError):  # No solution, or a singular matrix.
        return None
    solved = read_state(state, build_gauges(system, policy))
    aim = assess(solved, policy, candidate.balance_pct).aim
    cost = staying.cost * (aim / staying.aim) ** (1 if policy.objective == "loss" else 2) if staying.aim else 0.0
    return _Ranked(
        candidate, solved, aim, float(np.linalg.norm(solved.excess[in_reach])), cost + candidate.operation_cost_kw
    )


def _combinations(verified: list[_Ranked], staying: _Ranked, in_reach: Flags, policy: Policy) -> list[_Ranked]:
    """Add to the best plan each single exchange that proved good alone. The equivalent can misjudge a small gain."""
    good = sorted(
        (each for each in verified if each.cost < staying.cost and not _worsens(each.solved, staying.solved, policy)),
        key=lambda each: each.cost,
    )
    combined: list[_Ranked] = []
    best = good[0] if good and policy.objective != "balance" else None
    for single in (each.candidate for each in good if len(each.candidate.pairs) == 1):
        if best is None or len(combined) == _MOST_COMBINATIONS:
            break
        joined = best.candidate.then(single)
        switches = [index for pair in joined.pairs for index in pair]
        is_allowed = len(switches) == len(set(switches)) <= (policy.max_operations or len(switches))
        if (
            is_allowed
            and keeps_every_phase(staying.solved, joined)
            and (ranked := _verify(joined, staying, in_reach, policy))
        ):
            combined.append(ranked)
            best = ranked if ranked.cost < best.cost and not _worsens(ranked.solved, staying.solved, policy) else best
    return combined


def _passed_over(verified: list[_Ranked], best: _Ranked, start: Solved, policy: Policy) -> tuple[str, ...]:
    """Say what a limit cost, so that the operator can judge whether it is worth it."""
    cheapest = min(verified, key=lambda each: each.cost, default=best)
    if cheapest.cost >= best.cost or not _worsens(cheapest.solved, start, policy):
        return ()
    solved = cheapest.solved
    is_worst = np.arange(len(solved.readings)) == np.argmax(solved.excess - start.excess)
    [worsened] = solved.gauges.relaxed_to(solved.readings, ~is_worst).violations(solved.readings)
    return (
        f"Switching to a loss of {solved.summary.loss_kw:,.3f} kW is not advised: in it {worsened}, worse than now.",
    )


def _relieves(ranked: _Ranked, staying: _Ranked) -> bool:
    return ranked.violation < (1 - _TELLING_RELIEF) * staying.violation


def _best_of(ranked: list[_Ranked], staying: _Ranked) -> _Ranked:
    return min(ranked, key=lambda each: (each.violation if _relieves(each, staying) else np.inf, each.cost))


def _option(ranked: _Ranked, start: Solved) -> Option:
    switches, loss_kw = start.state.system.network.switches, ranked.solved.summary.loss_kw
    to_close, to_open = (
        tuple(switches[index].id for index in sorted(side)) for side in zip(*ranked.candidate.pairs, strict=True)
    )
    return Option(
        operations=2 * len(to_close),
        loss_kw=loss_kw,
        saving_kw=start.summary.loss_kw - loss_kw,
        within_limits=not ranked.solved.excess.any(),
        close=to_close,
        open=to_open,
    )


def _reversed_regulators(before: State, after: State) -> tuple[str, ...]:
    network, circuit = before.system.network, before.system.circuit
    first = circuit.first_terminal[len(network.lines) : len(network.branches)]
    is_reversed = terminal_kva(before)[first].real * terminal_kva(after)[first].real < -1
    names = [unit.id for unit, reverses in zip(network.transformers, is_reversed, strict=True) if reverses and unit.tap]
    return (
        (f"The flow through regulators {name_some(names)} reverses; the figures take their taps as frozen.",)
        if names
        else ()
    )
