"""Internal. A solution in phase coordinates, in the model's own terms."""

import functools
from dataclasses import dataclass

import numpy as np

from algorithms.model import (
    GeneratorResult,
    Injection,
    Network,
    PhaseBranchResult,
    PhaseBusResult,
    PhaseFlow,
    Policy,
    Summary,
    SwitchResult,
)
from algorithms.model.arrays import Floats, Records
from algorithms.model.compiled import OperatingPoint
from algorithms.powerflow.limits import OVERLOAD_AS_VOLTAGE
from algorithms.powerflow.phases import gauges as measures
from algorithms.powerflow.phases.gauges import Gauges, build_gauges
from algorithms.powerflow.phases.legs import LEG_STATE, linearise_legs
from algorithms.powerflow.phases.newton import State, solve_newton
from algorithms.powerflow.phases.primitives import TO_SEQUENCES
from algorithms.powerflow.phases.repeated import RepeatedFlow
from algorithms.powerflow.phases.system import System, build_system, with_generation, with_positions

_VOLTAGE_DRIFT_PU = 1e-4


@dataclass(frozen=True)
class Solved:
    state: State
    gauges: Gauges
    readings: Floats
    summary: Summary

    @functools.cached_property
    def excess(self) -> Floats:
        return self.gauges.excess(self.readings)


def solve_phases(network: Network, point: OperatingPoint, policy: Policy) -> Solved:
    """Raises `TiepointError` if there is no solution."""
    state = solve_newton(build_system(network, point))
    return read_state(state, build_gauges(state, policy))


def solve_near(near: Solved, point: OperatingPoint) -> Solved:
    """The same, reusing what it can of another point's solution."""
    before = near.state.system
    updated = with_positions(before, point) if point.differs_only_in_settings(before.point) else None
    system = with_generation(updated, point) if updated else build_system(before.network, point)
    state = _solve_from(system, near.state) or solve_newton(system)
    return read_state(state, near.gauges.refitted(system) if updated else build_gauges(state, near.gauges.policy))


def _solve_from(system: System, near: State) -> State | None:
    """One factorisation, in place of Newton's several of twice the size."""
    voltages, generator_kva = near.voltages[None].copy(), system.point.generator_kva[None].copy()
    try:
        flow = RepeatedFlow(State(system, near.voltages, generator_kva[0]))
        converged = flow.solve(voltages, generator_kva, targets_pu=system.targets_pu[None])
    except RuntimeError:  # A singular matrix.
        return None
    return State(system, voltages[0], generator_kva[0]) if converged[0] else None


def read_state(state: State, gauges: Gauges) -> Solved:
    readings = gauges.read(state.voltages)
    v_pu = readings[(gauges.kind == measures.VOLTAGE) & np.isfinite(gauges.lower)]
    loadings = readings[(gauges.kind == measures.LOADING) | (gauges.kind == measures.SOURCE_LOADING)]
    summary = Summary(
        loss_kw=max(float(measures.loss_kw(state.system, state.voltages)), 0.0),
        v_min_pu=v_pu.min(),
        v_max_pu=v_pu.max(),
        max_loading_pct=100 * loadings.max() / OVERLOAD_AS_VOLTAGE if len(loadings) else None,
        unserved_kw=state.system.unserved_kw,
    )
    return Solved(state, gauges, readings, summary)


def allowed_excess(start: Solved, policy: Policy) -> Floats:
    """By gauge. Any change moves every reading a little, so a broken limit counts as worse only beyond a drift."""
    overload_drift = OVERLOAD_AS_VOLTAGE * policy.overload_drift_pct / 100
    drift = np.where(start.gauges.kind == measures.LOADING, overload_drift, _VOLTAGE_DRIFT_PU)
    return np.where(start.excess > 0, start.excess + drift, 0)


def leg_states(state: State) -> Records:
    legs = np.zeros(len(state.system.legs), LEG_STATE)
    linearise_legs(state.system.legs, state.system.rated_kva(state.generator_kva), state.voltages, legs)
    return legs


def terminal_kva(state: State) -> Records:
    """What enters each link at each of its terminals."""
    return np.asarray(
        state.voltages[state.system.circuit.terminal_node] * (state.system.terminal_currents @ state.voltages).conj()
    )


