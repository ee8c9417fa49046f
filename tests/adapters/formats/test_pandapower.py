"""pandapower is the judge of both the import and the export."""

import cmath
import copy
import functools
import json

import numpy as np
import pandapower
import pandapower.networks
import pandas
import pytest
import simbench

from adapters.formats import load_network
from algorithms.model import Snapshot, TiepointError
from algorithms.powerflow import solve_flow
from tests.support import needs
from tests.support.cli import answer, run

pytestmark = pytest.mark.filterwarnings("ignore")


def of_every_kind():
    net = pandapower.networks.example_simple()
    net.trafo.loc[0, ["tap_side", "tap_neutral", "tap_min", "tap_max", "tap_pos", "parallel"]] = [
        "lv",
        10,
        1,
        19,
        12,
        2,
    ]
    net.line.loc[1, ["parallel", "g_us_per_km"]] = [2, 3.0]
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 0.0
    net.switch.loc[1, "z_ohm"] = 0.2
    far = pandapower.create_bus(net, 20)
    pandapower.create_line(net, 4, far, 1.0, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pandapower.create_load(
        net, far, 1, 0.4, const_z_p_percent=30, const_z_q_percent=30, const_i_p_percent=20, const_i_q_percent=20
    )
    pandapower.create_load(net, 4, 9, in_service=False)
    pandapower.create_ward(net, 5, 0.1, 0.2, 0.3, 0.1)
    pandapower.create_storage(net, 5, 0.5, 1, q_mvar=0.1)
    pandapower.create_shunt(net, 4, q_mvar=-0.2, vn_kv=21, step=1, max_step=4)
    pandapower.create_shunt(net, 4, q_mvar=0.1, p_mw=0.01, step=2, max_step=2)
    return net


def simbench_grid(code):
    net = simbench.get_simbench_net(code)
    del net["profiles"]
    return net


NETWORKS = {
    "mv_oberrhein": pandapower.networks.mv_oberrhein,
    "cigre_mv": lambda: pandapower.networks.create_cigre_network_mv(with_der="all"),
    "case33bw": pandapower.networks.case33bw,
    "every_kind": of_every_kind,
    **{
        code: lambda code=code: simbench_grid(f"1-MV-{code}")
        for code in ("rural--0-sw", "semiurb--0-sw", "urban--0-sw", "comm--2-no_sw")
    },
}


def solved_loss_kw(net):
    pandapower.runpp(net, enforce_q_lims=True, numba=False)
    in_switches = (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + in_switches)


def saved(tmp_path, net):
    pandapower.to_json(net, str(tmp_path / "net.json"))
    return tmp_path / "net.json"


@pytest.mark.parametrize("name", NETWORKS)
def test_pandapower_agrees_with_the_flow_and_confirms_the_advice(tmp_path, name):
    net = NETWORKS[name]()
    loss_kw, path = solved_loss_kw(net), saved(tmp_path, net)
    flow = answer("flow", path)
    assert [bus["v_pu"] for bus in flow["buses"]] == pytest.approx(np.nan_to_num(net.res_bus.vm_pu), abs=1e-6)
    angles_deg = (np.nan_to_num(net.res_bus.va_degree) + 180) % 360 - 180
    assert [bus["angle_deg"] for bus in flow["buses"]] == pytest.approx(angles_deg, abs=1e-3)
    assert flow["loss_kw"] == pytest.approx(loss_kw, rel=1e-5)
    assert name != "mv_oberrhein" or round(flow["loss_kw"], 3) == 1017.697

    advice = answer("advise", path, "--export", tmp_path / "advised.json")
    advised = pandapower.from_json(str(tmp_path / "advised.json"))
    assert advice["actions"] or name == "comm--2-no_sw"  # That one has only its open points for switches.
    assert advised.res_bus.empty
    assert solved_loss_kw(advised) == pytest.approx(advice["after"]["loss_kw"], rel=1e-3)
    assert advised.res_bus.vm_pu.isna().sum() == net.res_bus.vm_pu.isna().sum()
    assert advised.line.length_km.equals(pandapower.from_json(str(path)).line.length_km)


def test_an_advice_is_exported_later_with_its_readings_and_its_fault(tmp_path):
    path, readings, out = (
        saved(tmp_path, pandapower.networks.mv_oberrhein()),
        tmp_path / "now.csv",
        tmp_path / "out.json",
    )
    readings.write_text("element,id,quantity,value\nload,3,p_kw,900\ngenerator,5,p_kw,400\ntap,trafo 114,position,-4")
    advice = answer("advise", path, "--readings", readings, "--fault", "50")
    (tmp_path / "advice.json").write_text(json.dumps(advice))
    answer("export", path, tmp_path / "advice.json", out, "--readings", readings)
    advised = pandapower.from_json(str(out))
    assert solved_loss_kw(advised) == pytest.approx(advice["after"]["loss_kw"], rel=1e-6)
    assert not advised.line.in_service[50]
    assert "network's own file" in run("export", path, tmp_path / "advice.json", path).stderr
    assert "unknown switch" in run("export", "gauche15", tmp_path / "advice.json", out).stderr
    assert "is a pandapower network, not an advice" in run("export", path, path, out).stderr


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "length_km", np.nan, "line '0', field length_km: is required"),
        ("line", "parallel", 0, "line '0': has a value that cannot be used"),
        ("switch", "closed", "False", "switch '0', field closed: should be a number, or true or false"),
        ("line", "to_bus", 99, "unknown bus '99'"),
        ("trafo", "vkr_percent", 50.0, "vkr_percent above vk_percent"),
        ("bus", "vn_kv", -1.0, "bus '0', field kv"),
    ],
)
def test_a_bad_value_is_named(tmp_path, table, column, value, message):
    net = pandapower.networks.example_simple()
    net[table][column] = net[table][column].astype(object)
    net[table].loc[0, column] = value
    with pytest.raises(TiepointError, match=message):
        load_network(saved(tmp_path, net))


