import random
from collections import Counter

import pytest

from tests.support.audit import carried_out
from tests.support.networks import edited, load, scaled, two_feeders
from tests.support.pgm import Judged

WEST, EAST = ([600] * 3 + [100] * 3, [100] * 3 + [600] * 3)
AT_ONCE = {"payback_over_s": 0, "load_range_s": 1}


def noisy(network, draw, share=0.03):
    factors = {each.id: draw.gauss(1, share) for each in network.loads}
    return edited(
        network,
        loads={
            each.id: {"p_kw": each.p_kw * factors[each.id], "q_kvar": each.q_kvar * factors[each.id]}
            for each in network.loads
        },
    )


@pytest.mark.parametrize("name", ["baran69", "demo"])
@pytest.mark.parametrize("is_carried_out", [False, True])
def test_noise_on_a_steady_load_causes_no_new_advice(room, name, is_carried_out):
    network, draw = load(name), random.Random(0)
    control = room(network, controls=["switches", "capacitors"])
    while control.run().actions and is_carried_out:
        control.do(*control.advice.actions)
        control.wait(3600)
    settled = control.advice.id
    for _ in range(25):
        control.wait(600)
        assert control.run(noisy(network, draw)).id == settled


def follow_the_load(control, loads_kw):
    advice = control.run(two_feeders(loads_kw))
    control.do(*advice.actions)
    return advice


def start(room, network=None, **policy):
    control = room(network or two_feeders(WEST), **AT_ONCE | policy)
    control.send(
        *(
            {"element": "switch", "id": each.id, "quantity": "state", "value": each.state}
            for each in control.network.switches
        )
    )
    assert follow_the_load(control, WEST).actions
    return control


def test_a_switch_that_has_moved_rests_for_the_hold_time(room):
    control = start(room)
    control.wait(3000)
    control.restart()
    assert "Within their hold time" in follow_the_load(control, EAST).warnings[0]
    assert control.advice.actions == ()
    control.wait(700)
    assert follow_the_load(control, EAST).actions


def test_a_switch_has_a_daily_budget(room):
    control = start(room, hold_s=0, max_daily_switch_operations=2)
    for loads_kw in (EAST, WEST) * 5:
        follow_the_load(control, loads_kw)
    done = [each for each in control.published if each.state == "carried_out"]
    assert max(Counter(action.device for each in done for action in each.actions).values()) == 2
    control.wait(86_400)
    assert follow_the_load(control, EAST).actions or follow_the_load(control, WEST).actions


def test_a_violation_overrides_hold_budget_and_minimum_saving(room):
    control = start(room, two_feeders(WEST, ratings_a=(None, 80)), max_daily_switch_operations=1, min_saving_pct=5)
    advice = follow_the_load(control, EAST)
    assert (advice.before.max_loading_pct > 100, advice.after.max_loading_pct < 100) == (True, True)
    assert "A violation overrides" in advice.warnings[0]


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        ({"min_saving_pct": 60}, "60 % is required"),
        ({"min_saving_kw": 30}, "30 kW is required"),
        ({"operation_cost_kw": 15}, "Nothing"),
    ],
)
def test_a_saving_must_pay_for_its_operations(room, policy, reason):
    control = room(two_feeders([300] * 6))
    assert reason in control.run(is_on_demand=True, **policy).reason
    assert (control.advice.actions, control.run(is_on_demand=True).status) == ((), "recommended")


def test_a_plan_must_hold_with_a_margin_and_at_the_recent_peak(room):
    network = two_feeders([300] * 6, ratings_a=(50, None))
    control = room(network, payback_over_s=0, max_loop_loading_pct=200)

    def loading_pct(factor, **policy):
        advice = control.run(is_on_demand=True, **policy)
        return Judged(scaled(carried_out(network, advice), factor)).loading_pct[0] if advice.actions else None

    assert loading_pct(1.1, load_margin_pct=0) > 100
    assert 60 < loading_pct(1.1) < 100
    control.run(1.3)
    assert 60 < loading_pct(1.3, load_margin_pct=0) < 100
