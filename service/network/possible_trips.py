"""Remembers the switches that opened unadvised in the middle of a transfer.

Such an opening seems to cut nothing off, because the transfer's loop is taken as closed. If the loop has been opened
and that report is late, it was a trip. So it is offered to the fault events again with each later report.
"""

from collections.abc import Sequence
from datetime import datetime

from algorithms.model import Action, Operation
from algorithms.model.fault_event import FaultRecord
from service.network.unfinished import REPORTED_WITHIN


class PossibleTrips:
    def __init__(self) -> None:
        self._openings: list[Operation] = []

    def note(self, moved: Sequence[Operation], steps_left: Sequence[Action]) -> None:
        if steps_left and steps_left[0].kind == "open":
            advised = {each.device for each in steps_left}
            self._openings += [each for each in moved if each.steps < 0 and each.id not in advised]

    def recall(self, now: datetime, events: Sequence[FaultRecord], moved: Sequence[Operation]) -> list[Operation]:
        """Those that are recent, that no event has taken as its trip, and whose switch has not moved again."""
        settled = {name for each in events for name in each.tripped} | {each.id for each in moved}
        self._openings = [
            each for each in self._openings if each.id not in settled and now - each.time < REPORTED_WITHIN
        ]
        return list(self._openings)
