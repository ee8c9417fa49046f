"""What a seed stands for: the network, its load and solar, its meters, an event, and the troubles of the data."""

import random
from dataclasses import dataclass

import numpy as np

from tests.support.proving_ground.metering import Metering, draw_metering
from tests.support.proving_ground.plant import Demand
from tests.support.proving_ground.sites import WEIGHTS, Site, site_named

EVENTS = {
    "none": 10,
    "permanent fault": 24,
    "momentary fault": 10,
    "two faults": 9,
    "fault in a plan": 11,
    "loss of a substation": 12,
    "silent opening": 8,
    "travelling switch": 5,
    "stale switch": 7,
    "unreported switch": 7,
}
# The share of scenarios that have each.
TROUBLES = {
    "delay": 0.25,
    "reordering": 0.15,
    "loss": 0.12,
    "duplicates": 0.15,
    "noise": 0.15,
    "frozen meter": 0.07,
    "reversed meter": 0.07,
    "silent RTU": 0.1,
    "stuck indicator": 0.04,
    "restart": 0.15,
}
NOISE_PCT, HIGH_NOISE_PCT = 0.5, 1.5
_LOAD_SPREAD = 0.15


@dataclass(frozen=True)
class Draw:
    site: Site
    event: str
    troubles: tuple
    noise_pct: float
    demand: Demand
    metering: Metering
    summary: str


def stream(seed, purpose):
    """Each purpose has its own, so that a change of the product's advice changes no other draw."""
    return random.Random(f"{seed} {purpose}")


def network_of(seed):
    return stream(seed, "network").choices(list(WEIGHTS), list(WEIGHTS.values()))[0]


def spread(rng, count):
    return np.array([rng.lognormvariate(0, _LOAD_SPREAD) for _ in range(count)])


def _draw_demand(site, rng):
    # The small town is so lightly loaded that no limit would ever bind.
    level = rng.uniform(0.4, 2.2 if site.name == "two_substations" else 1.05)
    sun = rng.choice((0, rng.random()))
    hidden_share = rng.choice((0, 0, rng.uniform(0.2, 1.2))) * sun
    feeder_levels, load_share = {}, level * spread(rng, len(site.load_kw))
    for at, section in enumerate(site.sections.of_load.tolist()):
        if section not in feeder_levels:
            feeder = site.sections.feeders([section], site.sections.normally_open) or {section}
            feeder_levels |= dict.fromkeys(feeder, rng.uniform(0.5 if site.name == "two_substations" else 0.75, 1.1))
        load_share[at] *= feeder_levels[section]
    hidden_solar_kw = hidden_share * site.load_kw.clip(min=0) * spread(rng, len(site.load_kw))
    summary = f"load at {level:.0%}, sun at {sun:.0%}, {hidden_solar_kw.sum():,.0f} kW of hidden solar"
    return Demand(load_share, hidden_solar_kw, sun, rng.uniform(1, 1.2)), summary


def draw(seed):
    site, rng = site_named(network_of(seed)), stream(seed, "scenario")
    events = {name: weight for name, weight in EVENTS.items() if name != "loss of a substation"}
    events = EVENTS if len(site.network.sources) > 1 else events
    event = rng.choices(list(events), list(events.values()))[0]
    troubles = tuple(name for name, share in TROUBLES.items() if rng.random() < share)
    metering = draw_metering(
        site,
        stream(seed, "metering"),
        in_amps=rng.random() < 0.25 and "reversed meter" not in troubles,
        load_share=rng.choice((0, 0, 0.2)),
        indicator_share=rng.choice((1, 1, 0.5, 0.2)),
        voltage_count=rng.randint(0, 4),
    )
    demand, load_summary = _draw_demand(site, stream(seed, "demand"))
    summary = f"{load_summary}; {metering.summary}"
    return Draw(site, event, troubles, HIGH_NOISE_PCT if "noise" in troubles else NOISE_PCT, demand, metering, summary)
