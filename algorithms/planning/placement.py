"""Internal. Capacitor placement: sites and sizes for the least cost of a year.

A source holds its voltage, so each feeder is searched alone, and a limit on sites is then shared out among them.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from algorithms.constraints.excess import ReactiveBand
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.model import Capacitor, LevelResult, Network, Placement, PlacementResult, PlacementStudy
from algorithms.model.arrays import EDGE, NODE, Floats, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.errors import ErrorCode, Problem, TiepointError, name_some
from algorithms.model.fields import label
from algorithms.model.names import in_words
from algorithms.model.wording import from_to
from algorithms.planning.annual_cost import Feeder, Year
from algorithms.planning.sites import FeederSearch, Siting
from algorithms.planning.tracking import Tracker, Watcher, radial_model_of, require_balanced, voltage_profile
from algorithms.powerflow.sweep.kernels import Layout, lay_out_part, new_layout, parts_of
from algorithms.reconfiguration.effort import Clock
from algorithms.reconfiguration.problem import pose
from algorithms.rng import new_stream
from algorithms.volt_var.controls import CONTROL, new_control_set


def place_capacitors(
    network: Network, study: PlacementStudy | None = None, *, watcher: Watcher | None = None, clock: Clock = float
) -> PlacementResult:
    """Site and size banks, or raise `TiepointError`. `watcher` is told the share done, and may raise to end it."""
    study, tracker = study or PlacementStudy(), Tracker(watcher, clock)
    require_balanced(network, "capacitor placement")
    is_candidate = candidate_buses(network, study)
    before = [_at_level(network, study, index, []) for index in range(len(study.levels))]
    return _result(study, _search(study, before, is_candidate, tracker), before, tracker)


def candidate_buses(network: Network, study: PlacementStudy) -> set[int]:
    index_of = {bus.id: index for index, bus in enumerate(network.buses)}
    if unknown := [name for name in study.candidates or () if name not in index_of]:
        problems = (Problem(f"unknown bus {name!r}", element="study", field="candidates") for name in unknown)
        raise TiepointError(ErrorCode.INVALID_STUDY, problems)
    return {index_of[name] for name in study.candidates or index_of}


def _at_level(network: Network, study: PlacementStudy, index: int, placements: list[Placement]) -> SolvedState:
    """Solve the network at one of the study's load levels, with these banks added."""
    level, banks = study.levels[index], ((each.bus, each.kvar_by_level[index]) for each in placements)
    if added := tuple(Capacitor(id="new", bus=bus, step_kvar=kvar, position=1) for bus, kvar in banks if kvar):
        network = network.model_copy(update={"capacitors": network.capacitors + added})
    point = compile_network(network).normal
    point = replace(point, load_kva=point.load_kva * level.load, generator_kva=point.generator_kva * level.generation)
    try:
        return solve_state(network, point, study.limits(), allows_loops=False)
    except TiepointError as error:
        if error.code != ErrorCode.NO_SOLUTION:
            raise
        raise TiepointError(error.code, f"at a load level of {level.load:g}, {error}") from None


def _cost_per_kw(study: PlacementStudy) -> Floats:
    """What a kW of loss costs in a year, at each load level."""
    prices = [level.energy_cost_per_kwh for level in study.levels]
    hours = np.array([level.hours for level in study.levels], float)
    return np.asarray(hours * [study.energy_cost_per_kwh if price is None else price for price in prices])


def _energy_cost(study: PlacementStudy, states: list[SolvedState]) -> float:
    return float(_cost_per_kw(study) @ [each.flow.loss_kw for each in states])


def _year(study: PlacementStudy, before: list[SolvedState]) -> Year:
    """Build the kernels' model of each load level. Banks can do little for an overload: it may stay, but not grow."""
    models = list(map(radial_model_of, before))
    grids = [pose(model, before[0].policy).grid for model in models]
    nodes, edges = np.array([grid.nodes for grid in grids], NODE), np.array([grid.edges for grid in grids], EDGE)
    edges["i2_max"] = np.maximum(edges["i2_max"], [each.solution.edges["i2"] * (1 + 1e-6) for each in models])
    costs = (float(study.step_kvar), study.site_cost * study.annual_share, study.step_cost * study.annual_share)
    columns = len(before) if study.banks == "switched" else 1
    control_set = new_control_set(np.zeros(0, CONTROL), 0.0, ReactiveBand(0.0, 0.0, 0.0))
    return Year(nodes, edges, grids[0].links, grids[0].source_nodes, _cost_per_kw(study), *costs, columns, control_set)


def _depth_first(layout: Layout) -> list[int]:
    """List a feeder's nodes depth first, so that neighbours in the list are near each other on the feeder."""
    children, order, stack = defaultdict(list), [], [1]
    for slot, parent in enumerate(layout.slots["parent"][1 : layout.extent["count"][0]].tolist(), 1):
        children[parent].append(slot)
    while stack:
        order.append(int(layout.places["node"][slot := stack.pop()]))
        stack += children[slot]
    return order


class _FeederProgress:
    """Turns what each feeder's search finds into the progress of the whole."""

    def __init__(self, tracker: Tracker, year: Year, total_cost: float) -> None:
        self._tracker, self._year, self._total_cost = tracker, year, total_cost
        self._nodes_done = self._size = 0
        self._best: Siting | None = None

    def next_feeder(self, size: int) -> None:
        self._nodes_done, self._size, self._best = self._nodes_done + self._size, size, None

    def tell(self, found: Siting) -> None:
        if self._best is None or found.beats(self._best):
            self._total_cost += found.cost - (self._best or found).cost
            self._best = found
        sites = len(found.places)
        self._tracker.note(int(self._year.control_set.tally["load_flows"][0]), self._total_cost)
        self._tracker.tell((self._nodes_done + self._size * sites / (sites + 3)) / self._year.nodes.shape[1])


