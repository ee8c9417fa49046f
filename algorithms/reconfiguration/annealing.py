"""Internal. Annealing on the quadratic model: visit a tie, and draw its loop's open point by Boltzmann weight."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import Floats, Grid, Ints, Record
from algorithms.powerflow.sweep.kernels import magnitude2
from algorithms.reconfiguration.forest import operation_sign
from algorithms.reconfiguration.quadratic import Model, boost_toward, scaled, set_edge
from algorithms.rng import Stream, uniform

_WORK_PER_LOOP_NODE = 22
_WORK_PER_VISIT = 80
# Rises of more than this many temperatures are too rare to be worth an exponential.
_NEGLIGIBLE_RISE = 12.0
_MAX_QUENCH_SWEEPS = 12


class Loop(NamedTuple):
    """The nodes of one loop: up from the tie's start, then up from its end."""

    nodes: Ints
    rises: Floats
    marks: Ints
    """The last visit that passed each node; the last entry counts the visits."""


def new_loop(grid: Grid) -> Loop:
    size = len(grid.nodes) + 2
    return Loop(np.zeros(2 * size, np.int64), np.zeros(size), np.zeros(size, np.int64))


class Cooling(NamedTuple):
    sweeps: int
    hot: float
    cold: float
    operation_price: float
    """An operation's price, in temperatures. Under a budget it saves operations for the best exchanges."""


@kernel
def anneal(
    grid: Grid, model: Model, loop: Loop, totals: Record, places: Ints, cooling: Cooling, stream: Stream
) -> None:
    """Anneal the ties at these places from `cooling.hot` to `cooling.cold`, then take only gains while any is left."""
    sweeps, temperature = cooling.sweeps, cooling.hot
    factor = (cooling.cold / cooling.hot) ** (1 / max(sweeps - 1, 1))
    for sweep in range(sweeps + _MAX_QUENCH_SWEEPS):
        moved, temperature = False, temperature if sweep < sweeps else 0.0
        operation_price = cooling.operation_price * temperature
        for place in places:
            tie = grid.edges[model.ties[place]]
            split, count = _trace(model, loop, tie.start, tie.end)
            totals.work += _WORK_PER_VISIT + _WORK_PER_LOOP_NODE * count
            lowest = _price_exchanges(model, loop, tie, place, split, count, operation_price)
            if temperature == 0:
                position = lowest if loop.rises[lowest] < -totals.min_gain else count
            else:
                position = _draw(loop.rises, count, loop.rises[lowest], temperature, stream)
            if position != count:
                _exchange(grid, model, loop, place, split, count, position)
                moved = True
        temperature *= factor
        if sweep >= sweeps and not moved:
            return


@kernel_inlined
def _trace(model: Model, loop: Loop, start: int, end: int) -> tuple[int, int]:
    """List the loop from `start` to `end` in `loop.nodes`. Returns where its second side begins, and where it ends."""
    loop.marks[-1] += 1
    visit, root, split = loop.marks[-1], len(model.parents) - 1, 0
    loop.marks[root] = visit
    while start != root:
        loop.marks[start], loop.nodes[split] = visit, start
        start, split = model.parents[start], split + 1
    count = split
    while loop.marks[end] != visit:
        loop.nodes[count] = end
        end, count = model.parents[end], count + 1
    if end == root:
        return split, count
    shared = 1
    while loop.nodes[split - shared] != end:
        shared += 1
    for position in range(split, count):
        loop.nodes[position - shared] = loop.nodes[position]
    return split - shared, count - shared


