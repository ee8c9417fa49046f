"""Offers the few operations on a live network that REST, MQTT and the console all call."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from datetime import datetime
from typing import Any

from adapters.store.records import IssuedAdvice, PlacedTag, unpack_snapshot
from algorithms.advice.orders import check_branches
from algorithms.advice.outlook import check_outage_window
from algorithms.advise import advise
from algorithms.model import Advice, ErrorCode, Plan, Policy, Problem, Reading, Snapshot, Tag, TiepointError
from algorithms.model.fault_event import FaultRecord
from algorithms.model.locks import check_locks
from service.network.live import LiveNetwork
from service.network.off_normal import OffNormalSince
from service.network.orders import with_present_state_as_normal
from service.network.telemetry import Receipt
from service.operations.settings import with_overrides
from service.registry import NetworkRegistry
from service.runs.look_ahead.history_import import HistoryImport, Imported
from service.runs.studies import Job

# The readings of one scan may come in several messages, and one run serves them all.
_FAULT_RUN_DELAY_S = 0.25


class Daemon(NetworkRegistry):
    """Takes readings, tags, orders and requests for the networks that it holds, and asks for the runs that follow."""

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
