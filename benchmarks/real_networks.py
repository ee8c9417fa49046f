"""Advice on real networks, carried out step by step in OpenDSS with the local controls on."""

import argparse
import functools
import json
import sys
import tempfile
import time
from pathlib import Path

from adapters.formats import save_network
from algorithms.advise import advise
from algorithms.model import Policy, Snapshot
from benchmarks.common import header, row
from tests.support.field import ALL_CONTROLS, carry_out, open_field
from tests.support.networks import SHARED, load
from tests.support.servers import TiepointProcess
from tests.support.unbalanced_brute_force import compare_loss, compare_restoration
from tests.support.unbalanced_networks import FAULT, write_script

CEMIG = {name: SHARED / "cemig" / name / "Master.dss" for name in ("MAGC513", "MNM08", "COJ08", "BHMR09", "ADOD03")}
SCRIPTS = CEMIG | {
    "123Bus": SHARED / "opendss/123Bus/IEEE123Switches.dss",
    "8500-Node": SHARED / "opendss/8500-Node/Master-unbal.dss",
    "9500-Node": SHARED / "opendss/9500-Node/Master-unbal-initial-config.dss",
    "ckt5": SHARED / "opendss/ckt5/Master_ckt5.dss",
    "M1": SHARED / "opendss/M1/Master_NoPV.dss",
}
SHARE_OF_REFERENCE = 0.98
TARGET_PU = (0.95, 1.05)
LOAD_SHARES = (1.0, 0.7)
PATIENCE_S = 600
FIELD_COLUMNS = ("Status", "Steps", "Loss, kW", "Promised, kW", "In the field, kW", "Promise holds", "Rule", "Seconds")


class Trial:
    """A plan, as its JSON, and what the field made of it."""

    def __init__(self, make_plan, field, **judging):
        started = time.perf_counter()
        self.plan = plan = make_plan()
        self._seconds = time.perf_counter() - started
        self.verdict = carry_out(field, plan["actions"], **judging)
        self._promised_kw = plan["before"]["loss_kw"] - plan["after"]["loss_kw"] if plan["before"] else 0.0
        self._holds = self.verdict.bears_out(self._promised_kw)

    def cells(self):
        verdict = self.verdict
        return (
            self.plan["status"],
            len(self.plan["actions"]),
            *(f"{each_kw:,.2f}" for each_kw in (verdict.before.loss_kw, self._promised_kw, verdict.saving_kw)),
            "yes" if self._holds else "**no**",
            "**broken**" if verdict.findings else "kept" + ", but not in a loop" * bool(verdict.loop_findings),
            f"{self._seconds:.1f}",
        )

    def misses(self):
        found = list(self.verdict.findings)
        if not self._holds:
            found.append(f"promises {self._promised_kw:.2f} kW, and saves {self.verdict.saving_kw:.2f}")
        if self.plan["status"] == "withheld":
            found.append(f"withheld: {self.plan['reason']}")
        if self.plan["status"] == "infeasible" and not self.verdict.standing:
            found.append("is called infeasible, though no primary limit stays broken")
        return found

    def notes(self):
        return [f"relieves: {each}" for each in self.verdict.relieved] + [
            f"in a loop: {each}" for each in self.verdict.loop_findings
        ]


class Report:
    """The misses and notes of all tables, to print below them."""

    def __init__(self):
        self.misses, self.notes = [], []

    def add(self, case, misses, notes=()):
        self.misses += [f"{case}: {each}" for each in misses]
        self.notes += [f"{case}: {each}" for each in notes]

    def show(self):
        for title, lines in (("Notes", self.notes), ("Targets missed", self.misses)):
            if lines:
                print(f"\n### {title}\n", *(f"- {line}" for line in lines), sep="\n")


@functools.cache
def references():
    return json.loads((SHARED / "cemig" / "reference.json").read_text())


def study(name, **policy):
    snapshot = Snapshot(load(SCRIPTS[name]))
    return Trial(
        lambda: advise(snapshot, Policy(**policy)).model_dump(mode="json"),
        SCRIPTS[name],
        controls=policy.get("controls", ALL_CONTROLS),
    )


def switches(options, report):
    header("Switches only", "Network", "Operations", "Utility, kW", "Exchange, kW", *FIELD_COLUMNS, "Target")
    for name in (name for name in options.networks if name in CEMIG):
        utility_kw, exchange_kw = (references()[name][whose]["saving_kw"] for whose in ("utility", "exchange"))
        for budget, reference_kw in ((None, max(utility_kw, exchange_kw)), (2, utility_kw)):
            trial = study(name, controls=("switches",), max_operations=budget)
            misses, target = trial.misses(), "met"
            if trial.verdict.saving_kw < SHARE_OF_REFERENCE * reference_kw:
                target = "relieves a violation instead" if trial.verdict.relieved else "**missed**"
                shortfall = f"saves {trial.verdict.saving_kw:.2f} kW, and the reference {reference_kw:.2f}"
                misses += [] if trial.verdict.relieved else [shortfall]
            if budget and sum(action["kind"] in ("open", "close") for action in trial.plan["actions"]) > budget:
                misses.append("has more operations than its budget")
            row(name, budget or "any", f"{utility_kw:.2f}", f"{exchange_kw:.2f}", *trial.cells(), target)
            report.add(f"{name}, switches, {budget or 'any'} operations", misses, trial.notes())


