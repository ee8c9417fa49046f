"""The daemon's load history, forecasts and look-ahead, on a simulated clock. power-grid-model is the plant."""

import json
import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from algorithms.model import ErrorCode, TiepointError
from algorithms.model.zone_load import HEAVY, LIGHT, MEDIAN, NET_KW
from tests.support.audit import carried_out
from tests.support.control_room import reading_of, switch
from tests.support.feeder_heads import at, daily, is_out_of_limits, scan
from tests.support.forecasts import HEADS, TOWN, forecast_of, heads_at, peak, town_at
from tests.support.networks import edited
from tests.support.pgm import Judged
from tests.support.proving_ground.control_room import NETWORK_ID, ControlRoom
from tests.support.proving_ground.timeline import Timeline

START = datetime(2026, 3, 28, 13, tzinfo=UTC)  # In Europe the clocks go forward in the night after.
TRANSFER = ["close TIE", "open SA4"]
WITH_A_LAMP = edited(TOWN, loads=[{"id": "lamp", "bus": "A1", "p_kw": 5, "phases": "a"}])


class Room(ControlRoom):
    def __init__(self, network=TOWN, **settings):
        self.timeline = Timeline(START)
        super().__init__(self.timeline, network, 1e7, **settings)
        self.ingest([switch(each.id, each.state) for each in network.switches])

    @property
    def live(self):
        return self.daemon.network(NETWORK_ID)

    def measure(self, readings, after_s=60):
        """Returns the advice of the scheduled run that follows."""
        self.timeline.now_s += after_s
        self.live.tick()
        self.ingest(readings)
        self.daemon.catch_up()
        self.catch_up()
        return self.live.advice.latest.advice

    def supply(self, shares_at, **options):
        self.daemon.set_forecast(NETWORK_ID, forecast_of(START, shares_at, **options), "utility").result(60)

    def do(self, advice):
        for action in advice.actions:
            self.timeline.now_s += 1
            self.ingest([reading_of(action.model_dump())])

    def history_kw(self):
        return self.live.load_history.since(self.live.network, 0).values[:, :, NET_KW]

    def check_outage(self, branch, from_h, until_h):
        window = {"outage_start": START + timedelta(hours=from_h), "outage_end": START + timedelta(hours=until_h)}
        return self.daemon.check_outage(NETWORK_ID, {"isolate": [branch]} | window)


@pytest.fixture
def open_room():
    opened = []
    yield lambda *network, **settings: opened.append(Room(*network, **settings)) or opened[-1]
    for each in opened:
        each.close()


def steps(plan):
    return list(map(str, plan.actions))


@pytest.mark.parametrize("network", [TOWN, WITH_A_LAMP], ids=["balanced", "unbalanced"])
def test_an_overload_to_come_is_announced_and_prevented_once_and_for_all(open_room, network):
    room = open_room(network, time_zone="Europe/Amsterdam")
    quiet = room.measure(heads_at(0.6, 0.6))
    assert (quiet.status, quiet.expected_violations) == ("no_change", ())
    room.supply(peak(3, 6))
    advice = room.measure(heads_at(0.6, 0.6))
    [expected] = advice.expected_violations
    assert (steps(advice), advice.is_preventive, advice.trigger) == (TRANSFER, True, "forecast")
    assert (expected.time.isoformat(), expected.is_likely, expected.is_prevented) == (
        "2026-03-28T17:00:00+01:00",
        True,
        True,
    )
    assert advice.reason.startswith(
        "A limit is expected to break from Sat 17:00 CET: at the top of the forecast, branch LA1"
    )
    top = town_at(1.5 * 1.05, 0.6 * 1.05)
    assert expected.violation.value == pytest.approx(Judged(top).loading_pct.max(), rel=0.01)
    assert not is_out_of_limits(carried_out(top, advice))
    assert advice.after.loss_kw > advice.before.loss_kw
    assert room.daemon.recompute(NETWORK_ID, advice).actions == advice.actions

    room.restart()
    assert room.measure(heads_at(0.61, 0.59)).id == advice.id
    room.do(advice)
    for on_a in (0.6, 0.6, 1.5, 1.5):
        later = room.measure(heads_at(on_a, 0.6, ["SA4"]), 3700)
        assert (later.actions, later.violations_before, later.expected_violations) == ((), (), ())


