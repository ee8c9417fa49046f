"""Internal. The radial load flow kernels.

A tree is laid out in slots: sources, the heads of their feeders, then breadth first, so that a parent precedes its
children. Each slot holds a node and the edge that feeds it. Transformer ratios are taken out by referring every slot to
its source's side: the slot's |V|^2 is `scale2` times its node's.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.jit import as_int, kernel, kernel_inlined
from algorithms.model.arrays import NONE, ZONE, Flags, Floats, Grid, Ints, Records, record_type

TOLERANCE_V2 = 1e-10
MAX_ITERATIONS = 2000
DIVERGED = -1
# Enough for the processor to overlap their work, and few enough to stay in its cache.
_FEEDERS_AT_ONCE = 4

SLOT = record_type(
    r=np.float64,
    x=np.float64,
    load_p=np.float64,
    load_q=np.float64,
    below_p=np.float64,  # What the children draw; 0 between passes.
    below_q=np.float64,
    p=np.float64,  # What arrives through the edge's impedance.
    q=np.float64,
    i2=np.float64,
    v2=np.float64,
    parent=np.uint32,
)

PLACE = record_type(
    scale2=np.float64,
    node=np.int64,
    edge=np.int64,
    head=np.int64,  # The slot at which this slot's feeder leaves its source.
    depth=np.int64,
)

# The part of a slot's demand that follows its voltage, shunts of its edges included.
VARYING = record_type(constant_kva=np.complex128, current_kva=np.complex128, impedance_kva=np.complex128)

EXTENT = record_type(visit=np.int64, roots=np.int64, count=np.int64, loop_edge=np.int64, has_varying=np.bool_)


class Layout(NamedTuple):
    """A tree in slots, ready to sweep. A node is in it if its `last_visit` is the extent's `visit`."""

    slots: Records
    places: Records
    varying: Records
    last_visit: Records
    zones: Records
    extent: Records


def new_layout(grid: Grid) -> Layout:
    by_node = (np.zeros(len(grid.nodes), kind) for kind in (SLOT, PLACE, VARYING, np.int64, ZONE))
    return Layout._make([*by_node, np.zeros(1, EXTENT)])


@kernel_inlined
def begin_layout(layout: Layout) -> None:
    extent = layout.extent[0]
    extent.visit += 1
    extent.roots = extent.count = 0
    extent.loop_edge = NONE
    extent.has_varying = False


@kernel_inlined
def add_root(grid: Grid, layout: Layout, node: int) -> None:
    extent = layout.extent[0]
    slot, place = layout.slots[extent.count], layout.places[extent.count]
    slot.v2 = grid.nodes[node].source_v2
    place.scale2, place.node, place.edge, place.head, place.depth = 1.0, node, NONE, NONE, 0
    layout.varying[extent.count].impedance_kva = 0
    layout.last_visit[node] = extent.visit
    extent.count += 1
    extent.roots += 1


@kernel_inlined
def add_child(grid: Grid, layout: Layout, parent: int, edge_index: int, node_index: int) -> bool:
    """Append a slot. Returns False, and notes the edge, if that would close a loop or join two sources."""
    extent, node, edge = layout.extent[0], grid.nodes[node_index], grid.edges[edge_index]
    if layout.last_visit[node_index] == extent.visit or node.source_v2 > 0:
        extent.loop_edge = edge_index
        return False
    layout.last_visit[node_index] = extent.visit
    index = extent.count
    extent.count += 1
    slot = layout.slots[index]
    place = layout.places[index]
    varying = layout.varying[index]
    above = layout.places[parent]
    scale2 = edge_scale2 = above.scale2
    shunt_kva = 0j
    if not edge.is_plain:
        if edge.end == node_index:
            scale2 = edge_scale2 = scale2 * edge.ratio2
        else:
            scale2 = scale2 / edge.ratio2
        shunt_kva = edge.half_shunt_kva / edge_scale2
        layout.varying[parent].impedance_kva += shunt_kva
    place.scale2, place.node, place.edge, place.depth = scale2, node_index, edge_index, above.depth + 1
    place.head = index if above.depth == 0 else above.head
    slot.parent, slot.r, slot.x = parent, edge.r * edge_scale2, edge.x * edge_scale2
    slot.load_p, slot.load_q = node.constant_kva.real, node.constant_kva.imag
    slot.below_p = slot.below_q = 0.0
    slot.v2 = layout.slots[parent].v2
    varying.constant_kva, varying.current_kva, varying.impedance_kva = node.constant_kva, 0j, shunt_kva
    if node.current_kva != 0 or node.impedance_kva != 0 or shunt_kva != 0:
        extent.has_varying = True
        varying.current_kva = node.current_kva / math.sqrt(scale2)
        varying.impedance_kva += node.impedance_kva / scale2
    return True


