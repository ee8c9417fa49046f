"""Set-point and mode steps, standing violations, the target band and emergency limits on the command line."""

import csv

import pytest

from adapters.formats import save_network
from algorithms.model import Reading, Snapshot
from algorithms.powerflow import solve_flow
from tests.service.regulated import FEEDER, PATH, STEPS, bank, regulator
from tests.support.cli import answer, run
from tests.support.networks import load, two_feeders
from tests.support.weeks import readings_at

BAND = ("--v-target-min", 0.95, "--v-target-max", 1.05)
DROP = "overload at the service level in 1 place; at worst, branch drop is loaded to"


def test_the_table_the_sheets_and_the_export_carry_every_step(tmp_path):
    advice = answer("advise", PATH, *BAND, "--sheet", tmp_path / "sheet.csv", "--export", tmp_path / "after.json")
    assert [(each["kind"], each["device"]) for each in advice["actions"]] == STEPS
    set_point = f"{advice['actions'][1]['v_pu']:.4f} pu"
    with (tmp_path / "sheet.csv").open(encoding="utf-8-sig") as sheet:
        assert [row["setting"] for row in csv.DictReader(sheet)] == ["manual", set_point, "position 1"]
    result = run("advise", PATH, *BAND, "--sheet", tmp_path / "sheet.html")
    for text in (result.stdout + result.stderr, (tmp_path / "sheet.html").read_text()):
        assert "put the control of C1 to manual" in text
        assert f"set regulator R1 to {set_point}" in text
        assert (text.count(DROP), text.count("branch drop")) == (1, 1)
    after = load(tmp_path / "after.json")
    assert (after.capacitors[0].automatic.mode, after.transformers[0].tap.automatic.mode) == ("manual", "automatic")
    assert answer("flow", tmp_path / "after.json")["loss_kw"] == pytest.approx(advice["after"]["loss_kw"])


def test_check_sums_up_what_stands():
    [standing] = answer("check", PATH)["standing_violations"]
    assert (standing["level"], standing["count_after"], standing["worst"]["id"]) == ("service", 1, "drop")
    assert run("check", PATH).stderr.count(f"limits are violated: {DROP}") == 1


def test_a_summary_says_how_many_violations_the_plan_clears():
    output = run("advise", "baran33", "--v-min", 0.95).stdout
    assert "undervoltage on the primary in 7 places (21 before the plan); at worst, bus 32 is at 0.9413" in output


def test_the_target_band_holds_the_voltage_back():
    free, held = answer("advise", PATH), answer("advise", PATH, "--v-target-max", 1.03)
    assert held["after"]["v_max_pu"] <= 1.03 < 1.05 < free["after"]["v_max_pu"]
    result = run("advise", PATH, "--v-target-min", 1.04, "--v-target-max", 1.03)
    assert (result.exit_code, "v_target_min_pu, 1.04, is above v_target_max_pu" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("network", "flags"),
    [
        (two_feeders([300] * 4, ratings_a=(None, 50)), ("--emergency-loading", 140)),
        (two_feeders([300] * 4, ohms=[6] * 5), ("--emergency-v-min", 0.8)),
    ],
)
def test_emergency_limits_restore_more(tmp_path, network, flags):
    save_network(network, path := tmp_path / "feeder.json")
    normal, emergency = (answer("advise", path, "--fault", "0", *each) for each in ((), flags))
    assert (normal["after"]["unserved_kw"], emergency["after"]["unserved_kw"]) == (300, 0)
    assert emergency["violations"]
    assert "Broken under the normal limits" in run("advise", path, "--fault", "0", *flags).stdout
    normal, emergency = (answer("contingencies", path, *each)["not_restorable"] for each in ((), flags))
    assert sum(each["limited_kw"] for each in normal) > sum(each["limited_kw"] for each in emergency) == 0


def test_the_highest_emergency_voltage_is_checked_against_the_lowest():
    result = run("advise", "baran33", "--emergency-v-min", 0.95, "--emergency-v-max", 0.9)
    assert (result.exit_code, "is above emergency_v_max_pu, 0.9" in result.stderr) == (2, True)


def test_a_replay_keeps_the_set_point_and_the_mode_that_it_advised(tmp_path):
    readings = [each for hour in range(3) for each in readings_at(FEEDER, 120 * hour, [1.0] * 3)]
    rows = (f"{each.element},{each.id},{each.quantity},{each.value},{each.time.isoformat()}" for each in readings)
    (tmp_path / "day.csv").write_text("\n".join(["element,id,quantity,value,time", *rows]))
    result, plan = answer("replay", PATH, tmp_path / "day.csv"), answer("advise", PATH, *BAND)
    done = (regulator("set_point_pu", plan["actions"][1]["v_pu"]), bank("mode", "manual"), bank("position", 1))
    loss_kw = solve_flow(Snapshot(FEEDER, tuple(Reading(**each) for each in done))).loss_kw
    assert [each["advised_kw"] for each in result["instants"]] == pytest.approx([loss_kw] * 3)
    assert (result["advised"]["advice"], result["advised"]["operations"], result["advised"]["other_moves"]) == (1, 0, 3)
