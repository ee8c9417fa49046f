"""Internal. Banks, taps and generators of a balanced network as knobs on its grid, judged by exact sweeps."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.dispatch.controls import Controls
from algorithms.dispatch.prices import Prices
from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, Grid, Ints, Record, Records, record_type
from algorithms.model.case import Case
from algorithms.model.compiled import OperatingPoint
from algorithms.model.history import Ranges
from algorithms.powerflow.limits import is_better
from algorithms.powerflow.supply import ReactiveBand, reactive_excess
from algorithms.powerflow.sweep import DIVERGED, TOLERANCE_V2, Layout, refit_layout, sweep
from algorithms.reconfiguration.forest import assess_slot

_PROBE_SHARE = 0.1
# With generators' knobs the result is only a guide, and exact load flows follow.
_GUIDING_TOLERANCE_V2 = 2e-5

KNOB = record_type(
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


class Panel(NamedTuple):
    knobs: Records
    members: Ints
    """The knobs on the feeders that are laid out; the first `tally.members` count."""
    tally: Records
    band: ReactiveBand
    """It holds at `tally.metered_slot`, unless that is NONE."""


def position_knobs(case: Case, ranges: Ranges, step_cost_kw: float) -> Records:
    network, devices = case.network, np.flatnonzero(ranges.is_free)
    knobs = np.zeros(len(devices), KNOB)
    knobs["device"], knobs["is_whole"], knobs["edge"], knobs["step_cost"] = devices, True, NONE, step_cost_kw
    for field, values in (
        ("value", case.point.positions),
        ("start", ranges.start),
        ("low", ranges.low),
        ("high", ranges.high),
    ):
        knobs[field] = values[devices]
    for knob, device in zip(knobs, devices.tolist(), strict=True):
        if ranges.is_bank[device]:
            knob["node"] = case.compiled.node_of["capacitor"][device]
            knob["impedance_kva"] = -1j * network.capacitors[device].step_kvar
        elif tap := network.transformers[device - len(network.capacitors)].tap:
            knob["edge"] = len(network.lines) + device - len(network.capacitors)
            knob["tap_step"], knob["tap_power"] = tap.step_pct / 100, 2 if tap.side == "from" else -2
    return knobs


def generator_knobs(case: Case, controls: Controls, generator_kva: Records, prices: Prices) -> Records:
    """A guide for the other controls: every source has the mean price, and Q the room that the present P leaves."""
    knobs, units, is_active = np.zeros(len(controls.low), KNOB), controls.generators, ~controls.is_reactive
    knobs["device"], knobs["edge"], knobs["node"] = (
        np.arange(len(units)),
        NONE,
        case.compiled.node_of["generator"][units],
    )
    knobs["value"] = knobs["start"] = controls.values(generator_kva)
    room_kvar = np.sqrt((controls.ratings_kva**2 - generator_kva.real**2).clip(min=0))[units]
    room_kvar = np.where(is_active, np.inf, np.minimum(room_kvar, np.abs(case.point.load_kva).sum()))
    knobs["low"] = np.minimum(np.maximum(controls.low, -room_kvar), knobs["value"])
    knobs["high"] = np.maximum(np.minimum(controls.high, room_kvar), knobs["value"])
    knobs["constant_kva"] = np.where(is_active, -1, -1j)
    per_price = is_active * prices.cost_weight / prices.price_of_kw
    knobs["price"] = per_price * (prices.generator_costs[1, units] - prices.source_prices.mean())
    knobs["square_price"] = per_price * prices.generator_costs[0, units]
    return knobs


def new_panel(knobs: Records, min_gain: float, band: ReactiveBand) -> Panel:
    tally = np.zeros(1, TALLY)
    tally["min_gain"], tally["metered_slot"] = min_gain, NONE
    tally["tolerance_v2"] = TOLERANCE_V2 if knobs["is_whole"].all() else _GUIDING_TOLERANCE_V2
    return Panel(knobs, np.zeros(len(knobs), np.int64), tally, band)


def with_knob_positions(point: OperatingPoint, knobs: Records) -> OperatingPoint:
    positions, whole = point.positions, knobs[knobs["is_whole"]]
    positions[whole["device"]] = whole["value"]
    return point.with_positions(positions)


@kernel
def turn(grid: Grid, knob: Record, value: float) -> None:
    if knob.edge == NONE:
        node = grid.nodes[knob.node]
        node.constant_kva += (value - knob.value) * knob.constant_kva
        node.impedance_kva += (value - knob.value) * knob.impedance_kva
    elif value != knob.value:
        edge = grid.edges[knob.edge]
        edge.ratio2 *= ((1 + knob.tap_step * value) / (1 + knob.tap_step * knob.value)) ** knob.tap_power
        edge.is_plain = False
    knob.value = value


@kernel_inlined
def knob_cost(knob: Record) -> float:
    moved = knob.step_cost * abs(knob.value - knob.start)
    return float(moved + (knob.price + knob.square_price * (knob.value + knob.start)) * (knob.value - knob.start))


@kernel
def list_members(grid: Grid, layout: Layout, panel: Panel) -> None:
    """What stands at an ideal source's own bus changes nothing but its power factor."""
    tally, visit = panel.tally[0], layout.extent[0].visit
    tally.members = 0
    for index in range(len(panel.knobs)):
        knob = panel.knobs[index]
        if knob.edge == NONE:
            matters = grid.nodes[knob.node].source_v2 == 0 or tally.metered_slot != NONE
            is_member = matters and layout.last_visit[knob.node] == visit
        else:
            edge = grid.edges[knob.edge]
            is_member = layout.last_visit[edge.start] == visit and layout.last_visit[edge.end] == visit
        if is_member:
            panel.members[tally.members] = index
            tally.members += 1


