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
    excess: np.ndarray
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
            frozenset(chosen), len(moved), judged.loss_kw, cost_kw, excess_of(network, policy, judged), judged
        )


def excess_of(network, policy, judged):
    """How far each limit is broken, in units of what counts as materially worse: 0.005 pu, or 1 % of a rating."""
    v_pu = np.where(judged.v_pu > 0, judged.v_pu, np.nan)
    excesses = [
        ((policy.v_min_pu or 0.9) - v_pu) / 0.005,
        (v_pu - (policy.v_max_pu or 1.1)) / 0.005,
        loadings_pct(network, judged) - policy.max_loading_pct,
    ]
    return np.nan_to_num(np.concatenate(excesses)).clip(min=0)


def does_no_harm(excess, before, slack=0.0):
    """What was kept stays kept, and what was broken gets no materially worse."""
    return bool(np.all(excess <= np.where(before > 0, before + 1, 0) + slack))


def cuts_a_violation(network, excess, before):
    """Whether any one excess, or those of one kind summed, falls by a fifth."""
    kinds = np.arange(len(excess)) >= 2 * len(network.buses)
    after, was = (np.append(each, np.bincount(kinds, each)) for each in (excess, before))
    return bool(np.any((was > 0) & (after <= 0.8 * was)))


def loadings_pct(network, judged):
    v_pu, bus_index = judged.v_pu, {bus.id: index for index, bus in enumerate(network.buses)}
    loadings = list(judged.loading_pct)
    for source, kva in zip(network.sources, judged.source_kva, strict=True):
        if source.rating_kva:  # Its rating holds behind its impedance.
            loadings.append(100 * abs(kva) * source.v_pu / v_pu[bus_index[source.bus]] / source.rating_kva)
    return np.array(loadings)


def is_safe_loop(network, policy, open_switches, tie, start_excess, slack=0.0):
    """By the documented rules. `slack` loosens each of them a little, or with a negative value tightens them."""
    before, index = Judged(network, open_switches), {bus.id: number for number, bus in enumerate(network.buses)}
    switch = next(each for each in network.switches if each.id == tie)
    branch = next((each for each in network.branches if each.id == switch.branch), switch)
    ends = [index[branch.from_bus], index[branch.to_bus]]
    tap = getattr(branch, "tap", None)
    ratio = (1 + tap.position * tap.step_pct / 100) ** (1 if tap.side == "from" else -1) if tap else 1
    if abs(np.diff(before.v_pu[ends] / [ratio, 1])) > policy.max_loop_voltage_pu * (1 + 30 * slack) or abs(
        np.diff(before.angle_deg[ends])
    ) > policy.max_loop_angle_deg * (1 + 30 * slack):
        return False
    try:
        meshed = Judged(network, set(open_switches) - {tie})
    except PowerGridError:
        return False
    excess, loadings = excess_of(network, policy, meshed), slice(2 * len(network.buses), None)
    allowed_pct = (policy.max_loop_loading_pct or policy.max_loading_pct) - policy.max_loading_pct
    excess[loadings] *= excess[loadings] > allowed_pct
    # Tightened, nothing may be near a limit that it kept.
    narrowed = {"v_min_pu": (policy.v_min_pu or 0.9) + 1e-5, "v_max_pu": (policy.v_max_pu or 1.1) - 1e-5}
    narrowed = policy.model_copy(update=narrowed | {"max_loading_pct": policy.max_loading_pct + allowed_pct - 0.1})
    return does_no_harm(
        excess_of(network, narrowed, meshed) if slack < 0 else excess, start_excess, max(100 * slack, 0)
    )


def safely_reachable(network, policy, outcomes):
    """The outcomes to which some order of safe pairs leads, with no switch operated twice."""
    by_open = {outcome.open: outcome for outcome in outcomes}
    reached = [outcome for outcome in outcomes if outcome.operations == 0]
    start, seen = reached[0], {reached[0].open}
    for outcome in reached:
        for tie in outcome.open & start.open:
            onward = (
                by_open.get(outcome.open - {tie} | {each.id}) for each in network.switches if each.id not in start.open
            )
            new = [
                each for each in onward if each and each.open not in seen and does_no_harm(each.excess, start.excess)
            ]
            if new and is_safe_loop(network, policy, outcome.open, tie, start.excess, slack=-1e-3):
                reached += new
                seen |= {each.open for each in new}
    return reached
