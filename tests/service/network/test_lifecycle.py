import pytest

from algorithms.model import Tag, TiepointError
from tests.support.control_room import switch
from tests.support.networks import edited, load, two_feeders

BARAN33 = load("baran33")


def test_an_advice_is_proposed_accepted_and_carried_out_step_by_step(room):
    control = room(BARAN33)
    advice = control.run()
    assert (advice.state, control.accept().decided_by) == ("proposed", "operator")
    for done, action in enumerate(advice.actions, 1):
        control.restart()
        assert control.run(0.9 + done / 100, is_on_demand=True).id == advice.id
        control.do(action)
        assert (control.advice.id, control.advice.steps_done) == (advice.id, done)
    assert control.advice.state == "carried_out"
    assert control.events() == ["model_stored", "proposed", "accepted", *["step_done"] * 6, "carried_out"]
    assert [each.revision for each in control.published] == list(range(1, 10))


def test_a_plan_begun_without_being_accepted_is_not_replaced_either(room):
    control = room(BARAN33)
    advice = control.run()
    control.do(advice.actions[0])
    assert (control.run(0.8).id, control.advice.steps_done) == (advice.id, 1)


def test_a_switch_in_travel_does_not_withdraw_its_own_step(room):
    control = room(BARAN33)
    first = control.run().actions[0]
    control.accept()
    control.send(switch(first.device, "unknown"))
    assert (control.advice.state, control.advice.steps_done) == ("accepted", 0)
    control.do(first)
    assert (control.advice.state, control.advice.steps_done) == ("accepted", 1)


@pytest.mark.parametrize("is_accepted", [False, True])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda control: control.send(switch("20", "open")), "Switch 20 has changed"),
        (lambda control: control.send(switch("20", "unknown")), "Switch 20 has changed"),
        (lambda control: control.do(control.advice.actions[1]), "was not the next step"),
        (lambda control: control.send(switch("20", True) | {"quantity": "fault"}), "reports a fault"),
        (lambda control: control.live.set_tags([Tag(element="switch", id="20")], "crew"), "A tag was set"),
        (lambda control: control.live.store_model(edited(BARAN33, lines={"3": {"r_ohm": 1}}), "gis"), "The model"),
    ],
)
def test_it_is_withdrawn_at_once_when_the_ground_moves(room, change, reason, is_accepted):
    control = room(BARAN33)
    advice = control.run()
    if is_accepted:
        control.accept()
    change(control)
    last = control.published[-1]
    assert (last.id, last.state, last.expires_at, reason in last.state_reason) == (
        advice.id,
        "withdrawn",
        control.now,
        True,
    )
    with pytest.raises(TiepointError, match="is withdrawn, so there is nothing to decide"):
        control.accept()


def test_an_accepted_plan_that_becomes_unsafe_is_withdrawn(room):
    control = room(two_feeders([300] * 6, ratings_a=(60, None)))
    advice = control.run()
    control.accept()
    assert control.run(1.05).id == advice.id
    replacement = control.run(1.6)
    withdrawn = control.published[-2]
    assert (withdrawn.id, withdrawn.state, "no longer safe" in withdrawn.state_reason) == (advice.id, "withdrawn", True)
    assert replacement.id != advice.id


def test_a_rejected_plan_is_not_proposed_again_within_the_hold_time(room):
    control = room(BARAN33)
    advice = control.run()
    control.live.decide(advice.id, "night shift", "storm warning", accepts=False)
    stored = control.run(0.98)
    assert (stored.id, stored.state, stored.decided_by, stored.state_reason) == (
        advice.id,
        "rejected",
        "night shift",
        "storm warning",
    )
    control.wait(3600)
    assert (control.run().state, control.advice.actions == advice.actions) == ("proposed", True)


def test_it_is_renewed_by_a_run_superseded_by_a_demand_and_expires_without_either(room):
    control = room(BARAN33)
    first = control.run()
    control.wait(800)
    assert (control.run(0.97).id, control.advice.before.loss_kw < first.before.loss_kw) == (first.id, True)
    control.wait(800)
    second = control.run(is_on_demand=True)
    assert [(each.id, each.state) for each in control.published[-2:]] == [
        (first.id, "superseded"),
        (second.id, "proposed"),
    ]
    control.wait(900)
    assert control.events()[1:] == ["proposed", "superseded", "proposed", "expired"]


def test_tags_are_stored_obeyed_and_outlast_a_model_that_lacks_their_device(room):
    control = room(BARAN33)
    [tag] = control.live.set_tags([Tag(element="switch", id="35", note="inspection")], "crew")
    control.restart()
    assert "35" not in {action.device for action in control.run().actions}
    with pytest.raises(TiepointError, match="clear the tag first"):
        control.live.store_model(edited(BARAN33, switches={"35": {"id": "other"}}), "gis")
    control.live.clear_tags([tag.tag_id], "crew")
    assert "35" in {action.device for action in control.run().actions}


def test_a_fault_stays_isolated_after_its_indicator_resets(room):
    control = room(BARAN33, cold_load_factor=1.0)
    control.run()
    flag = {"element": "branch", "id": "7", "quantity": "fault", "value": True}
    assert control.send(switch("1", "open"), flag) == "fault"
    advice = control.run()
    assert (advice.restoration.faulted, advice.after.unserved_kw) == (("7",), 0)
    control.do(*advice.actions)
    assert control.advice.state == "carried_out"
    control.send(flag | {"value": False})
    control.wait(7200)
    control.restart()
    assert "7" in control.run(is_on_demand=True, max_operations=None).open
    assert [(tag.kind, tag.id, tag.by) for tag in control.live.tags.in_force()] == [("fault", "7", "telemetry")]
