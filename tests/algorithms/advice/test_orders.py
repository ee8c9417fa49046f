"""Planned outages and the return to normal, replayed in power-grid-model and in OpenDSS."""

import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from algorithms.advise import advise
from algorithms.model import Policy, Reading, Snapshot, Tag, TiepointError
from tests.service.regulated import FEEDER, bank, regulator
from tests.support import needs
from tests.support.audit import after_action, audit, carried_out, open_in
from tests.support.brute_force import allowed_outcomes, does_no_harm, excess_of
from tests.support.field import carry_out
from tests.support.networks import SHARED, both_kinds, edited, load, random_network, with_open
from tests.support.outages import best_outage, fed_buses, zone_of
from tests.support.pgm import Judged, is_solvable
from tests.support.unbalanced_networks import write_script

TOWN = load(Path(__file__).parents[2] / "reports" / "two_substations.json")
BARAN33 = load("baran33")
SEEDS = st.integers(0, 10**6)


def steps(actions):
    return [str(each) for each in actions]


def as_read(network, opened):
    states = ((each.id, "open" if each.id in opened else "closed") for each in network.switches)
    return tuple(Reading(element="switch", id=name, quantity="state", value=state) for name, state in states)


def outage(network, *branches, **policy):
    return advise(Snapshot(network), Policy(isolate=branches, **policy))


def way_back(network, opened, *readings, tags=(), **policy):
    return advise(Snapshot(network, as_read(network, opened) + readings, tags=tags), Policy(to_normal=True, **policy))


def drawn_outage(seed):
    network, draw = random_network(seed), random.Random(seed)
    branches = [each.id for each in draw.sample(network.branches, draw.choice([1, 1, 2]))]
    assume(is_solvable(network) and not zone_of(network, branches)[0] & {each.bus for each in network.sources})
    return network, Policy(isolate=branches, v_min_pu=draw.choice([0.9, 0.95, 0.97]))


@settings(max_examples=60)
@given(SEEDS)
def test_an_outage_and_its_return_are_safe_at_every_step(seed):
    network, policy = drawn_outage(seed)
    plan = advise(Snapshot(network), policy)
    assume(plan.actions)
    zone, points = zone_of(network, policy.isolate)
    here, start_excess = audit(network, plan, policy), excess_of(network, policy, Judged(network))
    assert set(plan.outage.isolating) == points <= open_in(here)
    off = {each.id for each in network.loads if each.bus not in fed_buses(network, open_in(here))}
    assert zone == set(plan.outage.buses) <= off == {each.load for each in plan.outage.stays_off}

    here, ever_off = network, set()
    for action in (*plan.actions, *plan.return_actions):
        here = after_action(here, action)
        judged = Judged(here)
        ever_off |= {each.id for each in network.loads if each.bus not in fed_buses(network, open_in(here))}
        assert action.loss_kw == pytest.approx(judged.loss_kw, rel=1e-5, abs=1e-4)
        assert does_no_harm(excess_of(network, policy, judged), start_excess, slack=0.1 if action.loop else 1e-4)
    assert (ever_off, here) == (off | set(plan.outage.interrupted), network)


@settings(max_examples=40)
@given(SEEDS)
def test_an_outage_keeps_as_much_supplied_in_as_few_operations_as_enumeration(seed):
    network, policy = drawn_outage(seed)
    assume(not excess_of(network, policy, Judged(network)).any())
    plan, best = advise(Snapshot(network), policy), best_outage(network, policy.isolate, policy)
    if best is None:
        assert (plan.status, plan.actions) == ("infeasible", ())
    else:
        assert (plan.after.unserved_kw, len(plan.actions)) == (pytest.approx(best[0], abs=0.1), best[1])


