"""Internal. Many load flows of one circuit on one factorisation.

The matrix holds the part of each load that acts as an impedance. An iteration injects only what the legs draw beyond
that, and costs one pass down and up the factors. The last three such currents are mixed so as to cancel their errors
(Anderson's acceleration), which removes the slow swing that a large generator at the end of a feeder sets up.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model import TiepointError
from algorithms.model.arrays import Flags, Floats, Ints, Records, record_type
from algorithms.powerflow.sweep.kernels import magnitude2
from algorithms.powerflow.three_phase.factors import factorise, ranges_of
from algorithms.powerflow.three_phase.legs import drawn_kva, hold_voltages, leg_voltage
from algorithms.powerflow.three_phase.newton import TOLERANCE_PU, State, held_voltages, holder_slopes, solve_newton
from algorithms.powerflow.three_phase.system import System

_MAX_ITERATIONS = 100
_ITERATED_FIRST_FROM_NODES = 1000  # On fewer, Newton's steps cost no more.
_MOST_RANGES_COPIED = 500  # Beyond so many, it is quicker to copy everything.

HISTORY = record_type(
    injected=np.complex128,  # What a leg was last taken to draw beyond its impedance.
    drawn=(np.complex128, 3),  # What it drew at the last three voltages, the newest first.
    error=(np.complex128, 3),  # How far that was from what had been injected.
)


class Part(NamedTuple):
    """Some of the factors' entries, and the ranges of them that are in use."""

    earlier: Records
    later: Records
    lower: Records
    upper: Records
    spans: Ints


class Factors(NamedTuple):
    settled: Part
    rest: Part
    inverse_pivots: Records
    nodes: Ints
    """The ranges of nodes that are solved; `legs` are those of their legs."""
    legs: Ints


class Work(NamedTuple):
    legs: Records
    load_legs: Records
    leg_kinds: Records
    built_in_kva: Records
    """The part of each leg's rated power that the matrix already holds."""
    driven: Records
    holders: Records
    slopes: Floats
    errors_pu: Floats
    currents: Records
    history: Records


def _factorise(system: System, is_solved: Flags | None) -> Factors | None:
    """Only the nodes that switches, taps and banks affect are eliminated anew. None if that is not stable."""
    layout, size, (settled, reduced, is_stable) = system.layout, len(system.driven), system.demand.reduced
    count, (nodes, legs) = layout.settled_count, _ranges_solved(system, is_solved)
    early, late = layout.pattern.spans(is_solved, 0, count), layout.rest.spans(is_solved, count, size)
    entries = layout.rest.first[late]
    if is_solved is None or len(nodes) + len(late) > _MOST_RANGES_COPIED:
        rest = reduced.copy()
    else:
        rest = np.zeros(len(reduced), complex)
        for start, stop in np.vstack([nodes, size + entries, size + len(layout.rest.later) + entries]).tolist():
            rest[start:stop] = reduced[start:stop]
    moving = slice(None) if is_solved is None else np.flatnonzero(is_solved[layout.moving_nodes[0]])
    np.add.at(rest, layout.rest_slots[moving], system.moving_values[moving])
    if not (is_stable and factorise(layout.rest, late, rest)):
        return None
    first, second = (
        Part(pattern.earlier, pattern.later, lower, upper, pattern.first[spans])
        for pattern, values, spans in ((layout.pattern, settled, early), (layout.rest, rest, late))
        for lower, upper in [values[size:].reshape(2, -1)]
    )
    return Factors(first, second, rest[:size], nodes, legs)


def _ranges_solved(system: System, is_solved: Flags | None) -> tuple[Ints, Ints]:
    """Of nodes, and of legs."""
    if is_solved is None:
        return np.array([[0, len(system.driven)]]), np.array([[0, len(system.legs)]])
    return ranges_of(is_solved), ranges_of(is_solved.take(system.layout.leg_node))


