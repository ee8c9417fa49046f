"""Internal. The positions of banks and taps on a balanced radial network.

A source holds its voltage, so each of its feeders is a problem of its own, unless a power factor ties them together.
"""

from collections.abc import Callable

import numpy as np

from algorithms.chance import new_stream
from algorithms.dispatch.knobs import Panel, list_members, tune, turn
from algorithms.dispatch.walk import CHAOS, DESCENT, ENUMERATION, Walk, advance, combinations, new_walk
from algorithms.jit import as_bool, as_int, kernel
from algorithms.model.arrays import NONE, Grid, Ints
from algorithms.model.case import Case
from algorithms.powerflow.sweep import Layout, lay_out_part, new_layout, parts_of

# Nodes solved, at some 40 ns each.
_ENUMERATED_UP_TO = 4_000_000
_SEARCH_WORK = 2_500_000
_FEWEST_TRIALS_PER_KNOB = 15
_KICKS_PER_KNOB = 25
_FLOWS_PER_GENERATOR_KNOB = 6
_TUNING_PASSES = 4
_TRIALS_AT_ONCE = 200


def set_positions(case: Case, grid: Grid, panel: Panel, is_late: Callable[[], bool]) -> None:
    """Turn the knobs to the best positions. Generators' knobs, if there are any, follow each trial."""
    layout, knobs, policy = new_layout(grid), panel.knobs, case.policy
    parts, part_of = parts_of(grid, case.closed, whole_sources=panel.band.pu_per_kvar > 0)
    taps = grid.edges[knobs["edge"][knobs["edge"] != NONE]]
    nodes = np.concatenate([knobs["node"][knobs["edge"] == NONE], taps["start"], taps["end"]])
    chosen = sorted(set(part_of[nodes].tolist()) - {NONE})
    for number in chosen:
        source, edge = parts[number]
        lay_out_part(grid, case.closed, layout, source, edge)
        panel.tally["metered_slot"] = int(source >= len(case.network.buses)) if edge == NONE else NONE
        list_members(grid, layout, panel)
        members = panel.members[: panel.tally["members"][0]]
        stepped = members[knobs["is_whole"][members]]
        if not len(stepped):
            try_positions(grid, layout, panel, stepped, stepped)
            continue
        low, high, start = (knobs[field][stepped].astype(np.int64) for field in ("low", "high", "value"))
        flows_a_trial = 1 + _FLOWS_PER_GENERATOR_KNOB * (len(members) - len(stepped))
        work_a_trial = layout.extent["count"][0] * flows_a_trial * len(chosen) ** 0.5
        is_cheap = combinations(low, high) * work_a_trial <= (_ENUMERATED_UP_TO if flows_a_trial == 1 else _SEARCH_WORK)
        walk = new_walk(
            CHAOS if policy.dispatch == "chaos" else ENUMERATION if is_cheap else DESCENT,
            *(low, high, start, new_stream(policy.seed, 3, number)),
            most_trials=max(_SEARCH_WORK / work_a_trial, _FEWEST_TRIALS_PER_KNOB * len(stepped)),
            min_gain=panel.tally["min_gain"][0],
            kicks=_KICKS_PER_KNOB * len(stepped),
        )
        while walk_positions(grid, layout, panel, stepped, walk) and not is_late():
            pass
        try_positions(grid, layout, panel, stepped, walk.best)


@kernel
def try_positions(grid: Grid, layout: Layout, panel: Panel, stepped: Ints, positions: Ints) -> tuple[float, float]:
    for index in range(len(stepped)):
        turn(grid, panel.knobs[stepped[index]], float(positions[index]))
    return tune(
        grid, layout, panel, as_int(_TUNING_PASSES if panel.tally[0].members > len(stepped) else 0), as_bool(False)
    )


@kernel
def walk_positions(grid: Grid, layout: Layout, panel: Panel, stepped: Ints, walk: Walk) -> bool:
    """Returns False once the walk is over."""
    for _ in range(_TRIALS_AT_ONCE):
        violation, cost = try_positions(grid, layout, panel, stepped, walk.trial)
        if not advance(walk, violation, cost):
            return False
    return True
