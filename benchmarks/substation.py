"""A whole substation: import, advice and restoration as multiples of OpenDSS's own times, and the peak memory."""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from adapters.formats import load_network
from algorithms.model import Policy, Snapshot
from benchmarks.common import header, row
from tests.support.copies import tied_copies
from tests.support.networks import SHARED

SUBSTATION = SHARED / "cemig/ADOD03/Master.dss"
SMALL = SHARED / "opendss/13Bus/IEEE13Nodeckt.dss"
BUDGET = Policy(max_operations=6)
MOST_FAULTS = 8

held = {}  # What a process keeps from one call to the next.


class Process(ProcessPoolExecutor):
    """A fresh one, so that its memory is its own and no earlier work has warmed it."""

    def __init__(self):
        super().__init__(1, multiprocessing.get_context("spawn"))

    def run(self, job, *arguments):
        return self.submit(job, *arguments).result()


def seconds(job):
    """By the clock, and of processor time, which counts each thread and child process."""

    def now():
        return np.array([time.perf_counter(), time.process_time() + sum(os.times()[2:4])])

    started = now()
    job()
    return now() - started


def compile_and_solve(script):
    from opendssdirect import dss

    def job():
        for command in (f'redirect "{script}"', "set maxiterations=200 maxcontroliter=200", "solve"):
            dss.Text.Command(command)
        assert dss.Solution.Converged()

    dss.Basic.AllowChangeDir(False)
    return seconds(job)


def rebuild_and_solve():
    """What one changed switch costs OpenDSS at the least: a new matrix, its factors and a solution."""
    from opendssdirect import dss

    def job():
        dss.Solution.BuildYMatrix(2, False)
        dss.Solution.Solve()
        assert dss.Solution.Converged()

    return np.median([seconds(job) for _ in range(7)], axis=0)


def import_network(script):
    load_network(SMALL)  # OpenDSS is not timed for loading its library either.
    return seconds(lambda: held.update(network=load_network(script).network))


def timed_advice(policy):
    from algorithms.advise import advise

    return seconds(lambda: held.update(plan=advise(Snapshot(held["network"]), policy))), held["plan"]


def peak_mb():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def faults_with_a_way_round():
    """An even sample of the lines on the loops that the ties would close, so that there is load to restore."""
    from algorithms.model.compiled import compile_network
    from algorithms.topology.tree import SupplyTree

    network, compiled = held["network"], compile_network(held["network"])
    tree = SupplyTree(compiled.skeleton, compiled.conducting(compiled.normal))
    ties = compiled.switch_edge[~compiled.normal.switch_closed].tolist()
    lines = sorted({edge for tie in ties for edge in tree.loop_of(tie) if edge < len(network.lines)})
    return [network.lines[edge].id for edge in lines[:: len(lines) // MOST_FAULTS + 1]]


def hold_copies(count):
    held["network"] = tied_copies(held["network"], count)


def saving(plan):
    return f"saves {plan.before.loss_kw - plan.after.loss_kw:.2f} kW in {len(plan.actions)} steps"


def judged(figure, target):
    return f"{figure:,.1f}", f"{target:g}" + ("" if figure <= target else ", **missed**")


def beside_opendss(script, repeats):
    """The two take turns, so that a slow spell of the machine falls on both."""
    header("A whole substation", "What", "Measured", "OpenDSS", "Ratio", "Target", "By processor time", "Result")
    imports = []
    for _ in range(repeats):
        with Process() as ours, Process() as theirs:
            imports.append((ours.run(import_network, script), theirs.run(compile_and_solve, script)))

    def show(what, turns, unit, target, result):
        (ours_s, our_cpu_s), (theirs_s, their_cpu_s) = np.median(turns, axis=0)
        row(
            what,
            f"{ours_s:.2f} s",
            f"{theirs_s:.3f} s to {unit}",
            *judged(ours_s / theirs_s, target),
            f"{our_cpu_s / their_cpu_s:.1f}",
            result,
        )

    show("Import, with its check", imports, "compile and solve", 3, "")
    with Process() as ours, Process() as theirs:

        def turn(policy):
            spent_s, plan = ours.run(timed_advice, policy)
            return (spent_s, theirs.run(rebuild_and_solve)), plan

        ours.run(import_network, script), theirs.run(compile_and_solve, script), turn(BUDGET)
        for what, policy in (("Warm advice, 6 operations", BUDGET), ("Warm advice, no budget", Policy())):
            turns, plans = zip(*(turn(policy) for _ in range(repeats)), strict=True)
            show(what, turns, "rebuild and solve", 30, saving(plans[0]))
        if faults := [Policy(faults=(each,)) for each in ours.run(faults_with_a_way_round)]:
            turn(faults[0])
            found = sorted(((*turn(each), each) for each in faults), key=lambda each: each[0][0][1])
            for which, (_, plan, policy) in (("median", found[len(found) // 2]), ("slowest", found[-1])):
                result = f"restores {plan.restoration.restored_kw:,.0f} kW in {len(plan.actions)} steps"
                turns = [turn(policy)[0] for _ in range(repeats)]
                show(f"Restoration, the {which} of {len(faults)} faults", turns, "rebuild and solve", 15, result)
        most_mb = ours.run(peak_mb)
        row("Peak memory over all of these", f"{most_mb:.0f} MB", "", "", judged(most_mb, 700)[1], "", "")


def scaling(script, count):
    columns = ("Copies", "Seconds", "Ratio", "Target", "By processor time", "Peak, MB", "Ratio", "Target", "Result")
    header("Tied copies, warm advice with 6 operations", *columns)
    alone = None
    for copies in (1, count):
        with Process() as ours:
            ours.run(import_network, script)
            if copies > 1:
                ours.run(hold_copies, copies)
            _, *warm = (ours.run(timed_advice, BUDGET) for _ in range(2 if copies > 1 else 4))
            figures = np.append(np.median([each for each, _ in warm], axis=0), ours.run(peak_mb))
        alone = figures if alone is None else alone
        wall, processor, memory = figures / alone
        times = f"{figures[0]:.2f}", *judged(wall, 1.5 * copies), f"{processor:.1f}"
        row(copies, *times, f"{figures[2]:.0f}", *judged(memory, copies), saving(warm[0][1]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--script", type=Path, default=SUBSTATION, help="the master file of another substation")
    parser.add_argument("--copies", type=int, help="measure so many tied copies beside one, instead")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if not SHARED.is_dir():
        sys.exit("The benchmarks need the ../shared folder.")
    if options.copies:
        scaling(options.script.absolute(), options.copies)
    else:
        beside_opendss(options.script.absolute(), options.repeats)


if __name__ == "__main__":
    main()