@pytest.mark.parametrize(
    ("name", "loss_kw"),
    [
        ("blank_tap_neutral.json", 13.537),
        ("trafo3w.json", 75.437),
        ("motor.json", 85.907),
        ("impedance.json", 83.846),
        ("two_grids.json", 73.363),
        ("to_excel.xlsx", 73.363),
    ],
)
def test_the_reported_files_give_pandapowers_loss(name, loss_kw):
    assert answer("flow", needs.shared("reports", "pandapower", name))["loss_kw"] == pytest.approx(loss_kw, abs=1e-3)


@functools.cache
def _substation():
    """Two levels below one 110 kV bus, and each kind of element that a change below needs."""
    net = pandapower.create_empty_network(add_stdtypes=False)
    for kv in (110, 20, 20, 20, 10, 10, 10):
        pandapower.create_bus(net, kv)
    pandapower.create_ext_grid(net, 0, 1.02)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 3, "tap_step_percent": 1.5}
    tap["tap_changer_type"] = "Ratio"
    pandapower.create_transformer_from_parameters(net, 0, 1, 25, 110, 20, 0.4, 11, 30, 0.8, **tap)
    ratings = (110, 20, 10, 40, 25, 15, 10, 7, 16, 0.3, 0.25, 0.28, 30, 0.6)
    pandapower.create_transformer3w_from_parameters(net, 0, 3, 4, *ratings, shift_lv_degree=150, name="T2", **tap)
    for ends in ((1, 2), (4, 5), (5, 6)):
        pandapower.create_line_from_parameters(net, *ends, 3, 0.2, 0.12, 300, 0.4)
    for bus in (2, 3, 5):
        pandapower.create_load(net, bus, 3, 1)
    pandapower.create_switch(net, 5, 2, "l")
    pandapower.create_switch(net, 3, 0, "t3", name="T2 20 kV")
    return net


