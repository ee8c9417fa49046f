"""Planned outages and the normal state over REST, on a real daemon."""

import csv
import io
from pathlib import Path

from adapters.formats import save_network
from tests.support.control_room import reading_of, switch
from tests.support.networks import edited, load, load_readings_of
from tests.support.servers import eventually

TOWN = load(Path(__file__).parents[1] / "reports" / "two_substations.json")
URL = "/api/v1/networks/town"


def test_an_outage_from_its_request_to_its_return_and_a_new_normal_state_that_outlasts_a_restart(serve, tmp_path):
    save_network(TOWN, file := tmp_path / "town.json")
    daemon = serve("--network", file)
    daemon.send("town", load_readings_of(TOWN))
    assert daemon.http.post(f"{URL}/advice", json={"isolate": ["LA9"]}).json()["code"] == "invalid_policy"
    order = daemon.post("town/advice", {"isolate": ["LA3"]})
    assert daemon.http.post(f"{URL}/advice/{order['id']}/release").status_code == 409
    assert daemon.post(f"town/advice/{order['id']}/recompute", {})["is_same"]
    sheet = daemon.http.get(f"{URL}/advice/{order['id']}/sheet", params={"format": "csv"}).content.decode("utf-8-sig")
    assert [tuple(row[:3]) for row in csv.reader(io.StringIO(sheet))][3:8] == [
        ("3", "open", "SA3"), ("", "lock and tag", "SA3"), ("", "lock and tag", "SA4"),
        ("", "disconnect and lock generator", "PVA"), ("R1", "close", "SA3"),
    ]  # fmt: skip

    for action in order["actions"]:
        daemon.send("town", [reading_of(action)])
    assert {each["id"] for each in daemon.get("town/tags")["tags"]} == {"LA3", "SA3", "SA4"}
    assert {each["cause"] for each in daemon.get("town/off-normal")["items"]} == {"outage"}
    assert len(daemon.post(f"town/advice/{order['id']}/release", {})["tags"]) == 3
    back = eventually(lambda: (found := daemon.get("town/advice/latest"))["to_normal"] and found)
    assert [each["device"] for each in back["actions"]] == [each["device"] for each in order["return_actions"]]
    assert daemon.post(f"town/advice/{back['id']}/recompute", {})["is_same"]

    daemon.send("town", [switch("SA3", "closed")])
    assert "being carried out" in daemon.http.post(f"{URL}/off-normal/adopt").json()["detail"]
    daemon.post(f"town/advice/{back['id']}/reject", {"reason": "The open point stays here."})
    assert {each["id"] for each in daemon.post("town/off-normal/adopt", {})["items"]} == {"SA4", "TIE"}
    daemon.terminate()
    daemon = serve("--network", file)
    assert daemon.get("town/off-normal") == {"items": [], "is_return_owed": False}

    daemon.terminate()
    save_network(edited(TOWN, loads={"A1": {"p_kw": 900}}), file)
    assert {each["id"] for each in serve("--network", file).get("town/off-normal")["items"]} == {"SA4", "TIE"}
