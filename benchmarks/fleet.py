"""One daemon on a fleet of 136-bus networks, and a soak.

`python -m benchmarks.fleet [scale] [postgres] [forecasts] [points] [soak]`
"""

import itertools
import json
import random
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil

from adapters.formats.native import to_json
from adapters.store.records import Change
from adapters.store.store import Store
from algorithms.forecasting.zones import zones_of
from algorithms.model.look_ahead import MOST_DAYS
from algorithms.model.zone_load import ZoneLoads
from benchmarks.common import header, row, seconds, shared_network
from tests.support import needs
from tests.support.load_series import series_kw
from tests.support.networks import load_readings_of
from tests.support.postgres import Postgres
from tests.support.servers import Mosquitto, TiepointProcess, eventually

READINGS_PER_NETWORK_S = 5
INTERVAL_S, MEASURED_S = 60, 180
READS_PER_S = 20


@contextmanager
def daemon_with_broker(*flags, config=""):
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Mosquitto(needs.program("mosquitto"), Path(folder))) as broker,
    ):
        broker.start()
        daemon = TiepointProcess(Path(folder), "--mqtt", broker.url, *flags, config=config)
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


def batches_of(network, count):
    """Every load's P and Q, each at 0.5 to 1.1 of nominal."""
    draw, readings = random.Random(0), load_readings_of(network)
    noisy = ([each | {"value": each["value"] * draw.uniform(0.5, 1.1)} for each in readings] for _ in range(count))
    return [json.dumps({"readings": batch}).encode() for batch in noisy], len(readings)


def fleet_row(label, count, *flags, config=""):
    """Returns the processor time for each run, and how many zones of a network have a forecast."""
    network, names, is_over = shared_network("mantovani136"), [f"n{each}" for each in range(count)], threading.Event()
    (batches, size), draw, reads = batches_of(network, 53), random.Random(1), []
    with (
        daemon_with_broker("--interval", INTERVAL_S, *flags, config=config) as (daemon, broker),
        ThreadPoolExecutor(3) as pool,
    ):
        for number, name in enumerate(names):
            model = to_json(network.model_copy(update={"name": name}))
            daemon.http.put(f"/api/v1/networks/{name}", content=model).raise_for_status()
            daemon.http.post(f"/api/v1/networks/{name}/readings", content=batches[number % 53]).raise_for_status()
        eventually(lambda: time.sleep(1) or daemon.history(names[-1]), 300)
        scada, process = broker.client("tiepoint/+/advice"), psutil.Process(daemon.process.pid)

        def send():
            turns = paced(READINGS_PER_NETWORK_S * count / size, is_over)
            for _, name, batch in zip(turns, itertools.cycle(names), itertools.cycle(batches), strict=False):
                scada.publish(f"tiepoint/{name}/readings", batch)

        def read():
            for due_s in paced(READS_PER_S, is_over):
                path = draw.choice(["/state", "/advice/latest", "/advice?limit=5"])
                daemon.http.get(f"/api/v1/networks/{draw.choice(names)}{path}").raise_for_status()
                reads.append(time.perf_counter() - due_s)

        def scrape():
            for _ in paced(1 / 15, is_over):
                daemon.http.get("/metrics").raise_for_status()

        try:
            jobs = [pool.submit(job) for job in (send, read, scrape)]
            time.sleep(INTERVAL_S)
            before, cpu_s, started_s = daemon.metrics(), sum(process.cpu_times()[:2]), time.monotonic()
            reads.clear(), scada.drain(), psutil.cpu_times_percent()
            time.sleep(MEASURED_S)
        finally:
            is_over.set()
        lasted_s, cpu_s, heard = time.monotonic() - started_s, sum(process.cpu_times()[:2]) - cpu_s, scada.drain()
        stolen_pct = getattr(psutil.cpu_times_percent(), "steal", 0)  # By the host of a virtual machine.
        after, heard_s = daemon.metrics(), {f"tiepoint/{name}/advice": [started_s] for name in names}
        for job in jobs:
            job.result()
        for message in heard:
            heard_s[message.topic].append(message.timestamp)
        gaps_s = (b - a for times in heard_s.values() for a, b in itertools.pairwise([*times, started_s + lasted_s]))
        assert all(json.loads(message.payload)["status"] != "withheld" for message in heard)

        def rate(prefix):
            return (total(after, prefix) - total(before, prefix)) / lasted_s

        percentiles_ms = [1e3 * each for each in statistics.quantiles(reads, n=100)]
        row(
            *(label, f"{rate('tiepoint_readings_accepted'):,.0f}", f"{60 * rate('tiepoint_advice_total'):,.0f}"),
            *(f"{max(gaps_s):.1f}", f"{percentiles_ms[49]:.0f}", f"{percentiles_ms[98]:.0f}"),
            *(f"{cpu_s / lasted_s:.2f}", f"{daemon.memory_mb('VmHWM'):,.0f}", f"{stolen_pct:.0f}"),
        )
        forecast = daemon.get(f"{names[0]}/forecast")
        return cpu_s / lasted_s / rate("tiepoint_advice_total"), sum(bool(each["source"]) for each in forecast["zones"])


