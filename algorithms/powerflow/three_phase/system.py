"""Internal. A circuit at an operating point: Y V + (what the legs draw) = (what the sources drive)."""

import functools
from dataclasses import dataclass

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.case import copy_records
from algorithms.model.compiled import SQRT3, OperatingPoint
from algorithms.model.wiring import holds_voltage, reactive_range
from algorithms.powerflow.three_phase.circuit import Circuit, compile_circuit
from algorithms.powerflow.three_phase.factors import Sparse, factorise
from algorithms.powerflow.three_phase.layout import Layout, SplitMatrix, entries_of, layout_at
from algorithms.powerflow.three_phase.legs import HOLDER
from algorithms.powerflow.three_phase.primitives import TO_PHASES, TO_SEQUENCES, from_sequences

# Gives a dead node a voltage, without loading a live conductor beside it.
_DEAD_LEAK_KVA = 1.0


class Demand:
    """The legs that have supply and their loads. Points that differ only in settings or in a transfer share one."""

    def __init__(self, layout: Layout, point: OperatingPoint, is_live: Flags) -> None:
        self.layout, self.is_live, self.legs = layout, is_live, layout.legs
        self.leg_kva = kva = load_leg_kva(layout.circuit, point)
        is_dead = ~is_live[layout.legs["nodes"]].all(axis=1)
        self.unserved_kw, kva[is_dead] = float(kva.real[is_dead].clip(min=0).sum()), 0
        self.built_in_kva = kva.real * layout.built_in_shares[0] + 1j * kva.imag * layout.built_in_shares[1]
        if is_dead[len(layout.circuit.leg_load) :].any():
            self.legs = legs = copy_records(layout.legs)
            legs["generator_share"][is_dead] = legs["zero_kva"][is_dead] = legs["negative_kva"][is_dead] = 0

    def linear_values(self) -> Records:
        """The matrix's slots, without the legs' own currents and without what moves."""
        values = self.layout.fixed_values.copy()
        values[np.flatnonzero(~self.is_live)] += _DEAD_LEAK_KVA
        if blocks := [
            (leg["nodes"], from_sequences(leg["zero_kva"].conjugate() / 3, 0, leg["negative_kva"].conjugate() / 3))
            for leg in self.legs[np.flatnonzero(self.legs["is_machine"])]
        ]:
            rows, columns, admittances = entries_of(blocks)
            np.add.at(values, self.layout.pattern.slots(rows, columns), admittances)
        return values

    def loaded_values(self, leg_kva: Records) -> Records:
        """The same, with each leg as the impedance that draws this at its rated voltage."""
        layout, values = self.layout, self.linear_values()
        np.add.at(values, layout.pair_slots, layout.pair_along * leg_kva.conj()[layout.pair_leg])
        return values

    @functools.cached_property
    def reduced(self) -> tuple[Records, Records, bool]:
        """The matrix of `built_in_kva` with its settled nodes eliminated; the rest; and whether that was stable."""
        layout, values = self.layout, self.loaded_values(self.built_in_kva)
        is_stable = factorise(layout.pattern, layout.pattern.spans(None, 0, layout.settled_count), values)
        size, skipped = len(self.is_live), layout.pattern.first[layout.settled_count]
        return values, np.concatenate([values[:size], *values[size:].reshape(2, -1)[:, skipped:]]), is_stable


