"""Internal. FLISR's beam search: restores the most load, then with the fewest operations, then the least loss.

States are sets of operated switches, taken in order of their size. A state outside the limits is kept, since a
further switch may shed or transfer what is too much. The beam widens until nothing is cut from it, which makes the
search exact, or until its work is spent.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from algorithms.model.arrays import NONE, Records, record_type

# A switch to operate, and a second or NONE; and what the state then serves, violates and costs.
MOVE = record_type(first=np.int64, second=np.int64, served=np.float64, violation=np.float64, cost=np.float64)

# Of each node that is fed and must stay dead.
BARRED_VIOLATION = 1e-3

_FIRST_WIDTH = 4
_WIDENING = 5
_LEVELS_WITHOUT_GAIN = 5
# How much of the load a violation of 1 pu is worth; each takes its turn to choose a state for the beam.
_PENALTIES = (8.0, 1e9, 1.0, 60.0)
_KEPT = 12


class State(NamedTuple):
    """A set of operated switches, with the load that it restores, its violation of limits and its cost."""

    operated: frozenset[int]
    served: float
    violation: float
    cost: float

    @property
    def rank(self) -> tuple[float, int, float]:
        return -self.served, len(self.operated), self.cost


_States = dict[frozenset[int], State]  # By the switches operated.


class Expander(Protocol):
    """Lists and judges the moves open to a state. `work` counts the effort spent so far."""

    work: float

    def moves_from(self, state: State) -> Records: ...


@dataclass
class BeamResult:
    feasible: list[State]
    """The states within limits, best first, ending with the one in which nothing is operated."""
    moves_judged: int
    nearest: State | None
    """The state least outside the limits, of those that would restore more load than the best."""


def search_restoration(
    expander: Expander, most_served: float, most_operations: int, most_work: float, is_late: Callable[[], bool]
) -> BeamResult:
    start = State(frozenset(), 0.0, 0.0, 0.0)
    found, beyond, width = {start.operated: start}, list[State](), _FIRST_WIDTH
    expanded: dict[frozenset[int], Records] = {}
    while True:
        levels: dict[int, list[tuple[State, Records]]] = defaultdict(list)
        beam, level, is_cut, gained_at, most_yet = [start], 0, False, 0, 0.0
        while level < most_operations and level - gained_at <= _LEVELS_WITHOUT_GAIN and (beam or levels):
            best = min(found.values(), key=lambda each: each.rank)
            if best.served >= most_served and level >= len(best.operated):
                break
            for state in beam:
                is_spent = expander.work > most_work * (3 if width == _FIRST_WIDTH else 1) or is_late()
                if state.operated not in expanded:
                    if is_spent:
                        return _result(found, beyond, expanded)
                    expanded[state.operated] = expander.moves_from(state)
                moves = expanded[state.operated]
                for size in (1, 2):
                    levels[level + size].append((state, moves[(moves["second"] != NONE) == (size == 2)]))
            level += 1
            beam, was_cut = _choose_beam(levels.pop(level, []), width, most_served, found, beyond)
            is_cut |= was_cut
            if (served := max((each.served for each in beam if not each.violation), default=0.0)) > most_yet:
                gained_at, most_yet = level, served
        if not is_cut:
            return _result(found, beyond, expanded)
        width *= _WIDENING


def _choose_beam(
    parents: list[tuple[State, Records]], width: int, most_served: float, found: _States, beyond: list[State]
) -> tuple[list[State], bool]:
    """Pick the next beam, and say whether any state was cut. Adds to `found`, and to `beyond` if outside limits."""
    moves = np.concatenate([np.zeros(0, MOVE), *(each for _, each in parents)], dtype=MOVE)
    parent_of = np.repeat(np.arange(len(parents)), [len(each) for _, each in parents])

    def state_at(index: int) -> State:
        first, second, *figures = moves[index].tolist()
        return State(parents[parent_of[index]][0].operated | {first, second} - {NONE}, *figures)

    feasible = np.flatnonzero(moves["violation"] == 0)
    best_first = feasible[np.lexsort((moves["cost"][feasible], -moves["served"][feasible]))]
    for state in map(state_at, best_first[: 4 * _KEPT]):
        found.setdefault(state.operated, state)
    most = max(each.served for each in found.values())
    more = np.flatnonzero(moves["served"] > most)
    beyond += map(state_at, more[np.argsort(moves["violation"][more], kind="stable")][:2])

    scores = (penalty * np.sqrt(moves["violation"]) - moves["served"] / most_served for penalty in _PENALTIES)
    turns = np.array([np.lexsort((moves["cost"], score)) for score in scores]).T.ravel()
    beam: _States = {}
    for index in dict.fromkeys(turns[: 40 * width].tolist()):
        state = state_at(index)
        if state.operated not in beam and len(beam) == width:
            return list(beam.values()), True
        beam[state.operated] = state
    return list(beam.values()), len(turns) > 40 * width


def _result(found: _States, beyond: list[State], expanded: dict[frozenset[int], Records]) -> BeamResult:
    ranked = sorted(found.values(), key=lambda each: each.rank)
    # The best few may all share one unsafe loop, so each number of operations has its best too.
    by_size = {len(each.operated): each for each in reversed(ranked)}
    feasible = sorted({*ranked[:_KEPT], *by_size.values()}, key=lambda each: (each.rank, sorted(each.operated)))
    more = (each for each in beyond if each.served > ranked[0].served)
    nearest = min(more, key=lambda each: each.violation, default=None)
    return BeamResult(feasible, sum(map(len, expanded.values())), nearest)
