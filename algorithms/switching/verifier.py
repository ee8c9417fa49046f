"""Internal. Checks steps that are given in their order: an operator's own, or those of earlier advice."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.search_bounds import kernels_keep_the_rule
from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import SWITCHES, control_of, point_after
from algorithms.model import Action, ErrorCode, Network, TiepointError, Violation
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import device_name
from algorithms.powerflow.solvers import solve_power_flow
from algorithms.switching.loops import close_loop
from algorithms.switching.pairs import take_switching
from algorithms.switching.sequence import SwitchingSequence
from algorithms.topology.graph import count_loops, ends_of, fed_nodes


def point_after_steps(network: Network, point: OperatingPoint, actions: Sequence[Action]) -> OperatingPoint:
    """Take the steps. Where local controls come to rest depends on the way there, so they settle after each."""
    flow = None
    for action in (None, *actions):
        point = point_after(network, point, action) if action else point
        if point.is_automatic.any():
            settled = solve_power_flow(network, point, near=flow).settled()
            flow, point = settled.state, settled.point
    return point


@dataclass
class SequenceVerifier:
    """Takes each step in a load flow and lists what is wrong with it. The rule's policy holds every lock."""

    rule: Acceptance
    stays_dead: Flags
    """By node."""
    isolating: Collection[str] = ()
    """The switches around a fault."""
    tolerated: Sequence[Violation] = ()
    may_be_done: Collection[str] = ()
    """Switches in doubt, which may be as their step wants them already."""
    slack_pu: float = 0.0
    """By how much a limit of the primary may be breached."""
    steps_done: int = 0
    """So many of the first steps have been taken already, and nothing is held against them."""
    problems: list[str] = field(default_factory=list)
    faulty_steps: list[int] = field(default_factory=list)
    """The indices of the steps that have a problem of their own."""

    def verify(self, actions: Sequence[Action]) -> SwitchingSequence:
        """It goes on past a problem, but not past a state that has no solution."""
        done = SwitchingSequence(self.rule.start)
        while left := actions[len(done.actions) :]:
            try:
                done = self._safe_pair(done, left) or self._step(done, left[0])
            except TiepointError as error:
                if error.code != ErrorCode.NO_SOLUTION:
                    raise
                self.problems.append(f"After step {len(done.actions) + 1}, {error}.")
                break
        if any(action.loop for action in done.actions) and self._has_more_loops(done.end, self.rule.start):
            self.problems.append("The steps leave a loop closed.")
        return done

    def _has_more_loops(self, end: SolvedState, start: SolvedState) -> bool:
        """A loop that is closed in the normal state is there by design, and does not count."""
        compiled = compile_network(end.network)
        grid, normal = compiled.skeleton, compiled.conducting(compiled.normal)
        states = (compiled.conducting(each.point) for each in (start, end))
        before, after = (count_loops(grid, closed) - count_loops(grid, closed & normal) for closed in states)
        return after > before

    def _safe_pair(self, done: SwitchingSequence, left: Sequence[Action]) -> SwitchingSequence | None:
        """The common case, which the compiled loop check can pass without a three-phase load flow."""
        if [action.kind for action in left[:2]] != ["close", "open"] or not kernels_keep_the_rule(self.rule, done.end):
            return None
        network, point = self.rule.start.network, done.end.point
        closed = point_after(network, point_after(network, point, left[0]), left[1]).switch_closed
        is_barred = any(map(self._is_locked, left[:2])) or left[0].device in self.isolating
        if is_barred or np.count_nonzero(closed != point.switch_closed) != 2:
            return None
        longer = take_switching(self.rule, done, closed, backtracks=False)
        return longer if [action.kind for action in longer.actions[len(done.actions) :]] == ["close", "open"] else None

    def _is_locked(self, action: Action) -> bool:
        control, network = control_of(action), self.rule.start.network
        return control.is_locked(network, self.rule.start.policy, control.device_of(network, action))

    def _step(self, done: SwitchingSequence, action: Action) -> SwitchingSequence:
        before, network, control = done.end, self.rule.start.network, control_of(action)
        after = before.stepped_to(control.apply(network, before.point, action))
        notes = ["moves a device that is locked, tagged or in doubt"] * self._is_locked(action)
        taken = control.action(before, after, after, device := control.device_of(network, action))
        if (
            action.position is not None
            and before.point.is_automatic[device + len(network.capacitors) * (action.kind == "tap")]
        ):
            notes.append("moves a device that its automatic control takes back; put that to manual first")
        if control is SWITCHES:
            taken = self._check_switching(before, action, taken, notes)
        if not taken.loop and (objection := self.rule.objection(after)) and not self._is_tolerated(after):
            notes.append(f"breaks a limit: {objection}")
        named = action.model_copy(update={"name": device_name(network, action.kind, action.device)})
        if notes and len(done.actions) >= self.steps_done:
            self.problems += [f"Step {len(done.actions) + 1}, {named}, {note}." for note in notes]
            self.faulty_steps.append(len(done.actions))
        is_passing = taken.loop and self._has_more_loops(after, before)
        return done.then(after, taken.model_copy(update={"may_stop": action.may_stop and not is_passing}))

    def _is_tolerated(self, state: SolvedState) -> bool:
        """Whether it breaks only limits that the plan was known to leave broken, or none beyond the slack."""
        known, broken = {(each.kind, each.id) for each in self.tolerated}, self.rule.breached_limits(state)
        is_slight = bool(broken) and self.rule.breach_pu(state) <= self.slack_pu
        return is_slight or (bool(broken) and all((each.kind, each.id) in known for each in broken))

    def _check_switching(self, before: SolvedState, action: Action, taken: Action, notes: list[str]) -> Action:
        """Add to the notes, and return the step with the figures of any loop that it closes."""
        network, compiled, closes = before.network, compile_network(before.network), action.kind == "close"
        switch, was_fed = SWITCHES.device_of(network, action), fed_nodes(network, before.point)
        edge, is_fed = compiled.switch_edge[switch], fed_nodes(network, before.point.with_switch(switch, closes))
        if before.point.switch_closed[switch] == closes:
            notes += ["changes nothing"] * (action.device not in self.may_be_done)
        elif closes and compiled.in_service[edge] and was_fed[ends_of(compiled.skeleton, [edge])].all():
            loop, meshed = close_loop(self.rule, before, switch)
            notes += [meshed] if isinstance(meshed, str) else []
            taken = taken.model_copy(update={"loop": loop})
        if closes and ((self.stays_dead & is_fed & ~was_fed).any() or action.device in self.isolating):
            notes.append("closes onto a fault or a tag")
        if taken.interruption and not action.interruption and action.device not in self.isolating:
            notes.append(f"interrupts {taken.unserved_kw - before.flow.unserved_kw:,.1f} kW")
        return taken
