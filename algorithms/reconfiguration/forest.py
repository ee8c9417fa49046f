"""Internal. A radial configuration with its exact load flow, changed a few feeders at a time.

A source holds its voltage, so each feeder that leaves it solves alone. To try a change, list its (close, open) pairs
in `changes` and call `try_changes`, which solves only the feeders they touch. `commit` then keeps the result.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import BARRED_FEED, current_excess, is_better, voltage_excess
from algorithms.constraints.protection_excess import protection_violation
from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, Flags, Grid, Ints, Record, Records, record_type
from algorithms.model.case import copy_records
from algorithms.powerflow.sweep.kernels import (
    DIVERGED,
    TOLERANCE_V2,
    Layout,
    add_child,
    add_root,
    begin_layout,
    greater_terminal_i2,
    grow_layout,
    lay_out_all,
    new_layout,
    sweep,
)
from algorithms.reconfiguration.problem import SearchProblem

# Effort is counted, not timed, so that a seed gives the same plan on any machine. A unit is about a nanosecond.
WORK_PER_SOLVED_NODE = 70
WORK_PER_SOLVE = 400

TREE_NODE = record_type(
    parent=np.int64,
    edge=np.int64,
    head=np.int64,  # The first node of its feeder.
    depth=np.int64,
    v2=np.float64,
    sent_kva=np.complex128,  # What enters the impedance of its edge.
)

FEEDER = record_type(cost=np.float64, violation=np.float64, size=np.int64, listed_at=np.int64, changed_at=np.int64)

TOTALS = record_type(
    cost=np.float64,  # The objective, with the cost of the operations.
    violation=np.float64,
    violating_feeders=np.int64,
    operations=np.int64,
    max_operations=np.int64,
    min_gain=np.float64,
    commits=np.int64,
    load_flows=np.int64,
    work=np.int64,
)

# The last trial, over the feeders it touched.
TRIAL = record_type(
    pairs=np.int64,
    feeders=np.int64,
    added_operations=np.int64,
    added_cost=np.float64,
    old_cost=np.float64,
    old_violation=np.float64,
    new_violation=np.float64,
    old_violating=np.int64,
    new_violating=np.int64,
)


class Forest(NamedTuple):
    closed: Flags
    ties: Ints
    """The open edges that may close. An exchange puts the edge it opens in the place of the one it closes."""
    tie_place: Ints
    nodes: Records
    feeders: Records
    """By head node."""
    totals: Records
    changes: Ints
    trial: Records
    trial_heads: Ints
    root_slot: Ints
    trial_feeders: Records
    """By head slot."""
    layout: Layout
    sides: Ints
    """Filled by `trace_loop`."""


def new_forest(problem: SearchProblem, closed: Flags | None = None) -> Forest:
    """The starting configuration, or else this one, solved. With no solution, its violation is infinite."""
    grid = problem.grid
    node_count, edge_count = len(grid.nodes), len(grid.edges)
    ties = np.flatnonzero(grid.edges["switchable"] & ~problem.closed)
    forest = Forest(
        closed=problem.closed.copy(),
        ties=ties,
        tie_place=np.zeros(edge_count, np.int64),
        nodes=np.zeros(node_count, TREE_NODE),
        feeders=np.zeros(node_count, FEEDER),
        totals=np.zeros(1, TOTALS),
        changes=np.zeros((len(ties) + 1, 2), np.int64),
        trial=np.zeros(1, TRIAL),
        trial_heads=np.zeros(node_count, np.int64),
        root_slot=np.zeros(node_count, np.int64),
        trial_feeders=np.zeros(node_count, FEEDER),
        layout=new_layout(grid),
        sides=np.zeros((2, node_count), np.int64),
    )
    forest.totals["max_operations"], forest.totals["min_gain"] = problem.max_operations, problem.min_gain
    start_anew(grid, forest, ties.copy() if closed is None else np.flatnonzero(grid.edges["switchable"] & ~closed))
    return forest


def copy_forest(forest: Forest) -> Forest:
    """With its count of load flows at zero."""
    copy = Forest._make(
        Layout(*map(copy_records, part)) if isinstance(part, Layout) else copy_records(part) for part in forest
    )
    copy.totals["load_flows"] = 0
    return copy


@kernel
def start_anew(grid: Grid, forest: Forest, ties: Ints) -> None:
    """Solve the whole configuration in which these ties are open."""
    totals, trial = forest.totals[0], forest.trial[0]
    totals.cost = totals.violation = trial.added_cost = trial.old_cost = trial.old_violation = 0.0
    totals.violating_feeders = totals.operations = trial.pairs = trial.added_operations = trial.old_violating = 0
    for tie in forest.ties:
        forest.closed[tie] = True
    for place, tie in enumerate(ties):
        forest.closed[tie], forest.ties[place], forest.tie_place[tie] = False, tie, place
    for index in range(len(grid.edges)):
        if forest.closed[index] != grid.edges[index].closed_at_start:
            totals.operations += 1
            totals.cost += grid.edges[index].operation_cost
    lay_out_all(grid, forest.closed, forest.layout)
    for source in grid.source_nodes:
        node = forest.nodes[source]
        node.parent = node.edge = node.head = NONE
        node.v2 = grid.nodes[source].source_v2
    is_solved = _solve_layout(grid, forest)
    commit(grid, forest)
    totals.violation = totals.violation if is_solved else np.inf


@kernel_inlined
def operation_sign(edge: Record, closing: bool) -> int:
    """+1 if this moves the switch away from where it started, -1 if it moves it back."""
    return -1 if edge.closed_at_start == closing else 1


@kernel
def try_exchange(grid: Grid, forest: Forest, close_edge: int, open_edge: int) -> bool:
    forest.changes[0, 0], forest.changes[0, 1] = close_edge, open_edge
    return try_changes(grid, forest, 1)


@kernel
def try_changes(grid: Grid, forest: Forest, pairs: int) -> bool:
    """Returns False if the result is over the budget, is not radial, leaves a node unfed or has no solution."""
    trial, totals = forest.trial[0], forest.totals[0]
    trial.pairs, trial.added_operations, trial.added_cost = pairs, 0, 0.0
    for pair in range(pairs):
        for side in range(2):
            edge = grid.edges[forest.changes[pair, side]]
            sign = operation_sign(edge, side == 0)
            trial.added_operations += sign
            trial.added_cost += sign * edge.operation_cost
    if totals.operations + trial.added_operations > totals.max_operations:
        return False
    size = _list_touched_feeders(grid, forest)
    _flip(forest)
    is_tree = _lay_out_touched(grid, forest)
    _flip(forest)
    extent = forest.layout.extent[0]
    return is_tree and extent.count - extent.roots == size and _solve_layout(grid, forest)


@kernel_inlined
def _flip(forest: Forest) -> None:
    for pair in range(forest.trial[0].pairs):
        for side in range(2):
            forest.closed[forest.changes[pair, side]] = not forest.closed[forest.changes[pair, side]]


@kernel_inlined
def _list_touched_feeders(grid: Grid, forest: Forest) -> int:
    """Sum up what the touched feeders are now. Returns how many nodes they hold."""
    trial, listing = forest.trial[0], forest.layout.extent[0].visit + 1
    trial.feeders = trial.old_violating = size = 0
    trial.old_cost = trial.old_violation = 0.0
    for pair in range(trial.pairs):
        for side in range(2):
            edge = grid.edges[forest.changes[pair, side]]
            for node in (edge.start, edge.end):
                head = forest.nodes[node].head
                if head == NONE or forest.feeders[head].listed_at == listing:
                    continue
                feeder = forest.feeders[head]
                feeder.listed_at = listing
                forest.trial_heads[trial.feeders] = head
                trial.feeders += 1
                trial.old_cost += feeder.cost
                trial.old_violation += feeder.violation
                trial.old_violating += feeder.violation > 0
                size += feeder.size
    return size


@kernel_inlined
def _lay_out_touched(grid: Grid, forest: Forest) -> bool:
    """Feeders start at the old heads that stay closed, and at the newly closed edges that touch a source."""
    layout, trial = forest.layout, forest.trial[0]
    begin_layout(layout)
    for as_child in range(2):
        for index in range(trial.feeders + trial.pairs):
            is_old = index < trial.feeders
            edge = forest.nodes[forest.trial_heads[index]].edge if is_old else forest.changes[index - trial.feeders, 0]
            source, head = grid.edges[edge].start, grid.edges[edge].end
            if grid.nodes[source].source_v2 == 0:
                source, head = head, source
            if not forest.closed[edge] or grid.nodes[source].source_v2 == 0:
                continue
            if not as_child and layout.last_visit[source] != layout.extent[0].visit:
                forest.root_slot[source] = layout.extent[0].count
                add_root(grid, layout, source)
            elif as_child and not add_child(grid, layout, forest.root_slot[source], edge, head):
                return False
    return grow_layout(grid, forest.closed, layout)


@kernel
def _solve_layout(grid: Grid, forest: Forest) -> bool:
    layout, trial, totals = forest.layout, forest.trial[0], forest.totals[0]
    extent = layout.extent[0]
    totals.load_flows += 1
    totals.work += WORK_PER_SOLVE + WORK_PER_SOLVED_NODE * extent.count
    if sweep(layout, TOLERANCE_V2) == DIVERGED:
        return False
    for index in range(extent.roots, extent.count):
        feeder = forest.trial_feeders[layout.places[index].head]
        if layout.places[index].depth == 1:
            feeder.cost, feeder.violation, feeder.size = 0.0, 0.0, 0
        cost, violation = assess_slot(grid, layout, index)
        feeder.cost += cost
        feeder.violation += violation
        feeder.size += 1
    trial.added_cost -= trial.old_cost
    trial.new_violation, trial.new_violating = 0.0, 0
    for index in range(extent.roots, extent.count):
        if layout.places[index].depth > 1:
            break
        feeder = forest.trial_feeders[index]
        trial.added_cost += feeder.cost
        trial.new_violation += feeder.violation
        trial.new_violating += feeder.violation > 0
    return True


@kernel_inlined
def assess_slot(grid: Grid, layout: Layout, index: int) -> tuple[float, float]:
    """The cost and the violation of a slot's node and edge. Its parent must have been assessed."""
    slot, place = layout.slots[index], layout.places[index]
    node, edge = grid.nodes[place.node], grid.edges[place.edge]
    v2 = slot.v2 if place.scale2 == 1 else slot.v2 / place.scale2
    i2 = slot.i2 * place.scale2
    cost, barred = edge.current_weight * i2, 0.0
    if not edge.is_plain:
        scale2 = place.scale2 if edge.end == place.node else layout.places[slot.parent].scale2
        shunt_kw = edge.half_shunt_kva.real * (slot.v2 + layout.slots[slot.parent].v2) / scale2
        cost = edge.current_weight * slot.i2 * scale2 + edge.shunt_weight * shunt_kw
        i2 = greater_terminal_i2(grid, layout, index)
        barred = BARRED_FEED * (edge.bars_end if edge.end == place.node else edge.bars_start)
    if node.flatness_weight > 0:
        cost += node.flatness_weight * (math.sqrt(v2) - 1) ** 2
    if len(grid.protection.feeds):
        barred += protection_violation(grid, layout, index)
    return cost, voltage_excess(node, v2) ** 2 + current_excess(edge, i2) ** 2 + barred


