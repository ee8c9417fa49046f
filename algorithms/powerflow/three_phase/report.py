"""Internal. Describes a three-phase solution element by element, for the user."""

from collections.abc import Iterator

import numpy as np

from algorithms.model import (
    BranchResult,
    BusResult,
    Flow,
    GeneratorResult,
    Injection,
    PhaseBranchResult,
    PhaseBusResult,
    PhaseFlow,
    Summary,
    SwitchResult,
    Violation,
)
from algorithms.model.arrays import Floats
from algorithms.powerflow.three_phase.legs import LEG_STATE, linearise_legs
from algorithms.powerflow.three_phase.measurements import supplied_kva, terminal_kva, three_phase_buses
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.primitives import TO_SEQUENCES


def describe_phases(state: State, summary: Summary, violations: tuple[Violation, ...]) -> PhaseFlow:
    system = state.system
    network, buses, branches = system.network, tuple(_buses(state)), tuple(_links(state))
    return PhaseFlow(
        **dict(summary),
        max_unbalance_pct=max((bus.unbalance_pct for bus in buses if bus.unbalance_pct is not None), default=None),
        buses=buses,
        branches=branches[: len(network.branches)],
        switches=tuple(_switches(state, [max(each.current_a.values()) for each in branches])),
        sources=tuple(_sources(state)),
        generators=tuple(_generators(state)),
        violations=violations,
    )


def describe_means(state: State, summary: Summary, violations: tuple[Violation, ...]) -> Flow:
    """A bus's voltage is the mean of its phases, and a branch's current is the highest.

    The console asks for this again and again, so it is worked out in arrays and not from the results by phase.
    """
    branches, links_a = _whole_links(state)
    return Flow(
        **dict(summary),
        buses=tuple(_mean_buses(state)),
        branches=branches,
        switches=tuple(_switches(state, links_a)),
        sources=tuple(_sources(state)),
        generators=tuple(_generators(state)),
        violations=violations,
    )


def _mean_buses(state: State) -> Iterator[BusResult]:
    """The angle is that of the first live phase."""
    buses = state.system.network.buses
    conductors = np.array([ord(each) for bus in buses for each in bus.phases])
    owner = np.repeat(np.arange(len(buses)), [len(bus.phases) for bus in buses])
    voltages = (state.voltages * state.system.is_live)[: len(owner)]
    live = np.flatnonzero((voltages != 0) & (conductors != ord("n")))
    count = np.bincount(owner[live], minlength=len(buses)).clip(min=1)
    v_pu, angle_deg = np.bincount(owner[live], np.abs(voltages[live]), len(buses)) / count, np.zeros(len(buses))
    for conductor in np.unique(conductors)[::-1]:
        own = live[conductors[live] == conductor]
        angle_deg[owner[own]] = np.angle(voltages[own], deg=True)
    is_supplied = np.bincount(owner, voltages != 0) > 0
    for bus, mean_pu, angle, supplied in zip(
        buses, v_pu.tolist(), angle_deg.tolist(), is_supplied.tolist(), strict=True
    ):
        yield BusResult(id=bus.id, v_pu=mean_pu, angle_deg=angle, supplied=supplied)


def _whole_links(state: State) -> tuple[tuple[BranchResult, ...], list[float]]:
    """The branches, which are the first links, and the current of every link."""
    circuit, kva = state.system.circuit, terminal_kva(state)
    if not circuit.links:
        return (), []
    (amps, loadings_pct), first = _terminal_loads(state), circuit.first_terminal[:-1]
    is_near = np.arange(len(kva)) < (first + [link.from_count for link in circuit.links])[circuit.terminal_link]
    links_a = np.maximum.reduceat(amps * is_near * (circuit.terminal_node != circuit.ground), first).tolist()
    sent_kva, lost_kw = np.add.reduceat(kva * is_near, first).tolist(), np.add.reduceat(kva.real, first).tolist()
    highest_pct = [each if each >= 0 else None for each in np.maximum.reduceat(loadings_pct, first).tolist()]
    rows = zip(state.system.network.branches, sent_kva, links_a, lost_kw, highest_pct, strict=False)
    branches = tuple(
        BranchResult(id=branch.id, p_kw=sent.real, q_kvar=sent.imag, current_a=current_a, loss_kw=lost, loading_pct=pct)
        for branch, sent, current_a, lost, pct in rows
    )
    return branches, links_a


def _terminal_loads(state: State) -> tuple[Floats, Floats]:
    """Each terminal's amps, and its loading in per cent, which is -1 without a rating."""
    circuit, currents = state.system.circuit, np.abs(state.system.terminal_currents @ state.voltages)
    loadings_pct = np.where(np.isfinite(circuit.terminal_rating), 100 * currents / circuit.terminal_rating, -1)
    return currents / circuit.node_kv[circuit.terminal_node], loadings_pct


def _sources(state: State) -> Iterator[Injection]:
    for source, kva in zip(state.system.network.sources, supplied_kva(state.system, state.voltages), strict=True):
        yield Injection(id=source.id, p_kw=kva.real, q_kvar=kva.imag)


def _switches(state: State, links_a: list[float]) -> Iterator[SwitchResult]:
    system, is_closed = state.system, state.system.point.switch_closed.tolist()
    for switch, link, closed in zip(system.network.switches, system.circuit.switch_link, is_closed, strict=True):
        yield SwitchResult(id=switch.id, state="closed" if closed else "open", current_a=links_a[link] * closed)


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
    circuit, kva = state.system.circuit, terminal_kva(state).tolist()
    amps, loadings_pct = (each.tolist() for each in _terminal_loads(state))
    for link, link_id, first in zip(circuit.links, circuit.link_ids, circuit.first_terminal.tolist(), strict=False):
        middle, last = first + link.from_count, first + len(link.terminals)
        sent_kva, loading_pct = sum(kva[first:middle]), max(loadings_pct[first:last])
        sent_a = {end: value for (_, end), value in zip(link.terminals, amps[first:middle], strict=False) if end != "g"}
        yield PhaseBranchResult(
            id=link_id,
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
