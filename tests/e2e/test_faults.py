"""Bad days, on the real daemon."""

import itertools
import json
import random
import resource
import signal
import sqlite3
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import httpx

from adapters.formats.native import to_json
from tests.support.control_room import switch
from tests.support.networks import load, load_readings_of
from tests.support.postgres import Postgres
from tests.support.servers import assert_problem, eventually

BARAN33 = load("baran33")
URL, ADVICE, READINGS = "/api/v1/networks/baran33", "tiepoint/baran33/advice", "tiepoint/baran33/readings"
IBE = "[policy]\nmethod = 'ibe'\n"


def power(load_id, value, ahead_s=None):
    time = {} if ahead_s is None else {"time": (datetime.now(UTC) + timedelta(seconds=ahead_s)).isoformat()}
    return {"element": "load", "id": load_id, "quantity": "p_kw", "value": value} | time


def power_at(daemon, load_id):
    return daemon.values("baran33").get(("load", load_id, "p_kw"))


def test_twenty_kills_under_load_lose_nothing(serve, broker):
    """Each reading has a point of its own, so that a later one cannot hide its loss."""
    document = json.loads(to_json(BARAN33))
    document["loads"] += [{"id": f"m{number}", "bus": "2", "p_kw": 0.0} for number in range(3000)]
    scada, sender, meters, draw = broker.client(ADVICE), broker.client(), itertools.count(), random.Random(0)
    acknowledged, answered, is_over = {"rest": [], "mqtt": []}, [], threading.Event()

    def over_rest(daemon):
        daemon.send("meters", [power(name := f"m{next(meters)}", 1)])
        acknowledged["rest"].append(name)

    def over_mqtt(_):
        sender.publish("tiepoint/meters/readings", {"readings": [power(name := f"m{next(meters)}", 1)]})
        acknowledged["mqtt"].append(name)

    def keep(job, daemon):
        with suppress(httpx.TransportError):
            for _ in itertools.takewhile(lambda _: not is_over.is_set(), range(70)):
                job(daemon)

    daemon = serve("--network", "baran33", "--mqtt", broker.url, config=IBE)
    daemon.http.put("/api/v1/networks/meters", json=document).raise_for_status()
    daemon.send("baran33", load_readings_of(BARAN33))
    for _ in range(20):
        with ThreadPoolExecutor() as pool:
            jobs = (over_rest, over_mqtt, lambda daemon: answered.append(daemon.post("baran33/advice")["id"]))
            count, loads = len(answered), [pool.submit(keep, job, daemon) for job in jobs]
            eventually(lambda count=count: len(answered) > count)
            time.sleep(draw.uniform(0, 0.1))
            daemon.process.kill()
            is_over.set()
        assert [each.result() for each in loads] == [None] * 3
        is_over.clear()
        daemon.kill()
        daemon = serve("--mqtt", broker.url, config=IBE, wait_for="/healthz")

    assert min(map(len, acknowledged.values())) >= 20
    expected = {("load", name, "p_kw") for names in acknowledged.values() for name in names}
    eventually(lambda: expected <= daemon.values("meters").keys())
    eventually(lambda: daemon.metrics()["tiepoint_outbox_waiting"] == 0)
    stored, published = {each["id"] for each in daemon.history("baran33")}, set()
    eventually(
        lambda: published.update(json.loads(each.payload)["id"] for each in scada.drain()) or published >= stored
    )
    assert set(answered) <= stored == published


def test_advice_made_while_the_broker_is_away_is_published_in_order_even_after_a_kill(serve, broker):
    broker.stop()
    first = serve("--network", "baran33", "--mqtt", broker.url, wait_for="/healthz")
    first.http.put("/api/v1/networks/gone", content=to_json(BARAN33))
    for _ in range(3):
        first.post("baran33/advice")
    first.http.delete("/api/v1/networks/gone")
    stored = [each["id"] for each in first.history("baran33")][::-1]
    assert first.metrics()["tiepoint_outbox_waiting"] == len(stored) + 1
    first.kill()

    broker.start()
    broker.client().publish("tiepoint/gone/advice", {"status": "recommended"}, retain=True)
    scada, gone = broker.client(ADVICE), broker.client("tiepoint/gone/advice")
    serve("--mqtt", broker.url)
    assert [scada.receive()["id"] for _ in stored] == stored
    assert [bool(gone.messages.get(timeout=30).payload) for _ in range(2)] == [True, False]