@kernel_inlined
def trial_violation(forest: Forest) -> float:
    """The whole network's, exactly 0 when no feeder has any."""
    trial, totals = forest.trial[0], forest.totals[0]
    if totals.violating_feeders == trial.old_violating:
        return float(trial.new_violation)
    return float(max(totals.violation - trial.old_violation, 1e-30) + trial.new_violation)


@kernel
def commit(grid: Grid, forest: Forest) -> None:
    """Keep the last trial, which must have succeeded."""
    layout, trial, totals = forest.layout, forest.trial[0], forest.totals[0]
    _flip(forest)
    for pair in range(trial.pairs):
        place = forest.tie_place[forest.changes[pair, 0]]
        forest.ties[place] = forest.changes[pair, 1]
        forest.tie_place[forest.changes[pair, 1]] = place
    totals.violation = trial_violation(forest)
    totals.violating_feeders += trial.new_violating - trial.old_violating
    totals.cost += trial.added_cost
    totals.operations += trial.added_operations
    totals.commits += 1
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        slot, place = layout.slots[index], layout.places[index]
        node = forest.nodes[place.node]
        node.parent, node.edge, node.depth = layout.places[slot.parent].node, place.edge, place.depth
        node.head = layout.places[place.head].node
        node.v2 = slot.v2 / place.scale2
        node.sent_kva = complex(slot.p + slot.r * slot.i2, slot.q + slot.x * slot.i2)
        if place.depth == 1:
            feeder, solved = forest.feeders[place.node], forest.trial_feeders[index]
            feeder.cost, feeder.violation, feeder.size = solved.cost, solved.violation, solved.size
            feeder.changed_at = totals.commits


