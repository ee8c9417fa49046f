"""Internal. A planned outage: moves the load beyond some branches, closing before opening, and then isolates them."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import point_after
from algorithms.flisr.beam import BeamResult, State
from algorithms.flisr.isolation import Zone
from algorithms.flisr.supply_search import WORK, SupplySearch, binding_limits
from algorithms.model import Action, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.locks import free_switches
from algorithms.model.names import switch_label
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.walk import Move, Walk
from algorithms.topology.customers import customer_nodes
from algorithms.topology.graph import components, fed_nodes, joined_to
from algorithms.topology.tree import SupplyTree

_MOST_SEARCHES = 5


@dataclass(frozen=True)
class OutageOrder:
    sequence: SwitchingSequence
    served: float
    is_interrupted: Flags
    """By node: loses its supply, and has it back by the end."""
    interrupted_kw: float
    service_objection: str | None
    refusals: dict[int, str]
    """By switch: why it may not close a loop, so that it closes only after an opening."""

    @property
    def rank(self) -> tuple[float, float, bool, int, float]:
        steps, loss_kw = len(self.sequence.actions), self.sequence.end.flow.loss_kw
        return -self.served, self.interrupted_kw, bool(self.service_objection), steps, loss_kw


class OutagePlanner:
    """Keeps the most load supplied, with no break if it can, in the fewest operations and with the least loss.

    It searches as restoration does, from the state in which the zone is simply cut out. The order then takes the same
    operations the other way round, so that nothing is cut off before its new supply is there.
    """

    def __init__(self, start: SolvedState, zone: Zone, stays_dead: Flags, is_late: Callable[[], bool]) -> None:
        network, compiled = start.network, compile_network(start.network)
        self._start, self._zone, self._stays_dead, self._is_late = start, zone, stays_dead, is_late
        self._was_fed, closed = fed_nodes(network, start.point), compiled.conducting(start.point)
        self._tree, has_customer = SupplyTree(compiled.skeleton, closed), customer_nodes(network)
        switch_closed = start.point.switch_closed.copy()
        switch_closed[zone.switches] = False
        # A spare line that is open at both ends may be used. Customers who are off already stay so.
        is_barred = ~self._was_fed & (stays_dead | joined_to(components(compiled.skeleton, closed), has_customer))
        is_usable, isolated = free_switches(network, start.policy), replace(start.point, switch_closed=switch_closed)
        self.search = SupplySearch(start, isolated, zone, is_usable, is_barred, has_customer.astype(float))
        self.load_flows, self.obstacle, self.binding = 0, "", tuple[Violation, ...]()
        """With `binding`: what keeps more load from being supplied, or the zone from being isolated at all."""

    def plan(self) -> OutageOrder | None:
        """A tie that may not close a loop is tried once as it is, and then the search is repeated without it."""
        rule = Acceptance(self._start.stepped_to(self.search.base), self._start)
        search, orders, first = self.search, list[OutageOrder](), None
        for _ in range(_MOST_SEARCHES):
            searched = self._searched(search, rule)
            first, refused = first or searched, dict[int, str]()
            orders += self._orders(search, searched.feasible, refused)
            best = min(orders, key=lambda each: each.rank, default=None)
            if not refused or (best and best.served >= searched.feasible[0].served and not best.interrupted_kw):
                break
            is_usable = search.is_usable & ~np.isin(np.arange(len(search.is_usable)), list(refused))
            search = replace(search, is_usable=is_usable)
        if first and first.nearest and best and best.served == first.feasible[0].served:
            more = rule.start.try_point(search.point_with(rule.start.point, first.nearest.operated))
            self.obstacle = (rule.objection(more) if more else "the load flow has no solution") or ""
            self.binding = binding_limits(rule, more) if more else ()
        return best

    def _searched(self, search: SupplySearch, rule: Acceptance) -> BeamResult:
        budget, isolating = rule.policy.max_operations, int(self._start.point.switch_closed[self._zone.switches].sum())
        if not search.most_served:
            return BeamResult([State(frozenset(), 0.0, 0.0, 0.0)], 0, None)
        searched = search.run(rule, len(search.may_move) if budget is None else budget - isolating, WORK, self._is_late)
        self.load_flows += searched.moves_judged
        return searched

    def _orders(self, search: SupplySearch, states: list[State], refused: dict[int, str]) -> Iterator[OutageOrder]:
        """The best states that have a safe order, until one leaves nothing to wish for."""
        least_served = 0.0
        for state in states:
            if state.served < least_served:
                return
            if order := self._in_order(search.point_with(search.base, state.operated), state.served, refused):
                yield order
                if not (order.interrupted_kw or order.service_objection):
                    return
                least_served = state.served

    def _in_order(self, target: OperatingPoint, served: float, refused: dict[int, str]) -> OutageOrder | None:
        start, network = self._start, self._start.network
        is_off = ~fed_nodes(network, target)
        # Supply comes before the service level here, as it does in restoration.
        walk = Walk(Acceptance(start, start), target, self._stays_dead | is_off)
        kept = self._kept_to_the_last(target, is_off)
        moving = replace(walk, target=replace(target, switch_closed=target.switch_closed | kept))

        def shed(own: Walk, sequence: SwitchingSequence) -> SwitchingSequence | None:
            return own.cut(sequence, self._live_openings(own, sequence.end), is_off)

        refusals: dict[int, str] = {}

        def interrupt(sequence: SwitchingSequence) -> SwitchingSequence | None:
            here = sequence.end
            for switch in set(walk.pending(here, closes=True, live_ends=2)) - set(refusals):
                refusals[switch] = f"switch {switch_label(network, switch)} {walk.obstacle(here, switch)}"
            openings = self._live_openings(walk, here)[::-1]
            return walk.cut(sequence, openings, ~self._stays_dead) if refusals else None

        sheddings = (functools.partial(shed, each) for each in (moving, walk))
        moves: tuple[Move, ...] = (walk.open_dead, walk.feed, moving.transfer, *sheddings, interrupt)
        sequence = walk.take(walk.change_modes(SwitchingSequence(start)), *moves)
        refused |= refusals
        if not walk.has_arrived(sequence):
            self.obstacle = (
                self.obstacle or next(iter(refusals.values()), "") or self._why_not_opened(walk, sequence.end)
            )
            return None
        sequence, is_interrupted = self._with_breaks(sequence, is_off)
        load_kw: Floats = np.abs(start.point.load_kva) * is_interrupted[compile_network(network).node_of["load"]]
        objection = Acceptance(start, keeps_target=False).service_objection(sequence.end)
        return OutageOrder(sequence, served, is_interrupted, float(load_kw.sum()), objection, refusals)

    def _why_not_opened(self, walk: Walk, here: SolvedState) -> str:
        after = here.try_point(walk.target)
        return (walk.rule.objection(after) if after else None) or "no order of the steps keeps the limits"

    def _live_openings(self, walk: Walk, here: SolvedState) -> list[int]:
        """From the source out."""
        compiled = compile_network(here.network)
        edges = compiled.switch_edge[walk.pending(here, closes=False, live_ends=2)]
        return list(compiled.switch_at[self._tree.from_the_source_out(edges)].tolist())

    def _kept_to_the_last(self, target: OperatingPoint, is_off: Flags) -> Flags:
        """The switches that go on feeding, as they do now, what will be off: it keeps its supply during the moves."""
        start, compiled = self._start, compile_network(self._start.network)
        opened = start.point.switch_closed & ~target.switch_closed
        # Of the two ends of such a switch, the one that is further from the source is dead at the end.
        edges = compiled.skeleton.edges[compiled.switch_edge]
        far = np.where(self._tree.depth[edges["start"]] > self._tree.depth[edges["end"]], edges["start"], edges["end"])
        kept = opened & is_off[far]
        as_now = replace(start.point, switch_closed=start.point.switch_closed & (~opened | kept))
        return np.asarray(kept & fed_nodes(start.network, as_now)[far])

    def _with_breaks(self, sequence: SwitchingSequence, is_off: Flags) -> tuple[SwitchingSequence, Flags]:
        """Nobody may stop while load waits to be fed again. Returns the steps so marked, and the nodes that wait."""
        network, point, actions = self._start.network, self._start.point, list[Action]()
        is_interrupted = np.zeros(len(is_off), bool)
        for action in sequence.actions:
            point = point_after(network, point, action)
            is_waiting = self._was_fed & ~fed_nodes(network, point) & ~is_off
            actions.append(action.model_copy(update={"may_stop": False}) if is_waiting.any() else action)
            is_interrupted |= is_waiting
        return replace(sequence, actions=tuple(actions)), is_interrupted
