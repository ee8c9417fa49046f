"""Internal. Volt/var with reconfiguration: a balanced network's switches, banks, taps and generators in one search.

An exchange is judged with the controls on its feeders tuned to it. That finds configurations that pay only once a
generator has moved, which searching each control in turn cannot.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.jit import kernel
from algorithms.model.arrays import NONE, Flags, Floats, Grid, Ints, Records, record_type
from algorithms.model.case import copy_records
from algorithms.reconfiguration.descent import random_exchange
from algorithms.reconfiguration.effort import Effort
from algorithms.reconfiguration.forest import (
    WORK_PER_SOLVE,
    WORK_PER_SOLVED_NODE,
    Forest,
    commit,
    copy_ints,
    new_forest,
    start_anew,
    trace_loop,
    trial_violation,
    try_exchange,
)
from algorithms.reconfiguration.problem import SearchProblem
from algorithms.reconfiguration.region import Region, choose_region, new_region
from algorithms.rng import Stream, below, log_uniform, new_stream, uniform
from algorithms.volt_var.controls import (
    ControlSet,
    control_cost,
    list_members,
    move_control,
    new_control_set,
    solve_feeders,
    tune,
)

_ROUNDS = 3
_WORK_PER_ROUND = 10_000_000
_FIRST_WORK_PER_NODE = 20_000
_NEAREST_SWITCHES = 3
_REGION_TIES = 6
_MOVES_PER_TIE = 25
_HOT = (0.1, 1.0)  # Multiples of the mean cost of a loop.
_COOLING_RANGE = 20.0
_PENALTY_PER_PU = 300.0
_MOST_WON_BY_TUNING = 0.7  # Of the feeders' cost. An exchange that adds more is not worth tuning for.

BEST = record_type(violation=np.float64, cost=np.float64, work_due=np.int64)


class Joint(NamedTuple):
    control_set: ControlSet
    region: Region
    stream: Stream
    kept_values: Floats
    best_values: Floats
    best_ties: Ints
    best: Records


def search_jointly(
    problem: SearchProblem, closed: Flags, control_set: ControlSet, effort: Effort, seed: int
) -> tuple[Flags, int]:
    """Search switching and controls together, on two islands that start from `closed` and the controls' values.

    Returns the best closed edges and the count of load flows, and sets the controls' values to go with them.
    """
    islands = [_new_island(problem, closed, control_set, new_stream(seed, 4, number)) for number in range(2)]
    rounds = 1 if control_set.controls["is_whole"].all() else _ROUNDS  # Banks and taps bear on the switching far less.
    with ThreadPoolExecutor(1, thread_name_prefix="search") as helper:
        for number in effort.rounds(rounds, 0.01):
            work = _WORK_PER_ROUND if number else max(_WORK_PER_ROUND, _FIRST_WORK_PER_NODE * len(problem.grid.nodes))
            second = helper.submit(search_for, *islands[1], work, number == 0)
            search_for(*islands[0], work, number == 0)
            second.result()
    _, forest, joint = min(islands, key=lambda island: island[2].best[["violation", "cost"]][0].tolist())
    control_set.controls["value"] = joint.best_values
    flows = (forest.totals["load_flows"][0] + joint.control_set.tally["load_flows"][0] for _, forest, joint in islands)
    return forest.closed, int(sum(flows))


def _new_island(
    problem: SearchProblem, closed: Flags, control_set: ControlSet, stream: Stream
) -> tuple[Grid, Forest, Joint]:
    """Set up one thread's search. Moving a control changes the grid, so each has its own copy."""
    grid = problem.grid._replace(nodes=copy_records(problem.grid.nodes), edges=copy_records(problem.grid.edges))
    forest, values = new_forest(replace(problem, grid=grid), closed), control_set.controls["value"].copy()
    best = np.zeros(1, BEST)
    best["violation"] = np.inf
    own = new_control_set(copy_records(control_set.controls), problem.min_gain, control_set.band)
    return grid, forest, Joint(own, new_region(grid, forest), stream, values.copy(), values, forest.ties.copy(), best)


@kernel
def search_for(grid: Grid, forest: Forest, joint: Joint, work: int, is_first: bool) -> None:
    """Spend this much more work on annealing and descent, and leave the forest and controls at the best found."""
    joint.best[0].work_due = forest.totals[0].work + work
    if is_first:
        _note_if_best(forest, joint)
        _descend(grid, forest, joint, len(forest.ties))
    while forest.totals[0].work < joint.best[0].work_due:
        count = choose_region(grid, forest, joint.region, _REGION_TIES, joint.stream)[0]
        _anneal(grid, forest, joint, count)
        _descend(grid, forest, joint, count)
        _return_to_best(grid, forest, joint)


