from pathlib import Path

import pytest

from algorithms.model import Policy, Tag
from service.network.situation import situation_of
from tests.support.control_room import switch
from tests.support.networks import edited, load

BARE = load(Path(__file__).parents[2] / "reports" / "two_substations.json")
TOWN = edited(BARE, loads={f"A{number}": {"customers": 10**number} for number in range(1, 5)})


def indicator(name, is_set):
    return switch(name, is_set) | {"quantity": "fault"}


def seen(control):
    found = situation_of(control.live, Policy())
    return found and (found.customers_off, round(found.unserved_kw), found.next)


def run_with_feeder_a_unread(control):
    return control.run(TOWN.model_copy(update={"loads": TOWN.loads[4:]}))


def tripped(control):
    control.send(switch("CBA", "closed"), *(indicator(name, False) for name in ("CBA", "SA2", "SA3", "SA4")))
    control.run(0.5)
    assert seen(control) is None
    control.send(switch("CBA", "open"), indicator("CBA", True), indicator("SA2", True))
    return control.now


def test_it_follows_a_fault_step_by_step_at_the_load_before_it(room):
    tripped_at = tripped(control := room(TOWN))
    assert seen(control) == (11_110, 2000, "wait")
    control.wait(20)
    advice = run_with_feeder_a_unread(control)
    assert seen(control) == (11_110, 2000, "decide")
    control.accept()
    for step in advice.actions:
        found = situation_of(control.live, Policy())
        assert (found.next, found.next_step.device, found.since) == ("operate", step.device, tripped_at)
        control.do(step)
    run_with_feeder_a_unread(control)
    assert seen(control) == (100, 500, "repair")
    [trouble] = situation_of(control.live, Policy()).troubles
    assert ([each.id for each in trouble.places], [each.id for each in trouble.tripped]) == (["LA2"], ["CBA"])


def test_customers_are_not_counted_unless_every_load_that_is_off_has_its_count(room):
    tripped(control := room(edited(BARE, loads={"A1": {"customers": 10}})))
    found = situation_of(control.live, Policy())
    assert (found.customers_off, found.loads_off) == (None, 4)


def test_a_rejected_restoration_is_not_offered_as_the_next_step(room):
    tripped(control := room(TOWN))
    control.wait(20)
    control.live.decide(run_with_feeder_a_unread(control).id, "operator", "No.", accepts=False)
    assert seen(control) == (11_110, 2000, "read_advice")


@pytest.mark.parametrize("kind, next_step", [("fault", "wait"), ("lockout", None)])
def test_load_that_the_normal_state_leaves_dead_is_no_outage(room, kind, next_step):
    control = room(edited(TOWN, switches={"SA4": {"state": "open"}}))
    control.live.set_tags([Tag(element="branch", id="LB3", kind=kind)], "operator")
    assert seen(control) == (next_step and (0, 0, next_step))
