"""Faults as a real SCADA reports them, under the daemon's default policy. power-grid-model is the plant."""

import json
import random
from datetime import timedelta
from pathlib import Path

import pytest

from adapters.store.records import unpack_snapshot
from algorithms.advice.live_run import solve
from algorithms.advise import advise
from algorithms.model import ErrorCode, Reading, Snapshot, Tag, TiepointError
from service.operations.settings import Settings
from service.runs.run import Run
from tests.support.audit import carried_out
from tests.support.control_room import switch
from tests.support.feeder_heads import report_switches, scan
from tests.support.networks import edited, load, random_network, scaled, with_open
from tests.support.pgm import Judged

TOWN = load(Path(__file__).parents[2] / "reports" / "two_substations.json")
LOPSIDED = edited(TOWN, loads={name: {"p_kw": 200, "q_kvar": 40} for name in ("B1", "B2", "B3", "B4")})
ON_A = ("CBA", "SA2", "SA3", "SA4")
TRIP = switch("CBA", "open")


def indicator(name, is_set=True):
    return {"element": "switch", "id": name, "quantity": "fault", "value": is_set}


def up_to(last):
    """The report of every indicator on feeder A, for a fault just beyond this one."""
    return [indicator(name, place <= ON_A.index(last)) for place, name in enumerate(ON_A)]


def volts(element, name, v_pu):
    return {"element": element, "id": name, "quantity": "voltage_pu", "value": v_pu}


def heads(plant, *opened):
    return scan(with_open(plant, {"TIE", *opened}), ("LA1", "LB1"))


def run(control):
    started = Run.start(control.live, Settings().policy_for("n"), is_on_demand=False)
    return started.finish(solve(started.task, None), "test").advice


def steps(advice):
    return [str(action) for action in advice.actions]


def events(control):
    return [json.loads(document) for _, document in control.store.list_faults("n", 50)][::-1]


@pytest.fixture
def watched(room):
    """A daemon that has heard from every switch, indicator and feeder head."""

    def start(plant=TOWN, url=None):
        control = room(TOWN, url)
        report_switches(control)
        control.send(*heads(plant), *(indicator(name, False) for name in ON_A))
        run(control)
        return control

    return start


def test_a_substation_that_loses_its_supply_is_opened_from_its_feeder_before_that_is_restored(watched):
    control = watched()
    assert control.send(*heads(TOWN, "CBA"), volts("source", "gridA", 0), volts("bus", "A0", 0)) == "fault"
    assert (run(control).status, control.advice.before.unserved_kw) == ("withheld", pytest.approx(4000, rel=0.01))
    assert (control.wait(9), control.wait(1)) == (None, "fault")
    assert steps(run(control)) == ["open CBA", "close TIE"]
    assert control.advice.restoration.lost_buses == ("HVA", "A0")
    control.do(*control.advice.actions)
    assert (run(control).actions, control.advice.before.unserved_kw) == ((), 0)
    control.send(volts("source", "gridA", 1), volts("bus", "A0", 1))
    assert [(each["state"], each["end_reason"]) for each in events(control)] == [
        ("loss_of_source", "The substation has its supply back.")
    ]


@pytest.mark.parametrize("is_balanced", [True, False])
def test_a_study_restores_around_a_dead_source_that_is_its_own_busbar(is_balanced):
    lamp = [] if is_balanced else [{"id": "lamp", "bus": "B2", "phases": "a", "p_kw": 1}]
    at_busbars = {"gridA": {"bus": "A0"}, "gridB": {"bus": "B0"}}
    network = edited(TOWN, loads=lamp).model_dump(mode="json") | {"transformers": []}
    network |= {"buses": [bus for bus in network["buses"] if bus["kv"] == 20]}
    network["sources"] = [each | at_busbars[each["id"]] for each in network["sources"]]
    plan = advise(Snapshot(type(TOWN).model_validate(network), (Reading(**volts("source", "gridA", 0)),)))
    assert steps(plan) == ["open CBA", "close TIE"]
    assert (plan.before.unserved_kw, plan.after.unserved_kw) == pytest.approx((4000, 0))


