"""Internal. Harmony search (Rhee, Kim and Kim 2009).

One integer for each loop picks its open switch. A new harmony takes each value from the memory or at random, and may
move it to a neighbouring switch. One that is not radial is dropped, and one that beats the worst in the memory takes
its place. The paper prints no parameters; ours scale with the number of loops, so that a harmony changes a few.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.jit import kernel
from algorithms.model.arrays import Flags, Floats, Grid, Ints
from algorithms.reconfiguration.descent import commit_if_better
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import Forest, copy_ints, new_forest, trace_loop, trial_violation, try_ties
from algorithms.reconfiguration.problem import SearchProblem
from algorithms.rng import Stream, below, new_stream, uniform

MEMORY_SIZE = 30  # HMS
_RANDOM_VALUES_PER_HARMONY = 0.7  # Gives HMCR.
_ADJUSTED_VALUES_PER_HARMONY = 1.2  # Gives PAR.
_IMPROVISATIONS_PER_LOOP = 4000  # Gives NI.
_MOST_NODES_SOLVED = 50_000_000
_NODES_SOLVED_PER_ROUND = 100_000
_SECONDS_PER_ROUND = 0.008


class Memory(NamedTuple):
    switches: Ints
    """The switches of each loop in turn, in their order around it."""
    loop_start: Ints
    values: Ints
    """Each loop's open switch: a row for each harmony, and a last for the one being improvised."""
    violations: Floats
    costs: Floats
    ties: Ints
    is_listed: Flags
    stream: Stream


def search_harmony(problem: SearchProblem, effort: Effort, seed: int) -> Found:
    grid, forest = problem.grid, new_forest(problem)
    if len(forest.ties) and problem.max_operations >= 2:
        memory = _new_memory(grid, forest, seed)
        improvisations = min(_IMPROVISATIONS_PER_LOOP * len(forest.ties), _MOST_NODES_SOLVED // len(grid.nodes))
        per_round = math.ceil(_NODES_SOLVED_PER_ROUND / len(grid.nodes))
        for number in effort.rounds(MEMORY_SIZE + math.ceil(improvisations / per_round), _SECONDS_PER_ROUND):
            if number < MEMORY_SIZE:
                fill_memory(grid, forest, memory, number)
            else:
                improvise(grid, forest, memory, per_round)
    return Found(forest.closed, int(forest.totals["load_flows"][0]))


def _new_memory(grid: Grid, forest: Forest, seed: int) -> Memory:
    loops, as_given = [], []
    for tie in forest.ties:
        counts = trace_loop(grid, forest, tie)
        first, second = (forest.nodes["edge"][forest.sides[side, : counts[side]]] for side in range(2))
        around = np.concatenate([first[::-1], [tie], second])
        loops.append(around[grid.edges["switchable"][around]])
        as_given.append(int(np.argmax(loops[-1] == tie)))
    return Memory(
        switches=np.concatenate(loops),
        loop_start=np.cumsum([0, *map(len, loops)]),
        values=np.tile(as_given, (MEMORY_SIZE + 1, 1)),
        violations=np.full(MEMORY_SIZE, forest.totals["violation"][0]),
        costs=np.full(MEMORY_SIZE, forest.totals["cost"][0]),
        ties=forest.ties.copy(),
        is_listed=np.zeros(len(grid.edges), bool),
        stream=new_stream(seed),
    )


@kernel
def fill_memory(grid: Grid, forest: Forest, memory: Memory, row: int) -> None:
    """Make one harmony: row 0 is the network as it is. The rest change one loop at a time, or few would be radial."""
    new, loop_count = memory.values[MEMORY_SIZE], len(forest.ties)
    for _ in range(min(3 * loop_count, 60) if row else 0):
        copy_ints(memory.values[row], new)
        loop = below(memory.stream, loop_count)
        new[loop] = below(memory.stream, memory.loop_start[loop + 1] - memory.loop_start[loop])
        is_valid, violation, cost = _solve_harmony(grid, forest, memory)
        if is_valid:
            _remember(memory, row, violation, cost)


@kernel
def improvise(grid: Grid, forest: Forest, memory: Memory, count: int) -> None:
    new, loop_count, stream = memory.values[MEMORY_SIZE], len(forest.ties), memory.stream
    considering_rate = 1 - min(_RANDOM_VALUES_PER_HARMONY / loop_count, 0.3)
    adjusting_rate = min(_ADJUSTED_VALUES_PER_HARMONY / loop_count, 0.4)
    for _ in range(count):
        for loop in range(loop_count):
            size = memory.loop_start[loop + 1] - memory.loop_start[loop]
            if uniform(stream) >= considering_rate:
                new[loop] = below(stream, size)
                continue
            new[loop] = memory.values[below(stream, MEMORY_SIZE), loop]
            if uniform(stream) < adjusting_rate:
                new[loop] = (new[loop] + (1 if uniform(stream) < 0.5 else size - 1)) % size
        is_valid, violation, cost = _solve_harmony(grid, forest, memory)
        if is_valid:
            _replace_worst(memory, violation, cost, forest.totals[0].min_gain)


@kernel
def _solve_harmony(grid: Grid, forest: Forest, memory: Memory) -> tuple[bool, float, float]:
    """Solve the new harmony, and let `forest` keep the best so far. Returns its validity, violation and cost."""
    is_distinct = True
    for loop in range(len(memory.ties)):
        tie = memory.switches[memory.loop_start[loop] + memory.values[MEMORY_SIZE, loop]]
        is_distinct &= not memory.is_listed[tie]
        memory.ties[loop], memory.is_listed[tie] = tie, True
    for tie in memory.ties:
        memory.is_listed[tie] = False
    if not is_distinct or not try_ties(grid, forest, memory.ties):
        return False, np.inf, np.inf
    violation, cost = trial_violation(forest), forest.totals[0].cost + forest.trial[0].added_cost
    commit_if_better(grid, forest)
    return True, violation, cost


@kernel
def _replace_worst(memory: Memory, violation: float, cost: float, min_gain: float) -> None:
    """Put the new harmony in the worst one's place if it is better, and no copy: copies would crowd out the rest."""
    worst = 0
    for row in range(MEMORY_SIZE):
        if abs(cost - memory.costs[row]) <= min_gain:
            return
        if is_better(memory.violations[worst], memory.costs[worst], memory.violations[row], memory.costs[row], 0.0):
            worst = row
    if is_better(violation, cost, memory.violations[worst], memory.costs[worst], min_gain):
        _remember(memory, worst, violation, cost)


@kernel
def _remember(memory: Memory, row: int, violation: float, cost: float) -> None:
    copy_ints(memory.values[MEMORY_SIZE], memory.values[row])
    memory.violations[row], memory.costs[row] = violation, cost
