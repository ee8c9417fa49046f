import math
from datetime import UTC, datetime, timedelta

import pytest

from algorithms.advise import advise
from algorithms.model import ErrorCode, Policy, Reading, Snapshot, TiepointError
from algorithms.powerflow import solve_flow
from tests.support.networks import edited, load, load_readings_of, scaled, two_feeders
from tests.support.pgm import Judged

NOW = datetime(2026, 1, 5, 8, tzinfo=UTC)


def reading(element, device_id, quantity, value, age_s=0, **fields):
    return Reading(
        element=element, id=device_id, quantity=quantity, value=value, time=NOW - timedelta(seconds=age_s), **fields
    )


def live(*readings, factor=1.0, age_s=0):
    loads = load_readings_of(load("baran33"), factor, time=NOW - timedelta(seconds=age_s))
    return Snapshot(load("baran33"), (*(Reading(**each) for each in loads), *readings), NOW)


def test_measured_loads_replace_the_models():
    plan = advise(live(factor=0.5, age_s=30))
    assert plan.before.loss_kw == pytest.approx(Judged(scaled(load("baran33"), 0.5)).loss_kw)
    assert (plan.data.age_s, plan.data.coverage_pct, plan.data.readings_used) == (30, pytest.approx(100), 66)


@pytest.mark.parametrize(
    ("readings", "p_kw", "q_kvar"),
    [
        ([reading("load", "18", "p_kw", 180)], 180, 80),
        ([reading("load", "18", "q_kvar", -10)], 90, -10),
        ([reading("load", "18", "p_kw", 45), reading("load", "18", "p_kw", 900, age_s=5)], 45, 20),
        ([reading("load", "18", "p_kw", 900, age_s=1000)], 90, 40),
        ([reading("load", "18", "p_kw", 45, age_s=5), reading("load", "18", "p_kw", 900, quality="bad")], 90, 40),
        ([reading("load", "18", "current_a", 2 * math.hypot(90, 40) / math.sqrt(3) / 12.66)], 180, 80),
        (
            [
                reading("load", "18", "p_kw", value, phase=phase)
                for phase, value in zip("abc", (50, 60, 70), strict=True)
            ],
            180,
            80,
        ),
        ([reading("load", "18", "p_kw", 10, age_s=5, phase="a"), reading("load", "18", "p_kw", 180)], 180, 80),
    ],
)
def test_what_a_loads_readings_mean(readings, p_kw, q_kvar):
    flow = solve_flow(Snapshot(load("baran33"), tuple(readings), NOW))
    assert flow.loss_kw == pytest.approx(
        Judged(edited(load("baran33"), loads={"18": {"p_kw": p_kw, "q_kvar": q_kvar}})).loss_kw
    )


def test_set_points_and_positions_are_measured_too():
    tap = {"step_pct": 1.0, "min_position": -4, "max_position": 4}
    network = edited(
        load("baran33"),
        buses=[{"id": "HV", "kv": 66}],
        sources={"1": {"bus": "HV"}},
        transformers=[{"id": "T", "from_bus": "HV", "to_bus": "1", "r_ohm": 0.05, "x_ohm": 0.5, "tap": tap}],
        capacitors=[{"id": "C", "bus": "30", "step_kvar": 200, "steps": 4}],
        generators=[{"id": "G", "bus": "18", "p_kw": 100, "q_kvar": 20}],
    )
    readings = (
        reading("source", "1", "voltage_pu", 1.02),
        reading("tap", "T", "position", 3, age_s=86400),
        reading("capacitor", "C", "position", 2, age_s=86400),
        reading("generator", "G", "p_kw", 400),
    )
    expected = edited(
        network,
        sources={"1": {"v_pu": 1.02}},
        transformers={"T": {"tap": tap | {"position": 3}}},
        capacitors={"C": {"position": 2}},
        generators={"G": {"p_kw": 400}},
    )
    assert solve_flow(Snapshot(network, readings, NOW)).loss_kw == pytest.approx(Judged(expected).loss_kw)


def test_a_plan_starts_from_the_measured_switch_states_however_old():
    plan = advise(
        live(reading("switch", "35", "state", "closed", age_s=86400), reading("switch", "8", "state", "open"))
    )
    assert plan.before.loss_kw == pytest.approx(153.493, abs=5e-4)
    assert ("close", "8") in [(action.kind, action.device) for action in plan.actions]


