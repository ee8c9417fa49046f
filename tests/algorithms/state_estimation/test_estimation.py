import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from power_grid_model import MeasuredTerminalType, PowerGridModel, initialize_array

from algorithms.advise import advise
from algorithms.model import Operation, Policy, Reading, Snapshot
from algorithms.powerflow import solve_flow, solve_three_phase
from algorithms.state_estimation.estimate import estimate_state
from tests.support import needs
from tests.support.networks import edited, load, load_readings_of, random_network, scaled
from tests.support.opendss import OpenDss, node_voltages
from tests.support.pgm import Judged, pgm_input
from tests.support.telemetry import feeders_of, flow_readings, with_true_loads

NOW = datetime(2026, 1, 5, 8, tzinfo=UTC)
BARAN33 = load("baran33")


def reading(element, device_id, quantity, value, **fields):
    return Reading(element=element, id=device_id, quantity=quantity, value=value, **{"time": NOW} | fields)


def loads_read(network):
    return tuple(Reading(**each) for each in load_readings_of(network, time=NOW))


def estimated(network, *readings, **fields):
    return estimate_state(Snapshot(network, readings, NOW, **fields), Policy())


def true_kva(network):
    return np.array([complex(each.p_kw, each.q_kvar) for each in network.loads])


def by_zone(factors):
    """Buses 7 to 18 lie beyond branch 6, and 26 to 33 beyond branch 25."""
    scale = {each.id: factors[(7 <= int(each.id) <= 18) + 2 * (int(each.id) >= 26)] for each in BARAN33.loads}
    return edited(
        BARAN33,
        loads={
            each.id: {"p_kw": each.p_kw * scale[each.id], "q_kvar": each.q_kvar * scale[each.id]}
            for each in BARAN33.loads
        },
    )


@pytest.mark.parametrize("quantities", [("p_kw", "q_kvar"), ("p_kw",), ("current_a",), ("p_kw", "q_kvar", "current_a")])
@pytest.mark.parametrize("is_meshed", [False, True])
def test_each_zone_is_shared_out_by_nominal_load_net_of_losses(quantities, is_meshed):
    ties = {"33": {"state": "closed"}} if is_meshed else {}
    truth, model = (edited(each, switches=ties) for each in (by_zone((0.8, 1.3, 0.5)), BARAN33))
    estimate = estimated(model, *flow_readings(truth, ["1", "6", "25", *ties], quantities, time=NOW))
    # A current says nothing of the power factor.
    seen = np.abs if quantities == ("current_a",) else np.asarray
    tolerance = 0.035 if is_meshed or len(quantities) == 1 else 0.005
    assert seen(estimate.point.load_kva) == pytest.approx(seen(true_kva(truth)), rel=tolerance)
    assert (estimate.data.coverage_pct, estimate.data.findings, estimate.data.age_s) == (pytest.approx(100), (), 0)


def test_switches_sources_and_phases_measure_as_branches_do():
    truth = by_zone((0.7, 1.2, 0.7))
    [p_1, q_1, p_6, q_6] = (each.value for each in flow_readings(truth, ["1", "6"]))
    readings = [reading("source", "1", "p_kw", p_1), reading("source", "1", "q_kvar", q_1)]
    readings += [
        reading("switch", "6", name, value / 3, phase=phase)
        for name, value in (("p_kw", p_6), ("q_kvar", q_6))
        for phase in "abc"
    ]
    assert estimated(BARAN33, *readings).point.load_kva == pytest.approx(true_kva(truth), rel=0.005)


@pytest.mark.parametrize("seed", range(25))
def test_on_any_network_the_estimate_gives_the_meters_their_readings(seed):
    model = random_network(seed, rich=True)
    truth = with_true_loads(model, seed)
    lines = [each.id for each in model.lines if each.id not in {s.branch for s in model.switches if s.state == "open"}]
    readings = flow_readings(truth, random.Random(seed).sample(lines, min(3, len(lines))), time=NOW)
    outputs = tuple(reading("generator", each.id, "p_kw", each.p_kw) for each in model.generators)
    found = {each.id: each for each in solve_flow(Snapshot(model, readings + outputs, NOW)).branches}
    assert [getattr(found[each.id], each.quantity) for each in readings] == pytest.approx(
        [each.value for each in readings], rel=0.01, abs=8
    )


def test_a_measured_load_is_kept_and_measured_generation_is_added_back():
    unit = [{"id": "PV", "bus": "18", "p_kw": 0, "rating_kva": 3000, "renewable": True}]
    model = edited(BARAN33, generators=unit)
    truth = edited(scaled(model, 0.6), loads={"24": {"p_kw": 900, "q_kvar": 100}}, generators={"PV": {"p_kw": 1500}})
    known = (reading("load", "24", "p_kw", 900), reading("load", "24", "q_kvar", 100))
    head = flow_readings(truth, ["1"], time=NOW)
    assert estimated(model, *known, *head, reading("generator", "PV", "p_kw", 1500)).point.load_kva == pytest.approx(
        true_kva(truth), rel=0.005
    )
    hidden = estimated(model, *known, *head).point
    assert hidden.generator_kva[0].real == pytest.approx(1500, rel=0.35)
    assert hidden.load_kva.real.sum() == pytest.approx(true_kva(truth).real.sum(), rel=0.2)


