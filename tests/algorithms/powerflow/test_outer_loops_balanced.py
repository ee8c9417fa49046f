"""Local controls on balanced networks: against pandapower's `run_control`, and one load flow against the other."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pandapower import control
from pandapower.control.controller.shunt_control import DiscreteShuntController

from adapters.formats import load_network
from algorithms.model import parse_network
from algorithms.model.compiled import compile_network
from algorithms.powerflow.outer_loops import settle, with_mode
from algorithms.powerflow.sweep.sensors import RadialSensors
from algorithms.powerflow.three_phase.sensors import PhaseSensors
from tests.support.local_controls import at_load, loss_kw, positions, settle_phases, settle_radial, switched
from tests.support.networks import load, random_network

pytestmark = pytest.mark.filterwarnings("ignore")


def imported(tmp_path, net):
    pandapower.to_json(net, str(tmp_path / "net.json"))
    return load_network(tmp_path / "net.json")


def test_taps_and_banks_settle_as_in_pandapower_after_load_changes_and_switching(tmp_path):
    net = pandapower.networks.create_cigre_network_mv()
    columns = ["tap_side", "tap_neutral", "tap_min", "tap_max", "tap_pos", "tap_step_percent", "tap_changer_type"]
    net.trafo[columns] = [["hv", 0, -9, 9, 0, 1.5, "Ratio"], ["lv", 10, 1, 19, 10, 1.25, "Ratio"]]
    net.trafo = net.trafo.astype(dict.fromkeys(columns[1:-1], float))
    net.trafo.loc[0, "vn_lv_kv"] = 21.0
    control.DiscreteTapControl(net, 0, 1.01, 1.03)
    control.DiscreteTapControl.from_tap_step_percent(net, 1, 1.02)
    DiscreteShuntController(net, pandapower.create_shunt(net, 10, -0.4, step=0, max_step=4), 0.985, tol=0.015)
    network = imported(tmp_path, net).network
    point, seen = compile_network(network).normal, set()
    for factor, transfers in ((1.0, False), (0.2, False), (0.7, False), (0.7, True), (1.1, True)):
        net.load["scaling"] = factor
        if transfers:
            net.switch.loc[[0, 2, 5], "closed"] = [True, False, True]
            point = switched(network, point, **{str(index): closed for index, closed in net.switch.closed.items()})
        control.run_control(net, numba=False)
        settled = settle_radial(network, at_load(network, point, factor))
        point = settled.point
        assert point.positions.tolist() == [*net.shunt.step, *net.trafo.tap_pos]
        assert loss_kw(network, settled.point) == pytest.approx(
            1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
        )
        seen.add(tuple(point.positions))
    assert all(len(set(each)) > 1 for each in zip(*seen, strict=True))


def test_a_continuous_controller_lands_within_a_step_of_pandapower(tmp_path):
    net = pandapower.networks.mv_oberrhein()
    control.ContinuousTapControl(net, list(net.trafo.index), 1.04)
    control.run_control(net, numba=False)
    loaded = imported(tmp_path, net)
    assert any("continuous" in warning for warning in loaded.warnings)
    net.load["scaling"] *= 0.3
    control.run_control(net, numba=False)
    settled = settle_radial(loaded.network, at_load(loaded.network, compile_network(loaded.network).normal, 0.3))
    assert settled.point.tap_position == pytest.approx(net.trafo.tap_pos.to_numpy(), abs=0.65)
    assert not settled.hunting


@pytest.mark.parametrize("seed", range(6))
def test_the_sensors_of_both_load_flows_read_the_same(seed):
    network = random_network(seed, rich=True)
    point = compile_network(network).normal
    radial, phases = (
        RadialSensors(*settle_radial(network, point).state),
        PhaseSensors(settle_phases(network, point).state),
    )
    for phase in "abc":
        for bus in network.buses:
            assert radial.voltage_v(bus.id, phase) == pytest.approx(phases.voltage_v(bus.id, phase), rel=1e-5)
        for branch in network.branches:
            for end in ("from", "to"):
                expected_a = pytest.approx(phases.current_a(branch.id, end, phase), rel=1e-4, abs=1e-3)
                assert radial.current_a(branch.id, end, phase) == expected_a


def substation(**regulator):
    tap = {"step_pct": 1.25, "min_position": -8, "max_position": 8}
    unit = {"from_bus": "hv", "to_bus": "mv", "r_ohm": 0.05, "x_ohm": 1.2}
    return parse_network(
        {
            "buses": [{"id": "hv", "kv": 66}, {"id": "mv", "kv": 11}],
            "sources": [{"id": "grid", "bus": "hv"}],
            "transformers": [
                unit | {"id": "T1", "tap": tap | {"automatic": {"v_pu": 1.02, "band_pu": 0.02} | regulator}},
                unit | {"id": "T2", "tap": tap},
            ],
            "loads": [{"id": "town", "bus": "mv", "p_kw": 12000, "q_kvar": 7000}],
        }
    )


def test_ganged_taps_move_and_go_to_manual_together():
    network = substation(ganged_with=["T2"])
    normal = compile_network(network).normal
    assert normal.is_automatic.all()
    assert np.isnan(normal.set_point_pu[1])
    settled = settle_phases(network, normal)
    found = positions(network, settled.point)
    assert found["T1"] == found["T2"] > 0
    assert abs(PhaseSensors(settled.state).voltage_v("mv", "a")) * 3**0.5 / 11000 == pytest.approx(1.02, abs=0.01)
    assert not with_mode(network, normal, 0, is_automatic=False).is_automatic.any()


def test_a_regulator_that_cannot_reach_its_set_point_has_not_run_away():
    network = substation(ganged_with=["T2"], v_pu=1.2)
    settled = settle_phases(network, compile_network(network).normal)
    assert (settled.point.positions.tolist(), settled.runaway, settled.hunting) == ([8, 8], (), ())


def test_without_automatic_controls_nothing_is_solved_or_sensed_again():
    network = load("baran33")
    point = compile_network(network).normal
    settled = settle(network, point, pytest.fail, pytest.fail, solved="known")
    assert (settled.state, settled.point is point, settled.load_flows) == ("known", True, 0)