def test_a_feeder_whose_meter_collapses_is_frozen_before_its_breaker_reports(watched):
    control = watched(LOPSIDED)
    assert steps(control.advice) == ["close TIE", "open SA4"]
    assert control.send(*heads(LOPSIDED, "CBB")) == "fault"
    assert (control.advice.state, run(control).actions) == ("withdrawn", ())
    control.wait(3)
    control.send(switch("CBB", "open"))
    control.wait(10)
    assert run(control).actions == ()
    assert [(each["state"], each["tripped"]) for each in events(control)] == [("unexplained", ["CBB"])]


@pytest.mark.parametrize("reads", ["heads", "loads"])
def test_restoration_counts_what_the_dead_load_drew_before_the_trip(watched, reads):
    control, peak = watched(scaled(TOWN, 0.5)), scaled(TOWN, 2.2)

    def readings(*opened):
        loads = [{"element": "load", "id": each.id, "quantity": "p_kw", "value": each.p_kw} for each in peak.loads]
        dead = [each | {"value": 0} if opened and each["id"].startswith("A") else each for each in loads]
        return heads(peak, *opened) if reads == "heads" else dead

    control.send(*readings())  # No run sees this load before the fault.
    control.send(*readings("CBA"))
    control.send(TRIP, *up_to("CBA"), *readings("CBA"))
    advice = run(control)
    assert advice.before.unserved_kw == pytest.approx(8800, rel=0.01)
    assert (advice.status, advice.restoration.restored_kw) == ("infeasible", pytest.approx(2200, rel=0.01))
    restored, all_of_it = carried_out(with_open(peak, {"CBA", "TIE"}), advice), with_open(peak, {"CBA", "SA2"})
    assert Judged(restored).loading_pct.max() < 100 < Judged(all_of_it).loading_pct.max()


def test_that_load_is_also_counted_when_the_zeros_have_waited_in_the_broker(watched):
    control, peak = watched(scaled(TOWN, 0.5)), scaled(TOWN, 2.2)
    control.send(*heads(peak))
    heard_until = control.now
    control.wait(300)
    control.send(*(each | {"time": heard_until} for each in heads(peak, "CBA")))
    control.send(TRIP, *up_to("CBA"))
    control.send(*heads(peak, "CBA"))
    assert run(control).before.unserved_kw == pytest.approx(8800, rel=0.01)


def test_indicators_that_report_one_by_one_make_one_event_and_one_tag(watched):
    control = watched()
    control.send(TRIP, *heads(TOWN, "CBA"))
    for name in ON_A[:3]:
        control.wait(1.5)
        control.send(indicator(name))
        assert (run(control).status, control.advice.actions) == ("withheld", ())
    assert control.wait(3.5) == "fault"
    assert set(steps(run(control))) == {"open SA3", "open SA4", "close CBA", "close TIE"}
    assert [(each["state"], each["branches"], each["buses"]) for each in events(control)] == [
        ("located", ["LA3"], ["A3"])
    ]
    assert [(tag.kind, tag.id) for tag in control.live.tags.in_force()] == [("fault", "LA3")]

    control.send(indicator("SA4"))
    assert control.advice.state == "withdrawn"
    assert steps(run(control)) == ["open SA4", "close CBA"]
    assert ([each["branches"] for each in events(control)], [tag.id for tag in control.live.tags.in_force()]) == (
        [["LA4"]],
        ["LA4"],
    )


def test_an_indicator_that_drops_out_of_the_scan_is_no_evidence(watched):
    control = watched()
    control.send(TRIP, *(each for each in up_to("SA3") if each["id"] != "SA3"))
    control.wait(10)
    assert run(control).restoration.faulted == ("LA2", "LA3")
    assert "These indicators have not reported: switch SA3." in events(control)[0]["summary"]


@pytest.mark.parametrize("dead_time_s", [0, 2, 30])
def test_a_reclose_that_holds_is_a_momentary_fault_with_no_steps(watched, dead_time_s):
    control = watched()
    control.send(TRIP, *up_to("SA2"), *[switch("CBA", "closed")] * (not dead_time_s))
    if dead_time_s:
        control.wait(dead_time_s)
        run(control)
        control.send(switch("CBA", "closed"))
    for _ in range(12):
        control.send(*heads(TOWN), *up_to("SA2"))
        assert run(control).actions == ()
    assert (control.advice.status, control.live.tags.in_force()) == ("no_change", [])
    assert ([each["state"] for each in events(control)], control.events()[-1]) == (["momentary"], "fault_momentary")


