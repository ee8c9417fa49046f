import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil

from tests.support.networks import load, load_readings_of
from tests.support.servers import eventually

# Each worker imports the program's file too, and so gets the same faults.
SABOTAGE = """
import ctypes, os, pathlib, signal
from adapters.workers import in_worker

def solve(task, clock, real=in_worker.solve):
    if task.snapshot.network.name == "gauche15" and (fault := pathlib.Path("fault")).exists():
        if fault.read_text() == "hang":
            pathlib.Path("hanging").write_text(str(os.getpid()))
            while True:
                ctypes.PyDLL(None).sleep(600)  # It keeps the interpreter's lock.
        os.kill(os.getpid(), signal.SIGKILL) if fault.read_text() == "die" else 1 / 0
    return real(task, clock)

in_worker.solve = solve
if __name__ == "__main__":
    from service.cli.entry import main

    main()
"""


def workers_of(daemon):
    return [each for each in psutil.Process(daemon.process.pid).children() if "spawn_main" in str(each.cmdline())]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_worker_that_dies_or_hangs_is_replaced_and_none_outlives_a_killed_daemon(serve, tmp_path):
    (program := tmp_path / "sabotaged.py").write_text(SABOTAGE)
    daemon = serve(
        *("--network", "baran33", "--network", "gauche15"),
        config="workers = 1\nrun_timeout_s = 2\npolicy.method = 'ibe'",
        program=(sys.executable, program),
        has_processes=True,
    )
    for name in ("baran33", "gauche15"):
        daemon.send(name, load_readings_of(load(name)))
        advice = eventually(lambda name=name: daemon.history(name, status="recommended"))[0]
        assert daemon.post(f"{name}/advice/{advice['id']}/recompute")["is_same"]

    for fault, words in (("raise", "internal error"), ("die", "ended by signal 9"), ("hang", "no answer in 4 s")):
        (tmp_path / "fault").write_text(fault)
        failed = daemon.post("gauche15/advice")
        assert (failed["status"], words in failed["reason"]) == ("withheld", True), failed["reason"]
        assert daemon.post("baran33/advice")["status"] == "recommended"
    hung_pid = int((tmp_path / "hanging").read_text())
    eventually(lambda: not psutil.pid_exists(hung_pid))
    assert (
        f"worker {hung_pid} was killed because it hung during a run for gauche15" in daemon.check("workers")["detail"]
    )
    metrics = daemon.metrics()
    assert [metrics[f'tiepoint_worker_incidents_total{{kind="{kind}"}}'] for kind in ("died", "hung")] == [1, 1]
    assert metrics['tiepoint_failed_runs_total{network="gauche15"}'] == 3
    assert any("ZeroDivisionError" in line.get("exception", "") for line in daemon.log())

    (tmp_path / "fault").unlink()
    eventually(lambda: daemon.metrics()["tiepoint_workers"] == 2)
    assert (daemon.post("gauche15/advice")["status"], daemon.is_ready()) == ("recommended", True)

    children, workers = psutil.Process(daemon.process.pid).children(), workers_of(daemon)
    workers[0].suspend()
    try:
        daemon.kill()
        eventually(lambda: all(map(has_ended, children)), 10)
    finally:
        for each in (each for each in workers if not has_ended(each)):
            each.kill()


def test_a_signal_to_every_process_ends_a_search_and_then_the_workers(serve):
    daemon = serve("--network", "baran33", config="workers = 1", has_processes=True)
    daemon.send("baran33", load_readings_of(load("baran33")))
    eventually(lambda: daemon.history("baran33", status="recommended") and daemon.metrics()["tiepoint_workers"] == 2)
    idle_s = {each: each.cpu_times().user for each in workers_of(daemon)}
    with ThreadPoolExecutor() as pool:
        run = pool.submit(daemon.http.post, "/api/v1/networks/baran33/advice", json={"effort": 1_000_000})
        eventually(lambda: any(each.cpu_times().user > was_s + 0.2 for each, was_s in idle_s.items()))
        for each in idle_s:
            os.kill(each.pid, signal.SIGTERM)
        assert (daemon.terminate(), run.result().status_code) == (0, 503)
    assert all(map(has_ended, idle_s))
    assert {line["level"] for line in daemon.log()} == {"info"}
