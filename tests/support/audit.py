"""Carry a plan out step by step in power-grid-model, and hold every step to the rules."""

import pytest

from tests.support.brute_force import does_no_harm, excess_of, is_safe_loop
from tests.support.networks import edited
from tests.support.pgm import Judged


def after_action(network, action):
    if action.kind in ("close", "open"):
        return edited(network, switches={action.device: {"state": {"close": "closed", "open": "open"}[action.kind]}})
    if action.kind == "capacitor":
        return edited(network, capacitors={action.device: {"position": action.position}})
    if action.kind == "tap":
        tap = next(each.tap for each in network.transformers if each.id == action.device)
        return edited(network, transformers={action.device: {"tap": tap.model_dump() | {"position": action.position}}})
    return edited(network, generators={action.device: action.model_dump(include={"p_kw", "q_kvar", "v_pu"})})


def carried_out(network, plan):
    for action in plan.actions:
        network = after_action(network, action)
    return network


def open_in(network):
    return {switch.id for switch in network.switches if switch.state == "open"}


def audit(network, plan, policy):
    """Returns the network as the plan leaves it."""
    judged = Judged(network)
    start_excess = excess_of(network, policy, judged)
    assert [action.step for action in plan.actions] == list(range(1, len(plan.actions) + 1))
    for action in plan.actions:
        assert action.device not in policy.locked
        before, was_live = network, judged.v_pu > 0
        network = after_action(network, action)
        assert network != before
        earlier, judged = judged, Judged(network)
        is_live = judged.v_pu > 0
        assert action.interruption == bool((was_live & ~is_live).any())
        assert action.loss_kw == pytest.approx(judged.loss_kw, rel=1e-5, abs=1e-4)
        assert action.v_min_pu == pytest.approx(judged.v_pu[is_live].min(), abs=1e-6)
        if action.kind in ("close", "open"):
            _check_current(network, action, judged if action.kind == "close" else earlier)
        if action.loop:
            assert is_safe_loop(before, policy, open_in(before), action.device, start_excess, slack=1e-3)
        else:
            assert does_no_harm(excess_of(network, policy, judged), start_excess, slack=1e-4)
    assert plan.after.loss_kw == pytest.approx(judged.loss_kw, rel=1e-5, abs=1e-4)
    assert set(plan.open) == open_in(network)
    return network


def _check_current(network, action, judged):
    switch = next(each for each in network.switches if each.id == action.device)
    if switch.branch and switch.end == "both":
        flow = judged.branches[[each.id for each in network.branches].index(switch.branch)]
        assert action.current_a in [pytest.approx(flow[end], rel=1e-3, abs=1e-2) for end in ("i_from", "i_to")]
