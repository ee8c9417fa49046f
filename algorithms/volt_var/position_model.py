"""Internal. The volt/var model of a three-phase circuit: loss to second order in the positions, and limits to first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.linear_model import LinearConstraints
from algorithms.jit import kernel
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.three_phase.factors import Sparse
from algorithms.powerflow.three_phase.layout import shunt_blocks
from algorithms.powerflow.three_phase.measurements import supply_changes
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.system import System
from algorithms.volt_var.integer_search import DESCENT, Walk, advance

_PROBE_STEPS = 0.01
_DAMPING = 0.1
_NODES_AT_ONCE = 2000  # So many stay in the processor's cache.
_CLEARLY_WORSE = 1e-12


@dataclass(frozen=True)
class Response:
    """How the cost and the constraints change for one step up of each bank or tap in one island."""

    places: Ints
    """Of its devices, among those that the search moves."""
    gradient: Floats
    curvature: Floats
    rows: Ints
    slopes: Floats
    """The change of each of these constraints' readings, a column for each device."""


def position_responses(
    constraints: LinearConstraints, loss_kw: float, devices: Ints, flatness_weight: float
) -> Iterator[Response]:
    """Fit the model at a state. With `flatness_weight` the cost is that times sum((V - 1)^2), plus loss / 100."""
    state, system = constraints.state, constraints.state.system
    columns, groups = system.columns_for(np.array([_node_of(system, device) for device in devices.tolist()]))
    steps = _Steps(state, devices, columns)
    slopes, is_one = steps.slopes(constraints), len(groups) == 1
    every_row, row_island = np.arange(len(slopes)), (None if is_one else system.islands[constraints.node_of_rows()])
    for places, nodes in groups:
        own = slice(len(places))
        gradient, curvature = steps.loss_terms(nodes, own)
        # Taps in series multiply, which no linear model sees. This keeps them from straying where that would show.
        shares = np.array([_share_of_a_step(system, device) for device in devices[places].tolist()])
        curvature += np.diag(_DAMPING * loss_kw * shares**2)
        chosen = slice(None) if is_one else np.flatnonzero(row_island == system.islands[nodes[0]])
        rows, own_slopes = every_row[chosen], slopes[chosen, own]
        if flatness_weight:
            is_voltage = (constraints.kind[rows] == Quantity.VOLTAGE) & np.isfinite(constraints.lower[rows])
            rises, deviations = own_slopes[is_voltage], constraints.readings[rows[is_voltage]] - 1
            gradient = gradient / 100 + 2 * flatness_weight * deviations @ rises
            curvature = curvature / 100 + 2 * flatness_weight * rises.T @ rises
        yield Response(places, gradient, curvature, rows, own_slopes)


def _node_of(system: System, device: int) -> int:
    network, circuit = system.network, system.circuit
    if (index := device - len(network.capacitors)) < 0:
        bank = network.capacitors[device]
        return circuit.node_of[bank.bus, bank.phases[0]]
    return int(circuit.terminal_node[slice(*circuit.first_terminal[len(network.lines) + index :][:2])].min())


def _share_of_a_step(system: System, device: int) -> float:
    index = device - len(system.network.capacitors)
    return tap.step_pct / 100 if index >= 0 and (tap := system.network.transformers[index].tap) else 0.0


