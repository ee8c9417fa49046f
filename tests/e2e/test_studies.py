import pytest

from tests.support.networks import load, load_readings_of
from tests.support.servers import eventually

URL = "/api/v1/networks/baran69/studies"
LONG = {
    "method": "chaos",
    "banks": "switched",
    "site_cost": 0,
    "levels": [{"load": 1 - step / 60, "hours": 180} for step in range(48)],
}


def test_studies_are_jobs_that_can_be_cancelled_and_never_hold_up_advice(serve):
    daemon = serve("--network", "baran69", "--interval", "0.2", config="workers = 1")
    daemon.send("baran69", load_readings_of(load("baran69")))
    started = daemon.http.post(f"{URL}/place-capacitors", json=LONG)
    queued = daemon.post("baran69/studies/route", {"objective": "loss"})
    assert (started.status_code, queued["state"]) == (202, "queued")

    def job(study_id):
        return daemon.get(f"baran69/studies/{study_id}")

    long = eventually(
        lambda: (found := daemon.http.get(started.headers["location"]).json())["progress_pct"] and found, 200
    )
    before = daemon.get("baran69/advice/latest")["updated_at"]
    eventually(lambda: daemon.get("baran69/advice/latest")["updated_at"] > before)
    assert job(long["id"])["state"] == "running"
    assert daemon.http.get(f"{URL}/{long['id']}/plot").status_code == 404
    assert daemon.http.delete(f"{URL}/{long['id']}").json()["state"] == "cancelled"

    assert eventually(lambda: job(queued["id"])["result"], 200)["loss_kw"] == pytest.approx(99.619, abs=1e-3)
    assert daemon.http.get(f"{URL}/{queued['id']}/plot").content.startswith(b"\x89PNG")
    assert [each["state"] for each in daemon.get("baran69/studies")["items"]] == ["done", "cancelled"]

    refused = daemon.http.post(f"{URL}/place-capacitors", json={"candidates": ["nowhere"]})
    assert (refused.status_code, refused.json()["code"]) == (422, "invalid_study")
    failing = daemon.post("baran69/studies/place-capacitors", {"levels": [{"load": 9, "hours": 1}]})
    assert eventually(lambda: job(failing["id"])["error"])["code"] == "no_solution"
    daemon.post("baran69/studies/place-capacitors", LONG)
    assert daemon.terminate() == 0
