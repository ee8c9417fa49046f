"""A running daemon under a fleet's load, and what it does in a window of time."""

import itertools
import json
import random
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil

from adapters.formats.native import to_json
from adapters.store.records import Change
from adapters.store.store import Store
from algorithms.forecasting.zones import zones_of
from algorithms.model import Reading
from algorithms.model.look_ahead import MOST_DAYS
from algorithms.model.zone_load import ZoneLoads
from benchmarks.common import shared_network
from service.runs.precompile import Precompiler
from service.runs.warmup import PARTS
from tests.support import needs
from tests.support.load_series import series_kw
from tests.support.networks import load_readings_of
from tests.support.servers import Mosquitto, TiepointProcess, eventually

READINGS_PER_NETWORK_S, READS_PER_S = 5, 20
INTERVAL_S, SCRAPE_EVERY_S = 60, 15
_BATCHES = 53


@contextmanager
def daemon_with_broker(*flags, config=""):
    Precompiler().run(list(PARTS), lambda _progress: None)  # Or the daemon would compile while it is measured.
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Mosquitto(needs.program("mosquitto"), Path(folder))) as broker,
    ):
        broker.start()
        daemon = TiepointProcess(Path(folder), "--mqtt", broker.url, *flags, config=config, has_processes=True)
        try:
            yield daemon, broker
        finally:
            daemon.kill()


def paced(per_s, is_over):
    """Yields when each turn was due. A late turn is not skipped, so a stall counts against all that waited."""
    started_s = time.perf_counter()
    for turn in itertools.count():
        due_s = started_s + turn / per_s
        if is_over.wait(max(due_s - time.perf_counter(), 0)):
            return
        yield due_s


def total(metrics, prefix):
    return sum(value for name, value in metrics.items() if name.startswith(prefix))


def batches_of(network, count=_BATCHES, *, is_calm=False):
    """Every load's P and Q, each at 0.5 to 1.1 of nominal; or if calm, at 0.8 with a meter's noise of 1 %."""
    draw, readings = random.Random(0), load_readings_of(network)

    def share():
        return 0.8 * draw.gauss(1, 0.01) if is_calm else draw.uniform(0.5, 1.1)

    noisy = ([each | {"value": each["value"] * share()} for each in readings] for _ in range(count))
    return [json.dumps({"readings": batch}).encode() for batch in noisy], len(readings)