@kernel_inlined
def trial_improves(forest: Forest) -> bool:
    trial = forest.trial[0]
    return is_better(trial.new_violation, trial.added_cost, trial.old_violation, 0.0, forest.totals[0].min_gain)


@kernel
def trace_loop(grid: Grid, forest: Forest, tie: int) -> tuple[int, int]:
    """List the nodes whose edges form the tie's loop: `sides[0]` up from its start, `sides[1]` up from its end.

    Returns the two lengths.
    """
    first, second = grid.edges[tie].start, grid.edges[tie].end
    first_count = second_count = 0
    while first != second and forest.nodes[first].depth + forest.nodes[second].depth > 0:
        if forest.nodes[first].depth >= forest.nodes[second].depth:
            forest.sides[0, first_count] = first
            first, first_count = forest.nodes[first].parent, first_count + 1
        else:
            forest.sides[1, second_count] = second
            second, second_count = forest.nodes[second].parent, second_count + 1
    return first_count, second_count


@kernel_inlined
def loop_changed_at(grid: Grid, forest: Forest, tie: int) -> int:
    """The number of the last commit that touched either of the tie's feeders."""
    latest = 1
    for node in (grid.edges[tie].start, grid.edges[tie].end):
        if forest.nodes[node].head != NONE:
            latest = max(latest, forest.feeders[forest.nodes[node].head].changed_at)
    return latest