@pytest.mark.parametrize("output_kw", range(300, 1101, 50))
def test_a_current_takes_its_direction_from_the_meters_that_have_a_sign(output_kw):
    """Beyond branch 6 the nominal load is 1,075 kW, and the true one 430."""
    model = edited(BARAN33, generators=[{"id": "PV", "bus": "18", "p_kw": 0, "rating_kva": 1200, "renewable": True}])
    truth = edited(scaled(model, 0.4), generators={"PV": {"p_kw": output_kw}})
    meters = flow_readings(truth, ["1"], time=NOW) + flow_readings(truth, ["6"], ["current_a"], time=NOW)
    found = estimated(model, *meters, reading("generator", "PV", "p_kw", output_kw))
    assert (found.data.findings, found.data.left_alone) == ((), ())
    is_mostly_reactive = abs(output_kw - 430) < 250  # Such a current says little of the power.
    assert found.point.load_kva.real == pytest.approx(true_kva(truth).real, rel=0.2 if is_mostly_reactive else 0.05)


def test_voltages_say_where_in_a_zone_the_load_is():
    truth = by_zone((1.0, 1.5, 0.6))
    v_pu, head = Judged(truth).v_pu, flow_readings(truth, ["1"], time=NOW)
    voltages = [
        reading("source", "1", "voltage_pu", 1.0),
        *(reading("bus", str(bus), "voltage_pu", v_pu[bus - 1]) for bus in (18, 33)),
    ]
    without, with_them = (
        abs(solve_flow(Snapshot(BARAN33, each, NOW)).v_min_pu - v_pu.min()) for each in (head, (*head, *voltages))
    )
    assert with_them < without / 2


