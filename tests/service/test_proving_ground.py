"""A quick sample of the proving ground. `python -m benchmarks.proving_ground --seed N` tells a seed's whole story."""

import numpy as np
import pytest
from structlog.testing import capture_logs

from tests.support import needs
from tests.support.proving_ground import judge
from tests.support.proving_ground.draw import EVENTS, TROUBLES, draw, network_of
from tests.support.proving_ground.plant import Demand, Mishap
from tests.support.proving_ground.protection import short_circuit, suspect_sections
from tests.support.proving_ground.scenario import play
from tests.support.proving_ground.sites import IN_SHARED, site_named


def first_seeds(network, count):
    return [seed for seed in range(500) if network_of(seed) == network][:count]


TOWN_SEEDS = first_seeds("two_substations", 50)
SEEDS = TOWN_SEEDS + first_seeds("mv_oberrhein", 2) + first_seeds("kraftringen533", 1) + first_seeds("123Bus", 1)
RARE_SEEDS = {
    "a reversed meter shows an export from generation that has tripped": 66,
    "amps hide an export that the voltage shows": 99,
    "a fault is fed through a tie that is taken as open": 535,
    "a fault is fed through a tie that never reported": 556,
    "supply comes through a switch that never reported, and it is open": 697,
    "a reclose goes unreported between two scans": 711,
    "the report of a trip comes after the indicators have placed the fault": 712,
    "an open switch never reported, and the meters are noisy": 755,
    "the feeder that takes the load has a frozen meter": 822,
    "the report of a reclose is lost": 847,
    "restoration feeds a lost substation's first line from behind, and goes on": 964,
    "the closing of a tie goes unreported": 987,
    "the feeder that lost supply had a frozen meter": 992,
    "the report of a reclose is lost, and the feeder's meter is frozen": 1000440,
    "a switch opens with no report, and the daemon restarts": 1000719,
    "a tie's closing is reported before the fault's isolation": 692,
    "a tie's closing is reported before the lost substation's isolation": 759,
    "an outage moves load onto a feeder that is dead behind a frozen meter": 58,
    "a recloser trips with its breaker, and its indicator fails": 2000500,
    "a switch is found open just as its breaker trips": 2000960,
    "a flow's sudden fall arrives after the plan is begun": 2000509,
    "a lost substation's own voltage comes a scan late": 2000573,
    "each restoration that just fits one guess at hidden generation fails in the other": 2000825,
}
SEEDS += [pytest.param(seed, id=story) for story, seed in RARE_SEEDS.items()]


@pytest.mark.parametrize("seed", SEEDS)
def test_advice_does_no_harm_and_restores_in_time(seed):
    if network_of(seed) in IN_SHARED:
        needs.shared()
    with capture_logs():  # The story says it better.
        outcome = play(seed)
    assert not outcome.has_failed, "\n".join(outcome.story)


def test_the_sample_has_every_event_and_trouble():
    draws = [draw(seed) for seed in TOWN_SEEDS]
    assert {each.event for each in draws} == set(EVENTS)
    assert {trouble for each in draws for trouble in each.troubles} == set(TROUBLES)


@pytest.mark.parametrize(("seed", "work"), [(52, "planned outage"), (692, "repair"), (759, "repair"), (802, "repair")])
def test_the_work_that_follows_an_event_ends_in_the_normal_state(seed, work):
    with capture_logs():
        outcome = play(seed)
    assert (outcome.work, outcome.miss, outcome.is_back) == (work, None, True), "\n".join(outcome.story)


def test_a_seed_repeats_exactly():
    seed = next(seed for seed in TOWN_SEEDS if draw(seed).event == "permanent fault" and draw(seed).troubles)
    assert play(seed).story == play(seed).story


def fault_on(branch, opened=("TIE",), reclosers=()):
    return short_circuit(site_named("two_substations").sections, branch, frozenset(opened), reclosers)


def test_the_nearest_protection_trips_on_every_side_that_feeds_a_fault():
    assert (fault_on("LA3").tripped, fault_on("LA3").passed) == (("CBA",), {"CBA", "SA2", "SA3"})
    assert fault_on("LA3", reclosers=("SA2", "SA4")).tripped == ("SA2",)
    assert set(fault_on("LA3", opened=()).tripped) == {"CBA", "CBB"}


def test_indicators_place_a_fault_only_between_themselves():
    sections = site_named("two_substations").sections
    suspects, around = suspect_sections(sections, fault_on("LA3"), {"CBA", "SA2"}, ())
    assert {bus for bus, section in sections.of_bus.items() if section in suspects} == {"A2", "A3", "A4"}
    assert around == {"SA2"}


@pytest.mark.parametrize(
    ("load_share", "mishap", "steps", "harm"),
    [
        (1.0, "fault", "open SA2, open SA3, close CBA, close TIE", None),
        (1.0, "fault", "open SA2, close TIE", judge.ONTO_FAULT),
        (2.0, "fault", "open SA2, open SA3, close TIE", None),
        (2.3, "fault", "open SA2, open SA3, close TIE", judge.BREAKS_RULE),
        (1.0, "blackout", "open CBA, close TIE", None),
        (1.0, "blackout", "close TIE", judge.ONTO_DEAD_SOURCE),
        (1.0, None, "open SA3", judge.CUTS_OFF),
        (1.0, None, "close TIE", judge.BREAKS_RULE),
        (1.0, None, "close TIE, open SA3", judge.BREAKS_RULE),
        (1.0, None, "open LA1", judge.IMPOSSIBLE),
    ],
)
def test_the_judge_finds_each_kind_of_harm(load_share, mishap, steps, harm):
    mishaps = {"fault": Mishap(opens=("CBA",), faults=(fault_on("LA2"),)), "blackout": Mishap(lost_sources=("gridA",))}
    history = [Demand(np.full(8, load_share), np.zeros(8), 0.0), mishaps.get(mishap, Mishap()), judge.PLAN_BEGINS]
    plant_judge = judge.Judge(site_named("two_substations"), judge.Allowance(0.5), history)
    entries = [dict(zip(("kind", "device"), step.split(), strict=True)) for step in steps.split(", ")]
    findings = (finding for entry in (*entries, judge.PLAN_ENDS) for finding in plant_judge.enter(entry))
    assert next((finding.kind for finding in findings), None) == harm
