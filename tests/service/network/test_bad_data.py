"""Meters that lie or say too little, under the daemon's default policy. power-grid-model is the plant."""

import json
import random
import zlib

import numpy as np
import pandapower
import pandapower.networks
import pytest

from adapters.formats.native import to_json
from adapters.formats.switching_sheet import sheet_csv, sheet_page
from adapters.store.records import pack_snapshot, unpack_snapshot
from algorithms.advise import advise
from algorithms.model import Policy, Reading, Snapshot, parse_network
from algorithms.state_estimation.estimate import estimate_state
from service.scada.flat_topics import device_values
from tests.support.audit import carried_out
from tests.support.control_room import switch
from tests.support.feeder_heads import (
    advice_on,
    at,
    changed,
    daily,
    is_out_of_limits,
    obeying,
    report_switches,
    scan,
)
from tests.support.networks import edited, load, with_open
from tests.support.pgm import Judged

HEADS = ("A1", "B1", "C1", "D1")
AMPS = ("current_a",)


def town(*solar, rating_a=300, v_limit_pu=0.1):
    """Four feeders from one substation. A is tied to B, and C to D. A and C are long, so both ties would save."""
    sizes = {"A": 5, "B": 2, "C": 5, "D": 2}
    lines = [
        (f"{name}{n}", f"{name}{n - 1}" if n > 1 else "S", f"{name}{n}")
        for name in sizes
        for n in range(1, sizes[name] + 1)
    ]
    ties, buses = [("AB", "A5", "B2"), ("CD", "C5", "D2")], [name for name, _, _ in lines]
    band = {"kv": 11, "v_min_pu": 1 - v_limit_pu, "v_max_pu": 1 + v_limit_pu}
    return parse_network(
        {
            "buses": [{"id": bus} | band for bus in ("S", *buses)],
            "sources": [{"id": "S", "bus": "S"}],
            "lines": [
                {"id": name, "from_bus": start, "to_bus": end, "r_ohm": 0.6, "x_ohm": 0.4, "rating_a": rating_a}
                for name, start, end in lines + ties
            ],
            "switches": [
                {"id": name, "branch": name, "state": "closed" if name in buses else "open"}
                for name, _, _ in lines + ties
            ],
            "loads": [{"id": bus, "bus": bus, "p_kw": 500, "q_kvar": 120} for bus in buses],
            "generators": [
                {"id": f"PV{bus}", "bus": bus, "p_kw": 0, "rating_kva": kva, "renewable": True} for bus, kva in solar
            ],
        }
    )


def feeders_moved(advice):
    return {action.device[0] for action in advice.actions}


def left_alone(advice):
    return {each.feeder: each.reason for each in advice.data.left_alone}


def named(advice):
    return {(each.id, each.quantity) for each in advice.data.findings}


def noisy(readings, draw):
    return [each | {"value": each["value"] * draw.gauss(1, 0.003)} for each in readings]


@pytest.fixture(scope="module")
def oberrhein(tmp_path_factory):
    pandapower.to_json(
        net := pandapower.networks.mv_oberrhein(), path := str(tmp_path_factory.mktemp("net") / "mv.json")
    )
    return net, load(path)


@pytest.mark.parametrize("frozen_from", [0, 10])
@pytest.mark.parametrize("quantities", [("p_kw", "q_kvar"), ("p_kw",)])
def test_a_frozen_meter_is_named_and_left_out(room, frozen_from, quantities):
    control, draw, stuck = room(network := town()), random.Random(0), {}
    for second in range(30):
        readings = noisy(scan(at(network, 0.5 + second / 100), HEADS), draw)
        if second <= frozen_from:
            stuck = {each["quantity"]: each["value"] for each in readings if each["id"] == "B1"}
        control.send(*changed(readings, "B1", lambda each, stuck=stuck: stuck[each["quantity"]], quantities))
    advice = advice_on(control, ())
    assert named(advice) == {("B1", each) for each in quantities}
    assert "frozen" in left_alone(advice)["B1"]
    assert feeders_moved(advice) == {"C"}

    basis = control.store.find_basis("n", advice.id)
    assert advise(*unpack_snapshot(basis.snapshot, network)).data == advice.data
    control.restart()
    assert named(advice_on(control, ())) == named(advice)
    assert advice_on(control, scan(at(network, 0.8), HEADS)).data.findings == ()


