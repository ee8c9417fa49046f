"""What the CIM reader makes of an export, against OpenDSS, pandapower and the exports' own solved states."""

import json
import math
import re

import pytest

from adapters.formats import load_network
from algorithms.advice.load_flow import solve_flow, solve_three_phase
from algorithms.model import Snapshot, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.powerflow.solvers import solve_power_flow
from tests.support import needs
from tests.support.cim import exported_by_opendss, town
from tests.support.cli import answer, run
from tests.support.opendss import OpenDss


def by_id(elements):
    return {each.id: each for each in elements}


def by_name(elements):
    return {each.name: each for each in elements}


def flow_of(loaded):
    return solve_flow(Snapshot(loaded.network, loaded.readings), allows_loops=True)


def note_on(loaded, words):
    (note,) = (each for each in loaded.warnings if words in each)
    return note


@pytest.fixture
def read(tmp_path):
    return lambda made: load_network(made.write(tmp_path / "town"))


@pytest.mark.parametrize(
    ("folder", "loss_kw", "v_min_pu", "v_max_pu"),
    [
        ("ieee13", 97.584, 0.9600, 1.0737),
        ("ieee123", 95.978, 0.9792, 1.0500),
        ("acep_psil", 4.513, 0.9843, 1.0417),
        ("cigre_mv_neplan", 321.309, 0.9413, 1.0000),
        ("simbench_hvmv", 13_336.859, 1.0390, 1.0920),
        ("entsoe_minigrid_30", 87.97, 0.9518, 1.0392),
    ],
)
def test_a_public_export_solves_to_its_reference_with_its_taps_as_exported(folder, loss_kw, v_min_pu, v_max_pu):
    loaded = load_network(needs.shared("cim", folder))
    solved = solve_power_flow(loaded.network, compile_network(loaded.network).normal).summary
    assert solved.loss_kw == pytest.approx(loss_kw, rel=1e-3)
    assert (solved.v_min_pu, solved.v_max_pu) == pytest.approx((v_min_pu, v_max_pu), abs=1e-4)
    assert not [each for each in loaded.warnings if "solved state" in each]
    assert any("move them from the exported positions" in each for each in loaded.warnings) == (folder == "ieee13")


def test_the_13_bus_export_has_its_regulators_on_and_then_agrees_with_its_script_with_them_on():
    folder = needs.shared("cim", "ieee13")
    judge, loaded = OpenDss(folder / "twin" / "IEEE13_CDPSM.dss"), load_network(folder)
    judge.run("set controlmode=static")
    solved, stated_pu = flow_of(loaded), [each for each in judge.engine.Circuit.AllBusMagPu() if each > 0.5]
    assert solved.loss_kw == pytest.approx(judge.loss_kw, rel=2e-3)
    assert (solved.v_min_pu, solved.v_max_pu) == pytest.approx((min(stated_pu), max(stated_pu)), abs=2e-4)
    kinds = {each.name: (each.kind, each.protection and each.protection.kind) for each in loaded.network.switches}
    assert (kinds["brkr1"], kinds["rec1"]) == (("remote", "breaker"), ("remote", "recloser"))
    assert kinds["fuse1"] == ("manual", "fuse")
    assert (by_name(loaded.network.buses)["650"].x, by_name(loaded.network.buses)["650"].y) == (200, 350)


def test_an_export_in_twenty_files_with_boundaries_and_neutral_terminals_is_read():
    loaded = load_network(needs.shared("cim", "digin10_v22"))
    assert {bus.kv for bus in loaded.network.buses} == {420, 132, 22, 0.4, 0.23}
    assert len(loaded.network.switches) == 59
    assert "NEDENES 04 LV EQV" in note_on(loaded, "the network that they stand for")
    assert "PetersenCoil" in " ".join(loaded.warnings)


@pytest.mark.parametrize("script", [None, "37Bus/ieee37.dss", "4Bus-YD-Bal/4Bus-YD-Bal.DSS"])
def test_what_opendss_exports_solves_as_in_opendss_at_every_node(tmp_path, script):
    path, judge = exported_by_opendss(tmp_path, script and needs.shared("opendss", script))
    network, circuit = load_network(path).network, judge.engine.Circuit
    solved, buses = solve_three_phase(Snapshot(network)), by_id(network.buses)
    own_pu = {f"{buses[bus.id].name}.{'abcn'.index(at) + 1}": v for bus in solved.buses for at, v in bus.v_pu.items()}
    assert own_pu == pytest.approx(dict(zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True)), abs=3e-4)
    assert solved.loss_kw == pytest.approx(judge.loss_kw, rel=2e-3)


