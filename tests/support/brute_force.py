"""Every radial configuration of a small network, judged by power-grid-model."""

import itertools
from dataclasses import dataclass

import numpy as np
from power_grid_model.errors import PowerGridError

from tests.support.pgm import Judged


def is_radial_and_fed(network, open_switches):
    leader = {bus.id: bus.id for bus in network.buses} | {source.bus: None for source in network.sources} | {None: None}

    def find(bus):
        return bus if leader[bus] == bus else find(leader[bus])

    open_branches = {switch.branch for switch in network.switches if switch.id in open_switches}
    links = [branch for branch in network.branches if branch.id not in open_branches]
    for link in links + [switch for switch in network.switches if not switch.branch and switch.id not in open_switches]:
        first, second = find(link.from_bus), find(link.to_bus)
        if first == second:
            return False
        leader[first if first is not None else second] = second if first is not None else None
    return all(find(bus.id) is None for bus in network.buses)


def replay(network, plan):
    """The open switches after each close-and-open pair."""
    open_now = {switch.id for switch in network.switches if switch.state == "open"}
    assert [action.step for action in plan.actions] == list(range(1, len(plan.actions) + 1))
    for closing, opening in zip(plan.actions[::2], plan.actions[1::2], strict=True):
        assert (closing.kind, opening.kind) == ("close", "open")
        assert closing.device in open_now
        assert opening.device not in open_now
        open_now = open_now - {closing.device} | {opening.device}
        yield open_now


@dataclass(frozen=True)
class Outcome:
    open: frozenset
    operations: int
    loss_kw: float
    cost_kw: float
    violation: float
    judged: Judged


def allowed_outcomes(network, policy):
    as_given = {switch.id for switch in network.switches if switch.state == "open"}
    manual = {switch.id for switch in network.switches if switch.kind == "manual"}
    fixed = set(policy.locked) | (set() if policy.manual_switches else manual)
    for chosen in itertools.combinations([switch.id for switch in network.switches], len(as_given)):
        moved = as_given ^ set(chosen)
        if moved & fixed or len(moved) > (np.inf if policy.max_operations is None else policy.max_operations):
            continue
        if not is_radial_and_fed(network, chosen):
            continue
        try:
            judged = Judged(network, chosen)
        except PowerGridError:
            continue
        cost_kw = (
            judged.loss_kw
            + policy.operation_cost_kw * len(moved)
            + policy.manual_operation_cost_kw * len(moved & manual)
        )
        yield Outcome(
            frozenset(chosen), len(moved), judged.loss_kw, cost_kw, _violation(network, policy, judged), judged
        )


def _violation(network, policy, judged):
    """The documented measure: squared excesses, with an overload of 10 % counting as 0.01 pu."""
    v_pu, bus_index = judged.v_pu, {bus.id: index for index, bus in enumerate(network.buses)}
    loadings_pct = list(judged.loading_pct)
    for source, kva in zip(network.sources, judged.source_kva, strict=True):
        if source.rating_kva:  # Its rating holds behind its impedance.
            loadings_pct.append(100 * abs(kva) * source.v_pu / v_pu[bus_index[source.bus]] / source.rating_kva)
    excesses = [
        (policy.v_min_pu or 0.9) - v_pu,
        v_pu - (policy.v_max_pu or 1.1),
        0.1 * (np.array(loadings_pct) / policy.max_loading_pct - 1),
    ]
    return float(sum(np.sum(excess.clip(min=0) ** 2) for excess in excesses))
