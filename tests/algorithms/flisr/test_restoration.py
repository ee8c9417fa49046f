import itertools
import random
from datetime import UTC, datetime, timedelta

import networkx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from power_grid_model.errors import PowerGridError

from algorithms.advise import advise, contingencies
from algorithms.model import Policy, Reading, Snapshot, Tag, TiepointError
from tests.support import needs
from tests.support.audit import after_action, audit, open_in
from tests.support.brute_force import excess_of, is_safe_loop
from tests.support.field import carry_out
from tests.support.networks import edited, load, load_readings_of, random_network
from tests.support.pgm import Judged

NOW = datetime(2026, 1, 5, 8, tzinfo=UTC)
BARAN33 = load("baran33")


def restored(network, *faults, **policy):
    policy = Policy(faults=faults, **policy)
    plan = advise(Snapshot(network), policy)
    audit(network, plan, policy)
    return plan


@pytest.mark.parametrize(
    ("fault", "operations", "loss_kw", "opened"),
    [("7", 1, 156.529, "7 33 34 36 37"), ("25", 1, 183.266, "25 33 34 35 36"), ("5", 3, 185.824, "5 26 34 35 36")],
)
def test_the_fault_rows_of_baran33(fault, operations, loss_kw, opened):
    plan = restored(BARAN33, fault)
    assert (plan.status, plan.open, plan.after.unserved_kw) == ("recommended", tuple(opened.split()), 0)
    assert (len(plan.actions) - 1, plan.after.loss_kw) == (operations, pytest.approx(loss_kw, abs=5e-4))


def test_where_no_tree_serves_all_it_says_who_stays_off_and_what_binds():
    plan = restored(BARAN33, "2")
    off = plan.restoration.stays_off
    assert (plan.status, plan.restoration.binding[0].kind, {each.cause for each in off}) == (
        "infeasible",
        "undervoltage",
        {"limit"},
    )
    assert plan.after.v_min_pu >= 0.9
    assert plan.after.unserved_kw == sum(each.p_kw for each in off) == 3255 - plan.restoration.restored_kw
    hospital = restored(edited(BARAN33, loads={"29": {"priority": 1}}), "2")
    assert "29" in {each.load for each in off} - {each.load for each in hospital.restoration.stays_off}
    assert hospital.after.unserved_kw > plan.after.unserved_kw


def test_cold_load_is_what_the_restored_part_must_carry():
    plan = advise(Snapshot(BARAN33), Policy(faults=["7"], cold_load_factor=2))
    cold = edited(
        BARAN33,
        loads={
            each.id: {"p_kw": 2 * each.p_kw, "q_kvar": 2 * each.q_kvar}
            for each in BARAN33.loads
            if 8 <= int(each.id) <= 18
        },
    )
    judged = Judged(cold, plan.open)
    assert (plan.after.loss_kw, len(plan.actions) > 2) == (pytest.approx(judged.loss_kw), True)
    assert judged.v_pu[judged.v_pu > 0].min() >= 0.9


def test_load_that_stays_off_is_not_counted_as_cold():
    plan = advise(Snapshot(BARAN33, tags=(Tag(element="bus", id="9", kind="fault"),)), Policy(cold_load_factor=1.2))
    assert plan.restoration.restored_kw > 0
    assert (plan.after.unserved_kw, plan.actions[-1].unserved_kw) == pytest.approx((60, 60))


def test_the_zone_grows_past_switches_that_may_not_be_used():
    manual = edited(BARAN33, switches={name: {"kind": "manual"} for name in ("9", "10")})
    plan = restored(manual, "10", manual_switches=False, locked=["11"])
    assert plan.restoration.isolating == ("8", "12", "34", "35")
    assert {each.load for each in plan.restoration.stays_off if each.cause == "in_faulted_zone"} == {
        "9",
        "10",
        "11",
        "12",
    }
    assert restored(manual, "10", manual_switches=False, restore_freely=True).restoration.isolating == ("10",)


def test_a_fault_with_no_switch_toward_its_source_is_left_to_the_protection():
    plan = advise(Snapshot(BARAN33), Policy(faults=["1"], locked=["1"]))
    assert (plan.after.unserved_kw, "protection is taken to cut off 1" in plan.warnings[0]) == (3715, True)


def graph_of(network, opened):
    graph, out = networkx.MultiGraph(), {each.branch for each in network.switches if each.id in opened}
    graph.add_nodes_from(bus.id for bus in network.buses)
    graph.add_edges_from((each.from_bus, each.to_bus, each.id) for each in network.branches if each.id not in out)
    graph.add_edges_from(("grid", source.bus) for source in network.sources)
    return graph