def test_a_reclose_that_fails_leaves_the_fault_located(watched):
    control = watched()
    for readings in ([TRIP, *up_to("SA2")], [switch("CBA", "closed")], [TRIP]):
        control.send(*readings)
    assert (run(control).restoration.faulted, len(events(control))) == (("LA2",), 1)


def test_indicators_left_set_by_an_earlier_fault_do_not_place_the_next(watched):
    control = watched()
    control.send(TRIP, *up_to("SA3"), switch("CBA", "closed"))
    control.wait(600)
    control.send(*heads(TOWN))
    control.send(TRIP, *up_to("SA3"))
    control.wait(10)
    assert run(control).restoration.faulted == ("LA1", "LA2", "LA3")


@pytest.mark.parametrize("stale", ["SB2", "SB4", "TIE"])
def test_a_stale_switch_on_the_other_feeder_does_not_block_restoration(watched, stale):
    control = watched()
    control.send(switch(stale, "open" if stale == "TIE" else "closed") | {"quality": "stale"})
    control.send(TRIP, *up_to("SA2"), *heads(TOWN, "CBA"))
    advice = run(control)
    assert set(steps(advice)) == {"open SA2", "open SA3", "close CBA", "close TIE"}
    assert f"Check the state of switch {stale}" in advice.actions[0].check
    control.accept()
    control.wait(20)
    assert run(control).state == "accepted"


@pytest.mark.parametrize(("travel_s", "state"), [(2, "accepted"), (9, "withdrawn")])
def test_a_plan_goes_on_while_its_switch_travels_unless_that_stays_unknown(watched, travel_s, state):
    control = watched(LOPSIDED)
    advice = control.accept()
    control.send(switch("TIE", "unknown"))
    run(control)
    control.wait(travel_s)
    assert (control.advice.id, control.advice.state) == (advice.id, state)
    if state == "accepted":
        control.do(*advice.actions)
        assert control.advice.state == "carried_out"


def test_a_switch_that_opens_in_silence_is_counted_as_an_outage_and_left_alone(watched):
    control = watched()
    control.send(*heads(TOWN, "SA3"), volts("bus", "A4", 0))
    control.wait(10)
    advice = run(control)
    assert (advice.actions, advice.before.unserved_kw) == ((), pytest.approx(2000, rel=0.01))
    assert [(each["state"], each["silent"]) for each in events(control)] == [("unexplained", ["SA3"])]
    control.send(switch("TIE", "closed"), volts("bus", "A4", 1))
    control.wait(10)
    control.send(*scan(with_open(TOWN, {"SA3"}), ("LA1", "LB1")))
    assert run(control).actions == (), "what looks like a loop is none"


def test_a_dead_voltage_with_load_flowing_beyond_it_is_a_bad_meter(watched):
    control = watched()
    control.send(*scan(TOWN, ("LA1", "LA3", "LB1")), volts("bus", "A2", 0))
    advice = run(control)
    assert (events(control), advice.before.unserved_kw, [each.id for each in advice.data.findings]) == ([], 0, ["A2"])


def test_restoration_for_one_fault_does_not_feed_another_that_is_not_located(watched):
    control = watched()
    control.send(switch("SB4", "open"), TRIP, *up_to("SA2"))
    control.wait(10)
    assert steps(run(control)) == ["open SA2", "open SA3", "close CBA"]
    assert sorted(each["state"] for each in events(control)) == ["located", "unexplained"]


def test_a_fault_between_the_two_steps_of_a_transfer_may_be_anywhere_on_the_loop(watched):
    control = watched(LOPSIDED)
    control.accept()
    control.send(TRIP, switch("CBB", "open"), *up_to("SA4"))
    control.send(switch("TIE", "closed"))  # Its report comes late.
    control.wait(10)
    advice = run(control)
    assert {"LA1", "LA4", "LB1", "LB4"} <= {name for each in events(control) for name in each["branches"]}
    assert not any(action.kind == "close" for action in advice.actions)


