"""Internal. Switching plans for an unbalanced network that are worth a three-phase load flow, best first."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from algorithms.constraints.state import SolvedState
from algorithms.model import Network, Policy
from algorithms.model.arrays import Flags
from algorithms.model.case import Case
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.model.locks import free_switches
from algorithms.powerflow.solvers import in_phases
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.system import System, conducting_links, live_nodes
from algorithms.reconfiguration.effort import Effort
from algorithms.reconfiguration.equivalent import Skeleton, equivalent_model, equivalent_network, find_skeleton
from algorithms.reconfiguration.forest import new_forest, trace_loop, try_exchange
from algorithms.reconfiguration.loop_check import Loops, new_loops
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.pairing import Exchange, Sequence, order_greedily
from algorithms.reconfiguration.problem import SearchProblem, pose
from algorithms.reconfiguration.reachable import SafeOrder

_MAX_ANGLE_ACROSS_DEG = 20.0
_SINGLE_EXCHANGES = 60


# The switches to close and to open, in order.
Pairs = tuple[Exchange, ...]


@dataclass(frozen=True)
class Candidates:
    plans: list[Pairs]
    load_flows: int
    warnings: tuple[str, ...]


def find_candidates(start: SolvedState, effort: Effort) -> Candidates:
    flow, policy = in_phases(start.flow), start.policy
    system = flow.state.system
    is_free, warnings = _usable_switches(flow.state, policy)
    links = system.circuit.switch_link
    is_whole = np.array([system.circuit.links[link].from_count >= 3 for link in links], bool)
    skeleton = find_skeleton(flow, links[is_free & is_whole & ~system.point.switch_closed].tolist())
    equivalent = equivalent_network(flow, skeleton, is_free & is_whole)

    ranks, load_flows, unlocked = [], 0, policy.model_copy(update={"locked": ()})
    for only_hold in (True, False) if start.excess.any() else (True,):
        model = equivalent_model(start, skeleton, equivalent, only_hold=only_hold)
        problem, loops = pose(model, unlocked), new_loops(model.case, policy, np.inf, is_checked=False)
        warnings += problem.warnings if only_hold else ()
        if only_hold or new_forest(problem).totals["violation"][0] > 0:
            found = search(problem, policy, effort if only_hold else effort.fork())
            load_flows += found.load_flows
            worth_trying = _worth_trying(problem, loops, found.closed, found.shorter)
            ranks.append([_as_pairs(start.network, model.case, problem, loops, closed) for closed in worth_trying])
    if policy.objective != "balance" and (policy.max_operations is None or policy.max_operations >= 2):
        ranks.append(list(_partial_phase_exchanges(system, is_free & ~is_whole, skeleton)))

    merged = (pairs for rank in itertools.zip_longest(*ranks) for pairs in rank if pairs)
    distinct = {frozenset(switch for pair in pairs for switch in pair[:2]): pairs for pairs in merged}
    return Candidates(list(distinct.values()), load_flows, warnings)


def _usable_switches(state: State, policy: Policy) -> tuple[Flags, tuple[str, ...]]:
    """Free, in service, the only open one on its branch, and with every conductor live and in phase on both sides."""
    system, voltages = state.system, state.voltages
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


def _worth_trying(problem: SearchProblem, loops: Loops, best: Flags, shorter: tuple[Flags, ...]) -> list[Flags]:
    """The best; the best of each smaller budget; its own first steps; and the best single exchanges."""
    sequence, forest, singles = order_greedily(problem, loops, best)[0], new_forest(problem), []
    for tie in forest.ties:
        counts = trace_loop(problem.grid, forest, tie)
        edges = np.concatenate([forest.nodes["edge"][forest.sides[side, : counts[side]]] for side in range(2)])
        for edge in edges[problem.grid.edges["switchable"][edges]]:
            if try_exchange(problem.grid, forest, tie, edge):
                singles.append((forest.trial["added_cost"][0], tie, edge))
    places = np.arange(len(best))
    exchanged = [problem.closed ^ np.isin(places, pair) for _, *pair in sorted(singles)[:_SINGLE_EXCHANGES]]
    return [best, *shorter, *map(sequence.closed_after, range(1, len(sequence.exchanges))), *exchanged]


def _as_pairs(network: Network, case: Case, problem: SearchProblem, loops: Loops, closed: Flags) -> Pairs:
    """In an order that suits the equivalent. Only the three-phase flow can say whether it is safe."""
    index_of = compile_network(network).index_of["switch"]
    pairs = SafeOrder(case, problem, loops, order_greedily(problem, loops, closed)[0]).pairs
    real = [index_of[switch.id] for switch in case.network.switches]
    return tuple(Exchange(real[pair.close], real[pair.open]) for pair in pairs)


def _partial_phase_exchanges(system: System, is_free: Flags, skeleton: Skeleton) -> Iterator[Pairs]:
    """The equivalent knows no phases, so ties on one or two are tried directly, against switches on the same ones."""
    closed, links = system.point.switch_closed, system.circuit.switch_link
    for close, opened in itertools.product(
        np.flatnonzero(is_free & ~closed).tolist(), np.flatnonzero(is_free & closed).tolist()
    ):
        conductors = [{end for _, end in system.circuit.links[links[index]].terminals} for index in (close, opened)]
        if conductors[0] == conductors[1] and links[opened] not in skeleton.looped_links:
            yield (Exchange(close, opened),)


def keeps_every_phase(start: SolvedState, pairs: Pairs) -> bool:
    """Whether after each pair exactly the conductors that have supply now have it."""
    system = in_phases(start.flow).state.system
    circuit, stamp = system.circuit, system.circuit.stamp
    for count in range(1, len(pairs) + 1):
        conducts = conducting_links(
            system.network,
            circuit,
            Sequence(system.point.switch_closed, pairs).closed_after(count),
            system.point.outages,
        )
        if not np.array_equal(
            live_nodes(circuit, stamp.joins[conducts[stamp.join_links]], system.source_nodes), system.is_live
        ):
            return False
    return True
