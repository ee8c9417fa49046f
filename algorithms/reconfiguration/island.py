"""Internal. An island of the default search: one thread's own configuration, and its rounds of annealing.

A round heats a random region, cools it on the quadratic model, and keeps the parts of the result that exact load
flows confirm. When rounds stop paying, the island hands its configuration to its best and starts afresh. Where limits
bind, or the objective is not loss, the model is a poorer guide, and most of the effort goes to exact walks and
to repairing what the model finds.
"""

from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import Grid, Ints, Records, record_type
from algorithms.reconfiguration.annealing import Cooling, Loop, anneal, new_loop
from algorithms.reconfiguration.descent import descend, exact_walk
from algorithms.reconfiguration.forest import Forest, copy_ints, move_to
from algorithms.reconfiguration.problem import SearchProblem
from algorithms.reconfiguration.quadratic import Model, Prices, fit_model, new_model, new_prices
from algorithms.reconfiguration.recombination import Parts, new_parts, recombine
from algorithms.reconfiguration.region import Region, choose_region, new_region
from algorithms.rng import Stream, log_uniform, uniform

# Each round draws its settings from these ranges, so that no one choice has to suit a network. Temperatures are
# multiples of the mean cost of a loop.
_REGION_TIES = (10.0, 70.0)
_HOT = (0.2, 2.5)
_COLD = (0.001, 0.03)
_SWEEPS = (3.0, 12.0)
_PRICE_SCALE = (0.03, 1.5)
_BUDGET_HOT = (0.1, 1.5)  # Multiples of the mean gain of an operation.
_BUDGET_COOLING = (5.0, 40.0)
_BUDGET_PRICE = (1.0, 6.0)
_WALK_TIES = (2.0, 12.0)
_WALK_MOVES_PER_TIE = (5.0, 40.0)
_WALK_HOT = (0.003, 2.0)
_WALK_PENALTY_PER_PU = (10.0, 3000.0)

_WALK_SHARE_WHEN_EASY, _WALK_SHARE_WHEN_HARD = 0.03, 0.7
_REPAIR_SHARE = 0.7
_BUDGET_ROUND_SHARE = 0.7
_MIN_PATIENCE_ROUNDS = 15

PROGRESS = record_type(
    start_cost=np.float64, work_due=np.int64, walk_work=np.int64, stalled_rounds=np.int64, objective_is_loss=np.bool_
)


class Island(NamedTuple):
    model: Model
    loop: Loop
    parts: Parts
    prices: Prices
    region: Region
    stream: Stream
    progress: Records
    start_ties: Ints
    passed_ties: Ints
    checked_at: Ints


def new_island(problem: SearchProblem, forest: Forest, stream: Stream) -> Island:
    grid, progress = problem.grid, np.zeros(1, PROGRESS)
    progress["objective_is_loss"], progress["work_due"] = problem.objective_is_loss, forest.totals["work"]
    progress["start_cost"] = problem.start_cost
    return Island(
        model=new_model(grid, forest),
        loop=new_loop(grid),
        parts=new_parts(grid, forest),
        prices=new_prices(grid),
        region=new_region(grid, forest),
        stream=stream,
        progress=progress,
        start_ties=forest.ties.copy(),
        passed_ties=forest.ties.copy(),
        checked_at=np.zeros(len(grid.edges), np.int64),
    )


@kernel
def search_for(grid: Grid, forest: Forest, best: Forest, island: Island, work: int) -> None:
    """Spend this much more work on `forest`, and pass what it gains to `best`."""
    progress, totals = island.progress[0], forest.totals[0]
    patience = _MIN_PATIENCE_ROUNDS + len(forest.ties) ** 2 // 200
    progress.work_due += work
    while totals.work < progress.work_due:
        is_hard = island.parts.limits_met[0] > 0 or totals.violation > 0 or not progress.objective_is_loss
        is_stalled, improved, work_before = progress.stalled_rounds > patience, False, totals.work
        walk_share = _WALK_SHARE_WHEN_HARD if is_hard else _WALK_SHARE_WHEN_EASY
        if not is_stalled and progress.walk_work < walk_share * totals.work:
            if is_hard and uniform(island.stream) < _REPAIR_SHARE:
                _repair_round(grid, forest, island)
            else:
                _walk_round(grid, forest, island)
            improved = recombine(grid, forest, island.passed_ties, island.parts, island.prices)
            progress.walk_work += totals.work - work_before
        else:
            _model_round(grid, forest, island, is_stalled)
        if is_stalled:
            recombine(grid, best, forest.ties, island.parts, island.prices)
            move_to(grid, forest, island.model.ties)
        else:
            improved |= recombine(grid, forest, island.model.ties, island.parts, island.prices)
        progress.stalled_rounds = 0 if improved or is_stalled else progress.stalled_rounds + 1
    recombine(grid, best, forest.ties, island.parts, island.prices)