def test_a_transfer_is_judged_against_the_network_before_it_and_not_against_its_own_loop(room):
    tight = edited(LOPSIDED, lines={"LA1": {"rating_a": 70}})
    control = room(tight, max_operations=2, locked=["SA2", "SA3"])
    advice = control.run()
    control.accept()
    control.do(advice.actions[0])
    assert (control.run().id, control.advice.state) == (advice.id, "accepted")


def test_a_trip_that_seems_to_cut_nothing_off_is_not_momentary_while_indicators_are_set(watched):
    control = watched(LOPSIDED)
    control.accept()
    control.send(switch("TIE", "closed"))  # The report of the second step is lost.
    control.send(switch("CBB", "open"), indicator("CBB"), indicator("SB2"), indicator("SB3", False))
    control.wait(10)
    assert run(control).actions == ()
    assert [(each["state"], each["is_held"]) for each in events(control)] == [("unexplained", True)]
    assert run(control).reason.startswith(events(control)[0]["summary"])


@pytest.mark.parametrize(("tripped", "state"), [("SA2", "gathering"), ("SX", "located")])
def test_a_closing_that_was_due_delays_only_an_event_that_it_could_feed(room, tripped, state):
    with_spur = edited(
        LOPSIDED,
        buses=[{"id": name, "kv": 20} for name in "XY"],
        lines=[{"id": f"L{b}", "from_bus": a, "to_bus": b, "r_ohm": 0.1, "x_ohm": 0.1} for a, b in (("A1", "X"), "XY")],
        switches=[{"id": f"S{name}", "branch": f"L{name}", "end": "from"} for name in "XY"],
        loads=[{"id": name, "bus": name, "p_kw": 50} for name in "XY"],
    )
    control, names = room(with_spur), (*ON_A, "SX", "SY")
    report_switches(control)
    control.send(*heads(with_spur), *(indicator(name, False) for name in names))
    assert steps(run(control))[0] == "close TIE"
    control.accept()
    control.send(switch(tripped, "open"), *(indicator(name, name in ("CBA", tripped)) for name in names))
    assert [each["state"] for each in events(control)] == [state]


@pytest.mark.parametrize(("share_b", "is_doubted"), [(1.0, True), (1.8, False)])
def test_a_step_that_only_the_meters_show_puts_its_switch_in_doubt(room, share_b, is_doubted):
    """The closing is counted twice, which looks unsafe. Load that has risen by something else is just load."""
    control = room(tight := edited(TOWN, lines={"LB1": {"rating_a": 220}}))
    report_switches(control)
    control.send(*heads(tight), *(indicator(name, False) for name in ON_A))
    run(control)
    control.send(TRIP, *up_to("SA2"))
    advice = run(control)
    assert steps(advice) == ["open SA2", "open SA3", "close TIE", "close CBA"]
    control.accept()
    control.do(*advice.actions[:2])
    control.send(*scan(with_open(scaled(tight, share_b), {"CBA", "SA2", "SA3"}), ("LA1", "LB1")))
    for _ in range(2):  # It stays so in later runs.
        assert run(control).id != advice.id
        reasons = {each.reason for each in control.advice.data.left_alone}
        assert ("the state of switch TIE is unknown" in reasons) == is_doubted
    snapshot, policy = unpack_snapshot(control.store.find_basis("n", control.advice.id).snapshot, tight)
    assert advise(snapshot, policy).actions == control.advice.actions


def test_restoration_allows_for_the_load_that_solar_outside_the_model_has_hidden(room):
    control = room(tight := edited(TOWN, lines={"LB1": {"rating_a": 165}}))
    report_switches(control)
    sunny = edited(tight, loads={name: {"p_kw": 200} for name in ("A1", "A2", "A3", "A4")})
    control.send(*heads(sunny), *(indicator(name, False) for name in ON_A))
    run(control)
    control.send(TRIP, *up_to("SA2"))
    advice = run(control)
    assert set(steps(advice)) == {"open SA2", "open SA3", "open SA4", "close TIE", "close CBA"}
    assert Judged(carried_out(tight, advice)).loading_pct.max() < 100
    assert Judged(with_open(tight, {"SA2", "SA3"})).loading_pct.max() > 100


