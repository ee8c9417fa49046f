"""The life of an advice that acts on automatic regulators and banks."""

from datetime import timedelta

import pytest

from algorithms.model import Action, Reading, Snapshot
from algorithms.powerflow import solve_flow
from service.network import lifecycle
from service.scada.flat_topics import device_values
from tests.service.regulated import FEEDER, STEPS, bank, regulator
from tests.support.networks import edited


def steps_of(advice):
    return [(each.kind, each.device) for each in advice.actions]


@pytest.fixture
def control(room):
    """With the plan accepted."""
    control = room(FEEDER)
    control.send(regulator("position", 0), regulator("mode", "automatic"), regulator("set_point_pu", 0.99))
    control.send(bank("position", 0), bank("mode", "automatic"))
    assert steps_of(control.run()) == STEPS
    control.accept()
    return control


def carry_out(control):
    v_pu = control.advice.actions[1].v_pu
    for reading in (bank("mode", "manual"), regulator("set_point_pu", v_pu), bank("position", 1)):
        control.send(reading)
    assert control.advice.state == "carried_out"


def saved_kw(control):
    control.run()
    control.wait(59)
    control.run()
    [*_, sums] = control.store.history.losses("n", control.now - timedelta(hours=1), 900)
    return 3600 * sums.saved_kwh / 60


def test_a_mode_and_a_set_point_confirm_their_steps_across_restarts(control):
    advice = control.advice
    on_the_relay_pu = round(120 * advice.actions[1].v_pu, 1) / 120
    for done, reading in enumerate([bank("mode", "MAN"), regulator("set_point_pu", on_the_relay_pu)], 1):
        control.restart()
        control.send(reading)
        assert (control.run().id, control.advice.state, control.advice.steps_done) == (advice.id, "accepted", done)
    control.send(bank("position", 1))
    assert control.events()[-4:] == [*["step_done"] * 3, "carried_out"]


def test_one_scan_may_report_every_step_in_any_order(control):
    v_pu = control.advice.actions[1].v_pu
    control.send(bank("position", 1), regulator("position", 7), regulator("set_point_pu", v_pu), bank("mode", "manual"))
    assert control.advice.state == "carried_out"
    assert [(each.id, each.steps) for each in control.live.snapshot().operations] == [
        ("R1", 0), ("C1", 0), ("C1", 1),
    ]  # fmt: skip


def test_what_moves_by_itself_or_only_flickers_withdraws_nothing(control):
    readings = (
        *(regulator("position", 3), bank("position", 1), bank("position", 0), regulator("set_point_pu", 0.9904)),
        *(regulator("mode", "manual", quality="bad"), regulator("mode", "auto")),
    )
    assert [control.send(each) for each in readings] == [None] * 6
    assert (control.advice.state, control.advice.steps_done) == ("accepted", 0)


def test_a_set_point_may_be_raised_in_pulses(control):
    control.send(bank("mode", "manual"))
    control.send(regulator("set_point_pu", 1.01), regulator("position", 3))
    assert (control.advice.state, control.advice.steps_done) == ("accepted", 1)
    control.send(regulator("set_point_pu", control.advice.actions[1].v_pu), bank("position", 1))
    undo = control.live.savings.steps_back_to_baseline()
    assert [each.v_pu for each in undo if each.kind == "regulator"] == [0.99]


@pytest.mark.parametrize(
    ("readings", "reason"),
    [
        ([regulator("mode", "manual")], "The mode of tap R1 has changed"),
        ([regulator("set_point_pu", 1.02)], "The set-point of tap R1 has changed"),
        ([bank("mode", "manual"), regulator("set_point_pu", 0.97)], "The set-point of tap R1 has changed"),
        ([bank("mode", "manual"), bank("position", 1)], "Capacitor C1 has changed"),
        ([bank("mode", "manual"), bank("mode", "automatic")], "The mode of capacitor C1 has changed"),
    ],
)
def test_a_change_against_the_plan_withdraws_it(control, readings, reason):
    triggers = [control.send(each) for each in readings]
    assert (control.advice.state, triggers[-1]) == ("withdrawn", "switch")
    assert control.advice.state_reason.startswith(reason)