def test_what_lies_beyond_the_hours_looked_at_or_is_withdrawn_changes_nothing(open_room):
    room = open_room()
    room.supply(peak(5, 8))
    assert room.measure(heads_at(0.6, 0.6)).expected_violations == ()
    assert steps(room.measure(heads_at(0.6, 0.6), 3600)) == TRANSFER
    room.daemon.set_forecast(NETWORK_ID, b"", "utility").result(60)
    assert room.measure(heads_at(0.6, 0.6)).status == "no_change"
    blind = open_room(policy={"look_ahead_s": 0})
    blind.supply(peak(1, 4))
    assert blind.measure(heads_at(0.6, 0.6)).status == "no_change"


def test_what_only_the_top_of_the_band_breaks_is_acted_on_in_the_last_hour(open_room):
    room = open_room()
    room.supply(peak(3, 6, (1.2, 0.6)), band=0.15)
    advice = room.measure(heads_at(0.6, 0.6))
    assert (advice.actions, [each.is_likely for each in advice.expected_violations]) == ((), [False])
    assert advice.reason.startswith("A limit may break from Sat 16:00 UTC")
    assert steps(room.measure(heads_at(0.6, 0.6), 7200)) == TRANSFER


def test_a_preventing_plan_that_is_not_safe_yet_is_named_and_then_advised(open_room):
    room = open_room()
    room.supply(peak(3, 6))
    advice = room.measure(heads_at(1.0, 1.6))
    [expected] = advice.expected_violations
    assert is_out_of_limits(town_at(1.0, 1.6, ["SA4"]))
    assert (advice.actions, list(map(str, expected.prevented_by))) == ((), TRANSFER)
    assert "but not yet" in advice.reason
    assert steps(room.measure(heads_at(0.6, 0.6), 600)) == TRANSFER


@pytest.mark.parametrize(
    ("ahead", "words"),
    [
        (peak(2, 3, (0.9, 1.6), (1.0, 0.2)), "would not hold at the top of the forecast"),
        (peak(0, 24, (0.6, 0.6)), "load that is forecast"),
    ],
    ids=["it would not hold", "it would not pay"],
)
def test_a_saving_is_left_if_the_hours_ahead_do_not_bear_it_out(open_room, ahead, words):
    room = open_room(policy={"payback_over_s": 0})
    assert steps(room.measure(heads_at(1.0, 0.2))) == TRANSFER
    room.supply(ahead)
    advice = room.measure(heads_at(1.0, 0.2))
    assert not advice.actions
    assert words in advice.reason
    room.supply(peak(0, 24, (1.0, 0.2)))
    assert steps(room.measure(heads_at(1.0, 0.2))) == TRANSFER


def test_an_outage_is_checked_for_its_own_time(open_room):
    room = open_room()
    room.supply(peak(3, 5, (1.0, 1.2)))
    now = room.measure(heads_at(0.6, 0.6))
    at_night, at_the_peak = room.check_outage("LA2", 6, 8), room.check_outage("LA2", 2, 6)
    assert ([each.load for each in at_night.outage.stays_off], at_night.status) == (["A2"], "recommended")
    assert Judged(carried_out(town_at(1.05, 1.26), at_night)).loading_pct.max() > 100
    assert ({each.load: each.cause for each in at_the_peak.outage.stays_off}, at_the_peak.status) == (
        {"A2": "in_isolated_zone", "A3": "limit"},
        "infeasible",
    )
    assert Judged(carried_out(town_at(1.05, 1.26), at_the_peak)).loading_pct.max() < 100
    assert room.live.advice.latest.advice == now

    room.ask({"isolate": ["LA2"], "outage_end": START + timedelta(hours=6)})
    room.catch_up()
    assert steps(room.live.advice.latest.advice) == steps(at_the_peak)
    for window, words in (((7, 10), "no forecast covers"), ((-3, -1), "has passed"), ((2, 1), "after it")):
        with pytest.raises(TiepointError, match=words):
            room.check_outage("LA2", *window)
    with pytest.raises(TiepointError, match="outage-check"):
        room.ask(
            {"isolate": ["LA2"], "outage_start": START + timedelta(hours=1), "outage_end": START + timedelta(hours=2)}
        )


def test_a_transfer_or_an_outage_is_no_change_in_a_zones_history(open_room, database_url):
    room = open_room(db=database_url, retention_days=2)
    for opened, moves in (
        (["TIE"], {}),
        (["SA3"], {"TIE": "closed", "SA3": "open"}),
        (["TIE", "SA4"], {"SA3": "closed", "TIE": "open", "SA4": "open"}),
        (["TIE", "CBA", "SA4"], {"CBA": "open"}),
    ):
        room.timeline.now_s += 900
        room.ingest([switch(*each) for each in moves.items()], by="operator")
        room.measure(heads_at(0.8, 0.8, opened), 900)
    room.measure(heads_at(0.8, 0.8, opened), 900)
    room.restart()
    found_kw = room.history_kw()
    assert np.isnan(found_kw[3, 0])
    assert np.delete(found_kw, 6) == pytest.approx(4 * 800 - 10, rel=0.005)

    room.timeline.now_s += 4 * 86_400
    room.daemon.prune(2)
    assert not len(room.history_kw())