def test_an_earlier_form_with_unordered_phases_and_a_tap_ratio_reads_the_same(tmp_path):
    path = exported_by_opendss(tmp_path)[0]
    network = load_network(path).network
    text = path.read_text().replace("orderedPhases", "phases").replace("Kind.Ns2", "Kind.s2N")
    text, count = re.subn(r"(?<=TapChanger.step>)[-\d]+", lambda step: str(1 + 0.00625 * int(step[0])), text)
    path.write_text(text)
    assert (count, load_network(path).network) == (1, network)


def test_the_controls_and_ratings_of_a_distribution_export_are_those_of_its_script(tmp_path):
    network = load_network(exported_by_opendss(tmp_path)[0]).network
    regulator, banks = by_name(network.transformers)["reg"].tap.automatic, by_name(network.capacitors)
    assert (regulator.v_pu, regulator.band_pu) == pytest.approx((123 / 119.993, 2 / 119.993), rel=1e-4)
    assert (regulator.ldc_r_ohm, regulator.ldc_x_ohm, regulator.mode) == (0.2, 0.4, "automatic")
    flow, voltage = banks["vars"].automatic, banks["volts"].automatic
    assert (flow.on_kvar, flow.off_kvar, flow.branch) == (450, -300, by_name(network.switches)["head"].id)
    assert (voltage.on_pu, voltage.off_pu) == pytest.approx((118 / 119.993, 127 / 119.993), rel=1e-4)
    assert by_name(network.lines)["cable"].rating_a == 260
    solar = by_name(network.generators)["roof"]
    assert (solar.p_kw, solar.renewable, solar.q_max_kvar) == (pytest.approx(450), True, None)