def describe_phases(solved: Solved) -> PhaseFlow:
    state, system = solved.state, solved.state.system
    network, circuit = system.network, system.circuit
    buses, branches = _buses(state), _links(solved)
    return PhaseFlow(
        **dict(solved.summary),
        max_unbalance_pct=max((bus.unbalance_pct for bus in buses if bus.unbalance_pct is not None), default=None),
        buses=buses,
        branches=branches[: len(network.branches)],
        switches=tuple(
            SwitchResult(
                id=switch.id,
                state="closed" if closed else "open",
                current_a=max(branches[link].current_a.values()) * closed,
            )
            for switch, link, closed in zip(
                network.switches, circuit.switch_link, system.point.switch_closed.tolist(), strict=True
            )
        ),
        sources=tuple(
            Injection(id=source.id, p_kw=kva.real, q_kvar=kva.imag)
            for source, kva in zip(network.sources, measures.supplied_kva(system, state.voltages), strict=True)
        ),
        generators=_generators(state),
        violations=solved.gauges.violations(solved.readings),
    )


def _buses(state: State) -> tuple[PhaseBusResult, ...]:
    system, voltages = state.system, state.voltages * state.system.is_live
    indices, nodes = measures.three_phase_buses(system.network)
    is_whole = system.is_live[nodes].all(axis=1)
    _, positive, negative = np.abs(TO_SEQUENCES @ voltages[nodes[is_whole]].T)
    unbalance_pct = dict(
        zip(indices[is_whole].tolist(), (100 * negative / np.maximum(positive, 1e-9)).tolist(), strict=True)
    )
    magnitudes, angles = iter(np.abs(voltages).tolist()), iter(np.angle(voltages, deg=True).tolist())
    results = []
    for index, bus in enumerate(system.network.buses):
        v_pu, angle_deg = (dict(zip(bus.phases, values, strict=False)) for values in (magnitudes, angles))
        results.append(
            PhaseBusResult(
                id=bus.id,
                v_pu=v_pu,
                angle_deg=angle_deg,
                unbalance_pct=unbalance_pct.get(index),
                supplied=any(v_pu.values()),
            )
        )
    return tuple(results)


def _links(solved: Solved) -> tuple[PhaseBranchResult, ...]:
    system = solved.state.system
    circuit, currents = system.circuit, np.abs(system.terminal_currents @ solved.state.voltages)
    amps, kva = (currents / circuit.node_kv[circuit.terminal_node]).tolist(), terminal_kva(solved.state).tolist()
    loadings_pct = np.where(np.isfinite(circuit.terminal_rating), 100 * currents / circuit.terminal_rating, -1).tolist()
    results = []
    for link, owner, first in zip(circuit.links, circuit.link_owner, circuit.first_terminal.tolist(), strict=False):
        middle, last = first + link.from_count, first + len(link.terminals)
        sent_kva, loading_pct = sum(kva[first:middle]), max(loadings_pct[first:last])
        results.append(
            PhaseBranchResult(
                id=owner.id,
                p_kw=sent_kva.real,
                q_kvar=sent_kva.imag,
                current_a={
                    end: value
                    for (_, end), value in zip(link.terminals, amps[first:middle], strict=False)
                    if end != "g"
                }
                or {"g": 0.0},
                loss_kw=sum(kva[first:last]).real,
                loading_pct=loading_pct if loading_pct >= 0 else None,
            )
        )
    return tuple(results)


def _generators(state: State) -> tuple[GeneratorResult, ...]:
    system, legs, results = state.system, leg_states(state), []
    for index, unit in enumerate(system.network.generators):
        own = np.flatnonzero(system.legs["generator"] == index)
        kva, internal = -legs["kva"][own].sum(), {}
        if unit.machine and system.legs["generator_share"][own[0]]:
            kva, leg = state.generator_kva[index], legs[own[0]]
            base_ohm = 3000 * system.circuit.node_kv[system.legs["nodes"][own[0], 0]] ** 2
            voltage = leg["across"] - complex(unit.machine.r_ohm, unit.machine.x1_ohm) / base_ohm * leg["current"]
            internal = {"internal_v_pu": abs(voltage), "internal_angle_deg": np.angle(voltage, deg=True)}
        results.append(GeneratorResult(id=unit.id, p_kw=kva.real, q_kvar=kva.imag, **internal))
    return tuple(results)