@pytest.mark.parametrize(
    "kind", ["same figures", "open tie", "held voltage", "deadband", "whole amps", "one feeder moves"]
)
def test_a_steady_value_is_not_accused(room, kind):
    control, draw, held = room(network := town()), random.Random(1), None
    for second in range(150):
        level = 0.7 if kind == "same figures" else 0.7 + 0.15 * np.sin(second / 40)
        plant = at(network, [level] * 5 + [0.7] * 9 if kind == "one feeder moves" else level)
        readings = scan(plant, HEADS, ("p_kw", "q_kvar", "current_a"))
        if kind == "open tie":
            readings += scan(plant, ["AB"], ("p_kw", "current_a"))
        elif kind == "held voltage":
            voltages = zip(("S", "A1", "A2", "A3"), Judged(plant).v_pu.round(9), strict=False)
            readings += [
                {"element": "bus", "id": bus, "quantity": "voltage_pu", "value": v_pu} for bus, v_pu in voltages
            ]
        elif kind == "deadband":
            readings = noisy(readings, draw)
            held = held if held and abs(readings[0]["value"] / held - 1) < 0.03 else readings[0]["value"]
            readings[0]["value"] = held
        elif kind == "whole amps":
            readings = [each | {"value": round(each["value"])} for each in noisy(readings, draw)]
        control.send(*readings)
        assert control.live.snapshot().frozen == ()


def test_one_neighbour_is_enough_to_show_a_frozen_meter(room):
    control, stuck = room(network := town()), scan(at(town(), 0.5), ["B1"])
    for level in (0.5, 0.55, 0.6, 0.65):
        control.send(*scan(at(network, level), ["A1"]), *stuck)
    assert {each.point[1] for each in control.live.snapshot().frozen} == {"B1"}


def test_transfers_between_other_feeders_accuse_no_steady_meter(room):
    control = room(plant := town())
    for opened in (["AB", "CD"], ["AB"], ["AB", "C5"], ["AB"], ["AB", "C4"], ["AB"], ["AB", "C3"]):
        plant = with_open(plant, opened)
        control.send(*(switch(each.id, each.state) for each in plant.switches))
        for _ in range(8):
            control.send(*scan(plant, HEADS))
    assert control.live.snapshot().frozen == ()


def test_a_snapshot_from_before_the_meters_were_remembered_opens():
    snapshot = Snapshot(network := town())
    packed = json.loads(zlib.decompress(pack_snapshot(snapshot, Policy())))
    older = {name: value for name, value in packed.items() if name not in ("frozen", "certain", "meter_signs")}
    assert unpack_snapshot(zlib.compress(json.dumps(older).encode()), network)[0] == snapshot


@pytest.mark.parametrize("quantities", [("p_kw", "q_kvar"), ("p_kw",)])
def test_a_reversed_meter_is_named_and_not_believed(room, quantities):
    control, plant = room(network := town()), at(town(), 0.9)
    advice = advice_on(control, changed(scan(plant, HEADS), "B1", lambda each: -each["value"], quantities))
    assert named(advice) == {("B1", each) for each in quantities}
    assert all("reversed" in each.message for each in advice.data.findings)
    assert (list(left_alone(advice)), feeders_moved(advice)) == (["B1"], {"C"})
    assert Judged(carried_out(network, advice)).loss_kw < Judged(network).loss_kw


def test_a_meter_found_reversed_at_night_is_not_believed_when_solar_could_explain_it(room):
    control = room(network := town(("B2", 2500)))

    def reading(load, sun, sign):
        return advice_on(
            control,
            changed(scan(at(network, load, sun), HEADS), "B1", lambda each: sign * each["value"], ["p_kw"])
            + outputs(sun),
        )

    def outputs(sun):
        return [{"element": "generator", "id": "PVB2", "quantity": "p_kw", "value": 2500 * sun}]

    assert named(reading(0.6, 0.9, 1)) == set()
    assert named(reading(0.6, 0, -1)) == named(reading(0.6, 0.9, -1)) == {("B1", "p_kw")}
    assert named(reading(0.6, 0, 1)) == named(reading(0.6, 0.9, 1)) == set()


