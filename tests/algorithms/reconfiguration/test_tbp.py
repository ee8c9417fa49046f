import cmath

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.model import Policy, parse_network
from algorithms.model.case import RadialModel, build_case
from algorithms.powerflow.sweep.solution import solve
from algorithms.reconfiguration.forest import new_forest, trace_loop
from algorithms.reconfiguration.problem import pose
from algorithms.reconfiguration.tbp import greatest_reduction, loss_index, side_sums, tie_branch_power
from tests.support.networks import load, scaled
from tests.support.pgm import Judged


@settings(max_examples=60)
@given(st.floats(0.01, 4), st.floats(0.01, 4), st.integers(-3000, 3000), st.integers(-1500, 1500), st.floats(0.9, 1.1))
def test_tie_branch_power_equals_a_two_bus_load_flow(r_ohm, x_ohm, p_kw, q_kvar, v_pu):
    network = parse_network(
        {
            "buses": [{"id": "a", "kv": 12.66}, {"id": "b", "kv": 12.66}],
            "sources": [{"id": "a", "bus": "a", "v_pu": v_pu}],
            "lines": [{"id": "tie", "from_bus": "a", "to_bus": "b", "r_ohm": r_ohm, "x_ohm": x_ohm}],
            "loads": [{"id": "b", "bus": "b", "p_kw": p_kw, "q_kvar": q_kvar}],
        }
    )
    tie, base_ohm = Judged(network).branches[0], 1000 * 12.66**2
    sent_kva = tie_branch_power(r_ohm / base_ohm, x_ohm / base_ohm, complex(p_kw, q_kvar), v_pu**2)
    assert sent_kva == pytest.approx(complex(tie["p_from"], tie["q_from"]) / 1000, abs=1e-4)


def test_tie_branch_power_at_its_extremes():
    assert tie_branch_power(0.0, 0.0, 300 + 100j, 1.0) == 300 + 100j
    assert tie_branch_power(1e-15, 0.0, 1000 + 0j, 1.0).real - 1000 == pytest.approx(1e-9, rel=1e-3)
    assert cmath.isnan(tie_branch_power(1e-3, 1e-3, 1000 + 0j, 1.0))


def indices_and_true_changes(network):
    case = build_case(network)
    problem = pose(RadialModel(case, solve(case, case.closed), case.grid), Policy())
    grid, forest, before_kw = problem.grid, new_forest(problem), Judged(network).loss_kw
    as_given = {network.switches[tie].id for tie in forest.ties}
    for tie in forest.ties:
        edge, counts = grid.edges[tie], trace_loop(grid, forest, tie)
        sums = [side_sums(grid, forest, side, counts[side]) for side in range(2)]
        for side, sender in enumerate((edge["end"], edge["start"])):
            v2 = forest.nodes["v2"][sender]
            most_kw = greatest_reduction(sums[0][0] - sums[1][0], sums[0][1] + sums[1][1] + edge["r"] / v2)
            for node in forest.nodes[forest.sides[side, : min(counts[side], 4)]]:
                tie_kva = tie_branch_power(edge["r"], edge["x"], node["sent_kva"], v2)
                index_kw = loss_index(node["sent_kva"], tie_kva, edge["r"] / v2, sums[side], sums[1 - side])
                opened = as_given - {network.switches[tie].id} | {network.switches[node["edge"]].id}
                yield index_kw, Judged(network, opened).loss_kw - before_kw, most_kw


@pytest.mark.parametrize(("factor", "tolerance"), [(0.01, 0.005), (1.0, 0.25)])
def test_the_index_follows_the_true_change(factor, tolerance):
    """It holds voltages fixed, so its error grows with the drop, and vanishes with the load."""
    index_kw, true_kw, most_kw = np.array(list(indices_and_true_changes(scaled(load("baran33"), factor)))).T
    assert len(index_kw) > 30
    gains = true_kw < 0.2 * abs(true_kw.min())
    np.testing.assert_allclose(index_kw[gains], true_kw[gains], atol=tolerance * abs(true_kw.min()))
    assert np.corrcoef(index_kw, true_kw)[0, 1] > 0.99
    assert np.all(-index_kw <= most_kw * 1.01)
