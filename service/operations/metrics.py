"""Defines the Prometheus metrics that /metrics serves."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from algorithms.model import Advice, FaultEvent, Plan

_SOLVE_BUCKETS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)


class NetworkStatus(NamedTuple):
    """What the gauges of one network are read from."""

    id: str
    newest_reading_at: datetime | None
    latest_advice: Advice | None
    open_faults: Sequence[FaultEvent]


class Metrics:
    """Holds the daemon's counters and gauges, and renders them for a scrape."""

    def __init__(self, networks: Callable[[], Iterable[NetworkStatus]]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_NetworkGauges(networks))

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="tiepoint", registry=registry)

        self._accepted = counter("readings_accepted", "Readings stored", "network", "origin")
        self._rejected = counter("readings_rejected", "Readings refused", "network", "origin")
        self._advice = counter("advice", "Runs that gave advice", "network", "status")
        self._load_flows = counter("load_flows", "Load flows solved by searches", "network")
        self._faults = counter("fault_events", "Fault events that have ended, by what they were", "network", "state")
        self.failed_runs = counter("failed_runs", "Runs that ended in an error", "network")
        self.rejected_messages = counter("mqtt_messages_rejected", "MQTT messages refused whole", "code")
        self.refused_publications = counter("mqtt_publications_refused", "Advice or faults that the broker refused")
        self.refused_requests = counter("requests_refused", "Requests answered with an error", "code")
        self.worker_incidents = counter("worker_incidents", "Workers that died, hung or were unreachable", "kind")
        for kind in ("died", "hung", "unreachable"):  # Or Prometheus would see no increase at the first.
            self.worker_incidents.labels(kind)
        self._checks = Gauge("tiepoint_check_ok", "1 while this check of /readyz passes", ["check"], registry=registry)
        self._solve = Histogram(
            "tiepoint_solve_seconds", "Time of the search", ["method"], buckets=_SOLVE_BUCKETS_S, registry=registry
        )

    def watch(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(name, meaning, namespace="tiepoint", registry=self._registry).set_function(read)

    def watch_check(self, name: str, is_ok: Callable[[], bool]) -> None:
        self._checks.labels(name).set_function(is_ok)

    def count_readings(self, network_id: str, origin: str, accepted: int, rejected: int) -> None:
        self._accepted.labels(network_id, origin).inc(accepted)
        self._rejected.labels(network_id, origin).inc(rejected)

    def count_run(self, network_id: str, plan: Plan) -> None:
        self.failed_runs.labels(network_id)
        self._advice.labels(network_id, plan.status).inc()
        self._load_flows.labels(network_id).inc(plan.solver.load_flows)
        if plan.status != "withheld":
            self._solve.labels(plan.solver.method).observe(plan.solver.seconds)

    def count_fault(self, network_id: str, event: FaultEvent) -> None:
        if event.ended_at and event.state != "gathering":
            self._faults.labels(network_id, event.state).inc()

    def forget(self, network_id: str) -> None:
        for counter in (self._accepted, self._rejected, self._advice, self._load_flows, self._faults, self.failed_runs):
            counter.remove_by_labels({"network": network_id})

    def render(self) -> bytes:
        return generate_latest(self._registry)


class _NetworkGauges(Collector):
    """Reads each network's gauges at a scrape. A value that is not known is absent, never the last one known."""

    def __init__(self, networks: Callable[[], Iterable[NetworkStatus]]) -> None:
        self._networks = networks

    def collect(self) -> Iterator[GaugeMetricFamily]:
        age, loss, saving, voltage, unserved, violations, expected = gauges = [
            GaugeMetricFamily(f"tiepoint_{name}", meaning, labels=["network"])
            for name, meaning in (
                ("data_age_seconds", "Age of the newest good reading of a load or a flow"),
                ("loss_kw", "Loss at the latest advice"),
                ("saving_kw", "Loss that the latest advice would save"),
                ("lowest_voltage_pu", "Lowest voltage at the latest advice"),
                ("unserved_kw", "Load without supply at the latest advice"),
                ("violations", "Limits of the primary broken at the latest advice, at most 50"),
                ("expected_violations", "Limits that the forecast's median would break if nothing is done, at most 10"),
            )
        ]
        standing = GaugeMetricFamily(
            "tiepoint_standing_violations", "Limits that the latest advice leaves broken", labels=["network", "level"]
        )
        faults = GaugeMetricFamily("tiepoint_open_faults", "Fault events that are open", labels=["network", "state"])
        now = datetime.now(UTC)
        for network_id, newest_at, advice, open_faults in self._networks():
            for state in ("gathering", "located", "loss_of_source", "unexplained"):
                faults.add_metric([network_id, state], sum(each.state == state for each in open_faults))
            if newest_at:
                age.add_metric([network_id], max((now - newest_at).total_seconds(), 0))
            if advice and advice.before and advice.after and advice.expires_at > now:
                loss.add_metric([network_id], advice.before.loss_kw)
                saving.add_metric([network_id], advice.before.loss_kw - advice.after.loss_kw)
                voltage.add_metric([network_id], advice.before.v_min_pu)
                unserved.add_metric([network_id], advice.before.unserved_kw)
                violations.add_metric([network_id], len(advice.violations_before))
                expected.add_metric([network_id], sum(each.is_likely for each in advice.expected_violations))
                for level in ("primary", "service"):
                    counts = (each.count_after for each in advice.standing_violations if each.level == level)
                    standing.add_metric([network_id, level], sum(counts))
        yield from (*gauges, standing, faults)
