"""Holds the live networks, and offers the few operations on them that REST, MQTT and the schedule all call."""

import threading
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any

import structlog

from adapters.formats.native import from_document, to_json
from adapters.formats.text import parse_json
from adapters.mqtt.point_map import load_point_map
from adapters.mqtt.points import MappedPoint
from adapters.store.records import AuditEntry, Change, IssuedAdvice, PlacedTag, unpack_snapshot
from adapters.store.store import Store, digest_of
from adapters.workers.interface import Health as WorkerHealth
from algorithms.advice.orders import check_branches
from algorithms.advice.outlook import check_outage_window
from algorithms.advise import advise
from algorithms.model import Advice, ErrorCode, Network, Plan, Policy, Problem, Reading, Snapshot, Tag, TiepointError
from algorithms.model.fault_event import FaultRecord
from algorithms.model.locks import check_locks
from service.network.change_feed import ChangeFeed
from service.network.changes import DAEMON
from service.network.live import LiveNetwork, check_network_id
from service.network.off_normal import OffNormalSince
from service.network.orders import with_present_state_as_normal
from service.network.telemetry import Receipt
from service.operations.metrics import Metrics, NetworkStatus
from service.operations.problems import not_found
from service.operations.settings import Settings, with_overrides
from service.runs.dispatcher import RunDispatcher
from service.runs.look_ahead.day_planner import DayPlanner
from service.runs.look_ahead.forecast_intake import ForecastIntake
from service.runs.look_ahead.history_import import HistoryImport, Imported
from service.runs.schedule import Schedule
from service.runs.studies import Job, StudyQueue

log = structlog.get_logger()

_TICK_S = 0.5
# The readings of one scan may come in several messages, and one run serves them all.
_FAULT_RUN_DELAY_S = 0.25


def _now() -> datetime:
    return datetime.now(UTC)


def _is_run_owed(live: LiveNetwork) -> bool:
    """Whether a network needs a run: the one that a change asked for may have been lost with an earlier daemon."""
    advice = live.advice.latest and live.advice.latest.advice
    if not advice or advice.expires_at <= live.clock():
        return True
    return any(
        each.time and each.time > (advice.updated_at or advice.created_at)
        for each in live.state.telemetry.readings.values()
    )