@kernel_inlined
def _draw(stream: Stream, bounds: tuple[float, float]) -> float:
    return log_uniform(stream, bounds[0], bounds[1])


@kernel_inlined
def _mean_loop_cost(forest: Forest) -> float:
    return float((abs(forest.totals[0].cost) + forest.totals[0].min_gain) / len(forest.ties))


@kernel
def _model_round(grid: Grid, forest: Forest, island: Island, everywhere: bool) -> None:
    """Anneal a random region, or with `everywhere` all ties, on the quadratic model. Its ties hold the result."""
    stream, region, totals, cost = island.stream, island.region, forest.totals[0], _mean_loop_cost(forest)
    cooling = Cooling(int(_draw(stream, _SWEEPS)), cost * _draw(stream, _HOT), cost * _draw(stream, _COLD), 0.0)
    if totals.operations + 2 > totals.max_operations and uniform(stream) < _BUDGET_ROUND_SHARE:
        # With the budget spent, a gain here needs an exchange undone elsewhere.
        gain = abs(island.progress[0].start_cost - totals.cost) / totals.operations + totals.min_gain
        everywhere, hot = True, gain * _draw(stream, _BUDGET_HOT)
        cooling = Cooling(2 * cooling.sweeps, hot, hot / _draw(stream, _BUDGET_COOLING), _draw(stream, _BUDGET_PRICE))
    wanted = len(forest.ties) if everywhere else int(_draw(stream, _REGION_TIES))
    inner, outer, feeders = choose_region(grid, forest, region, wanted, stream)
    price_scale = _draw(stream, _PRICE_SCALE) if island.parts.limits_met[0] else 0.0
    fit_model(grid, forest, region.heads[:feeders], island.prices, price_scale, island.model)
    anneal(grid, island.model, island.loop, totals, region.places[:inner], cooling, stream)
    if outer > inner:
        anneal(grid, island.model, island.loop, totals, region.places[:outer], Cooling(0, 1.0, 1.0, 0.0), stream)


@kernel_inlined
def _walk_round(grid: Grid, forest: Forest, island: Island) -> None:
    """Walk a small region on exact load flows, and go back. `passed_ties` gets the best seen, the model the last."""
    stream, cost = island.stream, _mean_loop_cost(forest)
    count = choose_region(grid, forest, island.region, int(_draw(stream, _WALK_TIES)), stream)[0]
    moves = int(count * _draw(stream, _WALK_MOVES_PER_TIE))
    temperature, penalty = cost * _draw(stream, _WALK_HOT), cost * _draw(stream, _WALK_PENALTY_PER_PU)
    copy_ints(forest.ties, island.start_ties)
    exact_walk(grid, forest, island.region.places[:count], moves, temperature, penalty, stream, island.passed_ties)
    copy_ints(forest.ties, island.model.ties)
    move_to(grid, forest, island.start_ties)


@kernel_inlined
def _repair_round(grid: Grid, forest: Forest, island: Island) -> None:
    """Take the model's result whatever it violates, and descend from there. Leaves things as `_walk_round` does."""
    _model_round(grid, forest, island, False)
    copy_ints(forest.ties, island.start_ties)
    for tie in forest.ties:
        island.checked_at[tie] = forest.totals[0].commits
    if move_to(grid, forest, island.model.ties):
        descend(grid, forest, island.checked_at, island.progress[0].objective_is_loss)
    copy_ints(forest.ties, island.passed_ties)
    move_to(grid, forest, island.start_ties)
