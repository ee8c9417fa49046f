"""Joins one network's state, tags, advice and savings, and says what each event does to them.

A new model, a batch of readings, a tag and an operator's decision each become one change, which `ChangeWriter` stores.
Runs make their changes in `service.runs.run`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from adapters.formats.native import to_json
from adapters.mqtt.points import POINT_MAP, MappedPoint
from adapters.store.records import Change, IssuedAdvice, PlacedTag, StoredNetwork
from adapters.store.store import Store
from algorithms.model import ErrorCode, Network, Problem, Snapshot, Tag, TiepointError
from service.network.advice import AdviceTracker
from service.network.changes import ChangeWriter
from service.network.device_settings import reading_value
from service.network.savings import SavingsLedger
from service.network.state import NetworkState
from service.network.tags import TagRegister
from service.network.telemetry import Receipt, TelemetryUpdate, check_batch
from service.operations.settings import Settings

# An id is a level of an MQTT topic and a segment of a URL.
_NETWORK_ID = re.compile(r"(?!\.\.?$)[^/\\+#]{1,100}")


@dataclass(frozen=True)
class IngestResult:
    """Says which readings of a batch were stored, and whether they call for a run."""

    receipt: Receipt
    trigger: str | None
    """Why a run is due, if one is."""


def check_network_id(network_id: str) -> None:
    if not (_NETWORK_ID.fullmatch(network_id) and network_id.isprintable()):
        message = "an id has 1 to 100 printable characters, none of them / \\ + or #"
        raise TiepointError(
            ErrorCode.INVALID_REQUEST, Problem(message, element="network", id=network_id[:200], field="id")
        )


class LiveNetwork:
    """One network as the daemon follows it. Read its parts freely, but change them only inside `writer.changing()`.

    `announce` is called, under `lock`, with each change that has been stored.
    """

    def __init__(
        self,
        network_id: str,
        network: Network,
        store: Store,
        settings: Settings,
        clock: Callable[[], datetime],
        announce: Callable[["LiveNetwork", Change], None],
    ) -> None:
        self.id, self.clock, self._store, self._settings = network_id, clock, store, settings
        self.state = NetworkState(network)
        self.tags = TagRegister()
        self.advice = AdviceTracker(network_id, store, settings.advice_lifetime_s)
        self.savings = SavingsLedger(settings.history_step_s, settings.intervals_for(network_id)[""])
        parts = (self.tags, self.state, self.savings, self.advice)
        self.writer = ChangeWriter(network_id, store, clock, parts, lambda change: announce(self, change))
        self.lock = self.writer.lock
        self.revision = 0
        """Counts the changes of model, topology and tags, by which a run can tell that its snapshot is out of date."""

    @property
    def network(self) -> Network:
        return self.state.network

    def load(self, stored: StoredNetwork) -> "LiveNetwork":
        """Recover every part from the database, as after a restart."""
        self._store.keep_model(self.id, stored.document)
        self.state.load(self._store, self.id, stored, self.clock())
        self.tags.load(self._store.load_tags(self.id))
        self.savings.load(stored)
        self.advice.load()
        if self.advice.latest:
            self.state.load_recent_load(self._store, self.id, self.advice.latest.advice.id)
        return self

    def snapshot(self) -> Snapshot:
        with self.lock:
            return self.state.snapshot(self.clock(), self.tags.for_snapshot())

    def store_model(self, network: Network, by: str) -> None:
        """Replace the model. Readings stay, except those that it has no place for. A tag's device must stay too."""
        with self.lock:
            with self.writer.changing() as change:
                self.tags.check_new_model(network)
                change.model, change.dropped = to_json(network), self.state.points_missing_from(network)
                self.savings.reset_baseline(change)
                change.add_audit("model_stored", by, f"{len(network.buses):,} buses")
                self.advice.withdraw(change, "The model has changed.")
            self.state.replace_model(network, change.model, change.dropped)
            self.revision += 1

    def store_point_map(self, points: tuple[MappedPoint, ...], by: str) -> None:
        with self.lock:
            if points != self.state.point_map:
                with self.writer.changing() as change:
                    change.point_map = POINT_MAP.dump_json(points, exclude_defaults=True).decode()
                    change.add_audit("point_map_stored", by, f"{len(points):,} points")
                self.state.point_map = points

    def ingest(
        self,
        items: Sequence[object],
        origin: str,
        *,
        arrived_at: datetime | None = None,
        is_retained: bool = False,
        by: str | None = None,
    ) -> IngestResult:
        """Store the good readings, and say what is wrong with the rest. `by` is a person, for the audit trail."""
        with self.lock:
            telemetry, advice_before = self.state.telemetry, self.advice.current()
            with self.writer.changing() as change:
                latest_allowed = change.time + timedelta(seconds=self._settings.max_clock_skew_s)
                arrived_at = None if is_retained else arrived_at or change.time
                readings, receipt = check_batch(items, self.network, arrived_at, latest_allowed)
                update = telemetry.update_from(readings, change.time)
                change.readings, change.origin = list(update.readings.values()), origin
                change.operations = update.operations
                if by:
                    _audit_reported_states(change, update, by)
                self.advice.follow_telemetry(change, telemetry, update)
                self.savings.follow_telemetry(change, advice_before, telemetry, update)
            telemetry.apply(update)
            has_advice_ended = bool(advice_before and not self.advice.current())
            self.revision += bool(update.has_switched or update.faults or has_advice_ended)
            return IngestResult(receipt, self._trigger_of(update, has_advice_ended=has_advice_ended))

    def _trigger_of(self, update: TelemetryUpdate, *, has_advice_ended: bool) -> str | None:
        if update.faults or (update.has_opened_switch and self._has_fault() and not self.advice.current()):
            return "fault"
        return "switch" if update.has_switched or update.has_cleared_fault or has_advice_ended else None

    def _has_fault(self) -> bool:
        return self.tags.has_fault() or self.state.telemetry.indicates_fault()

    def set_tags(self, tags: Sequence[Tag], by: str) -> list[PlacedTag]:
        """A new tag withdraws the advice that stands. Setting the same tag twice is harmless."""
        with self.writer.changing() as change:
            placed = [self.tags.place(change, self.network, tag, by) for tag in tags]
            if change.tags_set:
                self.advice.withdraw(change, f"A tag was set on {tags[0].element} {tags[0].id}.")
                self.revision += 1
        return placed

    def clear_tag(self, tag_id: str, by: str) -> None:
        with self.writer.changing() as change:
            tag = self.tags.clear(change, tag_id, by)
            self.advice.withdraw(change, f"A tag was cleared from {tag.element} {tag.id}.")
            self.revision += 1

    def decide(self, advice_id: str, by: str, reason: str, *, accepts: bool) -> IssuedAdvice:
        """Accept or reject an advice for an operator, and return it as it then stands."""
        with self.lock:
            self.expire_advice()
            with self.writer.changing() as change:
                self.advice.decide(change, advice_id, by, reason, accepts=accepts)
            assert self.advice.latest
            return self.advice.latest

    def expire_advice(self) -> None:
        """End the advice that stands if its time is up. The lock is taken only then, as this is called often."""
        if (advice := self.advice.current()) and advice.expires_at <= self.clock():
            with self.writer.changing() as change:
                self.advice.expire(change, advice)


def _audit_reported_states(change: Change, update: TelemetryUpdate, by: str) -> None:
    for setting in update.moves:
        level = update.levels[setting]
        value = "unknown" if level is None else reading_value(setting, level)
        state = value if isinstance(value, str) else f"at {value:g}"
        change.add_audit("state_reported", by, f"{setting.name} is {state}.")
