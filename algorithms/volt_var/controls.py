"""Internal. The volt/var variables on the sweep's grid (banks, taps, generators), and the kernels that tune them."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import ReactiveBand, is_better, reactive_excess
from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, Grid, Ints, Record, Records, record_type
from algorithms.model.case import Case
from algorithms.model.compiled import OperatingPoint
from algorithms.model.history import Ranges
from algorithms.powerflow.sweep.kernels import DIVERGED, TOLERANCE_V2, Layout, refit_layout, sweep
from algorithms.reconfiguration.forest import assess_slot

_PROBE_SHARE = 0.1
# With generators' controls the result is only a guide, and exact load flows follow.
_GUIDING_TOLERANCE_V2 = 2e-5

CONTROL = record_type(
    device=np.int64,  # Its place among the positions, or among the generators' controls.
    is_whole=np.bool_,
    node=np.int64,
    edge=np.int64,  # NONE unless it is a tap.
    value=np.float64,
    start=np.float64,
    low=np.float64,
    high=np.float64,
    constant_kva=np.complex128,  # What one unit of it adds to its node's demand.
    impedance_kva=np.complex128,
    tap_step=np.float64,
    tap_power=np.float64,  # Its edge's ratio2 goes as (1 + tap_step * value) ** tap_power.
    step_cost=np.float64,
    price=np.float64,  # In kW of loss for each unit, and for its square.
    square_price=np.float64,
)

TALLY = record_type(
    members=np.int64, load_flows=np.int64, min_gain=np.float64, metered_slot=np.int64, tolerance_v2=np.float64
)


class ControlSet(NamedTuple):
    controls: Records
    members: Ints
    """The controls on the feeders that are laid out; the first `tally.members` count."""
    tally: Records
    band: ReactiveBand
    """The source's power factor limits. They hold at `tally.metered_slot`, unless that is NONE."""


def position_controls(case: Case, ranges: Ranges, step_cost_kw: float) -> Records:
    network, devices = case.network, np.flatnonzero(ranges.is_free)
    controls = np.zeros(len(devices), CONTROL)
    controls["device"] = devices
    controls["is_whole"] = True
    controls["edge"] = NONE
    controls["step_cost"] = step_cost_kw
    controls["value"], controls["start"] = case.point.positions[devices], ranges.start[devices]
    controls["low"], controls["high"] = ranges.low[devices], ranges.high[devices]
    for control, device in zip(controls, devices.tolist(), strict=True):
        if ranges.is_bank[device]:
            control["node"] = case.compiled.node_of["capacitor"][device]
            control["impedance_kva"] = -1j * network.capacitors[device].step_kvar
        elif tap := network.transformers[device - len(network.capacitors)].tap:
            control["edge"] = len(network.lines) + device - len(network.capacitors)
            control["tap_step"], control["tap_power"] = tap.step_pct / 100, 2 if tap.side == "from" else -2
    return controls


def new_control_set(controls: Records, min_gain: float, band: ReactiveBand) -> ControlSet:
    tally = np.zeros(1, TALLY)
    tally["min_gain"], tally["metered_slot"] = min_gain, NONE
    tally["tolerance_v2"] = TOLERANCE_V2 if controls["is_whole"].all() else _GUIDING_TOLERANCE_V2
    return ControlSet(controls, np.zeros(len(controls), np.int64), tally, band)


def with_positions_of(point: OperatingPoint, controls: Records) -> OperatingPoint:
    positions, whole = point.positions, controls[controls["is_whole"]]
    positions[whole["device"]] = whole["value"]
    return point.with_positions(positions)


@kernel
def move_control(grid: Grid, control: Record, value: float) -> None:
    if control.edge == NONE:
        node = grid.nodes[control.node]
        node.constant_kva += (value - control.value) * control.constant_kva
        node.impedance_kva += (value - control.value) * control.impedance_kva
    elif value != control.value:
        edge = grid.edges[control.edge]
        edge.ratio2 *= ((1 + control.tap_step * value) / (1 + control.tap_step * control.value)) ** control.tap_power
        edge.is_plain = False
    control.value = value


@kernel_inlined
def control_cost(control: Record) -> float:
    moved = control.value - control.start
    price = control.price + control.square_price * (control.value + control.start)
    return float(control.step_cost * abs(moved) + price * moved)


@kernel
def list_members(grid: Grid, layout: Layout, control_set: ControlSet) -> None:
    """List the controls on the feeders laid out. One at an ideal source's bus counts only for its power factor."""
    tally, visit = control_set.tally[0], layout.extent[0].visit
    tally.members = 0
    for index in range(len(control_set.controls)):
        control = control_set.controls[index]
        if control.edge == NONE:
            matters = grid.nodes[control.node].source_v2 == 0 or tally.metered_slot != NONE
            is_member = matters and layout.last_visit[control.node] == visit
        else:
            edge = grid.edges[control.edge]
            is_member = layout.last_visit[edge.start] == visit and layout.last_visit[edge.end] == visit
        if is_member:
            control_set.members[tally.members] = index
            tally.members += 1