class _Steps:
    """The change of every voltage for a step of each device: by node, real and imaginary part, and column."""

    def __init__(self, state: State, devices: Ints, columns: Ints) -> None:
        self._state, self._system, system = state, state.system, state.system
        network, circuit = system.network, system.circuit
        self._taps = {link: unit for link, unit in enumerate(network.transformers, len(network.lines)) if unit.tap}
        self._tap_terminals = np.array(
            [each for link in self._taps for each in range(*circuit.first_terminal[link : link + 2])], np.int64
        )
        self._admittances, self._present = system.link_admittance.parts, system.link_admittance @ state.voltages
        # The Jacobian goes with the copy, since the state itself may be kept for long.
        self._changes = replace(state).jacobian.holding(self._draw(devices, columns), state)

    def _draw(self, devices: Ints, columns: Ints) -> Floats:
        """Find the current dY V that a step would draw if the voltages stayed. Returns what that injects."""
        system, voltages, width = self._system, self._state.voltages, columns.max() + 1
        network, circuit, layout = system.network, system.circuit, system.layout
        injected = np.zeros((len(voltages), 2, width))
        self._at_taps = np.zeros((len(self._tap_terminals), width), complex)
        for device, column in zip(devices.tolist(), columns.tolist(), strict=True):
            drawn = []
            if (index := device - len(network.capacitors)) < 0:
                bank = network.capacitors[device]
                blocks = shunt_blocks(circuit, bank, -1j * bank.step_kvar)
                drawn = [(nodes, block @ voltages[nodes]) for nodes, block in blocks]
            elif system.link_conducts[link := len(network.lines) + index]:
                position, terminals = system.point.tap_position[index], range(*circuit.first_terminal[link : link + 2])
                below, above = (layout.values_of(link, position + each, "") for each in (-_PROBE_STEPS, _PROBE_STEPS))
                nodes = circuit.terminal_node[terminals]
                drawn = [(nodes, (above - below).reshape(len(nodes), -1) @ voltages[nodes] / (2 * _PROBE_STEPS))]
                self._at_taps[np.searchsorted(self._tap_terminals, terminals), column] = drawn[0][1]
            for nodes, currents in drawn:
                np.subtract.at(injected[:, :, column], nodes, currents.view(float).reshape(-1, 2))
        injected[circuit.ground] = 0
        return injected

    def _changes_at(self, nodes: Ints) -> Records:
        return np.asarray(self._changes[nodes, 0] + 1j * self._changes[nodes, 1])

    def slopes(self, constraints: LinearConstraints) -> Floats:
        """The change of each constraint's reading."""
        system, voltages, count = self._system, self._state.voltages, len(constraints.offset)
        values, kind = constraints.matrix @ voltages + constraints.offset, constraints.kind[:count]
        directions = values.conj() / np.maximum(np.abs(values), 1e-12)
        directions[kind == Quantity.UNBALANCE] /= np.maximum(np.abs(constraints.positive @ voltages), 0.1)
        slopes = np.zeros((len(constraints.kind), self._changes.shape[2]))
        _project(constraints.matrix, np.arange(count), directions, self._changes, slopes)
        terminals, on_taps, loadings = np.intersect1d(
            self._tap_terminals, constraints.rated_terminals, assume_unique=True, return_indices=True
        )
        rows = np.flatnonzero(kind == Quantity.LOADING)[loadings]
        weights = directions[rows] * OVERLOAD_AS_VOLTAGE / system.circuit.terminal_rating[terminals]
        slopes[rows] += (weights[:, None] * self._at_taps[on_taps]).real
        at_sources = np.moveaxis(self._changes_at(system.source_nodes), -1, 0)
        slopes[count:] = constraints.read_supplies(supply_changes(system, voltages, at_sources)).T
        return slopes

    def loss_terms(self, nodes: Ints, columns: slice) -> tuple[Floats, Floats]:
        """The gradient and the curvature of the loss at these nodes, which is the sum of Re(V conj(I)) over terminals.

        Across a tap, the product of the two changes is mostly the ratio's doing and not loss, so R |I|^2 stands in.
        """
        system, voltages, circuit = self._system, self._state.voltages, self._system.circuit
        width, is_own = self._changes.shape[2], np.zeros(len(voltages), bool)
        gradient, product, is_own[nodes] = np.zeros(width), np.zeros((width, width)), True
        for first in range(0, len(nodes), _NODES_AT_ONCE):
            some = nodes[first : first + _NODES_AT_ONCE]
            changes, currents = self._changes[some].reshape(-1, width), np.zeros((2 * len(some), width))
            for matrix in self._admittances:
                _project(matrix, np.repeat(some, 2), np.tile([1, -1j], len(some)), self._changes, currents)
            gradient += self._present[some].view(float) @ changes + voltages[some].view(float) @ currents
            product += changes.T @ currents
        for link, unit in self._taps.items():
            first, end = circuit.first_terminal[link : link + 2]
            ends = circuit.terminal_node[first:end]
            if is_own[ends.min()]:
                moved, direct = (
                    self._changes_at(ends),
                    self._at_taps[np.searchsorted(self._tap_terminals, first) :][: len(ends)],
                )
                driven = system.link_values[system.layout.span_of(link)].reshape(len(ends), -1) @ moved
                is_far = (np.arange(len(ends)) >= circuit.links[link].from_count) & (ends != circuit.ground)
                r_pu, whole = is_far * unit.r_ohm / (1000 * circuit.node_kv[ends] ** 2), driven + direct
                gradient += (voltages[ends] @ direct.conj()).real
                product += ((r_pu * whole.T) @ whole.conj() - moved.T @ driven.conj()).real
        return gradient[columns], np.ascontiguousarray((product + product.T)[columns, columns])