def test_taps_three_windings_a_phase_shifter_and_a_held_voltage_solve_as_in_pandapower(read):
    import pandapower as pp

    made = town()
    made.set("tie", open=False, normalOpen=False)
    made.nodes(10, "t")
    made.nodes(20, "p")
    legs = {"hv": (110, 0.8, 30, 0), "p": (21, 0.03, -0.02, 5), "t": (10.5, 0.01, 0.2, 5)}
    fields = ("ratedU", "r", "x", "phaseAngleClock")
    made.transformer("T3", {node: dict(zip(fields, leg, strict=True), ratedS=40) for node, leg in legs.items()})
    made.transformer("PS", {"p": {"ratedU": 20, "ratedS": 40, "r": 0.03, "x": 0.5}, "b1": {"ratedU": 20}})
    made.add("PhaseTapChangerLinear", "shift", TransformerEnd="#PS/end1", step=2, stepPhaseShiftIncrement=1.5)
    made.equipment("SynchronousMachine", "G", "t", p=-2, q=0, RegulatingControl="#avr", minQ=-50, maxQ=50)
    made.add("RegulatingControl", "avr", mode="Kind.voltage", Terminal="#G/1", targetValue=10.6)

    net = pp.create_empty_network()
    at = {name: pp.create_bus(net, 20) for name in ("bar", "a1", "a3", "b1", "p")}
    at |= {"hv": pp.create_bus(net, 110), "t": pp.create_bus(net, 10)}
    pp.create_ext_grid(net, at["hv"], 1.02)
    for km, start, end in ((9, "bar", "a1"), (3, "a1", "a3"), (2, "bar", "b1"), (1, "b1", "a3")):
        pp.create_line_from_parameters(net, at[start], at[end], km, 0.3, 0.35, 3000 / (100 * math.pi), 1)
    for node, mw in (("a1", 2.0), ("a3", 3.0), ("b1", 1.0)):
        pp.create_load(net, at[node], mw, mw / 4)
    pp.create_sgen(net, at["b1"], 0.4)
    pp.create_shunt(net, at["a1"], -0.4)
    pp.create_gen(net, at["t"], 2, 1.06)
    tap = {"tap_side": "lv", "tap_neutral": 10, "tap_pos": 8, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    z_pct, core_pct = complex(0.9, 36) * 4000 / 110**2, complex(2e-6, 4e-6) * 110**2 / 0.4
    core = (400 * core_pct.real, abs(core_pct))
    pp.create_transformer_from_parameters(
        net, at["hv"], at["bar"], 40, 110, 21, z_pct.real, abs(z_pct), *core, 150, **tap
    )
    pp.create_transformer_from_parameters(net, at["p"], at["b1"], 40, 20, 20, 0.3, abs(0.3 + 5j), 0, 0, 3)
    high, middle, low = (complex(r, x) * 4000 / kv**2 for kv, r, x, _ in legs.values())
    pairs = (high + middle, middle + low, high + low)
    tests = (*map(abs, pairs), *(each.real for each in pairs), 0, 0, 150, 150)
    pp.create_transformer3w_from_parameters(net, at["hv"], at["p"], at["t"], 110, 21, 10.5, 40, 40, 40, *tests)
    pp.runpp(net, numba=False, init="dc", trafo_model="pi")

    solved = flow_of(loaded := read(made))
    own_pu = {name: by_id(solved.buses)[name].v_pu for name in at}
    assert own_pu == pytest.approx({name: net.res_bus.vm_pu[index] for name, index in at.items()}, abs=2e-5)
    loss_kw = 1000 * sum(table.pl_mw.sum() for table in (net.res_line, net.res_trafo, net.res_trafo3w))
    assert solved.loss_kw == pytest.approx(loss_kw, rel=1e-3)
    assert "shift" in note_on(loaded, "phase shifters")


def test_advice_names_the_switches_by_their_mrids(tmp_path):
    advice = answer("advise", town().write(tmp_path / "town"))
    steps = [(each["kind"], each["device"]) for each in advice["actions"] if each["kind"] in ("open", "close")]
    assert steps == [("close", "tie"), ("open", "S1")]


def test_a_study_starts_from_the_present_states_and_the_model_keeps_the_normal_ones(tmp_path):
    made = town()
    made.set("tie", open=False)
    made.set("S1", open=True)
    folder, model, present = made.write(tmp_path / "town"), tmp_path / "town.json", tmp_path / "now.json"

    def open_in(*arguments):
        return [each["id"] for each in answer("flow", *arguments)["switches"] if each["state"] == "open"]

    assert open_in(folder) == ["S1"]
    back = answer("advise", folder, "--to-normal")["actions"]
    assert [(each["kind"], each["device"]) for each in back] == [("close", "S1"), ("open", "tie")]
    assert "--present" in run("convert", folder, model).stderr
    answer("convert", folder, model, "--present", present)
    assert (open_in(model), open_in(model, "--readings", present)) == (["tie"], ["S1"])
    present.write_text(
        json.dumps({"readings": [{"element": "switch", "id": "tie", "quantity": "state", "value": "open"}]})
    )
    assert open_in(folder, "--readings", present) == ["S1", "tie"]


def test_where_no_switch_is_normally_open_a_tie_that_is_open_now_is_normal_but_an_outage_is_not(read):
    made = town()
    made.set("tie", normalOpen=False)
    assert by_id(read(made).network.switches)["tie"].state == "open"
    made.remove("tie")
    made.set("S1", open=True)
    loaded = read(made)
    assert (by_id(loaded.network.switches)["S1"].state, flow_of(loaded).unserved_kw) == ("closed", 3000)


@pytest.mark.parametrize(
    ("cim_class", "more", "kind", "is_locked"),
    [
        ("Recloser", {}, "remote", False),
        ("Breaker", {"locked": True}, "remote", True),
        ("Switch", {}, "manual", False),
        ("Fuse", {}, "manual", False),
        ("Sectionaliser", {}, "manual", False),
        ("Disconnector", {}, "manual", True),
        ("Jumper", {}, "manual", True),
    ],
)
def test_a_switch_is_advised_only_as_its_kind_allows(read, cim_class, more, kind, is_locked):
    made = town()
    made.equipment(cim_class, "S1", "a1", "a2", normalOpen=False, ratedCurrent=630, **more)
    switch = by_id(read(made).network.switches)["S1"]
    assert (switch.kind, switch.locked, switch.rating_a) == (kind, is_locked, 630)


def test_a_disconnected_line_is_locked_open_unless_the_export_has_no_switches_at_all(read):
    made = town()
    made.set("B2/2", connected=False)
    switch = by_id(read(made).network.switches)["B2"]
    assert (switch.state, switch.end, switch.locked) == ("open", "to", True)
    made.remove("QA", "QB", "S1", "tie")
    switches = by_id(read(made).network.switches)
    assert {name: (each.state, each.locked) for name, each in switches.items()} == {
        **dict.fromkeys(("A1", "A2", "B1"), ("closed", False)),
        "B2": ("open", False),
    }


def test_transformers_in_parallel_keep_their_taps_and_their_coupler_but_not_the_feeders_breakers(read):
    made = town()
    made.set("tap", ltcFlag=True)
    assert by_id(read(made).network.transformers)["T1"].tap.is_remote
    made.nodes(20, "bar2")
    made.transformer("T2", {"hv": {"ratedU": 110, "x": 36}, "bar2": {"ratedU": 21, "phaseAngleClock": 5}})
    made.equipment("Breaker", "coupler", "bar", "bar2", normalOpen=False)
    network = read(made).network
    assert [each.id for each in network.switches if each.locked] == ["coupler"]
    assert by_id(network.transformers)["T1"].tap.locked


def test_only_a_lasting_limit_is_a_rating(read):
    made = town()
    made.add("OperationalLimitSet", "set", Terminal="#A1/2")
    for name, amps, sort in (
        ("lasting", 300, {"limitType": "Kind.patl", "acceptableDuration": 45000}),
        ("brief", 250, {"acceptableDuration": 60}),
        ("none", "3.402823E38", {}),
    ):
        made.add("OperationalLimitType", name, **sort)
        made.add("CurrentLimit", f"{name}-a", value=amps, OperationalLimitSet="#set", OperationalLimitType=f"#{name}")
    made.set("level20", lowVoltageLimit=19, highVoltageLimit=21.4)
    network = read(made).network
    assert [each.rating_a for each in network.lines] == [300, None, None, None]
    assert (by_id(network.buses)["a1"].v_min_pu, by_id(network.buses)["a1"].v_max_pu) == (0.95, 1.07)


def test_a_tap_and_a_bank_follow_their_controls_and_one_that_cannot_is_not_advised(read):
    made = town()
    made.set("tap", ltcFlag=True, TapChangerControl="#avr", controlEnabled=True)
    made.add("TapChangerControl", "avr", mode="Kind.voltage", Terminal="#QA/2", targetValue=20.2, targetDeadband=0.4)
    made.set("C1", RegulatingControl="#relay", controlEnabled=False)
    made.add("RegulatingControl", "relay", mode="Kind.voltage", Terminal="#C1/1", targetValue=20, targetDeadband=1)
    loaded = read(made)
    assert by_id(flow_of(loaded).buses)["bar"].v_pu == pytest.approx(1.01, abs=0.01)
    assert "T1 from 8 to 7" in note_on(loaded, "exported positions")
    control = loaded.network.capacitors[0].automatic
    assert (control.mode, control.on_pu, control.off_pu) == ("manual", 0.975, 1.025)
    made.set("avr", mode="Kind.reactivePower")
    made.set("C1", controlEnabled=True)
    made.set("relay", mode="Kind.timeScheduled")
    network = read(made).network
    assert (network.transformers[0].tap.control, network.capacitors[0].control) == ("local", "local")


def test_a_generator_on_a_dead_section_is_no_source(read):
    made = town()
    made.set("S1", open=True)
    made.equipment("SynchronousMachine", "G", "a3", p=-1, q=0, ratedS=500, RegulatingControl="#avr")
    made.add("RegulatingControl", "avr", mode="Kind.voltage", Terminal="#G/1", targetValue=20)
    assert [each.id for each in read(made).network.sources] == ["grid"]
    made.remove("G", "grid")
    with pytest.raises(TiepointError, match="has no source"):
        read(made)
    made.add("Feeder", "F", NormalHeadTerminal="#T1/1")
    assert read(made).network.sources[0].bus == "hv"


def test_the_switches_around_an_earthed_section_are_locked(read):
    made = town()
    made.set("S1", open=True)
    made.equipment("GroundDisconnector", "E1", "a2", open=True)
    assert not any(each.locked for each in read(made).network.switches)
    made.set("E1", open=False)
    assert [each.id for each in read(made).network.switches if each.locked] == ["S1", "tie"]


def test_joined_sources_suit_the_vector_groups_between_them(read):
    made = town()
    made.equipment("ExternalNetworkInjection", "neighbour", "b2", referencePriority=1)
    assert [each.angle_deg for each in read(made).network.sources] == [0, -150]


def test_what_is_left_out_is_named_and_a_solved_state_that_differs_is_too(read):
    made = town()
    made.equipment("FrequencyConverter", "F1", "a1", "b1", name="Railway")
    made.set("load-b1", inService=False, name="Old dairy")
    made.add("Analog", "meter")
    made.set("a1", TopologicalNode="#tn")
    made.add("SvVoltage", "sv", TopologicalNode="#tn", v=18, angle=0)
    loaded = read(made)
    for words, name in (
        ("no FrequencyConverter", "Railway"),
        ("out of service", "Old dairy"),
        ("not read", "Analog (1)"),
        ("solved state", "against 0.9000"),
    ):
        assert name in note_on(loaded, words)


def test_errors_name_the_file_the_line_the_object_and_the_property(read, tmp_path):
    made = town()
    made.set("A1", r="2,7")
    made.set("tap", step=40)
    with pytest.raises(TiepointError) as caught:
        read(made)
    assert {(each.element, each.id, each.field) for each in caught.value.problems} == {
        ("ACLineSegment", "A1", "r"),
        ("RatioTapChanger", "tap", "step"),
    }
    for problem in caught.value.problems:
        assert problem.file.endswith("town_EQ.xml")
        assert f'"_{problem.id}"' in made.profile("EQ").splitlines()[problem.row - 1]
