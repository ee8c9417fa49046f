"""Internal. The impedance and capacitance matrices of a line, from its conductors and their spacing.

The equations are Carson's in their modified form, as in Kersting, Distribution System Modeling and Analysis.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adapters.formats.cim.graph import Resource, UnusableError
from algorithms.model.arrays import Records

EARTH_OHM_M = 100.0
_MU_H_PER_M, _EPSILON_F_PER_M = 4e-7 * math.pi, 8.854e-12
_COPPER_TAPE_OHM_M = 2.3715e-8
_POLYETHYLENE = 2.3  # The relative permittivity of a cable that states none.


class Conductor(NamedTuple):
    wire: Resource
    place_m: complex
    """Across the route, and above the ground."""
    is_neutral: bool


class _Screen(NamedTuple):
    """A cable's concentric neutral or tape shield, as one conductor."""

    r_ohm_per_m: float
    gmr_m: float
    radius_m: float


def without_neutrals(matrix: Records, kept: Sequence[int]) -> Records:
    """Eliminates the other conductors, which are earthed at both ends (Kron reduction)."""
    gone = [index for index in range(len(matrix)) if index not in kept]
    reduced = matrix[np.ix_(kept, kept)]
    if gone:
        reduced = reduced - matrix[np.ix_(kept, gone)] @ np.linalg.solve(
            matrix[np.ix_(gone, gone)], matrix[np.ix_(gone, kept)]
        )
    return np.asarray(reduced)


def matrices_per_m(conductors: Sequence[Conductor], frequency_hz: float) -> tuple[Records, Records]:
    """Gives the series ohms and the shunt siemens of the phase conductors, in their order.

    z_ij = r_i [i = j] + omega mu / 8 + j omega mu / (2 pi) ln(D / d_ij), where D is the depth of the earth return and
    d_ii the conductor's geometric mean radius.
    """
    omega, screens = 2 * math.pi * frequency_hz, [_screen(each.wire) for each in conductors]
    screened = [(index, screen) for index, screen in enumerate(screens) if screen]
    places = np.array([each.place_m for each in conductors] + [conductors[index].place_m for index, _ in screened])
    distance_m = np.abs(places[:, None] - places)
    for row, (core, screen) in enumerate(screened, len(conductors)):
        distance_m[row, core] = distance_m[core, row] = screen.radius_m
    np.fill_diagonal(distance_m, [_gmr_m(each.wire) for each in conductors] + [each.gmr_m for _, each in screened])
    if not (distance_m > 0).all():
        raise ValueError("two of its conductors are in one place")
    resistances = [_resistance(each.wire) for each in conductors] + [each.r_ohm_per_m for _, each in screened]
    depth_m = 658.5 * math.sqrt(EARTH_OHM_M / frequency_hz)
    z_ohm = np.diag(resistances) + omega * _MU_H_PER_M * (1 / 8 + 1j * np.log(depth_m / distance_m) / (2 * math.pi))
    phases = [index for index, each in enumerate(conductors) if not each.is_neutral]
    return without_neutrals(z_ohm, phases), 1j * omega * _capacitance(conductors, screens)[np.ix_(phases, phases)]


def _capacitance(conductors: Sequence[Conductor], screens: Sequence[_Screen | None]) -> Records:
    """A cable's field ends at its screen. Bare wires follow from their images in the ground."""
    farads = np.zeros((len(conductors),) * 2)
    for index, each in enumerate(conductors):
        if screens[index]:
            outer_m = each.wire.positive("diameterOverInsulation") / 2
            inner_m = outer_m - each.wire.amount("insulationThickness")
            permittivity = _EPSILON_F_PER_M * (each.wire.amount("relativePermittivity") or _POLYETHYLENE)
            core_m = inner_m if 0 < inner_m < outer_m else _radius_m(each.wire)
            farads[index, index] = 2 * math.pi * permittivity / math.log(outer_m / core_m)
    if bare := [index for index, each in enumerate(conductors) if not screens[index] and each.place_m.imag > 0]:
        places = np.array([conductors[index].place_m for index in bare])
        distance_m = np.abs(places[:, None] - places) + np.diag([_radius_m(conductors[index].wire) for index in bare])
        potentials = np.log(np.abs(places[:, None] - places.conj()) / distance_m) / (2 * math.pi * _EPSILON_F_PER_M)
        farads[np.ix_(bare, bare)] = np.linalg.inv(potentials)
    return farads


def _resistance(wire: Resource) -> float:
    for field in ("rAC50", "rAC75", "rAC25", "rDC20"):
        if wire.amount(field) > 0:
            return wire.amount(field)
    raise UnusableError(wire, "is required", "rAC50")


def _radius_m(wire: Resource) -> float:
    return wire.amount("radius") or wire.positive("gmr") / math.exp(-0.25)


def _gmr_m(wire: Resource) -> float:
    return wire.amount("gmr") or wire.positive("radius") * math.exp(-0.25)


def _screen(wire: Resource) -> _Screen | None:
    if wire.kind == "ConcentricNeutralCableInfo":
        count, strand_m = wire.positive("neutralStrandCount"), wire.positive("neutralStrandRadius")
        radius_m = wire.positive("diameterOverNeutral") / 2 - strand_m
        strand_gmr_m = wire.amount("neutralStrandGmr") or strand_m * math.exp(-0.25)
        gmr_m = radius_m * math.pow(strand_gmr_m * count / radius_m, 1 / count)
        return _Screen(wire.positive("neutralStrandRDC20") / count, gmr_m, radius_m)
    if wire.kind == "TapeShieldCableInfo":
        thickness_m, lap_pct = wire.positive("tapeThickness"), wire.amount("tapeLap")
        radius_m = (wire.positive("diameterOverScreen") + thickness_m) / 2
        area_m2 = 2 * math.pi * radius_m * thickness_m * math.sqrt(50 / (100 - lap_pct))
        return _Screen(_COPPER_TAPE_OHM_M / area_m2, radius_m, radius_m)
    return None
