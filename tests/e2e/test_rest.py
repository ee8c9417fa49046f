import json
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from adapters.formats.native import to_json
from tests.support.control_room import switch
from tests.support.networks import edited, load, load_readings_of, scaled
from tests.support.pgm import Judged
from tests.support.servers import TIEPOINT, assert_problem, eventually, free_port

BARAN33 = load("baran33")
URL = "/api/v1/networks"
UNBOUNDED = {"method": "ibe", "max_operations": None}
ENDLESS = {"effort": 1_000_000}


def ago(seconds):
    return (datetime.now(UTC) - timedelta(seconds=seconds)).isoformat()


def test_from_no_data_to_advice_and_metrics(serve):
    daemon = serve("--network", "baran33")
    withheld = daemon.post("baran33/advice")
    assert (withheld["status"], withheld["actions"]) == ("withheld", [])
    assert "no fresh data" in withheld["reason"]

    daemon.send("baran33", load_readings_of(BARAN33, time=ago(5000)))
    assert "5,000 s old" in daemon.post("baran33/advice")["reason"].replace("5,001", "5,000")

    batch = load_readings_of(BARAN33, time=ago(30))
    bad = [batch[0] | {"id": "99"}, batch[0] | {"value": float("nan")}, "junk", batch[0] | {"time": ago(-3600)}]
    receipt = daemon.http.post(f"{URL}/baran33/readings", content=json.dumps({"readings": bad + batch})).json()
    assert (receipt["accepted"], [each["index"] for each in receipt["rejected"]]) == (66, [0, 1, 2, 3])
    assert receipt["rejected"][0]["reason"] == "load '99', field id: unknown load"

    [cautious] = eventually(lambda: daemon.history("baran33", trigger="data"))
    assert (len(cautious["actions"]), cautious["after"]["loss_kw"]) == (6, pytest.approx(142.165, abs=5e-4))
    advice = daemon.post("baran33/advice", UNBOUNDED)
    assert advice["open"] == ["7", "9", "14", "32", "37"]
    assert daemon.get("baran33/advice/latest") == daemon.get(f"baran33/advice/{advice['id']}") == advice

    state = daemon.get("baran33/state")
    assert (state["loss_kw"], len(state["buses"]), len(state["branches"])) == (advice["before"]["loss_kw"], 33, 37)
    assert state["data"]["age_s"] >= 30
    metrics, label = daemon.metrics(), '{network="baran33"}'
    assert [
        metrics[f'tiepoint_readings_{kind}_total{{network="baran33",origin="rest"}}']
        for kind in ("accepted", "rejected")
    ] == [132, 4]
    assert [
        metrics[f"tiepoint_{name}{label}"] for name in ("loss_kw", "saving_kw", "lowest_voltage_pu")
    ] == pytest.approx([202.677, 63.126, 0.913], abs=1e-3)
    assert metrics[f"tiepoint_data_age_seconds{label}"] >= 30
    assert (
        metrics[f"tiepoint_load_flows_total{label}"]
        == cautious["solver"]["load_flows"] + advice["solver"]["load_flows"]
    )
    assert metrics['tiepoint_solve_seconds_sum{method="ibe"}'] == advice["solver"]["seconds"]
    assert daemon.post("baran33/advice", {"max_age_s": 10})["status"] == "withheld"
    assert f"tiepoint_saving_kw{label}" not in daemon.metrics()


def test_what_was_acknowledged_survives_a_kill(serve):
    first = serve()
    assert first.http.put(f"{URL}/north", content=to_json(BARAN33)).status_code == 201
    first.send("north", [*load_readings_of(BARAN33, 0.5), switch("35", "closed"), switch("8", "open")])
    first.send("north", load_readings_of(BARAN33, 2.0, time=ago(60)))
    advice = first.post("north/advice")
    expected_kw = Judged(scaled(BARAN33, 0.5), ["8", "33", "34", "36", "37"]).loss_kw
    assert advice["before"]["loss_kw"] == pytest.approx(expected_kw)
    first.kill()

    second = serve()
    assert second.http.get(f"{URL}/north").text == to_json(BARAN33)
    assert second.get("north/state")["loss_kw"] == pytest.approx(expected_kw)
    assert second.get(f"north/advice/{advice['id']}") == advice