class RepeatedFlow:
    """Solves many changes of load and generation. A change of switches, taps or banks needs a new one.

    `is_solved` marks the nodes of the islands to solve, if not all. The others keep the voltages that they are given.
    """

    def __init__(self, state: State, is_solved: Flags | None = None) -> None:
        self.state, system = state, state.system
        self._factors, holders = _factorise(system, is_solved), system.holders
        # Slopes on this matrix are near enough, since they only set the pace of the iteration.
        currents = np.zeros((len(holders), len(state.voltages)), complex)
        slopes, changes = np.zeros((0, 0)), np.zeros_like(currents)
        if len(holders) and self._factors:
            per_kvar = -1j * holders["weights"].conj() / held_voltages(holders, state.voltages).conj()[:, None]
            np.add.at(currents, (np.arange(len(holders))[:, None], holders["nodes"]), per_kvar)
            currents[:, system.circuit.ground] = 0
            for injected, change in zip(currents, changes, strict=True):
                substitute(self._factors, injected, change)
            slopes = holder_slopes(holders, state.voltages, changes)
        self._slopes = slopes

    def solve(
        self,
        voltages: Records,
        generator_kva: Records,
        *,
        targets_pu: Floats | None = None,
        leg_kva: Records | None = None,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> Flags:
        """Solve each row in place, from the voltages it holds, and return which converged.

        Holders keep `targets_pu`, by row and generator; without it they keep the reactive power given.
        """
        system, converged = self.state.system, np.zeros(len(voltages), bool)
        holders = system.holders[:0] if targets_pu is None else system.holders
        loads = system.leg_kva if leg_kva is None else leg_kva
        targets = np.zeros((len(voltages), 0)) if targets_pu is None else targets_pu
        if self._factors:
            spare = np.zeros(len(holders)), np.zeros(len(system.driven), complex), np.zeros(len(system.legs), HISTORY)
            work = Work(
                system.legs,
                system.circuit.load_legs,
                system.circuit.leg_kinds,
                system.demand.built_in_kva,
                system.driven,
                holders,
                self._slopes,
                *spare,
            )
            solve_rows(self._factors, work, loads, generator_kva, targets, voltages, tolerance_pu, converged)
            return converged
        system = replace(system, holders=holders, leg_kva=loads)
        for row in range(len(voltages)):
            with contextlib.suppress(TiepointError):
                found = solve_newton(system, State(system, voltages[row], generator_kva[row]), targets[row])
                voltages[row], generator_kva[row], converged[row] = found.voltages, found.generator_kva, True
        return converged


def solve_from(system: System, near: State | None, tolerance_pu: float = TOLERANCE_PU) -> State:
    """Solve from a nearby solution on one factorisation, or else by Newton's method. Raises `TiepointError`."""
    if near:
        voltages, generator_kva = near.voltages[None].copy(), system.point.generator_kva[None].copy()
        is_newly_fed = system.is_live is not near.system.is_live and (system.is_live & ~near.system.is_live).any()
        if is_newly_fed and (factors := _factorise(system, None)):  # What was dead has no voltage to start from.
            substitute(factors, system.driven.copy(), voltages[0])
        flow = RepeatedFlow(State(system, voltages[0], generator_kva[0]), _disturbed_nodes(system, near))
        if flow.solve(voltages, generator_kva, targets_pu=system.targets_pu[None], tolerance_pu=tolerance_pu)[0]:
            return State(system, voltages[0], generator_kva[0])
    return solve_newton(system)


def solve_flat(system: System) -> State:
    """Solve by Newton's method, from where the cheaper iteration ends if that can run. Raises `TiepointError`."""
    if (
        len(system.driven) >= _ITERATED_FIRST_FROM_NODES
        and not len(system.holders)
        and (factors := _factorise(system, None))
    ):
        voltages, generator_kva = np.zeros((1, len(system.driven)), complex), system.point.generator_kva[None].copy()
        substitute(factors, system.driven.copy(), voltages[0])
        if RepeatedFlow(start := State(system, voltages[0], generator_kva[0])).solve(voltages, generator_kva)[0]:
            with contextlib.suppress(TiepointError):
                return solve_newton(system, start)
    return solve_newton(system)


def _disturbed_nodes(system: System, near: State) -> Flags | None:
    """Mark the islands in which anything differs from a solved state. None stands for all."""
    was, layout = near.system, system.layout
    is_comparable = system.demand is was.demand and system.driven is was.driven and not len(system.holders)
    if len(system.source_nodes) == 1 or not is_comparable:
        return None
    islands, is_disturbed = system.islands, np.zeros(len(system.driven), bool)
    is_disturbed[islands[layout.moving_nodes[:, system.moving_values != was.moving_values]]] = True
    first = len(system.circuit.leg_load)
    has_moved = (system.point.generator_kva != near.generator_kva)[system.legs["generator"][first:]]
    is_disturbed[islands[layout.leg_node[first:][has_moved]]] = True
    return np.asarray(is_disturbed.take(islands))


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
        falls, last_error2, last_step2 = 0, 0.0, 0.0
        for iteration in range(_MAX_ITERATIONS):
            _draw(factors, work, leg_kva, generator_kva[row], voltages[row])
            error2, newer, older = _mixture(factors, work.history, falls > 0)
            # Only errors that keep falling are mixed, so that a hard case is left to the plain iteration.
            falls = falls + 1 if iteration > 1 and error2 < last_error2 / 2 and not len(work.holders) else 0
            last_error2 = error2
            _inject(factors, work, newer if falls else 0.0, older if falls else 0.0)
            step2 = substitute(factors, work.currents, voltages[row])
            if len(work.holders):
                step2 = max(step2, _hold(work, targets_pu[row], voltages[row], generator_kva[row]))
            # While the steps shrink fast, the next one is known well enough to be spared.
            next2 = step2 * min(max(4 * step2 / last_step2, 0.01), 1.0) if falls else step2
            converged[row], last_step2 = next2 < tolerance_pu * tolerance_pu, step2
            if converged[row] or not step2 < 4:
                break


@kernel_inlined
def _scaled(value: complex, factor: float) -> complex:
    return complex(value.real * factor, value.imag * factor)


@kernel
def _draw(factors: Factors, work: Work, leg_kva: Records, generator_kva: Records, voltages: Records) -> None:
    """Add each leg's conj(S / across2 - built_in_kva) * across to its history."""
    for span in range(len(factors.legs)):
        for index in range(max(factors.legs[span, 0], 0), factors.legs[span, 1]):
            if index < len(work.load_legs):
                short = work.load_legs[index]
                leg, rated_kva = work.leg_kinds[short.kind], leg_kva[index]
                across = _scaled(voltages[short.start] - voltages[short.end], leg.weights[0].real)
            else:
                leg = work.legs[index]
                rated_kva, across = -leg.generator_share * generator_kva[leg.generator], leg_voltage(leg, voltages)
            across2 = max(magnitude2(across), 1e-20)
            past, at_rating_kva = (
                work.history[index],
                _scaled(drawn_kva(leg, rated_kva, across2, voltages), 1 / across2),
            )
            beyond = (at_rating_kva - work.built_in_kva[index]).conjugate() * across
            past.drawn[2], past.drawn[1], past.drawn[0] = past.drawn[1], past.drawn[0], beyond
            past.error[2], past.error[1], past.error[0] = past.error[1], past.error[0], beyond - past.injected


@kernel
def _mixture(factors: Factors, history: Records, has_three: bool) -> tuple[float, float, float]:
    """The newest errors' sum of squares; and the shares of the two before them that make the mixed errors least."""
    error2 = newer2 = older2 = both = with_newer = with_older = 0.0
    for span in range(len(factors.legs)):
        for index in range(max(factors.legs[span, 0], 0), factors.legs[span, 1]):
            error = history[index].error[0]
            newer, older = error - history[index].error[1], error - history[index].error[2]
            error2, newer2, older2 = error2 + magnitude2(error), newer2 + magnitude2(newer), older2 + magnitude2(older)
            both += (newer * older.conjugate()).real
            with_newer += (newer * error.conjugate()).real
            with_older += (older * error.conjugate()).real
    determinant = newer2 * older2 - both * both
    if not (has_three and determinant > 1e-8 * newer2 * older2):
        return error2, with_newer / newer2, 0.0
    shares = with_newer * older2 - with_older * both, with_older * newer2 - with_newer * both
    return error2, shares[0] / determinant, shares[1] / determinant


@kernel
def _inject(factors: Factors, work: Work, newer: float, older: float) -> None:
    """Fill `work.currents` with what the sources drive, less what the legs draw, mixed in these shares."""
    for span in range(len(factors.nodes)):
        for node in range(max(factors.nodes[span, 0], 0), factors.nodes[span, 1]):
            work.currents[node] = work.driven[node]
    for span in range(len(factors.legs)):
        for index in range(max(factors.legs[span, 0], 0), factors.legs[span, 1]):
            past = work.history[index]
            mixed = past.drawn[0]
            if newer or older:
                mixed += _scaled(past.drawn[1] - past.drawn[0], newer) + _scaled(past.drawn[2] - past.drawn[0], older)
            past.injected = mixed
            if index < len(work.load_legs):
                short = work.load_legs[index]
                current = _scaled(mixed, work.leg_kinds[short.kind].weights[0].real)
                work.currents[short.start] -= current
                work.currents[short.end] += current
            else:
                leg = work.legs[index]
                for end in range(3):
                    work.currents[leg.nodes[end]] -= leg.weights[end].conjugate() * mixed
    work.currents[len(work.currents) - 1] = 0  # Ground.


@kernel
def substitute(factors: Factors, currents: Records, voltages: Records) -> float:
    """Replace the voltages by the solution. Returns the largest change, squared, or NaN.

    Each range is clipped at 0 only so that the compiler knows that no index counts from the end.
    """
    for part in (factors.settled, factors.rest):
        for span in range(len(part.spans)):
            for entry in range(max(part.spans[span, 0], 0), part.spans[span, 1]):
                currents[part.later[entry]] -= part.lower[entry] * currents[part.earlier[entry]]
    for span in range(len(factors.nodes)):
        for node in range(max(factors.nodes[span, 0], 0), factors.nodes[span, 1]):
            currents[node] *= factors.inverse_pivots[node]
    for part in (factors.rest, factors.settled):
        for span in range(len(part.spans) - 1, -1, -1):
            for entry in range(part.spans[span, 1] - 1, max(part.spans[span, 0], 0) - 1, -1):
                currents[part.earlier[entry]] -= part.upper[entry] * currents[part.later[entry]]
    largest2 = total2 = 0.0
    for span in range(len(factors.nodes)):
        for node in range(max(factors.nodes[span, 0], 0), factors.nodes[span, 1]):
            change2 = magnitude2(currents[node] - voltages[node])
            largest2, total2, voltages[node] = max(largest2, change2), total2 + change2, currents[node]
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
