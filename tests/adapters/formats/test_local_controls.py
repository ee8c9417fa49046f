"""Local controls and stated limits: in the native format, in readings, imported and exported."""

import json
from pathlib import Path

import jsonschema
import pandapower
import pandapower.networks
import pytest
from pandapower import control
from pandapower.control.controller.shunt_control import DiscreteShuntController

from adapters.formats import load_network, load_readings, network_schema, save_network
from adapters.formats.export import export_state
from algorithms.model import Action, Plan, Snapshot, SolverReport, TiepointError, parse_network, parse_reading
from algorithms.model.compiled import compile_network
from algorithms.powerflow import solve_flow
from algorithms.powerflow.outer_loops import point_after_control
from algorithms.switching.verifier import point_after_steps
from tests.support.local_controls import RunningOpenDss, loss_kw, positions, settle_phases
from tests.support.networks import load

pytestmark = pytest.mark.filterwarnings("ignore")

REPORTS = Path(__file__).parents[2] / "reports"
SAMPLE = Path(__file__).parents[1] / "frozen" / "network-v2.json"
FEEDER = """
clear
new circuit.test basekv=12.47 bus1=s
new transformer.one phases=3 buses=[s a] kvs=[12.47 12.47] kvas=[9000 9000] xhl=1
new regcontrol.first transformer=one winding=2 vreg=121 band=2 ptratio=60
new line.a bus1=a bus2=b r1=2 x1=2 r0=3 x0=4
new transformer.two phases=3 buses=[b c] kvs=[12.47 12.47] kvas=[9000 9000] xhl=1
new regcontrol.second transformer=two winding=2 vreg=123 band=2 ptratio=60 delay=30
new load.c bus1=c kv=12.47 kw=2000 kvar=1200
new capacitor.bank bus1=c kv=12.47 kvar=600
new capcontrol.vars capacitor=bank element=line.a type=kvar on=400 off=-300
new capacitor.clock bus1=c kv=12.47 kvar=100
new capcontrol.clock capacitor=clock element=line.a type=time on=6 off=22
set voltagebases=[12.47]
calcvoltagebases
"""


def test_a_file_of_version_2_opens_whole_and_reads_back(tmp_path):
    stored, network = json.loads(SAMPLE.read_text()), load(SAMPLE)
    assert network.model_dump(mode="json", exclude_unset=True) | {"format": "tiepoint-network", "version": 2} == stored
    save_network(network, tmp_path / "out.json")
    jsonschema.validate(json.loads((tmp_path / "out.json").read_text()), network_schema())
    assert load(tmp_path / "out.json") == network
    assert not settle_phases(network, compile_network(network).normal).hunting


def test_nothing_in_a_file_of_version_1_is_automatic():
    assert not compile_network(load(SAMPLE.with_name("network-v1.json"))).normal.is_automatic.any()


@pytest.mark.parametrize(
    ("device", "change", "message"),
    [
        ("Ra", {"phase": "b"}, "tap.automatic.phase: the regulated winding has only the coils ag"),
        ("Ra", {"reverse_settings": None}, "reverse_settings: is required when reverse is 'regulate'"),
        ("Ra", {"ldc_z_ohm": 1.0}, "one form of compensation"),
        ("Ra", {"ganged_with": ["L"]}, "'L' is not a transformer with a tap"),
        ("Ra", {"ganged_with": ["T"]}, "already has a control"),
        ("Ra", {"v_pu": 122.0}, "tap.automatic.v_pu"),
        ("T", {"remote_bus": "far"}, "unknown bus 'far'"),
        ("T", {"ldc_r_ohm": 1.0}, "no line-drop compensation"),
        ("V", {"on_pu": 1.04}, "on_pu: overlaps off_pu"),
        ("V", {"voltage_phase": "an"}, "has only phases abc"),
        ("I", {"branch": None}, "is required for a current control"),
        ("Q", {"branch": "M"}, "unknown branch 'M'"),
        ("Q", {"kind": "current"}, "on_a: is required for a current control"),
        ("Q", {"override_on_pu": 1.1}, "is above override_off_pu"),
        ("PF", {"on_pf": -0.9}, "on_pf: overlaps off_pf"),
    ],
)
def test_an_inconsistent_control_is_named(device, change, message):
    document = load(SAMPLE).model_dump(mode="json")
    [element] = (each for each in document["transformers"] + document["capacitors"] if each["id"] == device)
    element.get("tap", element)["automatic"].update(change)
    with pytest.raises(TiepointError, match=f"'{device}'.*{message}"):
        parse_network(document)


