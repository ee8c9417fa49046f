"""Days of load for a network, and the best schedule over all its trees by power-grid-model."""

import itertools
import math
import random
from datetime import UTC, datetime, timedelta

from power_grid_model.errors import PowerGridError

from algorithms.model import Reading
from tests.support.audit import open_in
from tests.support.brute_force import excess_of, is_radial_and_fed
from tests.support.pgm import Judged

MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC)
ANY_LOOP = {"max_loop_loading_pct": 1000, "max_loop_voltage_pu": 2, "max_loop_angle_deg": 25}
"""The optimum over all trees asks for no safe order, so it is a fair judge only where any loop may be closed."""


def day_of(network, count, seed=0):
    """The network in each period. Runs of neighbouring loads peak at an hour of their own."""
    draw, size = random.Random(seed), max(len(network.loads) // 6, 1)
    peaks_h = [draw.choice([3, 11, 14, 19]) for _ in range(len(network.loads) // size + 1)]
    day = []
    for number in range(count):
        shares = [0.6 + 0.4 * math.cos(2 * math.pi * (24 * number / count - peak_h) / 24) for peak_h in peaks_h]
        loads = (
            each.model_copy(update={"p_kw": each.p_kw * share, "q_kvar": each.q_kvar * share})
            for place, each in enumerate(network.loads)
            for share in [shares[place // size]]
        )
        day.append(network.model_copy(update={"loads": tuple(loads)}))
    return day


def readings_of(day):
    return tuple(
        Reading(element="load", id=load.id, quantity=quantity, value=getattr(load, quantity), time=time)
        for number, network in enumerate(day)
        for time in [MIDNIGHT + timedelta(hours=24 * number / len(day))]
        for load in network.loads
        for quantity in ("p_kw", "q_kvar")
    )


def _loss_within_limits_kw(network, opened, policy):
    try:
        judged = Judged(network, opened)
    except PowerGridError:
        return math.inf
    return math.inf if excess_of(network, policy, judged).any() else judged.loss_kw


def losses_of_trees(day, policy):
    """By tree and period. It is inf outside the limits."""
    names, ties = [each.id for each in day[0].switches], len(open_in(day[0]))
    trees = [frozenset(each) for each in itertools.combinations(names, ties) if is_radial_and_fed(day[0], each)]
    return {tree: [_loss_within_limits_kw(network, tree, policy) for network in day] for tree in trees}


def least_cost_kwh(day, losses_kw, policy):
    """The energy plus the cost of operations, of the best sequence of trees within the budget."""
    most, best = policy.max_operations, {(frozenset(open_in(day[0])), 0): 0.0}
    for number in range(len(day)):
        earlier, best = best, {}
        for ((before, used), so_far), (tree, loss_kw) in itertools.product(earlier.items(), losses_kw.items()):
            operations = len(before ^ tree)
            if most is None or used + operations <= most:
                total = so_far + loss_kw[number] * 24 / len(day) + operations * policy.operation_cost_kw
                key = (tree, 0 if most is None else used + operations)
                best[key] = min(best.get(key, math.inf), total)
    return min(best.values())
