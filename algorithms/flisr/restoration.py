"""Internal. Service restoration: feeds the most load by priority, in the fewest operations, with the least loss."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES, control_of
from algorithms.flisr.beam import State
from algorithms.flisr.indicators import Place
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.location import before_the_trip
from algorithms.flisr.supply_search import WORK, SupplySearch, binding_limits, with_cold_load, without_cold_load
from algorithms.model import Action, Policy, Restoration, Summary, Violation
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.locks import free_switches
from algorithms.model.names import label_owners
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier
from algorithms.switching.walk import Walk, operated
from algorithms.topology.graph import (
    close_without_loops,
    ends_of,
    fed_nodes,
    touching,
)
from algorithms.topology.tree import SupplyTree

_LEAST_STANDING_SHARE = 0.98
# Each limit of a policy, and the field that replaces it in restoration.
EMERGENCY_LIMITS = {
    "v_min_pu": "emergency_v_min_pu",
    "v_max_pu": "emergency_v_max_pu",
    "max_loading_pct": "emergency_loading_pct",
}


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


def crew_policy(policy: Policy) -> Policy:
    """For work to which a crew goes out anyway: restoration, a planned outage and the return to normal."""
    freed = {"manual_switches": True, "max_operations": None, "manual_operation_cost_kw": 1e6}
    return policy.model_copy(update={"objective": "loss"} | (freed if policy.restore_freely else {}))


def restoring_policy(policy: Policy) -> Policy:
    """Restoration uses switches whichever controls are optimised, and keeps to any emergency limits."""
    update: dict[str, object] = {"controls": ("switches",)}
    emergency = {name: getattr(policy, replacing) for name, replacing in EMERGENCY_LIMITS.items()}
    return crew_policy(policy).model_copy(
        update=update | {name: limit for name, limit in emergency.items() if limit is not None}
    )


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
            self._start.stepped_to(with_cold_load(self._network, self._policy, point)), self._healthy(zone)
        )
        isolating = {self._network.switches[index].id for index in zone.switches}
        return SequenceVerifier(rule, self._stays_dead | zone.nodes, isolating)

    def restore(self, place: Place, zone: Zone | None = None, lost_buses: tuple[int, ...] = ()) -> Restored:
        network, compiled, faulted = self._network, self._compiled, list(place.branches)
        zone = zone or fault_zone(network, self._start.point, self._is_usable, faulted, place.buses)
        isolated, healthy = self._open_dead_loops(self._isolate(zone), zone), self._healthy(zone)
        is_usable = self._is_usable & (isolated.end.point.switch_closed == self._start.point.switch_closed)
        is_usable &= ~np.isin(compiled.switch_edge, faulted)
        search = SupplySearch(self._start, isolated.end.point, zone, is_usable, self._stays_dead)
        sequence, binding, obstacle, self._moves_judged = isolated, tuple[Violation, ...](), None, 0
        if search.most_served:
            sequence, binding, obstacle = self._feed(isolated, healthy, search)
        is_fed, load_node = fed_nodes(self._network, sequence.end.point), compiled.node_of["load"]
        load_kw, was_fed = self._start.point.load_kva.real.clip(min=0), search.was_fed
        report = Restoration(
            faulted=tuple(network.branches[index].id for index in faulted),
            faulted_buses=tuple(network.buses[index].id for index in place.buses),
            lost_buses=tuple(network.buses[index].id for index in lost_buses),
            isolating=tuple(network.switches[index].id for index in zone.switches),
            restored_kw=load_kw[(is_fed & ~was_fed)[load_node]].sum(),
            stays_off=search.loads_off(~is_fed, self._start.point.load_kva, "in_faulted_zone"),
            binding=binding,
        )
        cut = label_owners(network, (compiled.edge_owner[edge] for edge in zone.tripped))
        warnings = (
            f"No usable switch parts the fault from its source, whose protection is taken to cut off {cut}.",
        ) * bool(cut)
        if objection := Acceptance(healthy).service_objection(sequence.end):
            warnings += (f"Supply comes first, but after these steps {objection}.",)
        after = (
            sequence.end.flow.summary
            if sequence is isolated
            else without_cold_load(self._policy, sequence.end.flow.summary)
        )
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
            sequence = operated(sequence, switch, sequence.end.moved_to(sequence.end.point.with_switch(switch, False)))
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
            sequence = operated(sequence, switch, after)
        return sequence

    def _feed(
        self, isolated: SwitchingSequence, healthy: SolvedState, search: SupplySearch
    ) -> tuple[SwitchingSequence, tuple[Violation, ...], str | None]:
        """Returns the whole sequence; and the limits, and in words the cause, that keep it from feeding more."""
        base = isolated.end.moved_to(with_cold_load(self._network, self._policy, isolated.end.point))
        rule, budget = Acceptance(base, healthy), self._policy.max_operations
        most_operations = len(search.may_move) if budget is None else budget - len(isolated.actions)
        searched = search.run(rule, most_operations, self._work, self._is_late)
        self._moves_judged, whole, nearest = searched.moves_judged, isolated, searched.nearest
        states, kept = searched.feasible, self._standing_state(base.point, search)
        if kept and kept.served >= _LEAST_STANDING_SHARE * states[0].served and len(kept.operated) <= most_operations:
            states = [kept, *states]
        for state in itertools.takewhile(lambda each: each.operated, states):
            walk = Walk(rule, search.point_with(base.point, state.operated), np.isnan(search.worth))
            sequence = walk.take(walk.change_modes(SwitchingSequence(base)), walk.open_dead, walk.feed, walk.transfer)
            if walk.has_arrived(sequence):
                whole = isolated.then(
                    sequence.end, *(without_cold_load(self._policy, each) for each in sequence.actions)
                )
                nearest = nearest if state.served == searched.feasible[0].served else None
                break
        more = nearest and base.try_point(search.point_with(base.point, nearest.operated))
        return (whole, binding_limits(rule, more), rule.objection(more)) if more else (whole, (), None)

    def _standing_state(self, base: OperatingPoint, search: SupplySearch) -> State | None:
        """None unless the standing steps still restore something, move only what may move, and cut nothing off."""
        end = functools.reduce(functools.partial(SWITCHES.apply, self._network), self._standing, base)
        moved = self._compiled.switch_edge[end.switch_closed != base.switch_closed]
        if not (len(moved) and search.may_move[moved].all()):
            return None
        is_fed, has_load = fed_nodes(self._network, end), self._compiled.node_of["load"]
        served = float(search.worth[is_fed].sum())  # NaN if they feed what must stay dead.
        is_sound = served > 0 and not (search.was_fed & ~is_fed)[has_load].any()
        return State(frozenset(moved.tolist()), served, 0.0, 0.0) if is_sound else None
