"""Internal. The volt/var model of a three-phase circuit: loss to second order in the positions, and limits to first."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.linear_model import LinearConstraints
from algorithms.jit import kernel
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.three_phase.circuit import stamp_links
from algorithms.powerflow.three_phase.measurements import supply_changes
from algorithms.powerflow.three_phase.system import System, shunt_blocks, tap_change
from algorithms.volt_var.integer_search import Walk, advance

_PROBE_STEPS = 0.01
_DAMPING = 0.1


@dataclass(frozen=True)
class Response:
    """How the cost and the constraints change for one step up of each bank or tap."""

    gradient: Floats
    curvature: Floats
    slopes: Floats
    """The change of each constraint's reading: a row for each constraint, a column for each device."""


def position_response(
    constraints: LinearConstraints, loss_kw: float, devices: Ints, flatness_weight: float
) -> Response:
    """Fit the model at a state. With `flatness_weight` the cost is that times sum((V - 1)^2), plus loss / 100."""
    state, system = constraints.state, constraints.state.system
    at_nodes, at_terminals = _direct_currents(system, state.voltages, devices)
    changes = state.jacobian.holding(-at_nodes, state)
    currents = (system.terminal_currents @ changes.T).T + at_terminals
    gradient, curvature = _loss_terms(system, state.voltages, changes, currents)

    # Taps in series multiply, which no linear model sees. This keeps them from straying where that would show.
    shares = np.array([_share_of_a_step(system, device) for device in devices.tolist()])
    curvature += np.diag(_DAMPING * loss_kw * shares**2)

    values, moved = constraints.matrix @ state.voltages + constraints.offset, constraints.matrix @ changes.T
    kind, rated = constraints.kind[: len(values)], np.isfinite(system.circuit.terminal_rating)
    loadings = currents[:, rated] * OVERLOAD_AS_VOLTAGE / system.circuit.terminal_rating[rated]
    moved[kind == Quantity.LOADING] = loadings.T
    directions = values.conj() / np.maximum(np.abs(values), 1e-12)
    directions[kind == Quantity.UNBALANCE] /= np.maximum(np.abs(constraints.positive @ state.voltages), 0.1)
    supplies = constraints.read_supplies(supply_changes(system, state.voltages, changes))
    slopes = np.vstack([(directions[:, None] * moved).real, supplies.T])
    if flatness_weight:
        rows = (constraints.kind == Quantity.VOLTAGE) & np.isfinite(constraints.lower)
        gradient = gradient / 100 + 2 * flatness_weight * (constraints.readings[rows] - 1) @ slopes[rows]
        curvature = curvature / 100 + 2 * flatness_weight * slopes[rows].T @ slopes[rows]
    return Response(np.ascontiguousarray(gradient), np.ascontiguousarray(curvature), slopes)


def _share_of_a_step(system: System, device: int) -> float:
    index = device - len(system.network.capacitors)
    return tap.step_pct / 100 if index >= 0 and (tap := system.network.transformers[index].tap) else 0.0


def _direct_currents(system: System, voltages: Records, devices: Ints) -> tuple[Records, Records]:
    """The current dY V that a step would draw at each node, and at each terminal, if the voltages stayed."""
    network, circuit = system.network, system.circuit
    at_nodes = np.zeros((len(devices), len(voltages)), complex)
    at_terminals = np.zeros((len(devices), len(circuit.terminal_node)), complex)
    for row, device in enumerate(devices.tolist()):
        if (index := device - len(network.capacitors)) < 0:
            bank = network.capacitors[device]
            for nodes, block in shunt_blocks(circuit, bank, -1j * bank.step_kvar):
                at_nodes[row, nodes] += block @ voltages[nodes]
        elif system.link_conducts[link := len(network.lines) + index]:
            unit, position = network.transformers[index], system.point.tap_position[index]
            change = tap_change(circuit, unit, position - _PROBE_STEPS, position + _PROBE_STEPS)
            slope = change._replace(siemens=change.siemens / (2 * _PROBE_STEPS))
            stamp = stamp_links({link: slope}, circuit.first_terminal, circuit.terminal_node, circuit.node_kv)
            np.add.at(at_terminals[row], stamp.terminals, stamp.values * voltages[stamp.nodes])
            np.add.at(at_nodes[row], circuit.terminal_node[stamp.terminals], stamp.values * voltages[stamp.nodes])
    at_nodes[:, circuit.ground] = 0
    return at_nodes, at_terminals


def _loss_terms(system: System, voltages: Records, changes: Records, currents: Records) -> tuple[Floats, Floats]:
    """The gradient and the curvature of loss, which is the sum of Re(V conj(I)) over terminals.

    Across a tap, the product of the two changes is mostly the ratio's doing and not loss, so R |I|^2 stands in for it.
    """
    network, circuit = system.network, system.circuit
    moved, present = changes[:, circuit.terminal_node], system.terminal_currents @ voltages
    gradient = (moved @ present.conj() + currents.conj() @ voltages[circuit.terminal_node]).real
    for index, unit in enumerate(network.transformers):
        if unit.tap:
            link = len(network.lines) + index
            first, end = circuit.first_terminal[link : link + 2]
            far = np.arange(first + circuit.links[link].from_count, end)
            far = far[circuit.terminal_node[far] != circuit.ground]
            moved[:, first:end] = 0
            moved[:, far] = currents[:, far] * unit.r_ohm / (1000 * circuit.node_kv[circuit.terminal_node[far]] ** 2)
    product = (moved @ currents.conj().T).real
    return gradient, product + product.T


class Model(NamedTuple):
    """The volt/var model as the kernel sees it. It was fitted at `here`, and steps are paid for from `start`."""

    here: Ints
    start: Ints
    gradient: Floats
    curvature: Floats
    step_cost: float
    slopes: Floats
    """The change of each limit's excess for one step up, a row for each device."""
    weights: Floats
    excess: Floats
    """Each limit's excess at `last`, the positions last judged."""
    last: Ints


@kernel
def walk_model(model: Model, walk: Walk) -> None:
    """Run a search on cost = gradient x + x curvature x / 2 + step_cost |trial - start|, with x = trial - here."""
    cost = 0.0
    while True:
        for index in range(len(walk.trial)):
            change = walk.trial[index] - model.last[index]
            if change != 0:
                slope = model.gradient[index] + model.curvature[index, index] * change / 2
                for other in range(len(walk.trial)):
                    slope += model.curvature[index, other] * (model.last[other] - model.here[other])
                moved = abs(walk.trial[index] - model.start[index]) - abs(model.last[index] - model.start[index])
                cost += slope * change + model.step_cost * moved
                for row in range(len(model.excess)):
                    model.excess[row] += model.slopes[index, row] * change
                model.last[index] = walk.trial[index]
        violation = 0.0
        for row in range(len(model.excess)):
            violation += model.weights[row] * max(model.excess[row], 0.0) ** 2
        if not advance(walk, violation, cost):
            return
