import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.model import ErrorCode, Snapshot, TiepointError, parse_network
from algorithms.powerflow import solve_flow
from tests.support import needs
from tests.support.networks import WITH_TIES, edited, load, random_network, reference, scaled
from tests.support.pgm import Judged


def solved_like_the_judge(network):
    flow, judged = solve_flow(Snapshot(network)), Judged(network)
    np.testing.assert_allclose([bus.v_pu for bus in flow.buses], judged.v_pu, rtol=0, atol=1e-7)
    np.testing.assert_allclose([bus.angle_deg for bus in flow.buses], judged.angle_deg, rtol=0, atol=1e-5)
    np.testing.assert_allclose(
        [each.current_a for each in flow.branches], judged.branches["i_from"], rtol=1e-5, atol=1e-3
    )
    np.testing.assert_allclose(
        [each.loading_pct or 0 for each in flow.branches], judged.loading_pct, rtol=1e-5, atol=1e-3
    )
    assert flow.loss_kw == pytest.approx(judged.loss_kw, rel=1e-6, abs=1e-5)
    assert_power_balances(network, flow)
    return flow


def assert_power_balances(network, flow):
    v_pu = {bus.id: bus.v_pu for bus in flow.buses}
    drawn_kw = sum(shunt.p_kw * v_pu[shunt.bus] ** 2 for shunt in network.shunts)
    for each in network.loads:
        v = v_pu[each.bus]
        drawn_kw += each.p_kw * (v > 0) * (1 + each.current_share * (v - 1) + each.impedance_share * (v * v - 1))
    assert sum(each.p_kw for each in flow.sources + flow.generators) == pytest.approx(
        drawn_kw + flow.loss_kw, rel=1e-8, abs=1e-5
    )


@pytest.mark.parametrize("name", [*WITH_TIES, "baghzouz9", "baran33_der"])
def test_every_shared_network_agrees_with_power_grid_model(name):
    flow = solved_like_the_judge(load(needs.shared("networks", name)))
    assert flow.loss_kw == pytest.approx(reference()[name]["loss_kw"], abs=1e-3)


@pytest.mark.parametrize(("name", "loss_kw"), [("gauche15", 158.186), ("baran33", 202.677), ("baran69", 224.992)])
def test_the_examples_have_their_published_losses(name, loss_kw):
    assert solved_like_the_judge(load(name)).loss_kw == pytest.approx(loss_kw, abs=5e-4)


def test_the_demo_town_is_sound():
    network = load("demo")
    flow = solved_like_the_judge(network)
    assert (flow.violations, flow.unserved_kw, len(network.sources)) == ((), 0, 3)
    assert len({(bus.x, bus.y) for bus in network.buses}) == len(network.buses) > 200


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_random_networks_with_every_element_agree_with_power_grid_model(seed):
    solved_like_the_judge(random_network(seed, rich=True))


def test_a_step_down_transformer_shifts_the_phase():
    transformer = {
        "id": "T",
        "from_bus": "HV",
        "to_bus": "1",
        "r_ohm": 0.05,
        "x_ohm": 1.2,
        "to_kv": 13.0,
        "shift_deg": 150,
    }
    network = edited(
        load("baran33"), buses=[{"id": "HV", "kv": 110}], sources={"1": {"bus": "HV"}}, transformers=[transformer]
    )
    assert solved_like_the_judge(network).buses[0].angle_deg == pytest.approx(-151.6, abs=0.1)


def test_reverse_flow_raises_the_voltage():
    flow = solved_like_the_judge(edited(load("baran33"), generators=[{"id": "G", "bus": "6", "p_kw": 7000}]))
    assert flow.sources[0].p_kw < -2000
    assert flow.v_max_pu > 1.02


def test_an_ideal_switch_joins_two_buses_and_reports_its_current():
    coupler = {"id": "coupler", "from_bus": "6", "to_bus": "6b"}
    network = edited(
        load("baran33"), buses=[{"id": "6b", "kv": 12.66}], lines={"6": {"from_bus": "6b"}}, switches=[coupler]
    )
    flow, plain = solve_flow(Snapshot(network)), solve_flow(Snapshot(load("baran33")))
    assert flow.loss_kw == pytest.approx(plain.loss_kw, rel=1e-9)
    assert flow.switches[-1].current_a == pytest.approx(Judged(load("baran33")).branches["i_from"][5], rel=1e-6)


def test_load_without_supply_is_reported():
    flow = solved_like_the_judge(edited(load("baran33"), switches={"18": {"state": "open"}}))
    assert [bus.id for bus in flow.buses if not bus.supplied] == ["19", "20", "21", "22"]
    assert flow.unserved_kw == 360
    assert flow.v_min_pu > 0.9
    assert flow.violations == ()


@pytest.mark.parametrize(
    ("limit", "holds"), [({}, True), ({"q_max_kvar": 200}, False), ({"rating_kva": math.hypot(300, 200)}, False)]
)
def test_a_generator_holds_its_voltage_up_to_its_limit(limit, holds):
    unit = {"id": "G", "bus": "18", "p_kw": 300}
    flow = solve_flow(Snapshot(edited(load("baran33"), generators=[unit | {"v_pu": 0.98} | limit])))
    judged = Judged(edited(load("baran33"), generators=[unit | {"q_kvar": flow.generators[0].q_kvar}]))
    assert flow.buses[17].v_pu == pytest.approx(judged.v_pu[17], abs=1e-7)
    assert (
        judged.v_pu[17] == pytest.approx(0.98, abs=1e-7) if holds else flow.generators[0].q_kvar == pytest.approx(200)
    )


def two_buses(p_kw):
    return parse_network(
        {
            "buses": [{"id": "a", "kv": 10}, {"id": "b", "kv": 10}],
            "sources": [{"id": "a", "bus": "a"}],
            "lines": [{"id": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 3, "x_ohm": 4}],
            "loads": [{"id": "b", "bus": "b", "p_kw": p_kw}],
        }
    )


def test_the_flow_solves_up_to_the_nose_and_refuses_beyond():
    nose_kw = 1000 * 10**2 / (2 * (3 + math.hypot(3, 4)))
    assert solve_flow(Snapshot(two_buses(0.999 * nose_kw))).v_min_pu == pytest.approx(math.sqrt(5 / 16), abs=0.02)
    for network in (two_buses(1.001 * nose_kw), scaled(load("baran33"), 5), scaled(load("baran33"), 1e9)):
        with pytest.raises(TiepointError) as caught:
            solve_flow(Snapshot(network))
        assert caught.value.code == ErrorCode.NO_SOLUTION


def test_a_loop_is_named():
    with pytest.raises(TiepointError) as caught:
        solve_flow(Snapshot(edited(load("baran33"), switches={"34": {"state": "closed"}})))
    assert caught.value.code == ErrorCode.NOT_RADIAL
    named = str(caught.value).split("radial: ")[1].split(" form")[0]
    assert set(named.split(", ")) == {"9", "10", "11", "12", "13", "14", "34"}


def test_two_joined_sources_are_named():
    with pytest.raises(TiepointError, match=r"between sources (1 and far|far and 1)"):
        solve_flow(Snapshot(edited(load("baran33"), sources=[{"id": "far", "bus": "18"}])))
