"""Internal. Reconfiguration on any network: a reduced model proposes configurations, and full load flows judge them.

The policy's search runs globally on each view of the model. From its results the search goes on best first: each
configuration that is verified adds its neighbours, at its own true cost plus the change that the model predicts.
"""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from algorithms.constraints.protection import overstressing_ties
from algorithms.constraints.state import SolvedState
from algorithms.controls.exact_search import run_search
from algorithms.controls.run import Configuration, Proposal, Run
from algorithms.model import TiepointError
from algorithms.model.compiled import compile_network
from algorithms.reconfiguration.forest import new_forest
from algorithms.reconfiguration.reduced import Moved, ReducedModel, View
from algorithms.topology.graph import ends_of
from algorithms.topology.tree import SupplyTree

_FEWEST_LOAD_FLOWS = 14
_NEIGHBOURS = 40
# The model's error, as a share of the loss. What it predicts to be worse than the best by more is not tried.
_MODEL_ERROR_SHARE = 0.03
# The same for a reach, until a load flow has confirmed a smaller shortfall.
_REACH_ERROR_SHARE = 0.03
_MOST_ON_THE_CURVE = 4


@dataclass(frozen=True)
class _Verified:
    end: SolvedState
    moved: Moved


def search_and_verify(run: Run) -> Proposal:
    with run.searching():
        try:
            model = ReducedModel(run.acceptance)
        except TiepointError as error:
            return Proposal(run.start, warnings=(f"No switching was sought, because on the reduced model {error}.",))
        search = _Search(run, model)
        search.explore()
        shorter = search.shorter() if run.explain else ()
    return Proposal(search.best.end, search.configurations, shorter, search.forgone, warnings=model.warnings)


