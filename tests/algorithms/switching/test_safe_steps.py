import random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from algorithms.advise import advise, what_if
from algorithms.model import Action, Policy, Reading, Snapshot, Tag, TiepointError
from tests.support.audit import audit, carried_out, open_in
from tests.support.brute_force import is_radial_and_fed
from tests.support.networks import edited, load, random_network, two_feeders
from tests.support.pgm import Judged, is_solvable

BARAN33 = load("baran33")
LAMP = [{"id": "lamp", "bus": "n0", "phases": "a", "p_kw": 0.001}]
UNSAFE = {
    "may not run in parallel": ({"source_b": {"parallel_group": "east"}}, {}),
    "not run in parallel": ({}, {"parallel_sources": False}),
    "degrees across it": ({"source_b": {"angle_deg": 15}}, {}),
    "pu across it": ({"source_b": {"v_pu": 1.06}}, {"max_loop_voltage_pu": 0.02}),
    "loop current over a rating": ({"source_b": {"angle_deg": 8}, "ratings_a": (90, None)}, {}),
}


@pytest.mark.parametrize("loads", [[], LAMP], ids=["balanced", "in phases"])
@pytest.mark.parametrize("why", UNSAFE)
def test_an_unsafe_loop_is_never_closed_and_is_opened_first_only_if_allowed(why, loads):
    network = two_feeders([300] * 6, **UNSAFE[why][0])
    policy = Policy(**UNSAFE[why][1])
    refused = advise(Snapshot(edited(network, loads=loads)), policy)
    assert (refused.status, why in refused.warnings[0]) == ("no_change", True)
    allowed = advise(Snapshot(edited(network, loads=loads)), policy.overridden({"allow_interruptions": True}))
    assert [(each.kind, each.interruption, each.may_stop) for each in allowed.actions] == [
        ("open", True, False),
        ("close", False, True),
    ]
    assert allowed.actions[0].unserved_kw == 600
    audit(network, allowed, policy)


def test_a_short_time_rating_lets_a_loop_be_closed():
    network, policy = (
        two_feeders([300] * 6, **UNSAFE["loop current over a rating"][0]),
        Policy(max_loop_loading_pct=200),
    )
    plan = advise(Snapshot(network), policy)
    audit(network, plan, policy)
    assert plan.actions[0].loop.max_loading_pct == pytest.approx(Judged(network, []).loading_pct[0], rel=1e-4)
    angle_deg = Judged(network).angle_deg
    assert plan.actions[0].loop.angle_deg == pytest.approx(angle_deg[2] - angle_deg[1], abs=1e-3)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_every_step_of_any_plan_keeps_the_rules_and_the_tags(seed):
    network, draw = random_network(seed, rich=True, most_buses=25, most_ties=6), random.Random(seed)
    assume(is_solvable(network))
    tagged = [("switch", each.id) for each in network.switches] + [
        ("capacitor", each.id) for each in network.capacitors
    ]
    tagged = [each for each in tagged + [("tap", each.id) for each in network.transformers] if draw.random() < 0.2]
    policy = Policy(
        method=draw.choice(["auto", "ibe", "aga-ibe", "harmony"]),
        max_loop_voltage_pu=draw.uniform(0.01, 0.1),
        allow_interruptions=draw.random() < 0.3,
        v_min_pu=draw.uniform(0.9, 0.97),
        seed=seed,
    )
    snapshot = Snapshot(network, tags=tuple(Tag(element=element, id=name) for element, name in tagged))
    plan = advise(snapshot, policy)
    audit(network, plan, policy)
    assert not {action.device for action in plan.actions} & {name for _, name in tagged}
    assert what_if(snapshot, plan.actions, policy).problems == ()


@pytest.mark.parametrize("loads", [[], [LAMP[0] | {"bus": "2"}]], ids=["balanced", "in phases"])
@pytest.mark.parametrize(("closed", "opened"), [("35", "8 33 34 36 37"), ("33 34 35 36 37", "7 9 14 32 37")])
def test_a_network_found_meshed_is_told_where_to_open(loads, closed, opened):
    network = edited(BARAN33, switches={name: {"state": "closed"} for name in closed.split()})
    states = tuple(Reading(element="switch", id=name, quantity="state", value="closed") for name in closed.split())
    plan = advise(Snapshot(edited(BARAN33, loads=loads), states))
    assert (plan.status, {action.kind for action in plan.actions}) == ("recommended", {"open"})
    assert is_radial_and_fed(network, open_in(audit(network, plan, Policy())))
    assert plan.after.loss_kw == pytest.approx(Judged(network, opened.split()).loss_kw, rel=0.01 if loads else 1e-6)


def test_a_permanent_loop_is_left_closed_and_the_rest_is_advised():
    twin = [{"id": "twin", "from_bus": "1", "to_bus": "2", "r_ohm": 0.0922, "x_ohm": 0.047}]
    network = edited(BARAN33, lines=twin, switches={"1": {"locked": True}})
    plan = advise(Snapshot(network))
    audit(network, plan, Policy())
    assert plan.open == ("7", "9", "14", "32", "37")


def steps(text):
    return [Action(step=1, kind=each.split()[0], device=each.split()[1]) for each in text.split(", ")]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("close 35, open 8", None),
        ("close 35", "leave a loop closed"),
        ("open 8, close 35", "Step 1, open 8, interrupts 675.0 kW"),
        ("close 36, open 25", "Step 2, open 25, breaks a limit: bus 26 is at 0."),
        ("close 34, open 9", "Step 1, close 34, moves a device that is locked, tagged or in doubt"),
        ("close 7", "changes nothing"),
    ],
)
def test_an_operators_own_steps_are_judged(text, problem):
    result = what_if(Snapshot(BARAN33, tags=(Tag(element="switch", id="34"),)), steps(text))
    assert result.is_safe == (problem is None)
    assert problem is None or problem in result.problems[0]
    assert result.after.loss_kw == pytest.approx(Judged(carried_out(BARAN33, result)).loss_kw, rel=1e-5)


def test_closing_onto_a_fault_is_called_out_and_an_unknown_device_refused():
    isolated = Snapshot(
        edited(BARAN33, switches={"7": {"state": "open"}, "35": {"state": "closed"}}),
        tags=(Tag(element="branch", id="7", kind="fault"),),
    )
    assert what_if(isolated, steps("close 7, open 35")).problems == ("Step 1, close 7, closes onto a fault or a tag.",)
    with pytest.raises(TiepointError, match="switch '99', field device: unknown switch"):
        what_if(isolated, steps("close 99"))


@pytest.mark.parametrize("loads", [[], [LAMP[0] | {"bus": "2"}]], ids=["balanced", "in phases"])
def test_the_voltage_across_an_open_transformer_counts_its_tap(loads):
    tap = {"side": "to", "step_pct": 1.25, "position": 8, "min_position": -8, "max_position": 8}
    tie = {"id": "tie", "from_bus": "2", "to_bus": "3", "r_ohm": 20, "x_ohm": 20, "tap": tap}
    network = edited(BARAN33, loads=loads, transformers=[tie], switches=[{"id": "T", "branch": "tie", "state": "open"}])
    checked, v_pu = what_if(Snapshot(network), steps("close T, open 2")), Judged(BARAN33).v_pu
    assert checked.actions[0].loop.voltage_pu == pytest.approx(1.1 * v_pu[1] - v_pu[2], abs=1e-4)
    assert "pu across it" in checked.problems[0]
