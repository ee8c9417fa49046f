import math
import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from algorithms.advise import forecast
from algorithms.model import Reading, TiepointError
from tests.support import needs
from tests.support.load_series import DAY, head, rolling, scores

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
MONDAY = datetime(2026, 2, 2, tzinfo=UTC)
QUARTER = timedelta(minutes=15)


def shop_kw(time, zone=UTC):
    """Open from 8 to 18 on working days, by the clock on the wall."""
    local = time.astimezone(zone)
    return 1000 + 600 * (8 <= local.hour < 18 and local.weekday() < 5)


def solar_kw(time):
    return 400 - 1500 * max(math.sin(math.pi * (time.hour + time.minute / 60 - 6) / 12), 0)


def history(true_kw, days, end=MONDAY, step=QUARTER, noise_kw=20):
    draw, times = random.Random(1), [end - back * step for back in range(round(days * DAY / step), 0, -1)]
    return [head(time, true_kw(time) + draw.gauss(0, noise_kw)) for time in times]


def error_kw(found, true_kw):
    return np.mean([abs(each.value - true_kw(each.time)) for each in found.readings])


@pytest.mark.parametrize("name", ["wpd", "alliander/435"])
def test_a_measured_substation_is_forecast_better_than_by_yesterday_or_last_week(name):
    needs.shared()
    error, yesterday, last_week, within_pct = scores(rolling(name, 28, history_days=28))
    assert error < min(yesterday, last_week)
    assert 70 < within_pct < 90


@pytest.mark.parametrize("minutes", [1, 7, 15, 60, 1440])
def test_the_forecast_goes_on_at_the_history_s_own_step(minutes):
    step = timedelta(minutes=minutes)
    found = forecast(history(solar_kw, 8, step=step), 48)
    assert [each.time for each in found.readings] == [MONDAY + number * step for number in range(2 * DAY // step)]
    assert all(each.low <= each.value <= each.high for each in found.readings)
    assert error_kw(found, solar_kw) < 40


@pytest.mark.parametrize("end", [MONDAY, MONDAY - 2 * DAY, MONDAY - DAY / 3])
def test_weekends_are_known_from_any_time_and_for_a_week_ahead(end):
    assert error_kw(forecast(history(shop_kw, 42, end), 168), shop_kw) < 30


@pytest.mark.parametrize("change", [datetime(2026, 3, 29, tzinfo=UTC), datetime(2026, 10, 25, tzinfo=UTC)])
def test_load_follows_the_clock_across_its_change(change):
    def true_kw(time):
        return shop_kw(time, AMSTERDAM)

    readings = history(true_kw, 42, change)
    found = forecast(readings, 48, time_zone=AMSTERDAM)
    assert [each.time.astimezone(UTC) for each in found.readings] == [change + n * QUARTER for n in range(192)]
    assert max(abs(each.value - true_kw(each.time)) for each in found.readings) < 200
    assert max(abs(each.value - true_kw(each.time)) for each in forecast(readings, 48).readings) > 400
    local = [head(each.time.astimezone(AMSTERDAM), each.value) for each in history(true_kw, 42, change + DAY)]
    stamped = [head(each.time.replace(tzinfo=timezone(each.time.utcoffset())), each.value) for each in local]
    assert max(abs(each.value - true_kw(each.time)) for each in forecast(stamped).readings) < 200


def test_gaps_spikes_an_outage_and_bad_readings_barely_move_it():
    clean, draw = history(solar_kw, 21), random.Random(2)
    spoilt = [
        head(each.time, 0.0) if each.time > MONDAY - DAY / 5 else
        head(each.time, 1e6) if draw.random() < 0.01 else
        head(each.time, -9999.0, quality="bad") if draw.random() < 0.1 else each
        for each in clean
        if not MONDAY - 9 * DAY < each.time < MONDAY - 5 * DAY and draw.random() < 0.9
    ]  # fmt: skip
    draw.shuffle(spoilt)
    found = forecast([*spoilt, head(MONDAY - QUARTER, 0.0)])
    assert error_kw(found, solar_kw) < 20
    assert min(each.value for each in found.readings) < -1000
    assert max(each.high - each.low for each in found.readings) < 150


def test_what_repeats_exactly_is_forecast_exactly_and_a_current_is_never_negative():
    assert error_kw(forecast(history(shop_kw, 28, noise_kw=0)), shop_kw) == 0
    assert {each.high for each in forecast(history(lambda _: 0.0, 9, noise_kw=0)).readings} == {0}
    amps = [
        each.model_copy(update={"quantity": "current_a", "value": abs(each.value)}) for each in history(solar_kw, 2)
    ]
    assert min(each.low for each in forecast(amps).readings) >= 0


def test_a_short_history_is_used_and_said_to_be_short():
    other = [each.model_copy(update={"id": "new"}) for each in history(solar_kw, 0.5)]
    state = Reading(element="switch", id="S", quantity="state", value="open")
    found = forecast([*history(solar_kw, 3), *other, state])
    assert ({each.id for each in found.readings}, error_kw(found, solar_kw) < 30) == ({"head"}, True)
    assert found.warnings == (
        "The history of branch head p_kw is under a week, so the forecast is rough and knows no weekends.",
        "No forecast for branch new p_kw: its history covers less than three quarters of a day.",
    )


@pytest.mark.parametrize(
    ("readings", "hours", "words"),
    [
        ([], 24, "no reading of power"),
        ([head(None, 1.0)], 24, "needs a time"),
        ([head(MONDAY, 1.0)], 24, "only one reading"),
        ([head(MONDAY + n * QUARTER, 1.0, quality="bad") for n in range(200)], 24, "no good reading"),
        (history(solar_kw, 2), 0.1, "less than one step"),
        (history(solar_kw, 2), 500, "at most 168"),
    ],
)
def test_too_little_is_refused_with_its_cause(readings, hours, words):
    with pytest.raises(TiepointError, match=words):
        forecast(readings, hours)
