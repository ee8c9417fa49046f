"""Internal. Every limit of a circuit as a bound on the magnitude of something linear in its voltages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.model import Network, Policy, Violation
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.model.compiled import SQRT3
from algorithms.model.per_network import once_per_network
from algorithms.powerflow.limits import OVERLOAD_AS_VOLTAGE
from algorithms.powerflow.phases.circuit import compile_circuit
from algorithms.powerflow.phases.newton import State
from algorithms.powerflow.phases.primitives import TO_SEQUENCES
from algorithms.powerflow.phases.system import Sparse, System
from algorithms.powerflow.supply import power_factor_violation, reactive_band, supply_ranges

VOLTAGE, LOADING, SOURCE_LOADING, UNBALANCE, SUPPLY, POWER_FACTOR = range(6)
# Rounding in a stiff circuit is near 1e-8 pu.
_TOLERANCE_PU = 1e-7


@dataclass(frozen=True)
class Gauges:
    """A gauge reads |matrix V + offset|; but unbalance is that over |positive V|, and the last rows weigh
    a source's P and Q.

    Loadings and supplies are scaled so that their excesses weigh as voltages do. The rows depend on the network and
    the policy alone, so two states of a network compare row by row. A gauge without supply has no lower limit.
    """

    system: System
    matrix: Sparse
    offset: Records
    positive: Sparse
    kind: Ints
    subject: Ints
    """The bus, link or source."""
    lower: Floats
    upper: Floats
    supply_weights: Records
    """Of the rows after the matrix's: each reads Re(weight * its source's kVA)."""
    policy: Policy

    def read_supplies(self, source_kva: Records) -> Floats:
        """Along the last axis. It is linear, so it serves for derivatives too."""
        return np.asarray((source_kva[..., self.subject[len(self.offset) :]] * self.supply_weights).real)

    def read(self, voltages: Records) -> Floats:
        """Along the last axis of `voltages`."""
        magnitudes = np.abs((self.matrix @ voltages.T).T + self.offset)
        if self.positive.shape[0]:
            magnitudes[..., self.kind[: len(self.offset)] == UNBALANCE] /= np.maximum(
                np.abs(self.positive @ voltages.T).T, 0.1
            )
        return np.concatenate([magnitudes, self.read_supplies(supplied_kva(self.system, voltages))], axis=-1)

    def excess(self, readings: Floats) -> Floats:
        excess = np.maximum(self.lower - readings, readings - self.upper)
        return np.where(excess > _TOLERANCE_PU, excess, 0)

    def refitted(self, system: System) -> "Gauges":
        """For other positions of banks and taps, which change only how currents follow from voltages."""
        rated, rows = np.flatnonzero(np.isfinite(system.circuit.terminal_rating)), np.flatnonzero(self.kind == LOADING)
        scale = (OVERLOAD_AS_VOLTAGE / system.circuit.terminal_rating[rated], (rows, rated))
        to_rows = sparse.csr_array(scale, (self.matrix.shape[0], len(system.circuit.terminal_node)))
        matrix = self.matrix + to_rows @ (system.terminal_currents - self.system.terminal_currents)
        return replace(self, system=system, matrix=matrix)

    def relaxed_to(self, readings: Floats, rows: Any) -> "Gauges":
        """With these rows' limits moved out to the readings, so that they may stay violated but not get worse."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[rows], upper[rows] = np.minimum(lower, readings)[rows], np.maximum(upper, readings)[rows]
        return replace(self, lower=lower, upper=upper)

    def violations(self, readings: Floats, most: int | None = None) -> tuple[Violation, ...]:
        """Worst first, and of each element only its worst conductor."""
        excess, found = self.excess(readings), dict[tuple[int, int], Violation]()
        violated = np.flatnonzero(excess)
        for row in violated[np.argsort(-excess[violated], kind="stable")]:
            if len(found) != most and (self.kind[row], self.subject[row]) not in found:
                found[self.kind[row], self.subject[row]] = self._violation(row, readings)
        return tuple(found.values())

    def _violation(self, row: int, readings: Floats) -> Violation:
        network, kind, subject, reading = self.system.network, self.kind[row], self.subject[row], readings[row]
        supply_weights, supplies = self.supply_weights, readings[len(self.offset) :]
        if kind == POWER_FACTOR:
            p_kw, weight = supplies[subject] / supply_weights[subject].real, supply_weights[row - len(self.offset)]
            kva = complex(p_kw, (weight.real * p_kw - reading) / weight.imag)
            return power_factor_violation(network.sources[subject].id, kva, self.policy)
        is_low, scale = reading < self.lower[row], OVERLOAD_AS_VOLTAGE / 100
        names: tuple[str, ...]
        if kind == VOLTAGE:
            names, scale = ("undervoltage" if is_low else "overvoltage", "bus", network.buses[subject].id), 1
        elif kind == UNBALANCE:
            names, scale = ("unbalance", "bus", network.buses[subject].id), 0.01
        elif kind == SUPPLY:
            names, scale = ("supply", "source", network.sources[subject].id), supply_weights[subject].real
        elif kind == SOURCE_LOADING:
            names = ("overload", "source", network.sources[subject].id)
        else:
            names = ("overload", *self.system.circuit.link_owner[subject])
        limit = float(f"{(self.lower if is_low else self.upper)[row] / scale:.12g}")
        return Violation.model_validate(
            dict(zip(Violation.model_fields, (*names, reading / scale, limit), strict=True))
        )


def source_currents(system: System, voltages: Records) -> Records:
    return np.asarray(
        np.einsum(
            "sij,...sj->...si", system.source_admittance, system.source_voltages - voltages[..., system.source_nodes]
        )
    )


