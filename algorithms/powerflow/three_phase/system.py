"""Internal. A circuit at an operating point: Y V + (what the legs draw) = (what the sources drive)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.model import Network, Transformer
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.case import copy_records
from algorithms.model.compiled import SQRT3, OperatingPoint
from algorithms.model.wiring import holds_voltage, leg_kv, legs_of, reactive_range
from algorithms.powerflow.three_phase.circuit import Circuit, Stamp, compile_circuit, connected, stamp_links
from algorithms.powerflow.three_phase.legs import HOLDER
from algorithms.powerflow.three_phase.primitives import (
    TO_PHASES,
    TO_SEQUENCES,
    Primitive,
    from_sequences,
    open_at,
    source_admittance_kva,
    transformer_primitive,
)

Sparse = Any
Blocks = list[tuple[Any, Records]]  # Nodes, and the admittance matrix between them.

# Gives a dead node a voltage, without loading a live conductor beside it.
_DEAD_LEAK_KVA = 1.0


@dataclass(frozen=True)
class System:
    """The load flow's equations. Vectors and matrices over nodes include ground, whose own equation is V = 0."""

    network: Network
    circuit: Circuit
    point: OperatingPoint
    is_live: Flags
    link_conducts: Flags
    terminal_currents: Sparse
    link_admittance: Sparse
    admittance: Sparse
    source_nodes: Ints
    """The nodes of phases a, b and c, a row for each source."""
    source_admittance: Records
    source_voltages: Records
    driven: Records
    legs: Records
    leg_kva: Records
    """Each load leg's rated power; 0 for generators' legs and for dead ones."""
    unserved_kw: float
    leg_voltages: Sparse
    holders: Records
    targets_pu: Floats
    """Each generator's voltage set-point; NaN for one that does not hold its voltage."""

    def rated_kva(self, generator_kva: Records) -> Records:
        generated_kva = np.append(generator_kva, 0)[self.legs["generator"]] * self.legs["generator_share"]
        return np.asarray(self.leg_kva - generated_kva)


def build_system(network: Network, point: OperatingPoint) -> System:
    circuit = compile_circuit(network)
    size, bus_kv = circuit.ground + 1, circuit.bus_kv
    stamp, link_conducts = _switched_stamp(network, circuit, point)
    source_nodes = np.array([circuit.nodes_at(source.bus, "abc") for source in network.sources])
    is_live = live_nodes(circuit, stamp.joins, source_nodes)
    source_admittance = np.array([source_admittance_kva(source, bus_kv[source.bus]) for source in network.sources])
    angles = np.exp(1j * np.radians([source.angle_deg for source in network.sources]))
    source_voltages = np.outer(point.source_v_pu * angles, TO_PHASES[:, 1])
    driven = np.zeros(size, complex)
    driven[source_nodes] = np.einsum("sij,sj->si", source_admittance, source_voltages)

    legs, leg_kva, unserved_kw = _live_legs(circuit, point, is_live)
    blocks = [*zip(source_nodes, source_admittance, strict=True), *_shunt_blocks(network, circuit, point, legs)]
    dead = np.flatnonzero(~is_live)
    leaks = (dead, dead, np.full(len(dead), _DEAD_LEAK_KVA))
    links = (circuit.terminal_node[stamp.terminals], stamp.nodes, stamp.values)
    rows, columns, values = _off_ground(circuit, links, *_entries(blocks), leaks)
    rows, columns = np.append(rows, circuit.ground), np.append(columns, circuit.ground)
    at_terminals = sparse.csr_array((stamp.values, (stamp.terminals, stamp.nodes)), (len(circuit.terminal_node), size))
    leg_rows = np.repeat(np.arange(len(legs)), 3)
    return System(
        network=network,
        circuit=circuit,
        point=point,
        is_live=is_live,
        link_conducts=link_conducts,
        terminal_currents=at_terminals,
        link_admittance=sparse.csr_array((links[2], links[:2]), (size, size)),
        admittance=sparse.csc_array((np.append(values, 1), (rows, columns)), (size, size)),
        source_nodes=source_nodes,
        source_admittance=source_admittance,
        source_voltages=source_voltages,
        driven=driven,
        legs=legs,
        leg_kva=leg_kva,
        unserved_kw=unserved_kw,
        leg_voltages=sparse.csr_array((legs["weights"].ravel(), (leg_rows, legs["nodes"].ravel())), (len(legs), size)),
        holders=_holders(network, point, legs),
        targets_pu=point.generator_v_pu,
    )