def fed_in(network, opened):
    graph = graph_of(network, opened)
    part = graph.subgraph(networkx.node_connected_component(graph, "grid"))
    return set(part), {key for _, _, key in part.edges(keys=True)}, networkx.is_tree(part)


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.booleans())
def test_no_step_after_a_fault_breaks_a_rule_and_brute_force_finds_nothing_better(seed, rich):
    network, draw = random_network(seed, rich=rich, most_buses=10), random.Random(seed)
    network = edited(
        network,
        loads={each.id: {"priority": draw.choice([0, 0, 1])} for each in network.loads},
        switches={each.id: {"end": "both"} for each in network.switches},
    )
    policy = Policy(v_min_pu=Judged(network).v_pu.min() - draw.uniform(0, 0.015), max_loop_voltage_pu=0.5)
    assume(not excess_of(network, policy, Judged(network)).any())
    fault = draw.choice([each for each in network.switches if each.state == "closed"] or network.switches).branch
    tagged = [each.id for each in network.switches if each.branch != fault and draw.random() < 0.15]
    tags = tuple(Tag(element="switch", id=name) for name in tagged)
    plan = advise(Snapshot(network, tags=tags), policy.overridden({"faults": [fault]}))
    assume(plan.actions and plan.actions[0].device == "S" + fault[1:])
    isolated = after_action(network, plan.actions[0])
    assume(not excess_of(network, policy, Judged(isolated)).any())
    audit(network, plan, policy.overridden({"locked": tagged}))

    base, ends = open_in(isolated), {each.id: {each.from_bus, each.to_bus} for each in network.branches}
    healthy = fed_in(network, base)[0]
    closed_and_tagged = {
        each.branch for each in network.switches if each.id in tagged and each.state == "closed"
    } - fed_in(network, base)[1]

    def rank(opened):
        """None if it breaks a rule."""
        buses, branches, is_radial = fed_in(network, opened)
        if not is_radial or not healthy <= buses or branches & {fault, *closed_and_tagged}:
            return None
        try:
            judged = Judged(network, opened)
        except PowerGridError:
            return None
        served = [
            -round(
                sum(round(each.p_kw, 1) for each in network.loads if each.bus in buses and each.priority == level), 1
            )
            for level in (1, 0)
        ]
        return (
            None
            if excess_of(network, policy, judged).any()
            else (*served, len(base ^ opened), round(judged.loss_kw, 4))
        )

    def is_orderable(opened):
        """Any transfer among healthy feeders must have a safe loop."""
        live_ties = [each.id for each in network.switches if each.id in base - opened and ends[each.branch] <= healthy]
        moved_live = [
            each for each in network.switches if each.id in opened - base and each.branch in fed_in(network, base)[1]
        ]
        return not moved_live or (
            len(moved_live) == len(live_ties) == 1
            and rank(base ^ {live_ties[0], moved_live[0].id})
            and is_safe_loop(network, policy, base, live_ties[0], 0, -1e-3)
        )

    free = [each.id for each in network.switches if each.id not in tagged and each.branch != fault]
    options = (base ^ set(moved) for count in range(5) for moved in itertools.combinations(free, count))
    best = min(found for opened in options if (found := rank(opened)) and is_orderable(opened))
    ours = rank(set(plan.open))
    assert ours[:3] < best[:3] or ours == pytest.approx(best, abs=1e-3)


def live(*readings):
    before_trip = (Reading(**each) for each in load_readings_of(BARAN33, time=NOW - timedelta(seconds=20)))
    after = (
        Reading(element=element, id=name, quantity=quantity, value=value, time=NOW)
        for element, name, quantity, value in readings
    )
    return Snapshot(BARAN33, (*before_trip, *after), NOW)


def indicators(element, passed, silent):
    return [(element, str(name), "fault", name in passed) for name in (*passed, *silent)]


TRIP = ("switch", "1", "state", "open")


@pytest.mark.parametrize(
    ("readings", "faulted", "unserved_kw"),
    [
        (indicators("branch", range(1, 8), range(8, 33)), ["7"], 200),  # Bus 8 lies between 7's and 8's.
        (indicators("branch", [7], []), ["7"], 0),
        (indicators("switch", [1, 6], [9, 18, 22, 25]), ["6", "7", "8"], 460),
        (indicators("switch", [1, 9], [6, 11]), ["9", "10"], 105),
    ],
)
def test_a_tripped_breaker_and_its_indicators_locate_the_fault(readings, faulted, unserved_kw):
    plan = advise(live(TRIP, *readings))
    assert (list(plan.restoration.faulted), plan.before.unserved_kw, plan.after.unserved_kw) == (
        faulted,
        3715,
        unserved_kw,
    )
    network = edited(BARAN33, switches={"1": {"state": "open"}})
    for action in plan.actions:
        network = after_action(network, action)
        assert not fed_in(network, open_in(network))[1] & set(faulted)
        assert not action.interruption


