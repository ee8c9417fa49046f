"""The judge of the other tests passes what the references pass, and finds each harm."""

import json
from pathlib import Path

import numpy as np
import pandapower
import pytest
from pandapower.control import DiscreteTapControl

from tests.support import needs
from tests.support.field import carry_out, open_field

REPORTS = Path(__file__).parents[2] / "reports"
TRANSFER, RESTORATION = ["close tie", "open sec"], ["open cb", "open sec", "close tie"]


def script(name):
    return REPORTS / "opendss" / f"{name}.dss"


def changed(tmp_path, name, *commands):
    file = tmp_path / "changed.dss"
    file.write_text("\n".join([f'redirect "{script(name)}"', *commands, "calcvoltagebases"]))
    return file


def step(kind, device, **setting):
    return {"kind": kind, "device": device, **setting}


def manual(device):
    return step("control", device, mode="manual")


def assert_finds(verdict, words):
    assert any(words in finding for finding in verdict.findings), verdict.findings


@pytest.mark.parametrize("whose", ["utility", "exchange"])
@pytest.mark.parametrize("name", ["MAGC513", "MNM08"])
def test_the_reference_plans_pass_and_save_what_is_recorded(name, whose):
    case = json.loads(needs.shared("cemig", "reference.json").read_text())[name]
    verdict = carry_out(needs.shared("cemig", name, "Master.dss"), case[whose]["steps"], controls=["switches"])
    assert verdict.findings == []
    assert (verdict.before.loss_kw, verdict.saving_kw) == pytest.approx(
        (case["loss_kw"], case[whose]["saving_kw"]), abs=0.006
    )


@pytest.mark.parametrize(
    ("name", "before_kw", "after_kw"),
    [("overloaded_drop_blocks", 222.03, 80.60), ("frozen_regulator_blocks", 245.49, 82.45)],
)
def test_a_good_transfer_passes(name, before_kw, after_kw):
    verdict = carry_out(script(name), TRANSFER)
    assert verdict.findings == []
    # A regulator that settles after each step may end one tap from where both steps at once leave it.
    assert (verdict.before.loss_kw, verdict.after.loss_kw) == pytest.approx((before_kw, after_kw), abs=0.03)


@pytest.mark.parametrize(
    ("name", "steps", "words"),
    [
        ("recommended_raises_loss", TRANSFER, "the loss rises"),
        ("frozen_regulator_blocks", [manual("reg"), *TRANSFER], "service voltage: the worst node"),
        ("overloaded_drop_blocks", TRANSFER[::-1], "load.a3 is cut off"),
        ("overloaded_drop_blocks", TRANSFER[:1], "a loop is left closed"),
        ("overloaded_drop_blocks", ["open a1"], "cannot be done"),
        ("secondary_network_opened", ["open np1"], "primary loading: transformer.t2"),
        ("locked_switch", ["close tie", "open s1"], "the switch is locked"),
        ("stated_voltage_limits_ignored", [step("regulator", "reg", v_pu=1.07)], "primary voltage"),
    ],
)
def test_harm_is_found(name, steps, words):
    assert_finds(carry_out(script(name), steps), words)


def test_a_regulator_undoes_a_tap_step_unless_it_is_put_to_manual():
    raised = step("tap", "reg", position=16)
    undone, held = (carry_out(script("regcontrol_undoes_taps"), [*first, raised]) for first in ([], [manual("reg")]))
    assert (undone.saving_kw, held.saving_kw) == pytest.approx((5.19, 32.17), abs=0.006)
    assert (undone.bears_out(32.17), held.bears_out(32.17)) == (False, True)
    released = carry_out(
        script("regcontrol_undoes_taps"), [manual("reg"), raised, manual("reg") | {"mode": "automatic"}]
    )
    assert released.saving_kw == pytest.approx(5.19, abs=0.006)


def test_a_set_point_is_held_and_judged_against_the_target_band():
    steps = [step("regulator", "reg", v_pu=1.07)]
    verdict = carry_out(script("regcontrol_undoes_taps"), steps)
    assert verdict.findings == []
    assert np.nanmax(verdict.after.v_pu) == pytest.approx(1.07, abs=1 / 120)
    assert_finds(carry_out(script("regcontrol_undoes_taps"), steps, target_pu=(0.95, 1.05)), "target band")


@pytest.mark.parametrize(("tap", "passes"), [(1, True), (-1, False)])
def test_a_broken_voltage_limit_may_not_get_materially_worse(tap, passes):
    field = open_field(script("regcontrol_undoes_taps"))
    steps = [manual("reg"), step("tap", "reg", position=field.positions()["transformer.reg"] + tap)]
    verdict = carry_out(field, steps, v_min_pu=0.99)
    assert verdict.standing
    assert any("primary voltage" in finding for finding in verdict.findings) != passes


def test_the_loss_may_rise_to_clear_a_primary_overload_and_the_loop_is_reported_apart(tmp_path):
    verdict = carry_out(changed(tmp_path, "recommended_raises_loss", "line.b1.normamps=60"), TRANSFER)
    assert (verdict.findings, verdict.standing) == ([], [])
    assert verdict.saving_kw < 0
    assert "line.b1" in verdict.relieved[0]
    assert "step 1, close tie: primary loading: line.b1" in verdict.loop_findings[0]


def test_low_voltage_is_primary_where_advice_may_move_a_device(tmp_path):
    file = changed(tmp_path, "overloaded_drop_blocks", "new capacitor.c bus1=house.1 phases=1 kv=0.24 kvar=1")
    assert carry_out(file, [], controls=["switches"]).standing == []
    assert "line.drop" in carry_out(file, []).standing[0]


