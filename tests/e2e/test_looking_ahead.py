"""History, forecasts and the day, over REST and in Chromium, on a real daemon."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adapters.formats import save_network
from tests.support.browser import Console, chromium
from tests.support.forecasts import TOWN, forecast_of, heads_at, peak
from tests.support.servers import assert_problem, eventually

URL = "/api/v1/networks/town"


@pytest.fixture
def daemon(serve, tmp_path):
    save_network(TOWN, file := tmp_path / "town.json")
    daemon = serve("--network", file, config='time_zone = "Asia/Seoul"')
    daemon.send("town", heads_at(0.6, 0.6))
    return daemon


def this_hour():
    return datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


def finished(daemon, path):
    return eventually(lambda: (job := daemon.http.get(path).json())["finished_at"] and job)


def imported(daemon):
    """Four days by the local clock, a column for each tag. Feeder A peaks in the third and fourth hours from now."""
    shapes, hour = {False: heads_at(0.6, 0.6), True: heads_at(1.5, 0.6)}, this_hour().astimezone(ZoneInfo("Asia/Seoul"))
    tags = {f"{each['id']}.{each['quantity']}": each for each in shapes[False]}
    points = (f"scada,{tag},branch,{each['id']},{each['quantity']}" for tag, each in tags.items())
    daemon.http.put(
        f"{URL}/point-map", content="\n".join(["topic,tag,element,id,quantity", *points])
    ).raise_for_status()
    rows = (
        (
            f"{hour + timedelta(hours=later):%Y-%m-%d %H:%M}",
            *(f"{each['value']:.1f}" for each in shapes[later % 24 in (3, 4)]),
        )
        for later in range(-96, 1)
    )
    started = daemon.http.post(f"{URL}/history", content="\r\n".join(map(";".join, [("Timestamp", *tags), *rows])))
    assert started.status_code == 202, started.text
    return finished(daemon, started.headers["Location"])


def test_from_a_historians_export_to_the_days_plan_and_a_forecast_of_ones_own(daemon):
    assert {each["source"] for each in daemon.get("town/forecast")["zones"]} == {None}
    assert_problem(daemon.http.get(f"{URL}/day"), 409, "conflict")
    assert "several times" in daemon.http.post(f"{URL}/history", json={"readings": heads_at(1, 1)}).json()["detail"]
    assert imported(daemon)["result"]["steps"] == 97
    assert max(daemon.get("town/history")["zones"][0]["net_kw"]) == pytest.approx(5990, rel=0.005)
    forecast = daemon.get("town/forecast")
    assert [(each["id"], each["source"]) for each in forecast["zones"]] == [("LA1", "history"), ("LB1", "history")]
    assert forecast["times"][0].endswith("+09:00")
    advice = eventually(lambda: (found := daemon.get("town/advice/latest"))["is_preventive"] and found)
    assert daemon.post(f"town/advice/{advice['id']}/recompute", {})["is_same"]
    assert daemon.metrics()['tiepoint_expected_violations{network="town"}'] == 1

    day = finished(daemon, f"{URL}/day")
    periods = day["result"]["periods"]
    assert any(each["violations_before"] for each in periods)
    assert not any(each["violations"] for each in periods)
    assert daemon.get("town/day")["id"] == day["id"]
    assert daemon.http.get(f"{URL}/studies/{day['id']}/plot").content.startswith(b"\x89PNG")

    own = daemon.http.put(f"{URL}/forecast", content=forecast_of(this_hour(), peak(0, 0))).json()
    assert {each["source"] for each in own["zones"]} == {"supplied"}
    eventually(lambda: daemon.get("town/advice/latest")["status"] == "no_change")
    assert_problem(daemon.http.put(f"{URL}/forecast", content=b""), 422, "invalid_reading")
    assert daemon.http.delete(f"{URL}/forecast").status_code == 204
    eventually(lambda: daemon.get("town/advice/latest")["is_preventive"])
    events = {each["event"] for each in daemon.get("town/audit")["items"]}
    assert {"history_imported", "forecast_stored", "forecast_withdrawn"} <= events


def test_the_console_shows_the_day_and_checks_an_outage_for_its_time(daemon):
    with chromium() as browser:
        console = Console(browser, daemon.port, "#/networks/town/day", timezone_id="UTC")
        console.shows("There is no forecast yet")
        imported(daemon)
        console.shows("This plan prevents it")
        console.shows("branch LA1: overload", ".risks")
        console.shows("Close TIE; Open SA4", ".planned")
        console.button("Feeder LB1").click()
        console.shows("Feeder LB1: load less generation")

        console.tab("Orders")
        console.button("Plan an outage…").click()
        console.page.get_by_label("Branches").fill("LA2")
        for label, hours in (("From", 30), ("Until", 34)):
            console.page.get_by_label(label).fill(f"{this_hour() + timedelta(hours=hours):%Y-%m-%dT%H:%M}")
        console.confirm("Plan it")
        console.shows("isolate branch LA2 for work", "dialog:last-of-type")
        assert daemon.get("town/advice/latest")["outage"] is None
        assert console.complaints == []