@kernel
def judge(grid: Grid, layout: Layout, panel: Panel) -> tuple[float, float]:
    """The violation and the cost of the feeders that are laid out, with their knobs as they stand."""
    tally, extent = panel.tally[0], layout.extent[0]
    tally.load_flows += 1
    refit_layout(grid, layout)
    if sweep(layout, tally.tolerance_v2) == DIVERGED:
        return np.inf, np.inf
    violation = cost = 0.0
    for index in range(extent.roots, extent.count):
        slot_cost, slot_violation = assess_slot(grid, layout, index)
        cost, violation = cost + slot_cost, violation + slot_violation
    for index in range(tally.members):
        cost += knob_cost(panel.knobs[panel.members[index]])
    if tally.metered_slot != NONE:
        violation += reactive_excess(panel.band, _supplied_kva(grid, layout, tally.metered_slot)) ** 2
    return violation, cost


@kernel_inlined
def _supplied_kva(grid: Grid, layout: Layout, index: int) -> complex:
    """Slot 0 is an ideal source, and slot 1 the bus of one that stands behind an edge."""
    slot, node = layout.slots[index], grid.nodes[layout.places[index].node]
    if index:
        return complex(slot.p, slot.q)
    own_kva = node.constant_kva + node.current_kva * math.sqrt(slot.v2) + node.impedance_kva * slot.v2
    return complex(complex(slot.below_p, slot.below_q) + own_kva + layout.varying[0].impedance_kva * slot.v2)


@kernel
def tune(grid: Grid, layout: Layout, panel: Panel, passes: int, whole_too: bool) -> tuple[float, float]:
    """Turn each member in turn to its best. Returns what `judge` would."""
    tally = panel.tally[0]
    violation, cost = judge(grid, layout, panel)
    for _ in range(passes):
        before = (violation, cost)
        for index in range(tally.members):
            knob = panel.knobs[panel.members[index]]
            if knob.is_whole and whole_too:
                violation, cost = _step_to_best(grid, layout, panel, knob, violation, cost)
            elif not knob.is_whole and knob.low < knob.high:
                violation, cost = _slide_to_best(grid, layout, panel, knob, violation, cost)
        if not is_better(violation, cost, before[0], before[1], 2e4 * tally.min_gain):
            break
    return violation, cost


@kernel
def _try(grid: Grid, layout: Layout, panel: Panel, knob: Record, value: float) -> tuple[float, float]:
    kept = knob.value
    turn(grid, knob, value)
    result = judge(grid, layout, panel)
    turn(grid, knob, kept)
    return result


@kernel
def _step_to_best(
    grid: Grid, layout: Layout, panel: Panel, knob: Record, violation: float, cost: float
) -> tuple[float, float]:
    began = knob.value
    for step in (1.0, -1.0):
        while knob.low <= knob.value + step <= knob.high:
            new_violation, new_cost = _try(grid, layout, panel, knob, knob.value + step)
            if not is_better(new_violation, new_cost, violation, cost, panel.tally[0].min_gain):
                break
            violation, cost = new_violation, new_cost
            turn(grid, knob, knob.value + step)
        if knob.value != began:
            break
    return violation, cost


@kernel
def _slide_to_best(
    grid: Grid, layout: Layout, panel: Panel, knob: Record, violation: float, cost: float
) -> tuple[float, float]:
    """Go toward the vertex of a parabola: of the violation while there is one, else of the cost."""
    probe = _PROBE_SHARE * (knob.high - knob.low) * (1 if 2 * knob.value < knob.low + knob.high else -1)
    here, which = (violation, 0) if violation > 0 else (cost, 1)
    near = _try(grid, layout, panel, knob, knob.value + probe)[which]
    if near >= here and (knob.value == knob.low or knob.value == knob.high):
        return violation, cost
    far = _try(grid, layout, panel, knob, knob.value + 2 * probe)[which]
    bend, slope = far - 2 * near + here, (4 * near - 3 * here - far) / 2
    if not math.isfinite(bend):
        return violation, cost
    probes = -slope / bend * (1.0 if which else 1.05) if bend > 0 else -math.copysign(1 / _PROBE_SHARE, slope)
    step = min(max(knob.value + probes * probe, knob.low), knob.high) - knob.value
    for _ in range(4):
        new_violation, new_cost = _try(grid, layout, panel, knob, knob.value + step)
        if is_better(new_violation, new_cost, violation, cost, 0.0):
            turn(grid, knob, min(max(knob.value + step, knob.low), knob.high))
            return new_violation, new_cost
        if new_violation == 0 and violation == 0:
            break
        step /= 2
    return violation, cost