@settings(max_examples=40)
@given(SEEDS)
def test_a_return_to_normal_is_safe_at_every_step_and_goes_round_a_lock(seed):
    network, draw = random_network(seed), random.Random(seed)
    assume(is_solvable(network))
    trees = [each.open for each in allowed_outcomes(network, Policy()) if each.open != open_in(network)]
    assume(trees)
    opened = draw.choice(trees)
    locked = draw.sample(sorted(opened ^ open_in(network)), draw.choice([0, 1]))
    plan = way_back(network, opened, locked=locked)
    here = audit(with_open(network, opened), plan, Policy(locked=locked))
    assert {each.id for each in plan.to_normal.off_normal} == opened ^ open_in(network)
    assert {each.id for each in plan.to_normal.stays_off_normal} == open_in(here) ^ open_in(network) >= set(locked)
    assert all(each.why for each in plan.to_normal.stays_off_normal)
    assert not any(each.interruption for each in plan.actions)
    unlimited = {"v_min_pu": 0.5, "v_max_pu": 1.5, "max_loading_pct": 1000, "max_loop_voltage_pu": 1}
    assert set(way_back(network, opened, max_loop_angle_deg=25, **unlimited).open) == open_in(network)


@pytest.mark.parametrize(("seed", "branch"), [(0, "a1"), (4, "b1"), (10, "b0"), (11, "c0"), (12, "c0")])
def test_an_outage_on_an_unbalanced_network_and_its_return_hold_in_opendss(tmp_path, seed, branch):
    script = write_script(seed, tmp_path)
    plan = outage(load(script), branch)
    told = {each.load for each in plan.outage.stays_off} | set(plan.outage.interrupted)
    verdict = carry_out(script, plan.actions, controls=("switches",))
    assert verdict.after.loss_kw == pytest.approx(plan.after.loss_kw, rel=1e-3)
    assert np.count_nonzero(verdict.after.fed_share < 1) == len(plan.outage.stays_off)
    there_and_back = carry_out(script, plan.actions + plan.return_actions, controls=("switches",))
    harms = there_and_back.findings + there_and_back.loop_findings
    assert [each for each in harms if "the loss rises" not in each and not (told and "is cut off" in each)] == []
    assert there_and_back.after.loss_kw == pytest.approx(plan.before.loss_kw, rel=0.02)


def test_an_outage_on_the_123_bus_feeder_holds_in_opendss():
    needs.shared()
    script = SHARED / "opendss/123Bus/IEEE123Switches.dss"
    plan = outage(load(script), "Sw5")
    assert steps(plan.actions + plan.return_actions) == ["close Sw7", "open Sw5", "close Sw5", "open Sw7"]
    verdict = carry_out(script, plan.actions)
    assert [each for each in verdict.findings + verdict.loop_findings if "the loss rises" not in each] == []
    assert verdict.after.loss_kw == pytest.approx(plan.after.loss_kw, rel=1e-4)


@both_kinds
def test_the_load_is_moved_before_the_branch_is_opened(network):
    plan = outage(network, "7")
    assert (plan.status, plan.outage.isolating, plan.after.unserved_kw) == ("recommended", ("7",), 0)
    assert steps(plan.actions + plan.return_actions) == ["close 35", "open 7", "close 7", "open 35"]


def test_the_zone_is_cut_out_last_and_its_generator_is_warned_of():
    plan = outage(TOWN, "LA3")
    assert steps(plan.actions) == ["close TIE", "open SA4", "open SA3 (interrupts supply)"]
    assert (plan.outage.isolating, plan.outage.buses, plan.outage.generators) == (("SA3", "SA4"), ("A3",), ("PVA",))
    assert [(each.load, each.cause) for each in plan.outage.stays_off] == [("A3", "in_isolated_zone")]
    assert plan.warnings[0].startswith("Generator PVA is inside the zone")
    assert "earths are off" in plan.return_actions[0].check