@pytest.mark.parametrize(
    ("snapshot", "cause"),
    [
        (lambda: Snapshot(load("baran33"), (), NOW), "no fresh data"),
        (lambda: Snapshot(load("baran33"), (reading("bus", "18", "voltage_pu", 0.92),), NOW), "no fresh data"),
        (lambda: live(age_s=901), "901 s old"),
        (lambda: live(reading("switch", "7", "state", "unknown")), "switch 7 is unknown"),
        (lambda: live(reading("switch", "7", "state", "closed", quality="bad")), "switch 7 is unknown"),
        (
            lambda: live(
                reading("switch", "7", "state", "open", phase="a"), reading("switch", "7", "state", "closed", phase="b")
            ),
            "unknown",
        ),
        (lambda: live(reading("source", "1", "voltage_pu", 0.0)), "source 1 reads 0 pu"),
        (lambda: live(factor=50), "no solution"),
    ],
)
def test_live_advice_is_withheld_with_its_reason(snapshot, cause):
    plan = advise(snapshot())
    assert (plan.status, plan.actions, plan.before, plan.after) == ("withheld", (), None, None)
    assert cause in plan.reason


def test_thin_data_is_stated_and_can_be_refused():
    snapshot = Snapshot(load("baran33"), (reading("load", "24", "p_kw", 400),), NOW)
    assert "cover 10.2 %" in advise(snapshot).warnings[0]
    assert "covers 12 % of the load, and 50 % is required" in advise(snapshot, Policy(min_coverage_pct=50)).reason


def test_no_plan_closes_onto_a_dead_section_or_counts_it_as_saving():
    plan = advise(live(reading("switch", "18", "state", "open")))
    assert {"18", "33", "35"} <= set(plan.open)
    assert plan.before.unserved_kw == plan.after.unserved_kw == 360
    assert "no supply" in plan.warnings[0]


def test_a_small_saving_is_not_advised_unless_it_relieves_a_violation():
    snapshot = Snapshot(load("baran33"))
    plan = advise(snapshot, Policy(min_saving_pct=40))
    assert (plan.status, plan.actions, plan.after, plan.open) == (
        "no_change",
        (),
        plan.before,
        ("33", "34", "35", "36", "37"),
    )
    assert advise(snapshot, Policy(min_saving_pct=40, v_min_pu=0.93)).status == "recommended"


def test_locks_in_the_model_and_the_controls_are_obeyed():
    locked = edited(load("baran33"), switches={"7": {"locked": True}, "9": {"locked": True}})
    assert advise(Snapshot(locked)).open == ("11", "28", "32", "33", "34")
    assert advise(Snapshot(load("baran33")), Policy(controls=["capacitors"])).actions == ()


def test_a_mistyped_lock_is_an_error():
    with pytest.raises(TiepointError) as caught:
        advise(Snapshot(load("baran33")), Policy(locked=["07"]))
    assert (caught.value.code, caught.value.problems[0].id) == (ErrorCode.INVALID_POLICY, "07")


@pytest.mark.parametrize("method", ["auto", "ibe", "aga", "aga-ibe", "harmony"])
def test_of_two_equal_plans_the_shorter_wins(method):
    plan = advise(Snapshot(two_feeders([300, 0, 0, 0, 300], open_at=2)), Policy(method=method))
    assert (plan.status, plan.actions) == ("no_change", ())


@pytest.mark.parametrize("method", ["auto", "ibe"])
def test_relieving_a_source_comes_before_loss(method):
    plan = advise(Snapshot(two_feeders([300] * 6, open_at=3, source_b={"rating_kva": 400})), Policy(method=method))
    assert (plan.status, plan.open) == ("recommended", ("5",))
    assert plan.after.loss_kw > plan.before.loss_kw
    assert plan.before.max_loading_pct > 200 > 100 > plan.after.max_loading_pct


def test_balance_evens_the_loading_of_unequal_feeders():
    network = two_feeders([200] * 8, ratings_a=(300, 100))
    assert advise(Snapshot(network)).open == ("4",)
    plan = advise(Snapshot(network), Policy(objective="balance"))
    loading_pct = Judged(network, plan.open).loading_pct
    assert plan.open == ("6",)
    assert loading_pct[0] == pytest.approx(loading_pct[-1], rel=0.05)


def test_supplies_of_different_phase_shift_are_never_paralleled():
    plan = advise(Snapshot(two_feeders([300] * 6, source_b={"angle_deg": 30})))
    assert plan.status == "no_change"
    assert "phase shift" in plan.warnings[0]


def test_a_plan_is_verified_with_the_generators_voltage_control():
    network = edited(load("baran33"), generators=[{"id": "G", "bus": "18", "p_kw": 300, "v_pu": 0.97}])
    plan = advise(Snapshot(network), Policy(controls=["switches"]))
    switched = edited(
        network,
        switches={each.id: {"state": "open" if each.id in plan.open else "closed"} for each in network.switches},
    )
    assert plan.after.loss_kw == pytest.approx(solve_flow(Snapshot(switched)).loss_kw)
    assert plan.after.loss_kw < plan.before.loss_kw
    assert plan.lower_bound_kw is None
