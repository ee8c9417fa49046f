"""Internal. Service restoration: feeds the most load by priority, in the fewest operations, with the least loss."""

import functools
import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.search_bounds import kernels_keep_the_rule, radial_model
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import MODES, SWITCHES, control_of
from algorithms.flisr.beam import Expander, State, search_restoration
from algorithms.flisr.full_flow_moves import FullFlowMoves
from algorithms.flisr.indicators import Place
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.location import before_the_trip
from algorithms.flisr.radial_moves import RadialMoves
from algorithms.model import Action, LoadOff, Network, Policy, Restoration, Summary, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.locks import free_switches
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.outer_loops import one_way_regulators, with_mode, would_run_away
from algorithms.reconfiguration.problem import pose
from algorithms.switching.pairs import take_switching
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier
from algorithms.topology.graph import (
    close_without_loops,
    components,
    ends_of,
    fed_nodes,
    joined_to,
    supplied_nodes,
    touching,
)
from algorithms.topology.tree import SupplyTree

WORK = 150_000_000
_LEAST_STANDING_SHARE = 0.98
# Each limit of a policy, and the field that replaces it in restoration.
EMERGENCY_LIMITS = {
    "v_min_pu": "emergency_v_min_pu",
    "v_max_pu": "emergency_v_max_pu",
    "max_loading_pct": "emergency_loading_pct",
}

Figures = TypeVar("Figures", Action, Summary)


@dataclass(frozen=True)
class Restored:
    sequence: SwitchingSequence
    after: Summary
    report: Restoration
    obstacle: str | None
    """What keeps more load from being fed."""
    interrupted_kw: float
    load_flows: int
    warnings: tuple[str, ...]


def restoring_policy(policy: Policy) -> Policy:
    """Restoration uses switches whichever controls are optimised, and keeps to any emergency limits."""
    update: dict[str, object] = {"controls": ("switches",), "objective": "loss"}
    if policy.restore_freely:
        update |= {"manual_switches": True, "max_operations": None, "manual_operation_cost_kw": 1e6}
    emergency = {name: getattr(policy, replacing) for name, replacing in EMERGENCY_LIMITS.items()}
    return policy.model_copy(update=update | {name: limit for name, limit in emergency.items() if limit is not None})