def setting(table, row=0, **columns):
    def change(net):
        for column, value in columns.items():
            net[table].loc[row, column] = value

    return change


def options(**values):
    return lambda net: pandapower.set_user_pf_options(net, **values)


def adding(kind, *arguments, **keywords):
    return lambda net: getattr(pandapower, f"create_{kind}")(net, *arguments, **keywords)


def characteristic(table, flag, **columns):
    def change(net):
        name = "shunt" if table == "shunt" else "trafo"
        net[f"{name}_characteristic_table"] = pandas.DataFrame({"id_characteristic": 0, "step": [2, 3]} | columns)
        setting(table, id_characteristic_table=0, **{flag: True})(net)

    return change


def spare_bus(kv):
    return lambda net: pandapower.create_load(net, pandapower.create_bus(net, kv), 0.5, 0.1)


SECOND_TAP = {"side": "lv", "pos": 2, "neutral": 0, "step_percent": 1.0, "changer_type": "Ratio"}
HOT = setting("line", slice(None), temperature_degree_celsius=80.0)
CHANGES = {
    "three windings": [],
    "tap on the middle winding": [setting("trafo3w", tap_side="mv")],
    "tap at the star point": [setting("trafo3w", tap_side="lv", tap_at_star_point=True, tap_step_degree=0.0)],
    "tap at the star point, with no angle": [setting("trafo3w", tap_at_star_point=True)],
    "core at the low winding": [options(trafo3w_losses="lv")],
    "core at the star point": [options(trafo3w_losses="star")],
    "one winding switched off": [setting("switch", 1, closed=False)],
    "one winding at a dead bus": [setting("bus", 3, in_service=False)],
    "a line to a dead bus": [setting("bus", 6, in_service=False)],
    "pi model": [options(trafo_model="pi")],
    "uneven leakage": [setting("trafo", leakage_resistance_ratio_hv=0.9, leakage_reactance_ratio_hv=0.8)],
    "blank neutral": [setting("trafo", tap_neutral=np.nan)],
    "between two taps": [setting("trafo", tap_pos=2.5)],
    "phase-shifting tap": [setting("trafo", tap_step_degree=60.0, tap_side="lv")],
    "ideal phase shifter": [setting("trafo", tap_changer_type="Ideal")],
    "second tap changer": [setting("trafo", **{f"tap2_{name}": value for name, value in SECOND_TAP.items()})],
    "tap table": [
        characteristic(
            "trafo", "tap_dependency_table", voltage_ratio=[1, 1.07], angle_deg=2, vk_percent=14, vkr_percent=0.6
        )
    ],
    "shunt table": [
        adding("shunt", 2, -0.1, step=3, max_step=3),
        characteristic("shunt", "step_dependency_table", q_mvar=[-0.5, -1.4], p_mw=0.01),
    ],
    "temperature that is not asked for": [HOT],
    "temperature": [HOT, options(consider_line_temperature=True)],
    "temperature with alpha": [HOT, setting("line", alpha=0.003), options(consider_line_temperature=True)],
    "loads of constant power": [setting("load", const_z_p_percent=80.0), options(voltage_depend_loads=False)],
    "asymmetric": [
        adding("asymmetric_load", 2, p_a_mw=0.5, p_c_mw=0.2, q_b_mvar=0.3, scaling=0.8),
        adding("asymmetric_sgen", 5, p_b_mw=0.4),
    ],
    "motor": [adding("motor", 5, 0.9, 0.8, efficiency_percent=90, loading_percent=70, scaling=1.1)],
    "limits enforced": [
        adding("gen", 2, 2, 1.0, min_q_mvar=-0.2, max_q_mvar=0.2, max_p_mw=1.0),
        adding("sgen", 5, 2, 1, max_p_mw=1.5, max_q_mvar=0.3),
        options(enforce_p_lims=True, enforce_q_lims=True),
    ],
    "open ends neglected": [setting("switch", closed=False), options(neglect_open_switch_branches=True)],
    "switch impedance": [spare_bus(20), adding("switch", 2, 7, "b", z_ohm=3), options(switch_rx_ratio=0.5)],
    "impedance that transforms": [spare_bus(10), adding("impedance", 2, 7, 0.02, 0.1, 5, bf_pu=0.01, gf_pu=0.001)],
    "extended ward": [adding("xward", 2, 0.2, 0.1, 0.1, 0.1, 1, 20, 1.0)],
    "dc line": [adding("dcline", 2, 5, 1, 2, 0.01, 0.96, 0.93)],
}


