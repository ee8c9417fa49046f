"""Small networks on which advice once did harm, or was missing. Each plan is carried out with the controls on."""

from pathlib import Path

import numpy as np
import pandapower
import pytest

from tests.support.cli import answer
from tests.support.field import ALL_CONTROLS, carry_out

REPORTS = Path(__file__).parents[2] / "reports"


def script(name):
    return REPORTS / "opendss" / f"{name}.dss"


def steps_of(plan):
    return [f"{action['kind']} {action['device']}" for action in plan["actions"]]


def advised(file, *flags, controls=None, fault=None):
    """A plan that keeps the rule and its promise in the field, and the field's verdict."""
    flags += ("--controls", controls) if controls else ()
    plan = answer("advise", file, *flags, *(("--fault", fault) if fault else ()))
    verdict = carry_out(file, plan["actions"], controls=[controls] if controls else ALL_CONTROLS, fault=fault)
    assert verdict.findings == []
    assert plan["after"]["loss_kw"] == pytest.approx(verdict.after.loss_kw, rel=0.002, abs=0.001)
    return plan, verdict


def test_an_overloaded_service_drop_does_not_block_a_transfer():
    plan, verdict = advised(script("overloaded_drop_blocks"))
    assert (plan["status"], steps_of(plan)) == ("recommended", ["close tie", "open sec"])
    assert (plan["before"]["loss_kw"], verdict.after.loss_kw) == pytest.approx((222.03, 80.60), abs=0.006)


def test_a_voltage_that_the_regulator_corrects_does_not_block_a_transfer():
    plan, verdict = advised(script("frozen_regulator_blocks"), controls="switches")
    assert (plan["status"], steps_of(plan)) == ("recommended", ["close tie", "open sec"])
    # The regulator may end a tap apart, as it settles after each step or after both.
    assert (plan["before"]["loss_kw"], verdict.after.loss_kw) == pytest.approx((245.49, 82.45), abs=0.03)
    assert advised(script("frozen_regulator_blocks"))[1].after.loss_kw < 82.456


@pytest.mark.parametrize(
    ("file", "loss_kw"),
    [
        ("opendss/recommended_raises_loss.dss", 40.24),
        ("opendss/secondary_network_opened.dss", 17.03),
        ("opendss/locked_switch.dss", 98.547),
        ("pandapower/line_limit.json", 73.363),
    ],
)
def test_nothing_is_advised_where_any_step_would_harm(file, loss_kw):
    plan, _ = advised(REPORTS / file)
    assert (plan["status"], steps_of(plan)) == ("no_change", [])
    assert plan["after"]["loss_kw"] == pytest.approx(loss_kw, abs=0.006)


def test_the_limit_of_an_external_grid_is_obeyed(tmp_path):
    net = pandapower.from_json(str(REPORTS / "pandapower" / "line_limit.json"))
    net.line.loc[3, ["max_loading_percent", "to_bus"]] = 100, pandapower.create_bus(net, 11)
    second = pandapower.create_ext_grid(net, net.line.to_bus[3], vm_pu=1.02)
    for max_p_mw, steps in ((5, ["close 3", "open 2"]), (1, [])):
        net.ext_grid.loc[second, "max_p_mw"] = max_p_mw
        pandapower.to_json(net, str(tmp_path / "net.json"))
        assert steps_of(advised(tmp_path / "net.json")[0]) == steps


def test_the_regulator_does_not_undo_the_promise():
    plan, verdict = advised(script("regcontrol_undoes_taps"))
    assert plan["status"] == "recommended"
    assert verdict.bears_out(plan["before"]["loss_kw"] - plan["after"]["loss_kw"])


def test_voltage_limits_that_a_script_states_are_obeyed():
    plan, verdict = advised(script("stated_voltage_limits_ignored"))
    assert max(plan["after"]["v_max_pu"], np.nanmax(verdict.after.v_pu)) < 1.05 + 1e-5


def test_a_service_drop_keeps_nobody_off():
    plan, verdict = advised(script("drop_blocks_restoration"), fault="a1")
    assert (plan["restoration"]["restored_kw"], verdict.restored_kw) == pytest.approx((2000, 2000))


def test_a_regulator_is_put_to_manual_before_it_is_fed_backwards_or_is_left_unfed():
    plan, verdict = advised(script("restoration_backfeeds_regulator"), fault="a1")
    steps = steps_of(plan)
    if verdict.restored_kw:
        assert plan["actions"][steps.index("control reg")]["mode"] == "manual"
        assert steps.index("control reg") < steps.index("close tie")
    assert plan["after"]["v_min_pu"] == pytest.approx(np.nanmin(verdict.after.v_pu), abs=1e-3)


def test_the_limit_that_really_binds_is_named():
    plan, verdict = advised(script("wrong_limit_named"), fault="a1")
    binding = plan["restoration"]["binding"]
    assert verdict.restored_kw == 0
    assert {each["kind"] for each in binding} == {"undervoltage"}
    assert min(each["value"] for each in binding) == pytest.approx(0.8727, abs=1e-4)
    assert "0.8727" in plan["reason"]
    assert "branch drop" not in plan["reason"]


def test_a_fuse_is_not_operated_remotely():
    plan, _ = advised(script("fuse_as_switch"), "--remote-only")
    assert (plan["status"], steps_of(plan)) == ("no_change", [])


def test_twin_cables_both_stay_closed():
    plan = answer("advise", REPORTS / "tables" / "twin_cables")
    assert (plan["status"], steps_of(plan)) == ("no_change", [])
    assert plan["after"]["loss_kw"] == pytest.approx(56.697, abs=1e-3)
    assert plan["after"]["max_loading_pct"] == pytest.approx(72.5, abs=0.05)


def test_a_loop_elsewhere_does_not_hide_the_plan():
    plan = answer("advise", REPORTS / "tables" / "loop_hides_plan")
    assert (plan["status"], steps_of(plan)) == ("recommended", ["close L4", "open L3"])
    assert (plan["before"]["loss_kw"], plan["after"]["loss_kw"]) == pytest.approx((74.428, 24.889), abs=1e-3)
