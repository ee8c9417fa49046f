"""Internal. How the OPF's objective and constraints change with generators' outputs, from the load flow's Jacobian."""

import numpy as np

from algorithms.constraints.linear_model import LinearConstraints
from algorithms.model.arrays import Floats, Ints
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
        self.voltages = state.jacobian.sensitivities(controls.generators, controls.is_reactive)
        self._supply_kva = supply_changes(state.system, state.voltages, self.voltages)

    def quadratic(self, objective: Objective) -> tuple[Floats, Floats]:
        """The objective's gradient, and its curvature with voltages taken as linear in the controls (Gauss-Newton).

        Loss is V^H G V, where G is the Hermitian part of the links' admittance. A source's power curves as loss does.
        """
        state, controls, (fixed, varying) = self.state, self.controls, self.state.system.link_admittance.parts
        changes = np.ascontiguousarray(self.voltages.T)
        both_ways = sum(part @ changes + (part.T @ changes.conj()).conj() for part in (fixed, varying))
        driven = np.ascontiguousarray(np.transpose(both_ways)).view(float)
        loss_gradient, loss_curvature = driven @ state.voltages.view(float), driven @ self.voltages.view(float).T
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
        readings = self.constraints.read(self.state.voltages + step @ self.voltages)
        supply_kva = supplied_kva(self.state.system, self.state.voltages) + step @ self._supply_kva
        readings[len(self.constraints.offset) :] = self.constraints.read_supplies(supply_kva)
        return readings

    def tangents(self, rows: Ints, step: Floats) -> Floats:
        """The derivatives of these constraints' readings, taken where this step leads."""
        constraints = self.constraints
        count = len(self.constraints.offset)
        voltages = self.state.voltages + step @ self.voltages
        slopes, is_supply = np.zeros((len(rows), len(step))), rows >= count
        slopes[is_supply] = constraints.read_supplies(self._supply_kva).T[rows[is_supply] - count]
        matrix, rows = constraints.matrix[rows[~is_supply]], rows[~is_supply]
        values, used = matrix @ voltages + constraints.offset[rows], np.unique(matrix.indices)
        directions = values.conj() / np.maximum(np.abs(values), 1e-12)
        is_ratio = constraints.kind[rows] == Quantity.UNBALANCE
        if is_ratio.any():
            buses = rows[is_ratio] - np.argmax(constraints.kind == Quantity.UNBALANCE)
            directions[is_ratio] /= np.abs(constraints.positive @ voltages)[buses]
        slopes[~is_supply] = (directions[:, None] * (matrix[:, used] @ self.voltages[:, used].T)).real
        return slopes
