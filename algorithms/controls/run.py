"""Internal. What the searches of one run share, how their results are ranked, and what each hands on."""

import functools
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import Ranges
from algorithms.model.locks import locked_by
from algorithms.opf.prices import Prices
from algorithms.reconfiguration.effort import Effort
from algorithms.reconfiguration.pairing import Exchange
from algorithms.reconfiguration.reachable import SafeOrder

# On networks up to this size it pays to fit positions and set-points to each other once more.
_SMALL_UP_TO_BUSES = 1500
_ROUNDINGS_PER_STEP = 10


class _HasEnd(Protocol):
    @property
    def end(self) -> SolvedState: ...


Ending = TypeVar("Ending", bound=_HasEnd)


@dataclass(frozen=True)
class Configuration:
    """A state of the switches, and the pairs of operations that lead to it from the start."""

    end: SolvedState
    pairs: tuple[Exchange, ...] = ()
    checked: SafeOrder | None = None


@dataclass(frozen=True)
class Proposal:
    """A state that a search has found. Whether it has a safe order of steps is not known yet."""

    end: SolvedState
    configurations: Callable[[], Iterable[Configuration]] | None = None
    """Yields the best switching, and then searches on for what to fall back on."""
    shorter: tuple[SolvedState, ...] = ()
    """For the saving curve."""
    forgone: SolvedState | None = None
    """A cheaper state that may not be acceptable."""
    obstacle: str | None = None
    """Why that is not advised."""
    lower_bound_kw: float | None = None
    no_feasible_point: str | None = None
    warnings: tuple[str, ...] = ()


class Run:
    """One search from one state. `pricings` say what the moves of each control cost."""

    def __init__(
        self,
        start: SolvedState,
        ranges: Ranges,
        effort: Effort,
        pricings: Iterable[Callable[["Run", OperatingPoint], float]],
        *,
        explain: bool = False,
        keeps_target: bool = True,
    ) -> None:
        self.start, self.ranges, self.effort, self.explain = start, ranges, effort, explain
        self.network, self.policy = network, policy = start.network, start.policy
        self.acceptance, self._grades = (
            Acceptance(start, keeps_target=keeps_target),
            weakref.WeakKeyDictionary[SolvedState, int](),
        )
        self._costs_kw = weakref.WeakKeyDictionary[SolvedState, float]()
        self.is_small = len(network.buses) <= _SMALL_UP_TO_BUSES
        self._pricings, self._spells_s = list(pricings), list[tuple[float, float]]()
        self.load_flows: list[int] = []
        """Each search adds its count."""
        is_supplied = start.flow.bus_v_pu[compile_network(network).node_of["generator"]] > 0
        self.free_generators: Flags = (
            is_supplied & ("generators" in policy.controls) & ~locked_by(policy, network, "generator")
        )

    @property
    def operation_cost_kw(self) -> float:
        """What an operation of a remote switch must bring."""
        return self.policy.operation_cost_kw + self.policy.operation_cost_pct / 100 * self.start.flow.loss_kw

    @property
    def step_cost_kw(self) -> float:
        """What a step of a bank or a tap must bring."""
        trace_kw = min(_ROUNDINGS_PER_STEP * self.start.flow.rounding_kw, 1e-6 * self.start.flow.loss_kw)
        return self.policy.step_cost_kw + self.set_point_cost_kw + trace_kw

    @property
    def set_point_cost_kw(self) -> float:
        """What a generator's new set-point must bring: a fifth of a switch's share of the loss."""
        return self.policy.operation_cost_pct / 500 * self.start.flow.loss_kw

    @functools.cached_property
    def prices(self) -> Prices:
        return Prices(self.network, self.policy, self.start.flow.source_kva.real, self.start.flow.generator_kva.real)

    @property
    def is_priced(self) -> bool:
        return bool(self.free_generators.any()) and self.prices.is_priced

    @contextmanager
    def searching(self) -> Iterator[None]:
        started_s = self.effort.elapsed_s()
        yield
        self._spells_s.append((started_s, self.effort.elapsed_s()))

    @property
    def search_s(self) -> float:
        """Searches may run side by side, and a moment counts once."""
        total_s = until_s = 0.0
        for started_s, ended_s in sorted(self._spells_s):
            total_s, until_s = total_s + max(ended_s - max(started_s, until_s), 0), max(until_s, ended_s)
        return total_s

    def hourly_cost(self, state: SolvedState) -> float:
        return float(self.prices.hourly_cost(state.flow.source_kva.real, state.flow.generator_kva.real))

    def worth_kw(self, state: SolvedState) -> float:
        """What the plan minimises, before the cost of its operations. Other objectives are scaled to the first loss."""
        start, worth_kw = self.start, state.flow.loss_kw
        if self.policy.objective != "loss":
            worth_kw /= 100
            worth_kw += start.flow.loss_kw * (state.objective / start.objective) ** 2 if start.objective else 0
        if not self.free_generators.any():
            return worth_kw
        prices = self.prices
        loss_weight = prices.loss_weight if self.policy.objective == "loss" else prices.price_of_kw
        paid = prices.cost_weight * self.hourly_cost(state) + prices.curtailment(state.flow.generator_kva.real)
        return float((loss_weight * worth_kw + paid) / prices.price_of_kw)

    def cost_kw(self, state: SolvedState) -> float:
        if state not in self._costs_kw:
            self._costs_kw[state] = self.worth_kw(state) + sum(each(self, state.point) for each in self._pricings)
        return self._costs_kw[state]

    def _grade(self, state: SolvedState) -> int:
        """0 if a plan may end in it; 1 if it worsens the objective without relieving anything; 2 if it does harm."""
        if state not in self._grades:
            is_dearer = self.worth_kw(state) > self.worth_kw(self.start) + self.start.flow.rounding_kw
            is_futile = is_dearer and not self.acceptance.relieves(state, self.start)
            self._grades[state] = int(is_futile) if self.acceptance.admits(state) else 2
        return self._grades[state]

    def is_better(self, first: SolvedState, second: SolvedState) -> bool:
        """An acceptable state comes first, then one that relieves a violation, then the cheaper."""
        if self._grade(first) != self._grade(second):
            return self._grade(first) < self._grade(second)
        relieves = self.acceptance.relieves
        return relieves(first, second) or (not relieves(second, first) and self.cost_kw(first) < self.cost_kw(second))

    def ranked(self, items: Iterable[Ending]) -> list[Ending]:
        """Best first, and equals in their order."""

        def compare(first: Ending, second: Ending) -> int:
            return -1 if self.is_better(first.end, second.end) else 1

        return sorted(items, key=functools.cmp_to_key(compare))

    def gain_pct(self, state: SolvedState) -> float:
        """Of the objective; or where generation has a price, of what the losses are worth."""
        if self.is_priced:
            return 100 * (self.worth_kw(self.start) - self.worth_kw(state)) / max(self.start.flow.loss_kw, 1e-2)
        return 100 * (1 - state.objective / self.start.objective) if self.start.objective > 0 else 0.0