class Daemon:
    """Owns the live networks, their store and their schedule, and queues a run whenever one is due.

    It holds networks only between `activate` and `deactivate`, while it is in charge of its database. A simulation
    gives it a `clock` and a `new_schedule` of its own.
    """

    def __init__(
        self,
        settings: Settings,
        clock: Callable[[], datetime] = _now,
        new_schedule: Callable[[Callable[[str, str, str], None]], Schedule] = Schedule,
    ) -> None:
        self.settings, self._clock, self._new_schedule = settings, clock, new_schedule
        self.store = Store(settings.db, settings.db_password(), fills_outbox=bool(settings.mqtt))
        self.studies, self.change_feed, self.stopping = StudyQueue(), ChangeFeed(), threading.Event()
        self.metrics = Metrics(self._network_statuses)
        self.runs = RunDispatcher(settings, self.metrics, self.stopping)
        self.day_planner = DayPlanner(self.studies)
        self._forecasts = ForecastIntake(settings, lambda network_id: self._request_run(network_id, "forecast"))
        self.on_advice: Callable[[], None] = lambda: None
        """Called when the outbox has more."""
        self.why_inactive: str | None = "starting"
        self.failures: dict[str, str] = {}
        """By network, why it or one of its files could not be loaded."""
        self.point_maps_version = 0
        self._schedule, self._registry_lock = self._new_schedule(self._request_run), threading.Lock()
        self._networks: dict[str, LiveNetwork] = {}

    def _new_live_network(self, network_id: str, network: Network) -> LiveNetwork:
        return LiveNetwork(network_id, network, self.store, self.settings, self._clock, self._announce)

    def _network_statuses(self) -> Iterator[NetworkStatus]:
        for live in list(self._networks.values()):
            latest = live.advice.latest
            yield NetworkStatus(
                live.id, live.state.telemetry.newest_at, latest.advice if latest else None, live.faults.open
            )

    def _announce(self, live: LiveNetwork, change: Change) -> None:
        for event in change.faults:
            self.metrics.count_fault(live.id, event)
        if change.advice or change.faults:
            self.on_advice()
        self.change_feed.announce(live.id, change)
        for entry in change.audit:
            log.info(
                entry.event.replace("_", " "), network=live.id, by=entry.by, advice=entry.advice, detail=entry.detail
            )

    def activate(self, from_files: dict[str, Network]) -> None:
        """A model or point map from a file replaces the stored one. A network that fails leaves the others be."""
        self.failures, self.store.database.is_in_doubt = {}, False
        for network_id in self.store.network_ids():
            with self._isolating_failure(network_id):
                kept = self.store.load_network(network_id)
                live = self._new_live_network(network_id, from_document(parse_json(kept.document, None)))
                self._networks[network_id] = live.load(kept)
        stored = {live: live.network for live in self._networks.values()}
        for live in stored:
            self._schedule.every(live.id, self.settings.intervals_for(live.id))
        for network_id, network in from_files.items():
            with self._isolating_failure(network_id):
                # A normal state that an operator has adopted lasts until the file itself changes.
                replaced = (
                    self._networks[network_id].off_normal.replaced_model if network_id in self._networks else None
                )
                if not replaced or replaced != digest_of(to_json(network)):
                    self._put_network(network_id, network, DAEMON)
        for live, network in stored.items():
            self._read_point_map_file(live)
            if live.network is network and _is_run_owed(live):
                self._request_run(live.id, "schedule")
        self._schedule.start()
        self._schedule.repeat(self._tick, _TICK_S)
        self.point_maps_version += 1
        self.why_inactive = None

    @contextmanager
    def _isolating_failure(self, network_id: str) -> Iterator[None]:
        try:
            yield
        except (TiepointError, ValueError, zlib.error) as error:
            if isinstance(error, TiepointError) and error.code == ErrorCode.UNAVAILABLE:
                raise
            self.failures[network_id] = str(error)
            log.error("network not loaded", network=network_id, reason=str(error))

    def deactivate(self, why: str) -> None:
        self.why_inactive = why
        self.runs.queue.hurry()
        with self._registry_lock:
            retired, self._networks = self._networks, {}
            for live in retired.values():
                live.writer.is_retired = True
            schedule, self._schedule = self._schedule, self._new_schedule(self._request_run)
        schedule.stop()

    def hurry(self) -> None:
        """End every search at its next round, because the daemon is about to stop."""
        self.stopping.set()
        self.runs.queue.hurry()

    def stop(self, timeout_s: float) -> bool:
        """Returns False if a run would not end in time."""
        self.hurry()
        self._schedule.stop()
        self.studies.close()
        self._forecasts.close()
        is_done = self.runs.queue.close(timeout_s)
        self.runs.solver.close()
        return is_done

    def worker_health(self) -> WorkerHealth:
        return self.runs.solver.health()

    def runs_waiting(self) -> int:
        return self.runs.queue.waiting

    def require_active(self) -> None:
        if self.why_inactive:
            raise TiepointError(ErrorCode.UNAVAILABLE, self.why_inactive)

    def networks(self) -> list[LiveNetwork]:
        self.require_active()
        return list(self._networks.values())

    def network(self, network_id: str) -> LiveNetwork:
        live = self._networks.get(network_id)
        self.require_active()
        if live:
            return live
        if failure := self.failures.get(network_id):
            problem = Problem(f"cannot be loaded; replace or delete it: {failure}", element="network", id=network_id)
            raise TiepointError(ErrorCode.CONFLICT, problem)
        raise not_found("network", network_id)

    def check_network(self, network_id: str, network: Network) -> None:
        """Refuse what could be stored but never advised."""
        check_network_id(network_id)
        for schedule in self.settings.intervals_for(network_id):
            check_locks(network, self.settings.policy_for(network_id, schedule))

    def put_network(self, network_id: str, network: Network, by: str) -> bool:
        """Returns whether it is new."""
        self.require_active()
        return self._put_network(network_id, network, by)

    def _put_network(self, network_id: str, network: Network, by: str) -> bool:
        self.check_network(network_id, network)
        with self._registry_lock:
            known = self._networks.get(network_id)
            if known and known.network == network:
                return False
            if not known and len(self._networks) >= (most := self.settings.max_networks):
                raise TiepointError(ErrorCode.TOO_LARGE, f"a daemon holds at most {most:,} networks; see max_networks")
            (live := known or self._new_live_network(network_id, network)).store_model(network, by)
            if not known and network_id in self.failures:  # Its tags, above all, must not be forgotten.
                live.load(self.store.load_network(network_id))
            self.failures.pop(network_id, None)
            if not known:
                self._networks[network_id] = live
                self._schedule.every(network_id, self.settings.intervals_for(network_id))
            self.point_maps_version += bool(live.state.point_map)
        self._read_point_map_file(live)
        self._request_run(network_id, "model")
        return known is None

    def _read_point_map_file(self, live: LiveNetwork) -> None:
        if (own := self.settings.networks.get(live.id)) and own.point_map:
            with self._isolating_failure(live.id):
                self.put_point_map(live, load_point_map(own.point_map, live.network).points, DAEMON)

    def put_point_map(self, live: LiveNetwork, points: tuple[MappedPoint, ...], by: str) -> None:
        live.store_point_map(points, by)
        self.point_maps_version += 1

    def delete_network(self, network_id: str, by: str) -> None:
        entry = AuditEntry(time=self._clock(), event="network_deleted", by=by)
        self.require_active()
        with self._registry_lock:
            if network_id in self.failures and network_id not in self._networks:
                self.store.delete_network(network_id, entry)
            else:
                with (live := self.network(network_id)).lock:
                    self.store.delete_network(network_id, entry, live.advice.latest)
                    live.writer.is_deleted = True
                del self._networks[network_id]
            self.failures.pop(network_id, None)
            self._schedule.forget(network_id, self.settings.intervals_for(network_id))
            self.metrics.forget(network_id)
            self.studies.forget(network_id)
            self.day_planner.forget(network_id)
            self.point_maps_version += 1
        self.on_advice()
        self.change_feed.announce(network_id, Change(entry.time, audit=[entry]))
        log.info("network deleted", network=network_id, by=by)

    def prune(self, retention_days: float) -> None:
        now = self._clock()
        for live in self.networks():
            while not self.stopping.is_set() and self.store.history.prune(
                live.id, now - timedelta(retention_days), now
            ):
                time.sleep(0.01)  # For other writers.
            with live.lock:
                self.store.history.prune_models(live.id, live.state.model_digest)

    def ingest(
        self,
        network_id: str,
        items: Sequence[object],
        origin: str,
        *,
        arrived_at: datetime | None = None,
        is_retained: bool = False,
        by: str | None = None,
    ) -> Receipt:
        live = self.network(network_id)
        intake = live.ingest(items, origin, arrived_at=arrived_at, is_retained=is_retained, by=by)
        self.metrics.count_readings(network_id, origin, intake.receipt.accepted, len(intake.receipt.rejected))
        if trigger := intake.trigger or ("data" if self._has_awaited_data(live) else None):
            delay_s = min(self.settings.settle_s, _FAULT_RUN_DELAY_S) if trigger == "fault" else self.settings.settle_s
            self._schedule.soon(network_id, trigger, delay_s)
        return intake.receipt

    def _has_awaited_data(self, live: LiveNetwork) -> bool:
        """The first fresh readings after a run that had none."""
        newest_at, advice = live.state.telemetry.newest_at, live.advice.latest and live.advice.latest.advice
        if not newest_at or (advice and (advice.status != "withheld" or advice.data.oldest_age_s is not None)):
            return False
        return (self._clock() - newest_at).total_seconds() < self.settings.policy_for(live.id).max_age_s

    def set_forecast(self, network_id: str, payload: bytes, actor: str) -> Future[None]:
        """Take a utility's own forecast, or with an empty payload withdraw it. One that is malformed raises at once."""
        return self._forecasts.submit(self.network(network_id), payload, actor)

    def import_history(self, network_id: str, readings: Sequence[Reading], warnings: Sequence[str], by: str) -> Job:
        export = HistoryImport(self.network(network_id), self.settings, readings, warnings, by)

        def work(watch: Callable[[float], None]) -> Imported:
            imported = export.run(watch)
            self._request_run(network_id, "forecast")
            return imported

        return self.studies.submit(network_id, "history", work)

    def check_outage(self, network_id: str, overrides: dict[str, Any]) -> Plan:
        """Plan an outage for the time that the overrides name, without giving it as advice."""
        live, policy = self.network(network_id), self.policy_with(network_id, overrides)
        if not policy.outage_end:
            message = "a check names the branches in isolate, and the time in outage_start and outage_end"
            raise TiepointError(ErrorCode.INVALID_POLICY, Problem(message, field="outage_end"))
        return advise(
            live.snapshot_ahead(policy, live.renewed_forecasts(policy.outage_end)), policy, clock=time.perf_counter
        )

    def set_tags(self, network_id: str, tags: Sequence[Tag], by: str) -> list[PlacedTag]:
        placed = self.network(network_id).set_tags(tags, by)
        self._request_run(network_id, "fault" if any(tag.kind == "fault" for tag in tags) else "tag")
        return placed

    def clear_tag(self, network_id: str, tag_id: str, by: str) -> None:
        self.network(network_id).clear_tags([tag_id], by)
        self._request_run(network_id, "tag")

    def release_outage(self, network_id: str, advice_id: str, by: str) -> list[PlacedTag]:
        """Clear the tags of a planned outage, and return them."""
        with (live := self.network(network_id)).lock:
            if not (tags := [each for each in live.tags.in_force() if each.advice == advice_id]):
                problem = Problem("is no planned outage with tags in force", element="advice", id=advice_id)
                raise TiepointError(ErrorCode.CONFLICT, problem)
            live.clear_tags([each.tag_id for each in tags], by)
        self._request_run(network_id, "tag")
        return tags

    def adopt_present_state(self, network_id: str, by: str) -> list[OffNormalSince]:
        """Make the present state the normal one. Returns what was off normal."""
        with (live := self.network(network_id)).lock:
            if adopted := live.off_normal.listed(snapshot := live.snapshot()):
                network = with_present_state_as_normal(snapshot, live.advice.current())
                live.store_model(network, by, is_new_normal_state=True)
        self._request_run(network_id, "model")
        return adopted

    def clear_fault(self, network_id: str, event_id: str, by: str) -> FaultRecord:
        event = self.network(network_id).clear_fault(event_id, by)
        self._request_run(network_id, "tag")
        return event

    def policy_with(self, network_id: str, overrides: dict[str, Any]) -> Policy:
        """A request that states its own budget of operations is not also charged for each."""
        uncharged = {"operation_cost_pct": 0.0} if "max_operations" in overrides else {}
        policy = with_overrides(self.settings.policy_for(network_id), uncharged | overrides)
        check_locks(self.network(network_id).network, policy)
        check_branches(self.network(network_id).network, policy.isolate)
        return policy

    def run(self, network_id: str, trigger: str, overrides: dict[str, Any], by: str) -> Future[IssuedAdvice]:
        """Queue a run on demand. Its advice is stored and published before the future is done.

        A fault that it names becomes a tag, or the next scheduled run would know nothing of it.
        """
        live, policy = self.network(network_id), self.policy_with(network_id, overrides)
        if policy.outage_start:
            message = "an order is for now, so it takes only outage_end; check a later time at outage-check"
            raise TiepointError(ErrorCode.INVALID_POLICY, Problem(message, field="outage_start"))
        if policy.outage_end:
            check_outage_window(live.snapshot_ahead(policy, live.renewed_forecasts(policy.outage_end)), policy)
        live.set_tags([Tag(element="branch", id=name, kind="fault") for name in policy.faults], by)
        return self.runs.submit(live, policy, trigger, is_on_demand=True, is_urgent=bool(policy.faults))

    def basis_of(self, network_id: str, advice_id: str) -> tuple[Snapshot, Policy]:
        if not (basis := self.store.find_basis(network_id, advice_id)):
            raise TiepointError(
                ErrorCode.NOT_FOUND, Problem("was not computed from a snapshot", element="advice", id=advice_id)
            )
        with (live := self.network(network_id)).lock:
            present = live.network if live.state.model_digest == basis.model_digest else None
        return unpack_snapshot(basis.snapshot, present or self.store.find_model(network_id, basis.model_digest))

    def recompute(self, network_id: str, advice: Advice) -> Plan:
        snapshot, policy = self.basis_of(network_id, advice.id)
        return advise(
            snapshot,
            policy.model_copy(update={"effort": advice.solver.effort, "time_limit_s": None}),
            clock=time.perf_counter,
        )

    def _tick(self) -> None:
        for live in list(self._networks.values()):
            try:
                if trigger := live.tick():
                    self._request_run(live.id, trigger)
            except TiepointError as error:
                log.warning("advice not expired", network=live.id, reason=str(error))
                return

    def _request_run(self, network_id: str, trigger: str, schedule: str = "") -> None:
        try:
            if live := self._networks.get(network_id):
                policy = self.settings.policy_for(network_id, schedule)
                self.runs.submit(live, policy, trigger, is_on_demand=False, is_urgent=trigger == "fault")
        except TiepointError as error:
            log.warning("run not queued", network=network_id, reason=str(error))

    def catch_up(self) -> None:
        """Queue the runs that are owed after a spell in which advice could not be stored."""
        for live in filter(_is_run_owed, self.networks()):
            self._request_run(live.id, "schedule")