def with_generation(system: System, point: OperatingPoint) -> System:
    """Update a system to a point that differs only in generators' outputs and set-points."""
    holders = system.holders.copy()
    for holder, index in zip(holders, holders["generator"], strict=True):
        limits = reactive_range(system.network.generators[index], point.generator_kva[index].real)
        holder["q_min"], holder["q_max"] = limits
    return replace(system, point=point, holders=holders, targets_pu=point.generator_v_pu)


def with_positions(system: System, point: OperatingPoint) -> System | None:
    """Update a system to a point that differs only in bank and tap positions. None if a moved tap's branch is open."""
    network, circuit, was, size = system.network, system.circuit, system.point, len(system.driven)
    changes = {}
    for index in np.flatnonzero(point.tap_position != was.tap_position).tolist():
        if not system.link_conducts[len(network.lines) + index]:
            return None
        before, after = was.tap_position[index], point.tap_position[index]
        changes[len(network.lines) + index] = tap_change(circuit, network.transformers[index], before, after)
    stamp = stamp_links(changes, circuit.first_terminal, circuit.terminal_node, circuit.node_kv)
    links = (circuit.terminal_node[stamp.terminals], stamp.nodes, stamp.values)
    blocks = []
    for bank, step in zip(network.capacitors, point.capacitor_position - was.capacitor_position, strict=True):
        blocks += shunt_blocks(circuit, bank, -1j * bank.step_kvar * step) if step else []
    rows, columns, values = _off_ground(circuit, links, *_entries(blocks))
    at_terminals = sparse.csr_array((stamp.values, (stamp.terminals, stamp.nodes)), system.terminal_currents.shape)
    return replace(
        system,
        point=point,
        terminal_currents=system.terminal_currents + at_terminals,
        link_admittance=system.link_admittance + sparse.csr_array((links[2], links[:2]), (size, size)),
        admittance=system.admittance + sparse.csc_array((values, (rows, columns)), (size, size)),
    )


def tap_change(circuit: Circuit, unit: Transformer, before: float, after: float) -> Primitive:
    ends_kv = circuit.bus_kv[unit.from_bus], circuit.bus_kv[unit.to_bus]
    old, new = (transformer_primitive(unit, *ends_kv, position) for position in (before, after))
    return new._replace(siemens=new.siemens - old.siemens)


def _entries(blocks: Blocks) -> list[tuple[Ints, Ints, Records]]:
    return [(np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)), block.ravel()) for nodes, block in blocks]


def _off_ground(circuit: Circuit, *parts: tuple[Any, Any, Any]) -> tuple[Ints, Ints, Records]:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    is_kept = (rows != circuit.ground) & (columns != circuit.ground)
    return rows[is_kept], columns[is_kept], values[is_kept]


def conducting_links(network: Network, circuit: Circuit, switch_closed: Flags, outages: tuple[int, ...]) -> Flags:
    conducts = np.ones(len(circuit.links), bool)
    conducts[: len(network.branches)] = [branch.in_service for branch in network.branches]
    conducts[circuit.switch_link[~switch_closed]] = False
    conducts[circuit.edge_link[list(outages)]] = False
    return conducts


def live_nodes(circuit: Circuit, joins: Ints, source_nodes: Ints) -> Flags:
    """Mark the conductors that have supply. A switch passes only its own phases, and a live bus's neutral is live."""
    label = connected(joins[(joins != circuit.ground).all(axis=1)], circuit.ground + 1)
    is_live = np.isin(label, label[source_nodes])
    is_live[:-1] |= circuit.is_neutral & np.isin(circuit.node_bus, circuit.node_bus[is_live[:-1]])
    is_live[circuit.ground] = True
    return is_live