def test_modes_and_set_points_are_read_from_a_file(tmp_path):
    rows = "element,id,quantity,value\ntap,Ra,mode,Manual\ncapacitor,V,mode,auto\ntap,Ra,set_point_pu,1.03"
    (tmp_path / "now.csv").write_text(rows)
    readings = load_readings(tmp_path / "now.csv", load(SAMPLE)).readings
    assert [each.value for each in readings] == ["manual", "automatic", 1.03]
    assert solve_flow(Snapshot(load(SAMPLE), readings)).loss_kw > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": 1}, "'automatic' or 'manual'"),
        ({"id": "Rbc"}, "no automatic control of its own"),
        ({"phase": "a"}, "no phase"),
        ({"quantity": "set_point_pu", "value": 122}, "from 0.5 to 1.5"),
    ],
)
def test_a_bad_reading_of_a_control_says_why(change, message):
    with pytest.raises(TiepointError, match=message):
        parse_reading({"element": "tap", "id": "Ra", "quantity": "mode", "value": "manual"} | change, load(SAMPLE))


def step(kind, device, **setting):
    return Action(step=1, kind=kind, device=device, **setting)


def test_the_new_steps_in_words():
    assert str(step("regulator", "T", v_pu=1.02)) == "set regulator T to 1.0200 pu"
    assert str(step("control", "T", mode="manual")) == "put the control of T to manual"


@pytest.mark.parametrize(
    "action", [step("regulator", "V", v_pu=1.0), step("regulator", "T", v_pu=120), step("control", "T")], ids=str
)
def test_a_step_that_no_control_can_take_is_refused(action):
    with pytest.raises(TiepointError, match=f"device '{action.device}'"):
        point_after_control(load(SAMPLE), compile_network(load(SAMPLE)).normal, action)


def export(source, loaded, out, *actions):
    opened = tuple(each.id for each in loaded.network.switches if each.state == "open")
    solver = SolverReport(method="auto", seed=0)
    plan = Plan(status="recommended", reason="", open=opened, actions=actions, solver=solver)
    export_state(str(source), loaded, Snapshot(loaded.network), plan, out)
    return out


def test_opendss_carries_out_set_points_and_modes_with_its_controls_on(tmp_path):
    (script := tmp_path / "feeder.dss").write_text(FEEDER)
    loaded = load_network(script)
    network, clock = loaded.network, loaded.network.capacitors[1]
    assert (clock.control, clock.automatic) == ("local", None)
    assert [each for each in loaded.warnings if "CapControl.clock: it is of type time" in each]

    actions = step("regulator", "one", v_pu=1.05), step("control", "bank", mode="manual")
    steps = (*actions, step("capacitor", "bank", position=0))
    out = export(script, loaded, tmp_path / "out.dss", *steps)
    point = point_after_steps(network, compile_network(network).normal, steps)
    in_turn = RunningOpenDss(script)  # Where a regulator rests depends on the way there, so each step is solved.
    in_turn.run("disable capcontrol.clock")
    for command in ("edit regcontrol.first vreg=126", "disable capcontrol.vars", "edit capacitor.bank states=[0]"):
        in_turn.run(command)
    judge = RunningOpenDss(script)
    before = judge.positions(network)
    judge.run("set controlmode=off", f'redirect "{out}"')
    assert judge.positions(network) == in_turn.positions(network) == positions(network, point)
    assert {name for name, at in judge.positions(network).items() if at != before[name]} == {"one", "two", "bank"}
    assert judge.loss_kw == pytest.approx(loss_kw(network, point), rel=1e-4)

    native = load(export(script, loaded, tmp_path / "out.json", *actions))
    assert (native.transformers[0].tap.automatic.v_pu, native.capacitors[0].automatic.mode) == (1.05, "manual")


def test_controls_that_a_script_switches_off_are_manual_until_a_step_starts_one(tmp_path):
    (script := tmp_path / "feeder.dss").write_text(FEEDER + "set controlmode=off")
    loaded, judge = load_network(script), RunningOpenDss(script)
    assert not compile_network(loaded.network).normal.is_automatic.any()
    judge.run(f'redirect "{export(script, loaded, tmp_path / "out.dss", step("control", "two", mode="automatic"))}"')
    found = judge.positions(loaded.network)
    assert (found["one"], found["two"] > 0, found["clock"]) == (0, True, 1)


