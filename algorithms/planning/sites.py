"""Internal. Capacitor placement on one feeder: finds the best sites and sizes for each number of sites."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.model.arrays import Ints
from algorithms.planning.annual_cost import Feeder, annual_cost, estimate_savings, walk_year
from algorithms.rng import Stream
from algorithms.volt_var.integer_search import CHAOS, DESCENT, new_walk

_MIN_GAIN = 1e-3
_SHORTLIST = 10
_NEIGHBOURS = 2
_FINALISTS = 3
_ALL_SIZED_UP_TO_SITES = 3
_KICKS_PER_SIZE = 6
_CHAOS_TRIALS_PER_VARIABLE = 2500
_NODES_SOLVED_AT_ONCE = 500_000


class Siting(NamedTuple):
    violation: float
    cost: float
    places: Ints
    """Each bank's site, as an index into the feeder's candidates."""
    steps: Ints
    """Each bank's size in steps: a row for each site, with a column for each load level if banks are switched."""

    def beats(self, other: "Siting") -> bool:
        return is_better(self.violation, self.cost, other.violation, other.cost, _MIN_GAIN)


class FeederSearch:
    """Adds banks to a feeder one by one, moving and resizing the rest. `tell` hears of each siting found."""

    def __init__(self, feeder: Feeder, most_steps: int, stream: Stream, tell: Callable[[Siting], None]) -> None:
        self._feeder, self._year, self._candidates = feeder, feeder.year, feeder.candidates
        self._most_steps, self._stream, self._tell = most_steps, stream, tell
        self._size = int(feeder.layout.extent["count"][0])
        slot_of = {node: slot for slot, node in enumerate(feeder.layout.places["node"][: self._size].tolist())}
        self._slots = np.array([slot_of[node] for node in feeder.candidates.tolist()], np.int64)

    def by_count(self, most_sites: int, *, by_chaos: bool) -> Iterator[Siting]:
        """Yield the best siting with 0, 1, 2, ... sites, until one more no longer pays."""
        nothing = np.zeros(0, np.int64)
        merit = annual_cost(self._feeder, nothing)
        best = Siting(*merit, nothing, nothing.reshape(0, self._year.columns))
        self._tell(best)
        yield best
        for count in range(1, min(most_sites, len(self._candidates)) + 1):
            more = self._by_chaos(count) if by_chaos else self._with_sites_moved(self._with_one_more(best, ()))
            # A violation that a further site hardly touches will not be cleared.
            if not more.beats(best) or more.violation > 0.98 * best.violation > 0:
                return
            yield (best := more)

    def _walk(self, method: int, start: Ints, low: Ints, high: Ints, most_trials: int, kicks: int = 0) -> Siting:
        walk = new_walk(
            method, low, high, start, self._stream, most_trials=most_trials, min_gain=_MIN_GAIN, kicks=kicks
        )
        at_once = min(_NODES_SOLVED_AT_ONCE // self._size + 1, 200)
        while True:
            goes_on, state = walk_year(self._feeder, walk, at_once), walk.state[0]
            places, steps = np.split(walk.best, [len(start) // (1 + self._year.columns)])
            found = Siting(state["best_violation"], state["best_cost"], places, steps.reshape(len(places), -1))
            self._tell(found)
            if not goes_on:
                return found

    def _by_chaos(self, count: int) -> Siting:
        high = np.repeat([len(self._candidates) - 1, self._most_steps], [count, count * self._year.columns])
        start = np.append(np.arange(count), np.zeros(count * self._year.columns, np.int64))
        return self._walk(CHAOS, start, 0 * high, high, _CHAOS_TRIALS_PER_VARIABLE * len(high))

    def _sized(self, places: Ints, steps: Ints, *, only_last: bool = False, kicks: int = 0) -> Siting:
        start = np.append(places, steps)
        low, high = start.copy(), start.copy()
        free = slice(-self._year.columns if only_last else len(places), None)
        low[free], high[free] = 0, self._most_steps
        return self._walk(DESCENT, start, low, high, 200 * len(start) * (1 + kicks), kicks * len(start))

    def _with_one_more(self, siting: Siting, also: tuple[int, ...]) -> Siting:
        """Size a bank at each promising place, and then all the banks together for the best few."""
        sums = np.zeros((3, self._size))
        estimate_savings(self._feeder, np.append(siting.places, siting.steps), sums, np.zeros(self._size))
        slope, bend, relief = sums[:, self._slots]
        best_kvar = slope.clip(min=0) / np.maximum(bend, 1e-30)
        shortlist = [*np.argsort(-slope * best_kvar, kind="stable")[:_SHORTLIST].tolist(), *also]
        if siting.violation:
            most_relief = np.argsort(-relief, kind="stable")[: max(len(relief) // 3, _SHORTLIST)]
            shortlist += most_relief[:: len(most_relief) // _SHORTLIST or 1].tolist()
        tried = []
        for place in set(shortlist).intersection(range(len(self._candidates))).difference(siting.places.tolist()):
            guess = min(max(math.ceil(best_kvar[place] / self._year.step_kvar), 1), self._most_steps)
            steps = np.vstack([siting.steps, np.full(self._year.columns, guess)])
            only_last = len(steps) > _ALL_SIZED_UP_TO_SITES
            tried.append(self._sized(np.append(siting.places, place), steps, only_last=only_last))
        finalists = sorted(tried, key=lambda each: each[:2])[:_FINALISTS]
        kicks = _KICKS_PER_SIZE if siting.violation or len(siting.places) < _ALL_SIZED_UP_TO_SITES else 0
        sized = (self._sized(each.places, each.steps, kicks=kicks) for each in finalists)
        return min(sized, key=lambda each: each[:2], default=siting)

    def _with_sites_moved(self, siting: Siting) -> Siting:
        """Take each site out in turn and put it in the best place, until none moves."""
        quiet = 1
        while quiet < len(siting.places):
            rest = siting._replace(places=siting.places[1:], steps=siting.steps[1:])
            rest = rest._replace(violation=annual_cost(self._feeder, np.append(rest.places, rest.steps))[0])
            place = int(siting.places[0])
            moved = self._with_one_more(rest, tuple(range(place - _NEIGHBOURS, place + _NEIGHBOURS + 1)))
            if moved.beats(siting):
                siting, quiet = moved, 1
            else:
                rolled = np.roll(siting.places, -1), np.roll(siting.steps, -1, axis=0)
                siting, quiet = Siting(siting.violation, siting.cost, *rolled), quiet + 1
        return siting
