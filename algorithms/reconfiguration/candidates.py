"""Internal. Switching plans for an unbalanced network that are worth a three-phase load flow, best first."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from algorithms.model import Policy
from algorithms.model.arrays import Flags
from algorithms.model.case import Case
from algorithms.model.errors import name_some
from algorithms.model.locks import free_switches
from algorithms.powerflow.phases.report import Solved
from algorithms.powerflow.phases.system import conducting_links, live_nodes
from algorithms.powerflow.radial import solve
from algorithms.reconfiguration.effort import Effort
from algorithms.reconfiguration.equivalent import Skeleton, equivalent_case, equivalent_network, find_skeleton
from algorithms.reconfiguration.forest import new_forest, trace_loop, try_exchange
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.problem import SearchProblem, measure_aim, pose
from algorithms.switching.loops import new_loops
from algorithms.switching.order import Sequence, order_greedily

_MAX_ANGLE_ACROSS_DEG = 20.0
_SINGLE_EXCHANGES = 60


@dataclass(frozen=True)
class Candidate:
    pairs: tuple[tuple[int, int], ...]
    """The switches to close and to open, in order."""
    balance_pct: float = 0.0

    def then(self, other: "Candidate") -> "Candidate":
        return Candidate(self.pairs + other.pairs)

    def closed_after(self, switch_closed: Flags, count: int | None = None) -> Flags:
        closed = switch_closed.copy()
        for close, opened in self.pairs[:count]:
            closed[close], closed[opened] = True, False
        return closed


@dataclass(frozen=True)
class Candidates:
    candidates: list[Candidate]
    load_flows: int
    balance_pct: float
    warnings: tuple[str, ...]


def find_candidates(start: Solved, policy: Policy, effort: Effort) -> Candidates:
    system = start.state.system
    is_free, warnings = _usable_switches(start, policy)
    links = system.circuit.switch_link
    is_whole = np.array([system.circuit.links[link].from_count >= 3 for link in links], bool)
    skeleton = find_skeleton(start, links[is_free & is_whole & ~system.point.switch_closed].tolist())
    equivalent = equivalent_network(start, skeleton, is_free & is_whole)

    ranks, load_flows, balance_pct = [], 0, 0.0
    for only_hold in (True, False) if start.excess.any() else (True,):
        case = equivalent_case(start, skeleton, equivalent, policy, only_hold=only_hold)
        solution = solve(case, case.closed)
        problem, balance_pct = pose(case, solution), measure_aim(case, solution)
        warnings += problem.warnings if only_hold else ()
        if only_hold or new_forest(problem).totals["violation"][0] > 0:
            found = search(problem, policy, effort if only_hold else effort.fork())
            load_flows += found.load_flows
            ranks.append(
                [
                    _candidate(start, case, problem, closed)
                    for closed in _worth_trying(case, problem, found.closed, found.shorter)
                ]
            )
    if policy.objective != "balance" and (policy.max_operations is None or policy.max_operations >= 2):
        ranks.append(list(_partial_phase_exchanges(start, is_free & ~is_whole, skeleton)))

    merged = (
        candidate for rank in itertools.zip_longest(*ranks) for candidate in rank if candidate and candidate.pairs
    )
    distinct = {frozenset(itertools.chain(*candidate.pairs)): candidate for candidate in merged}
    candidates = list(distinct.values())
    return Candidates(candidates, load_flows, balance_pct, warnings)


def _usable_switches(start: Solved, policy: Policy) -> tuple[Flags, tuple[str, ...]]:
    """Free, in service, the only open one on its branch, and with every conductor live and in phase on both sides."""
    system, voltages = start.state.system, start.state.voltages
    circuit, closed = system.circuit, system.point.switch_closed
    in_service = conducting_links(system.network, circuit, np.ones_like(closed), system.point.outages)[
        circuit.switch_link
    ]
    others_open = np.bincount(circuit.switch_link, ~closed, len(circuit.links))[circuit.switch_link] > ~closed
    is_free, out_of_phase = free_switches(system.network, policy) & in_service & ~others_open, []
    for index in np.flatnonzero(is_free):
        link = circuit.switch_link[index]
        nodes = circuit.terminal_node[circuit.first_terminal[link] : circuit.first_terminal[link + 1]]
        is_transformer = len(system.network.lines) <= link < len(system.network.branches)
        is_free[index] = system.is_live[nodes].all() and not is_transformer
        if is_free[index] and not closed[index] and not policy.allow_interruptions:
            across = voltages[nodes[: len(nodes) // 2]] * voltages[nodes[len(nodes) // 2 :]].conj()
            if np.any(np.abs(np.angle(across[np.abs(across) > 0.1], deg=True)) > _MAX_ANGLE_ACROSS_DEG):
                is_free[index] = False
                out_of_phase.append(system.network.switches[index].id)
    return is_free, (
        f"Switches {name_some(out_of_phase)} stay open: their two sides are out of phase.",
    ) if out_of_phase else ()


def _worth_trying(case: Case, problem: SearchProblem, best: Flags, shorter: tuple[Flags, ...]) -> list[Flags]:
    """The best; the best of each smaller budget; its own first steps; and the best single exchanges."""
    sequence, forest, singles = _in_order(case, problem, best), new_forest(problem), []
    for tie in forest.ties:
        counts = trace_loop(problem.grid, forest, tie)
        edges = np.concatenate([forest.nodes["edge"][forest.sides[side, : counts[side]]] for side in range(2)])
        for edge in edges[problem.grid.edges["switchable"][edges]]:
            if try_exchange(problem.grid, forest, tie, edge):
                singles.append((forest.trial["added_cost"][0], tie, edge))
    places = np.arange(len(best))
    exchanged = [problem.closed ^ np.isin(places, pair) for _, *pair in sorted(singles)[:_SINGLE_EXCHANGES]]
    return [best, *shorter, *map(sequence.closed_after, range(1, len(sequence.exchanges))), *exchanged]


def _candidate(start: Solved, case: Case, problem: SearchProblem, closed: Flags) -> Candidate:
    sequence = _in_order(case, problem, closed)
    index_of = {switch.id: index for index, switch in enumerate(start.state.system.network.switches)}
    switch_of = [
        index_of[case.network.switches[place].id] if place >= 0 else place for place in case.compiled.switch_at
    ]
    pairs = tuple((switch_of[each.close], switch_of[each.open]) for each in sequence.exchanges)
    balance_pct = (
        measure_aim(case, solve(case, sequence.closed_after(len(pairs)))) if case.policy.objective == "balance" else 0.0
    )
    return Candidate(pairs, balance_pct)


def _in_order(case: Case, problem: SearchProblem, closed: Flags) -> Sequence:
    """Only the three-phase flow can say whether the steps are safe."""
    return order_greedily(problem, new_loops(case, np.inf, is_checked=False), closed)[0]


def _partial_phase_exchanges(start: Solved, is_free: Flags, skeleton: Skeleton) -> Iterator[Candidate]:
    """The equivalent knows no phases, so ties on one or two are tried directly, against switches on the same ones."""
    system = start.state.system
    closed, links = system.point.switch_closed, system.circuit.switch_link
    for close, opened in itertools.product(
        np.flatnonzero(is_free & ~closed).tolist(), np.flatnonzero(is_free & closed).tolist()
    ):
        conductors = [{end for _, end in system.circuit.links[links[index]].terminals} for index in (close, opened)]
        if conductors[0] == conductors[1] and links[opened] not in skeleton.looped_links:
            yield Candidate(((close, opened),))


def keeps_every_phase(start: Solved, candidate: Candidate) -> bool:
    """Whether after each pair exactly the conductors that have supply now have it."""
    system = start.state.system
    circuit, stamp = system.circuit, system.circuit.stamp
    for count in range(1, len(candidate.pairs) + 1):
        conducts = conducting_links(
            system.network, circuit, candidate.closed_after(system.point.switch_closed, count), system.point.outages
        )
        if not np.array_equal(
            live_nodes(circuit, stamp.joins[conducts[stamp.join_links]], system.source_nodes), system.is_live
        ):
            return False
    return True
