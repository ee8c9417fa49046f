"""Internal. Chooses one of several configurations for each period, by dynamic programming.

With E[t, c] the cost of configuration c in period t, and M[a, c] that of changing from a to c in n[a, c] operations,

    best[t, c, used] = E[t, c] + min over a of (best[t - 1, a, used - n[a, c]] + M[a, c])

Configuration 0 is the one before the first period. Without a budget, `used` is left out.
"""

from collections.abc import Collection

import numpy as np

from algorithms.model.arrays import Floats, Ints

Change = tuple[int, int, int]
"""A period, and the configurations before and after its start."""


def cheapest_path(
    period_cost: Floats, move_cost: Floats, operations: Ints, most_operations: int | None, barred: Collection[Change]
) -> list[int]:
    """The configuration of each period. Staying in configuration 0 must have a finite cost."""
    count = len(move_cost)
    free = _path(period_cost, move_cost, np.zeros((count, count), np.int64), 0, barred)
    if most_operations is None or operations[[0, *free[:-1]], free].sum() <= most_operations:
        return free
    unit = int(np.gcd.reduce(operations, axis=None))  # Transfers take two at a time.
    return _path(period_cost, move_cost, operations // unit, most_operations // unit, barred)


def _path(period_cost: Floats, move_cost: Floats, spends: Ints, most: int, barred: Collection[Change]) -> list[int]:
    count = len(move_cost)
    best, came_from = np.full((most + 1, count), np.inf), np.zeros((len(period_cost), most + 1, count), np.int32)
    best[0, 0], each_before = 0, np.arange(count)[:, None]
    for period, cost in enumerate(period_cost):
        moves = move_cost.copy()
        for _, before, after in (each for each in barred if each[0] == period):
            moves[before, after] = np.inf
        earlier, best = best, np.empty_like(best)
        for used in range(most + 1):
            total = np.where(spends <= used, earlier[(used - spends).clip(min=0), each_before] + moves, np.inf)
            came_from[period, used], best[used] = total.argmin(axis=0), total.min(axis=0) + cost
    used, here = divmod(int(best.argmin()), count)
    path = []
    for choices in came_from[::-1]:
        path.append(here)
        before = int(choices[used, here])
        used, here = used - int(spends[before, here]), before
    return path[::-1]