class _Search:
    def __init__(self, run: Run, model: ReducedModel) -> None:
        self._run, self._model, self._start = run, model, _Verified(run.start, frozenset())
        self._load_flows_left = self._affordable = max(run.start.flow.affordable_load_flows, _FEWEST_LOAD_FLOWS)
        self._seen, self._good, self._on_the_curve = {self._start.moved}, [self._start], list[Moved]()
        self.forgone: SolvedState | None = None
        self._telling_shortfall = _REACH_ERROR_SHARE
        views = [view for view in (model.holding, model.relieving, model.unlimited) if view]
        self._queues: list[tuple[View, list[tuple[float, float, list[int]]]]] = [(view, []) for view in views]
        for view, queue in self._queues if len(model.holding.forest.ties) else ():
            found = run_search(run, view.problem, run.effort if view is model.holding else run.effort.fork())
            start_cost = run.cost_kw(run.start) - view.forest.totals["cost"][0]
            for closed in (found.closed, *found.shorter):
                totals = new_forest(view.problem, closed).totals[0]
                heapq.heappush(
                    queue, (totals["violation"], start_cost + totals["cost"], sorted(model.moved_in(closed)))
                )
            self._on_the_curve += map(model.moved_in, found.shorter if view is model.holding else ())
        self._expand(self._start)

    @property
    def best(self) -> _Verified:
        return self._good[0]

    def _expand(self, verified: _Verified) -> None:
        cost_kw = self._run.cost_kw(verified.end)
        for view, queue in self._queues:
            for violation, added_kw, moved in self._model.exchanges(view, verified.moved, _NEIGHBOURS):
                heapq.heappush(queue, (violation, cost_kw + added_kw, sorted(moved)))

    def _next_promising(self, view: View, queue: list[tuple[float, float, list[int]]]) -> Moved | None:
        while queue and (frozenset(queue[0][2]) in self._seen or self._is_out_of_reach(frozenset(queue[0][2]))):
            heapq.heappop(queue)
        if not queue:
            return None
        (violation, cost_kw, moved), run = queue[0], self._run
        if view is self._model.relieving and not self.best.end.is_within_limits:
            is_promising = violation < view.model.most_violation
        else:
            is_promising = (
                not violation and cost_kw < run.cost_kw(self.best.end) + _MODEL_ERROR_SHARE * run.start.flow.loss_kw
            )
        return frozenset(moved) if is_promising else None

    def _is_out_of_reach(self, moved: Moved) -> bool:
        """The model knows fault currents far better than voltages, so what it clearly rules out needs no load flow.

        One such state is still solved, to show what is in the way.
        """
        return self.forgone is not None and self._reach_shortfall(moved) >= self._telling_shortfall

    def _reach_shortfall(self, moved: Moved) -> float:
        """Once the best keeps every limit, no state that breaks one can beat it."""
        model = self._model
        is_cleared = self.best.end.is_within_limits
        return model.reach_shortfall(model.relieving if model.relieving and is_cleared else model.holding, moved)

    def _learn_of_reach(self, verified: _Verified) -> None:
        """Many configurations share one weakest path, and it need be solved only once."""
        if 0 < (shortfall := self._reach_shortfall(verified.moved)) < self._telling_shortfall:
            is_cleared = self.best.end.is_within_limits
            broken = verified.end.violations if is_cleared else self._run.acceptance.breached_limits(verified.end)
            if any(each.kind in ("reach", "earth_reach") for each in broken):
                self._telling_shortfall = shortfall

    def _solve(self, moved: Moved) -> SolvedState | None:
        """None if it is over the budget, changes what has supply, or has no solution."""
        start, switch_closed = self._run.start, self._run.start.point.switch_closed.copy()
        switch_closed[list(moved)] ^= True
        point, most = replace(start.point, switch_closed=switch_closed), start.policy.max_operations
        if (most is not None and len(moved) > most) or not np.array_equal(
            start.flow.supplied_at(point), start.flow.supplied
        ):
            return None
        self._load_flows_left -= 1
        self._run.load_flows.append(1)
        return start.try_point(point)

    def _verify(self, moved: Moved) -> bool:
        """Returns whether it is the best so far."""
        run, was_best = self._run, self.best
        self._seen.add(moved)
        if not (end := self._solve(moved)):
            return False
        self._expand(verified := _Verified(end, moved))
        self._learn_of_reach(verified)
        if run.is_better(end, run.start):
            # The states of a large network are large, so only the best few are kept to fall back on.
            self._good = [*run.ranked([*self._good[:-1], verified])[: self._affordable // 3], self._start]
        elif not run.acceptance.admits(end) and run.cost_kw(end) < run.cost_kw(self.forgone or run.start):
            self.forgone = end
        return self.best is not was_best

    def _from_the_model(self) -> Iterator[Moved]:
        """The views take turns, for as long as any has a promising configuration."""
        count = 0
        while count < len(self._seen):
            count = len(self._seen)
            for view, queue in self._queues:
                if (moved := self._next_promising(view, queue)) is not None:
                    yield moved

    def _beside_the_model(self) -> Iterator[Moved]:
        """Exchanges that the model lacks, on whichever configuration is the best."""
        base = None
        while base is not self.best:
            base = self.best
            for moved in self._unmodelled_exchanges(base):
                yield moved
                if base is not self.best:
                    break

    def explore(self) -> None:
        """Verify until nothing is promising, the best has stood for long, or the load flows are spent."""
        for proposals in (self._from_the_model(), self._beside_the_model()):
            in_vain, self._load_flows_left = 0, max(self._load_flows_left, self._affordable // 3)
            for moved in proposals:
                in_vain = 0 if self._verify(moved) else in_vain + 1
                if in_vain > self._affordable // 2 or self._load_flows_left <= 0 or self._run.effort.is_late():
                    break

    def _unmodelled_exchanges(self, base: _Verified) -> Iterator[Moved]:
        """Where each phase has a switch of its own between two buses, the model has one edge, and no switch."""
        flow, point, compiled = base.end.flow, base.end.point, compile_network(base.end.network)
        is_free = self._model.is_free & (point.switch_closed == self._run.start.point.switch_closed)
        tree, ends = (
            SupplyTree(compiled.skeleton, compiled.conducting(point)),
            ends_of(compiled.skeleton, compiled.switch_edge),
        )
        for tie in np.flatnonzero(is_free & ~point.switch_closed).tolist() if flow.by_conductor else ():
            edge = int(compiled.switch_edge[tie])
            is_on_loop = (
                np.isin(ends, ends_of(compiled.skeleton, [edge, *tree.loop_of(edge)])).reshape(2, -1).all(axis=0)
            )
            for switch in np.flatnonzero(is_free & point.switch_closed & is_on_loop).tolist():
                moved, is_modelled = base.moved | {tie, switch}, {tie, switch} <= self._model.edge_of.keys()
                if not is_modelled and moved not in self._seen and flow.is_exchange(tie, switch):
                    yield moved

    def shorter(self) -> tuple[SolvedState, ...]:
        """The best configurations with fewer operations, for the saving curve."""
        pairs, known = self._model.pairs_of(self.best.moved), {each.moved: each.end for each in self._good}
        firsts = (frozenset(itertools.chain(*(pair[:2] for pair in pairs[:count]))) for count in range(1, len(pairs)))
        wanted = (
            each for each in dict.fromkeys((*self._on_the_curve, *firsts)) if 0 < len(each) < len(self.best.moved)
        )
        most = max(_MOST_ON_THE_CURVE, self._affordable // 10)
        solved = map(self._solve, itertools.islice((each for each in wanted if each not in known), most))
        return tuple(end for end in (*known.values(), *solved) if end and self._run.is_better(end, self._run.start))

    def configurations(self) -> Iterator[Configuration]:
        """The best; and each time the caller asks again, the best of the rest."""
        reserve = self._start
        for attempt in range(self._affordable // 3):
            if self.best is self._start or self._run.is_better(reserve.end, self.best.end):
                break
            yield Configuration(self.best.end, self._model.pairs_of(self.best.moved))
            self._good = self._good[1:]
            with self._run.searching():
                reserve = reserve if attempt else self._best_without_overstress()
                self.explore()
        if reserve.moved:
            yield Configuration(reserve.end, self._model.pairs_of(reserve.moved))

    def _best_without_overstress(self) -> _Verified:
        """The model knows no breaking duty, so all its best may need a tie whose loop some device could not bear."""
        run, start = self._run, self._run.start
        ties = np.flatnonzero(self._model.is_free & ~start.point.switch_closed)[: self._affordable].tolist()
        if not (held := overstressing_ties(start.flow, start.policy, ties)):
            return self._start
        search = _Search(run, ReducedModel(run.acceptance, held))
        search.explore()
        return search.best