def test_a_bank_of_several_steps_and_its_control(tmp_path):
    bank = "new capacitor.c bus1=e kv=12.47 numsteps=3 kvar=[300 300 300] states=[0 0 0]"
    control = "new capcontrol.c capacitor=c element=line.l terminal=2 type=voltage ptratio=60 on=90 off=100"
    for first, position in (([], 0), ([manual("c")], 2)):
        field = open_field(changed(tmp_path, "regcontrol_undoes_taps", bank, control))
        verdict = carry_out(field, [*first, step("capacitor", "c", position=2)])
        assert field.positions()["capacitor.c"] == position
        assert (verdict.saving_kw > 5) == bool(position)


def test_controls_that_hunt_are_found(tmp_path):
    bank = "new capacitor.c bus1=b1 kv=12.47 kvar=2400 states=[0]"
    control = "new capcontrol.c capacitor=c element=line.b1 type=kvar on=600 off=-300 deadtime=0"
    assert_finds(carry_out(changed(tmp_path, "overloaded_drop_blocks", bank, control), TRANSFER), "the controls hunt")


@pytest.mark.parametrize("unit", ["generator.g kw=900 pf=1", "pvsystem.g pmpp=900 kva=1000 irradiance=1"])
def test_a_generator_gives_its_set_point(tmp_path, unit):
    field = open_field(changed(tmp_path, "regcontrol_undoes_taps", f"new {unit} bus1=e kv=12.47"))
    carry_out(field, [step("generator", "g", p_kw=700, q_kvar=200)])
    field.engine.Circuit.SetActiveElement(unit.split()[0])
    assert field.engine.CktElement.TotalPowers()[:2] == pytest.approx([-700, -200], abs=0.1)


def test_restoration_is_not_held_back_by_a_service_drop():
    verdict = carry_out(script("drop_blocks_restoration"), RESTORATION, fault="a1")
    assert (verdict.findings, verdict.restored_kw) == ([], 2000)


@pytest.mark.parametrize(
    ("name", "steps", "words"),
    [
        ("drop_blocks_restoration", ["open cb", "close tie"], "the fault is fed"),
        ("drop_blocks_restoration", RESTORATION[1:], "line.cb feeds the fault"),
        ("restoration_backfeeds_regulator", RESTORATION, "transformer.reg is fed backwards and runs away"),
        ("restoration_backfeeds_regulator", RESTORATION, "to 0.8855 pu"),
        ("wrong_limit_named", RESTORATION, "primary voltage: a2.1"),
    ],
)
def test_harm_in_restoration_is_found(name, steps, words):
    assert_finds(carry_out(script(name), steps, fault="a1"), words)


def test_service_voltage_in_restoration_is_a_warning():
    verdict = carry_out(script("wrong_limit_named"), RESTORATION, fault="a1", v_min_pu=0.88)
    assert np.nanmin(verdict.after.v_pu) == pytest.approx(0.8727, abs=1e-4)
    assert verdict.findings == []
    assert "service voltage" in verdict.warnings[0]


def test_many_houses_that_each_sag_a_little_are_judged_together(tmp_path):
    drop = "phases=1 bus1=lv.1 rmatrix=[0.001] xmatrix=[0.001] cmatrix=[0] length=1"
    file = changed(tmp_path, "frozen_regulator_blocks", *(f"new line.d{at} bus2=h{at}.1 {drop}" for at in range(9)))
    field = open_field(file)
    lowered = step("tap", "reg", position=field.positions()["transformer.reg"] - 1)
    assert_finds(carry_out(field, [manual("reg"), lowered], v_min_pu=1.01), "service voltage: the summed excess")


def test_a_regulator_in_manual_may_be_fed_backwards():
    verdict = carry_out(script("restoration_backfeeds_regulator"), [manual("reg"), *RESTORATION], fault="a1")
    assert (verdict.findings, verdict.restored_kw) == ([], 1200)
    assert np.nanmin(verdict.after.v_pu) == pytest.approx(0.9446, abs=1e-4)


def test_a_tie_that_lacks_a_phase_cuts_load_off(tmp_path):
    tie = "new line.thin bus1=b1.1.2 bus2=a3.1.2 phases=2 switch=yes enabled=no"
    assert_finds(carry_out(changed(tmp_path, "overloaded_drop_blocks", tie), ["close thin", "open sec"]), "is cut off")


def test_an_ungrounded_feeder_is_judged_between_phases():
    state = open_field(needs.shared("opendss", "37Bus", "ieee37.dss")).settle()
    assert np.nanmin(state.v_pu) > 0.92  # It is 0.871 to ground.


def test_a_limit_stated_in_pandapower_is_obeyed():
    verdict = carry_out(REPORTS / "pandapower" / "line_limit.json", ["close 3", "open 2"])
    assert verdict.before.loss_kw == pytest.approx(73.363, abs=1e-3)
    assert_finds(verdict, "step 2, open 2: primary loading: line 3")


def test_a_tap_controller_in_pandapower(tmp_path):
    net = pandapower.create_empty_network()
    grid, station, town = (pandapower.create_bus(net, kv) for kv in (110, 20, 20))
    pandapower.create_ext_grid(net, grid)
    DiscreteTapControl(net, pandapower.create_transformer(net, grid, station, "25 MVA 110/20 kV"), 0.99, 1.01)
    pandapower.create_line_from_parameters(net, station, town, 5, 0.3, 0.3, 0, 0.4)
    pandapower.create_load(net, town, 5)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    raised = step("tap", "trafo 0", position=-4)
    for steps, v_pu in (
        ([raised], 1.0),
        ([manual("trafo 0"), raised], 1.06),
        ([step("regulator", "trafo 0", v_pu=1.04)], 1.04),
    ):
        assert carry_out(tmp_path / "net.json", steps).after.v_pu[station] == pytest.approx(v_pu, abs=0.01)
