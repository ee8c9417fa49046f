"""Internal. How the OPF's objective and constraints change with generators' outputs, from the load flow's Jacobian."""

import numpy as np

from algorithms.constraints.linear_model import LinearConstraints
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.opf.objective import Objective
from algorithms.opf.outputs import FreeOutputs
from algorithms.opf.prices import marginal_cost
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.three_phase.measurements import supplied_kva, supply_changes
from algorithms.powerflow.three_phase.newton import State


class Sensitivities:
    """The exact first derivatives of voltages, objective and constraints at a state, per kW or kvar of each output."""

    def __init__(self, state: State, controls: FreeOutputs, constraints: LinearConstraints) -> None:
        self.state, self.controls, self.constraints = state, controls, constraints
        system, first = state.system, len(state.system.circuit.leg_load)
        legs = first + np.searchsorted(system.legs["generator"][first:], controls.generators)
        self._own_nodes = system.layout.leg_node[legs]
        self._rows, self._islands = system.columns_for(self._own_nodes)
        self._changes = state.jacobian.sensitivities(controls.generators, controls.is_reactive, self._rows)
        at_sources = self._changes_at(system.source_nodes.ravel()).reshape(len(legs), -1, 3)
        self._supply_kva = supply_changes(system, state.voltages, at_sources)

    def _changes_at(self, nodes: Ints) -> Records:
        """The change of these nodes' voltages, a row for each control."""
        if len(self._islands) == 1:
            return self._changes[:, nodes]
        islands = self.state.system.islands
        return np.asarray(self._changes[:, nodes][self._rows] * (islands[self._own_nodes, None] == islands[nodes]))

    def _voltages_after(self, step: Floats) -> Records:
        if len(self._islands) == 1:
            return np.asarray(self.state.voltages + step @ self._changes)
        voltages = self.state.voltages.copy()
        for places, nodes in self._islands:
            voltages[nodes] += step[places] @ self._changes[: len(places)].take(nodes, axis=1)
        return voltages

    def _loss_terms(self) -> tuple[Floats, Floats]:
        """Loss is V^H G V, where G is the Hermitian part of the links' admittance."""
        changes, count = np.ascontiguousarray(self._changes.T), len(self._rows)
        parts = self.state.system.link_admittance.parts
        both_ways = np.transpose(sum(part @ changes + (part.T @ changes.conj()).conj() for part in parts))
        gradient, curvature = np.zeros(count), np.zeros((count, count))
        for places, nodes in self._islands:
            driven, moved = (each[: len(places)].take(nodes, axis=1).view(float) for each in (both_ways, self._changes))
            gradient[places] = driven @ self.state.voltages[nodes].view(float)
            curvature[np.ix_(places, places)] = driven @ moved.T
        return gradient, curvature

    def quadratic(self, objective: Objective) -> tuple[Floats, Floats]:
        """The objective's gradient, and its curvature with voltages taken as linear in the controls (Gauss-Newton).

        A source's power curves as loss does.
        """
        state, controls, (loss_gradient, loss_curvature) = self.state, self.controls, self._loss_terms()
        weight, supply_kw, is_active = objective.cost_weight, self._supply_kva.real, ~controls.is_reactive
        source_prices = weight * marginal_cost(objective.source_costs, supplied_kva(state.system, state.voltages).real)
        own_prices = weight * marginal_cost(objective.generator_costs, state.generator_kva.real)
        gradient = objective.loss_weight * loss_gradient + supply_kw @ source_prices
        gradient += (own_prices - objective.curtailment_prices)[controls.generators] * is_active
        curvature = (objective.loss_weight + max(source_prices.mean(), 0)) * (loss_curvature + loss_curvature.T) / 2
        curvature += 2 * weight * (supply_kw * objective.source_costs[0].clip(min=0)) @ supply_kw.T
        curvature += np.diag(2 * weight * objective.generator_costs[0, controls.generators].clip(min=0) * is_active)
        return gradient, curvature

    def predicted_readings(self, step: Floats) -> Floats:
        readings = self.constraints.read(self._voltages_after(step))
        supply_kva = supplied_kva(self.state.system, self.state.voltages) + step @ self._supply_kva
        readings[len(self.constraints.offset) :] = self.constraints.read_supplies(supply_kva)
        return readings

    def tangents(self, rows: Ints, step: Floats) -> Floats:
        """The derivatives of these constraints' readings, taken where this step leads."""
        constraints = self.constraints
        count = len(self.constraints.offset)
        voltages = self._voltages_after(step)
        slopes, is_supply = np.zeros((len(rows), len(step))), rows >= count
        slopes[is_supply] = constraints.read_supplies(self._supply_kva).T[rows[is_supply] - count]
        matrix, rows = constraints.matrix[rows[~is_supply]], rows[~is_supply]
        values, used = matrix @ voltages + constraints.offset[rows], np.unique(matrix.indices)
        directions = values.conj() / np.maximum(np.abs(values), 1e-12)
        is_ratio = constraints.kind[rows] == Quantity.UNBALANCE
        if is_ratio.any():
            buses = rows[is_ratio] - np.argmax(constraints.kind == Quantity.UNBALANCE)
            directions[is_ratio] /= np.abs(constraints.positive @ voltages)[buses]
        slopes[~is_supply] = (directions[:, None] * (matrix[:, used] @ self._changes_at(used).T)).real
        return slopes