def test_those_whom_a_limit_or_the_lack_of_a_path_keeps_off_are_named():
    limited = outage(edited(TOWN, lines={"LT": {"rating_a": 70}}), "LA1")
    assert (limited.status, limited.outage.binding[0].id) == ("infeasible", "LT")
    assert {each.load: each.cause for each in limited.outage.stays_off} == {"A1": "in_isolated_zone", "A2": "limit"}
    pathless = outage(TOWN, "LA3", locked=["TIE"])
    assert {each.load: each.cause for each in pathless.outage.stays_off} == {"A3": "in_isolated_zone", "A4": "no_path"}


def test_where_no_loop_may_be_closed_the_load_is_dropped_and_picked_up():
    plan = outage(TOWN, "LA3", parallel_sources=False)
    assert steps(plan.actions) == ["open SA4 (interrupts supply)", "close TIE", "open SA3 (interrupts supply)"]
    assert (plan.outage.interrupted, plan.actions[0].may_stop) == (("A4",), False)
    assert "because switch TIE" in plan.reason
    stuck = way_back(TOWN, {"SA4"}, parallel_sources=False)
    assert (stuck.actions, "With interruptions allowed" in stuck.reason) == ((), True)
    assert way_back(TOWN, {"SA4"}, parallel_sources=False, allow_interruptions=True).open == ("TIE",)


def test_a_tie_that_may_close_a_loop_is_preferred_to_a_better_one_that_may_not():
    spare = {"id": "LS", "from_bus": "A0", "to_bus": "A4", "r_ohm": 20, "x_ohm": 3}
    network = edited(TOWN, lines=[spare], switches=[{"id": "SPARE", "branch": "LS", "state": "open"}])
    assert outage(network, "LA3").actions[0].device == "TIE"
    assert outage(network, "LA3", parallel_sources=False).actions[0].device == "SPARE"


def test_the_switch_of_a_line_that_is_out_of_service_is_left_alone():
    old = {"id": "OLD", "from_bus": "A3", "to_bus": "B3", "r_ohm": 1, "x_ohm": 1, "in_service": False}
    network = edited(TOWN, lines=[old], switches=[{"id": "SO", "branch": "OLD", "locked": True}])
    assert steps(outage(network, "LA3").actions) == steps(outage(TOWN, "LA3").actions)


def test_a_switch_that_may_not_move_widens_the_zone():
    assert outage(TOWN, "LA3", locked=["SA3"]).outage.isolating == ("SA2", "SA4")
    tagged = advise(Snapshot(TOWN, tags=(Tag(element="switch", id="SA4"),)), Policy(isolate=["LA3"]))
    assert (tagged.outage.isolating, tagged.outage.buses) == (("SA3", "TIE"), ("A3", "A4"))


@pytest.mark.parametrize(
    ("branch", "policy", "words"),
    [("TA", {}, "parts it from its source"), ("LA3", {"max_operations": 1}, "its isolation alone takes 2")],
)
def test_an_outage_that_cannot_be_made_has_no_steps_and_says_why(branch, policy, words):
    plan = outage(TOWN, branch, **policy)
    assert (plan.status, plan.actions, words in plan.reason) == ("infeasible", (), True)


def test_a_mistyped_branch_and_two_orders_at_once_are_refused():
    with pytest.raises(TiepointError, match=r"LA9.*unknown branch"):
        outage(TOWN, "LA9")
    with pytest.raises(TiepointError, match="one at a time"):
        Policy().overridden({"isolate": ["LA1"], "to_normal": True})


def test_a_fault_comes_before_an_order():
    plan = outage(TOWN, "LB3", faults=["LA2"])
    assert (plan.outage, plan.restoration.faulted) == (None, ("LA2",))
    assert plan.warnings[0].startswith("A fault comes first")


@both_kinds
def test_the_least_loss_state_returns_to_normal_as_far_as_limits_and_budget_allow(network):
    best = {"7", "9", "14", "32", "37"}
    assert set(way_back(network, best).open) == open_in(network)
    limited, short = way_back(network, best, v_min_pu=0.93), way_back(network, best, max_operations=3)
    assert 0 < len(limited.actions) < 8
    assert min(each.v_min_pu for each in limited.actions) >= 0.93
    assert "(limit 0.93)" in limited.reason
    assert (len(short.actions), "only 3 operations" in short.reason) == (2, True)
    assert way_back(network, open_in(network)).reason == "Every device is in its normal state."


