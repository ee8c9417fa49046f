"""The three-phase load flow and the optimal power flow."""

import itertools
import logging
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower

from adapters.formats import save_network
from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from algorithms.model.compiled import compile_network
from algorithms.powerflow import solve_three_phase
from algorithms.powerflow.solvers import solve_in_phases
from algorithms.powerflow.three_phase.repeated import RepeatedFlow
from benchmarks.common import header, median_seconds, row, seconds, shared_network
from tests.support.der_feeders import write_feeder
from tests.support.field import carry_out
from tests.support.networks import SHARED, load
from tests.support.opendss import FEEDERS, OpenDss, node_voltages
from tests.support.pandapower_opf import pandapower_net

OPENDSS = SHARED / "opendss"
LARGEST = OPENDSS / "9500-Node/Master-unbal-initial-config.dss"

FULL_ADVICE = """
import sys, time
from adapters.formats import load_network
from algorithms.advise import advise
from algorithms.model import Snapshot
snapshot = Snapshot(load_network(sys.argv[1]).network)
for _ in range(2):
    started = time.perf_counter()
    advise(snapshot)
print(time.perf_counter() - started, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def agreement():
    header("Against OpenDSS", "Feeder", "Nodes", "Largest difference, pu", "Loss, kW", "OpenDSS, kW")
    for name in FEEDERS:
        flow, judge = solve_three_phase(Snapshot(load(OPENDSS / name))), OpenDss(OPENDSS / name)
        ours, theirs = node_voltages(flow), judge.v_pu
        row(
            name.split("/")[0],
            len(theirs),
            f"{max(abs(ours[node] - v_pu) for node, v_pu in theirs.items()):.0e}",
            f"{flow.loss_kw:,.3f}",
            f"{judge.loss_kw:,.3f}",
        )


def optimal_flows(folder):
    header(
        "Optimal power flow",
        "Network",
        "Before",
        "`auto`",
        "Swarm",
        "Replayed in OpenDSS",
        "`auto`, ms",
        "Swarm, ms",
        "Times as fast",
    )
    scripts = {"IEEE 37, looped": write_feeder("37", OPENDSS, folder), "IEEE 123": write_feeder("123", OPENDSS, folder)}
    networks = {"song5 (hourly cost)": load("song5"), "baran33_der": shared_network("baran33_der")}
    for name, network in (networks | {name: load(script) for name, script in scripts.items()}).items():
        turns = [
            [
                advise(Snapshot(network), Policy(controls=["generators"], opf=opf, seed=seed), clock=time.perf_counter)
                for opf in ("auto", "pso")
            ]
            for seed in range(11)
        ]
        (auto_ms, auto), (swarm_ms, swarm) = (
            (
                1000 * statistics.median(plan.solver.seconds for plan in plans),
                statistics.median(plan.cost.after if plan.cost else plan.after.loss_kw for plan in plans),
            )
            for plans in zip(*turns, strict=True)
        )
        plan, replayed = turns[0][0], ""
        if name in scripts:
            replayed = f"{carry_out(scripts[name], plan.actions).after.loss_kw:.4f}"
        before = plan.cost.before if plan.cost else plan.before.loss_kw
        row(
            name,
            f"{before:.4f}",
            f"{auto:.4f}",
            f"{swarm:.4f}",
            replayed,
            f"{auto_ms:.1f}",
            f"{swarm_ms:.0f}",
            f"{swarm_ms / auto_ms:.1f}",
        )


def solve_again():
    script = OPENDSS / "8500-Node/Master-unbal.dss"
    network, judge = load(script), OpenDss(script).engine.Solution
    state = solve_in_phases(network, compile_network(network).normal).state
    flow, voltages, our_levels, their_levels = (
        RepeatedFlow(state),
        state.voltages[None].copy(),
        *(itertools.cycle((0.95, 1.0)) for _ in range(2)),
    )

    def ours():
        assert flow.solve(
            voltages, np.zeros((1, 0), complex), leg_kva=next(our_levels) * state.system.leg_kva, tolerance_pu=1e-8
        )[0]

    def theirs():
        judge.LoadMult(next(their_levels))
        judge.Solve()
        assert judge.Converged()

    ours_s, theirs_s = median_seconds(ours, theirs, repeats=20)
    row(
        "8500 nodes solved again after a 5 % load change, to 1e-8",
        f"{ours_s * 1e3:.1f} ms",
        f"{theirs_s / ours_s:.1f} times as fast as OpenDSS",
    )


def beside_pandapower():
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    network = shared_network("baran33_der")
    peer, policy = pandapower_net(network), Policy(controls=["generators"])
    ours_s, peer_s = median_seconds(
        lambda: advise(Snapshot(network), policy), lambda: pandapower.runopp(peer), repeats=5
    )
    row(
        "`auto` OPF on `baran33_der`, the whole call",
        f"{ours_s * 1e3:.0f} ms",
        f"{peer_s / ours_s:.0f} times as fast as pandapower's OPF",
    )


def largest_feeder(folder):
    load.cache_clear()
    row(
        "Import of the 9500-node feeder, with its check",
        f"{seconds(lambda: save_network(load(LARGEST), folder / 'largest.json')):.1f} s",
        "",
    )
    spent_s, peak_kb = subprocess.run(
        [sys.executable, "-c", FULL_ADVICE, folder / "largest.json"], check=True, capture_output=True
    ).stdout.split()
    row(
        "Full advice on it",
        f"{float(spent_s):.1f} s, {int(peak_kb) * 1024 / 1e6:.0f} MB",
        "",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        optimal_flows(Path(scratch))
        header("Speed", "What", "Measured", "Beside")
        solve_again()
        beside_pandapower()
        largest_feeder(Path(scratch))
        agreement()