@kernel
def _note_if_best(forest: Forest, joint: Joint) -> None:
    best, totals, controls = joint.best[0], forest.totals[0], joint.control_set.controls
    cost = totals.cost
    for index in range(len(controls)):
        cost += control_cost(controls[index])
    if is_better(totals.violation, cost, best.violation, best.cost, totals.min_gain):
        best.violation, best.cost = totals.violation, cost
        copy_ints(forest.ties, joint.best_ties)
        for index in range(len(controls)):
            joint.best_values[index] = controls[index].value


@kernel
def _return_to_best(grid: Grid, forest: Forest, joint: Joint) -> None:
    for index in range(len(joint.best_values)):
        move_control(grid, joint.control_set.controls[index], joint.best_values[index])
    start_anew(grid, forest, joint.best_ties)


@kernel
def _try_tuned(grid: Grid, forest: Forest, joint: Joint, tie: int, edge: int, hoped: float) -> tuple[float, float]:
    """Try an exchange with its controls tuned. Returns the whole violation, and the added cost, to beat `hoped`.

    The controls stay as tuned until `_keep` or `_undo`.
    """
    control_set, tally, trial = joint.control_set, joint.control_set.tally[0], forest.trial[0]
    tally.members = 0
    if not try_exchange(grid, forest, tie, edge):
        return np.inf, np.inf
    list_members(grid, forest.layout, control_set)
    is_hopeless = trial.added_cost > hoped + _MOST_WON_BY_TUNING * trial.old_cost and not trial.old_violation
    if not tally.members or is_hopeless:
        tally.members = 0
        return trial_violation(forest), trial.added_cost
    for index in control_set.members[: tally.members]:
        joint.kept_values[index] = control_set.controls[index].value
    flows_before, untuned_cost = tally.load_flows, solve_feeders(grid, forest.layout, control_set)[1]
    trial.new_violation, cost = tune(grid, forest.layout, control_set, 1, True)
    work_a_flow = WORK_PER_SOLVE + WORK_PER_SOLVED_NODE * forest.layout.extent[0].count
    forest.totals[0].work += (tally.load_flows - flows_before) * work_a_flow
    return trial_violation(forest), trial.added_cost + cost - untuned_cost


@kernel
def _undo(grid: Grid, joint: Joint) -> None:
    for index in joint.control_set.members[: joint.control_set.tally[0].members]:
        move_control(grid, joint.control_set.controls[index], joint.kept_values[index])


@kernel
def _keep(grid: Grid, forest: Forest, joint: Joint, tie: int, edge: int) -> None:
    if try_exchange(grid, forest, tie, edge):
        commit(grid, forest)
        _note_if_best(forest, joint)
    else:
        _undo(grid, joint)


@kernel
def _descend(grid: Grid, forest: Forest, joint: Joint, count: int) -> None:
    """Improve the loops of the region's first `count` ties, until none gains or the work is spent."""
    quiet = index = 0
    while quiet < count and forest.totals[0].work < joint.best[0].work_due:
        quiet = 0 if _improve_loop(grid, forest, joint, forest.ties[joint.region.places[index % count]]) else quiet + 1
        index += 1


@kernel
def _improve_loop(grid: Grid, forest: Forest, joint: Joint, tie: int) -> bool:
    counts = trace_loop(grid, forest, tie)
    for side in range(2):
        tried = 0
        for position in range(counts[side]):
            edge = forest.nodes[forest.sides[side, position]].edge
            tried += grid.edges[edge].switchable
            if grid.edges[edge].switchable and tried <= _NEAREST_SWITCHES:
                violation, added_cost = _try_tuned(grid, forest, joint, tie, edge, 0.0)
                # Tuning alone always gains a trace, which must not keep a descent going.
                if is_better(violation, added_cost, forest.totals[0].violation, 0.0, 1e3 * forest.totals[0].min_gain):
                    _keep(grid, forest, joint, tie, edge)
                    return True
                _undo(grid, joint)
    return False


@kernel
def _anneal(grid: Grid, forest: Forest, joint: Joint, count: int) -> None:
    totals, stream, moves = forest.totals[0], joint.stream, count * _MOVES_PER_TIE
    loop_cost = (abs(totals.cost) + totals.min_gain) / len(forest.ties)
    temperature = loop_cost * log_uniform(stream, _HOT[0], _HOT[1])
    for _ in range(moves):
        temperature *= _COOLING_RANGE ** (-1 / moves)
        totals.work += WORK_PER_SOLVE
        tie = forest.ties[joint.region.places[below(stream, count)]]
        edge = random_exchange(grid, forest, tie, stream)
        if edge == NONE or totals.work > joint.best[0].work_due:
            continue
        hoped = -temperature * math.log(1 - uniform(stream))
        violation, added_cost = _try_tuned(grid, forest, joint, tie, edge, hoped)
        rise = added_cost + _PENALTY_PER_PU * loop_cost * (math.sqrt(violation) - math.sqrt(totals.violation))
        if rise <= hoped:
            _keep(grid, forest, joint, tie, edge)
        else:
            _undo(grid, joint)
