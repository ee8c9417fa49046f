"""Switching on an unbalanced network: search a balanced equivalent, then rank the best by the three-phase flow."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Option
from algorithms.model.errors import name_some
from algorithms.powerflow.phases.newton import State
from algorithms.powerflow.phases.report import terminal_kva
from algorithms.reconfiguration.candidates import Candidate, find_candidates, keeps_every_phase
from algorithms.stages.checked_phases import PhaseChecked
from algorithms.stages.run import Proposal, Route, Run
from algorithms.stages.steps import take_pair, try_point

_NODES_SOLVED = 120_000
_MOST_COMBINATIONS = 6
_FEWEST_CANDIDATES = 8
_MOST_ORDERED = 6


@dataclass(frozen=True)
class _Verified:
    candidate: Candidate
    end: PhaseChecked


def switch_unbalanced(run: Run) -> Proposal:
    start = run.start.in_phases()
    with run.searching():
        found = find_candidates(start, run.policy, run.effort)
        if run.policy.objective == "balance":
            run.start = PhaseChecked(start, run.policy, found.balance_pct)
        whole = (candidate for candidate in found.candidates if keeps_every_phase(start, candidate))
        tried = itertools.islice(whole, max(_FEWEST_CANDIDATES, _NODES_SOLVED // len(start.state.voltages)))
        verified = [each for candidate in tried if (each := _verify(run, candidate))]
        verified += _combinations(run, verified)
        run.load_flows.append(found.load_flows + len(verified))
    route, refusals = Route(run.start), list[str]()
    for each in _worth_doing(run, verified)[:_MOST_ORDERED]:
        if not run.is_better(each.end, route.end):
            break
        reached, refusal = _in_safe_order(run, each)
        route, refusals = run.best_route([route, reached]), refusals + refusal
    no_order = tuple(f"A better configuration has no safe order of steps: {refusal}." for refusal in refusals[:1])
    warnings = _reversed_regulators(start.state, route.end.in_phases().state) + _passed_over(run, verified, route)
    return Proposal(route.end, route, _curve(run, verified, route), warnings=found.warnings + no_order + warnings)


def _verify(run: Run, candidate: Candidate) -> _Verified | None:
    point = run.start.point
    end = try_point(run.start, replace(point, switch_closed=candidate.closed_after(point.switch_closed)))
    return _Verified(candidate, PhaseChecked(end.in_phases(), run.policy, candidate.balance_pct)) if end else None


def _worth_doing(run: Run, verified: list[_Verified]) -> list[_Verified]:
    """Best first."""
    return run.ranked(each for each in verified if run.is_better(each.end, run.start))


def _in_safe_order(run: Run, verified: _Verified) -> tuple[Route, list[str]]:
    """Take whichever pair is safe next. If none is, end at the best state so far, and say what was in the way."""
    routes, pairs = [Route(run.start)], list(verified.candidate.pairs)
    while pairs:
        refusals = []
        for pair in pairs:
            if not isinstance(longer := take_pair(run.start, routes[-1], *pair), str):
                break
            refusals.append(longer)
        else:
            return run.best_route(routes), refusals
        routes.append(longer)
        pairs.remove(pair)
    return Route(verified.end, routes[-1].actions), []


def _combinations(run: Run, verified: list[_Verified]) -> list[_Verified]:
    """Add to the best plan each single exchange that proved good alone. The equivalent can misjudge a small gain."""
    good, combined = _worth_doing(run, verified), list[_Verified]()
    best = good[0] if good and run.policy.objective != "balance" else None
    for single in (each.candidate for each in good if len(each.candidate.pairs) == 1):
        if best is None or len(combined) == _MOST_COMBINATIONS:
            break
        joined = best.candidate.then(single)
        switches = [index for pair in joined.pairs for index in pair]
        is_allowed = len(switches) == len(set(switches)) <= (run.policy.max_operations or len(switches))
        if is_allowed and keeps_every_phase(run.start.in_phases(), joined) and (both := _verify(run, joined)):
            combined.append(both)
            best = both if run.is_better(both.end, best.end) else best
    return combined


def _passed_over(run: Run, verified: list[_Verified], route: Route) -> tuple[str, ...]:
    """Say what a limit cost, so that the operator can judge whether it is worth it."""
    cheapest = min((each.end for each in verified), key=run.cost_kw, default=route.end)
    if run.cost_kw(cheapest) >= run.cost_kw(route.end) or cheapest.may_end(run.start):
        return ()
    solved = cheapest.in_phases()
    is_worst = np.arange(len(solved.readings)) == np.argmax(solved.excess - run.start.in_phases().excess)
    [worsened] = solved.gauges.relaxed_to(solved.readings, ~is_worst).violations(solved.readings)
    return (
        f"Switching to a loss of {solved.summary.loss_kw:,.3f} kW is not advised: in it {worsened}, worse than now.",
    )


def _curve(run: Run, verified: list[_Verified], route: Route) -> tuple[Option, ...]:
    best_of = {len(each.candidate.pairs): each.end for each in reversed(_worth_doing(run, verified))}
    ends = [end for count, end in sorted(best_of.items()) if 2 * count < len(route.actions)]
    options, was_closed = [], run.start.point.switch_closed
    for end in (*ends, route.end) if route.actions else ():
        to_close, to_open = (
            tuple(run.network.switches[index].id for index in np.flatnonzero(moved))
            for moved in (end.point.switch_closed & ~was_closed, ~end.point.switch_closed & was_closed)
        )
        option = Option(
            operations=2 * len(to_close),
            loss_kw=end.summary.loss_kw,
            saving_kw=run.start.summary.loss_kw - end.summary.loss_kw,
            within_limits=not end.in_phases().excess.any(),
            close=to_close,
            open=to_open,
        )
        options.append(option)
    return tuple(options)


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