def test_pandapower_carries_out_set_points_and_modes(tmp_path):
    net = pandapower.networks.mv_oberrhein()
    net.trafo["vn_lv_kv"] = 20.5
    control.DiscreteTapControl(net, [114, 142], 1.0, 1.02)
    DiscreteShuntController(net, pandapower.create_shunt(net, 190, -0.3, step=0, max_step=2), 1.05, tol=0.01)
    control.ConstControl(net, "load", "p_mw", [0])
    pandapower.to_json(net, str(source := tmp_path / "net.json"))
    loaded = load_network(source)
    assert any(warning.endswith("frozen as saved: controller 2") for warning in loaded.warnings)

    actions = [
        step("regulator", "trafo 114", v_pu=1.03),
        *(step("control", d, mode="manual") for d in ("trafo 142", "0")),
    ]
    advised = pandapower.from_json(str(export(source, loaded, tmp_path / "out.json", *actions)))
    control.run_control(advised, numba=False)
    point = point_after_steps(loaded.network, compile_network(loaded.network).normal, actions)
    assert point.positions.tolist() == [*advised.shunt.step, *advised.trafo.tap_pos]
    control.run_control(net, numba=False)  # Manual holds a device where its control had it, not where it was saved.
    assert advised.trafo.tap_pos[142] == net.trafo.tap_pos[142]
    assert not advised.controller.in_service[1]
    assert advised.res_bus.vm_pu[net.trafo.lv_bus[114]] * 20 / 20.5 == pytest.approx(1.03, abs=0.01)
    assert compile_network(load(tmp_path / "out.json")).normal.set_point_pu[0] == pytest.approx(1.03)


def test_the_voltage_limits_of_a_script_count_only_where_it_states_them():
    for name, limits in (("stated_voltage_limits_ignored", (0.95, 1.05)), ("nul_byte", (0.9, 1.1))):
        assert {(bus.v_min_pu, bus.v_max_pu) for bus in load(REPORTS / "opendss" / f"{name}.dss").buses} == {limits}


def test_a_stray_nul_is_read_but_a_binary_file_is_not(tmp_path):
    assert solve_flow(Snapshot(load(REPORTS / "opendss" / "nul_byte.dss"))).loss_kw == pytest.approx(7.25, abs=0.005)
    (tmp_path / "binary.dss").write_bytes(b"clear \0\0 new \0 circuit")
    with pytest.raises(TiepointError, match="not a text file"):
        load_network(tmp_path / "binary.dss")


def test_a_locked_switch_and_a_fuse_are_not_for_remote_control():
    switches = load(REPORTS / "opendss" / "locked_switch.dss").switches
    assert [(each.id, each.state) for each in switches if each.locked] == [("tie", "open")]
    assert {each.id: each.kind for each in load(REPORTS / "opendss" / "fuse_as_switch.dss").switches} == {
        "s1": "manual",
        "tie": "remote",
    }


def test_the_limits_that_pandapower_states_are_kept(tmp_path):
    assert [line.rating_a for line in load(REPORTS / "pandapower" / "line_limit.json").lines] == pytest.approx(
        [300, 300, 300, 50]
    )
    net = pandapower.networks.example_simple()
    net.trafo["max_loading_percent"] = 80.0
    net.bus[["min_vm_pu", "max_vm_pu"]] = [0.96, 1.04]
    net.ext_grid[["min_p_mw", "max_p_mw", "max_q_mvar"]] = [-1.0, 5.0, 2.0]
    pandapower.to_json(net, str(tmp_path / "net.json"))
    loaded = load_network(tmp_path / "net.json")
    [source], [transformer], bus = loaded.network.sources, loaded.network.transformers, loaded.network.buses[0]
    assert (source.p_min_kw, source.p_max_kw, bus.v_min_pu, bus.v_max_pu) == (-1000, 5000, 0.96, 1.04)
    assert transformer.rating_kva == pytest.approx(800 * net.trafo.sn_mva[0])
    assert any("reactive power" in warning and "ext_grid 0" in warning for warning in loaded.warnings)
