"""Internal. The return to normal: takes every device back to the model's setting, as far as tags and limits allow."""

import functools
from dataclasses import replace

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import MODES
from algorithms.model import TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import Ranges
from algorithms.model.locks import free_switches
from algorithms.model.normal_state import SAME_WITHIN_PU, off_normal
from algorithms.model.plan import OffNormal
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.settings import take_settings
from algorithms.switching.walk import Move, Walk
from algorithms.topology.customers import customer_nodes
from algorithms.topology.graph import fed_nodes, supplied_nodes, touching


def feeding_rule(start: SolvedState) -> Acceptance:
    """What is dead has no figures of its own to be compared with, so it may be as it is in the normal state."""
    normal = replace(start.point, switch_closed=compile_network(start.network).normal.switch_closed)
    if not (fed_nodes(start.network, normal) & ~fed_nodes(start.network, start.point)).any():
        return Acceptance(start, start)
    load_kva = start.point.load_kva
    is_dead = ~fed_nodes(start.network, start.point)[compile_network(start.network).node_of["load"]]
    try:
        warm = normal.with_loads(np.where(is_dead, load_kva / start.policy.cold_load_factor, load_kva))
        return Acceptance(start, start.stepped_to(warm))
    except TiepointError:
        return Acceptance(start, start)


class ReturnPlanner:
    """Feeds what is dead first, then moves the open points back, closing before opening, and then the settings.

    In `start`, what is dead has its cold load.
    """

    def __init__(self, start: SolvedState, ranges: Ranges, stays_dead: Flags) -> None:
        self._start, self._ranges, self._network = start, ranges, start.network
        self._compiled = compiled = compile_network(start.network)
        self._is_free = free_switches(start.network, start.policy)
        switch_closed = np.where(self._is_free, compiled.normal.switch_closed, start.point.switch_closed)
        self._walk = self._feeding = Walk(
            feeding_rule(start), replace(start.point, switch_closed=switch_closed), stays_dead
        )
        self._keeping_limits = replace(self._feeding, rule=Acceptance(start, start))

    def plan(self) -> SwitchingSequence:
        start, walk = self._start, self._walk
        sequence = walk.take(SwitchingSequence(start), walk.open_dead, self._feed_the_normal_way)
        # Where load is off, the moves are the end of a restoration, and are judged as one.
        has_outage = start.flow.unserved_kw > 0
        self._walk = walk = replace(walk, rule=Acceptance(start, start if has_outage else None, keeps_target=False))
        may_cut = ~fed_nodes(self._network, self._compiled.normal) & ~customer_nodes(self._network)

        def open_spare(done: SwitchingSequence) -> SwitchingSequence | None:
            return walk.cut(done, walk.pending(done.end, closes=False, live_ends=2), may_cut)

        # The search that backtracks finds a whole order if there is one. Only the greedy one goes part of the way.
        transfer, count = functools.partial(walk.transfer, backtracks=True), -1
        while len(sequence.actions) > count:  # A setting may make a transfer possible, and the other way round.
            count = len(sequence.actions)
            moves: tuple[Move, ...] = (self._feed_the_normal_way, transfer, walk.transfer, self._keeping_limits.feed)
            # A limit that the normal state breaks is broken again only for load that has no other supply.
            sequence = walk.take(sequence, open_spare, *moves, self._feeding.feed, walk.close_designed_loop)
            if target := sequence.end.try_point(self._normal_settings(sequence.end.point)):
                sequence = take_settings(walk.rule, sequence, target)
        return sequence

    def _feed_the_normal_way(self, sequence: SwitchingSequence) -> SwitchingSequence | None:
        """Nobody knows quite what a dead section will draw, so it is put on a tie only as a last resort."""
        compiled, target, point = self._compiled, self._feeding.target, sequence.end.point
        as_normal = supplied_nodes(compiled.skeleton, compiled.conducting(point) & compiled.conducting(compiled.normal))
        is_near = touching(compiled.skeleton, as_normal)[compiled.switch_edge]
        nearer = replace(target, switch_closed=np.where(is_near, target.switch_closed, point.switch_closed))
        return replace(self._keeping_limits, target=nearer).feed(sequence)

    def _may_set(self, device: int) -> bool:
        is_in_use = ("capacitors" if self._ranges.is_bank[device] else "taps") in self._start.policy.controls
        return is_in_use and not MODES.is_locked(self._network, self._start.policy, device)

    def _normal_settings(self, point: OperatingPoint) -> OperatingPoint:
        normal, ranges = self._compiled.normal, self._ranges
        may_set = np.array([self._may_set(each) for each in range(len(ranges.start))], bool)
        is_reset = may_set[~ranges.is_bank] & (np.abs(point.set_point_pu - normal.set_point_pu) > SAME_WITHIN_PU)
        is_placed = may_set & ~normal.is_automatic
        point = point.with_positions(
            np.where(is_placed, normal.positions.clip(ranges.low, ranges.high), point.positions)
        )
        is_automatic = np.where(may_set, normal.is_automatic, point.is_automatic)
        return replace(
            point, is_automatic=is_automatic, set_point_pu=np.where(is_reset, normal.set_point_pu, point.set_point_pu)
        )

    def left_off_normal(self, end: SolvedState, otherwise: str | None = None) -> tuple[OffNormal, ...]:
        """Each with what holds it. `otherwise` is the cause for those that are free to move, if it is known."""
        return tuple(
            each.model_copy(update={"why": self._lock_on(each) or otherwise or self._obstacle_to(each, end)})
            for each in off_normal(self._network, end.point)
        )

    def _lock_on(self, device: OffNormal) -> str | None:
        index = self._compiled.index_of[device.element][device.id]
        if device.element == "switch":
            is_free = self._is_free[index]
        else:
            is_free = self._may_set(index + len(self._network.capacitors) * (device.element == "tap"))
        return None if is_free else "It is tagged, locked or in doubt, or the policy does not let advice move it."

    def _obstacle_to(self, device: OffNormal, end: SolvedState) -> str:
        if device.element != "switch":
            after = end.try_point(target := self._normal_settings(end.point))
            if any(each == device for each in off_normal(self._network, target)):
                return "Its operations for the day are spent, or it is still discharging."
            objection = self._walk.rule.objection(after) if after else "the load flow has no solution"
            return f"Setting it back would break a limit{f': {objection}' if objection else ' on the way'}."
        if device.normal == "open":
            return "Opening it would cut off load or break a limit, until the normally closed switches are closed."
        switch = self._compiled.index_of["switch"][device.id]
        walk = self._feeding if switch in self._walk.pending(end, closes=True, live_ends=1) else self._walk
        why = f"It may not close, because it {walk.obstacle(end, switch)}."
        is_loop_refused = walk is self._walk and walk.refuses_loop(end, switch) and not end.policy.allow_interruptions
        return why + " With interruptions allowed, the order could open before it closes." * is_loop_refused
