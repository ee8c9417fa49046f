"""Internal. Improved branch exchange (Kim, Shin and Park 2002, section 4.5)."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel
from algorithms.model.arrays import NONE, Floats, Grid, Ints
from algorithms.powerflow.sweep.kernels import magnitude2
from algorithms.reconfiguration.descent import commit_if_better, descend
from algorithms.reconfiguration.forest import Forest, loop_is_violated, operation_sign, trace_loop, try_exchange
from algorithms.reconfiguration.problem import SearchProblem
from algorithms.reconfiguration.tbp import greatest_reduction, loss_index, side_sums, tie_branch_power


class ExchangeWork(NamedTuple):
    rank: Floats
    """The greatest loss reduction in each tie's loop, or 0 once it has been tried in vain."""
    ranked_at: Ints
    refused_at: Ints
    """The last attempt in which a load flow refused to open each edge."""


def exchange_branches(problem: SearchProblem, forest: Forest) -> None:
    """Improve the forest by branch exchange. The paper's loss index knows only flows, so exact load flows take over
    where a limit is still violated or the objective is not loss."""
    tie_count, edge_count = len(forest.ties), len(forest.closed)
    work = ExchangeWork(np.zeros(tie_count), np.zeros(tie_count, np.int64), np.zeros(edge_count, np.int64))
    improved_branch_exchange(problem.grid, forest, work)
    if forest.totals["violation"][0] > 0 or not problem.objective_is_loss:
        descend(problem.grid, forest, np.zeros(edge_count, np.int64), problem.objective_is_loss)


@kernel
def improved_branch_exchange(grid: Grid, forest: Forest, work: ExchangeWork) -> None:
    """Exchange in the best-ranked loop until no loop improves. A loop is ranked again only when its feeders change."""
    for place in range(len(forest.ties)):
        _rank_loop(grid, forest, work, place)
    while len(forest.ties):
        best = 0
        for place in range(len(forest.ties)):
            if work.rank[place] > work.rank[best]:
                best = place
        if work.rank[best] <= forest.totals[0].min_gain:
            return
        work.rank[best] = 0.0
        if _exchange_in_loop(grid, forest, work, forest.ties[best]):
            _rank_touched_loops(grid, forest, work)


@kernel
def _rank_loop(grid: Grid, forest: Forest, work: ExchangeWork, place: int) -> None:
    tie = forest.ties[place]
    counts = trace_loop(grid, forest, tie)
    first, second = side_sums(grid, forest, 0, counts[0]), side_sums(grid, forest, 1, counts[1])
    work.rank[place] = greatest_reduction(first[0] - second[0], first[1] + second[1] + grid.edges[tie].current_weight)
    work.ranked_at[place] = forest.totals[0].commits


@kernel
def _rank_touched_loops(grid: Grid, forest: Forest, work: ExchangeWork) -> None:
    layout = forest.layout
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        node = grid.nodes[layout.places[index].node]
        for position in range(node.first_link, node.end_link):
            edge = grid.links[position].edge
            if not forest.closed[edge] and grid.edges[edge].switchable:
                place = forest.tie_place[edge]
                if work.ranked_at[place] < forest.totals[0].commits:
                    _rank_loop(grid, forest, work, place)


@kernel
def _exchange_in_loop(grid: Grid, forest: Forest, work: ExchangeWork, tie: int) -> bool:
    """Confirm the best exchange by the index with one load flow. If a limit refuses it, take the next best."""
    counts = trace_loop(grid, forest, tie)
    attempt = forest.layout.extent[0].visit + 1
    while True:
        edge = _best_by_index(grid, forest, work, tie, counts, attempt)
        if edge == NONE:
            return False
        if try_exchange(grid, forest, tie, edge):
            if commit_if_better(grid, forest):
                return True
            if forest.trial[0].added_cost >= 0:
                return False
        work.refused_at[edge] = attempt


@kernel
def _best_by_index(
    grid: Grid, forest: Forest, work: ExchangeWork, tie: int, counts: tuple[int, int], attempt: int
) -> int:
    """Walk the open point along both sides. Returns the feasible edge with the lowest index, or NONE."""
    totals, tie_edge = forest.totals[0], grid.edges[tie]
    sums = (side_sums(grid, forest, 0, counts[0]), side_sums(grid, forest, 1, counts[1]))
    tie_sign = operation_sign(tie_edge, True)
    best_edge, best_index = NONE, -totals.min_gain
    for left in range(2):
        right = 1 - left
        sending_v2 = forest.nodes[tie_edge.end if left == 0 else tie_edge.start].v2
        spare_kva = np.inf if loop_is_violated(grid, forest, tie) else _spare_kva(grid, forest, right, counts[right])
        for position in range(counts[left]):
            node = forest.nodes[forest.sides[left, position]]
            edge = grid.edges[node.edge]
            sign = operation_sign(edge, False)
            if not edge.switchable or totals.operations + tie_sign + sign > totals.max_operations:
                continue
            i2 = magnitude2(node.sent_kva) / forest.nodes[node.parent].v2
            moved_kva = node.sent_kva - complex(edge.r, edge.x) * i2
            tie_kva = tie_branch_power(tie_edge.r, tie_edge.x, moved_kva, sending_v2)
            index = loss_index(node.sent_kva, tie_kva, tie_edge.current_weight / sending_v2, sums[left], sums[right])
            index += tie_sign * tie_edge.operation_cost + sign * edge.operation_cost
            if index < best_index and work.refused_at[node.edge] != attempt and abs(tie_kva) <= spare_kva:
                best_edge, best_index = node.edge, index
    return best_edge


@kernel
def _spare_kva(grid: Grid, forest: Forest, side: int, count: int) -> float:
    """The transfer above which a side of the loop is overloaded in any direction, so that no load flow is needed."""
    spare_kva = np.inf
    for position in range(count):
        node = forest.nodes[forest.sides[side, position]]
        spare_kva = min(spare_kva, 1.1 * math.sqrt(grid.edges[node.edge].i2_max * node.v2) + abs(node.sent_kva))
    return spare_kva