def fleet_header():
    header(
        "A fleet, advised every minute",
        *("Networks", "Readings a second", "Runs a minute", "Longest without advice, s"),
        *("Reads, median ms", "99th percentile", "Cores", "Peak MB", "Time stolen, %"),
    )


def scale():
    fleet_header()
    for count in (100, 300, 1000):
        fleet_row(f"{count:,}", count)


def postgres():
    fleet_header()
    with closing(Postgres()) as server:
        fleet_row("1,000 on PostgreSQL", 1000, "--db", server.new_database())


def store_histories(file, count):
    """Twelve weeks of quarter-hours for every zone: a measured substation's shape, with noise of its own."""
    network, rng, now = shared_network("mantovani136"), np.random.default_rng(0), datetime.now(UTC)
    zones, steps = zones_of(network), MOST_DAYS * 96
    shape = np.repeat(list(series_kw("wpd").values())[: steps // 2], 2)[:, None]
    nominal_kva = np.bincount(zones.of_load, [each.p_kw for each in network.loads]) * np.array([[1], [0.4], [0]])
    times_s = now.timestamp() + 900 * np.arange(-steps, 0)
    with closing(Store(str(file))) as store:
        for name in (f"n{each}" for each in range(count)):
            shares = shape / shape.max() * rng.normal(1, 0.03, (steps, len(zones.keys)))
            history = ZoneLoads(zones.keys, times_s, shares[:, :, None] * nominal_kva.T)
            model = to_json(network.model_copy(update={"name": name}))
            store.apply(name, Change(now, model=model, zone_loads=[(900, history)]))


def forecasts(count=1000):
    fleet_header()
    without_s, _ = fleet_row(f"{count:,} with no forecast", count, config="policy.look_ahead_s = 0")
    with tempfile.TemporaryDirectory() as folder:
        store_histories(file := Path(folder, "history.db"), count)
        with_s, zones = fleet_row(f"{count:,} looking ahead", count, "--db", f"sqlite:///{file}")
    assert zones
    header("Processor time for each run", "With no forecast, ms", f"With {zones} zones forecast, ms", "More, %")
    row(f"{1e3 * without_s:.1f}", f"{1e3 * with_s:.1f}", f"{100 * (with_s / without_s - 1):.1f}")


def points():
    header("Mapped points", "Dialect", "Stored a second")
    network = shared_network("reds880")
    loads = [each.id for each in network.loads]
    rows = (f"bare/{name},,load,{name},p_kw\nkepware,{name},load,{name},q_kvar" for name in loads)
    kepware = json.dumps({"values": [{"id": name, "v": 1.5, "q": True} for name in loads]}).encode()
    with daemon_with_broker() as (daemon, broker):
        daemon.http.put("/api/v1/networks/n", content=to_json(network))
        daemon.http.put("/api/v1/networks/n/point-map", content="topic,tag,element,id,quantity\n" + "\n".join(rows))
        time.sleep(1)
        sender = broker.client()
        for dialect, messages in (
            ("Bare, one to a message", [(f"bare/{name}", b"1.5") for name in loads] * 40),
            (f"Kepware, {len(loads)} to a message", [("kepware", kepware)] * 40),
        ):

            def send(messages=messages):
                goal = total(daemon.metrics(), "tiepoint_readings_accepted") + 40 * len(loads)
                sender.publish_all(messages)
                eventually(lambda: total(daemon.metrics(), "tiepoint_readings_accepted") >= goal)

            row(dialect, f"{40 * len(loads) / seconds(send):,.0f}")


def soak():
    header("A soak on mantovani136, with new readings before each run", "Runs", "Resident MB")
    network = shared_network("mantovani136")
    batches, _ = batches_of(network, 53)
    with daemon_with_broker(config=f"retention_days = {10 / 86_400}") as (daemon, _):
        daemon.http.put("/api/v1/networks/n", content=to_json(network))
        for run in range(1, 10_001):
            daemon.http.post("/api/v1/networks/n/readings", content=batches[run % 53]).raise_for_status()
            assert daemon.post("n/advice")["status"] != "withheld"
            if run in (100, 1000, 2500, 5000, 7500, 10_000):
                row(f"{run:,}", f"{daemon.memory_mb():.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scale, postgres, forecasts, points, soak)}
    for name in sys.argv[1:] or parts:
        parts[name]()
