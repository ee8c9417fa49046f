"""Internal. Tie-branch power (TBP) and the loss index of Kim, Shin and Park (2002), which stand in for load flows."""

import math

import numpy as np

from algorithms.jit import kernel
from algorithms.model.arrays import Grid
from algorithms.powerflow.sweep.kernels import magnitude2
from algorithms.reconfiguration.forest import Forest

SideSums = tuple[complex, float]


@kernel
def tie_branch_power(r: float, x: float, load_kva: complex, sending_v2: float) -> complex:
    """The power that enters a tie of impedance r + jx to feed `load_kva` (eq. 7 to 11). NaN if it cannot.

    It is load_kva + z |I|^2, where |I|^2 is the smaller root of |z|^2 |I|^4 - headroom |I|^2 + |load_kva|^2 = 0.
    This is the paper's eq. 10 in the form that keeps its digits for a short tie and holds for an ideal one.
    """
    headroom = sending_v2 - 2 * (r * load_kva.real + x * load_kva.imag)
    discriminant = headroom * headroom - 4 * (r * r + x * x) * magnitude2(load_kva)
    if discriminant < 0 or headroom <= 0:
        return complex(np.nan, np.nan)
    return load_kva + complex(r, x) * (2 * magnitude2(load_kva) / (headroom + math.sqrt(discriminant)))


@kernel
def side_sums(grid: Grid, forest: Forest, side: int, count: int) -> SideSums:
    """Sum moment = r S / V^2 and resistance = r / V^2 along one side of the traced loop, at sending ends (eq. 3)."""
    moment, resistance = 0j, 0.0
    for position in range(count):
        node = forest.nodes[forest.sides[side, position]]
        weight = grid.edges[node.edge].current_weight / forest.nodes[node.parent].v2
        moment += weight * node.sent_kva
        resistance += weight
    return moment, resistance


@kernel
def greatest_reduction(moment_difference: complex, loop_resistance: float) -> float:
    """The most loss that moving load around a loop could save: |moment_difference|^2 / loop_resistance (eq. 6)."""
    return magnitude2(moment_difference) / loop_resistance if loop_resistance > 0 else 0.0


@kernel
def loss_index(removed_kva: complex, tie_kva: complex, tie_resistance: float, left: SideSums, right: SideSums) -> float:
    """The loss that an exchange adds: eq. 12 with a.6 and a.7, multiplied out.

    Every flow S on the left side becomes S - `removed_kva`, every flow on the right S + `tie_kva`. `left` and `right`
    are `side_sums`, and `tie_resistance` is the tie's r / V^2.
    """
    on_left = left[1] * magnitude2(removed_kva) - 2 * (removed_kva.conjugate() * left[0]).real
    on_right = (right[1] + tie_resistance) * magnitude2(tie_kva) + 2 * (tie_kva.conjugate() * right[0]).real
    return on_left + on_right
