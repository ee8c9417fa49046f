import json
import math
from datetime import timedelta

import pytest

from adapters.formats import save_network
from tests.support.cli import answer, run
from tests.support.forecasts import TOWN, forecast_of, peak, town_at
from tests.support.pgm import Judged
from tests.support.schedules import MIDNIGHT


def test_a_history_is_forecast_and_the_forecast_is_scheduled(tmp_path):
    rows = (
        f"branch;1;p_kw;{3000 - 900 * math.cos(hour * math.pi / 12):.1f};{time:%Y-%m-%d %H:%M}"
        for hour in range(9 * 24)
        for time in [MIDNIGHT + timedelta(hours=hour)]
    )
    (history := tmp_path / "history.csv").write_text("element;id;quantity;value;time\n" + "\n".join(rows))
    found = answer("forecast", history, "--hours", 12, "--plot", tmp_path / "forecast.png")
    first = {"element": "branch", "id": "1", "quantity": "p_kw", "time": "2026-01-14T00:00:00Z", "value": 2100}
    assert (len(found["readings"]), first.items() <= found["readings"][0].items()) == (12, True)
    assert "2026-01-14 12:00" in run("forecast", history, "--time-zone", "Europe/Amsterdam").stdout
    assert "unknown time zone" in run("forecast", history, "--time-zone", "Mars").stderr

    (tomorrow := tmp_path / "tomorrow.json").write_text(json.dumps(found))
    plan = answer("schedule", "baran33", tomorrow, "--max-operations", 2, "--plot", tmp_path / "day.svg")
    assert (plan["operations"], len(plan["periods"]), plan["energy_kwh"] < plan["before_kwh"]) == (2, 12, True)
    assert {"time", "open", "actions", "loss_kw"} <= plan["periods"][0].keys()
    low_kw, high_kw = plan["periods"][0]["net_band_kw"]
    assert low_kw <= plan["periods"][0]["net_kw"] <= high_kw
    assert "close 35, open 8" in run("schedule", "baran33", tomorrow, "--max-operations", 2).stdout
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "day.svg").read_text()


def test_a_schedule_says_what_the_top_of_a_forecasts_band_would_break(tmp_path):
    save_network(TOWN, network := tmp_path / "town.json")
    (ahead := tmp_path / "ahead.json").write_bytes(forecast_of(MIDNIGHT, peak(1, 2, (1.2, 1.2)), hours=2, band=0.15))
    periods = answer("schedule", network, ahead, "--plot", tmp_path / "day.svg")["periods"]
    assert not any(each["violations"] for each in periods)
    assert [[violation["id"] for violation in each["at_risk"]] for each in periods] == [[], [], ["LA1"], ["LA1"], []]
    assert periods[2]["at_risk"][0]["value"] == pytest.approx(Judged(town_at(1.38, 1.38)).loading_pct.max(), rel=0.01)
    assert "at risk as scheduled" in (tmp_path / "day.svg").read_text()