def _search(
    study: PlacementStudy, before: list[SolvedState], is_candidate: set[int], tracker: Tracker
) -> list[Placement]:
    case, year = radial_model_of(before[0]).case, _year(study, before)
    layout, (parts, _) = new_layout(case.grid), parts_of(case.grid, case.closed, whole_sources=False)
    most_sites = len(is_candidate) if study.max_sites is None else study.max_sites
    progress = _FeederProgress(tracker, year, _energy_cost(study, before))
    feeders: list[tuple[Ints, list[Siting]]] = []
    for number, part in enumerate(parts):
        lay_out_part(case.grid, case.closed, layout, *part)
        progress.next_feeder(len(nodes := _depth_first(layout)))
        candidates = np.array([node for node in nodes if node in is_candidate], np.int64)
        stream = new_stream(study.seed, number)
        search = FeederSearch(Feeder(year, layout, candidates), _most_steps(study, year, nodes), stream, progress.tell)
        feeders.append((candidates, list(search.by_count(most_sites, by_chaos=study.method == "chaos"))))
    placements = []
    for (candidates, _), siting in zip(feeders, _share_out([each for _, each in feeders], most_sites), strict=True):
        for node, steps in zip(candidates[siting.places], siting.steps, strict=True):
            kvar = np.broadcast_to(steps * study.step_kvar, len(before)).tolist()
            placements += [Placement(bus=case.network.buses[node].id, kvar=max(kvar), kvar_by_level=kvar)] * any(kvar)
    return sorted(placements, key=lambda each: -each.kvar)


def _most_steps(study: PlacementStudy, year: Year, nodes: list[int]) -> int:
    demand_kva = sum(np.abs(year.nodes[kind][:, nodes]) for kind in ("constant_kva", "current_kva", "impedance_kva"))
    most_steps = math.ceil(np.max(np.sum(demand_kva, axis=1)) / study.step_kvar) + 1
    allowed = math.floor(study.max_site_kvar / study.step_kvar + 1e-9) if study.max_site_kvar else most_steps
    return min(most_steps, allowed)


def _share_out(feeders: list[list[Siting]], most_sites: int) -> list[Siting]:
    """Share the sites among the feeders, as a knapsack. Each feeder lists its best for 0, 1, 2, ... sites."""
    if sum(len(each) - 1 for each in feeders) <= most_sites:
        return [each[-1] for each in feeders]
    best: dict[int, tuple[float, float, tuple[int, ...]]] = {0: (0.0, 0.0, ())}
    for sitings in feeders:
        earlier, best = best, {}
        for used, (violation, cost, counts) in earlier.items():
            for count, each in enumerate(sitings[: most_sites - used + 1]):
                longer = (violation + each.violation, cost + each.cost, (*counts, count))
                best[used + count] = min(best.get(used + count, longer), longer)
    return [sitings[count] for sitings, count in zip(feeders, min(best.values())[2], strict=True)]


def _result(
    study: PlacementStudy, placements: list[Placement], before: list[SolvedState], tracker: Tracker
) -> PlacementResult:
    after = [_at_level(before[0].network, study, index, placements) for index in range(len(before))]
    tracker.finish()
    broken = [(level, each) for level, state in zip(study.levels, after, strict=True) for each in state.violations]
    binding = [(level, each) for level, each in broken if each.kind != "overload"]
    overloaded = name_some(dict.fromkeys(label(each.id, each.name) for _, each in broken if each.kind == "overload"))
    if binding:
        banks = (
            name_some(f"{each.kvar:,g} kvar at {in_words(before[0].network, 'bus', each.bus)}" for each in placements)
            or "no bank"
        )
        level, worst = max(binding, key=lambda each: abs(each[1].value - each[1].limit))
        reason = f"The study cannot be met. At best, with {banks}, {worst} at a load level of {level.load:g}."
        placements, after = [], before
    energy_before, energy = _energy_cost(study, before), _energy_cost(study, after)
    investment = float(sum(study.site_cost + study.step_cost * each.kvar / study.step_kvar for each in placements))
    cost = energy + investment * study.annual_share
    if not binding:
        banks = f"{len(placements)} bank{'s' * (len(placements) > 1)}"
        change = f"{banks} take{'s' * (len(placements) == 1)} the annual cost {from_to(energy_before, cost, 0)}."
        reason = change if placements else "No bank pays for itself."
    worst_level = int(np.argmin([each.flow.summary.v_min_pu for each in before]))
    return PlacementResult(
        status="infeasible" if binding else "found" if placements else "no_change",
        reason=reason,
        method=study.method,
        placements=tuple(placements),
        annual_cost=cost,
        annual_cost_before=energy_before,
        investment=investment,
        payback_years=investment / (energy_before - energy) if energy < energy_before else None,
        levels=tuple(
            LevelResult(load=level.load, hours=level.hours, before=first.flow.summary, after=second.flow.summary)
            for level, first, second in zip(study.levels, before, after, strict=True)
        ),
        violations=tuple(each for _, each in binding[:50]),
        warnings=(f"Existing overloads remain, none worse: {overloaded}.",) * bool(overloaded),
        profile=voltage_profile(before[0].network, before[worst_level].flow.bus_v_pu, after[worst_level].flow.bus_v_pu),
        convergence=tuple(tracker.convergence),
        seconds=tracker.seconds,
        seed=study.seed,
    )
