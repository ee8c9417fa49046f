import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.model import ErrorCode, Reading, Snapshot, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.powerflow import solve_flow, solve_three_phase
from algorithms.powerflow.solvers import solve_in_phases
from algorithms.powerflow.three_phase.newton import State, solve_newton
from algorithms.powerflow.three_phase.repeated import RepeatedFlow
from tests.support import needs
from tests.support.field import open_field
from tests.support.networks import edited, load, random_network, scaled
from tests.support.pgm import Judged

TABLE_1 = {
    "2": (1.009508, 1.011028, 1.009467),
    "3": (0.981935, 0.987937, 0.978766),
    "4": (0.982514, 0.988803, 0.977962),
    "5": (0.982952, 0.988432, 0.969785),
}


def test_the_papers_5_bus_case():
    flow = solve_three_phase(Snapshot(load("song5")))
    np.testing.assert_allclose(
        [list(bus.v_pu.values()) for bus in flow.buses[1:]], list(TABLE_1.values()), rtol=0, atol=5e-5
    )
    assert flow.loss_kw == pytest.approx(13935.4, abs=0.05)
    assert flow.buses[4].angle_deg["c"] == pytest.approx(113.19, abs=0.01)
    [machine] = flow.generators
    assert (machine.internal_v_pu, machine.internal_angle_deg) == (
        pytest.approx(1.1214, abs=1e-4),
        pytest.approx(0.94, abs=0.005),
    )
    assert machine.q_kvar == pytest.approx(54140 + 51620 + 58790, abs=30)
    assert flow.sources[0].p_kw + machine.p_kw == pytest.approx(473_000 + flow.loss_kw, abs=0.01)
    assert flow.max_unbalance_pct == flow.buses[4].unbalance_pct > 0.3


def test_a_machine_holds_its_reactive_limit_in_place_of_its_voltage():
    flow = solve_three_phase(Snapshot(edited(load("song5"), generators={"G2": {"q_max_kvar": 100_000}})))
    assert flow.generators[0].q_kvar == 100_000
    assert max(flow.buses[1].v_pu.values()) < 1.005


def assert_each_phase_is_the_judges(network):
    flow, judged = solve_three_phase(Snapshot(network)), Judged(network)
    for phase in "abc":
        np.testing.assert_allclose([bus.v_pu[phase] for bus in flow.buses], judged.v_pu, rtol=0, atol=1e-6)
    np.testing.assert_allclose([bus.angle_deg["a"] for bus in flow.buses], judged.angle_deg, rtol=0, atol=1e-3)
    np.testing.assert_allclose(
        [each.loading_pct or 0 for each in flow.branches], judged.loading_pct, rtol=1e-4, atol=1e-3
    )
    assert flow.loss_kw == pytest.approx(judged.loss_kw, abs=1e-3)
    return flow


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.booleans())
def test_balanced_networks_radial_or_looped_agree_with_power_grid_model(seed, looped):
    network = random_network(seed, rich=True)
    assert_each_phase_is_the_judges(
        edited(network, switches={each.id: {"state": "closed"} for each in network.switches if looped})
    )


def test_a_delta_wye_transformer_an_ideal_switch_and_a_dead_section():
    network = edited(
        load("baran33"),
        buses=[{"id": "HV", "kv": 110}, {"id": "bar", "kv": 12.66}],
        sources={"1": {"bus": "HV"}},
        transformers=[
            {
                "id": "T",
                "from_bus": "HV",
                "to_bus": "bar",
                "r_ohm": 0.05,
                "x_ohm": 1,
                "shift_deg": 30,
                "from_connection": "delta",
            }
        ],
        switches=[{"id": "coupler", "from_bus": "bar", "to_bus": "1"}],
    )
    network = edited(network, switches={"18": {"state": "open"}})
    flow, swept = solve_three_phase(Snapshot(network)), solve_flow(Snapshot(network))
    np.testing.assert_allclose([bus.v_pu["b"] for bus in flow.buses], [bus.v_pu for bus in swept.buses], atol=1e-6)
    assert flow.switches[-1].current_a == pytest.approx(swept.switches[-1].current_a, rel=1e-6)
    assert (flow.unserved_kw, flow.v_min_pu) == (pytest.approx(360), pytest.approx(swept.v_min_pu, abs=1e-6))


