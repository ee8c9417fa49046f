"""The life of planned outages and of the return to normal in the daemon, under its default policy."""

import pytest

from algorithms.advice.live_run import solve
from algorithms.model import Tag, TiepointError
from service.network.orders import with_present_state_as_normal
from service.operations.settings import Settings, with_overrides
from service.runs.run import Run
from tests.service.network.test_fault_events import LOPSIDED, ON_A, TOWN, TRIP, heads, indicator, run, steps, up_to
from tests.support.control_room import switch
from tests.support.feeder_heads import report_switches, scan
from tests.support.networks import scaled, with_open

WAY_BACK = ["close SA2", "close SA3", "open TIE"]


@pytest.fixture
def control(room):
    control = room(TOWN)
    report_switches(control)
    control.send(*heads(TOWN), *(indicator(name, False) for name in ON_A))
    run(control)
    return control


def ask(control, **overrides):
    started = Run.start(control.live, with_overrides(Settings().policy_for("n"), overrides), is_on_demand=True)
    return started.finish(solve(started.task, None), "test").advice


def read(control, *opened, plant=TOWN):
    control.send(*scan(with_open(plant, set(opened)), ("LA1", "LB1")))


def off_normal(control):
    return {each.id: each.cause for each in control.live.off_normal.listed(control.live.snapshot())}


def clear_tags(control):
    for tag in control.live.tags.in_force():
        control.live.clear_tags([tag.tag_id], "crew")


def test_an_order_waits_for_the_operator_until_it_expires(control):
    order = ask(control, isolate=["LA2"])
    control.send(*heads(LOPSIDED))
    assert (run(control).id, control.advice.expires_at) == (order.id, order.expires_at)
    control.wait(900)
    assert control.advice.state == "expired"


def test_an_order_that_has_become_unsafe_is_withdrawn(control):
    order = ask(control, isolate=["LA1"])
    control.send(*heads(scaled(TOWN, 2.2)))
    assert run(control).id != order.id
    assert next(each for each in control.published[::-1] if each.id == order.id).state == "withdrawn"


def test_an_outage_is_tagged_once_carried_out_and_its_end_brings_the_way_back(control):
    order = ask(control, isolate=["LA2"])
    control.do(*order.actions[:-1])
    assert control.live.tags.in_force() == []
    control.do(order.actions[-1])
    control.restart()
    tags = control.live.tags.in_force()
    assert {(each.id, each.kind, each.advice) for each in tags} == {
        ("LA2", "work", order.id), ("SA2", "lockout", order.id), ("SA3", "lockout", order.id),
    }  # fmt: skip
    assert (off_normal(control), control.live.faults.open) == (dict.fromkeys(["SA2", "SA3", "TIE"], "outage"), ())
    read(control, "SA2", "SA3")
    assert (run(control).actions, ask(control, to_normal=True).actions) == ((), ())
    assert (ask(control, isolate=["LA2"]).actions, control.live.tags.in_force()) == ((), tags)

    control.live.clear_tags([tags[0].tag_id], "crew")
    assert not control.live.off_normal.is_return_owed
    clear_tags(control)
    control.restart()
    back = run(control)
    assert steps(back) == WAY_BACK
    control.do(*back.actions)
    read(control, "TIE")
    assert (run(control).to_normal, off_normal(control), control.live.off_normal.is_return_owed) == (None, {}, False)


def test_all_the_steps_of_an_order_in_one_batch_are_no_trip(control):
    ask(control, isolate=["LA2"])
    control.send(switch("TIE", "closed"), switch("SA3", "open"), switch("SA2", "open"))
    assert (control.advice.state, control.live.faults.open) == ("carried_out", ())


def test_a_branch_that_is_isolated_already_is_tagged_at_once(control):
    assert ask(control, isolate=["LT"]).status == "no_change"
    assert {each.id for each in control.live.tags.in_force()} == {"LT", "TIE"}
    control.send(*heads(LOPSIDED))
    assert run(control).actions == ()


def test_no_outage_is_planned_without_data_or_on_a_feeder_in_doubt(control):
    control.send(switch("SA4", "unknown"))
    assert (ask(control, isolate=["LA2"]).status, "SA4" in control.advice.reason) == ("withheld", True)
    control.send(switch("SA4", "closed"))
    control.wait(1000)
    assert (ask(control, isolate=["LA2"]).status, control.live.tags.in_force()) == ("withheld", [])


@pytest.fixture
def restored(control):
    control.send(TRIP, *up_to("SA2"), *heads(TOWN, "CBA"))
    assert off_normal(control) == {"CBA": "fault"}
    control.do(*run(control).actions)
    read(control, "SA2", "SA3")
    assert (run(control).actions, set(off_normal(control).values())) == ((), {"restoration"})
    return control


@pytest.mark.parametrize("by_event", [True, False])
def test_the_way_back_is_proposed_when_a_fault_is_cleared_and_not_again_once_rejected(restored, by_event):
    restored.live.clear_fault(restored.live.faults.open[0].id, "crew") if by_event else clear_tags(restored)
    back = run(restored)
    assert (steps(back), "earths are off" in back.actions[0].check) == (WAY_BACK, True)
    restored.live.decide(back.id, "operator", "Not before noon.", accepts=False)
    assert (run(restored).actions, restored.live.off_normal.is_return_owed) == ((), False)


def test_a_new_fault_tag_cancels_the_way_back(restored):
    clear_tags(restored)
    restored.live.set_tags([Tag(element="branch", id="LA2", kind="fault")], "patrol")
    assert (run(restored).actions, restored.live.off_normal.is_return_owed) == ((), False)


def test_clearing_a_fault_does_not_undo_what_only_saved_loss(control):
    control.send(*heads(LOPSIDED))
    control.do(*ask(control, payback_over_s=0).actions)
    assert off_normal(control) == {"TIE": "advice", "SA4": "advice"}
    control.live.set_tags([Tag(element="branch", id="LA1", kind="fault")], "crew")
    clear_tags(control)
    assert not control.live.off_normal.is_return_owed


def test_since_when_and_why_survive_a_restart_and_later_reports(room):
    control = room(TOWN)
    control.send(switch("TIE", "closed"), switch("SB4", "closed"))
    control.send(switch("SB4", "open"))
    moved_at = control.now
    control.wait(100_000)
    control.send(switch("SB4", "open"))
    control.restart()
    sb4, tie = control.live.off_normal.listed(control.live.snapshot())
    assert (sb4.since, sb4.cause, tie.cause, tie.value, tie.normal) == (
        moved_at,
        "unadvised",
        "found",
        "closed",
        "open",
    )


def test_a_state_with_a_fault_cannot_be_made_the_normal_one(restored):
    with pytest.raises(TiepointError, match="a fault is open"):
        with_present_state_as_normal(restored.live.snapshot(), None)


def test_an_order_cannot_be_set_for_every_run():
    with pytest.raises(TiepointError, match="for a request"):
        Settings(policy={"isolate": ["LA1"]}).policy_for("n")