@dataclass(frozen=True)
class System:
    """The load flow's equations. Vectors and matrices over nodes include ground, whose own equation is V = 0."""

    network: Network
    circuit: Circuit
    layout: Layout
    demand: Demand
    point: OperatingPoint
    is_live: Flags
    link_conducts: Flags
    link_values: Records
    moving_values: Records
    known_islands: list[Ints]
    """Empty until they are asked for. Systems with the same switching share it."""
    source_nodes: Ints
    """The nodes of phases a, b and c, a row for each source."""
    source_admittance: Records
    source_voltages: Records
    driven: Records
    legs: Records
    leg_kva: Records
    """Each load leg's rated power; 0 for generators' legs and for dead ones."""
    leg_voltages: Sparse
    holders: Records
    targets_pu: Floats
    """Each generator's voltage set-point; NaN for one that does not hold its voltage."""

    @functools.cached_property
    def terminal_currents(self) -> SplitMatrix:
        return self.layout.terminal_currents(self.link_values)

    @functools.cached_property
    def link_admittance(self) -> SplitMatrix:
        return self.layout.link_admittance(self.link_values)

    @property
    def islands(self) -> Ints:
        """A label for each node. Nothing in one island has any effect on another."""
        if not self.known_islands:
            self.known_islands.append(self.layout.islands(self.moving_values))
        return self.known_islands[0]

    def columns_for(self, nodes: Ints) -> tuple[Ints, list[tuple[Ints, Ints]]]:
        """Give a disturbance at each of these nodes a column, which it shares with one in each other island.

        Also returns, for each of their islands, which of them it holds, and all its nodes.
        """
        if len(self.source_nodes) == 1:
            return np.arange(len(nodes)), [(np.arange(len(nodes)), np.arange(len(self.driven)))]
        islands, columns = self.islands, np.zeros(len(nodes), np.int64)
        groups = [
            (np.flatnonzero(islands[nodes] == each), np.flatnonzero(islands == each))
            for each in np.unique(islands[nodes])
        ]
        for places, _ in groups:
            columns[places] = np.arange(len(places))
        return columns, groups

    def rated_kva(self, generator_kva: Records) -> Records:
        generated_kva = np.append(generator_kva, 0)[self.legs["generator"]] * self.legs["generator_share"]
        return np.asarray(self.leg_kva - generated_kva)

    def with_moving(self, values: Records) -> Records:
        """Add the switches, taps and banks to a matrix's slots, in place."""
        np.add.at(values, self.layout.moving_slots, self.moving_values)
        return values


def build_system(network: Network, point: OperatingPoint, near: System | None = None) -> System:
    """`near` lends whatever is the same at both points."""
    layout = layout_at(network, point)
    near, conducts = near if near and near.layout is layout else None, layout.conducting_links(point)
    if near and np.array_equal(conducts, near.link_conducts):
        is_live, conducts = near.is_live, near.link_conducts
    else:
        is_live = layout.live_nodes(conducts)
    is_same = near and _has_same_loads(point, near.point) and np.array_equal(is_live, near.is_live)
    demand = near.demand if near and is_same else Demand(layout, point, is_live)
    if near and np.array_equal(point.source_v_pu, near.point.source_v_pu):
        source_voltages, driven = near.source_voltages, near.driven
    else:
        angles = np.exp(1j * np.radians([source.angle_deg for source in network.sources]))
        source_voltages, driven = np.outer(point.source_v_pu * angles, TO_PHASES[:, 1]), np.zeros(len(is_live), complex)
        driven[layout.source_nodes] = np.einsum("sij,sj->si", layout.source_admittance, source_voltages)
    link_values = layout.link_values(network, point, conducts)
    is_switched_alike = (
        near and conducts is near.link_conducts and np.array_equal(point.switch_closed, near.point.switch_closed)
    )
    return System(
        network=network,
        circuit=layout.circuit,
        layout=layout,
        demand=demand,
        point=point,
        is_live=demand.is_live,
        link_conducts=conducts,
        link_values=link_values,
        moving_values=layout.moving_values(link_values, point),
        known_islands=near.known_islands if near and is_switched_alike else [],
        source_nodes=layout.source_nodes,
        source_admittance=layout.source_admittance,
        source_voltages=source_voltages,
        driven=driven,
        legs=demand.legs,
        leg_kva=demand.leg_kva,
        leg_voltages=layout.leg_voltages,
        holders=_holders_at(network, point, near.holders if near and is_same else _holders(network, demand.legs)),
        targets_pu=point.generator_v_pu,
    )


def _has_same_loads(point: OperatingPoint, other: OperatingPoint) -> bool:
    is_same = point.load_kva is other.load_kva or np.array_equal(point.load_kva, other.load_kva)
    return is_same and (point.load_leg_kva is other.load_leg_kva or not (point.load_leg_kva or other.load_leg_kva))


def load_leg_kva(circuit: Circuit, point: OperatingPoint) -> Records:
    load, kva = circuit.leg_load, np.zeros(len(circuit.legs), complex)
    kva[: len(load)] = point.load_kva[load] / np.bincount(load)[load]
    if split := sorted(point.load_leg_kva):
        kva[np.flatnonzero(np.isin(load, split))] = np.concatenate([point.load_leg_kva[index] for index in split])
    return kva


def _holders_at(network: Network, point: OperatingPoint, holders: Records) -> Records:
    """With the reactive limits that their outputs leave them."""
    holders = holders.copy()
    for holder, index in zip(holders, holders["generator"], strict=True):
        holder["q_min"], holder["q_max"] = reactive_range(network.generators[index], point.generator_kva[index].real)
    return holders


def _holders(network: Network, legs: Records) -> Records:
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
            rows.append((nodes, weights, index, 0.0, 0.0))
    return np.array(rows, HOLDER)
