"""Banks and taps, the joint plan, and the planning studies."""

import statistics
import time

from algorithms.advise import advise
from algorithms.model import PlacementStudy, Policy, Snapshot
from algorithms.planning import place_capacitors
from benchmarks.common import header, median_seconds, row, shared_network
from tests.support.audit import carried_out
from tests.support.pgm import Judged

SEEDS = 20


def joint_plans():
    header(
        f"`baran33_der`, over {SEEDS} seeds",
        "Controls",
        "Least, kW",
        "Most, kW",
        "power-grid-model, kW",
        "Whole call, ms",
    )
    snapshot = Snapshot(shared_network("baran33_der"))
    for controls in ("capacitors", "generators", "switches", "capacitors,generators", "switches,capacitors,generators"):
        policies, plans, times_s = [Policy(controls=controls.split(","), seed=seed) for seed in range(SEEDS)], [], []
        advise(snapshot, policies[0])
        for policy in policies:
            started_s = time.perf_counter()
            plans.append(advise(snapshot, policy))
            times_s.append(time.perf_counter() - started_s)
        losses_kw = (
            *(pick(plan.after.loss_kw for plan in plans) for pick in (min, max)),
            Judged(carried_out(snapshot.network, plans[0])).loss_kw,
        )
        row(controls, *(f"{each:.3f}" for each in losses_kw), f"{1000 * statistics.median(times_s):.0f}")


def placements():
    header("Capacitor placement by `auto`", "Network", "Annual cost before", "After", "Sites", "Whole call, s")
    for name, study in (
        *((name, PlacementStudy()) for name in ("baghzouz9", "baran69", "kraftringen533")),
        ("kraftringen533", PlacementStudy(site_cost=10)),
    ):
        network = shared_network(name)
        [spent_s] = median_seconds(lambda: place_capacitors(network, study), repeats=3)  # noqa: B023
        result = place_capacitors(network, study)
        label = name + f", at {study.site_cost:g} a site" * (study != PlacementStudy())
        row(
            label,
            f"{result.annual_cost_before:,.0f}",
            f"{result.annual_cost:,.0f}",
            len(result.placements),
            f"{spent_s:.2f}",
        )


if __name__ == "__main__":
    joint_plans()
    placements()
