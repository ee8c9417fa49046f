"""Internal. The meshed load flow of one temporary loop on a radial network, and whether that loop may be closed.

The tie's current is drawn from one side and fed to the other, and corrected by the voltage left across the tie over
the loop's impedance, until none is left.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.excess import current_excess, voltage_excess
from algorithms.constraints.search_bounds import radial_view
from algorithms.constraints.state import SolvedState
from algorithms.jit import kernel, kernel_inlined
from algorithms.model import Policy
from algorithms.model.arrays import Flags, Floats, Grid, Ints, Records, record_type
from algorithms.model.case import RadialModel
from algorithms.model.locks import source_groups
from algorithms.model.wording import against
from algorithms.powerflow.sweep.kernels import DIVERGED, TOLERANCE_V2, Layout, greater_terminal_i2, magnitude2, sweep
from algorithms.reconfiguration.forest import Forest, try_exchange

SAFE, SOURCES, ANGLE, VOLTAGE, UNSOLVED, OVERLOAD, OUT_OF_BAND = range(7)

_MAX_ITERATIONS = 60
_TOLERANCE_PU = 1e-9

LOOP = record_type(
    max_voltage_pu=np.float64,
    max_angle_rad=np.float64,
    violation_allowed=np.float64,
    is_checked=np.bool_,
    allows_interruption=np.bool_,
    voltage_pu=np.float64,  # From here on, the last loop that was solved.
    angle_rad=np.float64,
    tie_i2=np.float64,
    tie_loss_kw=np.float64,
    loading2=np.float64,  # Negative where nothing has a rating.
)


class Loops(NamedTuple):
    shift_rad: Floats
    counts_as_loss: Flags
    source_angle_rad: Floats
    """By node, as is the group."""
    source_group: Ints
    slot_of: Ints
    limits: Grid
    """What holds while a loop is closed."""
    rating2: Floats
    loop: Records


def new_loops(model: RadialModel, policy: Policy, limits: Grid | None) -> Loops:
    """Without limits, no loop and no state on the way is checked."""
    case, size, sources = model.case, len(model.grid.nodes), model.grid.source_nodes
    loop, angles, groups = np.zeros(1, LOOP), np.zeros(size), np.zeros(size, np.int64)
    loop["max_voltage_pu"], loop["max_angle_rad"] = policy.max_loop_voltage_pu, math.radians(policy.max_loop_angle_deg)
    loop["violation_allowed"], loop["is_checked"] = model.most_violation, limits is not None
    loop["allows_interruption"] = policy.allow_interruptions
    angles[sources] = np.radians([source.angle_deg for source in case.network.sources])
    groups[sources] = source_groups(case.network, policy)
    return Loops(
        shift_rad=np.radians(case.compiled.shift_deg),
        counts_as_loss=case.compiled.counts_as_loss,
        source_angle_rad=angles,
        source_group=groups,
        slot_of=np.zeros(size, np.int64),
        limits=limits or model.grid,
        rating2=case.grid.edges["i2_max"].copy(),
        loop=loop,
    )


def checked_loops(rule: Acceptance, here: SolvedState, model: RadialModel) -> Loops:
    if rule.loop_bounds is rule.bounds and not model.most_violation and rule.start.is_within_limits:
        return new_loops(model, rule.policy, model.grid)
    return new_loops(model, rule.policy, radial_view(here, rule.loop_bounds).grid)


@kernel
def _phasor(grid: Grid, layout: Layout, loops: Loops, node: int) -> tuple[complex, int]:
    """A node's voltage, and its source."""
    if grid.nodes[node].source_v2 > 0:
        return cmath.rect(math.sqrt(grid.nodes[node].source_v2), loops.source_angle_rad[node]), node
    index, angle_rad = loops.slot_of[node], 0.0
    v_pu = math.sqrt(layout.slots[index].v2 / layout.places[index].scale2)
    while index >= layout.extent[0].roots:
        slot, place = layout.slots[index], layout.places[index]
        angle_rad -= math.atan2(slot.x * slot.p - slot.r * slot.q, slot.v2 + slot.r * slot.p + slot.x * slot.q)
        angle_rad += loops.shift_rad[place.edge] * (-1 if grid.edges[place.edge].end == place.node else 1)
        index = np.int64(slot.parent)
    source = layout.places[index].node
    return cmath.rect(v_pu, angle_rad + loops.source_angle_rad[source]), source


@kernel
def _loop_impedance(grid: Grid, forest: Forest, tie: int) -> complex:
    first, second = grid.edges[tie].start, grid.edges[tie].end
    total = complex(grid.edges[tie].r, grid.edges[tie].x)
    while first != second and forest.nodes[first].depth + forest.nodes[second].depth > 0:
        if forest.nodes[first].depth < forest.nodes[second].depth:
            first, second = second, first
        edge = grid.edges[forest.nodes[first].edge]
        total, first = total + complex(edge.r, edge.x), forest.nodes[first].parent
    return total


@kernel_inlined
def _draw(grid: Grid, layout: Layout, loops: Loops, node: int, kva: complex) -> None:
    if grid.nodes[node].source_v2 == 0:
        index = loops.slot_of[node]
        layout.varying[index].constant_kva += kva
        layout.slots[index].load_p += kva.real
        layout.slots[index].load_q += kva.imag


