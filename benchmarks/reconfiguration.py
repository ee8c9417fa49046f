"""Quality and time of every method, beside SCIP and plain branch exchange. Name parts to run only those."""

import argparse
import random
import statistics
import time
import tracemalloc

from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from benchmarks.common import header, row, shared_network
from benchmarks.peers import cone_model, plain_branch_exchange
from tests.support.networks import WITH_TIES, edited, reference, tied_copies
from tests.support.pgm import Judged

PEER_CAP_S = 60
TOLERANCE_KW = 0.001


def plan_for(network, **policy):
    return advise(Snapshot(network), Policy(**policy), clock=time.perf_counter)


def method_row(name, method, seeds, **policy):
    network, best_kw = shared_network(name), reference()[name]["best_loss_kw"]
    plan_for(network, method=method, effort=1)
    plans = [plan_for(network, method=method, seed=seed, **policy) for seed in range(seeds)]
    least = min(plans, key=lambda plan: plan.after.loss_kw)
    losses_kw, times_ms = [plan.after.loss_kw for plan in plans], sorted(1000 * plan.solver.seconds for plan in plans)
    row(
        name,
        method,
        f"{sum(loss <= best_kw + TOLERANCE_KW for loss in losses_kw)}/{seeds}",
        f"{sum(loss <= best_kw * 1.0001 for loss in losses_kw)}/{seeds}",
        f"{Judged(network, least.open).loss_kw:,.3f}",
        f"{max(losses_kw):,.3f}",
        f"{statistics.median(times_ms):,.1f}",
        f"{times_ms[int(0.95 * (seeds - 1))]:,.1f}",
    )
    return least


def method_header(title):
    header(
        title,
        "Network",
        "Method",
        "Best known",
        "Within 0.01 %",
        "Least, kW",
        "Most, kW",
        "Median, ms",
        "95th percentile, ms",
    )


def default_search(names):
    method_header("The default search")
    plans = {name: method_row(name, "auto", 100) for name in names}
    for name, plan in plans.items():
        if plan.after.loss_kw < reference()[name]["best_loss_kw"] - TOLERANCE_KW:
            print(f"\n{name}: {plan.after.loss_kw:,.4f} kW beats the best known. Open: {' '.join(plan.open)}")


def longer_limit(_names):
    method_header("With --time-limit 10")
    method_row("bernal415", "auto", 10, time_limit_s=10)


def other_loads(names):
    header(
        "Other loads: each scaled by 0.5 to 1.5, ten draws",
        "Network",
        "Within 0.001 kW of tenfold effort",
        "Largest gap, %",
    )
    for name in (name for name in names if name != "reds10560"):
        gaps = []
        for seed in range(10):
            draw, network = random.Random(seed), shared_network(name)
            factors = {each.id: draw.uniform(0.5, 1.5) for each in network.loads}
            loads = {
                each.id: {"p_kw": each.p_kw * factors[each.id], "q_kvar": each.q_kvar * factors[each.id]}
                for each in network.loads
            }
            network = edited(network, loads=loads)
            plan = plan_for(network)
            gaps.append((plan.after.loss_kw, plan_for(network, seed=1, effort=10 * plan.solver.effort).after.loss_kw))
        row(
            name,
            f"{sum(ours <= best + TOLERANCE_KW for ours, best in gaps)}/10",
            f"{max(100 * (ours / best - 1) for ours, best in gaps):.3f}",
        )


def papers_methods(names):
    method_header("The papers' methods")
    for name in names:
        buses = len(shared_network(name).buses)
        method_row(name, "ibe", 3)
        for method in ("aga", "aga-ibe", "harmony"):
            is_the_papers = name in ("gauche15", "baran33", "baran69") or (name, method) == ("mantovani136", "aga-ibe")
            method_row(
                name,
                method,
                100 if is_the_papers else 20 if buses <= 136 else 3 if buses < 1000 else 1,
                **({"time_limit_s": 20} if buses > 1000 else {}),
            )


def peers(names):
    header(
        f"Peers, capped at {PEER_CAP_S} s (loss in kW, and time)",
        "Network",
        "`auto`",
        "`ibe`",
        "Plain exchange on power-grid-model",
        "Cone model in SCIP",
    )
    for name in names:
        network, cells = shared_network(name), []
        for method in ("auto", "ibe"):
            plan = [plan_for(network, method=method) for _ in range(2)][-1]
            cells.append((plan.open, plan.solver.seconds))
        for peer in (plain_branch_exchange, cone_model):
            started = time.perf_counter()
            cells.append((peer(network, PEER_CAP_S), time.perf_counter() - started))
        row(name, *(f"{judged_loss(network, opened)} in {spent_s:.3g} s" for opened, spent_s in cells))


def judged_loss(network, opened):
    judged = opened and Judged(network, opened)
    return f"{judged.loss_kw:,.3f}" if judged and judged.all_fed else "no tree"


def tenfold(_names):
    header(
        "Ten tied copies of reds10560", "Buses", "`ibe`, kW", "`auto`, kW", "Search, s", "Peak memory of the search, MB"
    )
    measured = []
    for network in (shared_network("reds10560"), tied_copies(shared_network("reds10560"), 10)):
        exchanged, plans = plan_for(network, method="ibe"), [plan_for(network, seed=seed) for seed in range(3)]
        tracemalloc.start()  # Kernels allocate nothing, so this sees all of it.
        plan_for(network)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        measured.append((statistics.median(plan.solver.seconds for plan in plans), peak_mb))
        row(
            f"{len(network.buses):,}",
            f"{exchanged.after.loss_kw:,.1f}",
            f"{plans[0].after.loss_kw:,.1f}",
            f"{measured[-1][0]:.2f}",
            f"{peak_mb:.0f}",
        )
    row("Ratio", "", "", *(f"{large / small:.1f}" for small, large in zip(*measured, strict=True)))


PARTS = {
    "auto": default_search,
    "limit": longer_limit,
    "loads": other_loads,
    "tenfold": tenfold,
    "papers": papers_methods,
    "peers": peers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--network", action="append", choices=WITH_TIES)
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.network or WITH_TIES)
