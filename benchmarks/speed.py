"""The load flow, branch exchange and the daemon."""

import json
import logging
import statistics
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pandapower
import pandapower.networks
import psutil
from power_grid_model import PowerGridModel

from algorithms.advise import advise
from algorithms.jit import kernel
from algorithms.model import Policy, Snapshot
from algorithms.model.case import build_case
from algorithms.powerflow.sweep.kernels import TOLERANCE_V2, lay_out_all, new_layout, sweep
from benchmarks.common import header, median_seconds, row, seconds, shared_network
from tests.support import needs
from tests.support.networks import SHARED, load_readings_of
from tests.support.pgm import pgm_input
from tests.support.servers import TIEPOINT, Mosquitto, TiepointProcess, eventually


@kernel
def sweep_from_flat_start(layout, tolerance_v2):
    for index in range(layout.extent[0].roots, layout.extent[0].count):
        layout.slots[index].v2 = layout.slots[layout.slots[index].parent].v2
    return sweep(layout, tolerance_v2)


def peer_flows(network):
    """Both exact methods, with topology and factorisation cached, and only node results asked for."""
    return [
        lambda model=PowerGridModel(pgm_input(network)), method=method: model.calculate_power_flow(  # noqa: B008
            calculation_method=method, output_component_types=["node"]
        )
        for method in ("iterative_current", "newton_raphson")
    ]


def sweep_row(name):
    network = shared_network(name)
    case = build_case(network)
    layout = new_layout(case.grid)

    def with_tree():
        lay_out_all(case.grid, case.closed, layout)
        sweep_from_flat_start(layout, TOLERANCE_V2)

    both_s, sweep_s, *peers_s = median_seconds(
        with_tree, lambda: sweep_from_flat_start(layout, TOLERANCE_V2), *peer_flows(network)
    )
    peer_s = min(peers_s)
    row(name, f"{sweep_s * 1e6:,.0f}", f"{peer_s * 1e6:,.0f}", f"{peer_s / sweep_s:.1f}", f"{peer_s / both_s:.1f}")


def branch_exchange():
    network, searches_s = shared_network("reds10560"), []

    def search():
        searches_s.append(
            advise(Snapshot(network), Policy(method="ibe", explain=False), clock=time.perf_counter).solver.seconds
        )

    peer_s = min(median_seconds(search, *peer_flows(network), repeats=10)[1:])
    search_s = statistics.median(searches_s[1:])
    row(
        "Whole `ibe` search on `reds10560`",
        f"{search_s * 1e3:.1f} ms",
        f"{search_s / peer_s:.1f} load flows of power-grid-model",
    )


@contextmanager
def daemon_for(name):
    with tempfile.TemporaryDirectory() as folder:
        broker = Mosquitto(needs.program("mosquitto"), Path(folder))
        broker.start()
        daemon = TiepointProcess(Path(folder), "--network", SHARED / "networks" / name, "--mqtt", broker.url)
        try:
            daemon.send(name, load_readings_of(shared_network(name)))
            eventually(lambda: daemon.history(name, status="recommended"))
            yield daemon, broker
        finally:
            daemon.kill()
            broker.close()


def request_to_answer():
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    peer = pandapower.networks.case33bw()
    with daemon_for("kraftringen533") as (daemon, broker):
        subscriber = broker.client("tiepoint/kraftringen533/advice")

        def request():
            subscriber.receive(id=daemon.post("kraftringen533/advice", {"method": "ibe", "max_operations": None})["id"])

        ours_s, peer_s = median_seconds(request, lambda: pandapower.runpp(peer))
    row(
        "`POST .../advice`, `ibe`, `kraftringen533`, until a subscriber has it",
        f"{ours_s * 1e3:.1f} ms",
        f"{ours_s / peer_s:.2f} of pandapower's 33-bus load flow",
    )


def readings_and_memory():
    name = "reds10560"
    readings = load_readings_of(shared_network(name), 0.9)
    bodies = [json.dumps({"readings": readings[start : start + 500]}).encode() for start in range(0, 20_000, 500)] * 5
    with daemon_for(name) as (daemon, broker):

        def accepted(origin):
            return daemon.metrics().get(f'tiepoint_readings_accepted_total{{network="{name}",origin="{origin}"}}', 0)

        def over_rest():
            for body in bodies:
                assert daemon.http.post(f"/api/v1/networks/{name}/readings", content=body).json()["accepted"] == 500

        def over_mqtt(sender=broker.client()):  # noqa: B008
            for body in bodies:
                sender.publish(f"tiepoint/{name}/readings", body)
            eventually(lambda: accepted("mqtt") == 500 * len(bodies))

        for way, job in (("REST", over_rest), ("MQTT", over_mqtt)):
            row(
                f"Readings stored over {way}, in batches of 500",
                f"{500 * len(bodies) / seconds(job):,.0f} a second",
                "",
            )
        for method in ("auto", "ibe") * 5:
            daemon.post(f"{name}/advice", {"method": method, "max_operations": None})
            daemon.get(f"{name}/state")
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
        peak_mb = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
        row(
            "Memory serving `reds10560`",
            f"{peak_mb:.0f} MB at its peak",
            f"{psutil.Process(daemon.process.pid).memory_info().rss / 1e6:.0f} MB at the end",
        )


def start_up():
    [start_s] = median_seconds(
        lambda: subprocess.run([TIEPOINT, "advise", "baran33"], check=True, capture_output=True), repeats=5
    )
    row("`tiepoint advise baran33`, second start", f"{start_s:.2f} s", "")


if __name__ == "__main__":
    header(
        "One load flow from a flat start",
        "Network",
        "Sweep, µs",
        "power-grid-model, µs",
        "Times as fast",
        "With the tree built anew",
    )
    for each in ("bernal415", "kraftringen533", "reds880", "reds10560"):
        sweep_row(each)
    header("The search and the daemon", "What", "Measured", "Beside")
    branch_exchange()
    request_to_answer()
    readings_and_memory()
    start_up()
