"""Internal. Orders load transfers as pairs of steps: close one switch, then open another on the loop that it made."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.search_bounds import kernels_keep_the_rule, radial_model
from algorithms.constraints.state import SolvedState
from algorithms.controls.interface import action_at
from algorithms.controls.run import Configuration
from algorithms.model import LoopCheck
from algorithms.model.arrays import Flags
from algorithms.model.names import switch_label
from algorithms.model.wiring import holds_voltage
from algorithms.reconfiguration.loop_check import checked_loops
from algorithms.reconfiguration.pairing import Exchange, Sequence, order_greedily
from algorithms.reconfiguration.problem import pose
from algorithms.reconfiguration.reachable import SafeOrder, order_safely
from algorithms.switching.figures import pair_actions
from algorithms.switching.loops import close_loop
from algorithms.switching.sequence import SwitchingSequence

_TRIES_PER_PAIR = 3


def _told(done: SwitchingSequence, **switches: int) -> str:
    """Such as `closing S1 and opening S2`."""
    return " and ".join(f"{verb} {switch_label(done.end.network, index)}" for verb, index in switches.items())


class _PairSearch:
    """Looks depth first for a safe order of pairs, with a full load flow of each loop and each state."""

    def __init__(
        self, rule: Acceptance, switch_closed: Flags, preferred: tuple[Exchange, ...], *, backtracks: bool
    ) -> None:
        self._rule, self._switch_closed, self._preferred, self._backtracks = rule, switch_closed, preferred, backtracks
        self._seen, self._tries_left = set[bytes](), 0
        self.reached: list[SwitchingSequence] = []
        self.refusals: list[str] = []

    def run(self, done: SwitchingSequence) -> None:
        pairs = int(np.sum(self._switch_closed & ~done.end.point.switch_closed))
        self._tries_left = _TRIES_PER_PAIR * pairs + done.end.flow.affordable_load_flows // 10
        stack = [iter([done])]
        while stack:
            if not (longer := next(stack[-1], None)):
                stack = stack[:-1] if self._backtracks else []
                continue
            self.reached.append(longer)
            if np.array_equal(longer.end.point.switch_closed, self._switch_closed):
                self.refusals = []
                return
            stack.append(self._onward(longer))

    def _onward(self, done: SwitchingSequence) -> Iterator[SwitchingSequence]:
        """The sequences that are one safe pair longer."""
        before, loops = done.end, dict[int, tuple[LoopCheck, SolvedState | str]]()
        closed = before.point.switch_closed
        to_close, to_open = (
            np.flatnonzero(each).tolist() for each in (self._switch_closed & ~closed, closed & ~self._switch_closed)
        )
        preferred = (pair[:2] for pair in self._preferred if pair.close in to_close and pair.open in to_open)
        for close, opened in dict.fromkeys((*preferred, *itertools.product(to_close, to_open))):
            after = before.point.with_switch(close, True).with_switch(opened, False).switch_closed.tobytes()
            if self._tries_left <= 0 or after in self._seen or not before.flow.is_exchange(close, opened):
                continue
            self._tries_left -= 1
            loop, meshed = loops[close] = loops.get(close) or close_loop(self._rule, before, close)
            if not isinstance(meshed, str):
                longer = self._closing_first(done, close, opened, loop, meshed)
            elif self._rule.policy.allow_interruptions:
                longer = self._opening_first(done, close, opened)
            else:
                longer = f"switch {switch_label(before.network, close)} {meshed}"
            if isinstance(longer, str):
                self.refusals.append(longer)
            else:
                self._seen.add(after)
                yield longer

    def _closing_first(
        self, done: SwitchingSequence, close: int, opened: int, loop: LoopCheck, meshed: SolvedState
    ) -> SwitchingSequence | str:
        closing, opening = (done.end.network.switches[index].id for index in (close, opened))
        after = self._admitted(done.end.try_point(meshed.point.with_switch(opened, False)))
        if isinstance(after, str):
            return f"{_told(done, closing=close, opening=opened)} would break a limit on the way: {after}"
        first = action_at(meshed, "close", closing, meshed.switch_current_a(close), may_stop=False, loop=loop)
        return done.then(after, first, action_at(after, "open", opening, meshed.switch_current_a(opened)))

    def _opening_first(self, done: SwitchingSequence, close: int, opened: int) -> SwitchingSequence | str:
        before, (closing, opening) = done.end, (done.end.network.switches[index].id for index in (close, opened))
        if isinstance(between := self._admitted(before.try_point(before.point.with_switch(opened, False))), str):
            return f"{_told(done, opening=opened)} first would break a limit: {between}"
        if isinstance(after := self._admitted(between.try_point(between.point.with_switch(close, True))), str):
            return f"{_told(done, opening=opened, closing=close)} would break a limit on the way: {after}"
        first = action_at(between, "open", opening, before.switch_current_a(opened), may_stop=False, interruption=True)
        return done.then(after, first, action_at(after, "close", closing, after.switch_current_a(close)))

    def _admitted(self, state: SolvedState | None) -> SolvedState | str:
        return self._rule.objection(state) or state if state else "the load flow has no solution"


def take_pairs(
    rule: Acceptance, done: SwitchingSequence, target: Configuration
) -> tuple[list[SwitchingSequence], list[str]]:
    """Returns the safe sequences toward a configuration, from `done` on; and what was in the way if none arrives."""
    here, order = done.end, target.checked
    # The kernels see neither a generator's voltage control nor the dead section of an interruption.
    holds = any(holds_voltage(unit, here.network.sources) for unit in here.network.generators)
    if order and not holds and not any(pair.interrupts for pair in target.pairs):
        is_sound = target.end is not here and np.array_equal(target.end.flow.supplied, here.flow.supplied)
        return [done, done.then(target.end, *pair_actions(order, here))] if is_sound else [done], []
    planned = Sequence(here.point.switch_closed, target.pairs).closed_after()
    search = _PairSearch(rule, planned if order else target.end.point.switch_closed, target.pairs, backtracks=True)
    search.run(done)
    return search.reached, search.refusals


def take_switching(
    rule: Acceptance, done: SwitchingSequence, switch_closed: Flags, *, backtracks: bool = True
) -> SwitchingSequence:
    """Go on by pairs toward these states of the switches, as far as is safe."""
    here = done.end
    if np.array_equal(switch_closed, here.point.switch_closed):
        return done
    if not (model := kernels_keep_the_rule(rule, here) and radial_model(rule, here, relieves=True)):
        search = _PairSearch(rule, switch_closed, (), backtracks=backtracks)
        search.run(done)
        return max(search.reached, key=lambda each: len(each.actions))
    case, problem, target = model.case, pose(model, here.policy), model.case.closed.copy()
    target[case.compiled.switch_edge] ^= switch_closed != here.point.switch_closed
    target &= case.closed | problem.grid.edges["switchable"]
    problem, loops = replace(problem, max_operations=len(target)), checked_loops(rule, here, model)
    sequence = order_safely(problem, loops, target) if backtracks else order_greedily(problem, loops, target)[0]
    order = SafeOrder(case, problem, loops, sequence)
    reached = replace(here.point, switch_closed=Sequence(here.point.switch_closed, order.pairs).closed_after())
    end = (order.pairs and here.try_point(reached)) or here
    return max(take_pairs(rule, done, Configuration(end, order.pairs, order))[0], key=lambda each: len(each.actions))
