"""Bad days: the daemon in a closed loop with an independent plant, a faulty SCADA and an operator who obeys it."""

import argparse
import functools
import multiprocessing
import os
import statistics
import sys
from collections import Counter

# As the command line does, and before NumPy loads: idle threads would spin, and could change the order of a sum.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.common import header, row
from tests.support.networks import SHARED
from tests.support.proving_ground import daily_work, days, judge, scenario
from tests.support.proving_ground.control_room import log_only_errors
from tests.support.proving_ground.draw import EVENTS, HIGH_NOISE_PCT, NOISE_PCT, network_of
from tests.support.proving_ground.sites import IN_SHARED, WEIGHTS

HARMS = (judge.ONTO_FAULT, judge.ONTO_DEAD_SOURCE, judge.CUTS_OFF, judge.BREAKS_RULE, judge.IMPOSSIBLE)
HARMS += (judge.ONTO_WORK, daily_work.NOT_ISOLATED)
SHORTFALLS = (scenario.RESTORES_TOO_LITTLE, scenario.LATE, scenario.DROPS_PLAN, scenario.RUN_FAILS)


def each_result(job, items, jobs):
    if jobs == 1:
        yield from map(job, items)
        return
    with multiprocessing.get_context("spawn").Pool(jobs, log_only_errors) as pool:
        yield from pool.imap(job, items)


def show_groups(title, column, names, outcomes, name_of):
    counts = ("Scenarios", "Steps", "Harmful", "Other misses", "Counted apart")
    header(title, column, *counts, "CPU, s each", "Longest run, s")
    for name in names:
        if group := [each for each in outcomes if name_of(each) == name]:
            failed = [each.miss for each in group if each.has_failed]
            harmful = sum(kind in HARMS for kind in failed)
            steps, apart = sum(each.steps for each in group), sum(bool(each.apart) for each in group)
            cpu_s = statistics.mean(each.cpu_s for each in group)
            slowest = max(group, key=lambda each: each.longest_run_cpu_s)
            times = f"{cpu_s:.2f}", f"{slowest.longest_run_cpu_s:.1f} (seed {slowest.seed})"
            row(name, len(group), steps, harmful, len(failed) - harmful, apart, *times)


def show_restoration(outcomes):
    outages = [each for each in outcomes if each.restored_kw is not None]
    restored_kw, located_kw, full_kw = (
        sum(getattr(each, name) for each in outages) for name in ("restored_kw", "located_kw", "full_kw")
    )
    delays_s = [each.delay_s for each in outages if each.delay_s is not None]
    header(
        "Restoration, where the data suffice and no step did harm",
        *("Outages", "Full knowledge, kW", "As far as the indicators tell, kW", "Restored, kW", "Of that"),
        *("Median delay, s", "Longest delay, s"),
    )
    row(
        len(outages),
        *(f"{each_kw:,.0f}" for each_kw in (full_kw, located_kw, restored_kw)),
        f"{restored_kw / located_kw:.1%}" if located_kw else "",
        *(f"{summary(delays_s):.1f}" if delays_s else "" for summary in (statistics.median, max)),
    )


def show_work(outcomes):
    header("The work that followed", "Work", "Scenarios", "Isolated and tagged", "Back to normal", "Harmful")
    for kind in (daily_work.OUTAGE, daily_work.REPAIR):
        group = [each for each in outcomes if each.work == kind]
        isolated = sum(each.is_isolated for each in group) if kind == daily_work.OUTAGE else ""
        harmful = sum(each.has_failed and each.miss in HARMS for each in group)
        row(kind, len(group), isolated, sum(each.is_back for each in group), harmful)