@kernel_inlined
def loop_is_violated(grid: Grid, forest: Forest, tie: int) -> bool:
    for node in (grid.edges[tie].start, grid.edges[tie].end):
        if forest.nodes[node].head != NONE and forest.feeders[forest.nodes[node].head].violation > 0:
            return True
    return False


@kernel
def try_ties(grid: Grid, forest: Forest, ties: Ints) -> bool:
    """Try the configuration in which exactly these ties are open."""
    pairs = 0
    for tie in ties:
        if forest.closed[tie]:
            forest.changes[pairs, 1] = tie
            pairs += 1
        else:
            forest.tie_place[tie] = -1 - forest.tie_place[tie]  # Marks it as staying open.
    closing = 0
    for tie in forest.ties:
        if forest.tie_place[tie] < 0:
            forest.tie_place[tie] = -1 - forest.tie_place[tie]
        else:
            forest.changes[closing, 0] = tie
            closing += 1
    return try_changes(grid, forest, pairs)


@kernel
def move_to(grid: Grid, forest: Forest, ties: Ints) -> bool:
    if not try_ties(grid, forest, ties):
        return False
    commit(grid, forest)
    return True


@kernel
def copy_ints(source: Ints, target: Ints) -> None:
    for index in range(len(source)):
        target[index] = source[index]
