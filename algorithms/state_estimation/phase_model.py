"""Internal. What the meters of any network read, conductor by conductor, and how that follows each demand."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.model import Network
from algorithms.model.arrays import Floats, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.powerflow.solvers import is_modelled_by_phase
from algorithms.powerflow.three_phase.circuit import compile_circuit
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.repeated import solve_from
from algorithms.powerflow.three_phase.system import build_system, load_leg_kva
from algorithms.state_estimation.meters import Meter

_NEGLIGIBLE = 1e-4  # Of a row's largest slope.


class PhaseMeterModel:
    """Predicts meters by three-phase load flow. Its units are the loads' legs, then the generators, as demands."""

    def __init__(self, network: Network, point: OperatingPoint) -> None:
        compiled, self._circuit = compile_network(network), compile_circuit(network)
        self._network, self._point = network, point
        self._leg_load = self._circuit.leg_load
        self.owner = np.concatenate([self._leg_load, len(network.loads) + np.arange(len(network.generators))])
        self.node = np.concatenate([compiled.node_of["load"], compiled.node_of["generator"]])[self.owner]
        leg_kva = load_leg_kva(self._circuit, point)[: len(self._leg_load)]
        self.demand_kva: Records = np.append(leg_kva, -point.generator_kva)
        self._state: State | None = None

    def point_with(self, demand_kva: Records, source_v_pu: Floats) -> OperatingPoint:
        leg_kva, generator_kva = np.split(demand_kva, [len(self._leg_load)])
        splits = np.split(leg_kva, np.flatnonzero(np.diff(self._leg_load)) + 1) if len(leg_kva) else []
        by_leg = {index: split for index, split in enumerate(splits) if len(split) > 1}
        return replace(
            self._point,
            load_kva=np.array([split.sum() for split in splits], complex),
            load_leg_kva=by_leg if is_modelled_by_phase(self._network) else {},
            generator_kva=-generator_kva,
            source_v_pu=source_v_pu,
        )

    def set_meters(self, meters: list[Meter]) -> None:
        self._meters = meters

    def read(self, point: OperatingPoint) -> Floats:
        """Solve the point and return what each meter would read. Raises `TiepointError` if there is no solution."""
        self._state = state = solve_from(build_system(self._network, point), self._state)
        return np.array([self._measure(state, meter)[0] for meter in self._meters])

    def slopes(self) -> Any:
        """The meters' Jacobian, by an adjoint solve each. Columns: the units' P, their Q, the sources' voltages."""
        assert self._state
        state, system, rows = self._state, self._state.system, []
        legs, generator = state.jacobian.legs, system.legs["generator"]
        for meter in self._meters:
            adjoint = state.jacobian.solve_transposed(self._measure(state, meter)[1].conj())
            across, parts = (system.leg_voltages @ adjoint).conj(), []
            for per_unit in ("per_kw", "per_kvar"):
                by_leg = -(across * legs[per_unit]).real * system.is_live[system.legs["nodes"]].all(axis=1)
                shared = by_leg * system.legs["generator_share"]
                by_generator = np.bincount(generator + 1, shared, len(state.generator_kva) + 1)
                parts += [by_leg[: len(self._leg_load)], by_generator[1:]]
            row = np.concatenate(parts)
            row[np.abs(row) < _NEGLIGIBLE * np.abs(row).max(initial=0)] = 0
            driven = (adjoint.conj() * system.driven).real[system.source_nodes].sum(axis=1) / system.point.source_v_pu
            rows.append(sparse.csr_array(np.append(row, driven * meter.is_voltage)[None]))
        return sparse.vstack(rows, "csr")

    def _measure(self, state: State, meter: Meter) -> tuple[float, Records]:
        """A meter's reading h in this state, and the gradient g for which dh = Re(g dV)."""
        circuit, system, gradient = self._circuit, state.system, np.zeros(len(state.voltages), complex)
        conductors = meter.phase or "abc"
        if meter.is_voltage:
            bus = self._network.buses[meter.node]
            nodes = circuit.nodes_at(bus.id, (each for each in bus.phases if each in conductors))
            voltages = state.voltages[nodes]
            gradient[nodes] = voltages.conj() / np.maximum(np.abs(voltages), 1e-9) / max(len(nodes), 1)
            return float(np.abs(voltages).sum() / max(len(nodes), 1)), gradient
        if meter.element == "source":
            chosen = ["abc".index(each) for each in conductors]
            all_nodes, admittance = system.source_nodes[meter.index], system.source_admittance[meter.index][chosen]
            nodes = all_nodes[chosen].tolist()
            currents = admittance @ (system.source_voltages[meter.index] - state.voltages[all_nodes])
            matrix = sparse.csr_array(-admittance) @ sparse.eye_array(len(gradient), format="csr")[all_nodes]
        else:
            link = meter.index if meter.element == "branch" else circuit.switch_link[meter.index]
            near = circuit.links[link].terminals[: circuit.links[link].from_count]
            terminals = [at for at, (_, end) in enumerate(near, circuit.first_terminal[link]) if end in conductors]
            nodes, matrix = circuit.terminal_node[terminals].tolist(), system.terminal_currents.rows(terminals)
            currents = matrix @ state.voltages
        if meter.quantity == "current_a":
            shares = 1 / circuit.node_kv[nodes] / max(len(nodes), 1)
            directions = shares * currents.conj() / np.maximum(np.abs(currents), 1e-9)
            return float(shares @ np.abs(currents)), directions @ matrix
        part = 1 if meter.quantity == "p_kw" else -1j
        gradient[nodes] = part * currents.conj()
        value = (part * state.voltages[nodes] @ currents.conj()).real
        return float(value), gradient + (part * state.voltages[nodes]).conj() @ matrix