def test_a_switch_that_lacks_a_phase_does_not_pass_it():
    feeds = [{"id": "two", "from_bus": "18", "to_bus": "end", "phases": "ab"}]
    network = edited(
        load("baran33"),
        buses=[{"id": "end", "kv": 12.66}],
        switches=feeds,
        loads=[{"id": "end", "bus": "end", "p_kw": 30}],
    )
    flow = solve_three_phase(Snapshot(network))
    assert (flow.buses[-1].v_pu["c"], flow.unserved_kw) == (0, 10)


def test_readings_by_phase_go_to_their_phases():
    single = [
        {"id": phase, "bus": "5", "phases": phase, "p_kw": p_kw}
        for phase, p_kw in zip("abc", (9000, 1000, 2000), strict=True)
    ]
    whole = edited(load("song5"), loads=[{"id": "new", "bus": "5", "p_kw": 300}])
    readings = [
        Reading(element="load", id="new", quantity="p_kw", phase=each["id"], value=each["p_kw"]) for each in single
    ]
    measured, expected = (
        solve_three_phase(Snapshot(whole, tuple(readings))),
        solve_three_phase(Snapshot(edited(load("song5"), loads=single))),
    )
    assert measured.buses[4].v_pu == pytest.approx(expected.buses[4].v_pu, abs=1e-8)


def test_too_much_load_is_reported_with_its_place():
    with pytest.raises(TiepointError, match="weakest at bus 18") as caught:
        solve_three_phase(Snapshot(scaled(load("baran33"), 5)))
    assert caught.value.code == ErrorCode.NO_SOLUTION


def start_of(network):
    return solve_in_phases(network, compile_network(network).normal).state


def test_a_swarm_on_one_factorisation_equals_newton_row_by_row():
    state = start_of(edited(load("song5"), generators={"G2": {"q_max_kvar": 200_000}}))
    generator_kva, targets_pu = np.array([[1e5 + 0j], [3e5], [2e5], [5e7]]), np.array([[0.99], [1.02], [1.08], [1.0]])
    voltages, wanted_kva = np.tile(state.voltages, (4, 1)), generator_kva.copy()
    assert RepeatedFlow(state).solve(voltages, generator_kva, targets_pu=targets_pu).tolist() == [
        True,
        True,
        True,
        False,
    ]
    assert generator_kva[2].imag == 200_000
    for row in range(3):
        expected = solve_newton(state.system, State(state.system, state.voltages, wanted_kva[row]), targets_pu[row])
        np.testing.assert_allclose(voltages[row], expected.voltages, atol=1e-7)


def test_the_jacobians_sensitivities_are_the_flows_derivatives():
    loads = {
        "18": {"current_share": 0.3, "impedance_share": 0.2, "p_exponent": 1.3},
        "30": {"phases": "ab", "connection": "delta"},
    }
    state = start_of(
        edited(load("baran33"), loads=loads, generators=[{"id": "G", "bus": "14", "p_kw": 300, "phases": "b"}])
    )
    for slope, change in zip(
        state.jacobian.sensitivities(np.array([0, 0]), np.array([False, True])), (1, 1j), strict=True
    ):
        up, down = (
            solve_newton(state.system, State(state.system, state.voltages, state.generator_kva + each))
            for each in (change, -change)
        )
        np.testing.assert_allclose(slope, (up.voltages - down.voltages) / 2, atol=1e-9)


@pytest.mark.parametrize("share", [1.05, 1.2, 1.4])
def test_loads_that_jump_at_the_edge_of_their_band_have_a_solution(share):
    script = needs.shared("opendss", "ckt5", "Master_ckt5.dss")
    flow = solve_three_phase(Snapshot(scaled(load(script), share)))
    assert flow.loss_kw == pytest.approx(open_field(script, share).settle().loss_kw, rel=1e-3)