def show_summary(outcomes):
    header(f"Misses in {len(outcomes):,} scenarios", "The advice", "Misses", "Counted apart", "First seeds")
    for kind in HARMS + SHORTFALLS:
        failed = [each.seed for each in outcomes if each.miss == kind and each.has_failed]
        apart = sum(each.miss == kind and not each.has_failed for each in outcomes)
        row(kind, len(failed), apart, " ".join(map(str, failed[:8])))
    show_groups("By event", "Event", EVENTS, outcomes, lambda each: each.event)
    show_groups("By network", "Network", WEIGHTS, outcomes, lambda each: each.network)
    show_restoration(outcomes)
    show_work(outcomes)
    header("Counted apart", "Why", "Scenarios")
    for reason, count in Counter(each.apart.partition(":")[0] for each in outcomes if each.apart).most_common():
        row(reason, count)
    header("What the meters' error explains", "Noise, %", "Loading and loss, %", "Voltage, pu")
    for allowance in map(judge.Allowance, (NOISE_PCT, HIGH_NOISE_PCT)):
        row(allowance.noise_pct, f"{100 * allowance.share:.1f}", f"{allowance.voltage_pu:.4f}")


def run_scenarios(options):
    seeds = [seed for seed in options.seeds if network_of(seed) in (options.networks or WEIGHTS)]
    outcomes = []
    try:
        for outcome in each_result(scenario.play, seeds, options.jobs):
            outcomes.append(outcome)
            if outcome.miss:
                print(f"- {outcome.gist()}", flush=True)
    finally:  # An interrupted run still shows what it has found.
        if len(outcomes) < len(seeds):
            print(f"\nStopped at seed {seeds[len(outcomes)]}.")
        show_summary(outcomes)
    return not any(each.has_failed for each in outcomes)


def run_days(options):
    header(
        f"{options.days} {'heavy ' * options.heavy}days",
        *("Network", "Advice", "Half-hours out of limits", "Of those, preventable", "Steps", "Of those, switches"),
        *("Saves, kWh", "Of full knowledge", "Harmful steps"),
    )
    misses, live = [], functools.partial(days.live_through, options.days, is_heavy=options.heavy)
    for month in each_result(live, options.networks or days.NETWORKS, options.jobs):
        informed_kwh, name = month.saving_kwh(month.informed), f"{month.network}, load x {month.load_factor:.2f}"
        for advice, tally in (
            ("None", month.alone),
            ("Full knowledge", month.informed),
            ("Not looking ahead", month.reactive),
            ("Looking ahead", month.advised),
        ):
            saving_kwh = month.saving_kwh(tally)
            row(
                *(name, advice, tally.half_hours_out, month.preventable_out(tally), tally.steps, tally.operations),
                *(f"{saving_kwh:,.0f}", f"{saving_kwh / informed_kwh:.0%}" if informed_kwh > 0 else ""),
                len(tally.harms),
            )
        misses += [f"- {month.network}: {each}" for each in month.misses()]
    if misses:
        print("\n### Targets missed\n", *misses, sep="\n")
    return not misses


def tell_story(seed):
    outcome = scenario.play(seed)
    print(*outcome.story, outcome.gist() if outcome.miss else "No miss.", sep="\n")
    return not outcome.has_failed


def seed_range(text):
    first, end = map(int, text.split(":"))
    return range(first, end)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    what = parser.add_mutually_exclusive_group()
    what.add_argument("--seeds", type=seed_range, default=range(1000), metavar="A:B", help="from A to before B")
    what.add_argument("--seed", type=int, help="run one alone, and print its story")
    what.add_argument("--days", type=int, nargs="?", const=30, metavar="N", help="ordinary days instead; 30 by default")
    parser.add_argument("--heavy", action="store_true", help="with --days: raise the load until limits break")
    parser.add_argument("--networks", nargs="+", choices=WEIGHTS, help="only these, or the seeds that draw them")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    names = [network_of(options.seed)] if options.seed is not None else options.networks or WEIGHTS
    if not SHARED.is_dir() and (options.days or IN_SHARED.keys() & names):
        sys.exit("The benchmarks need the ../shared folder.")
    if options.days and any(IN_SHARED[name].suffix for name in IN_SHARED.keys() & (options.networks or ())):
        parser.error("--days takes only balanced networks")
    log_only_errors()
    if options.days:
        sys.exit(not run_days(options))
    sys.exit(not (run_scenarios(options) if options.seed is None else tell_story(options.seed)))


if __name__ == "__main__":
    main()
