"""The measured load series of the shared folder, and rolling day-ahead forecasts of them."""

import csv
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from algorithms.advise import forecast
from algorithms.model import Reading
from tests.support.networks import SHARED

SERIES = {
    "wpd": ("wpd/demand_train_set4.csv", "demand_MW", "Europe/London"),
    "wpd, solar": ("wpd/pv_train_set4.csv", "pv_power_mw", "UTC"),
    **{f"alliander/{each}": (f"alliander/{each}.csv", "load", "Europe/Amsterdam") for each in (287, 307, 435)},
}
DAY = timedelta(days=1)


def series_kw(name):
    file, column, _ = SERIES[name]
    with (SHARED / "loads" / file).open() as text:
        rows = [(next(iter(row.values())), row[column]) for row in csv.DictReader(text)]
    return {datetime.fromisoformat(time).replace(tzinfo=UTC): 1000 * float(mw) for time, mw in rows if mw}


def head(time, p_kw, **fields):
    return Reading(element="branch", id="head", quantity="p_kw", value=p_kw, time=time, **fields)


def rolling(name, days, history_days=90):
    """Forecasts each of the last whole days at its midnight.

    Returns a row for each value: what came, the forecast, its low and high, and yesterday's and last week's value.
    """
    by_time, rows = series_kw(name), []
    end = max(by_time).replace(hour=0, minute=0)
    readings = [head(*each) for each in by_time.items() if each[0] >= end - (days + history_days) * DAY]
    for midnight in (end - back * DAY for back in range(days, 0, -1)):
        history = [each for each in readings if midnight - history_days * DAY <= each.time < midnight]
        for each in forecast(history, time_zone=ZoneInfo(SERIES[name][2])).readings:
            known = [by_time.get(each.time.astimezone(UTC) - back * DAY, np.nan) for back in (0, 1, 7)]
            rows.append((known[0], each.value, each.low, each.high, *known[1:]))
    rows = np.array(rows)
    return rows[~np.isnan(rows).any(axis=1)]


def scores(rows):
    """The errors of the forecast, yesterday and last week, in per cent of the mean size; and the band's share."""
    came, value, low, high, yesterday, last_week = rows.T
    errors_pct = [100 * np.abs(came - each).mean() / np.abs(came).mean() for each in (value, yesterday, last_week)]
    return *errors_pct, 100 * np.mean((low <= came) & (came <= high))