class Restorer:
    """Isolates a fault and restores supply around it, from the network as found, under a `restoring_policy`."""

    def __init__(
        self,
        start: SolvedState,
        stays_dead: Flags,
        is_late: Callable[[], bool] = bool,
        work: float = WORK,
        were_closed: Sequence[int] = (),
        standing: Sequence[Action] = (),
    ) -> None:
        """`were_closed` are edges that are known to have conducted before the trip.

        The `standing` steps are kept while they are safe and feed nearly as much as the best, so that the meters' noise
        does not change a plan that the operator is reading.
        """
        self._standing = [each for each in standing if control_of(each) is SWITCHES]
        self._start, self._stays_dead, self._is_late, self._work = start, stays_dead, is_late, work
        self._network, self._policy = network, policy = start.network, start.policy
        self._compiled, self._is_usable = compile_network(network), free_switches(network, policy)
        self._moves_judged, self._before_trip = 0, before_the_trip(network, start.point, were_closed)

    def _healthy(self, zone: Zone) -> SolvedState:
        """The network with supply through the zone again. What was outside its limits then may be so again.

        No other switch is taken as closed: one that an earlier restoration opened to shed load would excuse overloads.
        """
        point, grid, switch_edge = self._start.point, self._compiled.skeleton, self._compiled.switch_edge
        if not (point.outages or (self._before_trip[switch_edge] & ~point.switch_closed).any()):
            return self._start
        tree, around = SupplyTree(grid, self._before_trip), switch_edge[zone.switches]
        ways = [
            edge
            for node in np.unique(ends_of(grid, around[self._before_trip[around]])).tolist()
            for edge in tree.path_from_source(node)
        ]
        switch_closed = point.switch_closed | np.isin(switch_edge, ways)
        return self._start.try_point(replace(point, switch_closed=switch_closed, outages=())) or self._start

    def verifier(self, zone: Zone) -> SequenceVerifier:
        """Judges given steps as the restorer judges its own."""
        point = zone.with_protection(self._network, self._start.point)
        rule = Acceptance(
            self._start.stepped_to(self._cold(point, fed_nodes(self._network, point))), self._healthy(zone)
        )
        isolating = {self._network.switches[index].id for index in zone.switches}
        return SequenceVerifier(rule, self._stays_dead | zone.nodes, isolating)

    def restore(self, place: Place, zone: Zone | None = None, lost_buses: tuple[int, ...] = ()) -> Restored:
        network, compiled, faulted = self._network, self._compiled, list(place.branches)
        zone = zone or fault_zone(network, self._start.point, self._is_usable, faulted, place.buses)
        isolated, healthy = self._open_dead_loops(self._isolate(zone), zone), self._healthy(zone)
        was_fed = fed_nodes(self._network, isolated.end.point)
        may_move = np.zeros(len(compiled.in_service), bool)
        is_unmoved = isolated.end.point.switch_closed == self._start.point.switch_closed
        may_move[compiled.switch_edge[self._is_usable & is_unmoved]] = True
        may_move[[*faulted, *compiled.switch_edge[zone.switches], *isolated.end.point.outages]] = False
        may_move &= compiled.in_service & ~touching(compiled.skeleton, zone.nodes)
        worth = np.where(zone.nodes | self._stays_dead, np.nan, _worth(network, self._start.point, ~was_fed))
        worth[was_fed] = 0
        in_reach = self._in_reach(isolated.end.point, may_move, np.isnan(worth))
        sequence, binding, obstacle, self._moves_judged = isolated, tuple[Violation, ...](), None, 0
        if most_served := float(worth[in_reach].sum()):
            sequence, binding, obstacle = self._feed(isolated, healthy, may_move, worth, was_fed, most_served)
        is_fed, load_node = fed_nodes(self._network, sequence.end.point), compiled.node_of["load"]
        load_kw = self._start.point.load_kva.real.clip(min=0)
        causes = np.select([zone.nodes, ~in_reach], ["in_faulted_zone", "no_path"], "limit")[load_node]
        off = (
            LoadOff(
                load=load.id, p_kw=load_kw[index], customers=load.customers, priority=load.priority, cause=causes[index]
            )
            for index in np.flatnonzero(~is_fed[load_node] & (self._start.point.load_kva != 0))
            for load in [network.loads[index]]
        )
        report = Restoration(
            faulted=tuple(network.branches[index].id for index in faulted),
            faulted_buses=tuple(network.buses[index].id for index in place.buses),
            lost_buses=tuple(network.buses[index].id for index in lost_buses),
            isolating=tuple(network.switches[index].id for index in zone.switches),
            restored_kw=load_kw[(is_fed & ~was_fed)[load_node]].sum(),
            stays_off=tuple(sorted(off, key=lambda each: (-(each.priority or 0), -each.p_kw))),
            binding=binding,
        )
        cut = name_some(compiled.edge_owner[edge].id for edge in zone.tripped)
        warnings = (
            f"No usable switch parts the fault from its source, whose protection is taken to cut off {cut}.",
        ) * bool(cut)
        if objection := Acceptance(healthy).service_objection(sequence.end):
            warnings += (f"Supply comes first, but after these steps {objection}.",)
        after = sequence.end.flow.summary if sequence is isolated else self._warm(sequence.end.flow.summary)
        interrupted_kw = float(load_kw[~was_fed[load_node]].sum())
        return Restored(sequence, after, report, obstacle, interrupted_kw, self._moves_judged, warnings)

    def _isolate(self, zone: Zone) -> SwitchingSequence:
        """The switch that feeds the zone goes first."""
        here = self._start
        if len(zone.tripped):
            here = solve_state(self._network, zone.with_protection(self._network, here.point), self._policy)
        sequence, tree = SwitchingSequence(here), SupplyTree(self._compiled.skeleton, self._before_trip)
        closed = self._compiled.switch_edge[zone.switches[here.point.switch_closed[zone.switches]]]
        for switch in self._compiled.switch_at[tree.from_the_source_out(closed)].tolist():
            sequence = self._operate(
                sequence, switch, sequence.end.moved_to(sequence.end.point.with_switch(switch, False))
            )
        return sequence

    def _open_dead_loops(self, sequence: SwitchingSequence, zone: Zone) -> SwitchingSequence:
        """A fault may have left a transfer's loop closed and without supply. Its tie is opened before it is fed."""
        compiled, point = self._compiled, sequence.end.point
        is_live = touching(compiled.skeleton, fed_nodes(self._network, point) | zone.nodes)[compiled.switch_edge]
        ties = np.flatnonzero(point.switch_closed & ~compiled.normal.switch_closed & self._is_usable & ~is_live)
        closed, edges = compiled.conducting(point), compiled.switch_edge[ties]
        closed[edges] = False
        for switch in ties[~close_without_loops(compiled.skeleton, closed, edges.tolist())[edges]].tolist():
            after = sequence.end.moved_to(sequence.end.point.with_switch(switch, False))
            sequence = self._operate(sequence, switch, after)
        return sequence

    def _operate(self, sequence: SwitchingSequence, switch: int, after: SolvedState) -> SwitchingSequence:
        return sequence.then(after, SWITCHES.action(sequence.end, after, after, switch))

    def _in_reach(self, point: OperatingPoint, may_move: Flags, is_barred: Flags) -> Flags:
        grid, closed = self._compiled.skeleton, self._compiled.conducting(point)
        is_barred = joined_to(components(grid, closed & ~may_move), is_barred)
        return supplied_nodes(grid, (closed | may_move) & ~touching(grid, is_barred))

    def _cold(self, point: OperatingPoint, was_fed: Flags) -> OperatingPoint:
        is_cold, has_tripped = (~was_fed[self._compiled.node_of[kind]] for kind in ("load", "generator"))
        point = point.with_loads(point.load_kva * np.where(is_cold, self._policy.cold_load_factor, 1))
        return replace(point, generator_kva=point.generator_kva * ~(has_tripped & self._policy.generators_trip))

    def _feed(
        self,
        isolated: SwitchingSequence,
        healthy: SolvedState,
        may_move: Flags,
        worth: Floats,
        was_fed: Flags,
        most_served: float,
    ) -> tuple[SwitchingSequence, tuple[Violation, ...], str | None]:
        """Returns the whole sequence; and the limits, and in words the cause, that keep it from feeding more."""
        base = isolated.end.moved_to(self._cold(isolated.end.point, was_fed))
        rule, budget = Acceptance(base, healthy), self._policy.max_operations
        point_with = functools.partial(self._point_with, base.point)
        expander: Expander
        if model := kernels_keep_the_rule(rule, base) and radial_model(rule, base, relieves=False):
            expander = RadialMoves(pose(model, self._policy).grid, model.case.closed, may_move, worth, was_fed)
        else:
            expander = FullFlowMoves(rule, point_with, may_move, worth, was_fed)
        most_operations = len(may_move) if budget is None else budget - len(isolated.actions)
        searched = search_restoration(expander, most_served, most_operations, self._work, self._is_late)
        self._moves_judged, whole, nearest = searched.moves_judged, isolated, searched.nearest
        states, kept = searched.feasible, self._standing_state(base.point, may_move, worth, was_fed)
        if kept and kept.served >= _LEAST_STANDING_SHARE * states[0].served and len(kept.operated) <= most_operations:
            states = [kept, *states]
        for state in itertools.takewhile(lambda each: each.operated, states):
            if sequence := self._in_order(rule, SwitchingSequence(base), point_with(state.operated)):
                whole = isolated.then(sequence.end, *map(self._warm, sequence.actions))
                nearest = nearest if state.served == searched.feasible[0].served else None
                break
        more = nearest and base.try_point(point_with(nearest.operated))
        return (whole, _binding(rule, more), rule.objection(more)) if more else (whole, (), None)

    def _standing_state(self, base: OperatingPoint, may_move: Flags, worth: Floats, was_fed: Flags) -> State | None:
        """None unless the standing steps still restore something, move only what may move, and cut nothing off."""
        end = functools.reduce(functools.partial(SWITCHES.apply, self._network), self._standing, base)
        operated = self._compiled.switch_edge[end.switch_closed != base.switch_closed]
        if not (len(operated) and may_move[operated].all()):
            return None
        is_fed, has_load = fed_nodes(self._network, end), self._compiled.node_of["load"]
        served = float(worth[is_fed].sum())  # NaN if they feed what must stay dead.
        is_sound = served > 0 and not (was_fed & ~is_fed)[has_load].any()
        return State(frozenset(operated.tolist()), served, 0.0, 0.0) if is_sound else None

    def _warm(self, figures: Figures) -> Figures:
        """All that was dead has been taken as cold, but what stays off picks nothing up."""
        return figures.model_copy(update={"unserved_kw": figures.unserved_kw / self._policy.cold_load_factor})

    def _point_with(self, base: OperatingPoint, operated: Collection[int]) -> OperatingPoint:
        """Operate these edges' switches. A regulator that they feed backwards goes to manual, if advice may do so."""
        network, switch_closed = self._network, base.switch_closed.copy()
        switch_closed[self._compiled.switch_at[list(operated)]] ^= True
        point = replace(base, switch_closed=switch_closed)
        for name in set(would_run_away(network, point)) - set(self._start.backfed_regulators):
            index = self._compiled.index_of["tap"][name]
            is_one_way = len(network.lines) + index in one_way_regulators(network, point)
            if is_one_way and not MODES.is_locked(network, self._policy, device := len(network.capacitors) + index):
                point = with_mode(network, point, device, is_automatic=False)
        return point

    def _in_order(
        self, rule: Acceptance, sequence: SwitchingSequence, target: OperatingPoint
    ) -> SwitchingSequence | None:
        """Change modes, and open what is dead; then feed, the most first, and transfer, as each becomes safe.

        Returns None if it gets stuck.
        """
        for device in np.flatnonzero(MODES.differs(sequence.end.point, target)).tolist():
            after = sequence.end.moved_to(MODES.toward(sequence.end.point, target, device))
            sequence = sequence.then(after, MODES.action(sequence.end, after, after, device))
        while len(pending := np.flatnonzero(sequence.end.point.switch_closed != target.switch_closed)):
            here, is_fed = sequence.end, fed_nodes(self._network, sequence.end.point)
            live_ends = (
                is_fed[ends_of(self._compiled.skeleton, self._compiled.switch_edge[pending])].reshape(2, -1).sum(axis=0)
            )
            if dead := pending[(live_ends == 0) & ~target.switch_closed[pending]].tolist():
                sequence = self._operate(sequence, dead[0], here.moved_to(here.point.with_switch(dead[0], False)))
                continue
            feeding = (
                (switch, here.try_point(point))
                for switch in pending[live_ends == 1].tolist()
                if here.flow.partly_fed_buses(point := here.point.with_switch(switch, True))
                <= here.flow.partly_fed_buses(here.point)
            )
            if safe := [(switch, after) for switch, after in feeding if after and rule.admits(after)]:
                sequence = self._operate(sequence, *min(safe, key=lambda each: each[1].flow.unserved_kw))
                continue
            longer = take_switching(rule, sequence, target.switch_closed, backtracks=False)
            if len(longer.actions) == len(sequence.actions):
                return None
            sequence = longer
        return sequence


def _binding(rule: Acceptance, more: SolvedState) -> tuple[Violation, ...]:
    """The primary's limits that feeding more breaks; and with an undervoltage, how low it takes the customers."""
    binding = rule.breached_limits(more)[:5]
    lowest_pu = min((each.value for each in binding if each.kind == "undervoltage"), default=0.0)
    is_lower = more.is_service & more.rows_of(Quantity.VOLTAGE) & (more.values < lowest_pu)
    return (*more.name_violations(more.excess * is_lower, 1), *binding)


def _worth(network: Network, point: OperatingPoint, is_off: Flags) -> Floats:
    """By node, in whole numbers so that sums are exact. Any load outweighs all those of lower priority together."""
    node = compile_network(network).node_of["load"]
    loads = np.flatnonzero(is_off[node] & (point.load_kva != 0))
    worth = np.maximum(np.round(10 * point.load_kva.real[loads]), 1)
    priority = np.array([network.loads[each].priority or 0 for each in loads])
    for level in np.unique(priority)[1:]:
        worth[priority == level] *= min(
            np.ceil((worth[priority < level].sum() + 1) / worth[priority == level].min()) * 10, 1e60
        )
    return np.bincount(node[loads], worth, len(is_off)).astype(float)