@kernel
def _add_children(grid: Grid, closed: Flags, layout: Layout, first: int, last: int, and_theirs: bool) -> bool:
    """Add what the slots from `first` to before `last` feed. Returns False at a loop."""
    index, first_child = first, layout.extent[0].count
    while index < last or (and_theirs and index < layout.extent[0].count):
        place = layout.places[index]
        node = grid.nodes[place.node]
        for position in range(node.first_link, node.end_link):
            link = grid.links[position]
            is_onward = closed[link.edge] and link.edge != place.edge
            if is_onward and not add_child(grid, layout, index, link.edge, link.node):
                return False
        index = first_child if index + 1 == last else index + 1
    return True


@kernel
def grow_layout(grid: Grid, closed: Flags, layout: Layout) -> bool:
    """Lay out the rest of each feeder whose source and head are in the layout. Returns False at a loop."""
    heads_end = layout.extent[0].count
    for first in range(layout.extent[0].roots, heads_end, _FEEDERS_AT_ONCE):
        if not _add_children(grid, closed, layout, first, min(first + _FEEDERS_AT_ONCE, heads_end), True):
            return False
    return True


@kernel
def lay_out_all(grid: Grid, closed: Flags, layout: Layout) -> bool:
    begin_layout(layout)
    for node in grid.source_nodes:
        add_root(grid, layout, node)
    has_heads = _add_children(grid, closed, layout, 0, layout.extent[0].roots, False)
    return has_heads and grow_layout(grid, closed, layout)


@kernel
def lay_out_part(grid: Grid, closed: Flags, layout: Layout, source: int, edge: int) -> bool:
    """Lay out the feeder that leaves `source` by `edge`, or with NONE all its feeders. Returns False at a loop."""
    begin_layout(layout)
    add_root(grid, layout, source)
    for position in range(grid.nodes[source].first_link, grid.nodes[source].end_link):
        link = grid.links[position]
        if closed[link.edge] and edge in (NONE, link.edge):
            add_child(grid, layout, 0, link.edge, link.node)
    return grow_layout(grid, closed, layout)


@kernel_inlined
def lay_out_feeder(grid: Grid, closed: Flags, layout: Layout, source: int, edge: int, head: int) -> bool:
    begin_layout(layout)
    add_root(grid, layout, source)
    return add_child(grid, layout, 0, edge, head) and grow_layout(grid, closed, layout)


@kernel
def refit_layout(grid: Grid, layout: Layout) -> None:
    """Take the grid's present demands and ratios into the same tree, and keep its voltages as the next start."""
    extent = layout.extent[0]
    count, extent.count = extent.count, extent.roots
    extent.visit += 1
    for index in range(extent.roots):
        layout.varying[index].impedance_kva = 0
        layout.last_visit[layout.places[index].node] = extent.visit
    for index in range(extent.roots, count):
        slot, place = layout.slots[index], layout.places[index]
        v2 = slot.v2
        add_child(grid, layout, as_int(slot.parent), place.edge, place.node)
        slot.v2 = v2 if 0.3 < v2 < 3 else layout.slots[slot.parent].v2


@kernel
def _update_varying_loads(layout: Layout) -> None:
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        slot, varying = layout.slots[index], layout.varying[index]
        kva = varying.constant_kva + varying.current_kva * math.sqrt(slot.v2) + varying.impedance_kva * slot.v2
        slot.load_p, slot.load_q = kva.real, kva.imag


@kernel
def _sum_flows(slots: Records, roots: int, count: int) -> None:
    """Backward pass: i2 = (p^2 + q^2) / v2 at a slot's receiving end, and its parent sends p + r i2 and q + x i2."""
    for index in range(roots):
        slots[index].below_p = slots[index].below_q = 0.0
    for index in range(count - 1, roots - 1, -1):
        slot = slots[np.uint32(index)]
        p, q = slot.load_p + slot.below_p, slot.load_q + slot.below_q
        i2 = (p * p + q * q) / slot.v2
        slot.p, slot.q, slot.i2, slot.below_p, slot.below_q = p, q, i2, 0.0, 0.0
        parent = slots[slot.parent]
        parent.below_p += p + slot.r * i2
        parent.below_q += q + slot.x * i2


@kernel
def _drop_voltages(slots: Records, roots: int, count: int) -> float:
    """Forward pass: v2 = parent's v2 - 2 (r p + x q) - (r^2 + x^2) i2. Returns the largest change of v2, or inf."""
    change, all_positive = 0.0, True
    for index in range(roots, count):
        slot = slots[np.uint32(index)]
        drop = 2 * (slot.r * slot.p + slot.x * slot.q) + (slot.r * slot.r + slot.x * slot.x) * slot.i2
        v2 = slots[slot.parent].v2 - drop
        step = abs(v2 - slot.v2)
        change = step if step > change else change
        all_positive &= v2 > 0
        slot.v2 = v2
    return change if all_positive else np.inf


@kernel
def sweep(layout: Layout, tolerance_v2: float) -> int:
    """Solve the DistFlow equations from the slots' present voltages. Returns the passes made, or DIVERGED."""
    extent = layout.extent[0]
    for iteration in range(1, MAX_ITERATIONS + 1):
        if extent.has_varying:
            _update_varying_loads(layout)
        _sum_flows(layout.slots, extent.roots, extent.count)
        change = _drop_voltages(layout.slots, extent.roots, extent.count)
        if change < tolerance_v2:
            return iteration
        if change == np.inf:
            break
    return DIVERGED


