"""Internal. The volt/var search on a balanced radial network: finds the best positions of banks and taps.

A source holds its voltage, so each of its feeders is a problem of its own, unless a power factor ties them together.
"""

from collections.abc import Callable

import numpy as np

from algorithms.jit import as_int, kernel
from algorithms.model import Policy
from algorithms.model.arrays import NONE, Grid, Ints
from algorithms.model.case import Case
from algorithms.powerflow.sweep.kernels import Layout, lay_out_part, new_layout, parts_of
from algorithms.rng import new_stream
from algorithms.volt_var.controls import ControlSet, list_members, move_control, tune
from algorithms.volt_var.integer_search import CHAOS, DESCENT, ENUMERATION, Walk, advance, combinations, new_walk

# Nodes solved, at some 40 ns each.
_ENUMERATED_UP_TO = 4_000_000
_SEARCH_WORK = 2_500_000
_FEWEST_TRIALS_PER_CONTROL = 15
_KICKS_PER_CONTROL = 25
_FLOWS_PER_GENERATOR_CONTROL = 6
_TUNING_PASSES = 4
_TRIALS_AT_ONCE = 200


def set_positions(case: Case, grid: Grid, control_set: ControlSet, policy: Policy, is_late: Callable[[], bool]) -> None:
    """Move the controls to the best positions. Generators' controls, if there are any, follow each trial."""
    layout, controls = new_layout(grid), control_set.controls
    parts, part_of = parts_of(grid, case.closed, whole_sources=control_set.band.pu_per_kvar > 0)
    taps = grid.edges[controls["edge"][controls["edge"] != NONE]]
    nodes = np.concatenate([controls["node"][controls["edge"] == NONE], taps["start"], taps["end"]])
    chosen = sorted(set(part_of[nodes].tolist()) - {NONE})
    for number in chosen:
        source, edge = parts[number]
        lay_out_part(grid, case.closed, layout, source, edge)
        control_set.tally["metered_slot"] = int(source >= len(case.network.buses)) if edge == NONE else NONE
        list_members(grid, layout, control_set)
        members = control_set.members[: control_set.tally["members"][0]]
        stepped = members[controls["is_whole"][members]]
        if not len(stepped):
            try_positions(grid, layout, control_set, stepped, stepped)
            continue
        low, high, start = (controls[field][stepped].astype(np.int64) for field in ("low", "high", "value"))
        flows_a_trial = 1 + _FLOWS_PER_GENERATOR_CONTROL * (len(members) - len(stepped))
        work_a_trial = layout.extent["count"][0] * flows_a_trial * len(chosen) ** 0.5
        is_cheap = combinations(low, high) * work_a_trial <= (_ENUMERATED_UP_TO if flows_a_trial == 1 else _SEARCH_WORK)
        walk = new_walk(
            CHAOS if policy.dispatch == "chaos" else ENUMERATION if is_cheap else DESCENT,
            *(low, high, start, new_stream(policy.seed, 3, number)),
            most_trials=max(_SEARCH_WORK / work_a_trial, _FEWEST_TRIALS_PER_CONTROL * len(stepped)),
            min_gain=control_set.tally["min_gain"][0],
            kicks=_KICKS_PER_CONTROL * len(stepped),
        )
        while walk_positions(grid, layout, control_set, stepped, walk) and not is_late():
            pass
        try_positions(grid, layout, control_set, stepped, walk.best)


@kernel
def try_positions(
    grid: Grid, layout: Layout, control_set: ControlSet, stepped: Ints, positions: Ints
) -> tuple[float, float]:
    for index in range(len(stepped)):
        move_control(grid, control_set.controls[stepped[index]], float(positions[index]))
    passes = _TUNING_PASSES if control_set.tally[0].members > len(stepped) else 0
    return tune(grid, layout, control_set, as_int(passes), False)


@kernel
def walk_positions(grid: Grid, layout: Layout, control_set: ControlSet, stepped: Ints, walk: Walk) -> bool:
    """Judge a batch of an integer search's trial positions by load flow. Returns False once the search is over."""
    for _ in range(_TRIALS_AT_ONCE):
        violation, cost = try_positions(grid, layout, control_set, stepped, walk.trial)
        if not advance(walk, violation, cost):
            return False
    return True