def test_a_restoration_that_stands_is_kept_unless_another_restores_more():
    tie = {"id": "LT2", "from_bus": "A3", "to_bus": "B4", "r_ohm": 0.4, "x_ohm": 0.2}
    network = edited(TOWN, lines=[tie], switches=[{"id": "TIE2", "branch": "LT2", "state": "open"}])
    heavy_a3, heavy_a4 = (edited(network, loads={name: {"p_kw": 1100}}) for name in ("A3", "A4"))
    fault = (Tag(element="branch", id="LA2", kind="fault"),)
    first = advise(Snapshot(heavy_a3, tags=fault))
    assert "close TIE2" in steps(first)
    assert "close TIE" in steps(advise(Snapshot(heavy_a4, tags=fault)))
    assert steps(advise(Snapshot(heavy_a4, tags=fault, standing=first.actions))) == steps(first)
    too_thin = edited(heavy_a4, lines={"LT2": {"rating_a": 50}})
    assert "close TIE" in steps(advise(Snapshot(too_thin, tags=fault, standing=first.actions)))


def test_a_sudden_fall_asks_for_a_check_of_the_switch_that_could_explain_it(watched):
    control = watched(LOPSIDED)
    advice_id = control.advice.id
    control.send(*heads(LOPSIDED, "SA3"))
    assert control.advice.id == advice_id
    assert control.advice.actions[0].check.endswith("Check that these are closed: SA3, SA2.")
    assert run(control).actions[0].check.endswith("Check that these are closed: SA3, SA2.")
    control.send(switch("SA2", "closed"), switch("SA3", "closed"))
    assert run(control).actions[0].check is None


@pytest.mark.parametrize("steps_done", [0, 1])
@pytest.mark.parametrize("is_read_before", [True, False])
def test_a_fall_from_before_a_plan_was_begun_stops_its_opening(watched, steps_done, is_read_before):
    control = watched(LOPSIDED)
    control.wait(2)
    read_at = control.live.clock()
    control.wait(1)
    control.accept()
    control.send(*[switch("TIE", "closed")] * steps_done)
    control.wait(1)
    times = {"time": read_at.isoformat()} if is_read_before else {}
    control.send(*(each | times for each in heads(LOPSIDED, "SA2") if each["id"] == "LA1"))
    assert (control.advice.state, control.advice.steps_done) == ("accepted", steps_done)
    assert ("closed: SA2" in (control.advice.actions[1].check or "")) == is_read_before


@pytest.mark.parametrize("order", [("CBA", "SA3"), ("SA3", "CBA")])
def test_two_trips_in_series_make_all_between_them_suspect_whichever_reports_first(watched, order):
    control = watched()
    for name in order:
        control.send(switch(name, "open"))
    control.send(*up_to("SA2"))
    control.wait(11)
    assert [each["branches"] for each in events(control)] == [["LA1", "LA2", "LA3"]]


def test_a_slow_fall_asks_for_no_check(watched):
    control = watched(LOPSIDED)
    control.wait(60)
    control.send(*heads(LOPSIDED, "SA3"))
    assert [each.check for each in run(control).actions] == [None, None]


def test_a_loop_is_opened_once_where_lines_have_a_switch_at_each_end(room):
    far_ends = [{"id": f"{line.id}far", "branch": line.id, "end": "to"} for line in TOWN.lines[:-1]]
    control = room(edited(TOWN, switches=far_ends))
    control.send(switch("TIE", "closed"))
    assert [each.kind for each in control.run().actions] == ["open"]


def test_a_loop_that_a_fault_has_left_dead_is_opened_and_then_fed():
    tie = {"id": "LT2", "from_bus": "A2", "to_bus": "A4", "r_ohm": 0.4, "x_ohm": 0.2}
    network = edited(TOWN, lines=[tie], switches=[{"id": "TIE2", "branch": "LT2", "state": "open"}])
    states = tuple(Reading(**each) for each in (TRIP, switch("TIE2", "closed")))
    plan = advise(Snapshot(network, states, tags=(Tag(element="branch", id="LA1", kind="fault"),)))
    assert steps(plan) == ["open SA2", "open TIE2", "close TIE"]
    assert plan.restoration.restored_kw == pytest.approx(3000)