@kernel_inlined
def _price_exchanges(
    model: Model, loop: Loop, tie: Record, place: int, split: int, count: int, operation_price: float
) -> int:
    """Fill `rises` with the cost of opening each edge of the loop, and after them 0 for staying. Returns the lowest.

    With J = limb.current and K = limb.adjoint, an edge costs weight |J|^2 + Re(conj(z J - drop) K - conj(J) gradient).
    `weight` and `z` are the loop's; `drop` and `gradient` sum z I - boost and 2 w I + conj(z) M, side against side.
    """
    weight, z = model.tie_weights[place], complex(tie.r, tie.x)
    drop, gradient = complex(boost_toward(tie, tie.start)), 0j
    for position in range(count):
        limb, sign = model.limbs[loop.nodes[position]], 1.0 if position < split else -1.0
        weight += limb.weight
        z += limb.z
        drop += scaled(limb.z * limb.current - limb.boost, sign)
        gradient += scaled(scaled(limb.current, 2 * limb.weight) + limb.z.conjugate() * limb.adjoint, sign)
    tie_operations = operation_sign(tie, True)
    close_cost = tie_operations * (tie.operation_cost + operation_price)
    spare = model.spare_operations[0] - tie_operations
    lowest, lowest_rise = count, 0.0
    for position in range(count):
        limb, sign = model.limbs[loop.nodes[position]], 1.0 if position < split else -1.0
        rise = weight * magnitude2(limb.current) + _dot(z * limb.current, limb.adjoint) + limb.open_cost + close_cost
        rise += limb.open_operations * operation_price
        rise -= sign * (_dot(drop, limb.adjoint) + _dot(limb.current, gradient))
        rise = np.inf if limb.open_operations > spare else rise
        loop.rises[position] = rise
        if rise < lowest_rise:
            lowest, lowest_rise = position, rise
    loop.rises[count] = 0.0
    return lowest


@kernel_inlined
def _dot(first: complex, second: complex) -> float:
    """The dot product of two phasors, Re(conj(first) second)."""
    return first.real * second.real + first.imag * second.imag


@kernel_inlined
def _draw(rises: Floats, count: int, lowest_rise: float, temperature: float, stream: Stream) -> int:
    """Draw one of positions 0 to `count`, with a chance in proportion to exp(-rise / temperature)."""
    chosen, total, cutoff = count, 0.0, lowest_rise + _NEGLIGIBLE_RISE * temperature
    for position in range(count + 1):
        if rises[position] < cutoff:
            weight = math.exp((lowest_rise - rises[position]) / temperature)
            total += weight
            if uniform(stream) * total < weight:
                chosen = position
    return chosen


@kernel_inlined
def _exchange(grid: Grid, model: Model, loop: Loop, place: int, split: int, count: int, opened: int) -> None:
    """Close the tie and open the edge at `opened`: shift I and M around the loop, and turn the path between them."""
    tie_index, cut = model.ties[place], model.limbs[loop.nodes[opened]]
    tie, current, adjoint, tie_weight = grid.edges[tie_index], cut.current, cut.adjoint, model.tie_weights[place]
    model.fitted_at[model.head_of[tie.start]] = model.fitted_at[model.head_of[tie.end]] = 0
    model.spare_operations[0] -= operation_sign(tie, True) + cut.open_operations
    model.ties[place], model.tie_weights[place] = cut.edge, cut.weight
    for position in range(count):
        limb, sign = model.limbs[loop.nodes[position]], -1.0 if (position < split) == (opened < split) else 1.0
        limb.current += scaled(current, sign)
        limb.adjoint += scaled(adjoint, sign)
    first = 0 if opened < split else split
    for position in range(opened, first, -1):
        limb, below = model.limbs[loop.nodes[position]], model.limbs[loop.nodes[position - 1]]
        model.parents[loop.nodes[position]] = loop.nodes[position - 1]
        limb.current, limb.adjoint, limb.boost = -below.current, -below.adjoint, -below.boost
        limb.z, limb.weight, limb.edge = below.z, below.weight, below.edge
        limb.open_cost, limb.open_operations = below.open_cost, below.open_operations
    node, limb = loop.nodes[first], model.limbs[loop.nodes[first]]
    model.parents[node] = tie.end if opened < split else tie.start
    limb.current, limb.adjoint = current, adjoint
    set_edge(limb, tie, tie_index, node, tie_weight)
