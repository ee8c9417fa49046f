import itertools
import threading

import numpy as np
import pytest

from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from algorithms.reconfiguration.genetic import crossover_rate, inversion_rate, mutation_rate
from tests.support import needs
from tests.support.brute_force import is_radial_and_fed, replay
from tests.support.networks import WITH_TIES, edited, load, reference, tied_copies, two_feeders
from tests.support.pgm import Judged

METHODS = ["auto", "ibe", "aga", "aga-ibe", "harmony"]
OPTIMA_KW = {"gauche15": 118.669, "baran33": 139.551, "baran69": 99.619}


def plan_for(network, **policy):
    plan = advise(Snapshot(network), Policy(**policy))
    judged = Judged(network, plan.open)
    assert judged.all_fed
    assert plan.after.loss_kw == pytest.approx(judged.loss_kw, rel=1e-6)
    assert plan.after.v_min_pu == pytest.approx(judged.v_pu.min(), abs=1e-6)
    return plan


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", OPTIMA_KW)
def test_every_method_finds_the_papers_optima(name, method):
    for seed in range(3):
        plan = plan_for(load(name), method=method, seed=seed)
        assert (plan.status, plan.solver.method, plan.solver.seed) == ("recommended", method, seed)
        assert plan.after.loss_kw == pytest.approx(OPTIMA_KW[name], abs=5e-4)
        states = list(replay(load(name), plan))
        assert states[-1] == set(plan.open)
        assert all(is_radial_and_fed(load(name), state) for state in states)


def test_branch_exchange_needs_few_load_flows():
    """Plain branch exchange takes 26 on each, by the paper's table."""
    assert plan_for(load("baran33"), method="ibe").solver.load_flows <= 12
    assert plan_for(load("baran69"), method="ibe").solver.load_flows <= 10


@pytest.mark.parametrize("name", WITH_TIES)
def test_shared_networks_reach_their_best_known_loss(name):
    network, best_kw = load(needs.shared("networks", name)), reference()[name]["best_loss_kw"]
    exchanged, searched = plan_for(network, method="ibe"), plan_for(network)
    assert exchanged.after.loss_kw <= 1.015 * best_kw
    assert searched.after.loss_kw <= (best_kw * 1.0001 if name in ("bernal415", "reds10560") else best_kw + 0.001)
    assert 0.7 * best_kw < searched.lower_bound_kw < best_kw
    assert (exchanged.status, searched.status) == ("recommended", "recommended")


def test_the_hybrid_finds_the_136_bus_optimum():
    plan = plan_for(load(needs.shared("networks", "mantovani136")), method="aga-ibe")
    assert plan.after.loss_kw == pytest.approx(280.193, abs=5e-4)


def test_the_default_beats_branch_exchange_on_a_network_it_has_never_met():
    network = tied_copies(load("baran69"), 12)
    assert plan_for(network).after.loss_kw < plan_for(network, method="ibe").after.loss_kw - 0.1


@pytest.mark.parametrize(
    ("policy", "loss_kw", "open_switches"),
    [
        ({"max_operations": 0}, 202.677, "33 34 35 36 37"),
        ({"max_operations": 2}, 153.493, "8 33 34 36 37"),
        ({"max_operations": 3}, 153.493, "8 33 34 36 37"),
        ({"max_operations": 4}, 144.537, "7 11 34 36 37"),
        ({"max_operations": 6}, 142.165, "7 9 14 36 37"),
        ({"locked": ["7", "9"]}, 143.711, "11 28 32 33 34"),
        ({"v_min_pu": 0.94}, 139.978, "7 9 14 28 32"),
    ],
)
def test_constrained_optima_of_the_33_bus_system(policy, loss_kw, open_switches):
    for seed in range(10):
        plan = plan_for(load("baran33"), seed=seed, **policy)
        assert (plan.open, plan.after.loss_kw) == (tuple(open_switches.split()), pytest.approx(loss_kw, abs=5e-4))


