"""One daemon with its workers on a fleet of 136-bus networks, and a soak.

`python -m benchmarks.fleet [scale] [postgres] [calm] [largest] [forecasts] [points] [soak] [--runs 3]`
"""

import argparse
import json
import tempfile
import time
from contextlib import closing, contextmanager

import psutil

from adapters.formats.native import to_json
from benchmarks.common import header, row, seconds, shared_network
from benchmarks.fleet_rig import INTERVAL_S, READINGS_PER_NETWORK_S, Fleet, batches_of, daemon_with_broker, total
from tests.support.postgres import Postgres
from tests.support.servers import eventually

LATEST_S = 1.05 * INTERVAL_S
SLOWEST_MS, MOST_MB = 100, 1500


def misses_in_time(window):
    checks = {
        "readings": window.readings_per_s >= 0.98 * READINGS_PER_NETWORK_S * window.networks,
        "advice": window.longest_gap_s <= LATEST_S,
        "reads": window.slow_read_ms < SLOWEST_MS,
        "scrape": window.longest_scrape_ms < SLOWEST_MS,
    }
    return [name for name, is_met in checks.items() if not is_met]


def fleet_header(title="A fleet, advised every minute"):
    header(
        title,
        *("Networks", "Readings a second", "Runs a minute", "Searched, %", "Longest without advice, s"),
        *("Reads, median ms", "99th percentile", "Longest scrape, ms", "Cores, daemon", "Workers"),
        *("Peak MB in all", "Time stolen, %", "Targets missed"),
    )


def fleet_row(label, window):
    misses = misses_in_time(window) + ["memory"] * bool(window.peak_mb > MOST_MB * max(window.networks / 1000, 1))
    row(
        *(f"{window.networks:,}{label}", f"{window.readings_per_s:,.0f}", f"{window.runs_per_minute:,.0f}"),
        *(f"{window.searched_pct:.0f}", f"{window.longest_gap_s:.1f}", f"{window.median_read_ms:.0f}"),
        *(f"{window.slow_read_ms:.0f}", f"{window.longest_scrape_ms:.0f}", f"{window.daemon_cores:.2f}"),
        *(f"{window.worker_cores:.2f}", f"{window.peak_mb:,.0f}", f"{window.stolen_pct:.0f}"),
        ", ".join(misses) or "none",
    )
    return window


@contextmanager
def sqlite_url():
    with tempfile.TemporaryDirectory() as folder:
        yield f"sqlite:///{folder}/fleet.db"


def runs_in_a_row(label, fleet, options):
    """On one daemon and with no pause, so that they also meet what it does only now and then."""
    return [fleet_row(label, fleet.measure(options.seconds)) for _ in range(options.runs)]


def scale(options):
    fleet_header()
    with sqlite_url() as url, Fleet().served(url, options.networks) as fleet:
        runs_in_a_row(" on SQLite", fleet, options)


def postgres(options):
    fleet_header()
    with closing(Postgres()) as server, Fleet().served(server.new_database(), options.networks) as fleet:
        runs_in_a_row(" on PostgreSQL", fleet, options)


def calm(options):
    fleet_header("A fleet whose loads stand still but for the meters' noise")
    with sqlite_url() as url, Fleet(is_calm=True).served(url, options.networks) as fleet:
        runs_in_a_row(", calm", fleet, options)


def largest(options):
    """One fleet on SQLite grows until it misses a target of time."""
    fleet_header("A growing fleet")
    held = None
    with sqlite_url() as url, Fleet().served(url, options.networks) as fleet:
        while not misses_in_time(window := fleet_row("", fleet.measure(options.seconds))):
            held = window
            fleet.grow_by(options.step)
    header("The largest fleet that met every target of time", "Networks", "Peak MB in all")
    row(*((f"{held.networks:,}", f"{held.peak_mb:,.0f}") if held else (f"under {options.networks:,}", "")))


def forecasts(options):
    def cpu_per_run_ms(label, fleet):
        windows = runs_in_a_row(label, fleet, options)
        return sum(each.cpu_per_run_ms for each in windows) / len(windows)

    fleet_header()
    with sqlite_url() as url, Fleet().served(url, options.networks, config="policy.look_ahead_s = 0") as fleet:
        without_ms = cpu_per_run_ms(" with no forecast", fleet)
    with sqlite_url() as url, Fleet().served(url, options.networks, has_history=True) as fleet:
        with_ms = cpu_per_run_ms(" looking ahead", fleet)
        zones = sum(bool(each["source"]) for each in fleet.daemon.get("n0/forecast")["zones"])
    assert zones
    header("Processor time for each run", "With no forecast, ms", f"With {zones} zones forecast, ms", "More, %")
    row(f"{without_ms:.1f}", f"{with_ms:.1f}", f"{100 * (with_ms / without_ms - 1):.1f}")


def points(_options):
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


def soak(_options):
    header(
        "A soak on mantovani136, with new readings before each run", "Runs", "The daemon, resident MB", "Its workers"
    )
    network = shared_network("mantovani136")
    batches, _ = batches_of(network, 53)
    with daemon_with_broker(config=f"retention_days = {10 / 86_400}") as (daemon, _):
        daemon.http.put("/api/v1/networks/n", content=to_json(network))
        for run in range(1, 10_001):
            daemon.http.post("/api/v1/networks/n/readings", content=batches[run % 53]).raise_for_status()
            assert daemon.post("n/advice")["status"] != "withheld"
            if run in (100, 1000, 2500, 5000, 7500, 10_000):
                workers_mb = sum(each.memory_info().rss for each in psutil.Process(daemon.process.pid).children()) / 1e6
                row(f"{run:,}", f"{daemon.memory_mb():.1f}", f"{workers_mb:.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scale, postgres, calm, largest, forecasts, points, soak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="all of them, unless some are named")
    parser.add_argument("--networks", type=int, default=1000, help="in the fleet; for largest, at its start")
    parser.add_argument("--runs", type=int, default=1, help="measured one after the other")
    parser.add_argument("--seconds", type=float, default=180, help="of each run; over 63 to judge the wait for advice")
    parser.add_argument("--step", type=int, default=250, help="by how many networks largest grows")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    for name in options.parts or parts:
        parts[name](options)