def test_all_beyond_the_last_indicator_is_suspect_until_one_reports():
    plan = advise(live(TRIP, *indicators("switch", [1, 25], [])))
    assert (plan.restoration.faulted, plan.after.unserved_kw) == (tuple(map(str, range(25, 33))), 920)


def test_an_indicator_without_a_trip_only_holds_its_feeder():
    plan = advise(live(*indicators("switch", [7], [])))
    assert (plan.actions, plan.restoration, "indicates a fault, but has supply" in plan.warnings[-1]) == (
        (),
        None,
        True,
    )


def test_a_fault_is_isolated_around_a_switch_in_doubt():
    plan = advise(live(TRIP, ("branch", "7", "fault", True), ("switch", "7", "state", "unknown")))
    assert (plan.status, set(plan.restoration.isolating), plan.after.unserved_kw) == (
        "recommended",
        {"6", "8", "33"},
        400,
    )
    assert "7" not in {action.device for action in plan.actions}


@pytest.mark.parametrize("method", ["auto", "ibe", "aga", "aga-ibe", "harmony"])
def test_once_restored_no_method_closes_onto_the_fault_or_moves_a_tag(method):
    network = edited(BARAN33, switches={"3": {"state": "open"}, "37": {"state": "closed"}})
    network = edited(
        network, loads={each.id: {"p_kw": each.p_kw / 2, "q_kvar": each.q_kvar / 2} for each in network.loads}
    )
    tags = (
        Tag(element="branch", id="3", kind="fault"),
        Tag(element="switch", id="35"),
        Tag(element="bus", id="15", kind="work"),
    )
    plan = advise(Snapshot(network, tags=tags), Policy(method=method))
    assert plan.status == "recommended"
    assert not {action.device for action in plan.actions} & {"3", "35", "14", "15", "34"}


def test_restoration_goes_around_work_on_a_dead_bus():
    plan = advise(
        Snapshot(edited(BARAN33, switches={"7": {"state": "open"}}), tags=(Tag(element="bus", id="17", kind="work"),)),
        Policy(faults=["7"]),
    )
    assert [str(each) for each in plan.actions] == ["open 15", "close 33"]
    assert plan.after.loss_kw < Judged(BARAN33, ["7", "15", "33", "34", "36", "37"]).loss_kw


def test_restoration_on_an_unbalanced_feeder_holds_in_opendss():
    script = needs.shared("opendss", "123Bus", "IEEE123Switches.dss")
    plan = advise(Snapshot(load(script)), Policy(faults=["L55"], v_min_pu=0.85))
    verdict = carry_out(script, plan.actions, fault="L55", v_min_pu=0.85)
    assert verdict.findings == []
    assert {each.cause for each in plan.restoration.stays_off} == {"in_faulted_zone"}
    assert "Sw8" in plan.open
    assert plan.after.loss_kw == pytest.approx(verdict.after.loss_kw, rel=1e-3)


def test_n_minus_1_lists_the_faults_that_leave_load_off():
    report = contingencies(Snapshot(BARAN33))
    assert (report.faults_studied, [each.branches for each in report.not_restorable]) == (32, [("1",), ("2",), ("29",)])
    assert [each.unserved_kw for each in report.not_restorable] == [
        restored(BARAN33, name).after.unserved_kw for name in ("1", "2", "29")
    ]


def test_a_faulted_bus_is_cut_off_on_every_side():
    plan = advise(Snapshot(BARAN33, tags=(Tag(element="bus", id="9", kind="fault"),)))
    assert (plan.restoration.isolating, plan.after.unserved_kw) == (("8", "9", "34"), 60)
    assert "Fault on bus 9" in plan.reason


def test_a_fault_on_an_unknown_branch_is_refused():
    with pytest.raises(TiepointError, match="branch '07', field faults: unknown branch"):
        advise(Snapshot(BARAN33), Policy(faults=["07"]))


def test_load_that_one_restoration_had_to_shed_is_not_fed_by_the_next():
    policy = Policy(faults=["2"])
    first = advise(Snapshot(BARAN33), policy)
    states = tuple(
        Reading(element="switch", id=each.id, quantity="state", value="open" if each.id in first.open else "closed")
        for each in BARAN33.switches
    )
    again = advise(Snapshot(BARAN33, states), policy)
    assert (first.status, again.violations) == ("infeasible", ())
    v_pu = Judged(BARAN33, again.open).v_pu
    assert v_pu[v_pu > 0].min() >= 0.9


def test_a_search_that_is_cut_short_does_not_blame_the_limits_alone():
    plan = advise(Snapshot(BARAN33), Policy(faults=("5",), time_limit_s=1), clock=itertools.count().__next__)
    assert plan.after.unserved_kw > 0
    assert plan.reason.endswith("The search ran out of time, so other steps may restore more.")
