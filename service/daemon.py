"""The daemon's core. REST, MQTT and the schedule are three ways into the same few methods."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any

import structlog

from adapters.store.records import AuditEntry, Change, Issued, PlacedTag, unpack_snapshot
from adapters.store.store import Store
from adapters.workers.lanes import Lanes
from adapters.workers.solving import Answer, Task, solve
from algorithms.advise import advise
from algorithms.model import Advice, ErrorCode, Network, Plan, Policy, Problem, Tag, TiepointError
from algorithms.model.locks import check_locks
from service.jobs import Jobs
from service.live import DAEMON, LiveNetwork, check_network_id, unknown
from service.metrics import Metrics
from service.schedule import Schedule
from service.settings import Settings, with_overrides
from service.telemetry import Receipt

log = structlog.get_logger()

_EXPIRY_CHECK_S = 0.5
# Indicators and the breaker report one by one. This is long enough for one scan, and short beside a reclosure.
_FAULT_SETTLE_S = 0.25


def _now() -> datetime:
    return datetime.now(UTC)


class Daemon:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings.db)
        self.metrics = Metrics(self.networks)
        self.jobs = Jobs()
        self.stopping = threading.Event()
        self.on_advice: Callable[[str, str | None], None] = lambda network_id, document: None
        """Called with each stored change of the latest advice, and with None when its network is deleted."""
        self._lanes: Lanes[Issued] = Lanes(settings.workers)
        self._schedule = Schedule(self._demand)
        self._registry_lock = threading.Lock()
        self._networks = {name: self._live(name, network).load() for name, network in self.store.load_networks()}

    def _live(self, network_id: str, network: Network) -> LiveNetwork:
        return LiveNetwork(network_id, network, self.store, self.settings, _now, self._announce)

    def _announce(self, live: LiveNetwork, change: Change) -> None:
        if change.advice:
            self.on_advice(live.id, change.advice[-1][0].document)
        for entry in change.audit:
            log.info(
                entry.event.replace("_", " "), network=live.id, by=entry.by, advice=entry.advice, detail=entry.detail
            )

    def start(self, from_files: dict[str, Network]) -> None:
        """A model from a file replaces the stored one of that name."""
        self._schedule.start()
        self._schedule.repeat(self._expire, _EXPIRY_CHECK_S)
        stored = {live: live.network for live in self.networks()}
        for network_id, network in from_files.items():
            self.put_network(network_id, network, DAEMON)
        for live, network in stored.items():
            self._schedule.every(live.id, self.settings.intervals_for(live.id))
            if live.network is network and not (live.latest and live.latest.advice.expires_at > _now()):
                self._demand(live.id, "schedule")

    def hurry(self) -> None:
        """End every search at its next round, because the daemon is about to stop."""
        self.stopping.set()
        self._lanes.hurry()

    def stop(self, timeout_s: float) -> bool:
        """Returns False if a run would not end in time."""
        self.hurry()
        self._schedule.stop()
        self.jobs.close()
        is_done = self._lanes.close(timeout_s)
        self.store.close()
        return is_done

    def networks(self) -> list[LiveNetwork]:
        return list(self._networks.values())

    def network(self, network_id: str) -> LiveNetwork:
        if live := self._networks.get(network_id):
            return live
        raise unknown("network", network_id)

    def check_network(self, network_id: str, network: Network) -> None:
        """Refuse what could be stored but never advised."""
        check_network_id(network_id)
        for schedule in self.settings.intervals_for(network_id):
            check_locks(network, self.settings.policy_for(network_id, schedule))

    def put_network(self, network_id: str, network: Network, by: str) -> bool:
        """Returns whether it is new."""
        self.check_network(network_id, network)
        with self._registry_lock:
            known = self._networks.get(network_id)
            if known and known.network == network:
                return False
            (live := known or self._live(network_id, network)).store_model(network, by)
            if not known:
                self._networks[network_id] = live
                self._schedule.every(network_id, self.settings.intervals_for(network_id))
        self._demand(network_id, "model")
        return known is None

    def delete_network(self, network_id: str, by: str) -> None:
        with self._registry_lock, (live := self.network(network_id)).lock:
            self.store.delete_network(network_id, AuditEntry(time=_now(), event="network_deleted", by=by))
            live.is_deleted = True
            del self._networks[network_id]
            self._schedule.forget(network_id, self.settings.intervals_for(network_id))
            self.metrics.forget(network_id)
            self.jobs.forget(network_id)
            self.on_advice(network_id, None)
        log.info("network deleted", network=network_id, by=by)

    def ingest(self, network_id: str, items: Sequence[object], origin: str, *, is_retained: bool = False) -> Receipt:
        live = self.network(network_id)
        intake = live.ingest(items, origin, is_retained=is_retained)
        self.metrics.count_readings(network_id, origin, intake.receipt)
        if trigger := intake.trigger or ("data" if self._has_awaited_data(live) else None):
            delay_s = min(self.settings.settle_s, _FAULT_SETTLE_S) if trigger == "fault" else self.settings.settle_s
            self._schedule.soon(network_id, trigger, delay_s)
        return intake.receipt

    def _has_awaited_data(self, live: LiveNetwork) -> bool:
        """The first fresh readings after a run that had none."""
        newest_at, advice = live.telemetry.newest_at, live.latest and live.latest.advice
        if not newest_at or (advice and (advice.status != "withheld" or advice.data.oldest_age_s is not None)):
            return False
        return (_now() - newest_at).total_seconds() < self.settings.policy_for(live.id).max_age_s

    def set_tags(self, network_id: str, tags: Sequence[Tag], by: str) -> list[PlacedTag]:
        placed = self.network(network_id).set_tags(tags, by)
        self._demand(network_id, "fault" if any(tag.kind == "fault" for tag in tags) else "tag")
        return placed

    def clear_tag(self, network_id: str, tag_id: str, by: str) -> None:
        self.network(network_id).clear_tag(tag_id, by)
        self._demand(network_id, "tag")

    def policy_with(self, network_id: str, overrides: dict[str, Any]) -> Policy:
        """A request that states its own budget of operations is not also charged for each."""
        uncharged = {"operation_cost_pct": 0.0} if "max_operations" in overrides else {}
        policy = with_overrides(self.settings.policy_for(network_id), uncharged | overrides)
        check_locks(self.network(network_id).network, policy)
        return policy

    def run(self, network_id: str, trigger: str, overrides: dict[str, Any], by: str) -> Future[Issued]:
        """Queue a run on demand. Its advice is stored and published before the future is done.

        A fault that it names becomes a tag, or the next scheduled run would know nothing of it.
        """
        live, policy = self.network(network_id), self.policy_with(network_id, overrides)
        live.set_tags([Tag(element="branch", id=name, kind="fault") for name in policy.faults], by)
        return self._submit(live, policy, trigger, is_demand=True, is_urgent=bool(policy.faults))

    def recompute(self, network_id: str, advice: Advice) -> Plan:
        if not (basis := self.store.find_basis(network_id, advice.id)):
            raise TiepointError(
                ErrorCode.NOT_FOUND, Problem("was not computed from a snapshot", element="advice", id=advice.id)
            )
        snapshot, policy = unpack_snapshot(basis.snapshot, self.store.find_model(network_id, basis.model_digest))
        return advise(
            snapshot,
            policy.model_copy(update={"effort": advice.solver.effort, "time_limit_s": None}),
            clock=time.perf_counter,
        )

    def _expire(self) -> None:
        for live in self.networks():
            try:
                live.expire()
            except TiepointError as error:
                log.warning("advice not expired", network=live.id, reason=str(error))
                return

    def _demand(self, network_id: str, trigger: str, schedule: str = "") -> None:
        try:
            live, policy = self.network(network_id), self.settings.policy_for(network_id, schedule)
            self._submit(live, policy, trigger, is_demand=False, is_urgent=trigger == "fault")
        except TiepointError as error:
            log.warning("run not queued", network=network_id, reason=str(error))

    def _submit(
        self, live: LiveNetwork, policy: Policy, trigger: str, *, is_demand: bool, is_urgent: bool
    ) -> Future[Issued]:
        def run(hurry: threading.Event) -> Issued:
            try:
                return self._run(live, policy, trigger, hurry, is_demand=is_demand)
            except TiepointError as error:
                if error.code == ErrorCode.UNAVAILABLE and not self.stopping.is_set():
                    self.metrics.failed_runs.labels(live.id).inc()
                    log.error("advice not stored", network=live.id, reason=str(error))
                raise

        return self._lanes.submit(live.id, (live, policy, is_demand), run, is_urgent=is_urgent)

    def _run(
        self, live: LiveNetwork, policy: Policy, trigger: str, hurry: threading.Event, *, is_demand: bool
    ) -> Issued:
        begun = live.begin_run(policy, is_demand=is_demand)
        answer = self._answer(live, begun.task, hurry)
        if self.stopping.is_set():
            raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
        issued = live.finish_run(begun, answer, trigger)
        if answer.plan:
            self.metrics.count_run(live.id, answer.plan)
            log.info(
                "run",
                network=live.id,
                advice=issued.advice.id,
                trigger=trigger,
                status=answer.plan.status,
                reason=answer.plan.reason,
            )
        return issued

    def _answer(self, live: LiveNetwork, task: Task, hurry: threading.Event) -> Answer:
        """A failure is published as `withheld`, or the advice before it would stand as if it were current."""
        try:
            # A clock that runs out ends a search at its next round.
            return solve(task, lambda: math.inf if hurry.is_set() else time.perf_counter())
        except TiepointError as error:
            reason = f"The run failed: {error}"
        except Exception:
            log.exception("run failed", network=live.id)
            reason = "The run failed with an internal error; the log has the details."
        self.metrics.failed_runs.labels(live.id).inc()
        return Answer(live.withheld(task.policy, reason))
