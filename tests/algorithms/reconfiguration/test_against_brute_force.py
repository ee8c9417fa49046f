import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from tests.support.audit import audit
from tests.support.brute_force import allowed_outcomes, cuts_a_violation, is_radial_and_fed, replay, safely_reachable
from tests.support.networks import random_network
from tests.support.pgm import Judged

seeds = st.integers(0, 10**6)


def random_policy(network, seed, **fields):
    """The limits lie close to the network's own voltages, so that they often bind."""
    draw, v_pu = random.Random(seed), Judged(network).v_pu
    choices = {
        "max_operations": draw.choice([2, 3, 4]),
        "locked": [draw.choice(network.switches).id],
        "manual_switches": False,
        "operation_cost_kw": draw.uniform(0, 2),
        "manual_operation_cost_kw": draw.uniform(0, 5),
        "v_min_pu": min(v_pu.min() + draw.uniform(-0.005, 0.02), 0.989),
        "v_max_pu": max(v_pu.max() + draw.uniform(-0.01, 0.005), 1.031),
        "max_loading_pct": draw.uniform(70, 100),
        "max_loop_voltage_pu": draw.uniform(0.005, 0.04),
        "max_loop_angle_deg": draw.uniform(0.1, 1),
    }
    chances = {"v_min_pu": 0.6, "manual_switches": 0.15}
    return Policy(
        seed=seed,
        **{name: value for name, value in choices.items() if draw.random() < chances.get(name, 0.3)},
        **fields,
    )


def checked_plan(network, policy):
    """The plan is one of those allowed, its figures are true, and each pair of steps leaves a tree."""
    outcomes = {outcome.open: outcome for outcome in allowed_outcomes(network, policy)}
    plan = advise(Snapshot(network), policy.overridden({"controls": ["switches"]}))
    chosen = outcomes[frozenset(plan.open)]
    assert plan.after.loss_kw == pytest.approx(chosen.loss_kw, abs=1e-5)
    assert len(plan.actions) == chosen.operations
    assert (plan.status == "infeasible") == chosen.excess.any() == bool(plan.violations)
    assert all(is_radial_and_fed(network, state) for state in replay(network, plan))
    audit(network, plan, policy)
    [start] = [outcome for outcome in outcomes.values() if outcome.operations == 0]
    if policy.objective == "loss" and chosen.cost_kw > start.cost_kw:
        assert cuts_a_violation(network, chosen.excess, start.excess)
    return plan, chosen, list(outcomes.values())


@settings(max_examples=150)
@given(seeds, st.booleans())
def test_the_default_is_the_best_with_a_safe_order_and_its_bound_holds(seed, rich):
    network = random_network(seed, rich=rich, most_ties=4)
    policy = random_policy(network, seed)
    plan, chosen, outcomes = checked_plan(network, policy)
    reachable = [chosen, *safely_reachable(network, policy, outcomes)]
    if clear := [outcome for outcome in reachable if not outcome.excess.any()]:
        assert not chosen.excess.any()
        assert chosen.cost_kw <= min(each.cost_kw for each in clear) + 1e-4
    else:
        cheapest = min(reachable, key=lambda each: each.cost_kw)
        assert chosen.cost_kw <= cheapest.cost_kw + 1e-4 or cuts_a_violation(network, chosen.excess, cheapest.excess)
    under_the_top = [each.loss_kw for each in outcomes if each.judged.v_pu.max() <= (policy.v_max_pu or 1.1)]
    assert plan.lower_bound_kw is None or plan.lower_bound_kw <= min([plan.after.loss_kw, *under_the_top]) + 1e-9


@settings(max_examples=60)
@given(seeds)
def test_without_generation_there_is_a_bound_and_it_holds_for_every_tree(seed):
    network = random_network(seed).model_copy(update={"generators": ()})
    plan, _, outcomes = checked_plan(network, Policy())
    assert 0 < plan.lower_bound_kw <= min(outcome.loss_kw for outcome in outcomes)


@pytest.mark.parametrize("method", ["ibe", "aga", "aga-ibe", "harmony"])
@settings(max_examples=40)
@given(seeds, st.booleans())
def test_the_papers_methods_keep_the_constraints_and_never_do_harm(method, seed, rich):
    network = random_network(seed, rich=rich)
    plan, _, _ = checked_plan(network, random_policy(network, seed, method=method))
    assert plan.solver.method == method


@settings(max_examples=40)
@given(seeds)
def test_the_voltage_aim_is_optimal(seed):
    network = random_network(seed)
    plan, chosen, outcomes = checked_plan(
        network, Policy(objective="voltage", v_min_pu=0.5, v_max_pu=1.5, max_loading_pct=1000)
    )
    [start] = [outcome for outcome in outcomes if outcome.operations == 0]

    def deviation_pct(outcome):
        return 100 * np.sqrt(np.mean((outcome.judged.v_pu - 1) ** 2))

    def aim(outcome):
        return (deviation_pct(outcome) / deviation_pct(start)) ** 2 + 0.01 * outcome.loss_kw / start.loss_kw

    assert plan.objective.after == pytest.approx(deviation_pct(chosen), abs=1e-5)
    assert aim(chosen) <= min(map(aim, outcomes)) + 1e-6
