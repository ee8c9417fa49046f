"""The factors that are ordered once, and the load flows that reuse them."""

import numpy as np
import pytest
from scipy import sparse

from algorithms.advise import advise
from algorithms.model import Policy, Snapshot, parse_network
from algorithms.model.compiled import compile_network
from algorithms.powerflow.solvers import solve_in_phases, solve_power_flow
from algorithms.powerflow.three_phase.factors import RealFactors, order_nodes
from tests.support import needs
from tests.support.copies import tied_copies
from tests.support.networks import load


@pytest.mark.parametrize("exchanges_rows", [False, True])
def test_the_factors_of_a_meshed_jacobian_solve_as_a_dense_matrix_does(exchanges_rows):
    draw, size = np.random.default_rng(1), 40
    rows, columns = (sparse.random_array((size, size), density=0.05, rng=draw) + sparse.eye_array(size)).nonzero()
    along, mirrored = draw.normal(size=(2, len(rows), 2)).view(complex)[..., 0]
    along += 10 * (rows == columns)
    pattern, _ = order_nodes(rows, columns, draw.random(size) < 0.1, draw.integers(3, size=size))
    values, dense = np.zeros((2, pattern.slot_count), complex), np.zeros((2, size, size), complex)
    values[:, pattern.slots(rows, columns)] = dense[:, rows, columns] = along, mirrored
    units = np.eye(2 * size).view(complex)
    matrix = (units @ dense[0].T + units.conj() @ dense[1].T).view(float).T
    factors, currents = RealFactors(pattern, *values, exchanges_rows=exchanges_rows), draw.normal(size=(3, 2 * size))
    assert factors.is_stable
    for is_transposed, judged in ((False, matrix), (True, matrix.T)):
        solved = factors.solve(currents.view(complex), is_transposed=is_transposed).view(float)
        assert solved == pytest.approx(np.linalg.solve(judged, currents.T).T, abs=1e-12)


def test_a_series_capacitor_that_cancels_a_reactor_is_solved():
    """The bus between them has no pivot of its own."""
    ohm = {"ab": (0, 2), "bc": (0, -2), "cd": (1, 1), "ce": (1, 1), "de": (1, 1), "ad": (5, 5), "ae": (5, 5)}
    network = parse_network(
        {
            "buses": [{"id": name, "kv": 10} for name in "abcde"],
            "sources": [{"id": "a", "bus": "a"}],
            "lines": [
                {"id": name, "from_bus": name[0], "to_bus": name[1], "r_ohm": r_ohm, "x_ohm": x_ohm}
                for name, (r_ohm, x_ohm) in ohm.items()
            ],
            "loads": [{"id": "d", "bus": "d", "p_kw": 1000, "q_kvar": 300}],
        }
    )
    flow = solve_in_phases(network, compile_network(network).normal)
    assert not flow.state.system.demand.reduced[2], "the case no longer needs rows to be exchanged"
    for share, each in ((1, flow), (2, flow.solve(flow.point.with_loads(2 * flow.point.load_kva)))):
        assert each.bus_v_pu[2] == pytest.approx(1, abs=1e-6)
        assert each.source_kva.real.sum() == pytest.approx(1000 * share + each.loss_kw, abs=1e-3)


@pytest.fixture(scope="module")
def feeder():
    return load(needs.shared("opendss", "123Bus", "IEEE123Switches.dss"))


def test_solving_only_the_disturbed_islands_gives_what_a_flat_start_does(feeder):
    network = tied_copies(feeder, 3)
    index_of, flow = compile_network(network).index_of, solve_power_flow(network, compile_network(network).normal)
    changes = (
        ("tap_position", index_of["tap"]["reg4a~1"], 3),
        ("capacitor_position", index_of["capacitor"]["C83~2"], 0),
        ("switch_closed", index_of["switch"]["tie 0"], True),
        ("tap_position", index_of["tap"]["reg1a~0"], 2),
        ("switch_closed", index_of["switch"]["tie 0"], False),
        ("switch_closed", index_of["switch"]["Sw3~2"], False),
        ("switch_closed", index_of["switch"]["Sw3~2"], True),
    )
    for change in changes:
        before, flow = flow, flow.solve(flow.point.with_value(*change))
        assert np.abs(flow.state.voltages - before.state.voltages).max() > 1e-4
        assert flow.state.voltages == pytest.approx(solve_in_phases(network, flow.point).state.voltages, abs=1e-7)


def test_islands_that_are_searched_together_each_save_what_one_does_alone(feeder):
    policy = Policy(controls=("capacitors", "taps"))
    one, three = (advise(Snapshot(network), policy) for network in (feeder, tied_copies(feeder, 3)))
    assert one.before.loss_kw - one.after.loss_kw > 1
    assert three.after.loss_kw == pytest.approx(3 * one.after.loss_kw, rel=2e-3)