def test_a_trip_that_is_reported_before_the_opening_of_a_transfer_is_still_a_trip(watched):
    control = watched(LOPSIDED)
    control.accept()
    control.send(switch("TIE", "closed"))
    control.send(TRIP)
    control.send(switch("SA4", "open"))
    assert [(each["state"], each["tripped"]) for each in events(control)] == [("gathering", ["CBA"])]
    control.send(*up_to("SA2"))
    assert "close CBA" in steps(run(control))


def test_an_event_survives_a_restart_with_the_load_from_before(watched, database_url):
    control = watched(url=database_url)
    control.send(*heads(scaled(TOWN, 1.5)))
    control.send(TRIP, indicator("CBA"), indicator("SA2"), *heads(scaled(TOWN, 1.5), "CBA"))
    control.restart()
    assert control.wait(10) == "fault"
    advice = run(control)
    assert (advice.restoration.faulted, advice.before.unserved_kw) == (("LA2",), pytest.approx(6000, rel=0.01))
    control.restart()
    assert (steps(run(control)), len(events(control))) == (steps(advice), 1)


def test_a_patrol_narrows_the_place_and_clearing_its_tag_ends_the_event(watched):
    control = watched()
    control.send(TRIP, indicator("CBA"), *(indicator(name, False) | {"quality": "bad"} for name in ON_A[1:]))
    control.wait(10)
    assert run(control).actions == ()
    [tag] = control.live.set_tags([Tag(element="branch", id="LA3", kind="fault")], "operator")
    assert (run(control).restoration.faulted, control.live.tags.in_force()) == (("LA3",), [tag])
    control.live.clear_tags([tag.tag_id], "operator")
    assert (run(control).restoration, events(control)[0]["end_reason"]) == (None, "Its fault tag was cleared.")


def test_an_operator_clears_an_event_only_once_it_has_settled(watched):
    control = watched()
    control.send(indicator("SA2"))
    [event] = control.live.faults.open
    with pytest.raises(TiepointError, match="still gathering") as refused:
        control.live.clear_fault(event.id, "operator")
    assert (refused.value.code, event.settles_at - event.opened_at) == (ErrorCode.CONFLICT, timedelta(seconds=10))
    control.wait(10)
    assert "until the indicators reset" in run(control).warnings[-1]
    assert control.live.clear_fault(event.id, "operator").end_reason == "Cleared by operator."
    assert (control.live.faults.open, control.events()[-1]) == ((), "fault_ended")


def test_an_open_event_outlives_a_model_that_lacks_one_of_its_meters(watched):
    control = watched()
    control.send(volts("bus", "B4", 1), *heads(TOWN))
    control.send(TRIP, *up_to("SA2"))
    renamed = json.loads(TOWN.model_dump_json().replace('"B4"', '"B9"'))
    control.live.store_model(type(TOWN).model_validate(renamed), "test")
    assert run(control).restoration.restored_kw == pytest.approx(3000, rel=0.01)


@pytest.mark.parametrize(("accepts", "restarts"), [(True, False), (True, True), (False, False)])
def test_a_plan_that_has_ended_is_forgotten_with_a_model_that_lacks_its_switches(watched, accepts, restarts):
    control = watched(LOPSIDED)
    control.live.decide(control.advice.id, "operator", "", accepts=accepts)
    control.network = type(TOWN).model_validate_json(TOWN.model_dump_json().replace('"TIE"', '"NOP"'))
    control.live.store_model(control.network, "test")
    if restarts:
        control.restart()
    control.send(*heads(LOPSIDED))
    assert steps(run(control)) == ["close NOP", "open SA4"]