@pytest.mark.parametrize("changes", CHANGES.values(), ids=CHANGES)
def test_what_changes_pandapowers_result_is_honoured(tmp_path, changes):
    net = copy.deepcopy(_substation())
    for change in changes:
        change(net)
    path = saved(tmp_path, net)
    pandapower.runpp(net, numba=False)
    flow, theirs = solve_flow(Snapshot(load_network(path).network)), net.res_bus.dropna()
    ours = {bus.id: cmath.rect(bus.v_pu, np.radians(bus.angle_deg)) for bus in flow.buses}
    volts = theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))
    assert [ours[str(index)] for index in theirs.index] == pytest.approx(list(volts), abs=3e-5)
    assert flow.sources[0].p_kw == pytest.approx(1000 * net.res_ext_grid.p_mw[0], abs=0.3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (options(tdpf=True), "user_pf_options.tdpf: cannot be represented"),
        (adding("ext_grid", 0, 1.0), "ext_grid '1'.*another voltage"),
        (adding("impedance", 1, 2, 0.1, 0.1, 1, rtf_pu=0.2), "impedance '0'.*rft_pu and rtf_pu"),
        (adding("svc", 2, 1, -10, 1.0, 145), "svc '0': cannot be represented"),
        (lambda net: net.update(version="1.6.1"), r"old pandapower.*pandapower\.to_json"),
    ],
)
def test_what_the_model_lacks_is_refused_by_name(tmp_path, change, message):
    change(net := copy.deepcopy(_substation()))
    with pytest.raises(TiepointError, match=message):
        load_network(saved(tmp_path, net))


def test_the_bare_tables_of_version_1_are_told_from_a_native_file(tmp_path):
    (tmp_path / "old.json").write_text('{"bus": {"vn_kv": {"0": 20}}, "ext_grid": {"bus": {"0": 0}}}')
    with pytest.raises(TiepointError, match=r"old\.json: was saved by an old pandapower"):
        load_network(tmp_path / "old.json")


def test_the_new_kinds_keep_their_names_and_are_exported(tmp_path):
    net = copy.deepcopy(_substation())
    for change in (*CHANGES["motor"], *CHANGES["asymmetric"], *CHANGES["extended ward"]):
        change(net)
    (readings := tmp_path / "now.csv").write_text(
        "element,id,quantity,value\nload,motor 0,p_kw,300\nload,asymmetric_load 0,p_kw,100"
    )
    advice = answer("advise", saved(tmp_path, net), "--readings", readings, "--export", tmp_path / "after.json")
    assert ("trafo3w 0 hv", "T2") in {(each["device"], each.get("name")) for each in advice["actions"]}
    assert "generator" not in {each["kind"] for each in advice["actions"]}
    pandapower.runpp(advised := pandapower.from_json(str(tmp_path / "after.json")), numba=False)
    assert advised.res_bus.vm_pu.min() == pytest.approx(advice["after"]["v_min_pu"], abs=1e-5)
    assert advised.res_motor.p_mw[0] == pytest.approx(0.3)


def test_a_workbook_is_exported_as_a_file_that_pandapower_opens(tmp_path):
    advice = answer("advise", needs.shared("reports", "pandapower", "to_excel.xlsx"), "--export", tmp_path / "a.json")
    assert solved_loss_kw(pandapower.from_json(str(tmp_path / "a.json"))) == pytest.approx(advice["after"]["loss_kw"])
