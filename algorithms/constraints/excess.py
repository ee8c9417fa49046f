"""Internal. The constraints inside the compiled searches: how far a state is outside its limits.

The measure is the sum of squared excesses, so that one deep violation weighs more than several slight ones.
"""

import math
from typing import NamedTuple

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import Record

LIMIT_TOLERANCE = 1e-9
# An overload of 10 % counts as much as a voltage 0.01 pu out of its band.
OVERLOAD_AS_VOLTAGE = 0.1
# Of a node that is fed through an edge that may not feed it.
BARRED_FEED = 1.0
_SAME_VIOLATION_PU = 2e-9


@kernel_inlined
def _with_breach(limited: Record, excess: float) -> float:
    """A breach of the acceptance rule outweighs every excess that the rule allows, so no relief can pay for it."""
    return float(excess + limited.breach_pu) if excess > limited.allowed_excess else excess


@kernel_inlined
def voltage_excess(node: Record, v2: float) -> float:
    """Positive above the band, negative below, in per unit."""
    if v2 < node.v2_min - LIMIT_TOLERANCE:
        return -_with_breach(node, math.sqrt(node.v2_min) - math.sqrt(v2))
    if v2 > node.v2_max + LIMIT_TOLERANCE:
        return _with_breach(node, math.sqrt(v2) - math.sqrt(node.v2_max))
    return 0.0


@kernel_inlined
def current_excess(edge: Record, i2: float) -> float:
    if i2 > edge.i2_max * (1 + LIMIT_TOLERANCE):
        return _with_breach(edge, (math.sqrt(i2 / edge.i2_max) - 1) * OVERLOAD_AS_VOLTAGE)
    return 0.0


class ReactiveBand(NamedTuple):
    """The power factor limits of a source: Q / |P| may run from -leading to lagging."""

    lagging: float
    leading: float
    pu_per_kvar: float
    """0 without a limit."""


@kernel
def reactive_excess(band: ReactiveBand, kva: complex) -> float:
    excess_kvar = max(kva.imag - band.lagging * abs(kva.real), -kva.imag - band.leading * abs(kva.real))
    return excess_kvar * band.pu_per_kvar if excess_kvar > 1e-4 else 0.0


@kernel
def compare_violations(first: float, second: float) -> int:
    """-1, 0 or 1 as the first is less than, within rounding of, or greater than the second."""
    if (first == 0) == (second == 0) and abs(math.sqrt(first) - math.sqrt(second)) <= _SAME_VIOLATION_PU:
        return 0
    return -1 if first < second else 1


@kernel
def is_better(violation: float, cost: float, other_violation: float, other_cost: float, min_gain: float) -> bool:
    """Relieving a violation comes before any cost."""
    order = compare_violations(violation, other_violation)
    return order < 0 or (order == 0 and cost < other_cost - min_gain)
