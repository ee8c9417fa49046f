"""Switching and restoration on small unbalanced networks, against brute force in OpenDSS."""

import functools
import itertools

import pytest

from tests.support.field import open_field
from tests.support.unbalanced_brute_force import BruteForce, compare_loss, compare_restoration
from tests.support.unbalanced_networks import FAULT, write_script

NEED_SEVERAL_PAIRS = [4, 9, 14, 22, 44, 45]
NEED_ROOM_MADE = [5, 11, 20, 27]
NEED_A_TIE_OF_FEWER_PHASES = [0, 68]
SEEDS = sorted(NEED_SEVERAL_PAIRS + NEED_ROOM_MADE)


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    return functools.partial(write_script, folder=tmp_path_factory.mktemp("unbalanced"))


@pytest.mark.parametrize("seed", SEEDS)
def test_switching_reaches_the_least_loss_that_the_rule_accepts(script, seed):
    found = compare_loss(script(seed))
    assert found.is_hard == (seed in NEED_SEVERAL_PAIRS)
    assert found.verdict.findings == []
    assert found.shortfall == ""
    assert found.verdict.bears_out(found.plan.before.loss_kw - found.plan.after.loss_kw)


@pytest.mark.parametrize("seed", SEEDS + NEED_A_TIE_OF_FEWER_PHASES)
def test_restoration_feeds_as_much_load_as_can_be_fed(script, seed):
    found = compare_restoration(script(seed), FAULT)
    assert found.is_hard == (seed in NEED_ROOM_MADE)
    assert found.verdict.findings == []
    assert found.shortfall == ""
    assert found.plan.restoration.restored_kw == pytest.approx(found.verdict.restored_kw, abs=0.01)


@pytest.mark.parametrize("seed", [4, 9])
def test_with_no_limits_brute_force_reaches_every_tree_that_feeds_every_conductor(script, seed):
    field, search = open_field(script(seed)), BruteForce(script(seed))
    search.rule.harms = lambda state: []
    wiring, switches = field.wiring, [link.name for link in field.wiring.links if link.is_switch]
    trees = [
        frozenset(chosen)
        for chosen in itertools.combinations(switches, len(field.open_links))
        if not wiring.groups(lambda link, chosen=chosen: link.name not in chosen).any()
    ]
    feeding_all = {tree for tree in trees if wiring.supply(tree)[0].all()}
    assert {outcome.open for outcome in search.outcomes()} == feeding_all
    assert len(feeding_all) < len(trees), "no tie lacks a phase"
