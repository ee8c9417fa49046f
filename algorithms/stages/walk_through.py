"""Take given steps in their order, and say what is wrong with them: an operator's own, or those of earlier advice."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms.model import Action, ErrorCode, Network, Problem, TiepointError, Violation
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.locks import locked_by
from algorithms.powerflow.graph import count_loops, ends_of, supplied_nodes
from algorithms.stages.checked import Checked, RadialChecked, check_point
from algorithms.stages.pairs import take_switching
from algorithms.stages.run import Route
from algorithms.stages.steps import action_at, position_action, set_point_action

KIND_OF_DEVICE = {"close": "switch", "open": "switch", "capacitor": "capacitor", "tap": "tap", "generator": "generator"}


def point_after(network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
    """Raises `TiepointError` for a step that the network has no place for."""
    kind = KIND_OF_DEVICE[action.kind]

    def refused(field: str, message: str) -> TiepointError:
        return TiepointError(ErrorCode.INVALID_REQUEST, Problem(message, element=kind, id=action.device, field=field))

    index = compile_network(network).index_of[kind].get(action.device)
    tap = network.transformers[index].tap if kind == "tap" and index is not None else None
    if index is None or (kind == "tap" and not tap):
        raise refused("device", f"unknown {kind}")
    if kind == "switch":
        return point.with_switch(index, action.kind == "close")
    if kind == "generator":
        kva, v_pu = point.generator_kva.copy(), point.generator_v_pu.copy()
        p_kw = kva[index].real if action.p_kw is None or action.curtails is False else action.p_kw
        p_kw = min(p_kw, kva[index].real) if network.generators[index].renewable else p_kw
        kva[index] = complex(p_kw, kva[index].imag if action.q_kvar is None else action.q_kvar)
        v_pu[index] = v_pu[index] if action.v_pu is None or np.isnan(v_pu[index]) else action.v_pu
        return replace(point, generator_kva=kva, generator_v_pu=v_pu)
    low, high = (tap.min_position, tap.max_position) if tap else (0, network.capacitors[index].steps)
    if action.position is None or not low <= action.position <= high:
        raise refused("position", f"should be from {low} to {high}")
    positions = point.positions
    positions[index + len(network.capacitors) * bool(tap)] = action.position
    return point.with_positions(positions)


@dataclass
class Walked:
    """`start` carries the policy, with every lock in it. `stays_dead` is by node."""

    start: Checked
    stays_dead: Flags
    isolating: Collection[str] = ()
    """The switches around a fault."""
    tolerated: Sequence[Violation] = ()
    problems: list[str] = field(default_factory=list)

    def through(self, actions: Sequence[Action]) -> Route:
        """It goes on past a problem, but not past a state that has no solution."""
        route = Route(self.start)
        while left := actions[len(route.actions) :]:
            if pair := self._safe_pair(route, left):
                route = pair
                continue
            try:
                route = self._step(route, left[0], len(route.actions) + 1)
            except TiepointError as error:
                if error.code != ErrorCode.NO_SOLUTION:
                    raise
                self.problems.append(f"After step {len(route.actions) + 1}, {error}.")
                break
        return route

    def has_more_loops(self, end: Checked) -> bool:
        compiled = compile_network(end.network)
        before, after = (count_loops(compiled.skeleton, compiled.conducting(each.point)) for each in (self.start, end))
        return after > before

    def _safe_pair(self, route: Route, left: Sequence[Action]) -> Route | None:
        """The common case, without the three-phase flow."""
        if [action.kind for action in left[:2]] != ["close", "open"] or not isinstance(route.end, RadialChecked):
            return None
        network, point = self.start.network, route.end.point
        closed = point_after(network, point_after(network, point, left[0]), left[1]).switch_closed
        if (
            any(map(self._is_locked, left[:2]))
            or left[0].device in self.isolating
            or np.count_nonzero(closed != point.switch_closed) != 2
        ):
            return None
        longer = take_switching(self.start, route, closed, backtracks=False)
        return longer if [action.kind for action in longer.actions[len(route.actions) :]] == ["close", "open"] else None

    def _is_locked(self, action: Action) -> bool:
        network, kind = self.start.network, KIND_OF_DEVICE[action.kind]
        index = compile_network(network).index_of[kind][action.device]
        devices = {
            "switch": network.switches,
            "capacitor": network.capacitors,
            "tap": [each.tap for each in network.transformers],
        }
        device = devices[kind][index] if kind in devices else None
        is_held = getattr(device, "locked", False) or getattr(device, "control", "remote") != "remote"
        return bool(is_held or locked_by(self.start.policy, network, kind)[index])

    def _step(self, route: Route, action: Action, number: int) -> Route:
        before, network, kind = route.end, self.start.network, KIND_OF_DEVICE[action.kind]
        point, notes = point_after(network, before.point, action), []
        index = compile_network(network).index_of[kind][action.device]
        if self._is_locked(action):
            notes.append("moves a device that is locked, tagged or in doubt")
        after = check_point(network, point, self.start.policy)
        if kind == "switch":
            taken = self._switch(before, after, action, index, notes)
        elif kind == "generator":
            taken = set_point_action(before, after, after, index)
        else:
            taken = position_action(after, index + len(network.capacitors) * (kind == "tap"))
        if not taken.loop and after.violations and not after.may_follow(self.start):
            known = {(each.kind, each.id) for each in self.tolerated}
            if broken := [each for each in after.violations if (each.kind, each.id) not in known]:
                notes.append(f"breaks a limit: {name_some(map(str, broken), 2)}")
        self.problems += [f"Step {number}, {action}, {note}." for note in notes]
        return route.then(after, taken.model_copy(update={"may_stop": action.may_stop and not taken.loop}))

    def _switch(self, before: Checked, after: Checked, action: Action, index: int, notes: list[str]) -> Action:
        compiled, policy = compile_network(before.network), self.start.policy
        was_fed, is_fed = (
            supplied_nodes(compiled.skeleton, compiled.conducting(each.point)) for each in (before, after)
        )
        edge, loop = compiled.switch_edge[index], None
        if before.point.switch_closed[index] == (action.kind == "close"):
            notes.append("changes nothing")
        elif action.kind == "close" and compiled.in_service[edge] and was_fed[ends_of(compiled.skeleton, [edge])].all():
            from algorithms.switching.loops import SAFE, describe_refusal
            from algorithms.switching.phase_loops import check_phase_loop  # SciPy is slow to import.

            verdict, loop, _ = check_phase_loop(self.start.in_phases(), before.in_phases(), index, policy)
            notes += [describe_refusal(verdict, loop.voltage_pu, loop.angle_deg)] * (verdict != SAFE)
        if action.kind == "close" and ((self.stays_dead & is_fed & ~was_fed).any() or action.device in self.isolating):
            notes.append("closes onto a fault or a tag")
        interrupts = bool((was_fed & ~is_fed).any())
        if interrupts and not action.interruption and action.device not in self.isolating:
            notes.append(f"interrupts {after.summary.unserved_kw - before.summary.unserved_kw:,.1f} kW")
        current_a = (after if action.kind == "close" else before).switch_current_a(index)
        return action_at(after, action.kind, action.device, current_a, loop=loop, interruption=interrupts)
