"""Internal. Service restoration: feeds the most load by priority, in the fewest operations, with the least loss."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from algorithms.constraints.acceptance import may_follow, restoration_baseline, restoration_bounds
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES
from algorithms.flisr.beam import Expander, State, search_restoration
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.location import before_the_trip
from algorithms.flisr.radial_moves import RadialMoves
from algorithms.model import Action, LoadOff, Network, Policy, Restoration, Summary, TiepointError, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.locks import free_switches
from algorithms.reconfiguration.problem import pose
from algorithms.switching.pairs import take_switching
from algorithms.switching.sequence import SwitchingSequence
from algorithms.topology.graph import components, ends_of, fed_nodes, joined_to, supplied_nodes, touching

WORK = 150_000_000

Figures = TypeVar("Figures", Action, Summary)


@dataclass(frozen=True)
class Restored:
    sequence: SwitchingSequence
    after: Summary
    report: Restoration
    interrupted_kw: float
    load_flows: int
    warnings: tuple[str, ...]


def restoring_policy(policy: Policy) -> Policy:
    """Isolating a fault is not a matter of which controls are optimised."""
    freely = (
        {"manual_switches": True, "max_operations": None, "manual_operation_cost_kw": 1e6}
        if policy.restore_freely
        else {}
    )
    return policy.model_copy(update={"controls": ("switches",), "objective": "loss"} | freely)


class Restorer:
    """Isolates a fault and restores supply around it, from the network as found, under a `restoring_policy`."""

    def __init__(
        self, start: SolvedState, stays_dead: Flags, is_late: Callable[[], bool] = bool, work: float = WORK
    ) -> None:
        self._start, self._stays_dead, self._is_late, self._work = start, stays_dead, is_late, work
        self._network, self._policy = network, policy = start.network, start.policy
        self._compiled, self._is_usable = compile_network(network), free_switches(network, policy)
        self._moves_judged = 0
        self._healthy = self._as_before_the_trip()

    def _as_before_the_trip(self) -> SolvedState:
        """What was outside its limits then may be so again, or nothing there could be fed at all."""
        point = self._start.point
        switch_closed = point.switch_closed | before_the_trip(self._network, point)[self._compiled.switch_edge]
        is_same = np.array_equal(switch_closed, point.switch_closed)
        return (None if is_same else self._start.try_point(replace(point, switch_closed=switch_closed))) or self._start

    def restore(self, faulted: list[int], buses: tuple[int, ...] = ()) -> Restored:
        network, compiled = self._network, self._compiled
        zone = fault_zone(network, self._start.point, self._is_usable, faulted, buses)
        isolated = self._isolate(zone)
        was_fed = fed_nodes(self._network, isolated.end.point)
        may_move = np.zeros(len(compiled.in_service), bool)
        may_move[compiled.switch_edge[self._is_usable]] = True
        may_move[[*faulted, *isolated.end.point.outages]] = False
        may_move &= compiled.in_service & ~touching(compiled.skeleton, zone.nodes)
        worth = np.where(zone.nodes | self._stays_dead, np.nan, _worth(network, self._start.point, ~was_fed))
        worth[was_fed] = 0
        in_reach = self._in_reach(isolated.end.point, may_move, np.isnan(worth))
        sequence, nearest, self._moves_judged = isolated, None, 0
        if most_served := float(worth[in_reach].sum()):
            sequence, nearest = self._feed(isolated, may_move, worth, was_fed, most_served)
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
            faulted_buses=tuple(network.buses[index].id for index in buses),
            isolating=tuple(network.switches[index].id for index in zone.switches),
            restored_kw=load_kw[(is_fed & ~was_fed)[load_node]].sum(),
            stays_off=tuple(sorted(off, key=lambda each: (-(each.priority or 0), -each.p_kw))),
            binding=self._binding(isolated.end, nearest, was_fed),
        )
        cut = name_some(compiled.edge_owner[edge].id for edge in zone.tripped)
        warnings = (f"No usable switch parts the fault from its source, whose protection is taken to cut off {cut}.",)
        after = sequence.end.flow.summary if sequence is isolated else self._warm(sequence.end.flow.summary)
        interrupted_kw = float(load_kw[~was_fed[load_node]].sum())
        return Restored(sequence, after, report, interrupted_kw, self._moves_judged, warnings if cut else ())

    def _isolate(self, zone: Zone) -> SwitchingSequence:
        """The switch that feeds the zone goes first."""
        here = self._start
        if len(zone.tripped):
            here = solve_state(self._network, zone.with_protection(self._network, here.point), self._policy)
        sequence = SwitchingSequence(here)
        for switch in sorted(
            zone.switches[here.point.switch_closed[zone.switches]].tolist(), key=here.switch_current_a
        )[::-1]:
            sequence = self._operate(
                sequence, switch, sequence.end.moved_to(sequence.end.point.with_switch(switch, False))
            )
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
        self, isolated: SwitchingSequence, may_move: Flags, worth: Floats, was_fed: Flags, most_served: float
    ) -> tuple[SwitchingSequence, State | None]:
        base = isolated.end.moved_to(self._cold(isolated.end.point, was_fed))
        budget = self._policy.max_operations
        most_operations = len(may_move) if budget is None else budget - len(isolated.actions)
        expander = self._expander(base, may_move, worth, was_fed)
        searched = search_restoration(expander, most_served, most_operations, self._work, self._is_late)
        self._moves_judged = searched.moves_judged
        for state in searched.feasible:
            if state.operated and (
                sequence := self._in_order(SwitchingSequence(base, isolated.actions), self._point_of(base, state))
            ):
                feeding = map(self._warm, sequence.actions[len(isolated.actions) :])
                return isolated.then(sequence.end, *feeding), searched.nearest if state is searched.feasible[
                    0
                ] else None
            if not state.operated:
                break
        return isolated, searched.nearest

    def _warm(self, figures: Figures) -> Figures:
        """All that was dead has been taken as cold, but what stays off picks nothing up."""
        return figures.model_copy(update={"unserved_kw": figures.unserved_kw / self._policy.cold_load_factor})

    def _expander(self, base: SolvedState, may_move: Flags, worth: Floats, was_fed: Flags) -> Expander:
        base, bounds = restoration_bounds(base, self._healthy)
        if model := base.flow.radial_model(base.search_limits(bounds)):
            return RadialMoves(pose(model, self._policy).grid, model.case.closed, may_move, worth, was_fed)
        from algorithms.flisr.phase_moves import PhaseMoves  # SciPy is slow to import.

        return PhaseMoves(base, bounds, may_move, worth, was_fed)

    def _point_of(self, base: SolvedState, state: State) -> OperatingPoint:
        switch_closed = base.point.switch_closed.copy()
        switch_closed[self._compiled.switch_at[list(state.operated)]] ^= True
        return replace(base.point, switch_closed=switch_closed)

    def _in_order(self, sequence: SwitchingSequence, target: OperatingPoint) -> SwitchingSequence | None:
        """Open what is dead; then feed, the most first, and transfer, as each becomes safe. None if it gets stuck."""
        end, grid = sequence.end.try_point(target), self._compiled.skeleton
        # The search does not see a generator's voltage control, which may yet break a limit.
        if not (worst := end and restoration_baseline(end, sequence.end, self._healthy)):
            return None
        while len(pending := np.flatnonzero(sequence.end.point.switch_closed != target.switch_closed)):
            here, is_fed = sequence.end, fed_nodes(self._network, sequence.end.point)
            live_ends = {
                switch: is_fed[ends_of(grid, [self._compiled.switch_edge[switch]])].sum() for switch in pending.tolist()
            }
            if dead := [switch for switch, ends in live_ends.items() if not ends and not target.switch_closed[switch]]:
                sequence = self._operate(sequence, dead[0], here.moved_to(here.point.with_switch(dead[0], False)))
                continue
            feeding = (
                (switch, here.try_point(here.point.with_switch(switch, True)))
                for switch, ends in live_ends.items()
                if ends == 1
            )
            if safe := [(switch, after) for switch, after in feeding if after and may_follow(after, worst)]:
                sequence = self._operate(sequence, *min(safe, key=lambda each: each[1].flow.unserved_kw))
                continue
            longer = take_switching(worst, sequence, target.switch_closed, backtracks=False)
            if len(longer.actions) == len(sequence.actions):
                return None
            sequence = longer
        return sequence

    def _binding(self, isolated: SolvedState, nearest: State | None, was_fed: Flags) -> tuple[Violation, ...]:
        if nearest is None:
            return ()
        try:
            violations = isolated.moved_to(self._cold(self._point_of(isolated, nearest), was_fed)).violations
        except TiepointError:
            return ()
        old = {(each.kind, each.id) for each in isolated.violations}
        return tuple([each for each in violations if (each.kind, each.id) not in old] or violations)[:5]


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