def supplied_kva(system: System, voltages: Records) -> Records:
    return np.asarray(np.sum(voltages[..., system.source_nodes] * source_currents(system, voltages).conj(), axis=-1))


def supply_changes(system: System, voltages: Records, changes: Records) -> Records:
    """How each source's kVA answers each row of small changes of the voltages."""
    at_sources = changes[:, system.source_nodes]
    currents = -np.einsum("sij,csj->csi", system.source_admittance, at_sources)
    supplied = at_sources * source_currents(system, voltages).conj() + voltages[system.source_nodes] * currents.conj()
    return np.asarray(supplied.sum(axis=-1))


def loss_kw(system: System, voltages: Records) -> Floats:
    return np.asarray(np.sum(voltages * (system.link_admittance @ voltages.T).T.conj(), axis=-1).real)


@once_per_network
def judged_voltages(network: Network) -> tuple[Ints, Ints]:
    """The bus and the two nodes of each voltage that has limits: to ground, or between phases where there is none."""
    circuit, rows = compile_circuit(network), []
    for index, bus in enumerate(network.buses):
        phases = bus.phases.replace("n", "")
        pairs = [phase + "g" for phase in phases]
        if not circuit.is_grounded[index]:
            pairs = [pair for pair in ("ab", "bc", "ca") if set(pair) <= set(phases)]
        rows += [(index, *circuit.nodes_at(bus.id, pair)) for pair in pairs]
    table = np.array(rows, np.int64).reshape(-1, 3)
    return table[:, 0], table[:, 1:]


@once_per_network
def three_phase_buses(network: Network) -> tuple[Ints, Ints]:
    circuit = compile_circuit(network)
    buses = [index for index, bus in enumerate(network.buses) if set("abc") <= set(bus.phases)]
    nodes = [circuit.nodes_at(network.buses[index].id, "abc") for index in buses]
    return np.array(buses, np.int64), np.array(nodes, np.int64).reshape(-1, 3)


def _combining(nodes: Ints, weights: Any, size: int) -> Sparse:
    rows = np.repeat(np.arange(len(nodes)), nodes.shape[1])
    return sparse.csr_array((np.broadcast_to(weights, nodes.shape).ravel(), (rows, nodes.ravel())), (len(nodes), size))


def build_gauges(state: State, policy: Policy) -> Gauges:
    system = state.system
    network, circuit, size = system.network, system.circuit, len(system.driven)
    most_loading = OVERLOAD_AS_VOLTAGE * policy.max_loading_pct / 100

    buses, nodes = judged_voltages(network)
    is_live = system.is_live[nodes].all(axis=1)
    weights = np.outer(np.where(nodes[:, 1] == circuit.ground, 1, 1 / SQRT3) * is_live, [1, -1])
    v_min = np.array([bus.v_min_pu for bus in network.buses])[buses] if policy.v_min_pu is None else policy.v_min_pu
    v_max = np.array([bus.v_max_pu for bus in network.buses])[buses] if policy.v_max_pu is None else policy.v_max_pu
    groups: list[tuple[Any, ...]] = [
        (_combining(nodes, weights, size), 0, VOLTAGE, buses, np.where(is_live, v_min, -np.inf), v_max)
    ]

    rated = np.flatnonzero(np.isfinite(circuit.terminal_rating))
    currents = (
        sparse.diags_array(OVERLOAD_AS_VOLTAGE / circuit.terminal_rating[rated]) @ system.terminal_currents[rated]
    )
    groups.append((currents, 0, LOADING, circuit.terminal_link[rated], -np.inf, most_loading))

    for index, source in enumerate(network.sources):
        if source.rating_kva:
            admittance = (
                system.source_admittance[index]
                * OVERLOAD_AS_VOLTAGE
                * 3
                * system.point.source_v_pu[index]
                / source.rating_kva
            )
            matrix = _combining(np.tile(system.source_nodes[index], (3, 1)), -admittance, size)
            groups.append(
                (
                    matrix,
                    admittance @ system.source_voltages[index],
                    SOURCE_LOADING,
                    np.full(3, index),
                    -np.inf,
                    most_loading,
                )
            )

    buses, nodes = (each[: 0 if policy.max_unbalance_pct is None else None] for each in three_phase_buses(network))
    weights = np.outer(system.is_live[nodes].all(axis=1), TO_SEQUENCES[2])
    groups.append(
        (_combining(nodes, weights, size), 0, UNBALANCE, buses, -np.inf, (policy.max_unbalance_pct or 0) / 100)
    )

    ranges_kw, supply_scale = supply_ranges(network, system.point)
    low, high = ranges_kw * supply_scale
    supplies = [(supply_scale + 0j, 0, SUPPLY, np.arange(len(low)), low, high)]
    band = reactive_band(policy, system.point)
    for side, limit, ratio in ((1, policy.min_lagging_pf, band.lagging), (-1, policy.min_leading_pf, band.leading)):
        if limit:  # side * Q - ratio * |P| <= 0, with P flowing the way it does now.
            weights = (-side * 1j - ratio * np.sign(supplied_kva(system, state.voltages).real)) * band.pu_per_kvar
            supplies.append((weights, 0, POWER_FACTOR, np.arange(len(low)), -np.inf, 0.0))

    def column(position: int, *more: tuple[Any, ...]) -> Any:
        return np.concatenate([np.broadcast_to(group[position], len(group[3])) for group in (*groups, *more)])

    matrix, positive = sparse.vstack([group[0] for group in groups], "csr"), _combining(nodes, TO_SEQUENCES[1], size)
    kind, subject, lower, upper = (column(position, *supplies) for position in range(2, 6))
    supply_weights = np.concatenate([group[0] for group in supplies])
    return Gauges(system, matrix, column(1), positive, kind, subject, lower, upper, supply_weights, policy)
