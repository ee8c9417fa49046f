"""Internal. How far a state is outside its limits. The search and the verification both count it this way.

The measure is the sum of squared excesses, so that one deep violation weighs more than several slight ones.
"""

import math

from algorithms.jit import kernel_inlined
from algorithms.model.arrays import Record

LIMIT_TOLERANCE = 1e-9
# An overload of 10 % counts as much as a voltage 0.01 pu out of its band.
OVERLOAD_AS_VOLTAGE = 0.1


@kernel_inlined
def voltage_excess(node: Record, v2: float) -> float:
    """Positive above the band, negative below, in per unit."""
    if v2 < node.v2_min - LIMIT_TOLERANCE:
        return math.sqrt(v2) - math.sqrt(node.v2_min)
    if v2 > node.v2_max + LIMIT_TOLERANCE:
        return math.sqrt(v2) - math.sqrt(node.v2_max)
    return 0.0


@kernel_inlined
def current_excess(edge: Record, i2: float) -> float:
    if i2 > edge.i2_max * (1 + LIMIT_TOLERANCE):
        return (math.sqrt(i2 / edge.i2_max) - 1) * OVERLOAD_AS_VOLTAGE
    return 0.0
