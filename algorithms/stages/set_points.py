"""Generators' set-points, on the network as the switching leaves it."""

import functools
from dataclasses import replace

import numpy as np

from algorithms.dispatch.opf import Dispatch, dispatch_generators
from algorithms.dispatch.problem import find_controls
from algorithms.model import Action, Bus, CostReport, Generator, Line, Load, Network, Policy, Source, TiepointError
from algorithms.model.arrays import Floats
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.powerflow.phases.newton import State, held_voltages, solve_newton
from algorithms.powerflow.phases.report import Solved, read_state, solve_phases
from algorithms.reconfiguration.effort import Effort
from algorithms.stages.outcome import Outcome
from algorithms.stages.unbalanced import assess

_LEAST_GAIN = 1e-5  # Of what the losses are worth: below it, a gain is rounding.


def add_set_points(network: Network, outcome: Outcome, policy: Policy, effort: Effort) -> Outcome:
    start = outcome.solved or solve_phases(network, outcome.point, policy)
    started_s = effort.elapsed_s()
    dispatch = dispatch_generators(start, policy, effort.is_late)
    if dispatch is None:
        return outcome
    search_s, load_flows = (
        outcome.search_s + effort.elapsed_s() - started_s,
        outcome.load_flows + dispatch.attempt.load_flows,
    )
    outcome = replace(outcome, search_s=search_s, load_flows=load_flows, has_sought_set_points=True)
    if dispatch.attempt.violation > 0:
        cut_short = " The time limit cut its search short." if effort.timed_out else ""
        return replace(outcome, no_feasible_point=_likely_cause(start, dispatch) + cut_short)

    objective = dispatch.objective
    try:
        end, targets_pu = _verified(start, dispatch.attempt.state)
    except TiepointError as error:
        return replace(outcome, no_feasible_point=f"At the best set-points found, {error}.")
    if dispatch.gauges.excess(end.readings).any():
        return replace(
            outcome, no_feasible_point="The best set-points found do not keep the limits in a full load flow."
        )
    before, after = (float(objective(each.state.voltages, each.state.generator_kva)) for each in (start, end))
    gain_pct = 100 * (before - after) / objective.scale
    if not dispatch.gauges.excess(start.readings).any() and gain_pct < max(policy.min_saving_pct, 100 * _LEAST_GAIN):
        is_forgone = gain_pct > 100 * _LEAST_GAIN and not objective.is_priced
        return replace(outcome, forgone_pct=max(outcome.forgone_pct or 0, gain_pct)) if is_forgone else outcome

    costs = [float(objective.cost(each.state.voltages, each.state.generator_kva)) for each in (start, end)]
    return replace(
        outcome,
        after=assess(end, policy, outcome.after.aim),
        point=replace(outcome.point, generator_kva=end.state.generator_kva),
        solved=end,
        actions=outcome.actions + _actions(start.state, end.state, targets_pu, len(outcome.actions) + 1),
        cost=CostReport(before=costs[0], after=costs[1]) if objective.is_priced else None,
        lower_bound_kw=None,  # It holds only for the set-points as they were.
    )


def _verified(start: Solved, found: State) -> tuple[Solved, Floats]:
    """Solve by Newton's method with the set-points exactly as they will be published."""
    system, targets_pu = found.system, found.system.targets_pu.copy()
    holders, present_kva = system.holders.copy(), start.state.generator_kva
    targets_pu[holders["generator"]] = np.abs(held_voltages(holders, found.voltages)).round(7)
    kva = np.where(
        np.abs(found.generator_kva - present_kva) < 1e-3,
        present_kva,
        _toward_zero(found.generator_kva.real) + 1j * _toward_zero(found.generator_kva.imag),
    )
    holders["q_min"], holders["q_max"] = -np.inf, np.inf  # The search has kept the limits that go with the new P.
    state = solve_newton(replace(system, holders=holders), State(system, found.voltages, kva), targets_pu)
    return read_state(state, start.gauges), targets_pu


def _toward_zero(values: Floats) -> Floats:
    """To a tenth of a watt, and never past a rating."""
    return np.asarray(np.trunc(np.round(values * 1e4, 2)) / 1e4 + 0.0)


def _actions(before: State, after: State, targets_pu: Floats, first_step: int) -> tuple[Action, ...]:
    system, holders = before.system, before.system.holders["generator"]
    units, has_changed = system.network.generators, np.abs(after.generator_kva - before.generator_kva) >= 5e-4
    # A holder whose output is to stay needs a new set-point too, unless the old one keeps it against the same limit.
    q_kvar, short_pu = after.generator_kva.imag[holders], (system.targets_pu - targets_pu)[holders]
    room_kvar = np.where(short_pu > 0, system.holders["q_max"] - q_kvar, q_kvar - system.holders["q_min"])
    has_changed[holders] |= (np.abs(short_pu) > 1e-7) & (room_kvar > 1e-3)
    return tuple(
        Action(
            step=step,
            kind="generator",
            device=units[index].id,
            p_kw=round(after.generator_kva[index].real, 4),
            q_kvar=round(after.generator_kva[index].imag, 4),
            v_pu=targets_pu[index] if index in holders else None,
        )
        for step, index in enumerate(np.flatnonzero(has_changed), first_step)
    )


def _likely_cause(start: Solved, dispatch: Dispatch) -> str:
    state, controls = dispatch.attempt.state, find_controls(start.state, curtailed=True)
    worst = dispatch.gauges.violations(dispatch.gauges.read(state.voltages), 2)
    values, near = controls.values(state.generator_kva), 1e-3 * np.minimum(controls.high - controls.low, 1e6)
    spent = controls.generators[(values < controls.low + near) | (values > controls.high - near)]
    names = name_some(state.system.network.generators[index].id for index in np.unique(spent))
    cause = f", with generators {names} at a limit" if names else ""
    at_best = name_some(map(str, worst))
    return f"The optimal power flow has no feasible point, so there are no set-points: at best {at_best}{cause}."


@functools.cache
def load_kernels() -> None:
    """Compile or load what the three-phase flow and the optimisation call, so that timing sees only search."""
    network = Network(
        buses=(Bus(id="a", kv=10), Bus(id="b", kv=10)),
        sources=(Source(id="a", bus="a"),),
        lines=(Line(id="ab", from_bus="a", to_bus="b", r_ohm=1, x_ohm=1),),
        loads=(Load(id="b", bus="b", p_kw=100, q_kvar=50),),
        generators=(Generator(id="b", bus="b", p_kw=10, v_pu=1.0),),
    )
    dispatch_generators(solve_phases(network, compile_network(network).normal, Policy()), Policy())
