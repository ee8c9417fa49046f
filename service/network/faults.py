"""Keeps one network's fault events, with the one tag that marks each located fault."""

import uuid
from collections.abc import Iterable
from datetime import datetime

from adapters.store.records import Change
from algorithms.flisr.events import News, follow_faults
from algorithms.flisr.indicators import indicator_of
from algorithms.flisr.verdict import CORRECTED_FOR, OWN_TAG_NOTE
from algorithms.model import ErrorCode, Network, Problem, Snapshot, Tag, TiepointError
from algorithms.model.fault_event import FaultRecord
from algorithms.model.reading import find_misfit
from service.network.changes import TELEMETRY
from service.network.tags import TagRegister
from service.network.telemetry import TelemetryUpdate

_BEARING_ON_ADVICE = {"state", "is_held", "concerned", "branches", "buses", "lost_buses", "ended_at"}


class FaultTracker:
    """Holds the events that are open. Its methods only fill in a change, which counts once it is stored."""

    def __init__(self, tags: TagRegister, settle_s: float, max_age_s: float) -> None:
        self._tags, self._settle_s, self._max_age_s = tags, settle_s, max_age_s
        self.open: tuple[FaultRecord, ...] = ()
        """The oldest first."""

    def load(self, stored: Iterable[FaultRecord]) -> None:
        self.open = tuple(stored)

    def apply(self, change: Change) -> None:
        if change.faults:
            by_id = {each.id: each for each in (*self.open, *change.faults)}
            self.open = tuple(each for each in by_id.values() if not each.ended_at)

    def is_due(self, now: datetime) -> bool:
        return any(each.state == "gathering" and each.settles_at <= now for each in self.open)

    def is_concerned_by(self, update: TelemetryUpdate, now: datetime) -> bool:
        """Whether a batch may open an event or change one. Nearly none does, and those cost nothing more."""
        if update.has_switched or update.faults or update.has_collapse:
            return True
        awaited = {name for each in self.open if now < each.opened_at + CORRECTED_FOR for name in each.awaited}
        reports = (each for each in update.readings.values() if each.quantity == "fault") if awaited else ()
        return bool(self.open and (update.has_cleared_fault or update.has_recovered)) or any(
            indicator_of(each) in awaited for each in reports
        )

    def follow(self, change: Change, snapshot: Snapshot, news: News) -> list[FaultRecord]:
        """Add what the news changes. Returns the events that have changed in a way that bears on advice."""
        changed = follow_faults(snapshot, news, self._settle_s, self._max_age_s, lambda: str(uuid.uuid4()))
        return [each for each in changed if self._record(change, snapshot, each, TELEMETRY)]

    def fit_to(self, change: Change, old: Network, new: Network) -> None:
        """Keep what each open event remembers true of a new model."""
        known = {switch.id for switch in old.switches}
        added = tuple(switch.id for switch in new.switches if switch.state == "open" and switch.id not in known)
        for event in self.open:
            readings = tuple(each for each in event.readings_before if not find_misfit(each, new))
            fields = {"readings_before": readings, "open_before": event.open_before + added}
            change.faults.append(event.model_copy(update=fields))

    def clear(self, change: Change, snapshot: Snapshot, event_id: str, by: str) -> FaultRecord:
        """End an event for an operator."""
        if not (event := next((each for each in self.open if each.id == event_id), None)):
            raise TiepointError(ErrorCode.CONFLICT, Problem("has ended already", element="fault", id=event_id))
        if event.state == "gathering":
            problem = Problem("is still gathering reports; wait until it has settled", element="fault", id=event_id)
            raise TiepointError(ErrorCode.CONFLICT, problem)
        ended = {"ended_at": change.time, "updated_at": change.time, "end_reason": f"Cleared by {by}.", "marks": None}
        self._record(change, snapshot, event := event.model_copy(update=ended | {"revision": event.revision + 1}), by)
        return event

    def _record(self, change: Change, snapshot: Snapshot, event: FaultRecord, by: str) -> bool:
        """Returns whether it bears on advice."""
        was = next((each for each in self.open if each.id == event.id), None)
        change.faults.append(event)
        if event.marks != (was and was.marks):
            self._move_tag(change, snapshot, was.marks if was else None, event, by)
        if was and was.model_dump(include=_BEARING_ON_ADVICE) == event.model_dump(include=_BEARING_ON_ADVICE):
            return False
        if was and event.ended_at and event.state != "momentary":
            change.add_audit("fault_ended", by, f"{event.end_reason} {event.summary}")
        else:
            change.add_audit(
                f"fault_{'opened' if event.state == 'gathering' and not was else event.state}", by, event.summary
            )
        return True

    def _move_tag(
        self, change: Change, snapshot: Snapshot, old: tuple[str, str] | None, event: FaultRecord, by: str
    ) -> None:
        for tag in self._tags.in_force(change):
            if (tag.element, tag.id) == old and tag.note.startswith(OWN_TAG_NOTE):
                self._tags.clear(change, snapshot.network, tag.tag_id, by)
        if event.marks:
            note = f"{OWN_TAG_NOTE} It stands for all that fault event {event.id} suspects."
            self._tags.place(
                change, snapshot.network, Tag(element=event.marks[0], id=event.marks[1], kind="fault", note=note), by
            )