def test_redundant_meters_agree_with_power_grid_models_estimator():
    draw, truth = random.Random(1), with_true_loads(BARAN33, 1)
    readings = [
        each.model_copy(update={"value": each.value * draw.gauss(1, 0.01)})
        for each in loads_read(truth)
        if each.id != "1"
    ]
    readings += flow_readings(truth, ["1", "6", "22", "25"], noise=0.01, time=NOW)
    data = pgm_input(BARAN33)
    loads = {
        bus.id: data["sym_load"]["id"][data["sym_load"]["node"] == index] for index, bus in enumerate(BARAN33.buses)
    }
    sensors, volts = (
        initialize_array("input", "sym_power_sensor", len(readings) // 2),
        initialize_array("input", "sym_voltage_sensor", 1),
    )
    volts[0] = (999, 0, 1e-3, 12660, 0)
    for number, (sensor, p, q) in enumerate(zip(sensors, readings[::2], readings[1::2], strict=True)):
        is_load, size = p.element == "load", abs(complex(p.value, q.value))
        sensor["id"], sensor["measured_object"] = 1000 + number, loads[p.id][0] if is_load else 32 + int(p.id)
        sensor["measured_terminal_type"] = MeasuredTerminalType.load if is_load else MeasuredTerminalType.branch_from
        sensor["p_measured"], sensor["q_measured"] = 1e3 * p.value, 1e3 * q.value
        sensor["p_sigma"], sensor["q_sigma"] = (
            10 * (size if is_load else each.value) + (50 if is_load else 500) for each in (p, q)
        )
    theirs = PowerGridModel(
        data | {"sym_power_sensor": sensors, "sym_voltage_sensor": volts}
    ).calculate_state_estimation(calculation_method="newton_raphson")
    ours = estimated(BARAN33, *readings, reading("source", "1", "voltage_pu", 1.0)).point.load_kva[1:]
    read_kw, their_kw = np.array([each.value for each in readings[:64:2]]), theirs["sym_load"]["p"] / 1e3
    assert np.abs(ours.real - their_kw).max() < 0.15 * np.abs(read_kw - their_kw).max()


@pytest.mark.parametrize(
    ("element", "device_id", "quantity", "factor"),
    [
        ("branch", "6", "p_kw", 1.3),
        ("branch", "1", "q_kvar", -1),
        ("branch", "25", "p_kw", 1000),
        ("branch", "6", "current_a", 0.5),
        ("load", "14", "p_kw", 4),
        ("load", "30", "p_kw", 1000),
        ("load", "32", "p_kw", 0),
        ("bus", "18", "voltage_pu", 1.05),
    ],
)
def test_a_reading_that_the_others_contradict_is_named_and_left_out(element, device_id, quantity, factor):
    truth = scaled(BARAN33, 0.8)
    good = [*loads_read(truth), *flow_readings(truth, ["1", "6", "25"], ("p_kw", "q_kvar", "current_a"), time=NOW)]
    good += [reading("source", "1", "voltage_pu", 1.0), reading("bus", "18", "voltage_pu", Judged(truth).v_pu[17])]
    [bad] = (each for each in good if each.point[:3] == (element, device_id, quantity))
    plan = advise(
        Snapshot(BARAN33, (*good, bad.model_copy(update={"value": bad.value * factor})), NOW), Policy(method="ibe")
    )
    [finding] = plan.data.findings
    assert (finding.element, finding.id, finding.quantity, plan.data.readings_left_out) == (
        element,
        device_id,
        quantity,
        1,
    )
    assert plan.before.loss_kw == pytest.approx(Judged(truth).loss_kw, rel=0.01)
    assert factor == 1000 or finding.expected == pytest.approx(bad.value, rel=0.1)


def taiwan():
    network = load(needs.shared("networks", "taiwan84"))
    return network, feeders_of(network)


def touches(network, plan, buses):
    lines = {each.id: {each.from_bus, each.to_bus} for each in network.lines}
    return any(lines[action.device] & set(buses) for action in plan.actions)


@pytest.mark.parametrize(
    "flaw",
    [
        "no data",
        "stale",
        "bad quality",
        "reversed",
        "unknown switch",
        "open but flowing",
        "closed but idle",
        "switched since",
    ],
)
def test_a_doubtful_feeder_is_left_alone_and_the_rest_is_advised(flaw):
    network, feeders = taiwan()
    heads = flow_readings(network, feeders, time=NOW - timedelta(seconds=10))
    assert touches(network, advise(Snapshot(network, heads, NOW)), feeders["1"])
    own, others, operations = heads[:2], heads[2:], ()
    own = {
        "no data": (),
        "stale": tuple(each.model_copy(update={"time": NOW - timedelta(hours=1)}) for each in own),
        "bad quality": tuple(each.model_copy(update={"quality": "bad"}) for each in own),
        "reversed": tuple(each.model_copy(update={"value": -each.value}) for each in own),
        "unknown switch": (*own, reading("switch", "4", "state", "unknown")),
        "open but flowing": (*own, reading("switch", "84", "current_a", 60.0)),
        "closed but idle": (*own, reading("switch", "4", "current_a", 0.0)),
    }.get(flaw, own)
    if flaw == "switched since":
        operations = (Operation(element="switch", id="4", time=NOW - timedelta(seconds=5), steps=1),)
    plan = advise(Snapshot(network, own + others, NOW, operations))
    assert (plan.status, touches(network, plan, feeders["1"])) == ("recommended", False)
    assert plan.data.left_alone[0].feeder == "1"
    assert any(warning.startswith("No routine step is advised on feeder") for warning in plan.warnings)
    named = ["p_kw", "q_kvar"] if flaw == "reversed" else ["state"] * ("but" in flaw)
    assert [each.quantity for each in plan.data.findings] == named


def test_a_sign_of_life_beyond_an_open_switch_puts_it_in_doubt():
    opened = reading("switch", "22", "state", "open", time=NOW - timedelta(minutes=1))
    assert estimated(BARAN33, opened, reading("bus", "24", "voltage_pu", 0.97)).data.findings[0].id == "22"
    assert (
        estimated(
            BARAN33, opened, reading("bus", "24", "voltage_pu", 0.97, time=NOW - timedelta(minutes=2))
        ).data.findings
        == ()
    )


@pytest.mark.parametrize("name", ["mantovani136", "bernal415"])
def test_feeder_heads_alone_win_nearly_all_the_saving(name):
    network, shares = load(needs.shared("networks", name)), []
    for seed in range(6):
        truth = with_true_loads(network, seed)
        plan = advise(Snapshot(network, flow_readings(truth, feeders_of(network), noise=0.01, seed=seed)))
        full = advise(Snapshot(truth))
        shares.append(
            (full.before.loss_kw - Judged(truth, plan.open).loss_kw) / (full.before.loss_kw - full.after.loss_kw)
        )
    assert np.mean(shares) >= 0.98


def test_each_phase_of_an_unbalanced_feeder_follows_its_own_current():
    script = needs.shared("opendss", "123Bus", "IEEE123Switches.dss")
    network, judge = load(script), OpenDss(script)
    factors = {"a": 0.7, "b": 1.2, "c": 0.9}
    judge.run(
        "set controlmode=static",
        *(
            f"edit Load.{each.id} kw={each.p_kw * factors[each.phases]} kvar={each.q_kvar * factors[each.phases]}"
            for each in network.loads
            if each.phases in factors
        ),
    )
    judge.engine.Circuit.SetActiveElement("Line.Sw1")
    amps = judge.engine.CktElement.CurrentsMagAng()[:6:2]
    flow = solve_three_phase(
        Snapshot(
            network,
            tuple(
                reading("switch", "Sw1", "current_a", value, phase=phase)
                for phase, value in zip("abc", amps, strict=True)
            ),
            NOW,
        )
    )
    ours = node_voltages(flow)
    assert flow.loss_kw == pytest.approx(judge.loss_kw, rel=0.02)
    assert max(abs(ours[node] - v_pu) for node, v_pu in judge.v_pu.items()) < 0.004
