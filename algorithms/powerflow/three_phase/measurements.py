"""Internal. The powers, losses and voltages that follow from a three-phase solution."""

import itertools

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.model.per_network import once_per_network
from algorithms.powerflow.three_phase.circuit import compile_circuit
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.system import System


def terminal_kva(state: State) -> Records:
    """The power that enters each link at each of its terminals."""
    currents = state.system.terminal_currents @ state.voltages
    return np.asarray(state.voltages[state.system.circuit.terminal_node] * currents.conj())


def source_currents(system: System, voltages: Records) -> Records:
    drops = system.source_voltages - voltages[..., system.source_nodes]
    return np.asarray(np.einsum("sij,...sj->...si", system.source_admittance, drops))


def source_ratings(system: System) -> tuple[Ints, Floats]:
    """The sources that have a rating, and the share of it that a unit of current in one phase takes."""
    ratings_kva = np.array([source.rating_kva or 0 for source in system.network.sources])
    rated = np.flatnonzero(ratings_kva)
    return rated, 3 * system.point.source_v_pu[rated] / ratings_kva[rated]


def supplied_kva(system: System, voltages: Records) -> Records:
    return np.asarray(np.sum(voltages[..., system.source_nodes] * source_currents(system, voltages).conj(), axis=-1))


def supply_changes(system: System, voltages: Records, at_sources: Records) -> Records:
    """The change of each source's kVA, to first order, for each set of changes of the voltages at `source_nodes`."""
    currents = -np.einsum("sij,csj->csi", system.source_admittance, at_sources)
    supplied = at_sources * source_currents(system, voltages).conj() + voltages[system.source_nodes] * currents.conj()
    return np.asarray(supplied.sum(axis=-1))


def loss_kw(system: System, voltages: Records) -> Floats:
    return np.asarray(np.sum(voltages * (system.link_admittance @ voltages.T).T.conj(), axis=-1).real)


@once_per_network
def judged_voltages(network: Network) -> tuple[Ints, Ints]:
    """The bus and the two nodes of each voltage that has limits: to ground, or between phases where there is none."""
    circuit = compile_circuit(network)
    to_ground = np.flatnonzero(circuit.is_grounded[circuit.node_bus] & ~circuit.is_neutral)
    between = [
        circuit.nodes_at(bus.id, pair)
        for bus in itertools.compress(network.buses, ~circuit.is_grounded)
        for pair in ("ab", "bc", "ca")
        if set(pair) <= set(bus.phases)
    ]
    grounded = np.column_stack([to_ground, np.full(len(to_ground), circuit.ground)])
    nodes = np.vstack([grounded, np.array(between, np.int64).reshape(-1, 2)])
    nodes = nodes[np.argsort(circuit.node_bus[nodes[:, 0]], kind="stable")]
    return circuit.node_bus[nodes[:, 0]], np.asfortranarray(nodes)


@once_per_network
def rated_terminals(network: Network) -> tuple[Ints, Floats, Ints]:
    """The terminals that have a rating, each with that rating and its edge."""
    circuit = compile_circuit(network)
    rated = np.flatnonzero(np.isfinite(circuit.terminal_rating))
    return rated, circuit.terminal_rating[rated], circuit.link_edge[circuit.terminal_link[rated]]


@once_per_network
def three_phase_buses(network: Network) -> tuple[Ints, Ints]:
    circuit = compile_circuit(network)
    buses = [index for index, bus in enumerate(network.buses) if set("abc") <= set(bus.phases)]
    nodes = [circuit.nodes_at(network.buses[index].id, "abc") for index in buses]
    return np.array(buses, np.int64), np.array(nodes, np.int64).reshape(-1, 3)