def test_history_and_forecast_follow_the_loads_into_a_new_normal_state(open_room):
    room = open_room()
    room.supply(peak(0, 24, (1.0, 0.5)), hours=2)
    for _ in range(3):
        room.measure(heads_at(1.0, 0.5), 900)
    room.daemon.put_network(NETWORK_ID, town_at(1.0, 1.0, ["SA4"]), "engineer")
    wanted_kw = [3000 - 10, 2000 + 1000 - 10]
    assert room.history_kw() == pytest.approx(np.array([wanted_kw] * 2), rel=0.005)
    assert room.live.forecasts.current.supplied.values[5, MEDIAN, :, NET_KW] == pytest.approx(wanted_kw, rel=0.005)


def export_of(days, plant_at, zone):
    """The feeder heads of each hour of the days before the start."""
    times = (START - timedelta(hours=each) for each in range(24 * days, -1, -1))
    by_hour = [scan(plant_at(hour), HEADS, with_generators=True) for hour in range(24)]
    return [each | {"time": time.isoformat()} for time in times for each in by_hour[time.astimezone(zone).hour]]


def test_a_historians_export_gives_a_forecast_at_once_by_the_networks_own_clock(open_room):
    solar = {name: {"renewable": True, "rating_kva": 3000} for name in ("PVA", "PVB")}
    town, zone = edited(TOWN, generators=solar), ZoneInfo("Europe/Amsterdam")
    room = open_room(town, networks={NETWORK_ID: {"time_zone": zone.key}})
    room.import_history(export_of(2, lambda hour: at(town, *daily(hour)), zone))
    too_little = room.live.renewed_forecasts()
    assert (too_little.own, set(too_little.notes.values())) == (
        None,
        {"There is no forecast, because its history is under 3 days."},
    )

    room.import_history(export_of(4, lambda hour: at(town, *daily(hour)), zone))
    forecasts = room.live.renewed_forecasts()
    assert "rough" in forecasts.notes["branch:LA1"]
    forecast = forecasts.between(START.timestamp(), math.inf, zone.key)
    hourly = forecast.at(forecast.times_s % 3600 == 0)
    truth = [daily(hourly.local(each).hour) for each in hourly.times_s]
    net_kw = hourly.values[:, :, 0, NET_KW]
    assert net_kw[:, MEDIAN] == pytest.approx([4000 * load - 3000 * sun for load, sun in truth], abs=40)
    assert net_kw.min() < 0
    assert (net_kw[:, LIGHT] <= net_kw[:, MEDIAN]).all()
    assert (net_kw[:, MEDIAN] <= net_kw[:, HEAVY]).all()

    only_a = [each for each in json.loads(forecast_of(START, peak(0, 2), hours=2))["readings"] if each["id"] == "LA1"]
    room.daemon.set_forecast(NETWORK_ID, json.dumps({"readings": only_a}).encode(), "utility").result(60)
    both = room.live.forecasts.current.between(START.timestamp(), math.inf, zone.key).values[..., NET_KW]
    assert both[2, MEDIAN, 0] == pytest.approx(6000, rel=0.005)
    assert np.array_equal(both[12:], forecast.values[12:, :, :, NET_KW])
    assert np.array_equal(both[..., 1], forecast.values[:, :, 1, NET_KW])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"id": "LX"}, "unknown branch"),
        ({"time": None}, "is required"),
        ({"time": "2020-01-01T00:00:00Z"}, "within the next week"),
        ({"high": 1}, "should not be below the value"),
        ({"low": "little"}, "should be a finite number"),
        ({"element": "bus", "id": "A0", "quantity": "voltage_pu", "value": 1.0}, "the load of no feeder"),
    ],
)
def test_a_forecast_that_cannot_be_used_is_refused_whole_and_the_one_before_stays(open_room, change, words):
    room = open_room()
    room.supply(peak(0, 1), hours=1)
    before, [good, *_] = room.live.forecasts.supplied, heads_at(1, 1, time=(START + timedelta(hours=1)).isoformat())
    with pytest.raises(TiepointError, match=words) as refusal:
        room.daemon.set_forecast(NETWORK_ID, json.dumps({"readings": [good | change]}).encode(), "utility").result(60)
    assert (refusal.value.code, room.live.forecasts.supplied) == (ErrorCode.INVALID_READING, before)