def _project(matrix: Sparse, rows: Ints, weights: Records, changes: Floats, found: Floats) -> None:
    first, columns = (np.asarray(each, np.int32) for each in (matrix.indptr, matrix.indices))
    add_projections(first, columns, np.asarray(matrix.data, complex), rows, weights, changes, found)


@kernel
def add_projections(
    first: Records, columns: Records, values: Records, rows: Ints, weights: Records, changes: Floats, found: Floats
) -> None:
    """For each of these rows of a sparse matrix, add Re(weight * row @ changes) to the next row of `found`."""
    for index in range(len(rows)):
        for entry in range(first[rows[index]], first[rows[index] + 1]):
            value, node = weights[index] * values[entry], columns[entry]
            for side in range(found.shape[1]):
                found[index, side] += value.real * changes[node, 0, side] - value.imag * changes[node, 1, side]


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
    """Each limit's excess at `checked`, the positions whose limits were last looked at."""
    checked: Ints
    last: Ints
    """The positions last priced."""


@kernel
def walk_model(model: Model, walk: Walk) -> None:
    """Run a search on cost = gradient x + x curvature x / 2 + step_cost |trial - start|, with x = trial - here."""
    cost, state = 0.0, walk.state[0]
    while True:
        for index in range(len(walk.trial)):
            change = walk.trial[index] - model.last[index]
            if change != 0:
                slope = model.gradient[index] + model.curvature[index, index] * change / 2
                for other in range(len(walk.trial)):
                    slope += model.curvature[index, other] * (model.last[other] - model.here[other])
                moved = abs(walk.trial[index] - model.start[index]) - abs(model.last[index] - model.start[index])
                cost += slope * change + model.step_cost * moved
                model.last[index] = walk.trial[index]
        # A descent has no use for a move that is clearly worse than where it stands, so the sum may stop there.
        is_move = state.method == DESCENT and not state.is_kick
        enough = 2 * max(state.violation, state.best_violation) + _CLEARLY_WORSE if is_move else np.inf
        violation = 0.0
        if is_move and state.violation == 0 and cost >= max(state.cost, state.best_cost):
            violation = np.inf
        else:
            for index in range(len(walk.trial)):
                change, model.checked[index] = walk.trial[index] - model.checked[index], walk.trial[index]
                for row in range(len(model.excess) if change != 0 else 0):
                    model.excess[row] += model.slopes[index, row] * change
            for row in range(len(model.excess)):
                if model.excess[row] > 0:
                    violation += model.weights[row] * model.excess[row] ** 2
                    if violation > enough:
                        break
        if not advance(walk, violation, cost):
            return