@kernel
def edge_i2(grid: Grid, layout: Layout, index: int) -> float:
    if grid.edges[layout.places[index].edge].is_plain:
        return float(layout.slots[index].i2 * layout.places[index].scale2)
    return greater_terminal_i2(grid, layout, index)


@kernel
def check_loop(grid: Grid, forest: Forest, loops: Loops, tie: int) -> int:
    """Returns SAFE, or why not. If the loop solves, the forest's layout is left holding its feeders' meshed flow."""
    layout, loop, edge = forest.layout, loops.loop[0], grid.edges[tie]
    if not try_exchange(grid, forest, tie, tie):
        return UNSOLVED
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        loops.slot_of[layout.places[index].node] = index
    (near, near_source) = _phasor(grid, layout, loops, edge.start)
    (far, far_source) = _phasor(grid, layout, loops, edge.end)
    turns = cmath.rect(1 / math.sqrt(edge.ratio2), -loops.shift_rad[tie])
    loop.voltage_pu, loop.angle_rad = abs(abs(near * turns) - abs(far)), abs(cmath.phase(near * turns / far))
    if loops.source_group[near_source] != loops.source_group[far_source]:
        return SOURCES
    if loop.angle_rad > loop.max_angle_rad:
        return ANGLE
    if loop.voltage_pu > loop.max_voltage_pu:
        return VOLTAGE
    return _judge_meshed(grid, forest, loops, tie) if _solve_meshed(grid, forest, loops, tie, turns) else UNSOLVED


@kernel
def _solve_meshed(grid: Grid, forest: Forest, loops: Loops, tie: int, turns: complex) -> bool:
    layout, loop, edge = forest.layout, loops.loop[0], grid.edges[tie]
    impedance, current, sent, received = _loop_impedance(grid, forest, tie), 0j, 0j, 0j
    last_left, last_step = 0j, 0j
    for iteration in range(_MAX_ITERATIONS):
        near, far = _phasor(grid, layout, loops, edge.start)[0] * turns, _phasor(grid, layout, loops, edge.end)[0]
        left = near - far - complex(edge.r, edge.x) * current
        if iteration > 1 and abs(left) < _TOLERANCE_PU:
            loop.tie_i2 = max(magnitude2(sent / near * turns), magnitude2(received / far))
            loop.tie_loss_kw = edge.r * magnitude2(current) + edge.half_shunt_kva.real * (
                magnitude2(near) + magnitude2(far)
            )
            return True
        if impedance == 0 and abs(left) >= _TOLERANCE_PU:
            return False
        if iteration == 1 and abs(left) > 0.3 * abs(last_left) > _TOLERANCE_PU:
            impedance = (last_left - left) / last_step  # Near collapse, loads add much to what the wires give.
        last_left, last_step = left, left / impedance if impedance != 0 else 0j
        current += last_step
        new_sent = near * current.conjugate() + edge.half_shunt_kva * magnitude2(near)
        new_received = far * current.conjugate() - edge.half_shunt_kva * magnitude2(far)
        _draw(grid, layout, loops, edge.start, new_sent - sent)
        _draw(grid, layout, loops, edge.end, received - new_received)
        sent, received = new_sent, new_received
        forest.totals[0].work += 50 * layout.extent[0].count
        if sweep(layout, TOLERANCE_V2) == DIVERGED:
            break
    return False


@kernel
def _judge_meshed(grid: Grid, forest: Forest, loops: Loops, tie: int) -> int:
    """Hold the meshed flow that the layout has to the limits of a loop, and note its greatest loading."""
    layout, loop, limits = forest.layout, loops.loop[0], loops.limits
    is_overloaded, is_out_of_band = current_excess(limits.edges[tie], loop.tie_i2) > 0, False
    loop.loading2 = loop.tie_i2 / loops.rating2[tie] if loops.rating2[tie] < np.inf else -1.0
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        place, i2 = layout.places[index], edge_i2(grid, layout, index)
        is_out_of_band |= voltage_excess(limits.nodes[place.node], layout.slots[index].v2 / place.scale2) != 0
        is_overloaded |= current_excess(limits.edges[place.edge], i2) > 0
        if loops.rating2[place.edge] < np.inf:
            loop.loading2 = max(loop.loading2, i2 / loops.rating2[place.edge])
    return OVERLOAD if is_overloaded else OUT_OF_BAND if is_out_of_band else SAFE


def describe_refusal(verdict: int, voltage_pu: float, angle_deg: float, policy: Policy) -> str:
    if verdict == ANGLE:
        return "has {} degrees across it (limit {})".format(*against(angle_deg, policy.max_loop_angle_deg, 1))
    if verdict == VOLTAGE:
        return "has {} pu across it (limit {})".format(*against(voltage_pu, policy.max_loop_voltage_pu, 3))
    return {
        SOURCES: "would join sources that may not run in parallel",
        OVERLOAD: "would drive a loop current over a rating",
        OUT_OF_BAND: "would take a voltage outside its limits",
    }.get(verdict, "would close a loop that has no load flow solution")
