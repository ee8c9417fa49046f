"""Internal. Feeder routing by the adaptive genetic algorithm of Kim, Kim and Shin (2001).

Every branch is a candidate. To the search, building one is an operation with a cost, and leaving one out a refund.
"""

import heapq
import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from algorithms.constraints.state import SolvedState, solve_state
from algorithms.model import ErrorCode, Network, Policy, Problem, RoutingResult, RoutingStudy, Switch, TiepointError
from algorithms.model.arrays import Flags, Floats
from algorithms.model.case import Case, build_case
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.model.names import some_in_words
from algorithms.planning.tracking import Tracker, Watcher, radial_model_of, require_balanced, voltage_profile
from algorithms.reconfiguration.descent import exchange_everywhere
from algorithms.reconfiguration.effort import Clock
from algorithms.reconfiguration.forest import copy_forest, new_forest
from algorithms.reconfiguration.genetic import POPULATION, STALL_LIMIT, generations
from algorithms.reconfiguration.problem import SearchProblem, pose

# Of two plans equal in the objective, the one that is better in the other measure wins.
_TIE_BREAK = 1e-6
# Eq. 16 takes 1 + cost, so the objective is scaled to be about as large as the paper's.
_SCALE = 100.0


class _Tree(NamedTuple):
    state: SolvedState
    cost: float
    loss_kw: float


def route_feeders(
    network: Network, study: RoutingStudy | None = None, *, watcher: Watcher | None = None, clock: Clock = float
) -> RoutingResult:
    """Choose the branches to build, or raise `TiepointError`. `watcher` is told the share done, and may raise too."""
    study, tracker = study or RoutingStudy(), Tracker(watcher, clock)
    require_balanced(network, "feeder routing")
    router = _Router(network, study, tracker)
    least: list[_Tree] = []
    if study.objective == "combined":
        least = [router.best(0, 1, 1 / 3), router.best(1, 0, 1 / 3)]
        # With nothing that must be built, an investment is measured against the cheapest there is.
        least_cost = least[0].cost or float(min(router.costs[router.costs > 0], default=1.0))
        tree = router.best(1 / max(least[1].loss_kw, 1e-9), 1 / least_cost, 1 / 3, least)
    else:
        tree = router.best(study.objective == "loss", study.objective == "investment", 1)
    tracker.finish()
    return _result(network, study, router, tree, least)


class _Router:
    def __init__(self, network: Network, study: RoutingStudy, tracker: Tracker) -> None:
        self.tracker, self.timed_out, self._study, self._share = tracker, False, study, 0.0
        costs = [abs(complex(each.r_ohm, each.x_ohm)) if each.cost is None else each.cost for each in network.branches]
        opened = {switch.branch for switch in network.switches if switch.state == "open"}
        exists = build_case(network).closed[: len(costs)] & [branch.id not in opened for branch in network.branches]
        self.costs: Floats = np.array(costs, float) * ~(exists & study.existing_free)
        self._case = build_case(_all_switchable(network))
        self._start = self._tree(_shortest_paths(self._case))

    def _tree(self, closed: Flags) -> _Tree:
        case = self._case
        point = replace(case.point, switch_closed=closed[case.compiled.switch_edge])
        state = solve_state(case.network, point, self._study.limits(allow_interruptions=True), allows_loops=False)
        return _Tree(state, float(self.costs @ closed[: len(self.costs)]), state.flow.loss_kw)

    def _problem(self, per_kw: float, per_cost: float) -> tuple[SearchProblem, float]:
        """Pose routing as a reconfiguration problem. Also returns the factor by which its objective is scaled."""
        start = self._start
        loss_kw, cost = max(start.loss_kw, 1e-9), max(start.cost, self.costs.max(initial=0), 1e-9)
        scale = _SCALE / (per_kw * loss_kw + per_cost * cost)
        per_kw, per_cost = scale * per_kw + _TIE_BREAK * _SCALE / loss_kw, scale * per_cost + _TIE_BREAK * _SCALE / cost
        problem = pose(radial_model_of(start.state), start.state.policy)
        edges = problem.grid.edges  # `pose` made them for this problem alone.
        edges["current_weight"] *= per_kw
        edges["shunt_weight"] *= per_kw
        edges["operation_cost"] = 0
        signs = np.where(problem.closed[: len(self.costs)], -1, 1)
        edges["operation_cost"][: len(self.costs)] = per_cost * self.costs * signs
        return replace(problem, start_cost=_SCALE, min_gain=1e-10 * _SCALE, fixed_cost=per_cost * start.cost), scale

    def best(self, per_kw: float, per_cost: float, share: float, known: list[_Tree] | None = None) -> _Tree:
        """Find the tree of least per_kw * loss + per_cost * investment. Exchanges finish it, and each known tree."""
        problem, scale = self._problem(per_kw, per_cost)
        forest, deadline_s = new_forest(problem), self.tracker.clock() + share * (self._study.time_limit_s or math.inf)
        self.tracker.convergence.clear()
        finished = [copy_forest(forest)]
        finished += [new_forest(problem, radial_model_of(each.state).case.closed) for each in known or ()]
        steps = generations(problem, forest, self._study.seed, finisher=None) if len(forest.ties) else ()
        for count, _ in enumerate(steps):
            flows = max(count, POPULATION * (count - POPULATION + 1))
            self.tracker.note(flows + 1, float(forest.totals["cost"][0] + problem.fixed_cost) / scale)
            self.tracker.tell(self._share + share * count / (count + STALL_LIMIT))
            if self.tracker.clock() > deadline_s:
                self.timed_out = True
                break
        for each in (forest, *finished):
            while exchange_everywhere(problem.grid, each):
                self.tracker.tell(self._share)
        self._share += share
        best = min((forest, *finished), key=lambda each: each.totals[["violation", "cost"]][0].tolist())
        flows = self.tracker.convergence[-1].load_flows if self.tracker.convergence else 0
        self.tracker.note(flows + 1, float(best.totals["cost"][0] + problem.fixed_cost) / scale)
        return self._tree(best.closed)