def test_the_schedule_runs_and_history_pages(serve):
    daemon = serve("--network", "gauche15", "--interval", "0.1")
    eventually(lambda: [each for each in daemon.history("gauche15") if each["revision"] >= 5])
    for _ in range(5):
        daemon.post("gauche15/advice")
    first = daemon.get("gauche15/advice", limit=2)
    rest = daemon.get("gauche15/advice", limit=500, before=first["next"])
    times = [datetime.fromisoformat(each["created_at"]) for each in first["items"] + rest["items"]]
    assert (len(first["items"]), rest["next"], times) == (2, None, sorted(set(times), reverse=True))
    assert len(times) >= 6


def test_a_switch_that_changes_starts_a_run_and_one_that_repeats_does_not(serve):
    daemon = serve("--network", "baran33")
    daemon.send("baran33", load_readings_of(BARAN33))
    eventually(lambda: daemon.history("baran33", status="recommended"))
    daemon.send("baran33", [switch("35", "open"), switch("8", "closed")])
    daemon.post("baran33/advice", {"effort": 200})
    assert daemon.history("baran33", trigger="switch") == []
    daemon.send("baran33", [switch("35", "closed"), switch("8", "open")])
    [advice] = eventually(lambda: daemon.history("baran33", trigger="switch"))
    assert advice["before"]["loss_kw"] == pytest.approx(153.493, abs=5e-4)


def start_long_run(daemon, pool, body):
    daemon.send("baran33", load_readings_of(BARAN33))
    eventually(lambda: daemon.history("baran33", status="recommended"))
    idle_s = daemon.metrics()["process_cpu_seconds_total"]
    run = pool.submit(daemon.http.post, f"{URL}/baran33/advice", json=body)
    eventually(lambda: daemon.metrics()["process_cpu_seconds_total"] > idle_s + 0.5)
    return run


def test_a_plan_overtaken_by_a_switch_is_not_published_and_the_next_run_is_not_lost(serve):
    daemon = serve("--network", "baran33")
    with ThreadPoolExecutor() as pool:
        run = start_long_run(daemon, pool, ENDLESS | {"time_limit_s": 4})
        daemon.send("baran33", [switch("35", "closed"), switch("8", "open")])
        assert daemon.get("baran33/state")["loss_kw"] == pytest.approx(153.493, abs=5e-4)
        assert not run.done()
        assert (run.result().json()["status"], run.result().json()["actions"]) == ("withheld", [])
    eventually(lambda: daemon.get("baran33/advice/latest")["trigger"] == "switch")
    assert daemon.get("baran33/advice/latest")["status"] == "recommended"


def test_sigterm_ends_a_long_run_and_exits_cleanly(serve):
    daemon = serve("--network", "baran33")
    with ThreadPoolExecutor() as pool:
        run = start_long_run(daemon, pool, ENDLESS)
        assert daemon.terminate() == 0
        assert_problem(run.result(), 503, "unavailable")
    log = daemon.log()
    assert log[-1]["event"] == "stopped"
    assert {line["level"] for line in log} == {"info"}


def test_models_are_replaced_and_deleted(serve):
    daemon = serve("--network", "baran33")
    daemon.send("baran33", [*load_readings_of(BARAN33, 0.5), switch("37", "unknown")])
    without_37 = edited(BARAN33, switches={"37": {"id": "renamed"}})
    assert daemon.http.put(f"{URL}/baran33", content=to_json(without_37)).status_code == 200
    assert daemon.post("baran33/advice")["before"]["loss_kw"] == pytest.approx(Judged(scaled(BARAN33, 0.5)).loss_kw)
    assert [each["id"] for each in daemon.http.get(URL).json()["networks"]] == ["baran33"]
    assert daemon.http.delete(f"{URL}/baran33").status_code == 204
    assert daemon.http.get(URL).json() == {"networks": []}
    assert not [name for name in daemon.metrics() if "baran33" in name]