def test_commissioning_names_a_reversed_meter(serve, tmp_path):
    (path := tmp_path / "town.json").write_text(to_json(town()))
    daemon = serve("--network", str(path))
    daemon.send("town", changed(scan(town(), HEADS), "B1", lambda each: -each["value"], ["p_kw"]))
    daemon.post("town/advice")
    [point] = daemon.get("town/points", status="bad")["points"]
    assert (point["id"], point["quantity"], "reversed" in point["problem"]) == ("B1", "p_kw", True)


@pytest.mark.parametrize("flaw", ["no data", "unknown switch"])
@pytest.mark.parametrize("limit", ["own line", "shared source"])
def test_a_feeder_left_alone_drives_nothing(room, flaw, limit):
    """At its nominal load A would break the limit. It really draws a third of that."""
    rated = {"lines": {"A1": {"rating_a": 100}}} if limit == "own line" else {"sources": {"S": {"rating_kva": 6500}}}
    control, plant = room(network := edited(town(), **rated)), at(town(), [0.3] * 5 + [1.0] * 9)
    report_switches(control)
    readings = scan(plant, HEADS[1:]) + [switch("A3", "unknown")] * (flaw == "unknown switch")
    assert not is_out_of_limits(edited(plant, **rated))
    advice, plant = obeying(control, plant, readings)
    assert (advice.status, advice.violations, feeders_moved(advice)) == ("recommended", (), {"C"})
    assert any(each.startswith("Not acted on") for each in advice.warnings)
    # Moving the load back would save now, but its switches are resting.
    plant = carried_out(at(network, [0.3] * 5 + [1.0] * 2 + [0.2] * 5 + [2.6] * 2), advice)
    advice = advice_on(control, scan(plant, HEADS[1:]))
    assert (advice.status in ("no_change", "withheld"), advice.actions) == (True, ())


@pytest.mark.parametrize("is_solar_measured", [True, False])
def test_a_day_of_amps_alone_on_a_feeder_with_solar(room, is_solar_measured):
    standing = network = town(("A5", 2600), ("B2", 1500), rating_a=150, v_limit_pu=0.05)
    control, saved_kw = room(network), 0.0
    report_switches(control)
    for hour in range(24):
        control.wait(3600)
        plant, untouched = at(standing, *daily(hour)), at(network, *daily(hour))
        assert is_out_of_limits(plant) <= is_out_of_limits(untouched)
        saved_kw += Judged(untouched).loss_kw - Judged(plant).loss_kw
        advice, standing = obeying(control, standing, scan(plant, HEADS, AMPS, with_generators=is_solar_measured))
        assert advice.data.findings == ()
    assert saved_kw > 0


@pytest.mark.parametrize(("load", "sun"), [(0.9, 0.5), (0.3, 0.5), (0.3, 0.9), (0.5, 0.1)])
@pytest.mark.parametrize("evidence", ["none", "history", "substation", "neighbours"])
@pytest.mark.parametrize("is_unbalanced", [False, True])
def test_a_current_is_given_its_direction_or_else_both(room, load, sun, evidence, is_unbalanced):
    plant = at(network := town(("A3", 3000)), load, sun)
    lamp = [{"id": "lamp", "bus": "B1", "p_kw": 1, "phases": "a"}] * is_unbalanced
    control = room(edited(network, loads=lamp))
    readings = scan(plant, HEADS if evidence in ("substation", "neighbours") else ["A1"], AMPS, with_generators=True)
    if evidence == "history":
        advice_on(control, scan(at(network, load), ["A1"], AMPS, with_generators=True), controls=[])
    elif evidence == "substation":
        readings.append({"element": "source", "id": "S", "quantity": "p_kw", "value": Judged(plant).source_kva[0].real})
    control.send(*readings)
    estimate = estimate_state(control.live.snapshot(), Policy())
    others = [each for each in estimate.alternatives if "current" in each.doubt]
    found = [each.load_kva.real[:5].sum() / 2500 for each in (estimate.point, *(each.point for each in others))]
    assert estimate.data.findings == ()
    assert pytest.approx(load, abs=0.1) in (found if evidence == "none" else found[:1])
    assert not (others and evidence in ("history", "substation"))
    assert all(each.settled_by == "a kW reading at branch A1" for each in others)


