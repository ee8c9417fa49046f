"""Internal. Orders the steps of every control but the switches, each judged by a full load flow."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.interface import Control
from algorithms.controls.registry import CONTROLS, SWITCHES, matching, searched_together
from algorithms.model.compiled import OperatingPoint
from algorithms.switching.pairs import take_switching
from algorithms.switching.sequence import SwitchingSequence

_MANY_MOVES = 40
_PARTS_OF_A_MOVE = (1, 2, 4, 16)
_MOST_STEPS_PER_DEVICE = 8


def is_at(point: OperatingPoint, target: OperatingPoint) -> bool:
    return not any(control.differs(point, target).any() for control in CONTROLS)


def _pending(point: OperatingPoint, target: OperatingPoint) -> list[tuple[Control, int]]:
    settings = (control for control in CONTROLS if control is not SWITCHES)
    return [(each, device) for each in settings for device in each.differs(point, target).nonzero()[0].tolist()]


def orders_toward(
    rule: Acceptance, target: SolvedState, switched: SwitchingSequence | None = None
) -> Iterator[SwitchingSequence]:
    """Switching comes first where that is safe, and else waits for the settings that make it so.

    Yields each order as far as it gets, and stops at one that arrives. `switched` is the switching, if that is known.
    """
    empty = SwitchingSequence(rule.start)
    for switches_first in (True, False):
        sequence, count = (switched or empty) if switches_first else take_settings(rule, empty, target), -1
        while len(sequence.actions) > count:
            count = len(sequence.actions)
            sequence = take_settings(rule, take_switching(rule, sequence, target.point.switch_closed), target)
            if is_at(sequence.end.point, target.point):
                # Where local controls come to rest depends on the way there.
                is_same = np.array_equal(sequence.end.point.positions, target.point.positions)
                yield SwitchingSequence(target, sequence.actions) if is_same else sequence
                return
        yield sequence


def take_settings(rule: Acceptance, done: SwitchingSequence, target: SolvedState) -> SwitchingSequence:
    """Move banks, taps and generators toward the target, as far as the limits allow on the way.

    A move that is too much at once, as with taps in series, is made in parts with the others between.
    """
    # Where local controls end up depends on the way there, so then the steps can only be taken one after another.
    if len(pending := _pending(done.end.point, target.point)) > _MANY_MOVES and not done.end.point.is_automatic.any():
        # The first search's devices go on one thread, and the rest on another, in the hope that the first get there.
        between = matching(searched_together(pending[0][0]), done.end.point, target.point)
        if placed := done.end.try_point(between):
            with ThreadPoolExecutor(1, thread_name_prefix="steps") as helper:
                rest = helper.submit(_take_in_turn, rule, SwitchingSequence(placed), target, target.point)
                done = _take_in_turn(rule, done, target, between)
            done = done.then(rest.result().end, *rest.result().actions) if is_at(done.end.point, between) else done
    return _take_in_turn(rule, done, target, target.point)


def _take_in_turn(
    rule: Acceptance, done: SwitchingSequence, target: SolvedState, until: OperatingPoint
) -> SwitchingSequence:
    most_actions = len(done.actions) + _MOST_STEPS_PER_DEVICE * len(_pending(done.end.point, until))
    while (pending := _pending(done.end.point, until)) and (count := len(done.actions)) < most_actions:
        for parts in _PARTS_OF_A_MOVE:
            for control, device in pending:
                after = done.end.try_point(control.toward(done.end.point, target.point, device, parts))
                if after and rule.admits(after):
                    done = done.then(after, control.action(done.end, after, target, device))
            if len(done.actions) > count:
                break
        else:
            break
    return done
