"""pandapower is the judge of both the import and the export."""

import json

import numpy as np
import pandapower
import pandapower.networks
import pytest
import simbench

from adapters.formats import load_network
from algorithms.model import TiepointError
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
    assert "field status: is required" in run("export", path, path, out).stderr


def test_what_the_model_lacks_is_refused_by_name(tmp_path):
    with pytest.raises(TiepointError) as caught:
        load_network(saved(tmp_path, pandapower.networks.example_multivoltage()))
    assert {each.element for each in caught.value.problems} == {"trafo3w", "impedance", "xward"}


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
