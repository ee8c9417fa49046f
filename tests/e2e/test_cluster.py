import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from tests.support.networks import load, load_readings_of
from tests.support.servers import eventually, free_port

DASK = str(Path(sys.executable).with_name("dask"))


class Cluster:
    def __init__(self, folder):
        self._folder, self._port, self._started = folder, free_port(), []
        self.address = f"tcp://127.0.0.1:{self._port}"

    def _start(self, *arguments):
        command = [DASK, *arguments, "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self._started.append(subprocess.Popen(command, cwd=self._folder, stderr=subprocess.DEVNULL))
        return self._started[-1]

    def scheduler(self):
        return self._start("scheduler", "--port", str(self._port))

    def worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path):
    yield (cluster := Cluster(tmp_path))
    cluster.close()


def cpu_s(process):
    return psutil.Process(process.pid).cpu_times().user


def test_a_cluster_gives_the_local_results_and_outlives_its_workers(serve, cluster):
    scheduler, workers = cluster.scheduler(), [cluster.worker(), cluster.worker()]
    daemon = serve("--network", "baran69", config=f"dask = '{cluster.address}'")
    eventually(lambda: daemon.metrics()["tiepoint_workers"] == 2)
    daemon.send("baran69", load_readings_of(load("baran69"), 0.9))
    eventually(lambda: daemon.history("baran69", status="recommended"))

    def is_as_local(advice):
        return advice["status"] == "recommended" and daemon.post(f"baran69/advice/{advice['id']}/recompute")["is_same"]

    def incidents(kind):
        return daemon.metrics()[f'tiepoint_worker_incidents_total{{kind="{kind}"}}']

    assert is_as_local(daemon.post("baran69/advice", {"method": "harmony", "seed": 3}))
    with ThreadPoolExecutor() as pool:
        idle_s = {each: cpu_s(each) for each in (*workers, daemon.process)}
        run = pool.submit(daemon.post, "baran69/advice", {"effort": 1_000_000, "time_limit_s": 3})
        [busy] = eventually(lambda: [each for each in workers if cpu_s(each) > idle_s[each] + 0.7])
        [other] = set(workers) - {busy}
        assert not run.done()
        busy.kill()
        advice = run.result()
    assert cpu_s(other) - idle_s[other] > cpu_s(daemon.process) - idle_s[daemon.process]
    assert is_as_local(advice)
    assert (incidents("died"), daemon.metrics()["tiepoint_workers"]) == (1, 1)
    assert "has gone" in daemon.check("workers")["detail"]

    other.send_signal(signal.SIGSTOP)
    assert is_as_local(daemon.post("baran69/advice"))
    assert (daemon.is_ready(), incidents("hung")) == (False, 1)
    other.send_signal(signal.SIGCONT)
    eventually(daemon.is_ready)

    scheduler.kill()
    assert is_as_local(daemon.post("baran69/advice"))
    eventually(lambda: incidents("unreachable") == 1)
    assert "solving locally" in daemon.check("workers")["detail"]
    cluster.scheduler(), cluster.worker()
    eventually(daemon.is_ready)
    assert is_as_local(daemon.post("baran69/advice"))
    assert (daemon.terminate(), daemon.log()[-1]["event"]) == (0, "stopped")
