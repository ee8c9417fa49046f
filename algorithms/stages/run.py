"""What the stages of one run share, and what each hands on."""

import functools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from algorithms.dispatch.prices import Prices
from algorithms.model import Action, Option
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.history import Ranges
from algorithms.model.locks import locked_by
from algorithms.reconfiguration.effort import Effort
from algorithms.stages.checked import Checked

_ROUNDINGS_PER_STEP = 10


class _HasEnd(Protocol):
    @property
    def end(self) -> Checked: ...


Ending = TypeVar("Ending", bound=_HasEnd)


@dataclass(frozen=True)
class Route:
    """Steps from the start that are safe in this order, not numbered yet, and where they lead."""

    end: Checked
    actions: tuple[Action, ...] = ()

    def then(self, end: Checked, *actions: Action) -> "Route":
        return Route(end, self.actions + actions)


@dataclass(frozen=True)
class Proposal:
    end: Checked
    lead: Route | None = None
    """A safe way through its switching, if one is known already."""
    saving_curve: tuple[Option, ...] = ()
    lower_bound_kw: float | None = None
    no_feasible_point: str | None = None
    warnings: tuple[str, ...] = ()


class Run:
    def __init__(self, start: Checked, ranges: Ranges, effort: Effort, *, explain: bool) -> None:
        self.start, self.ranges, self.effort, self.explain = start, ranges, effort, explain
        self.network, self.policy = network, policy = start.network, start.policy
        self._spells_s: list[tuple[float, float]] = []
        self.load_flows: list[int] = []
        """Each search adds its count."""
        is_supplied = start.bus_v_pu[compile_network(network).node_of["generator"]] > 0
        self.free_generators: Flags = (
            is_supplied & ("generators" in policy.controls) & ~locked_by(policy, network, "generator")
        )
        self.step_cost_kw = (
            policy.step_cost_kw
            + policy.operation_cost_pct / 500 * start.summary.loss_kw
            + min(_ROUNDINGS_PER_STEP * start.rounding_kw, 1e-6 * start.summary.loss_kw)
        )

    @functools.cached_property
    def prices(self) -> Prices:
        return Prices(self.network, self.policy, self.start.source_kw, self.start.generator_kva.real)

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
        """Stages may run side by side, and a moment counts once."""
        total_s = until_s = 0.0
        for started_s, ended_s in sorted(self._spells_s):
            total_s, until_s = total_s + max(ended_s - max(started_s, until_s), 0), max(until_s, ended_s)
        return total_s

    def worth_kw(self, checked: Checked) -> float:
        """What the plan minimises, before the cost of its operations. Other aims are scaled to the starting loss."""
        start, worth_kw = self.start, checked.summary.loss_kw
        if self.policy.objective != "loss":
            worth_kw = worth_kw / 100 + (start.summary.loss_kw * (checked.aim / start.aim) ** 2 if start.aim else 0)
        if not self.free_generators.any():
            return worth_kw
        prices, generator_kw = self.prices, checked.generator_kva.real
        loss_weight = prices.loss_weight if self.policy.objective == "loss" else prices.price_of_kw
        paid = prices.cost_weight * prices.hourly_cost(checked.source_kw, generator_kw) + prices.curtailment(
            generator_kw
        )
        return float((loss_weight * worth_kw + paid) / prices.price_of_kw)

    def cost_kw(self, checked: Checked) -> float:
        policy, point, was = self.policy, checked.point, self.start.point
        has_moved = point.switch_closed != was.switch_closed
        return float(
            self.worth_kw(checked)
            + has_moved.sum()
            * (
                policy.operation_cost_kw
                + policy.operation_cost_pct / 100 * self.start.summary.loss_kw
                + self.start.rounding_kw
            )
            + (has_moved & compile_network(self.network).switch_is_manual).sum() * policy.manual_operation_cost_kw
            + np.abs(point.positions - was.positions).sum() * self.step_cost_kw
        )

    def is_better(self, first: Checked, second: Checked) -> bool:
        if (is_allowed := first.may_end(self.start)) != second.may_end(self.start):
            return is_allowed
        return first.relieves(second) or (not second.relieves(first) and self.cost_kw(first) < self.cost_kw(second))

    def ranked(self, items: Iterable[Ending]) -> list[Ending]:
        """Best first, and equals in their order."""

        def compare(first: Ending, second: Ending) -> int:
            return -1 if self.is_better(first.end, second.end) else 1

        return sorted(items, key=functools.cmp_to_key(compare))

    def best_route(self, routes: Iterable[Route]) -> Route:
        return self.ranked(routes)[0]

    def gain_pct(self, checked: Checked) -> float:
        """Of the aim; or where generation has a price, of what the losses are worth."""
        if self.is_priced:
            return 100 * (self.worth_kw(self.start) - self.worth_kw(checked)) / max(self.start.summary.loss_kw, 1e-2)
        return 100 * (1 - checked.aim / self.start.aim) if self.start.aim > 0 else 0.0
