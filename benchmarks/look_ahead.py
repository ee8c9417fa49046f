"""Day-ahead forecasts beside the naive ones, and schedules beside the optimum over all trees and beside one study."""

import math
import statistics

from algorithms.advise import advise, schedule
from algorithms.model import Policy, Snapshot
from benchmarks.common import header, median_seconds, row, shared_network
from tests.support.load_series import SERIES, rolling, scores
from tests.support.networks import load, random_network
from tests.support.schedules import ANY_LOOP, day_of, least_cost_kwh, losses_of_trees, readings_of

DAYS = 28
POLICIES = {
    "No budget": Policy(),
    "6 operations": Policy(max_operations=6),
    "3 kWh an operation": Policy(operation_cost_kw=3),
}


def forecasts():
    header(
        f"Forecasts of the last {DAYS} days; errors in per cent of the mean size",
        *("Series", "Error", "Yesterday's", "Last week's", "Below the better, %", "Within the band, %"),
    )
    gains_pct = []
    for name in SERIES:
        error, yesterday, last_week, within_pct = scores(rolling(name, DAYS))
        gains_pct.append(100 * (1 - error / min(yesterday, last_week)))
        row(name, *(f"{each:.1f}" for each in (error, yesterday, last_week, gains_pct[-1], within_pct)))
    row("Mean", "", "", "", f"{statistics.mean(gains_pct):.1f}", "")


def against_all_trees():
    header("Schedules of 24 periods", "Networks", "Policy", "Cases", "Most above the optimum, %")
    groups = {"gauche15": [load("gauche15")] * 3, "Random": [random_network(seed) for seed in range(40)]}
    for name, networks in groups.items():
        days = [day_of(network, 24, seed) for seed, network in enumerate(networks)]
        tables = [(day, losses_of_trees(day, Policy())) for day in days]
        for words, policy in POLICIES.items():
            gaps_pct = []
            for day, losses_kw in tables:
                if math.isfinite(best_kwh := least_cost_kwh(day, losses_kw, policy)):  # Else no tree keeps the limits.
                    found = schedule(Snapshot(day[0], readings_of(day)), policy.overridden(ANY_LOOP))
                    gaps_pct.append(
                        100 * ((found.energy_kwh + found.operations * policy.operation_cost_kw) / best_kwh - 1)
                    )
            row(name, words, len(gaps_pct), f"{max(0, *gaps_pct):.4f}")


def against_one_study():
    header("96 periods on bernal415", "Policy", "Loss with no steps, kWh", "Loss, kWh", "Operations", "s", "Studies")
    network = shared_network("bernal415")
    snapshot = Snapshot(network, readings_of(day_of(network, 96)))
    for words, policy in POLICIES.items():
        jobs = (lambda own=policy: schedule(snapshot, own), lambda own=policy: advise(Snapshot(network), own))
        found, (whole_s, one_s) = jobs[0](), median_seconds(*jobs, repeats=2)
        figures = f"{found.before_kwh:,.0f}", f"{found.energy_kwh:,.0f}", found.operations
        row(words, *figures, f"{whole_s:.1f}", f"{whole_s / one_s:.0f}")


if __name__ == "__main__":
    shared_network("gauche15")
    forecasts()
    against_all_trees()
    against_one_study()
