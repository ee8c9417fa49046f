"""Internal. The constraints as the three-phase searches see them: bounds on what is linear in the voltages."""

import copy
import functools
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.state import Bounds, SolvedState
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.model.compiled import SQRT3
from algorithms.powerflow.interface import EDGE_QUANTITIES, Quantity, SearchLimits
from algorithms.powerflow.solvers import in_phases
from algorithms.powerflow.three_phase.factors import Sparse
from algorithms.powerflow.three_phase.measurements import (
    judged_voltages,
    rated_terminals,
    source_ratings,
    supplied_kva,
    three_phase_buses,
)
from algorithms.powerflow.three_phase.pickups import pickup_rows
from algorithms.powerflow.three_phase.primitives import TO_SEQUENCES
from algorithms.powerflow.three_phase.system import System

_LOADINGS = (*EDGE_QUANTITIES, Quantity.SOURCE_LOADING)


class LinearConstraints:
    """A row reads |matrix V + offset|. Unbalance is that over |positive V|, and the last rows weigh a source's kVA.

    Loadings and powers are scaled so that their excesses weigh as voltages do. A row without supply has no lower limit.
    """

    def __init__(self, solved: SolvedState, bounds: Bounds) -> None:
        """`solved` is by conductor."""
        self._flow = flow = in_phases(solved.flow)
        self.state, system, limits = flow.state, flow.state.system, solved.search_limits(bounds)
        self._quantities = sorted(limits.bounds)
        # The service level's loadings have no bound, and would be half of all the rows.
        self._loadings = np.flatnonzero(np.isfinite(limits.bounds.get(Quantity.LOADING, np.zeros((2, 0)))[1]))
        self.rated_terminals = rated_terminals(flow.network)[0][self._loadings]
        """The terminal of each row of loading."""
        forms = [_linear_form(system, quantity, self.rated_terminals) for quantity in self._quantities]
        self.matrix: Sparse = sparse.vstack([matrix for matrix, _ in forms], "csr")
        self.offset: Records = np.concatenate([np.broadcast_to(offset, each.shape[0]) for each, offset in forms])
        self._source_weights = np.concatenate([np.zeros(0), *(weights for weights, _, _ in limits.source_power)])
        self._sources = np.arange(len(self._source_weights)) % len(flow.network.sources)
        sizes = [*(matrix.shape[0] for matrix, _ in forms), len(self._sources)]
        self.kind: Ints = np.repeat([*self._quantities, Quantity.SOURCE_POWER], sizes)
        balanced_nodes = three_phase_buses(flow.network)[1][: np.count_nonzero(self.kind == Quantity.UNBALANCE)]
        self.positive = _combining(balanced_nodes, TO_SEQUENCES[1], len(system.driven))
        self.lower, self.upper = self.bounds_of(limits)

    def bounds_of(self, limits: SearchLimits) -> tuple[Floats, Floats]:
        pairs = []
        for quantity in self._quantities:
            (lower, upper), scale = limits.bounds[quantity], OVERLOAD_AS_VOLTAGE if quantity in _LOADINGS else 1.0
            is_dead = np.isnan(self._flow.measure(quantity).values)
            kept = self._loadings if quantity == Quantity.LOADING else slice(None)
            pairs.append((np.where(is_dead, -np.inf, scale * lower)[kept], scale * upper[kept]))
        lower, upper = np.concatenate(pairs + [each[1:] for each in limits.source_power], axis=1)
        return lower, upper

    def node_of_rows(self) -> Ints:
        """A node that each row reads; ground for a row that reads none."""
        system, first = self.state.system, self.matrix.indptr
        nodes = np.full(len(first) - 1, system.circuit.ground)
        nodes[np.diff(first) > 0] = np.minimum.reduceat(self.matrix.indices, first[:-1][np.diff(first) > 0])
        return np.append(nodes, system.source_nodes[self._sources, 0])

    def read_supplies(self, source_kva: Records) -> Floats:
        """Read the last rows, along the last axis. It is linear, so it serves for derivatives too."""
        return np.asarray((source_kva[..., self._sources] * self._source_weights).real)

    def read(self, voltages: Records) -> Floats:
        """Read every row, along the last axis of `voltages`."""
        magnitudes = np.abs((self.matrix @ voltages.T).T + self.offset)
        if self.positive.shape[0]:
            positive_pu = np.maximum(np.abs(self.positive @ voltages.T).T, 0.1)
            magnitudes[..., self.kind[: len(self.offset)] == Quantity.UNBALANCE] /= positive_pu
        return np.concatenate([magnitudes, self.read_supplies(supplied_kva(self.state.system, voltages))], axis=-1)

    @functools.cached_property
    def readings(self) -> Floats:
        """The rows in the state that it was built on."""
        return self.read(self.state.voltages)

    def excess(self, readings: Floats) -> Floats:
        excess = np.maximum(self.lower - readings, readings - self.upper)
        return np.where(excess > self._flow.tolerance_pu, excess, 0)

    def relaxed_to(self, limits: SearchLimits, rows: Ints) -> "LinearConstraints":
        """The same, with these rows held only to wider limits."""
        relaxed = copy.copy(self)
        relaxed.lower, relaxed.upper = self.lower.copy(), self.upper.copy()
        relaxed.lower[rows], relaxed.upper[rows] = (each[rows] for each in self.bounds_of(limits))
        return relaxed


def _combining(nodes: Ints, weights: Any, size: int) -> Sparse:
    first = nodes.shape[1] * np.arange(len(nodes) + 1)
    values = np.array(np.broadcast_to(weights, nodes.shape), complex).ravel()
    return sparse.csr_array((values, nodes.flatten(), first), (len(nodes), size))


def _linear_form(system: System, quantity: Quantity, terminals: Ints) -> tuple[Sparse, Records | complex]:
    """The matrix and the offset that give a quantity's rows from the voltages."""
    circuit, size = system.circuit, len(system.driven)
    if quantity == Quantity.LOADING:
        matrix = system.terminal_currents.rows(terminals)
        matrix.data *= np.repeat(OVERLOAD_AS_VOLTAGE / circuit.terminal_rating[terminals], np.diff(matrix.indptr))
        return matrix, 0j
    if quantity in (Quantity.PICKUP, Quantity.EARTH_PICKUP):
        shares, (fixed, varying) = (
            OVERLOAD_AS_VOLTAGE * pickup_rows(system.network)[quantity][0],
            system.terminal_currents.parts,
        )
        return shares @ fixed + shares @ varying, 0j
    if quantity == Quantity.SOURCE_LOADING:
        rated, per_current = source_ratings(system)
        admittance = system.source_admittance[rated] * (OVERLOAD_AS_VOLTAGE * per_current)[:, None, None]
        matrix = _combining(np.repeat(system.source_nodes[rated], 3, axis=0), -admittance.reshape(-1, 3), size)
        return matrix, np.einsum("sij,sj->si", admittance, system.source_voltages[rated]).ravel()
    if quantity == Quantity.UNBALANCE:
        nodes = three_phase_buses(system.network)[1]
        return _combining(nodes, np.outer(system.is_live[nodes].all(axis=1), TO_SEQUENCES[2]), size), 0j
    nodes = judged_voltages(system.network)[1]
    weights = np.where(nodes[:, 1] == circuit.ground, 1, 1 / SQRT3) * system.is_live[nodes].all(axis=1)
    return _combining(nodes, np.outer(weights, [1, -1]), size), 0j