def test_a_part_that_is_unsafe_in_one_state_is_left_alone_and_the_rest_advised(room):
    """If the solar at A's head is shining, it hides load at A's end, and the thin tie to B cannot carry that."""
    network = edited(town(("A1", 2400)), lines={"AB": {"rating_a": 37}})
    control, plant = room(network), at(network, [1.45] * 5 + [0.5] * 2 + [1.0] * 7, 0.26)
    policy = {"payback_over_s": 0, "load_range_s": 0.01, "load_margin_pct": 0, "max_loop_loading_pct": 500}
    report_switches(control)
    advice = advice_on(control, scan(plant, HEADS, ["p_kw"]), **policy)
    assert feeders_moved(advice) == {"C"}
    assert "a kW reading at generator PVA1 would settle it" in left_alone(advice)["A1"]
    assert not is_out_of_limits(carried_out(plant, advice))
    assert is_out_of_limits(with_open(plant, ["A5", "CD"]))
    advice = advice_on(control, scan(at(network, 1.0), HEADS, with_generators=True), **policy)
    assert (feeders_moved(advice), left_alone(advice)) == ({"A", "C"}, {})


def test_a_step_on_a_switch_that_has_never_reported_asks_for_a_check(room):
    control = room(network := edited(town(), switches={"CD": {"kind": "manual"}}))
    control.send(switch("AB", "open"))
    advice = advice_on(control, readings := scan(network, HEADS), manual_switches=True)
    checks = {each.device: each.check for each in advice.actions}
    assert checks.pop("AB") is None
    assert checks["CD"] == "Switch CD has never reported. Check that it is open before you begin."
    assert all("it is closed" in check for name, check in checks.items() if name != "CD")
    assert all(checks["CD"].encode() in sheet(advice) for sheet in (sheet_csv, sheet_page))
    assert device_values(advice)["devices/switch/CD/check"] == checks["CD"]
    study = advise(Snapshot(network, tuple(Reading(**each) for each in readings)))
    assert {each.check for each in study.actions} == {None}


def test_solar_saved_with_no_scaling_keeps_its_capacity(room, oberrhein):
    net, network = oberrhein
    assert [each.rating_kva for each in network.generators] == pytest.approx(1000 * net.sgen.p_mw.to_numpy())
    assert {(each.p_kw, each.renewable) for each in network.generators} == {(0, True)}
    plant = at(network, 0.3, 0.9)
    advice = advice_on(room(network), scan(plant, heads_of(net)), controls=[])
    assert (advice.data.findings, advice.data.left_alone) == ((), ())
    assert advice.before.v_max_pu == pytest.approx(Judged(plant).v_pu.max(), abs=0.005)


def heads_of(net):
    return [
        str(each)
        for each in net.line.index[net.line.from_bus.isin(net.trafo.lv_bus) | net.line.to_bus.isin(net.trafo.lv_bus)]
    ]


def test_a_day_on_mv_oberrhein_is_never_worse_than_doing_nothing(room, oberrhein):
    net, network = oberrhein
    control, standing, steps, saved_kw, best_kw = room(network), network, 0, 0.0, 0.0
    best = carried_out(
        network, advise(Snapshot(network), Policy(v_target_min_pu=0.95, v_target_max_pu=1.05, controls=["switches"]))
    )
    report_switches(control)
    for hour in range(0, 24, 2):
        control.wait(7200)
        advice, standing = obeying(control, standing, scan(at(standing, *daily(hour)), heads_of(net)))
        steps += len(advice.actions)
        # What is advised now stands until the next run, and must not fail at the evening's peak either.
        assert not any(is_out_of_limits(at(standing, *daily(each))) for each in (hour, hour + 2, 19))
        untouched_kw, advised_kw, informed_kw = (
            Judged(at(each, *daily(hour + 1))).loss_kw for each in (network, standing, best)
        )
        saved_kw, best_kw = saved_kw + untouched_kw - advised_kw, best_kw + untouched_kw - informed_kw
    assert saved_kw > 0.7 * best_kw > 0
    assert steps <= 24