@kernel
def simplified_flow(layout: Layout) -> None:
    """Solve a fresh layout by Baran and Wu's lossless DistFlow: v2 = parent's v2 - 2 (r p + x q)."""
    extent, slots = layout.extent[0], layout.slots
    if extent.has_varying:
        _update_varying_loads(layout)
    for index in range(extent.count - 1, extent.roots - 1, -1):
        slot = slots[index]
        slot.p, slot.q = slot.load_p + slot.below_p, slot.load_q + slot.below_q
        slots[slot.parent].below_p += slot.p
        slots[slot.parent].below_q += slot.q
    for index in range(extent.roots, extent.count):
        slot = slots[index]
        slot.v2 = max(slots[slot.parent].v2 - 2 * (slot.r * slot.p + slot.x * slot.q), 1e-6)
        slot.i2 = (slot.p * slot.p + slot.q * slot.q) / slot.v2


@kernel
def terminal_flows(grid: Grid, layout: Layout, index: int) -> tuple[complex, complex]:
    """The power that enters a slot's edge at its parent, and that leaves it at its own node, shunts included."""
    slot, place = layout.slots[index], layout.places[index]
    edge = grid.edges[place.edge]
    sent, received = complex(slot.p + slot.r * slot.i2, slot.q + slot.x * slot.i2), complex(slot.p, slot.q)
    if edge.is_plain:
        return sent, received
    shunt_kva = edge.half_shunt_kva / (place.scale2 if edge.end == place.node else layout.places[slot.parent].scale2)
    return sent + shunt_kva * layout.slots[slot.parent].v2, received - shunt_kva * slot.v2


@kernel_inlined
def magnitude2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def greater_terminal_i2(grid: Grid, layout: Layout, index: int) -> float:
    """The squared current |S|^2 / |V|^2 at whichever end of a slot's edge carries more."""
    slot = layout.slots[index]
    sent, received = terminal_flows(grid, layout, index)
    sent_i2 = magnitude2(sent) * layout.places[slot.parent].scale2 / layout.slots[slot.parent].v2
    return float(max(sent_i2, magnitude2(received) * layout.places[index].scale2 / slot.v2))


NODE_RESULT = record_type(v_pu=np.float64, angle_rad=np.float64, shift_rad=np.float64, supplied_kva=np.complex128)
EDGE_RESULT = record_type(start_kva=np.complex128, loss_kw=np.float64, i2=np.float64)


@kernel
def read_results(grid: Grid, layout: Layout, shift_rad: Floats, nodes: Records, edges: Records) -> None:
    """Fill results by node and edge. The sources' `shift_rad` must be set; `angle_rad` is net of all shifts.

    Across an impedance, V_parent conj(V) = |V|^2 + z conj(S), which gives the angle.
    """
    for index in range(layout.extent[0].count):
        slot, place = layout.slots[index], layout.places[index]
        node = nodes[place.node]
        node.v_pu = math.sqrt(slot.v2 / place.scale2)
        if place.edge == NONE:
            own = grid.nodes[place.node]
            node.supplied_kva = own.constant_kva + own.current_kva * node.v_pu + own.impedance_kva * slot.v2
            continue
        parent, edge = nodes[layout.places[slot.parent].node], edges[place.edge]
        forward = grid.edges[place.edge].end == place.node
        lag_rad = math.atan2(slot.x * slot.p - slot.r * slot.q, slot.v2 + slot.r * slot.p + slot.x * slot.q)
        node.angle_rad = parent.angle_rad - lag_rad
        node.shift_rad = parent.shift_rad + (-shift_rad[place.edge] if forward else shift_rad[place.edge])
        sent, received = terminal_flows(grid, layout, index)
        edge.start_kva = sent if forward else -received
        edge.loss_kw = (sent - received).real
        edge.i2 = greater_terminal_i2(grid, layout, index)
        if place.depth == 1:
            parent.supplied_kva += sent


def parts_of(grid: Grid, closed: Flags, *, whole_sources: bool) -> tuple[list[tuple[int, int]], Ints]:
    """Split the network by feeder or by source. Returns each part's (source, edge), and each node's part or NONE."""
    layout, part_of = new_layout(grid), np.full(len(grid.nodes), NONE)
    lay_out_all(grid, closed, layout)
    roots, places = int(layout.extent["roots"][0]), layout.places[: layout.extent["count"][0]]
    source_slot = layout.slots["parent"].astype(np.int64)
    if whole_sources:
        part_of[places["node"]] = np.append(np.arange(roots), source_slot[places["head"][roots:]])
        return [(int(node), NONE) for node in grid.source_nodes], part_of
    part_of[places["node"][roots:]] = places["head"][roots:] - roots
    heads = np.flatnonzero(places["depth"] == 1)
    return list(zip(places["node"][source_slot[heads]].tolist(), places["edge"][heads].tolist(), strict=True)), part_of
