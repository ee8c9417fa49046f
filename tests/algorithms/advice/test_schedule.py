"""Schedules against the optimum over all trees, with every step and period confirmed by power-grid-model."""

import itertools
import math
from datetime import timedelta

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from algorithms.advice.schedule.candidates import Candidates
from algorithms.advise import schedule
from algorithms.model import Policy, Reading, Snapshot, TiepointError
from tests.service.regulated import FEEDER
from tests.support.audit import after_action, open_in
from tests.support.brute_force import does_no_harm, excess_of
from tests.support.networks import both_kinds, edited, load, random_network, two_feeders
from tests.support.pgm import Judged, is_solvable
from tests.support.schedules import ANY_LOOP, MIDNIGHT, day_of, least_cost_kwh, losses_of_trees, readings_of

POLICIES = [Policy(), Policy(max_operations=2), Policy(max_operations=6, operation_cost_kw=2)]
CHAIN = two_feeders([600] * 8, open_at=4)


def seesaw(network):
    """The load moves from one end of a chain to the other, and back."""
    sizes_kw = [(600, 600), (1000, 200), (1000, 200), (600, 600), (200, 1000), (200, 1000)]
    ends = [(each.id, place >= 4) for place, each in enumerate(network.loads)]
    return [edited(network, loads={name: {"p_kw": size_kw[end]} for name, end in ends}) for size_kw in sizes_kw]


def scheduled(day, policy=None):
    return schedule(Snapshot(day[0], readings_of(day)), policy)


def audit(day, found, policy):
    taken = []
    for network, period in zip(day, found.periods, strict=True):
        assert period.before_kw == pytest.approx(Judged(network).loss_kw, rel=1e-5, abs=1e-4)
        for action in taken:
            network = after_action(network, action)
        start_excess = excess_of(network, policy, Judged(network))
        for action in period.actions:
            judged = Judged(network := after_action(network, action))
            assert judged.all_fed
            if not (action.loop and policy.max_loop_loading_pct):
                assert does_no_harm(
                    excess_of(network, policy, judged), start_excess, slack=0.1 if action.loop else 1e-4
                )
        taken += period.actions
        assert set(period.open) == open_in(network)
        assert period.loss_kw == pytest.approx(Judged(network).loss_kw, rel=1e-5, abs=1e-4)
    assert found.operations == sum(each.kind in ("open", "close") for each in taken) <= (policy.max_operations or 1e9)
    assert found.energy_kwh == pytest.approx(sum(each.loss_kw for each in found.periods) * 24 / len(day))


def assert_optimal(day, policy, within):
    best_kwh = least_cost_kwh(day, losses_of_trees(day, policy), policy)
    assume(math.isfinite(best_kwh))
    audit(day, found := scheduled(day, policy), policy)
    assert found.energy_kwh + found.operations * policy.operation_cost_kw == pytest.approx(best_kwh, rel=within)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(POLICIES))
def test_a_small_network_gets_the_optimum(seed, policy):
    day = day_of(random_network(seed), 6, seed)
    assume(all(map(is_solvable, day)))
    assert_optimal(day, policy.overridden(ANY_LOOP), 1e-5)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("day", [day_of(load("gauche15"), 8, 5), seesaw(CHAIN)], ids=["gauche15", "chain"])
def test_the_search_for_large_networks_comes_within_a_fifth_of_a_per_cent(monkeypatch, day, policy):
    monkeypatch.setattr(Candidates, "everything", lambda *_: None)
    found, best_kwh = scheduled(day, policy), least_cost_kwh(day, losses_of_trees(day, policy), policy)
    audit(day, found, policy)
    assert found.energy_kwh + found.operations * policy.operation_cost_kw == pytest.approx(best_kwh, rel=0.002)


@both_kinds
def test_the_budget_covers_the_whole_day(network):
    found = scheduled(day_of(network, 4), Policy(max_operations=4, locked=["35"]))
    assert (found.operations, found.energy_kwh < 0.85 * found.before_kwh) == (4, True)
    assert all("35" in each.open for each in found.periods)


def test_a_limit_that_would_break_is_kept_whatever_that_costs():
    day = seesaw(two_feeders([600] * 8, open_at=4, ratings_a=(190, None)))
    found = scheduled(day, policy := Policy(operation_cost_kw=1000))
    audit(day, found, policy)
    assert any(each.violations_before for each in found.periods)
    assert not any(each.violations for each in found.periods)
    assert scheduled(seesaw(CHAIN), policy).operations == 0


def test_a_change_with_no_safe_order_is_not_scheduled():
    day = seesaw(CHAIN)
    assert scheduled(day).operations > 2
    assert scheduled(day, Policy(parallel_sources=False)).operations == 0


def test_a_bank_follows_the_load_as_enumeration_has_it_and_keeps_its_daily_budget():
    bank = {"id": "C", "bus": "30", "step_kvar": 300, "steps": 5}
    day, policy = day_of(edited(load("baran33"), capacitors=[bank]), 6), Policy(controls=["capacitors"])
    audit(day, found := scheduled(day, policy), policy)
    least_kw = [
        min(Judged(edited(each, capacitors={"C": {"position": at}})).loss_kw for at in range(6)) for each in day
    ]
    assert [each.loss_kw for each in found.periods] == pytest.approx(least_kw, rel=1e-5)

    def steps(result):
        positions = [0, *(action.position for each in result.periods for action in each.actions)]
        return sum(abs(after - before) for before, after in itertools.pairwise(positions))

    assert steps(found) > 3 >= steps(scheduled(day, policy.overridden({"max_daily_capacitor_operations": 3}))) > 0


def test_automatic_controls_are_left_to_follow_the_load():
    found = scheduled(day_of(FEEDER, 4))
    assert not any(action.device in ("R1", "C1") for each in found.periods for action in each.actions)
    assert len({each.before_kw for each in found.periods}) > 1


def test_a_period_lasts_until_the_next_and_feeder_heads_are_enough():
    readings = tuple(
        Reading(element="branch", id="1", quantity="p_kw", value=p_kw, time=MIDNIGHT + timedelta(hours=hours))
        for hours, p_kw in ((4, 3900.0), (0, 2000.0), (1, 3000.0))
    )
    found = schedule(Snapshot(load("baran33"), readings), Policy(max_operations=2))
    assert [each.hours for each in found.periods] == [1, 3, 3]
    assert [each.load_kw + each.before_kw for each in found.periods] == pytest.approx([2000, 3000, 3900], rel=0.01)


def test_what_cannot_be_scheduled_is_refused_with_its_cause():
    day = day_of(CHAIN, 2)
    with pytest.raises(TiepointError, match="these have 1"):
        scheduled(day[:1])
    with pytest.raises(TiepointError, match="faults"):
        scheduled(day, Policy(faults=[CHAIN.lines[0].id]))
    with pytest.raises(TiepointError, match="at 2026-01-05T12:00"):
        scheduled([day[0], edited(day[1], loads={CHAIN.loads[3].id: {"p_kw": 1e6}})])
