"""Joins one network's state, tags, fault events, advice and savings, and says what each event does to them.

A new model, a batch of readings, a tag and an operator's decision each become one change, which `ChangeWriter` stores.
Runs make their changes in `service.runs.run`.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from adapters.formats.native import to_json
from adapters.mqtt.points import POINT_MAP, MappedPoint
from adapters.store.records import Change, IssuedAdvice, PlacedTag, StoredNetwork
from adapters.store.store import Store, digest_of
from algorithms.advice.interlocks import is_overtaken
from algorithms.advice.outlook import forecast_needed_s
from algorithms.advice.silent_openings import with_checks_under_way
from algorithms.flisr.events import News
from algorithms.model import Advice, ErrorCode, Network, Policy, Problem, Snapshot, Tag, TiepointError
from algorithms.model.fault_event import FaultRecord
from algorithms.model.names import in_words, label_of
from algorithms.model.zone_load import ZoneLoads
from algorithms.state_estimation.dead_sections import SCAN_SKEW
from service.network import lifecycle
from service.network.advice import AdviceTracker
from service.network.changes import ChangeWriter
from service.network.device_settings import Setting, reading_value
from service.network.faults import FaultTracker
from service.network.forecasts import ForecastKeeper, Forecasts, Supplied
from service.network.load_history import LoadHistory
from service.network.off_normal import OffNormalRegister
from service.network.orders import follow_orders
from service.network.possible_trips import PossibleTrips
from service.network.savings import SavingsLedger
from service.network.state import NetworkState
from service.network.tags import TagRegister
from service.network.telemetry import Receipt, TelemetryUpdate, check_batch
from service.operations.settings import Settings

# An id is a level of an MQTT topic and a segment of a URL.
_NETWORK_ID = re.compile(r"(?!\.\.?$)[^/\\+#]{1,100}")
_MOST_TRAVEL = timedelta(seconds=8)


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
        self.faults = FaultTracker(self.tags, settings.fault_settle_s, settings.policy_for(network_id).max_age_s)
        self.off_normal = OffNormalRegister()
        self.load_history = LoadHistory(network_id, store, settings.history_step_s)
        self.forecasts = ForecastKeeper(network_id, network, self.load_history, settings.time_zone_for(network_id))
        parts = (
            self.tags,
            self.faults,
            self.state,
            self.savings,
            self.advice,
            self.off_normal,
            self.load_history,
            self.forecasts,
        )
        self.writer = ChangeWriter(network_id, store, clock, parts, lambda change: announce(self, change))
        self.lock = self.writer.lock
        self.revision = 0
        """Counts the changes of model, topology and tags, by which a run can tell that its snapshot is out of date."""
        self._supply_changed_at: datetime | None = None
        self._possible_trips = PossibleTrips()

    @property
    def network(self) -> Network:
        return self.state.network

    def load(self, stored: StoredNetwork) -> "LiveNetwork":
        """Recover every part from the database, as after a restart."""
        self._store.keep_model(self.id, stored.document)
        self.state.load(self._store, self.id, stored, self.clock())
        self.tags.load(self._store.load_tags(self.id))
        self.faults.load(self._store.faults.load_open(self.id))
        self.savings.load(stored)
        self.off_normal.load(stored)
        self.forecasts.load(stored)
        self.advice.load()
        self.advice.fit_to(self.network)
        if self.advice.latest:
            self.state.load_recent_load(self._store, self.id, self.advice.latest.advice.id)
        return self

    def snapshot(self) -> Snapshot:
        with self.lock:
            now = self.clock()
            overtaken = self.advice.unfinished.overtaken_steps(now, self.state.telemetry.readings)
            doubtful = [each.model_copy(update={"quality": "stale"}) for each in overtaken]
            update = TelemetryUpdate({each.point: each for each in doubtful}) if doubtful else None
            return self.state.snapshot(now, self.tags.for_snapshot(), self.faults.open, update)

    def renewed_forecasts(self, until: datetime | None = None) -> Forecasts:
        """For the next day, or until then. It takes a while if one is due, so call it without the lock."""
        return self.forecasts.renewed(self.lock, self.clock(), until.timestamp() if until else 0.0)

    def snapshot_ahead(self, policy: Policy, forecasts: Forecasts | None = None) -> Snapshot:
        """With the part of the forecast that a study under this policy reads."""
        with self.lock:
            snapshot = self.snapshot()
            if not (policy.look_ahead_s or policy.outage_end):
                return snapshot
            forecasts = forecasts if forecasts and forecasts.network is self.network else self.forecasts.current
            span_s = forecast_needed_s(policy, self.clock().timestamp())
            return replace(snapshot, forecast=forecasts.between(*span_s, self.forecasts.time_zone))

    def store_forecast(self, network: Network, supplied: Supplied | None, by: str) -> None:
        with self.writer.changing() as change:
            self._require_model(network)
            self.forecasts.supply(change, supplied)
            change.add_audit("forecast_stored" if supplied else "forecast_withdrawn", by)

    def store_history(self, network: Network, step_s: int, loads: ZoneLoads, by: str | None) -> None:
        """`by` is given with the first part of an export, for the audit trail."""
        with self.writer.changing() as change:
            self._require_model(network)
            change.zone_loads = [(step_s, loads)]
            if by:
                change.add_audit("history_imported", by)
            self.forecasts.outdate()

    def _require_model(self, network: Network) -> None:
        if network is not self.network:
            raise TiepointError(ErrorCode.CONFLICT, "the model has changed meanwhile; send it again")

    def store_model(self, network: Network, by: str, *, is_new_normal_state: bool = False) -> None:
        """Replace the model. Readings stay, except those that it has no place for. A tag's device must stay too."""
        with self.lock:
            with self.writer.changing() as change:
                self.tags.check_new_model(network)
                change.model, change.dropped = to_json(network), self.state.points_missing_from(network)
                self.faults.fit_to(change, self.network, network)
                self.load_history.fit_to(change, self.network, network)
                self.forecasts.fit_to(change, self.network, network)
                self.savings.reset_baseline(change)
                replaced = digest_of(to_json(self.network)) if is_new_normal_state else None
                self.off_normal.note_new_model(change, replaces_normal_state_of=replaced)
                event = "normal_state_adopted" if is_new_normal_state else "model_stored"
                change.add_audit(event, by, f"{len(network.buses):,} buses")
                self.advice.withdraw(change, "The model has changed.")
            self.state.replace_model(network, change.model, change.dropped)
            self.forecasts.replace_model(change, network)
            self.advice.fit_to(network)
            self._possible_trips = PossibleTrips()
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
                    _audit_reported_states(change, self.network, update, by)
                is_concerned = self.faults.is_concerned_by(update, change.time)
                events = self._follow_faults(change, update, is_by_hand=bool(by)) if is_concerned else []
                self.off_normal.follow_telemetry(change, telemetry, update, self.advice.acted_on(change.time), by)
                self.advice.follow_telemetry(change, telemetry, update)
                follow_orders(change, self.network, self.tags, self.off_normal)
                self._withdraw_for(change, events)
                self.state.note_falls(change, update)
                self._ask_to_check_falls(change, update)
                self.savings.follow_telemetry(change, advice_before, telemetry, update)
            telemetry.apply(update)
            has_advice_ended = bool(advice_before and not self.advice.current())
            self.revision += bool(update.has_switched or events or has_advice_ended)
            self._note_supply_change(update, change.time, is_by_hand=bool(by))
            may_restore = update.has_opened_switch and self.tags.has_fault() and not self.advice.current()
            if may_restore or any(not each.is_old_news for each in events):
                return IngestResult(receipt, "fault")
            is_news = update.has_switched or events or has_advice_ended or self._awaits_meters(change.time)
            return IngestResult(receipt, "switch" if is_news else None)

    def _note_supply_change(self, update: TelemetryUpdate, now: datetime, *, is_by_hand: bool) -> None:
        if update.collapsed and not update.has_recovered:
            # Meters that have fallen will be seen to recover. Until then, further runs would only unsettle the plan.
            self._supply_changed_at = None
        elif update.has_recovered or (update.has_moved_switch and not is_by_hand):
            self._supply_changed_at = now

    def _awaits_meters(self, now: datetime) -> bool:
        """Whether the next scan may change a restoration that has not begun.

        It may show an unreported reclose, or that a feeder which has just taken load has room for more.
        """
        advice = self.advice.current()
        is_recent = self._supply_changed_at and now - self._supply_changed_at < 2 * SCAN_SKEW
        is_open = advice and advice.restoration and (advice.actions or advice.data.left_alone) and not advice.steps_done
        return bool(is_recent and is_open)

    def _follow_faults(
        self, change: Change, update: TelemetryUpdate | None = None, *, is_by_hand: bool = False
    ) -> list[FaultRecord]:
        """Returns the events that have changed in a way that bears on advice. What a person reports is no trip."""
        if not (update or self.faults.open):
            return []
        tags, news = self.tags.for_snapshot(change), News()
        snapshot = self.state.snapshot(change.time, tags, self.faults.open, update)
        snapshot = self.advice.unfinished.with_isolation_presumed(snapshot, self.advice.current())
        if update:
            moved = [each for each in update.operations + update.first_reports if each.element == "switch"]
            advised, advice = self.advice.steps_under_way(change.time), self.advice.current()
            is_committed = bool(advice and lifecycle.is_committed(advice))
            recalled = self._possible_trips.recall(change.time, self.faults.open, moved)
            if is_committed and not is_by_hand:
                self._possible_trips.note(moved, advised)
            news = News(
                moved=recalled + moved,
                first_reports=moved if is_by_hand else update.first_reports,
                indicated=update.faults,
                first_heard=update.first_faults,
                collapsed=update.collapsed,
                advised=advised,
                is_committed=is_committed,
                readings_before=lambda: self.state.telemetry.readings_before(change.time),
            )
        return self.faults.follow(change, snapshot, news)

    def _withdraw_for(self, change: Change, events: Sequence[FaultRecord]) -> None:
        for event in events:
            if (advice := self.advice.current(change)) and is_overtaken(self.network, advice, event):
                self.advice.withdraw(change, event.end_reason if event.ended_at else event.summary)

    def _ask_to_check_falls(self, change: Change, update: TelemetryUpdate) -> None:
        advice = self.advice.current(change)
        if update.sudden_falls and advice and advice.steps_done < len(advice.actions):
            snapshot = self.state.snapshot(change.time, (), (), update)
            fallen = (update.readings[point] for point in update.sudden_falls)
            if (actions := with_checks_under_way(snapshot, advice, fallen)) != advice.actions:
                change.add_advice(lifecycle.revised(advice, change.time, actions=actions))

    def tick(self) -> str | None:
        """Do what is due by the clock alone, and return the trigger of a run if one is due for it.

        The lock is taken only then, as this is called often.
        """
        self.expire_advice()
        if self.faults.is_due(self.clock()):
            with self.writer.changing() as change:
                self._withdraw_for(change, self._follow_faults(change))
                follow_orders(change, self.network, self.tags, self.off_normal)
                self.revision += 1
            return "fault"
        advice = self.advice.current()
        if advice and advice.actions and not self.travelling_switch() and self._next_switch_in_doubt_since(advice):
            with self.writer.changing() as change:
                if self.advice.current() is advice:
                    name = label_of(self.network, "switch", advice.actions[advice.steps_done].device)
                    self.advice.withdraw(change, f"The state of switch {name} has stayed unknown.")
                    self.revision += 1
            return "switch"
        return None

    def _next_switch_in_doubt_since(self, advice: Advice) -> datetime | None:
        """None if it is not in doubt, or was so already when the advice was given."""
        step = advice.actions[advice.steps_done]
        since = self.state.telemetry.in_doubt_since(Setting("switch", step.device, "state"))
        return since if since and step.kind in ("open", "close") and since >= advice.created_at else None

    def travelling_switch(self) -> str | None:
        """The switch of the next step, if it reads neither open nor closed and has not had its time to move."""
        advice = self.advice.current()
        since = self._next_switch_in_doubt_since(advice) if advice and advice.actions else None
        if advice and since and self.clock() - since < _MOST_TRAVEL:
            return advice.actions[advice.steps_done].device
        return None

    def set_tags(self, tags: Sequence[Tag], by: str) -> list[PlacedTag]:
        """A new tag withdraws the advice that stands. Setting the same tag twice is harmless."""
        with self.writer.changing() as change:
            placed = [self.tags.place(change, self.network, tag, by) for tag in tags]
            if change.tags_set:
                self._follow_faults(change)
                follow_orders(change, self.network, self.tags, self.off_normal)
                self.advice.withdraw(change, f"A tag was set on {in_words(self.network, tags[0].element, tags[0].id)}.")
                self.revision += 1
        return placed

    def clear_tags(self, tag_ids: Sequence[str], by: str) -> None:
        """Clearing a fault's tag, or the last of a planned outage's, has the way back proposed."""
        with self.writer.changing() as change:
            tag, *_ = [self.tags.clear(change, self.network, each, by) for each in tag_ids]
            self._follow_faults(change)
            if tag.kind == "fault" or (
                tag.advice and all(each.advice != tag.advice for each in self.tags.in_force(change))
            ):
                self.off_normal.owe_return(change)
            self.advice.withdraw(change, f"A tag was cleared from {in_words(self.network, tag.element, tag.id)}.")
            self.revision += 1

    def clear_fault(self, event_id: str, by: str) -> FaultRecord:
        with self.writer.changing() as change:
            event = self.faults.clear(change, self.snapshot(), event_id, by)
            self.advice.withdraw(change, "A fault event was cleared.")
            self.off_normal.owe_return(change)
            self.revision += 1
        return event

    def decide(self, advice_id: str, by: str, reason: str, *, accepts: bool) -> IssuedAdvice:
        """Accept or reject an advice for an operator, and return it as it then stands."""
        with self.lock:
            self.expire_advice()
            with self.writer.changing() as change:
                self.advice.decide(change, advice_id, by, reason, accepts=accepts)
                if not accepts and change.latest_advice and change.latest_advice.advice.to_normal:
                    self.off_normal.settle_return(change)
            assert self.advice.latest
            return self.advice.latest

    def expire_advice(self) -> None:
        """End the advice that stands if its time is up. The lock is taken only then, as this is called often."""
        if (advice := self.advice.current()) and advice.expires_at <= self.clock():
            with self.writer.changing() as change:
                self.advice.expire(change, advice)


def _audit_reported_states(change: Change, network: Network, update: TelemetryUpdate, by: str) -> None:
    for setting in update.moves:
        level = update.levels[setting]
        value = "unknown" if level is None else reading_value(setting, level)
        state = value if isinstance(value, str) else f"at {value:g}"
        change.add_audit("state_reported", by, f"{setting.name_in(network)} is {state}.")