def assert_outage(daemon, broker, status, begin, end):
    daemon.send("baran33", load_readings_of(BARAN33))
    eventually(lambda: daemon.history("baran33", status="recommended"))
    watcher = broker.client("tiepoint/status")
    watcher.receive(status="online")
    begin()
    assert_problem(daemon.http.post(f"{URL}/readings", json={"readings": [power("5", 1)]}), 503, "unavailable")
    broker.client().publish(READINGS, {"readings": [power("6", 2)]})
    watcher.receive(status=status)
    assert (daemon.is_ready(), daemon.check("database")["ok"]) == (False, False)
    assert daemon.metrics()['tiepoint_check_ok{check="database"}'] == 0
    assert_problem(daemon.http.post(f"{URL}/advice"), 503, "unavailable")
    end()
    eventually(daemon.is_ready)
    watcher.receive(status="online")
    eventually(lambda: power_at(daemon, "6") == 2)
    assert power_at(daemon, "5") == 60
    broker.client(ADVICE).receive(id=daemon.post("baran33/advice")["id"])


def test_the_disk_fills_and_is_freed(serve, broker):
    daemon = serve("--network", "baran33", "--mqtt", broker.url)

    def limit_files_to(size):
        return lambda: resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    assert_outage(daemon, broker, "degraded", limit_files_to(0), limit_files_to(resource.RLIM_INFINITY))


def test_postgresql_crashes_and_comes_back(serve, broker):
    with closing(Postgres()) as server:
        url = server.new_database().replace(":p%40ss%20word", "")
        config = f"db_password_file = '{server.password_file}'"
        daemon = serve("--network", "baran33", "--mqtt", broker.url, "--db", url, config=config)
        assert_outage(daemon, broker, "offline", server.crash, server.start)


def test_a_standby_waits_in_silence_and_takes_over(serve, broker, database_url):
    flags = ("--network", "baran33", "--mqtt", broker.url, "--db", database_url)
    first, scada = serve(*flags), broker.client(ADVICE)
    second = serve(*flags, "--interval", "0.1", wait_for="/healthz")
    first.send("baran33", load_readings_of(BARAN33, 0.5))
    tag = first.post("baran33/tags", {"element": "switch", "id": "35"})
    eventually(lambda: second.check("kernels")["ok"])
    assert "standby" in assert_problem(second.http.get(URL), 503, "unavailable")["detail"]
    assert (second.is_ready(), second.metrics()['tiepoint_check_ok{check="leader"}']) == (False, 0)
    scada.receive(id=(last := first.post("baran33/advice"))["id"])
    assert [line["event"] for line in first.log()].count("broker connected") == 1
    assert not {"broker connected", "run"} & {line["event"] for line in second.log()}

    first.kill()
    broker.client().publish(READINGS, {"readings": [power("6", 2)]})
    eventually(second.is_ready)
    eventually(lambda: power_at(second, "6") == 2)
    assert (power_at(second, "5"), second.get("baran33/tags")["tags"]) == (30, [tag])
    assert second.get(f"baran33/advice/{last['id']}")["open"] == last["open"]
    scada.receive(id=second.post("baran33/advice")["id"])


def test_a_frozen_leader_that_wakes_stands_down(serve, broker, postgres):
    flags = ("--network", "baran33", "--mqtt", broker.url, "--db", postgres.new_database())
    first = serve(*flags, "--interval", "0.1")
    second = serve(*flags, wait_for="/healthz")
    first.process.send_signal(signal.SIGSTOP)
    eventually(second.is_ready)
    advice, scada = second.post("baran33/advice"), broker.client("tiepoint/#")
    scada.receive(id=advice["id"])
    first.process.send_signal(signal.SIGCONT)
    eventually(lambda: "standby" in first.check("leader")["detail"])
    assert all(json.loads(each.payload) in (advice, {"status": "online"}) for each in scada.drain())
    assert (second.is_ready(), second.history("baran33")[0]) == (True, advice)


