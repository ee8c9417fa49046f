"""Sparse telemetry, restoration, and a week replayed. Name parts to run only those."""

import random
import statistics
import sys
import time

import simbench

from algorithms.advise import advise, contingencies
from algorithms.model import Policy, Snapshot
from algorithms.state_estimation.estimate import estimate_state
from benchmarks.common import header, median_seconds, row, seconds, shared_network
from service.operations.settings import Settings
from service.runs.replay import replay
from tests.support.networks import load
from tests.support.pgm import Judged
from tests.support.telemetry import feeders_of, flow_readings, with_true_loads
from tests.support.weeks import readings_at

DRAWS = 50
STEPS_PER_WEEK = 7 * 96


def estimation():
    header(
        f"Share of the saving won, over {DRAWS} draws",
        "Network",
        "Feeder heads alone, %",
        "Worst draw, %",
        "No readings, %",
    )
    for name in ("mantovani136", "bernal415"):
        network, shares = shared_network(name), []
        blind = advise(Snapshot(network))
        for seed in range(DRAWS):
            truth = with_true_loads(network, seed)
            sparse = advise(Snapshot(network, flow_readings(truth, feeders_of(network), noise=0.01, seed=seed)))
            before_kw, full_kw, *others_kw = (
                Judged(truth, opened).loss_kw
                for opened in (None, advise(Snapshot(truth)).open, sparse.open, blind.open)
            )
            shares.append([100 * (before_kw - each) / (before_kw - full_kw) for each in others_kw])
        heads, none = zip(*shares, strict=True)
        row(name, f"{statistics.mean(heads):.2f}", f"{min(heads):.1f}", f"{statistics.mean(none):.1f}")
    network = shared_network("reds10560")
    snapshot = Snapshot(network, flow_readings(with_true_loads(network, 0), feeders_of(network), noise=0.01))
    [spent_s] = median_seconds(lambda: estimate_state(snapshot, Policy()), repeats=10)
    print(f"\nEstimation on reds10560 from {len(snapshot.readings)} readings: {1000 * spent_s:.0f} ms")


def restoration():
    network = shared_network("reds10560")
    snapshot, closed = Snapshot(network), [each.branch for each in network.switches if each.state == "closed"]
    advise(snapshot, Policy(faults=closed[:1]))
    header("Restoration on reds10560, the whole call", "Faults", "Median, s", "Longest, s")
    for label, faults in (
        ("100 at random", random.Random(0).sample(closed, 100)),
        ("Every feeder head", feeders_of(network)),
    ):
        times_s = [seconds(lambda fault=fault: advise(snapshot, Policy(faults=[fault]))) for fault in faults]
        row(label, f"{statistics.median(times_s):.2f}", f"{max(times_s):.2f}")
    print(f"\nN-1 on baran33: {seconds(lambda: contingencies(Snapshot(load('baran33')))):.1f} s")


def simbench_week(network, week):
    """Housing areas follow SimBench's low-voltage grids, industry its commercial profiles, and the farms its solar."""
    profiles, draw = simbench.get_all_simbench_profiles(0), random.Random(0)
    names = sorted(name for name in profiles["load"] if name.endswith("_pload"))
    homes, works = ([name for name in names if name.startswith(prefix)] for prefix in ("lv_", "G"))
    columns = [draw.choice(homes if each.customers >= 10 else works) for each in network.loads]
    rows = slice(week * STEPS_PER_WEEK, (week + 1) * STEPS_PER_WEEK)
    factors = (profiles["load"][columns] / profiles["load"][columns].max())[rows].to_numpy().tolist()
    sun = profiles["renewables"][["PV3", "PV4"]][rows].to_numpy() * [unit.rating_kva for unit in network.generators]
    return [
        each
        for step in range(STEPS_PER_WEEK)
        for each in readings_at(network, 15 * step, factors[step], sun[step].tolist())
    ]


def weeks():
    header(
        "A SimBench week on `demo`",
        "Week",
        "Saved, kWh",
        "At every step",
        "Kept, %",
        "Operations",
        "At every step",
        "%",
        "Seconds",
    )
    network = load("demo")
    for label, week in (("January", 2), ("July", 28)):
        started_s = time.perf_counter()
        result = replay("demo", network, simbench_week(network, week), Settings(), lambda share: None)
        tracks = (result.advised, result.every_step)
        row(
            label,
            *(f"{each.energy_saved_kwh:,.0f}" for each in tracks),
            f"{result.saving_kept_pct:.1f}",
            *(each.operations for each in tracks),
            f"{result.operations_pct:.1f}",
            f"{time.perf_counter() - started_s:.0f}",
        )


if __name__ == "__main__":
    parts = {"estimation": estimation, "restoration": restoration, "weeks": weeks}
    for part in sys.argv[1:] or parts:
        parts[part]()
