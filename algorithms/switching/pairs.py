"""Internal. Orders load transfers as pairs of steps: close one switch, then open another on the loop that it made."""

from dataclasses import replace

import numpy as np

from algorithms.constraints.acceptance import may_follow
from algorithms.constraints.state import SolvedState
from algorithms.controls.interface import action_at
from algorithms.controls.run import Configuration
from algorithms.model.arrays import Flags
from algorithms.model.wiring import holds_voltage
from algorithms.reconfiguration.loop_check import feeder_violation, new_loops
from algorithms.reconfiguration.pairing import Exchange, Sequence, order_greedily
from algorithms.reconfiguration.problem import pose
from algorithms.reconfiguration.reachable import SafeOrder, order_safely
from algorithms.switching.figures import pair_actions
from algorithms.switching.loops import close_loop
from algorithms.switching.sequence import SwitchingSequence


def take_pair(start: SolvedState, done: SwitchingSequence, pair: Exchange) -> SwitchingSequence | str:
    """Close and then open; or, if that loop is unsafe and the policy allows, the other way. Else say why not."""
    before, (closing, opening) = done.end, (start.network.switches[index].id for index in pair[:2])
    after = before.try_point(before.point.with_switch(pair.close, True).with_switch(pair.open, False))
    if after is None or not np.array_equal(after.flow.supplied, before.flow.supplied) or not may_follow(after, start):
        return f"closing {closing} and opening {opening} would break a limit on the way"
    if not pair.interrupts:
        loop, meshed = close_loop(start, before, pair.close)
        if not isinstance(meshed, str):
            first = action_at(meshed, "close", closing, meshed.switch_current_a(pair.close), may_stop=False, loop=loop)
            return done.then(after, first, action_at(after, "open", opening, meshed.switch_current_a(pair.open)))
        if not start.policy.allow_interruptions:
            return f"switch {closing} {meshed}"
    between = before.try_point(before.point.with_switch(pair.open, False))
    if between is None or not may_follow(between, start):
        return f"opening {opening} first would break a limit"
    first = action_at(between, "open", opening, before.switch_current_a(pair.open), may_stop=False, interruption=True)
    return done.then(after, first, action_at(after, "close", closing, after.switch_current_a(pair.close)))


def take_pairs(
    start: SolvedState, done: SwitchingSequence, target: Configuration
) -> tuple[list[SwitchingSequence], list[str]]:
    """Take whichever pair is safe next. Returns ever longer sequences, from `done` on, and what stopped them."""
    sequences, pairs = [done], list(target.pairs)
    if pairs and target.checked and _kernels_see_all(done.end, target.checked):
        if np.array_equal(target.end.flow.supplied, done.end.flow.supplied) and target.end is not done.end:
            sequences.append(done.then(target.end, *pair_actions(target.checked, done.end)))
        return sequences, []
    while pairs:
        refusals = []
        for pair in pairs:
            if not isinstance(longer := take_pair(start, sequences[-1], pair), str):
                break
            refusals.append(longer)
        else:
            return sequences, refusals
        sequences.append(longer)
        pairs.remove(pair)
    return sequences, []


def _kernels_see_all(state: SolvedState, order: SafeOrder) -> bool:
    """They miss a generator's voltage control, a dead section, and constraints on what they do not measure."""
    return not (
        any(holds_voltage(unit, state.network.sources) for unit in state.network.generators)
        or any(exchange.interrupts for exchange in order.sequence.exchanges)
        or any(constraint.quantity is None for constraint in state.margins)
    )


def take_switching(
    start: SolvedState, done: SwitchingSequence, switch_closed: Flags, *, backtracks: bool = True
) -> SwitchingSequence:
    """Go on toward these states of the switches, as far as the compiled search for an order finds it safe."""
    here = done.end
    if np.array_equal(switch_closed, here.point.switch_closed) or not (model := here.radial_model):
        return done
    case, problem, target = model.case, pose(model, here.policy), model.case.closed.copy()
    target[case.compiled.switch_edge] ^= switch_closed != here.point.switch_closed
    target &= case.closed | problem.grid.edges["switchable"]
    baseline = start if start.radial_model else here
    loops = new_loops(
        case, here.policy, feeder_violation(baseline.radial_model or model) if baseline.excess.any() else 0
    )
    problem = replace(problem, max_operations=len(target))
    sequence = order_safely(problem, loops, target) if backtracks else order_greedily(problem, loops, target)[0]
    order = SafeOrder(case, problem, loops, sequence)
    reached = replace(here.point, switch_closed=Sequence(here.point.switch_closed, order.pairs).closed_after())
    end = (order.pairs and here.try_point(reached)) or here
    return take_pairs(start, done, Configuration(end, order.pairs, order))[0][-1]
