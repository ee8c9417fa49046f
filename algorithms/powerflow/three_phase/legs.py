"""Internal. Kernels for what draws current: the legs of loads and generators.

A leg sees the voltage U = sum(weights * V[nodes]), draws the power S(|U|), and so the current I = conj(S / U), which
leaves its nodes in proportion to conj(weights). That covers a leg to ground, one between phases, and a machine's
positive sequence alike. A generator's legs draw negative power.
"""

import math

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import Floats, Record, Records, record_type
from algorithms.powerflow.sweep.kernels import magnitude2

_A = complex(-0.5, math.sqrt(3) / 2)
# A load that jumps at the edge of its band could have no solution, so the jump is spread over this much voltage.
_EDGE_RAMP_PU = 2e-4
_SLOPE_STEP_PU = 1e-6

LEG = record_type(
    nodes=(np.int64, 3),
    weights=(np.complex128, 3),  # They include 1 / rated voltage, so that |U| is 1 at rating.
    current_share=np.complex128,  # Real part for P, imaginary for Q; likewise the next two.
    impedance_share=np.complex128,
    exponent=np.complex128,
    collapse_pu=np.float64,
    min_pu=np.float64,
    max_pu=np.float64,
    zero_kva=np.complex128,  # What a machine draws at 1 pu of zero or negative sequence. Its set-point is net of it.
    negative_kva=np.complex128,
    generator=np.int64,
    generator_share=np.float64,  # Of its generator's output.
    rated_at_edges=np.bool_,
    is_constant=np.bool_,
    is_machine=np.bool_,
)
# A load's leg in short, for loops that are bound by memory. Its `kind` is a `LEG` that has all else.
LOAD_LEG = record_type(start=np.uint32, end=np.uint32, kind=np.uint32)


@kernel_inlined
def leg_voltage(leg: Record, voltages: Records) -> complex:
    across: complex = leg.weights[0] * voltages[leg.nodes[0]] + leg.weights[1] * voltages[leg.nodes[1]]
    return across + leg.weights[2] * voltages[leg.nodes[2]] if leg.is_machine else across


@kernel_inlined
def _response_in_band(leg: Record, v_pu: float) -> complex:
    constant = (1 + 1j) - leg.current_share - leg.impedance_share
    if leg.exponent != 0:
        constant = complex(constant.real * v_pu**leg.exponent.real, constant.imag * v_pu**leg.exponent.imag)
    return complex(constant + (leg.current_share + leg.impedance_share * v_pu) * v_pu)


@kernel_inlined
def _jumped_share(leg: Record, v_pu: float) -> float:
    """How much of its jump to rated power a leg has made, beyond the edge of its band."""
    beyond_pu: float = max(leg.min_pu - v_pu, v_pu - leg.max_pu, 0.0)
    return min(beyond_pu / _EDGE_RAMP_PU, 1.0) if leg.rated_at_edges else 0.0


@kernel
def _load_response(leg: Record, v_pu: float, jumped_share: float) -> complex:
    """The shares of rated P (real part) and Q (imaginary part) that a leg draws at this voltage."""
    edge_pu = min(max(v_pu, leg.min_pu), leg.max_pu)
    at_edge = _response_in_band(leg, edge_pu)
    at_edge += ((1 + 1j) - at_edge) * jumped_share
    if edge_pu == v_pu:
        return at_edge
    if v_pu > edge_pu:
        return at_edge * (v_pu / edge_pu) ** 2
    if v_pu <= leg.collapse_pu:
        return (1 + 1j) * v_pu * v_pu
    lowest, along = (1 + 1j) * leg.collapse_pu, (v_pu - leg.collapse_pu) / (edge_pu - leg.collapse_pu)
    return complex((lowest + (at_edge * (1 / edge_pu) - lowest) * along) * v_pu)


@kernel_inlined
def _each_part(kva: complex, shares: complex) -> complex:
    return complex(kva.real * shares.real, kva.imag * shares.imag)