def all_controls(options, report):
    header("All controls", "Network", *FIELD_COLUMNS)
    for name in options.networks:
        trial = study(name)
        row(name, *trial.cells())
        report.add(f"{name}, all controls", trial.misses(), trial.notes())


def scan(field, network):
    """What SCADA reports: the power at each feeder's head, and each switch's state and each position."""

    def reading(element, device, quantity, value):
        return {"element": element, "id": device.id, "quantity": quantity, "value": value}

    def name_of(kind, device):
        return f"{kind}.{device.id.lower().removeprefix(f'{kind}.')}"

    field.settle()
    heads_kva, positions = field.feeder_heads_kva(), field.positions()
    for line in network.lines:
        if (kva := heads_kva.get(name_of("line", line))) is not None:
            yield from (reading("branch", line, "p_kw", kva.real), reading("branch", line, "q_kvar", kva.imag))
    for switch in network.switches:
        yield reading("switch", switch, "state", "open" if field.branch(switch.id) in field.open_links else "closed")
    for bank in network.capacitors:
        yield reading("capacitor", bank, "position", positions[name_of("capacitor", bank)])
    for transformer in network.transformers:
        if (position := positions.get(name_of("transformer", transformer))) is not None:
            yield reading("tap", transformer, "position", position)


def through_the_daemon(name, load_share):
    """A daemon of its own, so that it remembers no earlier load or advice. Its model keeps the script's loads."""
    network, field = load(SCRIPTS[name]), open_field(SCRIPTS[name], load_share)
    with tempfile.TemporaryDirectory() as folder:
        save_network(network, model := Path(folder, "real.json"))
        # No run follows the readings by itself, so the one that is asked for is timed alone.
        daemon = TiepointProcess(Path(folder), "--network", model, environment={"TIEPOINT_SETTLE_S": "3000"})
        try:
            daemon.http.timeout = PATIENCE_S
            assert daemon.send("real", list(scan(field, network)))["rejected"] == []
            return Trial(lambda: daemon.post("real/advice"), field, target_pu=TARGET_PU)
        finally:
            daemon.terminate()
            daemon.kill()


def daemon(options, report):
    header("Through the daemon, with only the feeder heads measured", "Network", "Load, %", *FIELD_COLUMNS)
    for name in options.networks:
        for load_share in options.loads:
            trial = through_the_daemon(name, load_share)
            misses = trial.misses() + [f"leaves alone: {each['reason']}" for each in trial.plan["data"]["left_alone"]]
            # The utility's own plan shows that there is something worth advising.
            if name in CEMIG and trial.verdict.saving_kw <= 0 and not trial.verdict.relieved:
                misses.append(f"saves nothing: {trial.plan['reason']}")
            row(name, f"{100 * load_share:.0f}", *trial.cells())
            report.add(f"{name}, daemon, {100 * load_share:.0f} % load", misses, trial.notes())


def brute_force(options, report):
    header(
        "Against brute force on small unbalanced networks",
        "Aim",
        "Networks",
        "As good as the best",
        "Hard ones among them",
        "Rule broken",
        "Rule broken in a loop",
    )
    aims = {"Least loss": compare_loss, "Most load restored": functools.partial(compare_restoration, fault=FAULT)}
    with tempfile.TemporaryDirectory() as folder:
        for aim, compare in aims.items():
            results = [compare(write_script(seed, Path(folder))) for seed in range(options.seeds)]
            hard = [each for each in results if each.is_hard]
            row(
                aim,
                len(results),
                sum(not each.shortfall for each in results),
                f"{sum(not each.shortfall for each in hard)} of {len(hard)}",
                sum(bool(each.verdict.findings) for each in results),
                sum(bool(each.verdict.loop_findings) for each in results),
            )
            for seed, each in enumerate(results):
                report.add(f"{aim}, seed {seed}", filter(None, [*each.verdict.findings, each.shortfall]))


TABLES = {"switches": switches, "all-controls": all_controls, "daemon": daemon, "brute-force": brute_force}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--networks", nargs="+", choices=SCRIPTS, default=list(SCRIPTS))
    parser.add_argument("--loads", nargs="+", type=float, default=LOAD_SHARES, help="for the daemon, as shares")
    parser.add_argument("--seeds", type=int, default=200, help="how many networks for brute force")
    options, report = parser.parse_args(), Report()
    if not SHARED.is_dir():
        sys.exit("The benchmarks need the ../shared folder.")
    advise(Snapshot(load("song5")))  # So that no row pays for loading the kernels.
    for table in options.tables:
        TABLES[table](options, report)
    report.show()
    sys.exit(bool(report.misses))


if __name__ == "__main__":
    main()