def test_automatic_moves_spend_no_budget_and_start_no_hold_but_a_bank_must_discharge(room):
    control = room(FEEDER, max_daily_tap_operations=12, max_daily_capacitor_operations=2)
    for position in (0, 1, 0, 1, 0):
        control.send(regulator("position", 8 * position), bank("position", position))
    control.restart()
    assert "These banks are still discharging, so no step is switched in: C1." in control.run().warnings
    control.wait(FEEDER.capacitors[0].discharge_s)
    assert steps_of(control.run(is_on_demand=True)) == STEPS


def test_the_same_moves_in_manual_do_spend_the_budget(room):
    control = room(FEEDER, max_daily_tap_operations=12, hold_s=0)
    for position in (0, 8, 0):
        control.send(regulator("position", position), regulator("mode", "manual"))
    assert "With the day's operations spent, these are not moved: R1." in control.run().warnings


def test_a_ganged_tap_moves_by_itself_with_its_leader(room):
    network = edited(FEEDER, transformers={"T1": {"tap": {"step_pct": 0.625, "min_position": -16, "max_position": 16}}})
    leader = FEEDER.transformers[0].tap.model_dump()
    leader["automatic"]["ganged_with"] = ["T1"]
    control = room(edited(network, transformers={"R1": {"tap": leader}}))
    for position, mode in ((0, "automatic"), (1, "automatic"), (4, "manual")):
        control.send(regulator("position", position, id="T1"), regulator("mode", mode))
    assert [each.steps for each in control.live.snapshot().operations if each.id == "T1"] == [3]


def test_a_new_set_point_is_held_like_any_other_move(control):
    carry_out(control)
    assert (
        "Within their hold time, or with the day's operations spent, these are not moved: C1, R1."
        in control.run(0.5).warnings
    )


def test_the_saving_counts_against_the_old_set_point_and_mode(control):
    # The old set-point would bring the tap down only to the top of its band, so a little less counts than was promised.
    before, after = control.advice.before, control.advice.after
    undone = solve_flow(Snapshot(FEEDER, (Reading(**regulator("position", 7)),)))
    assert undone.loss_kw == pytest.approx(before.loss_kw, rel=0.02)
    carry_out(control)
    control.send(regulator("position", 7))
    control.restart()
    assert saved_kw(control) == pytest.approx(undone.loss_kw - after.loss_kw)
    control.send(regulator("position", 6))
    assert len(control.live.savings.steps_back_to_baseline()) == 3
    control.send(bank("mode", "automatic"))
    assert list(map(str, control.live.savings.steps_back_to_baseline())) == ["set regulator R1 to 0.9900 pu"]


@pytest.mark.parametrize(("step", "change"), [(0, {"mode": "automatic"}), (1, {"v_pu": 1.01})])
def test_a_plan_with_another_mode_or_set_point_is_another_plan(control, step, change):
    advice, actions = control.advice, list(control.advice.actions)
    actions[step] = Action(**dict(actions[step]) | change)
    assert lifecycle.has_same_plan(advice, advice, keeps_standing=False)
    assert not lifecycle.has_same_plan(advice, advice.model_copy(update={"actions": actions}), keeps_standing=False)


def test_a_bank_and_a_regulator_may_share_an_id(room):
    control = room(edited(FEEDER, capacitors={"C1": {"id": "R1"}}))
    advice = control.run()
    assert device_values(advice)["devices/control/capacitor%3AR1/mode"] == "manual"
    control.send(bank("mode", "manual", id="R1"))
    assert (control.advice.id, control.advice.steps_done) == (advice.id, 1)
    control.send(regulator("mode", "manual"))
    assert control.advice.state_reason.startswith("The mode of tap R1 has changed")


@pytest.mark.parametrize(
    ("reading", "reason"),
    [
        (bank("mode", 1), "a code such as 0 or 1 needs a point map"),
        (bank("mode", "off"), "should be 'automatic' or 'manual'"),
        (bank("set_point_pu", 1.0), "should be one of position, mode"),
        (regulator("set_point_pu", 122), "per unit of the regulated winding's rated voltage"),
    ],
)
def test_a_reading_that_could_be_misread_is_refused(control, reading, reason):
    [rejected] = control.live.ingest([reading], "test").receipt.rejected
    assert reason in rejected.reason
