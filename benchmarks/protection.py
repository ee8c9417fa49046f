"""Fault currents against other programs, and what protection as a constraint does to the search.

python -m benchmarks.protection [--seeds 250]
"""

import argparse
import itertools
import statistics
import tempfile
import time
from pathlib import Path

import pandapower

from algorithms.advise import advise, short_circuit
from algorithms.model import Policy, Snapshot
from benchmarks.common import header, row, shared_network
from tests.support import fault_judges as judges
from tests.support.networks import SHARED, edited, load, with_open
from tests.support.opendss import FEEDERS
from tests.support.protection_brute_force import Protected, random_protected

SWITCHES = ("switches",)
_TRACES = itertools.count(1)


def processor_s(job):
    started = time.process_time()
    job()
    return time.process_time() - started


def agreement(folder):
    header("Fault currents", "Network", "Judge", "Currents compared", "Greatest difference, %", "Processor time, s")

    def compare(name, network, judge, judged):
        fresh = Snapshot(network.model_copy())
        report = short_circuit(Snapshot(network))
        figures = sum(map(len, judged.values())), f"{judges.greatest_error_pct(report, judged):.3f}"
        row(name, judge, *figures, f"{processor_s(lambda: short_circuit(fresh)):.3f}")

    radial = judges.with_fault_data(shared_network("baran33"))
    for name, network in (("baran33", radial), ("baran33, every tie closed", with_open(radial, []))):
        compare(name, network, "power-grid-model", judges.in_power_grid_model(network))
    for number, name in enumerate(judges.CIGRE_CASES):
        net, judged = judges.cigre_case(name)
        pandapower.to_json(net, str(folder / f"{number}.json"))
        compare(f"CIGRE MV, {name}", load(folder / f"{number}.json"), "pandapower", judged)
    for name in FEEDERS:
        script = SHARED / "opendss" / name
        network, judged = load(script), judges.in_opendss(script)
        for source in (each for each in network.sources if not each.zero_sequence_known):
            del judged["earth_a"][source.bus.lower()]  # There OpenDSS has only its own default.
        compare(name.split("/")[0], network, "OpenDSS", judged)


def enumeration(seeds):
    header("Against enumeration", "Devices", "Networks", "Protection binds", "Broken at the start", "Optimum found")
    for name, with_breaking in (("Pickups and directions", False), ("With breaking capacities", True)):
        counts = []
        for seed in range(seeds):
            network = random_protected(seed, with_breaking=with_breaking)
            best, cheapest_kw = Protected(network, Policy()).best_within_limits()
            if best:
                plan = advise(Snapshot(network))
                is_found = not plan.violations and abs(plan.after.loss_kw - best.loss_kw) < 1e-3
                counts.append((1, best.cost_kw > cheapest_kw + 1e-6, bool(plan.violations_before), is_found))
        row(name, *map(sum, zip(*counts, strict=True)))


def compare_times(name, plain, protected, method="auto", repeats=9, **limits):
    """The two take turns. A new trace of fault resistance keeps each run from reusing earlier fault currents."""

    def run(network):
        policy = Policy(method=method, controls=SWITCHES, earth_fault_ohm=1e-9 * next(_TRACES), **limits)
        return advise(Snapshot(network), policy)

    plans = run(plain), run(protected)
    turns = [[processor_s(lambda each=each: run(each)) for each in (plain, protected)] for _ in range(repeats)]
    plain_s, protected_s = map(statistics.median, zip(*turns, strict=True))
    losses = (f"{plan.after.loss_kw:,.3f}" for plan in plans)
    times = f"{1000 * plain_s:,.0f}", f"{1000 * protected_s:,.0f}", f"{protected_s / plain_s:.2f}"
    row(name, method, *losses, len(plans[1].violations), *times)


def speed(folder):
    columns = "Loss without, kW", "Loss with, kW", "Violations left", "Without, ms", "With, ms", "Ratio"
    header("The search with reach as a constraint", "Network", "Method", *columns)
    plain = shared_network("baran33")
    for pickup_a, method in itertools.product((320, 360), ("auto", "ibe", "aga", "aga-ibe", "harmony")):
        protected = judges.with_fault_data(plain, **{"1": {"pickup_a": float(pickup_a)}})
        compare_times(f"baran33, {pickup_a} A", plain, protected, method)
    lamp = [{"id": "lamp", "bus": "2", "p_kw": 5, "phases": "a"}]
    for pickup_a in (300, 320, 360):
        protected = edited(judges.with_fault_data(plain, **{"1": {"pickup_a": float(pickup_a)}}), loads=lamp)
        compare_times(f"baran33, {pickup_a} A, unbalanced", edited(plain, loads=lamp), protected, repeats=5)
    for name in ("taiwan84", "mantovani136", "bernal415", "kraftringen533", "reds880", "reds10560"):
        plain = shared_network(name)
        # Every feeder may lose a tenth of its reach. The pickups are so high that load stays far below them.
        protected = judges.with_feeder_breakers(plain, reach=0.165)
        compare_times(name, plain, protected, repeats=3 if len(plain.buses) > 1000 else 9, min_reach=0.15)
    plain = shared_network("kraftringen533")
    compare_times("kraftringen533, load far over the pickups", plain, judges.with_feeder_breakers(plain, reach=1.65))
    master, fused = SHARED / "opendss" / "8500-Node" / "Master-unbal.dss", folder / "fused.dss"
    fused.write_text(f'redirect "{master}"\nredirect "{SHARED / "protection" / "Fuses.DSS"}"\n')
    compare_times("8500-Node with its fuses", load(master), load(fused), repeats=3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=250, help="random networks of each kind")
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as folder:
        agreement(Path(folder))
        enumeration(seeds)
        speed(Path(folder))


if __name__ == "__main__":
    main()
