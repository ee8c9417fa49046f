"""Holds the live networks: loads, adds and deletes them, and queues a run whenever one is due."""

import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import structlog

from adapters.formats.native import from_document, to_json
from adapters.formats.text import parse_json
from adapters.mqtt.point_map import load_point_map
from adapters.mqtt.points import MappedPoint
from adapters.store.records import AuditEntry, Change
from adapters.store.store import Store, digest_of
from adapters.workers.interface import Health as WorkerHealth
from algorithms.model import ErrorCode, Network, Problem, TiepointError
from algorithms.model.compact import compacted
from algorithms.model.locks import check_locks
from service.network.change_feed import ChangeFeed
from service.network.changes import DAEMON
from service.network.live import LiveNetwork, check_network_id
from service.operations.metrics import Metrics
from service.operations.network_metrics import NetworkStatus
from service.operations.problems import not_found
from service.operations.settings import Settings
from service.runs.dispatcher import RunDispatcher
from service.runs.look_ahead.day_planner import DayPlanner
from service.runs.look_ahead.forecast_intake import ForecastIntake
from service.runs.schedule import Schedule
from service.runs.studies import StudyQueue

log = structlog.get_logger()

_TICK_S = 0.5
_PRUNING_PAUSE_S = 0.05  # For other writers.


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


class NetworkRegistry:
    """Owns the live networks, their store and their schedule, and queues a run whenever one is due.

    It holds networks only between `activate` and `deactivate`, while it is in charge of its database. A simulation
    gives it a `clock` and a `new_schedule` of its own. With `has_processes`, runs wait until `runs.solver` is started.
    """

    def __init__(
        self,
        settings: Settings,
        clock: Callable[[], datetime] = _now,
        new_schedule: Callable[[Callable[[str, str, str], None]], Schedule] = Schedule,
        *,
        has_processes: bool = False,
    ) -> None:
        self.settings, self._clock, self._new_schedule = settings, clock, new_schedule
        self.store = Store(settings.db, settings.db_password(), fills_outbox=bool(settings.mqtt))
        self.studies, self.change_feed, self.stopping = StudyQueue(), ChangeFeed(), threading.Event()
        self.metrics = Metrics(self._network_statuses)
        self.runs = RunDispatcher(settings, self.metrics, self.stopping, has_processes=has_processes)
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
        return LiveNetwork(network_id, compacted(network), self.store, self.settings, self._clock, self._announce)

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
                self.runs.solver.forget(live.id)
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
            self.runs.solver.forget(network_id)
            self.studies.forget(network_id)
            self.day_planner.forget(network_id)
            self.point_maps_version += 1
        self.on_advice()
        self.change_feed.announce(network_id, Change(entry.time, audit=[entry]))
        log.info("network deleted", network=network_id, by=by)

    def prune(self, retention_days: float) -> None:
        now = self._clock()
        for live in self.networks():
            has_more = True
            while has_more and not self.stopping.wait(_PRUNING_PAUSE_S):
                has_more = self.store.history.prune(live.id, now - timedelta(retention_days), now)
            with live.lock:
                self.store.history.prune_models(live.id, live.state.model_digest)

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
