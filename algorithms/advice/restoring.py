"""Internal. Advice after a fault: isolation and restoration that are safe in every state that the readings allow."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from algorithms.advice.coordination import new_run
from algorithms.advice.doubt import Objection, find_objection
from algorithms.advice.interlocks import is_open_tie, locking, switches_at
from algorithms.advice.loop_opening import on_loops, open_abnormal_loops
from algorithms.advice.reason import judge_restoration
from algorithms.advice.reporting import Draft
from algorithms.advice.warmup import load_restoration_kernels
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import SWITCHES, control_of
from algorithms.controls.run import Run
from algorithms.flisr.isolation import Zone, fault_zone
from algorithms.flisr.location import Location
from algorithms.flisr.restoration import EMERGENCY_LIMITS, Restored, Restorer, restoring_policy
from algorithms.flisr.unconfirmed import unconfirmed_trips
from algorithms.model import Action, Policy, Snapshot
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import position_ranges
from algorithms.model.locks import free_switches
from algorithms.model.names import label_some, some_in_words, switch_label
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.state_estimation.alternatives import Alternative, laid_over
from algorithms.state_estimation.estimate import Estimate
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.verifier import SequenceVerifier
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import ends_of, fed_nodes, joined_to

_MOST_ATTEMPTS = 14
_MARGINS = (1.06, 1.2, 1.6)


@dataclass(frozen=True)
class RestorationStudy:
    """`policy` locks what is tagged and each switch in doubt, but not the feeders that those are on."""

    snapshot: Snapshot
    estimate: Estimate
    location: Location
    policy: Policy
    tagged_dead: Flags
    clock: Clock | None

    @functools.cached_property
    def zone(self) -> Zone | None:
        network, place, lost = self.snapshot.network, self.location.place, self.location.lost_buses
        if not (place or lost):
            return None
        is_usable = free_switches(network, restoring_policy(self.policy))
        unfed = [edge for each in self.estimate.dead_sections if each.is_source_lost for edge in each.cut.tolist()]
        return fault_zone(network, self.estimate.point, is_usable, list(place.branches), (*place.buses, *lost), unfed)

    @functools.cached_property
    def stays_dead(self) -> Flags:
        """With what lies at an open switch that is in doubt, since feeding that might close a loop."""
        compiled, point = compile_network(self.snapshot.network), self.estimate.point
        opened = [
            each
            for each in self.estimate.switches_in_doubt
            if not point.switch_closed[each] and each not in self._ties_in_doubt
        ]
        stays_dead, ends = (
            self.tagged_dead | self.location.stays_dead,
            ends_of(compiled.skeleton, compiled.switch_edge[opened]),
        )
        if len(ends):
            stays_dead[ends] |= ~fed_nodes(self.snapshot.network, point)[ends]
        return stays_dead

    @property
    def _ties_in_doubt(self) -> list[int]:
        return [
            each for each in self.estimate.switches_in_doubt if is_open_tie(self.snapshot.network, self.estimate, each)
        ]

    def _restorer(self, point: OperatingPoint, policy: Policy, effort: Effort | None = None) -> Restorer:
        network, was_fed = self.snapshot.network, fed_nodes(self.snapshot.network, self.estimate.point)
        start, stays_dead = (
            solve_state(network, point, restoring_policy(policy)),
            self.stays_dead | (was_fed & ~fed_nodes(network, point)),
        )
        is_late, were_closed = effort.is_late if effort else bool, self.location.were_closed
        return Restorer(start, stays_dead, is_late, were_closed=were_closed, standing=self.snapshot.standing)

    def verifier_at(self, point: OperatingPoint) -> SequenceVerifier:
        """For steps around the zone, from the estimate or from another state."""
        assert self.zone, "there is a fault to restore around"
        ties = [self.snapshot.network.switches[each].id for each in self._ties_in_doubt]
        return replace(self._restorer(point, self.policy).verifier(self.zone), may_be_done=ties)

    def draft(self) -> Draft:
        assert self.zone, "there is a fault to restore around"
        load_restoration_kernels()
        network, estimate, place = self.snapshot.network, self.estimate, self.location.place
        start = solve_state(network, estimate.point, restoring_policy(self.policy))
        ranges = position_ranges(self.snapshot, start.point, start.policy, estimate.history)
        run = new_run(start, ranges, Effort(self.policy, self.clock))
        opening = self._loops_opened(run)
        point, policy, warnings = (
            opening.end.point,
            locking(self.policy, tuple(f"switch:{each.device}" for each in opening.actions)),
            list[str](),
        )
        doubted = replace(estimate, alternatives=(*estimate.alternatives, *self._other_switch_states()))
        heeded = set[str]()
        with run.searching():
            for attempt in range(_MOST_ATTEMPTS + 1):
                if attempt == _MOST_ATTEMPTS:  # Isolating is safe in any state.
                    policy = self._without(policy, np.ones(len(self.stays_dead), bool))
                restored = self._restorer(point, policy, run.effort).restore(place, self.zone, self.location.lost_buses)
                restored = replace(restored, sequence=opening.then(restored.sequence.end, *restored.sequence.actions))
                run.load_flows.append(restored.load_flows)
                feeds = any(each.kind == "close" for each in restored.sequence.actions)
                if not (
                    objection := feeds and find_objection(network, doubted, restored.sequence.actions, self.verifier_at)
                ):
                    break
                warnings.append(f"Other steps might restore more, but {objection}.")
                point, policy = self._heeding(
                    objection, point, policy, is_new=objection.alternative.doubt not in heeded
                )
                heeded.add(objection.alternative.doubt)
        return self._drafted(Draft(run, restored.sequence, "no_change", "", tuple(warnings[:1])), restored, start)

    def _loops_opened(self, run: Run) -> SwitchingSequence:
        """A fault may have overtaken a transfer between its two steps. Its loop is opened first."""
        start, network, zone = run.start, run.network, self.zone
        # A fault that is still fed comes first, and a loop in doubt is not touched.
        if (
            not start.flow.by_conductor
            or on_loops(network, compile_network(network).conducting(start.point))[
                list(self.estimate.switches_in_doubt)
            ].any()
            or (zone and fed_nodes(network, start.point)[zone.nodes].any())
        ):
            return SwitchingSequence(start)
        return open_abnormal_loops(run, self.snapshot.standing)[0]

    def _other_switch_states(self) -> list[Alternative]:
        """A switch beyond which meters show an outage has no other state to try: that it is dead there is known."""
        network, point, compiled = self.snapshot.network, self.estimate.point, compile_network(self.snapshot.network)
        cuts = {edge for each in self.estimate.dead_sections for edge in each.cut.tolist()}
        doubtful = [each for each in self.estimate.switches_in_doubt if compiled.switch_edge[each] not in cuts]
        label = Feeders.of(network, compiled.conducting(point)).label if doubtful else np.zeros(0, np.int64)
        return [
            Alternative(
                point.with_switch(each, not point.switch_closed[each]),
                joined_to(label, ends_of(compiled.skeleton, compiled.switch_edge[[each]])),
                f"switch {switch_label(network, each)} is {'open' if point.switch_closed[each] else 'closed'}",
                f"a sound reading of the state of switch {switch_label(network, each)}",
                is_heavier=not point.switch_closed[each],
            )
            for each in doubtful
        ]

    def _heeding(
        self, objection: Objection, point: OperatingPoint, policy: Policy, *, is_new: bool
    ) -> tuple[OperatingPoint, Policy]:
        """Plan for the other load; or else with a margin on the dead load; or else without transfers on the feeders in
        doubt, and with wider margins; or else without those feeders.

        Two opposite loads would take turns for ever, each with a plan that just fits it. A margin lets one fit both.
        """
        estimated, other, network = self.estimate.point, objection.alternative.point, self.snapshot.network
        is_fed = fed_nodes(network, estimated)
        to_dead = set(switches_at(network, ~is_fed))
        transfers = tuple(each for each in switches_at(network, objection.nodes & is_fed) if each not in to_dead)
        may_transfer = not set(transfers) <= set(policy.locked)
        if np.array_equal(other.switch_closed, estimated.switch_closed):
            moved = laid_over(point, estimated, other)
            if is_new and not (
                np.array_equal(moved.load_kva, point.load_kva)
                and np.array_equal(moved.generator_kva, point.generator_kva)
            ):
                return moved, policy
            for margin in _MARGINS[:1] if may_transfer else _MARGINS:
                if (factor := margin * self.policy.cold_load_factor) > policy.cold_load_factor:
                    return moved, policy.model_copy(update={"cold_load_factor": factor})
        policy = policy.model_copy(update={"cold_load_factor": self.policy.cold_load_factor})
        return point, locking(policy, transfers) if may_transfer else self._without(policy, objection.nodes)

    def _without(self, policy: Policy, nodes: Flags) -> Policy:
        return locking(policy, tuple(switches_at(self.snapshot.network, nodes)))

    def _drafted(self, draft: Draft, restored: Restored, start: SolvedState) -> Draft:
        warnings = draft.warnings + restored.warnings
        if self.snapshot.taken_at and not self.estimate.has_data:
            warnings += ("There is no fresh data, so the loads are assumed.",)
        sequence = restored.sequence
        if check := " ".join(filter(None, (self._trip_check(sequence.actions), self._check(sequence.actions)))):
            first = sequence.actions[0].also_checking(check)
            sequence, warnings = replace(sequence, actions=(first, *sequence.actions[1:])), (*warnings, check)
        fields: dict[str, Any] = {"restoration": restored.report, "after": restored.after}
        normal = start.policy.model_copy(update={name: getattr(self.policy, name) for name in EMERGENCY_LIMITS})
        if normal != start.policy:  # What the emergency limits allow is still a violation of the normal ones.
            fields["violations"] = sequence.end.under(normal).violations
        status, reason = judge_restoration(
            start.network, restored.report, sequence.actions, restored.obstacle, has_doubt=bool(draft.warnings)
        )
        if draft.run.effort.timed_out and status == "infeasible":
            reason += " The search ran out of time, so other steps may restore more."
        return replace(draft, sequence=sequence, status=status, reason=reason, warnings=warnings, fields=fields)

    def _trip_check(self, actions: Sequence[Action]) -> str | None:
        """Only isolation can cut anybody off, so once that is done nothing more is asked."""
        isolating = {self.snapshot.network.switches[each].id for each in self.zone.switches} if self.zone else set()
        if not any(each.device in isolating for each in actions):
            return None
        names = label_some(self.snapshot.network, "switch", unconfirmed_trips(self.snapshot, self.estimate.point))
        return f"No meter has confirmed the outage. Check that switch {names} has not reclosed." if names else None

    def _check(self, actions: Sequence[Action]) -> str | None:
        """Name the switches in doubt on the feeders that the steps touch."""
        network, compiled = self.snapshot.network, compile_network(self.snapshot.network)
        moved = [SWITCHES.device_of(network, each) for each in actions if control_of(each) is SWITCHES]
        if not (moved and self.estimate.switches_in_doubt):
            return None
        label = Feeders.of(network, compiled.conducting(self.estimate.point)).label
        touched = joined_to(label, ends_of(compiled.skeleton, compiled.switch_edge[moved]))
        names = [
            network.switches[each].id
            for each in self.estimate.switches_in_doubt
            if touched[ends_of(compiled.skeleton, compiled.switch_edge[[each]])].any()
        ]
        switches = some_in_words(network, "switch", names)
        return f"Check the state of {switches}, which is in doubt. The steps are safe either way." if names else None