def _all_switchable(network: Network) -> Network:
    """Copy the network with every branch in service behind one free switch, and with every coupler free."""
    couplers = (each.model_copy(update={"locked": False}) for each in network.switches if each.branch is None)
    switches = (*(Switch(id=each.id, branch=each.id) for each in network.branches), *couplers)
    lines = tuple(each.model_copy(update={"in_service": True}) for each in network.lines)
    transformers = tuple(each.model_copy(update={"in_service": True}) for each in network.transformers)
    return network.model_copy(update={"lines": lines, "transformers": transformers, "switches": switches})


def _shortest_paths(case: Case) -> Flags:
    """The tree in which each bus is electrically nearest to a source, and so the likeliest to have a solution."""
    grid, closed = case.grid, np.zeros(len(case.closed), bool)
    lengths, reached = np.hypot(grid.edges["r"], grid.edges["x"]).tolist(), set()
    frontier = [(-1.0, node, -1) for node in grid.source_nodes.tolist()]
    while frontier:
        distance, node, edge = heapq.heappop(frontier)
        if node not in reached:
            reached.add(node)
            closed[edge : edge + 1] = True  # Nothing, for a source.
            for onward, other in grid.links[grid.nodes["first_link"][node] : grid.nodes["end_link"][node]].tolist():
                is_own = not case.compiled.counts_as_loss[onward]  # A source's own edge is no candidate.
                heapq.heappush(frontier, (-0.5 if is_own else max(distance, 0) + lengths[onward], other, onward))
    if cut_off := [bus.id for node, bus in enumerate(case.network.buses) if node not in reached]:
        problem = Problem(
            f"no candidate branch leads to {some_in_words(case.network, 'bus', cut_off)}", field="branches"
        )
        raise TiepointError(ErrorCode.INVALID_NETWORK, problem)
    return closed


def _result(network: Network, study: RoutingStudy, router: _Router, tree: _Tree, least: list[_Tree]) -> RoutingResult:
    state, is_built = tree.state, radial_model_of(tree.state).case.closed[: len(network.branches)]
    try:
        before_pu = solve_state(network, compile_network(network).normal, Policy(), allows_loops=False).flow.bus_v_pu
    except TiepointError:  # Candidates alone need be no network that runs.
        before_pu = None
    reason = f"{is_built.sum():,} branches at a cost of {tree.cost:,.3f} lose {tree.loss_kw:,.3f} kW."
    if state.violations:
        reason = f"The study cannot be met. In the least bad routing, {name_some(map(str, state.violations), 3)}."
    costs = [each.cost for each in network.branches]
    warnings = []
    if any(costs) and None in costs:
        warnings.append("Some branches have a cost and some have none; those cost their impedance in ohms.")
    if router.timed_out:
        warnings.append("The time limit cut the search short.")
    couplers = (each.id for each in compress(state.network.switches, ~state.point.switch_closed) if not each.branch)
    return RoutingResult(
        status="infeasible" if state.violations else "found",
        reason=reason,
        objective=study.objective,
        built=tuple(branch.id for branch in compress(network.branches, is_built)),
        open=(*(branch.id for branch in compress(network.branches, ~is_built)), *couplers),
        cost=tree.cost,
        loss_kw=tree.loss_kw,
        summary=state.flow.summary,
        least_cost=least[0].cost if least else None,
        least_loss_kw=least[1].loss_kw if least else None,
        violations=state.violations,
        warnings=tuple(warnings),
        profile=voltage_profile(network, before_pu, state.flow.bus_v_pu),
        convergence=tuple(router.tracker.convergence),
        seconds=router.tracker.seconds,
        seed=study.seed,
    )
