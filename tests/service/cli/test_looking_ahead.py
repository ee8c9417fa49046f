import json
import math
from datetime import timedelta

from tests.support.cli import answer, run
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
    assert "2026-01-14 13:00" in run("forecast", history, "--time-zone", "Europe/Amsterdam").stdout
    assert "unknown time zone" in run("forecast", history, "--time-zone", "Mars").stderr

    (tomorrow := tmp_path / "tomorrow.json").write_text(json.dumps(found))
    plan = answer("schedule", "baran33", tomorrow, "--max-operations", 2, "--plot", tmp_path / "day.svg")
    assert (plan["operations"], len(plan["periods"]), plan["energy_kwh"] < plan["before_kwh"]) == (2, 12, True)
    assert {"time", "open", "actions", "loss_kw"} <= plan["periods"][0].keys()
    assert "close 35, open 8" in run("schedule", "baran33", tomorrow, "--max-operations", 2).stdout
    assert (tmp_path / "forecast.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "day.svg").read_text()