def test_duplicate_late_and_future_readings_do_no_harm(serve, database_url):
    daemon = serve("--network", "baran33", "--db", database_url)
    closing_35 = switch("35", "closed") | {"time": power("", 0, -5)["time"]}
    batch = [power("5", 1, -5), closing_35, switch("8", "open") | {"time": closing_35["time"]}]
    daemon.send("baran33", [*load_readings_of(BARAN33, time=power("", 0, -9)["time"]), *batch])
    advice = eventually(lambda: daemon.history("baran33", state="proposed"))[0]
    daemon.send(
        "baran33", [*batch, *batch, power("5", 2, -6), switch("35", "open") | {"time": power("", 0, -6)["time"]}]
    )
    assert "in the future" in daemon.send("baran33", [power("5", 3, 3600)])["rejected"][0]["reason"]
    assert (power_at(daemon, "5"), daemon.get("baran33/advice/latest")) == (1, advice)

    daemon.send("baran33", [power("6", 1, 50), power("7", 1, 50)])  # A fast clock, within what is allowed.
    daemon.send("baran33", [power("6", 2), power("7", 2, 49), power("7", 3, -30)])
    assert daemon.terminate() == 0
    daemon = serve("--db", database_url)
    assert [power_at(daemon, each) for each in "567"] == [1, 2, 1]


SABOTAGE = """
import pathlib, threading
from adapters.workers import local
from service.cli.entry import main

def solve(task, clock, real=local.solve):
    if task.snapshot.network.name == "gauche15" and pathlib.Path("fault").exists():
        threading.Event().wait() if pathlib.Path("fault").read_text() == "hang" else 1 / 0
    return real(task, clock)

local.solve = solve
main()
"""


def test_a_run_that_crashes_or_hangs_stops_no_other_and_the_next_one_recovers(serve, tmp_path):
    flags, program = ("--network", "baran33", "--network", "gauche15"), (sys.executable, "-c", SABOTAGE)
    daemon = serve(*flags, config="workers = 1\nrun_timeout_s = 1.5\n" + IBE, program=program)
    for name in ("baran33", "gauche15"):
        daemon.send(name, load_readings_of(load(name)))
        eventually(lambda name=name: daemon.history(name, status="recommended"))
    for fault, reason in (("crash", "internal error"), ("hang", "no answer in 3 s")):
        (tmp_path / "fault").write_text(fault)
        failed = daemon.post("gauche15/advice")
        assert (failed["status"], reason in failed["reason"]) == ("withheld", True)
        assert daemon.post("baran33/advice")["status"] == "recommended"
    assert daemon.check("workers") == {"ok": False, "detail": "the last run hangs for gauche15"}
    metrics = daemon.metrics()
    assert metrics['tiepoint_worker_incidents_total{kind="hung"}'] == 1
    assert metrics['tiepoint_failed_runs_total{network="gauche15"}'] == 2
    (tmp_path / "fault").unlink()
    assert (daemon.post("gauche15/advice")["status"], daemon.is_ready()) == ("recommended", True)


def test_an_endless_search_is_cut_short_with_its_best_plan(serve):
    daemon = serve("--network", "baran33", config="run_timeout_s = 1.5")
    daemon.send("baran33", load_readings_of(BARAN33))
    advice = daemon.post("baran33/advice", {"effort": 1_000_000})
    assert (advice["status"], advice["solver"]["timed_out"]) == ("recommended", True)


def test_a_stored_network_that_is_damaged_stops_no_other_and_can_be_replaced(serve, tmp_path):
    first = serve("--network", "baran33", "--network", "gauche15")
    tag = first.post("baran33/tags", {"element": "switch", "id": "35"})
    first.kill()
    with closing(sqlite3.connect(tmp_path / "tiepoint.db")) as database, database:
        database.execute("UPDATE networks SET document = substr(document, 1, 99) WHERE id = 'baran33'")
    daemon = serve()
    assert daemon.post("gauche15/advice")["network"] == "gauche15"
    assert "broken JSON" in assert_problem(daemon.http.get(URL), 409, "conflict")["detail"]
    assert ("baran33" in daemon.check("leader")["detail"], daemon.metrics()["tiepoint_networks_failed"]) == (True, 1)
    daemon.http.put(URL, content=to_json(BARAN33)).raise_for_status()
    assert (daemon.get("baran33/tags")["tags"], daemon.metrics()["tiepoint_networks_failed"]) == ([tag], 0)


def test_history_is_kept_for_its_retention(serve):
    daemon = serve("--network", "baran33", config=f"retention_days = {1 / 86_400}")
    latest = [daemon.post("baran33/advice") for _ in range(3)][-1]
    eventually(lambda: daemon.history("baran33") == [latest])
    assert daemon.get("baran33/audit")["items"][-1]["event"] == "model_stored"