def test_bad_requests_get_problem_documents_and_change_nothing(serve):
    daemon = serve("--network", "baran33", config="max_message_bytes = 20000")
    http, model = daemon.http, to_json(BARAN33)
    negative = assert_problem(http.put(f"{URL}/baran33", content=model.replace("0.0922", "-1")), 422, "invalid_network")
    assert {"element": "line", "id": "1", "field": "r_ohm"}.items() <= negative["errors"][0].items()
    assert_problem(http.put(f"{URL}/baran33", content=model[:200]), 400, "invalid_json")
    assert_problem(http.put(f"{URL}/a+b", content=model), 422, "invalid_request")
    assert_problem(http.post(f"{URL}/baran33/readings", content=b"\xff\xfe\xfd"), 400, "invalid_json")
    assert_problem(http.post(f"{URL}/baran33/readings", json=[]), 422, "invalid_reading")
    assert_problem(http.post(f"{URL}/baran33/readings", content=b" " * 20001), 413, "too_large")
    assert_problem(http.post(f"{URL}/baran33/readings", content=iter([b" " * 15000] * 2)), 413, "too_large")
    assert_problem(http.post(f"{URL}/nowhere/readings", json={"readings": []}), 404, "not_found")
    for body in ({"method": "magic"}, {"max_ops": 2}, {"locked": ["99"]}, {"max_operations": -1}, [1]):
        assert_problem(http.post(f"{URL}/baran33/advice", json=body), 422, "invalid_policy")
    assert_problem(http.get(f"{URL}/baran33/advice", params={"limit": 0}), 422, "invalid_request")
    assert_problem(http.get(f"{URL}/baran33/advice/nothing"), 404, "not_found")
    assert_problem(http.get("/nothing"), 404, "not_found")
    assert_problem(http.patch(f"{URL}/baran33"), 405, "invalid_request")
    assert http.get(f"{URL}/baran33").text == model
    assert daemon.history("baran33", trigger="rest") == []
    daemon.send("baran33", [switch("34", "closed")])
    assert daemon.get("baran33/state")["loss_kw"] == pytest.approx(Judged(BARAN33, ["33", "35", "36", "37"]).loss_kw)


def test_a_reading_that_cannot_be_stored_is_not_acknowledged(serve, tmp_path):
    daemon = serve("--network", "baran33")
    eventually(lambda: daemon.history("baran33"))
    with closing(sqlite3.connect(tmp_path / "tiepoint.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        assert_problem(
            daemon.http.post(f"{URL}/baran33/readings", json={"readings": load_readings_of(BARAN33)}),
            503,
            "unavailable",
        )
        assert daemon.http.get("/readyz").json()["checks"]["database"]["ok"] is False
    assert daemon.get("baran33/state")["data"]["readings_used"] == 0
    assert daemon.send("baran33", load_readings_of(BARAN33))["accepted"] == 66
    assert daemon.http.get("/readyz").status_code == 200


def test_a_daemon_that_cannot_start_says_why(serve, tmp_path):
    taken = serve().port
    (tmp_path / "junk.db").write_text("not a database" * 100)
    for flags, message in (
        (f"--port {taken}", "cannot listen"),
        ("--port 0 --db junk.db", "not a database"),
        ("--port 0 --mqtt 127.0.0.1", "should be a URL"),
        ("--port 0 --host 0.0.0.0", "needs a token"),
        ("--port 0 --host ::", "needs a token"),
        (f"--port 0 --db postgresql://u:secret@127.0.0.1:{free_port()}/db", "cannot open postgresql://u:***@"),
        ("--port 0 --network nowhere", "no such file"),
    ):
        result = subprocess.run(
            [TIEPOINT, "serve", *flags.split()], cwd=tmp_path, capture_output=True, text=True, timeout=60
        )
        assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
        assert message in result.stderr