@kernel
def solve_feeders(grid: Grid, layout: Layout, control_set: ControlSet) -> tuple[float, float]:
    """Solve the feeders that are laid out, with their controls as they stand. Returns their violation and cost."""
    tally, extent = control_set.tally[0], layout.extent[0]
    tally.load_flows += 1
    refit_layout(grid, layout)
    if sweep(layout, tally.tolerance_v2) == DIVERGED:
        return np.inf, np.inf
    violation = cost = 0.0
    for index in range(extent.roots, extent.count):
        slot_cost, slot_violation = assess_slot(grid, layout, index)
        cost, violation = cost + slot_cost, violation + slot_violation
    for index in range(tally.members):
        cost += control_cost(control_set.controls[control_set.members[index]])
    if tally.metered_slot != NONE:
        violation += reactive_excess(control_set.band, _supplied_kva(grid, layout, tally.metered_slot)) ** 2
    return violation, cost


@kernel_inlined
def _supplied_kva(grid: Grid, layout: Layout, index: int) -> complex:
    """The power that a source supplies: at slot 0 if it is ideal, and at slot 1 if it stands behind an edge."""
    slot, node = layout.slots[index], grid.nodes[layout.places[index].node]
    if index:
        return complex(slot.p, slot.q)
    own_kva = node.constant_kva + node.current_kva * math.sqrt(slot.v2) + node.impedance_kva * slot.v2
    return complex(complex(slot.below_p, slot.below_q) + own_kva + layout.varying[0].impedance_kva * slot.v2)


@kernel
def tune(grid: Grid, layout: Layout, control_set: ControlSet, passes: int, whole_too: bool) -> tuple[float, float]:
    """Move each member control in turn to its best value, for up to `passes`. Returns the violation and the cost."""
    tally = control_set.tally[0]
    violation, cost = solve_feeders(grid, layout, control_set)
    for _ in range(passes):
        before = (violation, cost)
        for index in range(tally.members):
            control = control_set.controls[control_set.members[index]]
            if control.is_whole and whole_too:
                violation, cost = _step_to_best(grid, layout, control_set, control, violation, cost)
            elif not control.is_whole and control.low < control.high:
                violation, cost = _slide_to_best(grid, layout, control_set, control, violation, cost)
        if not is_better(violation, cost, before[0], before[1], 2e4 * tally.min_gain):
            break
    return violation, cost


@kernel
def _try(grid: Grid, layout: Layout, control_set: ControlSet, control: Record, value: float) -> tuple[float, float]:
    kept = control.value
    move_control(grid, control, value)
    result = solve_feeders(grid, layout, control_set)
    move_control(grid, control, kept)
    return result


@kernel
def _step_to_best(
    grid: Grid, layout: Layout, control_set: ControlSet, control: Record, violation: float, cost: float
) -> tuple[float, float]:
    began = control.value
    for step in (1.0, -1.0):
        while control.low <= control.value + step <= control.high:
            new_violation, new_cost = _try(grid, layout, control_set, control, control.value + step)
            if not is_better(new_violation, new_cost, violation, cost, control_set.tally[0].min_gain):
                break
            violation, cost = new_violation, new_cost
            move_control(grid, control, control.value + step)
        if control.value != began:
            break
    return violation, cost


@kernel
def _slide_to_best(
    grid: Grid, layout: Layout, control_set: ControlSet, control: Record, violation: float, cost: float
) -> tuple[float, float]:
    """Move a continuous control toward the vertex of a parabola: of the violation if there is one, else of the cost."""
    probe = _PROBE_SHARE * (control.high - control.low) * (1 if 2 * control.value < control.low + control.high else -1)
    here, which = (violation, 0) if violation > 0 else (cost, 1)
    near = _try(grid, layout, control_set, control, control.value + probe)[which]
    if near >= here and (control.value == control.low or control.value == control.high):
        return violation, cost
    far = _try(grid, layout, control_set, control, control.value + 2 * probe)[which]
    bend, slope = far - 2 * near + here, (4 * near - 3 * here - far) / 2
    if not math.isfinite(bend):
        return violation, cost
    probes = -slope / bend * (1.0 if which else 1.05) if bend > 0 else -math.copysign(1 / _PROBE_SHARE, slope)
    step = min(max(control.value + probes * probe, control.low), control.high) - control.value
    for _ in range(4):
        new_violation, new_cost = _try(grid, layout, control_set, control, control.value + step)
        if is_better(new_violation, new_cost, violation, cost, 0.0):
            move_control(grid, control, min(max(control.value + step, control.low), control.high))
            return new_violation, new_cost
        if new_violation == 0 and violation == 0:
            break
        step /= 2
    return violation, cost
