import math

import numpy as np
import pandapower
import pytest
from scipy import optimize

from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from algorithms.powerflow import solve_three_phase
from tests.support import needs
from tests.support.audit import carried_out
from tests.support.der_feeders import write_feeder
from tests.support.field import assert_kept_in_the_field
from tests.support.networks import edited, load, scaled
from tests.support.pandapower_opf import pandapower_net
from tests.support.pgm import Judged

BOTH = pytest.mark.parametrize("opf", ["auto", "pso"])


def dispatch(network, **policy):
    return advise(Snapshot(network), Policy(controls=["generators"], **policy))


@BOTH
def test_the_papers_5_bus_optimum(opf):
    plan = dispatch(load("song5"), opf=opf)
    [action] = plan.actions
    assert (plan.status, plan.solver.opf, plan.cost.after) == ("recommended", opf, pytest.approx(17.6769, abs=2e-4))
    assert (action.p_kw, action.v_pu) == (pytest.approx(282_630, abs=150), pytest.approx(1.0102, abs=2e-4))
    flow = solve_three_phase(Snapshot(carried_out(load("song5"), plan)))
    assert (flow.violations, flow.loss_kw) == ((), pytest.approx(plan.after.loss_kw))


@BOTH
@pytest.mark.filterwarnings("ignore")
def test_least_loss_agrees_with_pandapowers_opf(opf):
    network = load(needs.shared("networks", "baran33_der"))
    plan = dispatch(network, opf=opf)
    assert plan.after.loss_kw == pytest.approx(96.252, abs=1e-3)
    assert Judged(carried_out(network, plan)).loss_kw == pytest.approx(plan.after.loss_kw, abs=1e-4)
    net = pandapower_net(network)
    pandapower.runopp(net)
    assert plan.after.loss_kw - 1e-3 < 1000 * net.res_line.pl_mw.sum() < plan.after.loss_kw + 0.1


@pytest.mark.parametrize("name", ["37", "123"])
def test_set_points_keep_their_promise_in_opendss(tmp_path, name):
    script = write_feeder(name, needs.shared("opendss"), tmp_path)
    plans = [dispatch(load(script), opf=opf) for opf in ("auto", "pso")]
    assert plans[0].after.loss_kw <= plans[1].after.loss_kw + 1e-3 < 0.9 * plans[0].before.loss_kw
    for plan in plans:
        assert_kept_in_the_field(script, plan, controls=["generators"])


def with_unit(network, **fields):
    unit = {"id": "G", "bus": "18", "p_kw": 500, "p_min_kw": 0, "p_max_kw": 3000, "q_min_kvar": -400, "q_max_kvar": 400}
    return edited(network, generators=[unit | fields])


@BOTH
def test_a_renewable_is_not_curtailed_for_loss(opf):
    plan = dispatch(with_unit(scaled(load("baran33"), 0.3), p_kw=1500, renewable=True), opf=opf)
    assert [action.p_kw for action in plan.actions] == [1500]


@BOTH
def test_a_renewable_is_curtailed_just_as_far_as_a_limit_demands(opf):
    network = with_unit(scaled(load("baran33"), 0.3), p_kw=2500, renewable=True)
    plan = dispatch(network, v_max_pu=1.05, opf=opf)
    most_kw = optimize.brentq(
        lambda p_kw: Judged(edited(network, generators={"G": {"p_kw": p_kw, "q_kvar": -400}})).v_pu.max() - 1.05,
        0,
        2500,
    )
    assert plan.status == "recommended"
    assert most_kw - 1 < plan.actions[0].p_kw <= most_kw


@BOTH
def test_an_inverter_keeps_its_rating(opf):
    network = with_unit(load("baran33"), p_kw=100, rating_kva=500)
    plan = dispatch(network, opf=opf)
    on_the_circle = [
        {"p_kw": 500 * math.cos(angle), "q_kvar": 500 * math.sin(angle)} for angle in np.linspace(0, 0.9, 60)
    ]
    assert math.hypot(plan.actions[0].p_kw, plan.actions[0].q_kvar) <= 500 + 1e-6
    assert (
        plan.after.loss_kw
        <= min(Judged(edited(network, generators={"G": each})).loss_kw for each in on_the_circle) + 0.01
    )


@BOTH
def test_cost_is_weighed_against_a_line_rating(opf):
    network = edited(
        with_unit(load("baran33"), p_kw=0, cost_b=0.3), sources={"1": {"cost_b": 0.1}}, lines={"1": {"rating_a": 180}}
    )
    plan = dispatch(network, opf=opf)
    assert plan.cost.after > plan.cost.before
    assert 99.9 < Judged(carried_out(network, plan)).loading_pct[0] <= 100


@BOTH
def test_a_limit_on_unbalance_is_kept(opf):
    network = with_unit(load("baran33"), p_kw=100, phases="a", q_min_kvar=None, q_max_kvar=None)
    free, held = (
        solve_three_phase(Snapshot(carried_out(network, dispatch(network, opf=opf, max_unbalance_pct=limit))))
        for limit in (None, 1.0)
    )
    assert free.max_unbalance_pct > 1.5
    assert 0.99 < held.max_unbalance_pct <= 1.0


@BOTH
def test_with_no_feasible_point_there_are_no_set_points(opf):
    plan = dispatch(with_unit(load("baran33")), v_min_pu=0.99, opf=opf)
    assert (plan.status, plan.actions, plan.after) == ("infeasible", (), plan.before)
    assert "No generator set-points were found that keep the limits" in plan.reason


def test_set_points_follow_the_switching_and_stay_put_at_the_optimum():
    network = with_unit(load("baran33"))
    plan = advise(Snapshot(network))
    assert [action.step for action in plan.actions] == list(range(1, len(plan.actions) + 1))
    assert (plan.actions[0].kind, plan.actions[-1].kind) == ("close", "generator")
    assert Judged(carried_out(network, plan), plan.open).loss_kw == pytest.approx(plan.after.loss_kw, abs=1e-4)
    assert dispatch(carried_out(network, dispatch(network))).status == "no_change"


def test_set_points_are_found_on_a_looped_network():
    network = edited(with_unit(load("baran33")), switches={"36": {"state": "closed"}})
    plan = dispatch(network)
    assert Judged(carried_out(network, plan)).loss_kw == pytest.approx(plan.after.loss_kw, abs=1e-4)
    assert plan.after.loss_kw < plan.before.loss_kw


def test_a_set_point_must_pay_its_share_of_the_loss():
    small = {"id": "small", "bus": "3", "p_kw": 5, "q_min_kvar": -3, "q_max_kvar": 3}
    network = edited(with_unit(load("baran33")), generators=[small])
    assert {action.device for action in dispatch(network).actions} == {"G", "small"}
    assert [action.device for action in dispatch(network, operation_cost_pct=0.2).actions] == ["G"]
