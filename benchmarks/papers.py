"""Each paper's published figures beside what its own method, and the default, give here."""

import time

from algorithms.advise import advise
from algorithms.model import PlacementStudy, Policy, RoutingStudy, Snapshot
from algorithms.planning import place_capacitors, route_feeders
from algorithms.powerflow import solve_three_phase
from benchmarks.common import header, row, shared_network
from tests.support.networks import load, reference

SEEDS = 100
ROUTINGS = {
    "baran33": {"investment": (25.4899, 178.7687), "loss": (33.3795, 139.5489), "combined": (28.9036, 144.7628)},
    "baran69": {"investment": (25.7296, 464.4801), "loss": (29.5687, 99.6137), "combined": (28.5178, 100.9687)},
}


def plan_for(network, **policy):
    return advise(Snapshot(network), Policy(**policy), clock=time.perf_counter)


def section(title):
    header(title, "Case", "Published", "Its method here", "The default")


def branch_exchange():
    section("Kim, Shin and Park 2002: improved branch exchange")
    for name, published_kw in (("baran33", 139.549), ("baran69", 99.62)):
        plans = (plan_for(load(name), method=method) for method in ("ibe", "auto"))
        row(f"`{name}`, kW", published_kw, *(f"{plan.after.loss_kw:.3f}" for plan in plans))
    for name, published in (("baran33", "100"), ("baran69", "99.51"), ("mantovani136", "90.52 on its own 148 buses")):
        network, best_kw = shared_network(name), reference()[name]["best_loss_kw"] + 0.001
        hits = (
            sum(plan_for(network, method=method, seed=seed).after.loss_kw <= best_kw for seed in range(SEEDS))
            for method in ("aga-ibe", "auto")
        )
        row(f"`{name}`, optimum found by the hybrid, %", published, *(f"{100 * each / SEEDS:.0f}" for each in hits))


def harmony():
    section("Rhee, Kim and Kim 2009: harmony search")
    plans = [plan_for(load("gauche15"), method=method) for method in ("harmony", "auto")]
    row("`gauche15` before, kW", 158.523, *(f"{plan.before.loss_kw:.3f}" for plan in plans))
    row("`gauche15` after, kW", 118.925, *(f"{plan.after.loss_kw:.3f}" for plan in plans))


def routing():
    header("Kim, Kim and Shin 2001: feeder routing", "Case", "Published cost", "Here", "Published loss, kW", "Here")
    for name, objectives in ROUTINGS.items():
        for objective, (cost, loss_kw) in objectives.items():
            result = route_feeders(load(name), RoutingStudy(objective=objective, v_min_pu=0.8))
            row(f"`{name}`, {objective}", cost, f"{result.cost:.4f}", loss_kw, f"{result.loss_kw:.4f}")


def placement():
    section("Rhee, Kim and Lee 2008: capacitor placement by chaos search")
    for name, before, after in (("baghzouz9", 145_730.50, 140_585.44), ("baran69", 48_428.14, 38_109.73)):
        results = [place_capacitors(shared_network(name), PlacementStudy(method=each)) for each in ("chaos", "auto")]
        row(f"`{name}`, annual cost before", f"{before:,.0f}", *(f"{each.annual_cost_before:,.0f}" for each in results))
        row(f"`{name}`, annual cost after", f"{after:,.0f}", *(f"{each.annual_cost:,.0f}" for each in results))


def optimal_flow():
    section("Song and Cho 2010: three-phase optimal power flow")
    network = load("song5")
    row("`song5`, loss in the load flow, MW", 13.9354, f"{solve_three_phase(Snapshot(network)).loss_kw / 1000:.4f}", "")
    plans = [plan_for(network, opf=opf) for opf in ("pso", "auto") * 2][2:]
    row("`song5`, hourly cost at the optimum", "", *(f"{plan.cost.after:.4f}" for plan in plans))
    row("`song5`, search, s", 8.6, *(f"{plan.solver.seconds:.3f}" for plan in plans))


if __name__ == "__main__":
    for part in (branch_exchange, harmony, routing, placement, optimal_flow):
        part()
