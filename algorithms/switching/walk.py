"""Internal. Orders any set of switch operations, not only transfers: it takes whichever next step is safe."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import MODES, SWITCHES
from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import switch_label
from algorithms.switching.loops import close_loop
from algorithms.switching.pairs import take_switching
from algorithms.switching.sequence import SwitchingSequence
from algorithms.topology.graph import components, ends_of, fed_nodes

Move = Callable[[SwitchingSequence], SwitchingSequence | None]
"""Adds one step or more, or returns None if it has no safe one."""


def operated(sequence: SwitchingSequence, switch: int, after: SolvedState) -> SwitchingSequence:
    return sequence.then(after, SWITCHES.action(sequence.end, after, after, switch))


@dataclass(frozen=True)
class Walk:
    """The kinds of move toward a target. Each caller says which it allows, and which come first."""

    rule: Acceptance
    target: OperatingPoint
    stays_dead: Flags
    """By node: never fed once it is without supply."""

    def take(self, sequence: SwitchingSequence, *moves: Move) -> SwitchingSequence:
        """Go on with the first of these moves that is possible, until the target is reached or none is."""
        while not self.has_arrived(sequence) and (
            longer := next(filter(None, (each(sequence) for each in moves)), None)
        ):
            sequence = longer
        return sequence

    def has_arrived(self, sequence: SwitchingSequence) -> bool:
        return np.array_equal(sequence.end.point.switch_closed, self.target.switch_closed)

    def pending(self, here: SolvedState, *, closes: bool, live_ends: int) -> list[int]:
        """The switches that have yet to close, or to open, and that have supply at so many ends."""
        compiled, wanted = compile_network(here.network), self.target.switch_closed
        switches: Ints = np.flatnonzero((here.point.switch_closed != wanted) & (wanted == closes))
        is_live = fed_nodes(here.network, here.point)[ends_of(compiled.skeleton, compiled.switch_edge[switches])]
        return list(switches[is_live.reshape(2, -1).sum(axis=0) == live_ends].tolist())

    def change_modes(self, sequence: SwitchingSequence) -> SwitchingSequence:
        for device in np.flatnonzero(MODES.differs(sequence.end.point, self.target)).tolist():
            after = sequence.end.moved_to(MODES.toward(sequence.end.point, self.target, device))
            sequence = sequence.then(after, MODES.action(sequence.end, after, after, device))
        return sequence

    def open_dead(self, sequence: SwitchingSequence) -> SwitchingSequence | None:
        here = sequence.end
        dead = self.pending(here, closes=False, live_ends=0)
        return operated(sequence, dead[0], here.moved_to(here.point.with_switch(dead[0], False))) if dead else None

    def feed(self, sequence: SwitchingSequence) -> SwitchingSequence | None:
        """Close onto the dead part that has the most load."""
        here, safe = sequence.end, list[tuple[int, SolvedState]]()
        for switch in self.pending(here, closes=True, live_ends=1):
            point = here.point.with_switch(switch, True)
            is_whole = here.flow.partly_fed_buses(point) <= here.flow.partly_fed_buses(here.point)
            after = here.try_point(point) if is_whole and not self.feeds_barred(here, point) else None
            if after and self.rule.admits(after):
                safe.append((switch, after))
        return operated(sequence, *min(safe, key=lambda each: each[1].flow.unserved_kw)) if safe else None

    def feeds_barred(self, here: SolvedState, point: OperatingPoint) -> bool:
        return bool((self.stays_dead & fed_nodes(here.network, point) & ~fed_nodes(here.network, here.point)).any())

    def transfer(self, sequence: SwitchingSequence, *, backtracks: bool = False) -> SwitchingSequence | None:
        longer = take_switching(self.rule, sequence, self.target.switch_closed, backtracks=backtracks)
        return longer if len(longer.actions) > len(sequence.actions) else None

    def cut(self, sequence: SwitchingSequence, switches: list[int], may_cut: Flags) -> SwitchingSequence | None:
        """Open the first of these switches that takes supply only from such nodes."""
        here, was_fed = sequence.end, fed_nodes(sequence.end.network, sequence.end.point)
        for switch in switches:
            point = here.point.with_switch(switch, False)
            is_allowed = not (was_fed & ~fed_nodes(here.network, point) & ~may_cut).any()
            after = here.try_point(point) if is_allowed else None
            if after and self.rule.admits(after):
                return operated(sequence, switch, after)
        return None

    def close_designed_loop(self, sequence: SwitchingSequence) -> SwitchingSequence | None:
        """Close a loop all of which is closed in the normal state, such as a twin cable's."""
        here, compiled = sequence.end, compile_network(sequence.end.network)
        grid, normal = compiled.skeleton, compiled.conducting(compiled.normal)
        label = components(grid, compiled.conducting(here.point) & normal)
        label[np.isin(label, label[grid.source_nodes])] = -1
        for switch in self.pending(here, closes=True, live_ends=2):
            edge = int(compiled.switch_edge[switch])
            if normal[edge] and len(set(label[ends_of(grid, [edge])].tolist())) == 1:
                loop, meshed = close_loop(self.rule, here, switch)
                if not isinstance(meshed, str) and self.rule.admits(meshed):
                    action = SWITCHES.action(here, meshed, meshed, switch)
                    return sequence.then(meshed, action.model_copy(update={"loop": loop}))
        return None

    def refuses_loop(self, here: SolvedState, switch: int) -> bool:
        is_between_live = switch in self.pending(here, closes=True, live_ends=2)
        return is_between_live and isinstance(close_loop(self.rule, here, switch)[1], str)

    def obstacle(self, here: SolvedState, switch: int) -> str:
        """Why a switch that has yet to close may not, in words that follow its name."""
        point = here.point.with_switch(switch, True)
        if switch in self.pending(here, closes=True, live_ends=0):
            return "would do nothing yet, since neither side has supply"
        if self.feeds_barred(here, point):
            return "would feed a section that is tagged or faulted, or whose outage nothing explains"
        if switch in self.pending(here, closes=True, live_ends=1):
            return f"would break a limit: {self._objection(here, point) or 'a bus would have only some of its phases'}"
        if isinstance(meshed := close_loop(self.rule, here, switch)[1], str):
            return meshed
        for opened in self.pending(here, closes=False, live_ends=2):
            if here.flow.is_exchange(switch, opened) and (
                why := self._objection(here, point.with_switch(opened, False))
            ):
                return f"would break a limit once {switch_label(here.network, opened)} is open: {why}"
        return "would close a loop on which no switch may be opened"

    def _objection(self, here: SolvedState, point: OperatingPoint) -> str | None:
        return self.rule.objection(after) if (after := here.try_point(point)) else "the load flow has no solution"