@pytest.mark.parametrize("kind", ["fault", "work"])
def test_a_return_feeds_a_dead_section_unless_it_is_tagged(kind):
    after_fault = {"SA2", "SA3"}
    plan = way_back(TOWN, after_fault)
    assert (steps(plan.actions), plan.after.unserved_kw) == (["close SA2", "close SA3", "open TIE"], 0)
    held = way_back(TOWN, after_fault, tags=(Tag(element="branch", id="LA2", kind=kind),))
    assert (held.actions, len(held.to_normal.stays_off_normal)) == ((), 3)


def test_a_return_breaks_a_limit_that_the_normal_state_breaks_only_for_load_with_no_other_supply():
    tight = edited(TOWN, lines={"LA1": {"rating_a": 50}})
    assert steps(way_back(tight, {"SA2", "SA3"}).actions) == ["close SA3"]
    alone = way_back(tight, {"SA2", "SA3"}, locked=["SA3"])
    assert (steps(alone.actions), alone.violations[0].id) == (["close SA2"], "LA1")


def test_a_return_does_not_close_onto_a_substation_without_supply():
    dead = Reading(element="source", id="gridA", quantity="voltage_pu", value=0)
    for faults in (None, ()):  # In a study, and in a daemon whose event has been cleared too soon.
        plan = advise(Snapshot(TOWN, (*as_read(TOWN, {"CBA"}), dead), faults=faults), Policy(to_normal=True))
        assert plan.actions == ()


def test_a_loop_that_is_normally_closed_is_closed_again():
    twin = {"id": "LA1b", "from_bus": "A0", "to_bus": "A1", "r_ohm": 0.4, "x_ohm": 0.2}
    network = edited(TOWN, lines=[twin], switches=[{"id": "TWIN", "branch": "LA1b"}])
    plan = outage(network, "LA1b")
    assert steps(plan.actions + plan.return_actions) == ["open TWIN", "close TWIN"]
    assert not any("way back" in each for each in plan.warnings)
    assert carried_out(with_open(network, {"TWIN", "TIE"}), way_back(network, {"TWIN", "TIE"})) == network


def test_a_regulator_that_an_outage_put_to_manual_is_put_back_last(tmp_path):
    network = load(script := write_script(10, tmp_path))
    plan = outage(network, "b0")
    modes = tuple(Reading(element="tap", id=f"reg{each}", quantity="mode", value="manual") for each in (1, 2, 3))
    back = way_back(network, plan.open, *modes, max_loop_voltage_pu=0.2)
    assert [each.mode for each in plan.actions] == ["manual"] * 3 + [None] * 2
    assert [each.mode for each in back.actions] == [None] * 2 + ["automatic"] * 3
    verdict = carry_out(script, plan.actions + back.actions)
    assert [each for each in verdict.findings if "the loss rises" not in each] == []


def test_banks_and_set_points_return_too():
    normal_pu = FEEDER.transformers[0].tap.automatic.v_pu
    readings = (Reading(**regulator("set_point_pu", normal_pu + 0.01)), Reading(**bank("mode", "manual")))
    plan = way_back(FEEDER, open_in(FEEDER), *readings)
    assert steps(plan.actions) == ["put the control of C1 to automatic", f"set regulator R1 to {normal_pu:.4f} pu"]
    banked = edited(BARAN33, capacitors=[{"id": "C", "bus": "30", "step_kvar": 100, "steps": 4, "position": 1}])
    moved = Reading(element="capacitor", id="C", quantity="position", value=3)
    assert steps(way_back(banked, open_in(banked), moved).actions) == ["set capacitor C to position 1"]
