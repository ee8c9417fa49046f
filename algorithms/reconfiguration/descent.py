"""Internal. Local search on exact load flows. Slower than any estimate, but right for every objective and limit."""

import math

from algorithms.constraints.excess import is_better
from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, Grid, Ints
from algorithms.reconfiguration.forest import (
    Forest,
    commit,
    copy_ints,
    loop_changed_at,
    loop_is_violated,
    trace_loop,
    trial_improves,
    trial_violation,
    try_exchange,
)
from algorithms.rng import Stream, below, uniform

_COOLING_RANGE = 100.0
_FAR_MOVE_CHANCE = 0.25
_NEW_LOW = 1 - 1e-9


@kernel_inlined
def commit_if_better(grid: Grid, forest: Forest) -> bool:
    """Keep the last trial if it improves on the forest. Returns whether it did."""
    if not trial_improves(forest):
        return False
    commit(grid, forest)
    return True


@kernel
def descend(grid: Grid, forest: Forest, checked_at: Ints, only_violated: bool) -> None:
    """Make each loop's best exchange until none improves. `checked_at` remembers, by edge, the ties already tried."""
    improved, least_violation = True, forest.totals[0].violation
    while improved:
        improved = False
        for tie in forest.ties:
            if checked_at[tie] >= loop_changed_at(grid, forest, tie):
                continue
            if only_violated and not loop_is_violated(grid, forest, tie):
                continue
            edge = _best_exchange(grid, forest, tie)
            checked_at[tie] = forest.totals[0].commits
            if edge == NONE or not try_exchange(grid, forest, tie, edge):
                continue
            # Cheaper states may each add a trace of violation. Paying to take that back would go round for ever.
            if forest.trial[0].added_cost < 0 or trial_violation(forest) < _NEW_LOW * least_violation:
                commit(grid, forest)
                improved, least_violation = True, min(least_violation, forest.totals[0].violation)


@kernel
def _best_exchange(grid: Grid, forest: Forest, tie: int) -> int:
    """Find the best edge to open for a tie, or NONE. Each side is walked until the cost, or a violation, worsens."""
    totals, counts = forest.totals[0], trace_loop(grid, forest, tie)
    trial, is_violated = forest.trial[0], loop_is_violated(grid, forest, tie)
    best_edge, best_violation, best_cost = NONE, 0.0, 0.0
    for side in range(2):
        last_cost = 0.0
        for position in range(counts[side]):
            edge = forest.nodes[forest.sides[side, position]].edge
            if not grid.edges[edge].switchable or not try_exchange(grid, forest, tie, edge):
                continue
            if best_edge == NONE:
                best_violation = trial.old_violation
            if is_better(trial.new_violation, trial.added_cost, best_violation, best_cost, totals.min_gain):
                best_edge, best_violation, best_cost = edge, trial.new_violation, trial.added_cost
            if is_violated and trial.new_violation <= 4 * trial.old_violation:
                continue
            if trial.added_cost > last_cost + 2 * grid.edges[edge].operation_cost + 20 * totals.min_gain:
                break
            last_cost = trial.added_cost
    return best_edge


@kernel
def exchange_everywhere(grid: Grid, forest: Forest) -> bool:
    """Try every exchange of every loop, since a cost of building has no trend along one. Returns whether any gained."""
    has_gained = False
    for tie in forest.ties:
        counts, was = trace_loop(grid, forest, tie), forest.totals[0].commits
        for side in range(2):
            for position in range(counts[side]):
                edge = forest.nodes[forest.sides[side, position]].edge
                is_open_to_trial = forest.totals[0].commits == was and grid.edges[edge].switchable
                if is_open_to_trial and try_exchange(grid, forest, tie, edge):
                    has_gained |= commit_if_better(grid, forest)
    return has_gained


@kernel
def random_exchange(grid: Grid, forest: Forest, tie: int, stream: Stream) -> int:
    """Draw an edge to open in the tie's place: usually the nearest switch on one side. NONE if there is none."""
    counts = trace_loop(grid, forest, tie)
    if uniform(stream) < _FAR_MOVE_CHANCE:
        start = below(stream, counts[0] + counts[1])
        side, start = (0, start) if start < counts[0] else (1, start - counts[0])
    else:
        side, start = below(stream, 2), 0
    for position in range(start, counts[side]):
        edge = forest.nodes[forest.sides[side, position]].edge
        if grid.edges[edge].switchable:
            return int(edge)
    return NONE


@kernel
def exact_walk(
    grid: Grid,
    forest: Forest,
    places: Ints,
    moves: int,
    temperature: float,
    penalty: float,
    stream: Stream,
    best_ties: Ints,
) -> None:
    """Anneal the ties at these places by Metropolis moves on cost + penalty * sqrt(violation).

    The penalty lets the walk cross configurations outside the limits. `best_ties` gets the best one it passed.
    """
    totals, cooling = forest.totals[0], _COOLING_RANGE ** (-1 / moves)
    best_violation, best_cost = totals.violation, totals.cost
    copy_ints(forest.ties, best_ties)
    for _ in range(moves):
        temperature *= cooling
        totals.work += 100
        tie = forest.ties[places[below(stream, len(places))]]
        edge = random_exchange(grid, forest, tie, stream)
        if edge == NONE or not try_exchange(grid, forest, tie, edge):
            continue
        trial = forest.trial[0]
        violation, cost = trial_violation(forest), totals.cost + trial.added_cost
        if is_better(violation, cost, best_violation, best_cost, totals.min_gain):
            best_violation, best_cost = violation, cost
            copy_ints(forest.ties, best_ties)
            best_ties[forest.tie_place[tie]] = edge
        rise = trial.added_cost + penalty * (math.sqrt(trial.new_violation) - math.sqrt(trial.old_violation))
        if rise <= 0 or uniform(stream) < math.exp(-rise / temperature):
            commit(grid, forest)
