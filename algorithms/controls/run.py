"""Internal. What the searches of one run share, how their results are ranked, and what each hands on."""

import functools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from algorithms.constraints.acceptance import may_end, relieves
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
    configurations: tuple[Configuration, ...] = ()
    """Of the switching: the best, and then those to fall back on."""
    shorter: tuple[Configuration, ...] = ()
    """For the saving curve."""
    forgone: SolvedState | None = None
    """A cheaper state that is not acceptable."""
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
    ) -> None:
        self.start, self.ranges, self.effort, self.explain = start, ranges, effort, explain
        self.network, self.policy = network, policy = start.network, start.policy
        self.is_small = len(network.buses) <= _SMALL_UP_TO_BUSES
        self._pricings, self._spells_s = list(pricings), list[tuple[float, float]]()
        self.load_flows: list[int] = []
        """Each search adds its count."""
        is_supplied = start.flow.bus_v_pu[compile_network(network).node_of["generator"]] > 0
        self.free_generators: Flags = (
            is_supplied & ("generators" in policy.controls) & ~locked_by(policy, network, "generator")
        )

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
        return self.worth_kw(state) + sum(pricing(self, state.point) for pricing in self._pricings)

    def is_better(self, first: SolvedState, second: SolvedState) -> bool:
        """An acceptable state comes first, then one that relieves a violation, then the cheaper."""
        if (is_allowed := may_end(first, self.start)) != may_end(second, self.start):
            return is_allowed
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