def test_a_limit_that_cannot_be_kept_gives_the_least_bad_plan():
    plan = plan_for(load("baran33"), v_min_pu=0.95)
    assert (plan.status, plan.after.v_min_pu) == ("infeasible", pytest.approx(0.9413, abs=5e-5))
    worst = plan.violations[0]
    assert (worst.kind, worst.value, worst.limit) == ("undervoltage", plan.after.v_min_pu, 0.95)
    assert f"bus {worst.id} is at 0.9413" in plan.reason


def test_the_saving_curve_holds_the_optimum_of_each_budget():
    curve = plan_for(load("baran33")).saving_curve
    assert [(each.operations, round(each.loss_kw, 3)) for each in curve] == [
        (2, 153.493),
        (4, 144.537),
        (6, 142.165),
        (8, 139.551),
    ]
    assert (curve[0].close, curve[0].open, curve[0].saving_kw) == (("35",), ("8",), pytest.approx(49.184, abs=1e-3))


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_gives_one_plan_and_a_run_cut_short_can_be_repeated(method):
    snapshot = Snapshot(tied_copies(load("baran33"), 8))
    ticks = itertools.count(0, 0.125)
    cut = advise(snapshot, Policy(method=method, seed=5, time_limit_s=1), clock=lambda: next(ticks))
    again = advise(snapshot, Policy(method=method, seed=5, effort=cut.solver.effort))
    assert cut.solver.timed_out == (method != "ibe")
    assert (again.actions, again.after, again.solver.load_flows) == (cut.actions, cut.after, cut.solver.load_flows)


def test_a_longer_time_limit_buys_more_effort():
    efforts = [plan_for(load("baran33"), time_limit_s=limit_s).solver.effort for limit_s in (None, 0.05, 0.2)]
    assert efforts[0] < efforts[1] < efforts[2]


def test_with_no_effort_the_default_is_still_no_worse_than_branch_exchange():
    network = tied_copies(load("baran33"), 8)
    assert plan_for(network, effort=0).after.loss_kw <= plan_for(network, method="ibe").after.loss_kw


def test_the_adaptive_rates_follow_the_papers_equations():
    fitness = np.array([1.0, 2.0, 4.0, 5.0])  # The mean is 3, and f_DIST is 2.
    assert [crossover_rate(fitness, each) for each in (5.0, 4.0, 2.0)] == [0, 0.5, 1]
    assert [inversion_rate(fitness, each) for each in (5.0, 4.0, 2.0)] == [0.25, 0.5, 1]
    assert [mutation_rate(fitness, each, 100) for each in (5.0, 4.0, 2.0)] == pytest.approx(
        [0.75 / 4, 0.75 * 0.5 * 6 / 9, 0.75]
    )


@pytest.mark.parametrize("r_ohm", [3e-6, 6e-6, 1e-5, 2e-5])
def test_a_violation_that_each_exchange_changes_by_a_trace_does_not_keep_the_search_going(r_ohm):
    """Through the supply line, each saving raises an overvoltage elsewhere by about what counts as rounding."""
    ring = edited(
        two_feeders([100] * 12, open_at=0),
        buses=[{"id": "grid", "kv": 11}, {"id": "high", "kv": 11, "v_max_pu": 0.99}],
        sources={"A": {"bus": "grid"}},
        lines=[
            {"id": name, "from_bus": start, "to_bus": end, "r_ohm": ohm, "x_ohm": 0}
            for name, start, end, ohm in (
                ("in", "grid", "A", r_ohm),
                ("spur", "A", "high", 1),
                ("ring", "A", "B", 0.01),
            )
        ],
    )
    snapshot, plans = Snapshot(ring.model_copy(update={"sources": ring.sources[:1]})), []
    search = threading.Thread(target=lambda: plans.append(advise(snapshot, Policy(method="ibe"))), daemon=True)
    search.start()
    search.join(300)  # A kernel cannot be interrupted.
    assert [plan.open for plan in plans] == [("6",)]
