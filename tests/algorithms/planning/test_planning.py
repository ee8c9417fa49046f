import itertools

import networkx
import pytest

from algorithms.model import ErrorCode, PlacementStudy, Policy, RoutingStudy, TiepointError
from algorithms.planning import place_capacitors, route_feeders
from tests.support import needs
from tests.support.brute_force import allowed_outcomes
from tests.support.networks import edited, load, random_network, scaled
from tests.support.pgm import Judged

LEVELS = ((0.3, 1000), (0.6, 6760), (1.1, 1000))


def judged_year(network, kvar_by_bus):
    """The paper's annual cost, and the lowest voltage at each level."""
    judged = []
    for index, (level, _) in enumerate(LEVELS):
        shunts = [{"id": bus, "bus": bus, "q_kvar": -kvar[index]} for bus, kvar in kvar_by_bus.items()]
        judged.append(Judged(edited(scaled(network, level), shunts=shunts)))
    cost = sum(0.06 * hours * each.loss_kw for (_, hours), each in zip(LEVELS, judged, strict=True))
    return cost + sum(1000 + 3 * max(kvar) / 50 for kvar in kvar_by_bus.values()), [each.v_pu.min() for each in judged]


def placed(network, **study):
    result = place_capacitors(network, PlacementStudy(**study))
    cost, v_min_pu = judged_year(network, {each.bus: each.kvar_by_level for each in result.placements})
    assert result.annual_cost == pytest.approx(cost)
    assert [level.after.v_min_pu for level in result.levels] == pytest.approx(v_min_pu)
    return result


@pytest.mark.parametrize(
    ("name", "none", "paper", "best"), [("baghzouz9", 145_778, 140_585, 135_859), ("baran69", 48_360, 38_110, 35_783)]
)
def test_the_papers_placements_are_beaten(name, none, paper, best):
    network = load(needs.shared("networks", name))
    auto, chaos = placed(network), [placed(network, method="chaos", seed=seed) for seed in range(3)]
    assert (round(auto.annual_cost_before), round(auto.annual_cost)) == (none, best)
    assert auto.payback_years == pytest.approx(auto.investment / (none - best + auto.investment), rel=1e-3)
    assert all(each.annual_cost < paper and each.levels[2].after.v_min_pu >= 0.9 for each in (auto, *chaos))
    assert auto.convergence[-1].best == pytest.approx(auto.annual_cost)


@pytest.mark.parametrize("max_sites", [1, 2])
def test_candidates_and_a_limit_on_sites_against_brute_force(max_sites):
    network, buses = load("baran33"), ("14", "24", "30")
    result = placed(network, candidates=buses, max_sites=max_sites, step_kvar=300, step_cost=18, max_site_kvar=900)
    choices = (
        dict(zip(sites, sizes, strict=True))
        for sites in itertools.combinations(buses, max_sites)
        for sizes in itertools.product((300, 600, 900), repeat=max_sites)
    )
    costs = (judged_year(network, {bus: [kvar] * 3 for bus, kvar in each.items()})[0] for each in choices)
    assert result.annual_cost == pytest.approx(min(costs))


def test_a_limit_on_sites_goes_to_the_feeders_that_gain_most():
    network = load(needs.shared("networks", "mantovani136"))
    free, limited = placed(network), placed(network, max_sites=2)
    pairs = (
        judged_year(network, {each.bus: each.kvar_by_level for each in pair})[0]
        for pair in itertools.combinations(free.placements, 2)
    )
    assert (len(free.placements), limited.annual_cost) == (3, pytest.approx(min(pairs)))


def test_switched_banks_follow_the_load():
    fixed, switched = (placed(load("baran33"), banks=banks, max_sites=1) for banks in ("fixed", "switched"))
    [bank] = switched.placements
    assert bank.kvar_by_level[0] < bank.kvar_by_level[1] < bank.kvar_by_level[2] == bank.kvar
    assert switched.annual_cost < fixed.annual_cost


def test_a_placement_that_cannot_be_met_or_does_not_pay_says_so():
    result = placed(load("baran33"), v_min_pu=0.97, max_sites=1, max_site_kvar=300)
    assert (result.status, result.placements) == ("infeasible", ())
    assert "cannot be met" in result.reason
    assert "(limit 0.97) at a load level of 1.1" in result.reason
    assert placed(load("baran33"), site_cost=1e6).status == "no_change"


