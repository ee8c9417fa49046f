"""Internal. The configurations among which a schedule chooses, with what each costs in each period."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import Ranges
from algorithms.model.locks import free_switches
from algorithms.topology.tree import SupplyTree

# An hour out of limits outweighs any loss, and of two such hours the one further out weighs more.
_OUT_OF_LIMITS_KW, _KW_PER_EXCESS_PU = 1e6, 1e7


@dataclass(frozen=True)
class Configuration:
    """The switches' states, and then the positions of the banks and taps that the schedule may move."""

    levels: tuple[int, ...]

    def with_levels(self, changes: dict[int, int]) -> "Configuration":
        levels = list(self.levels)
        for place, level in changes.items():
            levels[place] = level
        return Configuration(tuple(levels))


class Candidates:
    """`staying` has each period's state if nothing is done, which is the baseline of the acceptance rule there."""

    def __init__(self, staying: list[SolvedState], ranges: Ranges) -> None:
        self.staying, self._ranges, self._rules = staying, ranges, [Acceptance(each) for each in staying]
        self._network, self.switch_count = staying[0].network, len(staying[0].network.switches)
        self.stepped = np.flatnonzero(ranges.is_free)
        """As indices into `positions`."""
        self._is_free: Flags = free_switches(self._network, staying[0].policy)
        self.known: dict[Configuration, Floats] = {}
        """The cost of each in each period, in kW: its loss, a penalty outside the limits, or inf if it does harm."""
        self.load_flows = 0
        self.add([self.of(staying[0].point)])

    def of(self, point: OperatingPoint) -> Configuration:
        return Configuration((*point.switch_closed.astype(int).tolist(), *point.positions[self.stepped].tolist()))

    def state_at(self, configuration: Configuration, staying: SolvedState) -> SolvedState | None:
        levels, positions = np.array(configuration.levels), staying.point.positions
        positions[self.stepped] = levels[self.switch_count :]
        self.load_flows += 1
        point = replace(staying.point.with_positions(positions), switch_closed=levels[: self.switch_count] > 0)
        return staying.try_point(point)

    def add(self, configurations: Iterable[Configuration]) -> None:
        for each in configurations:
            if each not in self.known:
                states = (self.state_at(each, rule.start) if self.known else rule.start for rule in self._rules)
                self.known[each] = np.array([cost_kw(*pair) for pair in zip(states, self._rules, strict=True)])

    def neighbours(self, configuration: Configuration) -> Iterator[Configuration]:
        """Those that are one transfer away, or one step of a bank or a tap."""
        compiled, levels = compile_network(self._network), configuration.levels
        is_closed = np.array(levels[: self.switch_count], bool)
        point = replace(self.staying[0].point, switch_closed=is_closed)
        tree = SupplyTree(compiled.skeleton, compiled.conducting(point))
        for tie in np.flatnonzero(self._is_free & ~is_closed & compiled.in_service[compiled.switch_edge]).tolist():
            for switch in compiled.switch_at[tree.loop_of(int(compiled.switch_edge[tie]))].tolist():
                if switch >= 0 and self._is_free[switch]:
                    yield configuration.with_levels({tie: 1, switch: 0})
        for place, device in enumerate(self.stepped.tolist(), self.switch_count):
            for level in (levels[place] - 1, levels[place] + 1):
                if self._ranges.low[device] <= level <= self._ranges.high[device]:
                    yield configuration.with_levels({place: level})

    def everything(self, most: int) -> list[Configuration] | None:
        """Every configuration that moves can reach, or None if there are more than so many."""
        found = dict.fromkeys(waiting := [next(iter(self.known))])
        for configuration in waiting:
            for other in (each for each in self.neighbours(configuration) if each not in found):
                found[other] = None
                waiting.append(other)
                if len(found) > most:
                    return None
        return waiting


def cost_kw(state: SolvedState | None, rule: Acceptance) -> float:
    """A violation counts as it is if nothing is done, unless the state relieves it."""
    if state is None or not np.array_equal(state.flow.supplied, rule.start.flow.supplied) or not rule.admits(state):
        return np.inf
    if state.is_within_limits:
        return state.flow.loss_kw
    judged = state if rule.relieves(state, rule.start) else rule.start
    return state.flow.loss_kw + _OUT_OF_LIMITS_KW + _KW_PER_EXCESS_PU * float(judged.primary_excess.sum())
