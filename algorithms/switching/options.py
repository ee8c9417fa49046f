"""Internal. The saving against the number of operations."""

from collections.abc import Iterable, Iterator

import numpy as np

from algorithms.model import Option, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.case import Case
from algorithms.powerflow.radial import solve
from algorithms.powerflow.report import loss_kw, violation_measure
from algorithms.reconfiguration.problem import measure_aim
from algorithms.switching.order import Sequence

_EVERY_PAIR_UP_TO = 10


def saving_curve(case: Case, before_kw: float, sequence: Sequence, shorter: Iterable[Flags]) -> tuple[Option, ...]:
    """For each count, the better of the plan's first steps and of a search under that budget. It ends with the plan."""
    pair_count = len(sequence.exchanges)
    candidates = [sequence.closed_after(count) for count in _pair_counts(pair_count)]
    candidates += [closed for closed in shorter if 0 < np.count_nonzero(closed != case.closed) < 2 * pair_count]
    best: dict[int, tuple[tuple[float, float], Option]] = {}
    for closed in {closed.tobytes(): closed for closed in candidates}.values():
        try:
            solution = solve(case, closed)
        except TiepointError:  # The search holds generators' reactive power; with their control it may not solve.
            continue
        merit, loss = (violation_measure(case, solution), measure_aim(case, solution)), loss_kw(case, solution)
        to_close, to_open = case.switch_ids(closed & ~case.closed), case.switch_ids(~closed & case.closed)
        count = len(to_close) + len(to_open)
        if count not in best or merit < best[count][0]:
            option = Option(
                operations=count,
                loss_kw=loss,
                saving_kw=before_kw - loss,
                within_limits=merit[0] == 0,
                close=to_close,
                open=to_open,
            )
            best[count] = (merit, option)
    return tuple(best[count][1] for count in sorted(best))


def _pair_counts(last: int) -> Iterator[int]:
    count = 1
    while count < last:
        yield count
        count += 1 if count < _EVERY_PAIR_UP_TO else count // 2
    if last:
        yield last