@pytest.mark.parametrize(
    ("name", "objective", "left_out", "cost", "loss_kw"),
    [
        ("baran33", "investment", "16 27 33 34 35", 25.490, 178.770),
        ("baran33", "loss", "7 9 14 32 37", 33.380, 139.551),
        ("baran33", "combined", "9 28 32 33 34", 28.904, 144.771),
        ("baran69", "investment", "14 40 56 71 72", 25.728, 464.469),
        ("baran69", "loss", "14 56 61 69 70", 29.568, 99.619),
        ("baran69", "combined", "12 13 56 63 69", 28.518, 100.974),
    ],
)
def test_the_papers_routings(name, objective, left_out, cost, loss_kw):
    result = route_feeders(load(name), RoutingStudy(objective=objective, v_min_pu=0.8))
    assert (result.open, result.cost) == (tuple(left_out.split()), pytest.approx(cost, abs=1e-3))
    assert result.loss_kw == pytest.approx(loss_kw, abs=1e-3) == Judged(load(name), result.open).loss_kw


def test_without_limits_the_least_investment_is_a_minimum_spanning_tree():
    network = load("demo")
    graph, roots = networkx.MultiGraph(), {source.bus: "root" for source in network.sources}
    for line in network.lines:
        graph.add_edge(
            *(roots.get(bus, bus) for bus in (line.from_bus, line.to_bus)), weight=abs(line.r_ohm + 1j * line.x_ohm)
        )
    result = route_feeders(scaled(network, 0.01), RoutingStudy(objective="investment"))
    assert result.cost == pytest.approx(networkx.minimum_spanning_tree(graph).size("weight"))


@pytest.mark.parametrize("seed", range(15))
def test_routing_keeps_branch_and_substation_capacity_at_least_cost(seed):
    network = random_network(seed)
    network = network.model_copy(update={"switches": ()})
    switches = [
        {
            "id": line.id,
            "branch": line.id,
            "state": "open" if index >= len(network.buses) - len(network.sources) else "closed",
        }
        for index, line in enumerate(network.lines)
    ]
    network = edited(
        network,
        switches=switches,
        lines={line.id: {"cost": 1 + (7 * index + seed) % 5} for index, line in enumerate(network.lines)},
    )
    result = route_feeders(network, RoutingStudy(objective="investment"))
    costs = [
        sum(line.cost for line in network.lines if line.id not in each.open)
        for each in allowed_outcomes(network, Policy())
        if not each.excess.any()
    ]
    assert (result.status, result.cost) == (("found", min(costs)) if costs else ("infeasible", result.cost))


def test_existing_branches_may_cost_nothing_and_candidates_need_not_be_a_tree():
    result = route_feeders(load("baran33"), RoutingStudy(objective="investment", existing_free=True))
    assert (result.cost, result.open) == (0, ("33", "34", "35", "36", "37"))
    for state in ("open", "closed"):
        candidates = edited(load("baran33"), switches={each.id: {"state": state} for each in load("baran33").switches})
        assert route_feeders(candidates).open == ("9", "28", "32", "33", "34")


@pytest.mark.parametrize(
    ("study", "code", "words"),
    [
        (
            lambda: route_feeders(edited(load("baran33"), buses=[{"id": "far", "kv": 12.66}])),
            ErrorCode.INVALID_NETWORK,
            "leads to bus far",
        ),
        (lambda: route_feeders(load("song5")), ErrorCode.UNSUPPORTED, "balanced"),
        (
            lambda: place_capacitors(load("baran33"), PlacementStudy(candidates=["99"])),
            ErrorCode.INVALID_STUDY,
            "unknown bus '99'",
        ),
        (lambda: place_capacitors(scaled(load("baran33"), 3.5)), ErrorCode.NO_SOLUTION, "at a load level of 1.1"),
    ],
)
def test_a_study_that_cannot_start_says_why(study, code, words):
    with pytest.raises(TiepointError, match=words) as caught:
        study()
    assert caught.value.code == code