def histories_of(network):
    """Twelve weeks of quarter-hours for every zone: a measured substation's shape, each time with noise of its own."""
    rng, zones, steps = np.random.default_rng(0), zones_of(network), MOST_DAYS * 96
    shape = np.repeat(list(series_kw("wpd").values())[: steps // 2], 2)[:, None]
    nominal_kva = np.bincount(zones.of_load, [each.p_kw for each in network.loads]) * np.array([[1], [0.4], [0]])
    times_s = time.time() + 900 * np.arange(-steps, 0)
    while True:
        shares = shape / shape.max() * rng.normal(1, 0.03, (steps, len(zones.keys)))
        yield ZoneLoads(zones.keys, times_s, shares[:, :, None] * nominal_kva.T)


@dataclass(frozen=True)
class Window:
    networks: int
    readings_per_s: float
    runs_per_minute: float
    searched_pct: float
    longest_gap_s: float
    median_read_ms: float
    slow_read_ms: float
    """The 99th percentile."""
    longest_scrape_ms: float
    daemon_cores: float
    worker_cores: float
    peak_mb: float
    stolen_pct: float
    """By the host of a virtual machine."""

    @property
    def cpu_per_run_ms(self):
        return 60e3 * (self.daemon_cores + self.worker_cores) / self.runs_per_minute


class Fleet:
    """Copies of `mantovani136`, which send their readings over MQTT while others read and scrape."""

    def __init__(self, *, is_calm=False):
        self._network, self.names, self._is_over = shared_network("mantovani136"), [], threading.Event()
        self._batches, self._batch_size = batches_of(self._network, is_calm=is_calm)
        self._reads_s, self._scrapes_s, self._heard_s = [], [], {}

    def _next_model(self):
        return to_json(self._network.model_copy(update={"name": f"n{len(self.names)}"}))

    def _store(self, url, count, *, has_history):
        """Straight into the database, which is quicker than through the daemon."""
        batches = [[Reading(**each) for each in json.loads(batch)["readings"]] for batch in self._batches]
        histories = histories_of(self._network)
        with closing(Store(url)) as store:
            for readings in itertools.islice(itertools.cycle(batches), count):
                change = Change(datetime.now(UTC), model=self._next_model(), readings=readings, origin="rest")
                change.zone_loads = [(900, next(histories))] if has_history else []
                self.names.append(f"n{len(self.names)}")
                store.apply(self.names[-1], change)

    @contextmanager
    def served(self, url, count, *, has_history=False, config=""):
        self._store(url, count, has_history=has_history)
        with daemon_with_broker("--interval", INTERVAL_S, "--db", url, config=config) as (self.daemon, broker):
            self._scada, self._process = broker.client("tiepoint/+/advice"), psutil.Process(self.daemon.process.pid)
            with self._under_load():
                yield self

    @contextmanager
    def _under_load(self):
        with ThreadPoolExecutor(3) as pool:
            self._jobs = [pool.submit(job) for job in (self._send, self._read, self._scrape)]
            try:
                self._settle()
                yield
            finally:
                self._is_over.set()

    def grow_by(self, count):
        for _ in range(count):
            url = f"/api/v1/networks/n{len(self.names)}"
            self.daemon.http.put(url, content=self._next_model()).raise_for_status()
            self.daemon.http.post(
                f"{url}/readings", content=self._batches[len(self.names) % _BATCHES]
            ).raise_for_status()
            self.names.append(f"n{len(self.names)}")
        self._settle()

    def _settle(self):
        """Until every network has had its first advice, and the runs that this has held up are done.

        That is a whole interval at least, so that no run is measured for which no new readings have come.
        """
        earliest_s = time.monotonic() + INTERVAL_S

        def has_all():
            time.sleep(1)
            self._listen()
            return len(self._heard_s) == len(self.names) and time.monotonic() > earliest_s

        eventually(has_all, 120 + len(self.names))
        with suppress(AssertionError):  # A fleet that is too large never catches up, and its figures will say so.
            eventually(lambda: time.sleep(2) or self.daemon.metrics()["tiepoint_runs_waiting"] < 5, 2 * INTERVAL_S)

    def _listen(self):
        """Returns the time between each new advice and the one before it. What is withheld is no advice."""
        gaps_s = []
        for message in self._scada.drain():
            if json.loads(message.payload)["status"] != "withheld":
                gaps_s.append(message.timestamp - self._heard_s.get(message.topic, message.timestamp))
                self._heard_s[message.topic] = message.timestamp
        return gaps_s

    def _send(self):
        """Each network in turn, and never the batch that it had before."""
        due_s = time.perf_counter()
        for scan in itertools.count(1):
            for number, name in enumerate(self.names):
                due_s += self._batch_size / (READINGS_PER_NETWORK_S * len(self.names))
                if self._is_over.wait(max(due_s - time.perf_counter(), 0)):
                    return
                self._scada.publish(f"tiepoint/{name}/readings", self._batches[(number + scan) % _BATCHES])

    def _read(self):
        draw = random.Random(1)
        for due_s in paced(READS_PER_S, self._is_over):
            path = draw.choice(["/state", "/advice/latest", "/advice?limit=5"])
            name = draw.choice(self.names)
            if f"tiepoint/{name}/advice" in self._heard_s:
                self.daemon.http.get(f"/api/v1/networks/{name}{path}").raise_for_status()
                self._reads_s.append(time.perf_counter() - due_s)

    def _scrape(self):
        for due_s in paced(1 / SCRAPE_EVERY_S, self._is_over):
            self.daemon.http.get("/metrics").raise_for_status()
            self._scrapes_s.append(time.perf_counter() - due_s)

    def _cpu_s(self):
        """The daemon's, and that of all its children, the ended ones included."""
        own, children = self._process.cpu_times(), self._process.children(recursive=True)
        return np.array([sum(own[:2]), sum(own[2:4]) + sum(sum(each.cpu_times()[:2]) for each in children)])

    def _children_mb(self):
        """Their proportional share, since they map the same libraries as the daemon, which is counted whole."""
        return sum(each.memory_full_info().pss for each in self._process.children(recursive=True)) / 1e6

    def measure(self, seconds):
        self._listen()
        before, cpu_s, started_s = self.daemon.metrics(), self._cpu_s(), time.monotonic()
        self._reads_s.clear(), self._scrapes_s.clear(), psutil.cpu_times_percent()
        children_mb = 0
        while (left_s := started_s + seconds - time.monotonic()) > 0:
            time.sleep(min(left_s, 5))
            children_mb = max(children_mb, self._children_mb())
        ended_s, cpu_s = time.monotonic(), self._cpu_s() - cpu_s
        reads_s, scrapes_s = list(self._reads_s), list(self._scrapes_s)
        stolen_pct, after = getattr(psutil.cpu_times_percent(), "steal", 0), self.daemon.metrics()
        gaps_s = [*self._listen(), ended_s - min(self._heard_s.values())]
        for job in filter(lambda job: job.done(), self._jobs):
            job.result()

        def rate(prefix):
            return (total(after, prefix) - total(before, prefix)) / (ended_s - started_s)

        assert not rate("tiepoint_failed_runs")
        percentiles_s, runs_per_s = statistics.quantiles(reads_s, n=100), rate("tiepoint_advice_total")
        searches_per_s = rate("tiepoint_solve_seconds_count") - rate("tiepoint_searches_reused_total")
        return Window(
            *(len(self.names), rate("tiepoint_readings_accepted"), 60 * runs_per_s),
            *(100 * searches_per_s / runs_per_s, max(gaps_s)),
            *(1e3 * percentiles_s[49], 1e3 * percentiles_s[98], 1e3 * max(scrapes_s)),
            *(cpu_s / (ended_s - started_s)),
            *(self.daemon.memory_mb("VmHWM") + children_mb, stolen_pct),
        )
