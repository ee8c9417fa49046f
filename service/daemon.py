"""The daemon's core. REST, MQTT and the schedule are three ways into the same few methods."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any

import structlog

from adapters.store.store import Store
from adapters.workers.lanes import Lanes
from algorithms.advise import advise, withhold
from algorithms.model import ErrorCode, Network, Plan, Policy, Snapshot, TiepointError
from algorithms.model.locks import check_locks
from service.issuing import issue
from service.jobs import Jobs
from service.live import Issued, LiveNetwork, Receipt, check_network_id, unknown_network
from service.metrics import Metrics
from service.schedule import Schedule
from service.settings import Settings, with_overrides

log = structlog.get_logger()


class Daemon:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings.db)
        self.metrics = Metrics(self.networks)
        self.jobs = Jobs()
        self.stopping = threading.Event()
        self.on_advice: Callable[[str, str | None], None] = lambda network_id, document: None
        """Called with each stored advice, and with None when its network is deleted."""
        self._lanes: Lanes[Issued] = Lanes(settings.workers)
        self._schedule = Schedule(self._demand)
        self._registry_lock = threading.Lock()
        self._networks = {name: LiveNetwork(name, network, self.store) for name, network in self.store.load_networks()}

    def start(self, from_files: dict[str, Network]) -> None:
        """A model from a file replaces the stored one of that name."""
        self._schedule.start()
        stored = {live: live.network for live in self.networks()}
        for network_id, network in from_files.items():
            self.put_network(network_id, network)
        for live, network in stored.items():
            self._schedule.every(live.id, self.settings.interval_for(live.id))
            is_current = (
                live.latest and live.latest.advice.expires_at > datetime.now(UTC) and not live.is_advice_outdated()
            )
            if live.network is network and not is_current:
                self._demand(live.id, "schedule")

    def stop(self, timeout_s: float) -> bool:
        """Returns False if a run would not end in time."""
        self.stopping.set()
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
        raise unknown_network(network_id)

    def check_network(self, network_id: str, network: Network) -> None:
        """Refuse what could be stored but never advised."""
        check_network_id(network_id)
        check_locks(network, self.settings.policy_for(network_id))

    def put_network(self, network_id: str, network: Network) -> bool:
        """Returns whether it is new."""
        self.check_network(network_id, network)
        with self._registry_lock:
            live = self._networks.get(network_id)
            if live and live.network == network:
                return False
            if live:
                live.replace_model(network)
            else:
                self.store.save_network(network_id, network)
                self._networks[network_id] = LiveNetwork(network_id, network, self.store)
                self._schedule.every(network_id, self.settings.interval_for(network_id))
        log.info("network stored", network=network_id, buses=len(network.buses))
        self._demand(network_id, "model")
        return live is None

    def delete_network(self, network_id: str) -> None:
        with self._registry_lock, (live := self.network(network_id)).lock:
            self.store.delete_network(network_id)
            live.is_deleted = True
            del self._networks[network_id]
            self._schedule.forget(network_id)
            self.metrics.forget(network_id)
            self.jobs.forget(network_id)
            self.on_advice(network_id, None)
        log.info("network deleted", network=network_id)

    def ingest(self, network_id: str, items: Sequence[object], origin: str, *, is_retained: bool = False) -> Receipt:
        live = self.network(network_id)
        intake = live.ingest(items, origin, self.settings.max_clock_skew_s, is_retained=is_retained)
        self.metrics.count_readings(network_id, origin, intake.receipt)
        if intake.topology_changed or self._has_first_fresh_loads(live):
            self._schedule.soon(network_id, "switch" if intake.topology_changed else "data", self.settings.settle_s)
        return intake.receipt

    def _has_first_fresh_loads(self, live: LiveNetwork) -> bool:
        if not live.newest_load_at or (live.latest and live.latest.advice.data.oldest_age_s is not None):
            return False
        return (datetime.now(UTC) - live.newest_load_at).total_seconds() < self.settings.policy_for(live.id).max_age_s

    def run(self, network_id: str, trigger: str, overrides: dict[str, Any] | None = None) -> Future[Issued]:
        """Queue a run. Its advice is stored and published before the future is done."""
        live = self.network(network_id)
        policy = with_overrides(self.settings.policy_for(network_id), overrides or {})
        if overrides and "locked" in overrides:
            check_locks(live.network, policy)
        return self._lanes.submit(network_id, (live, policy), lambda: self._run(live, policy, trigger))

    def _demand(self, network_id: str, trigger: str) -> None:
        try:
            self.run(network_id, trigger)
        except TiepointError as error:
            log.warning("run not queued", network=network_id, reason=str(error))

    def _run(self, live: LiveNetwork, policy: Policy, trigger: str) -> Issued:
        with live.lock:
            snapshot, revision = live.snapshot(), live.revision
        plan = self._plan(live.id, snapshot, policy)
        if self.stopping.is_set():
            raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
        with live.lock:
            if live.is_deleted:
                raise unknown_network(live.id)
            if live.revision != revision and plan.status != "withheld":
                # Its steps start from a state that is gone. The change itself has asked for the next run.
                plan = withhold(
                    live.snapshot(), policy, "A switch or the model changed during the run; a new run follows."
                )
            advice = issue(plan, live.id, trigger, datetime.now(UTC), self.settings.advice_lifetime_s)
            issued = Issued(advice, advice.model_dump_json())
            try:
                self.store.save_advice(advice, issued.document)
            except TiepointError as error:
                self.metrics.failed_runs.labels(live.id).inc()
                log.error("advice not stored", network=live.id, reason=str(error))
                raise
            live.latest = issued
            self.metrics.count_advice(advice)
            self.on_advice(live.id, issued.document)
        log.info("advice", network=live.id, id=advice.id, trigger=trigger, status=advice.status, reason=advice.reason)
        return issued

    def _plan(self, network_id: str, snapshot: Snapshot, policy: Policy) -> Plan:
        """A failure is published as `withheld`, or the advice before it would stand as if it were current."""
        try:
            return advise(snapshot, policy, clock=self._clock)
        except TiepointError as error:
            reason = f"The run failed: {error}"
        except Exception:
            log.exception("run failed", network=network_id)
            reason = "The run failed with an internal error; the log has the details."
        self.metrics.failed_runs.labels(network_id).inc()
        return withhold(snapshot, policy, reason)

    def _clock(self) -> float:
        """Runs out when the daemon stops, which ends a search at its next round."""
        return math.inf if self.stopping.is_set() else time.perf_counter()
