"""Internal. What protective devices measure of the load, conductor by conductor."""

import numpy as np
from scipy import sparse

from algorithms.model import Network
from algorithms.model.arrays import Ints
from algorithms.model.per_network import once_per_network
from algorithms.model.protection import EARTH, PHASE, protective_devices
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.three_phase.circuit import compile_circuit
from algorithms.powerflow.three_phase.factors import Sparse


@once_per_network
def pickup_rows(network: Network) -> dict[Quantity, tuple[Sparse, Ints]]:
    """The matrix that turns terminal currents into shares of a pickup, and the edge of each of its rows.

    A phase element has a row for each phase, and an earth element one for their sum.
    """
    circuit, devices, found = compile_circuit(network), protective_devices(network), {}
    for quantity, element in ((Quantity.PICKUP, PHASE), (Quantity.EARTH_PICKUP, EARTH)):
        rows, columns, weights, edges = list[int](), list[int](), list[float](), list[int]()
        for edge, pickup_kva in zip(*devices.load_pickups(element), strict=True):
            link = circuit.edge_link[edge]
            terminals, from_count = circuit.links[link].terminals, circuit.links[link].from_count
            bus = terminals[from_count if devices.settings[devices.at(edge)].end == "to" else 0][0]
            phases = [place for place, (at, conductor) in enumerate(terminals) if at == bus and conductor in "abc"]
            for group in [[each] for each in phases] if element == PHASE else [phases]:
                rows += [len(edges)] * len(group)
                columns += [circuit.first_terminal[link] + place for place in group]
                weights += [3 / pickup_kva] * len(group)
                edges.append(edge)
        matrix = sparse.csr_array((weights, (rows, columns)), (len(edges), len(circuit.terminal_node)))
        found[quantity] = matrix, np.array(edges, np.int64)
    return found
