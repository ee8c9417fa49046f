"""Remembers since when and why each device is off its normal state, and whether the way back is to be proposed."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from adapters.store.records import Change, StoredNetwork
from algorithms.model import Advice, Snapshot
from algorithms.model.fault_event import FaultRecord
from algorithms.model.normal_state import off_normal
from algorithms.model.plan import OffNormal
from algorithms.state_estimation.direct import apply_readings
from service.network.device_settings import Setting, is_same_level, normal_levels, setting_of
from service.network.telemetry import Telemetry, TelemetryUpdate

Cause = Literal["fault", "restoration", "outage", "advice", "unadvised", "found"]
_FOUND = "It was so when it first reported."


class OffNormalSince(OffNormal):
    """A setting that is off normal, with its history."""

    since: datetime | None
    cause: Cause
    """A `fault` tripped it; advice moved it, for `restoration`, a planned `outage` or as routine `advice`; it moved
    `unadvised`; or it was `found` so."""


class _Departure(BaseModel):
    setting: Setting
    since: datetime
    cause: Cause
    why: str


class _Memory(BaseModel):
    departures: list[_Departure] = []
    is_return_owed: bool = False
    replaced_model: str | None = None
    """The digest of the model whose normal state an operator has replaced."""


class OffNormalRegister:
    """Its methods only fill in a change, which counts once it is stored."""

    def __init__(self) -> None:
        self._memory = _Memory()

    def load(self, stored: StoredNetwork) -> None:
        self._memory = _Memory.model_validate_json(stored.off_normal or "{}")

    def apply(self, change: Change) -> None:
        self._memory = self._after(change)

    def _after(self, change: Change) -> _Memory:
        return _Memory.model_validate_json(change.off_normal) if change.off_normal else self._memory

    def _revise(self, change: Change, **fields: object) -> None:
        if (revised := self._after(change).model_copy(update=fields)) != self._after(change):
            change.off_normal = revised.model_dump_json()

    @property
    def is_return_owed(self) -> bool:
        return self._memory.is_return_owed

    @property
    def replaced_model(self) -> str | None:
        return self._memory.replaced_model

    def listed(self, snapshot: Snapshot) -> list[OffNormalSince]:
        """A device that was off normal before this was remembered counts as found so, at its last report."""
        known = {each.setting: each for each in self._memory.departures}
        reported_at, found = {each.point[:3]: each.time for each in snapshot.readings}, []
        for each in off_normal(snapshot.network, apply_readings(snapshot, math.inf).point):
            setting = Setting(each.element, each.id, each.quantity)
            history = {"since": reported_at.get(setting), "cause": "found", "why": _FOUND}
            history = known[setting].model_dump(exclude={"setting"}) if setting in known else history
            found.append(OffNormalSince.model_validate(dict(each) | history))
        return found

    def follow_telemetry(
        self, change: Change, telemetry: Telemetry, update: TelemetryUpdate, advice: Advice | None, by: str | None
    ) -> None:
        """`advice` is the one whose steps the operator may be taking. `by` is the person who entered the readings."""
        levels = {each: update.good_levels.get(each, before) for each, before in update.moves.items()}
        if not (moved := [each for each, level in levels.items() if level != update.moves[each]]):
            return
        network, first = telemetry.network, {(each.element, each.id) for each in update.first_reports}
        advised = dict(filter(None, (setting_of(network, each) for each in advice.actions))) if advice else {}
        departures = [each for each in self._after(change).departures if each.setting not in moved]
        for setting in (each for each in moved if not is_same_level(levels[each], normal_levels(network)[each])):
            cause, why = _cause_of_move(setting, advice if setting in advised else None, change.faults, by)
            if cause == "unadvised" and not by and setting.device in first:
                cause, why = "found", _FOUND
            reading = update.readings.get((*setting, None))
            since = (reading.time if reading else None) or change.time
            departures.append(_Departure(setting=setting, since=since, cause=cause, why=why))
        self._revise(change, departures=departures)

    def owe_return(self, change: Change) -> None:
        """Have the way back proposed, unless only routine advice has moved anything."""
        if any(each.cause != "advice" for each in self._after(change).departures):
            self._revise(change, is_return_owed=True)

    def settle_return(self, change: Change) -> None:
        self._revise(change, is_return_owed=False)

    def note_new_model(self, change: Change, *, replaces_normal_state_of: str | None) -> None:
        """Given the digest of a model, the new one is that with the present state as its normal one."""
        if replaces_normal_state_of:
            change.off_normal = _Memory(
                replaced_model=self.replaced_model or replaces_normal_state_of
            ).model_dump_json()
        else:
            self._revise(change, replaced_model=None)


def _cause_of_move(
    setting: Setting, advice: Advice | None, events: Sequence[FaultRecord], by: str | None
) -> tuple[Cause, str]:
    for event in (each for each in events if not each.is_old_news):
        if setting.element == "switch" and setting.id in event.tripped:
            return "fault", f"It tripped in fault event {event.id}."
    if advice:
        # Routine advice beside an isolated fault reports the restoration too, but only it has savings.
        is_restoring = advice.restoration and not advice.savings
        cause: Cause = "outage" if advice.outage else "restoration" if is_restoring else "advice"
        return cause, f"Advice {advice.id}: {advice.reason}"
    return "unadvised", f"{by} reported it, and no advice called for it." if by else "No advice called for it."
