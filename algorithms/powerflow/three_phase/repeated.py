"""Internal. Many load flows of one circuit on one factorisation.

The matrix holds each load as its rated impedance. An iteration injects only what the legs draw beyond that, and costs
one pass down and up the factors.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel
from algorithms.model.arrays import Flags, Floats, Records
from algorithms.powerflow.sweep.kernels import magnitude2
from algorithms.powerflow.three_phase.factors import Factors, factorise, lay_out_factors
from algorithms.powerflow.three_phase.legs import drawn_kva, hold_voltages, leg_voltage
from algorithms.powerflow.three_phase.newton import (
    TOLERANCE_PU,
    State,
    held_voltages,
    holder_slopes,
    rated_admittance,
    solve_newton,
)
from algorithms.powerflow.three_phase.system import System

_MAX_ITERATIONS = 100


class Work(NamedTuple):
    legs: Records
    built_in: Records
    """Each leg's admittance that the matrix already holds."""
    driven: Records
    holders: Records
    slopes: Floats
    errors_pu: Floats
    currents: Records


class RepeatedFlow:
    """Solves many changes of load and generation. A change of switches, taps or banks needs a new one."""

    def __init__(self, state: State) -> None:
        self.state, system = state, state.system
        lu, holders = factorise(rated_admittance(system)), system.holders
        self._factors = lay_out_factors(lu)
        # Slopes on this matrix are near enough, since they only set the pace of the iteration.
        currents = np.zeros((len(holders), len(state.voltages)), complex)
        per_kvar = -1j * holders["weights"].conj() / held_voltages(holders, state.voltages).conj()[:, None]
        np.add.at(currents, (np.arange(len(holders))[:, None], holders["nodes"]), per_kvar)
        currents[:, system.circuit.ground] = 0
        slopes = holder_slopes(holders, state.voltages, lu.solve(currents.T).T) if len(holders) else np.zeros((0, 0))
        errors_pu, currents = np.zeros(len(holders)), system.driven.copy()
        self._work = Work(system.legs, system.leg_kva.conj(), system.driven, holders, slopes, errors_pu, currents)

    def solve(
        self,
        voltages: Records,
        generator_kva: Records,
        *,
        targets_pu: Floats | None = None,
        holders: Records | None = None,
        leg_kva: Records | None = None,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> Flags:
        """Solve each row in place, from the voltages it holds, and return which converged.

        Holders keep `targets_pu`, by row and generator; without it they keep the reactive power given. `holders`
        gives them other reactive limits.
        """
        work = self._work._replace(currents=self._work.currents.copy(), errors_pu=self._work.errors_pu.copy())
        work = work if holders is None else work._replace(holders=holders)
        work = work if targets_pu is not None else work._replace(holders=work.holders[:0])
        converged, loads = np.zeros(len(voltages), bool), self.state.system.leg_kva if leg_kva is None else leg_kva
        targets = np.zeros((len(voltages), 0)) if targets_pu is None else targets_pu
        solve_rows(self._factors, work, loads, generator_kva, targets, voltages, tolerance_pu, converged)
        return converged


def solve_from(system: System, near: State | None) -> State:
    """Solve from a nearby solution on one factorisation, or else by Newton's method. Raises `TiepointError`."""
    if near:
        voltages, generator_kva = near.voltages[None].copy(), system.point.generator_kva[None].copy()
        with contextlib.suppress(RuntimeError):  # A singular matrix.
            flow = RepeatedFlow(State(system, near.voltages, generator_kva[0]))
            if flow.solve(voltages, generator_kva, targets_pu=system.targets_pu[None])[0]:
                return State(system, voltages[0], generator_kva[0])
    return solve_newton(system)


@kernel
def solve_rows(
    factors: Factors,
    work: Work,
    leg_kva: Records,
    generator_kva: Records,
    targets_pu: Floats,
    voltages: Records,
    tolerance_pu: float,
    converged: Flags,
) -> None:
    for row in range(len(voltages)):
        for _ in range(_MAX_ITERATIONS):
            _inject(factors, work, leg_kva, generator_kva[row], voltages[row])
            step2 = _substitute(factors, work.currents, voltages[row])
            if len(work.holders):
                step2 = max(step2, _hold(work, targets_pu[row], voltages[row], generator_kva[row]))
            converged[row] = step2 < tolerance_pu * tolerance_pu
            if converged[row] or not step2 < 4:
                break


@kernel
def _inject(factors: Factors, work: Work, leg_kva: Records, generator_kva: Records, voltages: Records) -> None:
    """Fill `work.currents` with what the sources drive, less each leg's (conj(S) / across2 - built_in) * across."""
    for node in range(len(voltages)):
        work.currents[factors.row_of[node]] = work.driven[node]
    for index in range(len(work.legs)):
        leg = work.legs[index]
        rated_kva = leg_kva[index] if leg.generator < 0 else -leg.generator_share * generator_kva[leg.generator]
        across = leg_voltage(leg, voltages)
        across2 = max(magnitude2(across), 1e-20)
        admittance = drawn_kva(leg, rated_kva, across2, voltages).conjugate() * (1 / across2)
        beyond = (admittance - work.built_in[index]) * across
        for end in range(3 if leg.is_machine else 2):
            work.currents[factors.row_of[leg.nodes[end]]] -= leg.weights[end].conjugate() * beyond


@kernel
def _substitute(factors: Factors, currents: Records, voltages: Records) -> float:
    """Replace the voltages by the solution. Returns the largest change, squared, or NaN."""
    for triangle in (factors.lower, factors.upper):
        for entry in range(len(triangle.values)):
            currents[triangle.rows[entry]] -= triangle.values[entry] * currents[triangle.columns[entry]]
    largest2 = total2 = 0.0
    for node in range(len(voltages)):
        column = factors.column_of[node]
        voltage = currents[column] * factors.inverse_pivots[column]
        change2 = magnitude2(voltage - voltages[node])
        largest2, total2, voltages[node] = max(largest2, change2), total2 + change2, voltage
    return largest2 if math.isfinite(total2) else np.nan


@kernel
def _hold(work: Work, targets_pu: Floats, voltages: Records, generator_kva: Records) -> float:
    """Move holders' kvar toward their targets. Returns the largest squared voltage error of one with room to move."""
    largest2 = 0.0
    for index in range(len(work.holders)):
        holder, held = work.holders[index], 0j
        for end in range(3):
            held += holder.weights[end] * voltages[holder.nodes[end]]
        error_pu, q_kvar = targets_pu[holder.generator] - abs(held), generator_kva[holder.generator].imag
        work.errors_pu[index] = error_pu
        if q_kvar < holder.q_max if error_pu > 0 else q_kvar > holder.q_min:
            largest2 = max(largest2, error_pu * error_pu)
    hold_voltages(work.holders, work.slopes, work.errors_pu, generator_kva)
    return largest2
