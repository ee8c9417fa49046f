"""A town whose feeder A has a weak head, with its loads as a meter or a forecast gives them."""

import json
from datetime import timedelta

from tests.support.feeder_heads import scan
from tests.support.networks import ROOT, edited, load, with_open

HEADS = ("LA1", "LB1")
TOWN = edited(
    load(ROOT / "tests/reports/two_substations.json"), lines={"LA1": {"rating_a": 155}, "LB1": {"rating_a": 200}}
)


def town_at(on_a, on_b, opened=("TIE",), town=TOWN):
    """The plant, with each feeder's loads at this share of their own."""
    shares = {each.id: on_a if each.id[0] == "A" else on_b for each in town.loads}
    loads = {name: {"p_kw": 1000 * share, "q_kvar": 200 * share} for name, share in shares.items() if name != "lamp"}
    return with_open(edited(town, loads=loads), set(opened))


def heads_at(on_a, on_b, opened=("TIE",), **fields):
    return [each | fields for each in scan(town_at(on_a, on_b, opened), HEADS)]


def forecast_of(start, shares_at, hours=8, band=0.05):
    """A utility's own, for each half-hour. `shares_at` is given the hours from the start."""
    readings, known = [], {}
    for step in range(2 * hours + 1):
        shares, time = shares_at(step / 2), (start + timedelta(hours=step / 2)).isoformat()
        for each in known.get(shares) or known.setdefault(shares, heads_at(*shares)):
            readings.append(
                each | {"time": time, "low": (1 - band) * each["value"], "high": (1 + band) * each["value"]}
            )
    return json.dumps({"readings": readings}).encode()


def peak(from_h, until_h, during=(1.5, 0.6), otherwise=(0.6, 0.6)):
    return lambda hour: during if from_h <= hour < until_h else otherwise
