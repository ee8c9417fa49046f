"""Internal. The integer searches of volt/var and capacitor placement: enumeration, descent and chaos search.

The caller judges `walk.trial` and hands the result to `advance`, which sets the next trial, until it returns False.
So the same searches serve the sweep, the three-phase flow and a model of it, from a kernel or from Python.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.jit import kernel
from algorithms.model.arrays import NONE, Floats, Ints, Records, record_type
from algorithms.reconfiguration.forest import copy_ints
from algorithms.rng import Stream, below, uniform
from algorithms.volt_var.chaos import FIRST_ALPHA, fine_point, rough_point

ENUMERATION, DESCENT, CHAOS = range(3)

_NEAR_KICK_CHANCE = 0.6
_SECOND_KICK_CHANCE = 0.3
_ROUGH_SHARE = 0.4
_STALL_SHARE = 0.04

STATE = record_type(
    method=np.int64,
    trials=np.int64,
    most_trials=np.int64,
    min_gain=np.float64,
    best_violation=np.float64,
    best_cost=np.float64,
    violation=np.float64,  # Of `current`.
    cost=np.float64,
    move=np.int64,  # Twice the variable, and 1 for downward.
    stride=np.int64,
    quiet_moves=np.int64,
    held=np.int64,
    is_kick=np.bool_,
    stalled=np.int64,
    patience=np.int64,
    alpha=np.float64,
)


class Walk(NamedTuple):
    low: Ints
    high: Ints
    trial: Ints
    current: Ints
    best: Ints
    orbits: Floats
    stream: Stream
    state: Records


def combinations(low: Ints, high: Ints) -> float:
    return math.prod((high - low + 1.0).tolist())


def new_walk(
    method: int,
    low: Ints,
    high: Ints,
    start: Ints,
    stream: Stream,
    *,
    most_trials: float,
    min_gain: float,
    kicks: int = 0,
) -> Walk:
    """Start a search whose first trial is `start`. A descent ends after `kicks` kicks in a row that gain nothing."""
    state = np.zeros(1, STATE)
    state[0] = (method, 0, min(most_trials, 2**60), min_gain, *[np.inf] * 4, 0, 1, 0, NONE, True, 0, kicks, FIRST_ALPHA)
    return Walk(low, high, start.copy(), start.copy(), start.copy(), np.zeros(len(low)), stream, state)


@kernel
def advance(walk: Walk, violation: float, cost: float) -> bool:
    """Take the result of `walk.trial`, and set the next trial. Returns False once the search is over."""
    state = walk.state[0]
    state.trials += 1
    if is_better(violation, cost, state.best_violation, state.best_cost, state.min_gain):
        state.best_violation, state.best_cost, state.stalled = violation, cost, 0
        copy_ints(walk.trial, walk.best)
    if state.method == ENUMERATION:
        return _next_combination(walk)
    if state.trials >= state.most_trials:
        return False
    return _next_in_chaos(walk) if state.method == CHAOS else _next_in_descent(walk, violation, cost)


@kernel
def _next_combination(walk: Walk) -> bool:
    if walk.state[0].trials == 1:
        copy_ints(walk.low, walk.trial)
        return True
    for index in range(len(walk.trial)):
        if walk.trial[index] < walk.high[index]:
            walk.trial[index] += 1
            return True
        walk.trial[index] = walk.low[index]
    return False


@kernel
def _next_in_chaos(walk: Walk) -> bool:
    state = walk.state[0]
    if state.trials < _ROUGH_SHARE * state.most_trials:
        rough_point(walk.orbits, walk.stream, walk.low, walk.high, walk.trial)
        return True
    can_narrow = fine_point(walk.orbits, walk.stream, walk.low, walk.high, walk.best, state.alpha, walk.trial)
    state.stalled += 1
    if state.stalled > _STALL_SHARE * state.most_trials * (1 if can_narrow else 4):
        state.alpha, state.stalled = state.alpha / 2, 0
        return can_narrow
    return True


@kernel
def _next_in_descent(walk: Walk, violation: float, cost: float) -> bool:
    """Move one variable at a time, in growing strides while that gains. At a local optimum, kick the best."""
    state, moves = walk.state[0], 2 * len(walk.trial)
    if state.is_kick or is_better(violation, cost, state.violation, state.cost, state.min_gain):
        state.stride = 1 if state.is_kick or state.quiet_moves else 2 * state.stride
        state.violation, state.cost, state.quiet_moves, state.is_kick = violation, cost, 0, False
        copy_ints(walk.trial, walk.current)
    elif state.stride > 1:
        state.stride = 1
    else:
        state.move, state.quiet_moves = state.move + 1, state.quiet_moves + 1
    copy_ints(walk.current, walk.trial)
    while state.quiet_moves < moves or state.held != NONE:
        if state.quiet_moves >= moves:
            state.held, state.quiet_moves = NONE, 0
        index, step = state.move % moves // 2, -state.stride if state.move % 2 else state.stride
        target = min(max(walk.current[index] + step, walk.low[index]), walk.high[index])
        if index != state.held and target != walk.current[index]:
            walk.trial[index] = target
            return True
        state.move, state.quiet_moves, state.stride = state.move + 1, state.quiet_moves + 1, 1
    state.stalled += 1
    return state.stalled <= state.patience and _kick(walk)


@kernel
def _kick(walk: Walk) -> bool:
    """Jump from the best point. The kicked variable is held while the rest adapt, or the first move would undo it."""
    state = walk.state[0]
    copy_ints(walk.best, walk.trial)
    for _ in range(2 if uniform(walk.stream) < _SECOND_KICK_CHANCE else 1):
        state.held = index = below(walk.stream, len(walk.trial))
        low, high, value = walk.low[index], walk.high[index], walk.trial[index]
        if uniform(walk.stream) < _NEAR_KICK_CHANCE:
            value += 1 if value == low or (value < high and uniform(walk.stream) < 0.5) else -1
        else:
            value = low + below(walk.stream, high - low + 1)
        walk.trial[index] = min(value, high)
    state.is_kick, state.move = True, below(walk.stream, 2 * len(walk.trial))
    return True