@kernel_inlined
def drawn_kva(leg: Record, rated_kva: complex, across2: float, voltages: Records) -> complex:
    if leg.is_machine:
        a, b, c = voltages[leg.nodes[0]], voltages[leg.nodes[1]], voltages[leg.nodes[2]]
        zero2, negative2 = magnitude2(a + b + c) / 9, magnitude2(a + _A * _A * b + _A * c) / 9
        return complex(rated_kva - leg.zero_kva * zero2 - leg.negative_kva * negative2)
    if leg.min_pu * leg.min_pu <= across2 <= leg.max_pu * leg.max_pu:
        return rated_kva if leg.is_constant else _each_part(rated_kva, _response_in_band(leg, math.sqrt(across2)))
    v_pu = math.sqrt(across2)
    return _each_part(rated_kva, _load_response(leg, v_pu, _jumped_share(leg, v_pu)))


LEG_STATE = record_type(
    across=np.complex128,
    kva=np.complex128,
    current=np.complex128,
    along=np.complex128,  # dI = along * dU + mirrored * conj(dU)
    mirrored=np.complex128,
    per_kw=np.complex128,  # dI for one more kW of its rated power.
    per_kvar=np.complex128,
)


@kernel
def linearise_legs(legs: Records, rated_kva: Records, voltages: Records, states: Records) -> None:
    """Linearise each leg's current at U = across: along = conj(dS/d|U|) / 2|U|, mirrored = (along U - I) / conj(U)."""
    for index in range(len(legs)):
        leg, state = legs[index], states[index]
        across = leg_voltage(leg, voltages)
        across2 = max(magnitude2(across), 1e-20)
        v_pu, per_conjugate = math.sqrt(across2), across * (1 / across2)
        state.across, state.kva = across, drawn_kva(leg, rated_kva[index], across2, voltages)
        state.current = state.kva.conjugate() * per_conjugate
        # The jump is left out of the slope: it would draw Newton's method to the unstable roots on the ramp.
        jumped = _jumped_share(leg, v_pu)
        shares, above = _load_response(leg, v_pu, jumped), _load_response(leg, v_pu + _SLOPE_STEP_PU, jumped)
        slope = (above - _load_response(leg, abs(v_pu - _SLOPE_STEP_PU), jumped)) * (0.5 / _SLOPE_STEP_PU)
        state.along = _each_part(rated_kva[index], slope).conjugate() * (0.5 / v_pu)
        state.mirrored = (state.along * across - state.current) * per_conjugate
        state.per_kw, state.per_kvar = shares.real * per_conjugate, -1j * shares.imag * per_conjugate


# A generator that holds the magnitude of sum(weights * V[nodes]).
HOLDER = record_type(
    nodes=(np.int64, 3), weights=(np.complex128, 3), generator=np.int64, q_min=np.float64, q_max=np.float64
)


@kernel
def hold_voltages(holders: Records, slopes: Floats, errors_pu: Floats, generator_kva: Records) -> None:
    """Move the holders' reactive power to cancel their voltage errors, within limits, by projected Gauss-Seidel.

    `slopes[i, j]` is how holder i's voltage answers holder j's kvar. `errors_pu` ends as what is left.
    """
    for _ in range(200):
        largest_pu = 0.0
        for index in range(len(holders)):
            holder = holders[index]
            kva = generator_kva[holder.generator]
            q_kvar = min(max(kva.imag + errors_pu[index] / slopes[index, index], holder.q_min), holder.q_max)
            generator_kva[holder.generator] = complex(kva.real, q_kvar)
            for other in range(len(holders)):
                errors_pu[other] -= slopes[other, index] * (q_kvar - kva.imag)
            largest_pu = max(largest_pu, abs(slopes[index, index] * (q_kvar - kva.imag)))
        if largest_pu < 1e-11:
            return
