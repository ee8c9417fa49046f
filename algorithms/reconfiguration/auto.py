"""Internal. The default search: branch exchange, then two islands of annealing and recombination.

There are always two islands, however many cores there are, and they meet only between rounds, so a seed gives the
same plan everywhere.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from algorithms.model.arrays import Ints
from algorithms.reconfiguration.descent import descend
from algorithms.reconfiguration.effort import Effort, Found
from algorithms.reconfiguration.forest import Forest, copy_forest, new_forest
from algorithms.reconfiguration.ibe import exchange_branches
from algorithms.reconfiguration.island import new_island, search_for
from algorithms.reconfiguration.problem import SearchProblem
from algorithms.reconfiguration.recombination import recombine
from algorithms.rng import Stream, new_stream

_WORK_PER_MS = 1_000_000
# Above this many ties an island never runs out of gains, so it does better to build on the other's than to differ.
_SHARE_ABOVE_TIES = 100
_AGREEMENT = 1e-6
# Where reach binds the islands seldom agree, and the rounds beyond this gain about 0.01 % of the loss.
_MOST_TIMES_DEFAULT_WITH_REACH = 2
_SMALL_BUDGETS = ((2, 6, 10), (4, 8))
_SMALL_BUDGETS_ROUND = 2
_MOST_MS_FOR_SMALL_BUDGET = 8.0


def _default_work_ms(tie_count: int, node_count: int) -> float:
    """The default effort. Loops interact, so it grows faster than their number, until the network outgrows a region.

    Long loops make each round dearer, hence the floor by size.
    """
    return max(3.5, node_count / 50, min((tie_count / 22) ** 4, 1.15 * tie_count))


class _IslandSearch:
    def __init__(self, problem: SearchProblem, start: Forest, stream: Stream) -> None:
        self._grid = problem.grid
        self.forest, self.best = copy_forest(start), copy_forest(start)
        self._island = new_island(problem, start, stream)

    def search(self, work_ms: float, *donors: Ints) -> None:
        for ties in donors:
            self.adopt(self.forest, ties)
        search_for(self._grid, self.forest, self.best, self._island, int(work_ms * _WORK_PER_MS))

    def adopt(self, forest: Forest, ties: Ints) -> None:
        recombine(self._grid, forest, ties, self._island.parts, self._island.prices)

    def load_flows(self) -> int:
        return int(self.forest.totals["load_flows"][0] + self.best.totals["load_flows"][0])


def search_auto(problem: SearchProblem, effort: Effort, seed: int) -> Found:
    origin = new_forest(problem)
    start = copy_forest(origin)
    exchange_branches(problem, start)
    load_flows, tie_count = 1 + int(start.totals["load_flows"][0]), len(start.ties)
    if tie_count == 0 or problem.max_operations < 2:
        return Found(start.closed, load_flows)

    searchers = [_IslandSearch(problem, start, new_stream(seed, number)) for number in range(2)]
    total_ms = _default_work_ms(tie_count, len(problem.grid.nodes))
    round_ms = max(1.75, total_ms / 20)
    default_rounds = round(total_ms / round_ms) + 1
    shorter: list[Found] = []
    with ThreadPoolExecutor(1, thread_name_prefix="search") as helper:

        def search_small_budgets(number: int) -> list[Found]:
            budgets = [each for each in _SMALL_BUDGETS[number] if each < searchers[0].best.totals["operations"][0]]
            work_ms = min(max(total_ms / 12, len(problem.grid.nodes) / 300), _MOST_MS_FOR_SMALL_BUDGET)
            return [_search_budget(problem, origin, budget, work_ms, seed) for budget in budgets]

        def is_unsettled() -> bool:
            if all(each.best.totals["violation"][0] > 0 for each in searchers):
                return True
            if len(problem.grid.protection.feeds) and effort.done >= _MOST_TIMES_DEFAULT_WITH_REACH * default_rounds:
                return False
            first, second = (each.best.totals["cost"][0] for each in searchers)
            return tie_count <= _SHARE_ABOVE_TIES and bool(abs(first - second) > _AGREEMENT * abs(first))

        for number in effort.rounds(default_rounds, round_ms / 1000, is_unsettled):
            if number == _SMALL_BUDGETS_ROUND:
                other_half = helper.submit(search_small_budgets, 1)
                shorter = search_small_budgets(0) + other_half.result()
            else:
                shared = [[each.forest.ties.copy()] if tie_count > _SHARE_ABOVE_TIES else [] for each in searchers]
                second = helper.submit(searchers[1].search, round_ms, *shared[0])
                searchers[0].search(round_ms, *shared[1])
                second.result()

    leader = searchers[0]
    for closed in (searchers[1].best.closed, *(found.closed for found in shorter)):
        leader.adopt(leader.best, np.flatnonzero(problem.grid.edges["switchable"] & ~closed))
    descend(problem.grid, leader.best, np.zeros(len(problem.closed), np.int64), False)
    load_flows += sum(each.load_flows() for each in searchers) + sum(found.load_flows for found in shorter)
    return Found(leader.best.closed, load_flows, tuple(found.closed for found in shorter))


def _search_budget(problem: SearchProblem, origin: Forest, budget: int, work_ms: float, seed: int) -> Found:
    problem, start = replace(problem, max_operations=budget), copy_forest(origin)
    start.totals["max_operations"] = budget
    exchange_branches(problem, start)
    searcher = _IslandSearch(problem, start, new_stream(seed, 2, budget))
    searcher.search(work_ms)
    return Found(searcher.best.closed, searcher.load_flows())
