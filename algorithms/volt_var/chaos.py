"""Internal. The chaos search of Rhee, Kim and Lee (2008), over whole numbers.

Each variable has an orbit of the logistic map. A rough search lays the orbits over the whole range (eq. 13), and a fine
one around the best point (eq. 14, centred). The paper finds alpha by trial and error; here it halves at each stall.
"""

import math

from algorithms.jit import kernel
from algorithms.model.arrays import Floats, Ints
from algorithms.rng import Stream, uniform

FIRST_ALPHA = 0.25
# Just over half a step, so that the finest search moves a few variables by one step and leaves the rest.
_LEAST_RADIUS = 0.55


@kernel
def logistic(value: float) -> float:
    """The logistic map, which moves an orbit on by one step (eq. 11)."""
    return 4 * value * (1 - value)


@kernel
def _advance(orbits: Floats, stream: Stream) -> None:
    """Move each orbit on. One on a multiple of 1/4 would stay at 0 or 3/4 for ever, so it starts afresh."""
    for index in range(len(orbits)):
        orbits[index] = logistic(orbits[index])
        while abs(4 * orbits[index] - math.floor(4 * orbits[index] + 0.5)) < 1e-12:
            orbits[index] = uniform(stream)


@kernel
def rough_point(orbits: Floats, stream: Stream, low: Ints, high: Ints, point: Ints) -> None:
    """Set point = low + orbit (high - low + 1), rounded down."""
    _advance(orbits, stream)
    for index in range(len(point)):
        point[index] = low[index] + int(orbits[index] * (high[index] - low[index] + 1))


@kernel
def fine_point(orbits: Floats, stream: Stream, low: Ints, high: Ints, best: Ints, alpha: float, point: Ints) -> bool:
    """Set point = best + alpha (high - low) (2 orbit - 1), rounded. Returns whether a smaller alpha would narrow it."""
    _advance(orbits, stream)
    can_narrow = False
    for index in range(len(point)):
        radius = alpha * (high[index] - low[index])
        can_narrow |= radius > _LEAST_RADIUS
        offset = math.floor(max(radius, _LEAST_RADIUS) * (2 * orbits[index] - 1) + 0.5)
        point[index] = min(max(best[index] + offset, low[index]), high[index])
    return can_narrow
