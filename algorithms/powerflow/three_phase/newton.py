"""Internal. Sparse Newton-Raphson on the current balance, in rectangular coordinates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from algorithms.model import ErrorCode, TiepointError
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.model.names import in_words
from algorithms.powerflow.three_phase.factors import RealFactors
from algorithms.powerflow.three_phase.legs import LEG_STATE, hold_voltages, linearise_legs
from algorithms.powerflow.three_phase.system import System

TOLERANCE_PU = 1e-8
# A part with no ground has a common voltage that rounding decides. Steps this small that no longer shrink are that.
_ROUNDING_PU = 1e-5
_MAX_ITERATIONS = 40
_MAX_STEP_PU = 0.3


@dataclass(frozen=True)
class State:
    system: System
    voltages: Records
    generator_kva: Records
    """With the reactive power at which holders settled."""
    known_jacobian: "Jacobian | None" = None
    """Newton's last, which is within its tolerance of this state."""

    @functools.cached_property
    def jacobian(self) -> "Jacobian":
        return self.known_jacobian or Jacobian(self.system, self.voltages, self.generator_kva)


def _factors(system: System, values: Callable[[], tuple[Records, Records]]) -> RealFactors:
    factors = RealFactors(system.layout.pattern, *values())
    return factors if factors.is_stable else RealFactors(system.layout.pattern, *values(), exchanges_rows=True)


class Jacobian:
    """The derivative of the current balance at a state, factorised. Raises `RuntimeError` if it is singular."""

    def __init__(self, system: System, voltages: Records, generator_kva: Records) -> None:
        self._system, self.legs = system, np.zeros(len(system.legs), LEG_STATE)
        linearise_legs(system.legs, system.rated_kva(generator_kva), voltages, self.legs)
        self.factors = _factors(system, self._values)

    def _values(self) -> tuple[Records, Records]:
        layout, along = self._system.layout, self._system.with_moving(self._system.demand.linear_values())
        mirrored = np.zeros(len(along), complex)
        np.add.at(along, layout.pair_slots, layout.pair_along * self.legs["along"][layout.pair_leg])
        np.add.at(mirrored, layout.pair_slots, layout.pair_mirrored * self.legs["mirrored"][layout.pair_leg])
        return along, mirrored

    def solve(self, currents: Records) -> Records:
        """The voltages that these currents drive, a row each."""
        return self.factors.solve(currents)

    def solve_transposed(self, weights: Records) -> Records:
        return self.factors.solve(weights, is_transposed=True)

    def holding(self, currents: Floats, state: State) -> Floats:
        """As `solve_columns`, with each generator that holds its voltage, and has room to, answering the currents."""
        changes, holders = self.factors.solve_columns(currents), self._system.holders
        q_kvar = state.generator_kva.imag[holders["generator"]]
        holders = holders[(holders["q_min"] + 1e-6 < q_kvar) & (q_kvar < holders["q_max"] - 1e-6)]
        if len(holders):
            per_kvar = self.sensitivities(holders["generator"], np.ones(len(holders), bool))
            slopes, errors_pu = (
                holder_slopes(holders, state.voltages, each)
                for each in (per_kvar, (changes[:, 0] + 1j * changes[:, 1]).T)
            )
            changes -= (per_kvar.view(float).T @ np.linalg.lstsq(slopes, errors_pu, rcond=1e-9)[0]).reshape(
                changes.shape
            )
        return changes

    def next_voltages(self) -> Records:
        """Solved for whole, not as a step: the mismatch across a stiff switch would be mostly rounding."""
        legs = self.legs
        offset = legs["current"] - legs["along"] * legs["across"] - legs["mirrored"] * legs["across"].conj()
        return self.solve(self._system.driven - self._system.layout.into_nodes @ offset)

    def sensitivities(self, generators: Ints, is_reactive: Records, rows: Ints | None = None) -> Records:
        """dV for one more kW, or kvar, of each of these generators, a row each or summed in `rows`.

        Every other output is held.
        """
        legs, rows = self._system.legs, np.arange(len(generators)) if rows is None else rows
        first = len(self._system.circuit.leg_load)
        control, leg = np.nonzero(generators[:, None] == legs["generator"][first:])
        leg += first
        current = (
            np.where(is_reactive[control], self.legs["per_kvar"][leg], self.legs["per_kw"][leg])
            * legs["generator_share"][leg]
        )
        currents = np.zeros((rows.max(initial=-1) + 1, len(self._system.driven)), complex)
        np.add.at(currents, (rows[control, None], legs["nodes"][leg]), current[:, None] * legs["weights"][leg].conj())
        return self.solve(currents)