def _switched_stamp(network: Network, circuit: Circuit, point: OperatingPoint) -> tuple[Stamp, Flags]:
    """The circuit's stamp with this point's switches and taps, and which links conduct."""
    conducts = conducting_links(network, circuit, point.switch_closed, point.outages)
    tapped = {}
    for index, (unit, position) in enumerate(zip(network.transformers, point.tap_position, strict=True)):
        if unit.tap and position != unit.tap.position:
            ends_kv = circuit.bus_kv[unit.from_bus], circuit.bus_kv[unit.to_bus]
            tapped[len(network.lines) + index] = transformer_primitive(unit, *ends_kv, position)
    opened = np.flatnonzero(~point.switch_closed)
    openings = np.bincount(circuit.switch_link[opened], minlength=len(conducts))
    changed = {link: primitive for link, primitive in tapped.items() if conducts[link]}
    for switch, link in ((network.switches[index], int(circuit.switch_link[index])) for index in opened):
        if switch.branch and switch.end != "both" and openings[link] == 1 and network.branches[link].in_service:
            changed[link] = open_at(tapped.get(link, circuit.links[link]), switch.end)
    is_kept = conducts.copy()
    is_kept[list(changed)] = False
    entries, joins = is_kept[circuit.terminal_link[circuit.stamp.terminals]], is_kept[circuit.stamp.join_links]
    kept = (part[entries if index < 3 else joins] for index, part in enumerate(circuit.stamp))
    added = stamp_links(changed, circuit.first_terminal, circuit.terminal_node, circuit.node_kv)
    return Stamp(*map(np.concatenate, zip(kept, added, strict=True))), conducts


def load_leg_kva(circuit: Circuit, point: OperatingPoint) -> Records:
    load, kva = circuit.leg_load, np.zeros(len(circuit.legs), complex)
    kva[: len(load)] = point.load_kva[load] / np.bincount(load)[load]
    for index, split in point.load_leg_kva.items():
        first = np.searchsorted(load, index)
        kva[first : first + len(split)] = split
    return kva


def _live_legs(circuit: Circuit, point: OperatingPoint, is_live: Flags) -> tuple[Records, Records, float]:
    legs, kva = copy_records(circuit.legs), load_leg_kva(circuit, point)
    is_dead = ~is_live[legs["nodes"]].all(axis=1)
    unserved_kw = float(kva.real[is_dead].clip(min=0).sum())
    kva[is_dead] = legs["generator_share"][is_dead] = legs["zero_kva"][is_dead] = legs["negative_kva"][is_dead] = 0
    legs["weights"][legs["nodes"] == circuit.ground] = 0
    return legs, kva, unserved_kw


def shunt_blocks(circuit: Circuit, device: Any, kva: complex) -> Blocks:
    """The nodes and the admittance of each leg of a device that draws this at its bus's voltage."""
    pairs, kv = legs_of(device), circuit.bus_kv[device.bus]
    admittance = kva.conjugate() / len(pairs) * (kv / SQRT3 / leg_kv(device, kv)) ** 2
    return [(circuit.nodes_at(device.bus, pair), admittance * np.array([[1, -1], [-1, 1]])) for pair in pairs]


def _shunt_blocks(network: Network, circuit: Circuit, point: OperatingPoint, legs: Records) -> Blocks:
    blocks = []
    for shunt in network.shunts:
        blocks += shunt_blocks(circuit, shunt, complex(shunt.p_kw, shunt.q_kvar))
    for bank, position in zip(network.capacitors, point.capacitor_position, strict=True):
        blocks += shunt_blocks(circuit, bank, -1j * bank.step_kvar * position)
    for leg in legs[legs["is_machine"]]:
        admittance = from_sequences(leg["zero_kva"].conjugate() / 3, 0, leg["negative_kva"].conjugate() / 3)
        blocks.append((leg["nodes"], admittance))
    return blocks


def _holders(network: Network, point: OperatingPoint, legs: Records) -> Records:
    rows = []
    for index, unit in enumerate(network.generators):
        if not holds_voltage(unit, network.sources):
            continue
        leg = legs[np.argmax(legs["generator"] == index)]
        if leg["generator_share"] > 0:
            nodes = leg["nodes"]
            weights = leg["weights"] / np.abs(leg["weights"][0]) / (SQRT3 if unit.connection == "delta" else 1)
            if unit.phases.startswith("abc"):
                nodes, weights = compile_circuit(network).nodes_at(unit.bus, "abc"), TO_SEQUENCES[1]
            rows.append((nodes, weights, index, *reactive_range(unit, point.generator_kva[index].real)))
    return np.array(rows, HOLDER)