@pytest.mark.parametrize("seed", range(8))
def test_whatever_is_reported_the_zone_stays_open_and_each_event_has_one_tag_at_most(room, seed):
    network, draw = random_network(seed, rich=seed % 2), random.Random(seed)
    control = room(network)

    def any_reading():
        name = draw.choice(network.switches).id
        return draw.choice(
            [
                switch(name, draw.choice(["open", "closed", "closed", "unknown"])),
                indicator(name, draw.random() < 0.6),
                indicator(draw.choice(network.branches).id) | {"element": "branch"},
                volts("bus", draw.choice(network.buses).id, draw.choice([0, 1])),
                volts("source", draw.choice(network.sources).id, draw.choice([0, 1, 1])),
                {"element": "switch", "id": name, "quantity": "p_kw", "value": draw.choice([0, 500])},
            ]
        )

    for _ in range(12):
        control.send(*(any_reading() for _ in range(draw.randint(1, 3))))
        control.wait(draw.choice([0, 3, 11, 400]))
        advice = run(control)
        assert len(control.live.tags.in_force()) <= len(control.live.faults.open)
        assert not advice.restoration or set(advice.restoration.isolating) <= set(advice.open)


def test_a_trip_that_no_meter_confirms_is_checked_before_the_fault_is_isolated(watched):
    unconfirmed, confirmed = watched(), watched()
    unconfirmed.send(TRIP, *up_to("SA2"))
    confirmed.send(TRIP, *up_to("SA2"), *heads(TOWN, "CBA"))
    assert "Check that switch CBA has not reclosed" in run(unconfirmed).actions[0].check
    assert [each.check for each in run(confirmed).actions] == [None] * 4


def test_an_outage_that_nothing_explains_leads_the_reason(watched):
    control = watched()
    control.send(TRIP, *(indicator(name, False) for name in ON_A), *heads(TOWN, "CBA"))
    control.wait(10)
    assert run(control).reason.startswith(
        "Outage on feeder LA1. Switch CBA has opened. 4,000 kW lost supply. No indicator"
    )


def test_load_that_restoration_has_shed_does_not_excuse_an_overload_later():
    """Closing the open switches from the far end would make the tie's overload look like the state before the fault."""
    tight = edited(TOWN, lines={"LT": {"rating_a": 45}})
    tight = tight.model_copy(update={"switches": tight.switches[::-1]})
    shed = [Reading(**switch(name, "open")) for name in ("CBA", "SA2", "SA4")] + [Reading(**switch("TIE", "closed"))]
    plan = advise(Snapshot(tight, tuple(shed), tags=(Tag(element="branch", id="LA1", kind="fault"),)))
    assert (plan.actions, plan.status) == ((), "infeasible")


@pytest.mark.parametrize(("closed", "state"), [("CBA", "momentary"), ("TIE", "located")])
def test_a_reclose_ends_a_located_fault_but_a_tie_that_reports_before_the_isolation_does_not(watched, closed, state):
    control = watched()
    control.send(TRIP, *up_to("SA2"))
    assert steps(run(control)) == ["open SA2", "open SA3", "close TIE", "close CBA"]
    control.send(switch(closed, "closed"))
    control.wait(10)
    assert [each["state"] for each in events(control)] == [state]


def test_an_event_and_its_checks_call_devices_by_their_names(room):
    town = edited(
        TOWN, switches={"CBA": {"name": "Mill breaker"}, "SA2": {"name": "Bridge"}}, lines={"LA2": {"name": "Ford"}}
    )
    control = room(town)
    control.send(switch("CBA", "closed"), *heads(town), *(indicator(name, False) for name in ON_A))
    run(control)
    control.send(TRIP, *up_to("SA2"), *heads(town, "CBA"))
    [event] = control.live.faults.open
    assert "Mill breaker (CBA)" in event.first_sign
    assert "branch Ford (LA2)" in event.summary
    assert "Switch Bridge (SA2) has never reported" in run(control).actions[0].check


@pytest.mark.parametrize(("output_kw", "states"), [(4000, []), (0, ["gathering"])])
def test_active_power_near_nothing_is_no_fault_while_metered_generation_balances_the_load(room, output_kw, states):
    control = room(edited(TOWN, generators=[{"id": "PV", "bus": "A2", "p_kw": 0, "p_max_kw": 5000}]))
    head, solar = (
        {"element": element, "id": name, "quantity": "p_kw"}
        for element, name in (("branch", "LA1"), ("generator", "PV"))
    )
    control.send(head | {"value": 300}, solar | {"value": 3700})
    control.wait(2)
    control.send(head | {"value": -0.6}, solar | {"value": output_kw})
    assert [each["state"] for each in events(control)] == states