def held_voltages(holders: Records, voltages: Records) -> Records:
    """Along the last axis of `voltages`."""
    return np.asarray(np.sum(voltages[..., holders["nodes"]] * holders["weights"], axis=-1))


def holder_slopes(holders: Records, voltages: Records, changes: Records) -> Floats:
    """How each holder's voltage answers each row of `changes`."""
    held = held_voltages(holders, voltages)
    return np.ascontiguousarray((held_voltages(holders, changes) * held.conj() / np.abs(held)).real.T)


def solve_newton(system: System, start: State | None = None, targets_pu: Floats | None = None) -> State:
    """Raises `TiepointError` if it finds no solution."""
    holders, generator_kva = system.holders, (start or system.point).generator_kva.copy()
    targets_pu = (system.targets_pu if targets_pu is None else targets_pu)[holders["generator"]]
    try:
        voltages = start.voltages if start else _rated_voltages(system)
        last_step_pu = np.inf
        for _ in range(_MAX_ITERATIONS):
            jacobian = Jacobian(system, voltages, generator_kva)
            reached, before_kva = jacobian.next_voltages(), generator_kva.copy()
            if len(holders):
                per_kvar = jacobian.sensitivities(holders["generator"], np.ones(len(holders), bool))
                errors_pu = targets_pu - np.abs(held_voltages(holders, reached))
                hold_voltages(holders, holder_slopes(holders, reached, per_kvar), errors_pu, generator_kva)
                reached = reached + (generator_kva - before_kva).imag[holders["generator"]] @ per_kvar
            step_pu = float(np.abs(reached - voltages).max())
            if step_pu < TOLERANCE_PU or last_step_pu / 2 < step_pu < _ROUNDING_PU:
                return _accepted(State(system, reached, generator_kva, jacobian))
            if not np.isfinite(step_pu):
                break
            share, last_step_pu = min(_MAX_STEP_PU / step_pu, 1), step_pu
            voltages = voltages + share * (reached - voltages)
            generator_kva = before_kva + share * (generator_kva - before_kva)
    except RuntimeError:
        message = (
            "the load flow has no solution: its matrix is singular; a part of the network may have no path to ground"
        )
        raise TiepointError(ErrorCode.NO_SOLUTION, message) from None
    raise _no_solution(system)


def _rated_voltages(system: System) -> Records:
    """With each load as the impedance that draws its rated power. Raises `RuntimeError` if the matrix is singular."""

    def values() -> tuple[Records, Records]:
        along = system.with_moving(system.demand.loaded_values(system.leg_kva))
        return along, np.zeros(len(along), complex)

    return _factors(system, values).solve(system.driven)


def _accepted(state: State) -> State:
    """The equations also have roots at collapsed voltages, where no network runs."""
    system = state.system
    is_loaded = (system.rated_kva(state.generator_kva) != 0) & (system.legs["min_pu"] == 0) & system.legs["is_constant"]
    if np.any(np.abs(system.leg_voltages @ state.voltages)[is_loaded] < 0.45):
        raise _no_solution(system)
    return state


def _no_solution(system: System) -> TiepointError:
    """Name where the voltage is lowest with the loads as impedances, which always solves."""
    across = np.abs(system.leg_voltages @ _rated_voltages(system))
    is_used = system.rated_kva(system.point.generator_kva) != 0
    message = "the load flow has no solution: the network cannot carry this load or generation"
    if is_used.any():
        node = system.legs["nodes"][np.argmin(np.where(is_used, across, np.inf))].min()
        bus = system.network.buses[system.circuit.node_bus[node]]
        message += f". It is weakest at {in_words(system.network, 'bus', bus.id)}"
    return TiepointError(ErrorCode.NO_SOLUTION, f"{message}; check the units of loads, impedances and kv")
