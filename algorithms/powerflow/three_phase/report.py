"""Internal. Describes a three-phase solution element by element, for the user."""

from collections.abc import Iterator

import numpy as np

from algorithms.model import (
    GeneratorResult,
    Injection,
    PhaseBranchResult,
    PhaseBusResult,
    PhaseFlow,
    Summary,
    SwitchResult,
    Violation,
)
from algorithms.powerflow.three_phase.legs import LEG_STATE, linearise_legs
from algorithms.powerflow.three_phase.measurements import supplied_kva, terminal_kva, three_phase_buses
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.primitives import TO_SEQUENCES


def describe_phases(state: State, summary: Summary, violations: tuple[Violation, ...]) -> PhaseFlow:
    system = state.system
    network, buses, branches = system.network, tuple(_buses(state)), tuple(_links(state))
    supplies = zip(network.sources, supplied_kva(system, state.voltages), strict=True)
    return PhaseFlow(
        **dict(summary),
        max_unbalance_pct=max((bus.unbalance_pct for bus in buses if bus.unbalance_pct is not None), default=None),
        buses=buses,
        branches=branches[: len(network.branches)],
        switches=tuple(_switches(state, branches)),
        sources=tuple(Injection(id=source.id, p_kw=kva.real, q_kvar=kva.imag) for source, kva in supplies),
        generators=tuple(_generators(state)),
        violations=violations,
    )


def _switches(state: State, links: tuple[PhaseBranchResult, ...]) -> Iterator[SwitchResult]:
    system, is_closed = state.system, state.system.point.switch_closed.tolist()
    for switch, link, closed in zip(system.network.switches, system.circuit.switch_link, is_closed, strict=True):
        current_a = max(links[link].current_a.values()) * closed
        yield SwitchResult(id=switch.id, state="closed" if closed else "open", current_a=current_a)


def _buses(state: State) -> Iterator[PhaseBusResult]:
    system, voltages = state.system, state.voltages * state.system.is_live
    indices, nodes = three_phase_buses(system.network)
    is_whole = system.is_live[nodes].all(axis=1)
    _, positive, negative = np.abs(TO_SEQUENCES @ voltages[nodes[is_whole]].T)
    ratios_pct = 100 * negative / np.maximum(positive, 1e-9)
    unbalance_pct = dict(zip(indices[is_whole].tolist(), ratios_pct.tolist(), strict=True))
    magnitudes, angles = iter(np.abs(voltages).tolist()), iter(np.angle(voltages, deg=True).tolist())
    for index, bus in enumerate(system.network.buses):
        v_pu, angle_deg = (dict(zip(bus.phases, values, strict=False)) for values in (magnitudes, angles))
        unbalance, supplied = unbalance_pct.get(index), any(v_pu.values())
        yield PhaseBusResult(id=bus.id, v_pu=v_pu, angle_deg=angle_deg, unbalance_pct=unbalance, supplied=supplied)


def _links(state: State) -> Iterator[PhaseBranchResult]:
    system = state.system
    circuit, currents = system.circuit, np.abs(system.terminal_currents @ state.voltages)
    amps, kva = (currents / circuit.node_kv[circuit.terminal_node]).tolist(), terminal_kva(state).tolist()
    loadings_pct = np.where(np.isfinite(circuit.terminal_rating), 100 * currents / circuit.terminal_rating, -1).tolist()
    for link, owner, first in zip(circuit.links, circuit.link_owner, circuit.first_terminal.tolist(), strict=False):
        middle, last = first + link.from_count, first + len(link.terminals)
        sent_kva, loading_pct = sum(kva[first:middle]), max(loadings_pct[first:last])
        sent_a = {end: value for (_, end), value in zip(link.terminals, amps[first:middle], strict=False) if end != "g"}
        yield PhaseBranchResult(
            id=owner.id,
            p_kw=sent_kva.real,
            q_kvar=sent_kva.imag,
            current_a=sent_a or {"g": 0.0},
            loss_kw=sum(kva[first:last]).real,
            loading_pct=loading_pct if loading_pct >= 0 else None,
        )


def _generators(state: State) -> Iterator[GeneratorResult]:
    system, legs = state.system, np.zeros(len(state.system.legs), LEG_STATE)
    linearise_legs(system.legs, system.rated_kva(state.generator_kva), state.voltages, legs)
    for index, unit in enumerate(system.network.generators):
        own = np.flatnonzero(system.legs["generator"] == index)
        kva, internal = -legs["kva"][own].sum(), {}
        if unit.machine and system.legs["generator_share"][own[0]]:
            kva, leg = state.generator_kva[index], legs[own[0]]
            base_ohm = 3000 * system.circuit.node_kv[system.legs["nodes"][own[0], 0]] ** 2
            voltage = leg["across"] - complex(unit.machine.r_ohm, unit.machine.x1_ohm) / base_ohm * leg["current"]
            internal = {"internal_v_pu": abs(voltage), "internal_angle_deg": np.angle(voltage, deg=True)}
        yield GeneratorResult(id=unit.id, p_kw=kva.real, q_kvar=kva.imag, **internal)
