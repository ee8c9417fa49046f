"""Defines the Prometheus metrics that /metrics serves."""

from collections.abc import Callable, Iterable

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)

from algorithms.model import FaultEvent, Plan
from service.operations.network_metrics import NetworkCounter, NetworkStatus, render_gauges

_SOLVE_BUCKETS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30)


class Metrics:
    """Holds the daemon's counters and gauges, and renders them for a scrape."""

    def __init__(self, networks: Callable[[], Iterable[NetworkStatus]]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._networks = networks

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="tiepoint", registry=registry)

        self._by_network = (
            NetworkCounter("readings_accepted", "Readings stored", "origin"),
            NetworkCounter("readings_rejected", "Readings refused", "origin"),
            NetworkCounter("advice", "Runs that gave advice", "status"),
            NetworkCounter("load_flows", "Load flows solved by searches"),
            NetworkCounter("fault_events", "Fault events that have ended, by what they were", "state"),
            NetworkCounter("failed_runs", "Runs that ended in an error"),
        )
        self._accepted, self._rejected, self._advice, self._load_flows, self._faults, self._failed = self._by_network
        self._reused = counter("searches_reused", "Runs that gave advice without a search of their own")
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
        self._accepted.add(network_id, accepted, origin)
        self._rejected.add(network_id, rejected, origin)

    def count_run(self, network_id: str, plan: Plan) -> None:
        self._failed.add(network_id, 0)
        self._advice.add(network_id, 1, plan.status)
        self._load_flows.add(network_id, plan.solver.load_flows)
        self._reused.inc(plan.solver.is_reused)
        if plan.status != "withheld":
            self._solve.labels(plan.solver.method).observe(plan.solver.seconds)

    def count_failed_run(self, network_id: str) -> None:
        self._failed.add(network_id, 1)

    def count_fault(self, network_id: str, event: FaultEvent) -> None:
        if event.ended_at and event.state != "gathering":
            self._faults.add(network_id, 1, event.state)

    def forget(self, network_id: str) -> None:
        for counter in self._by_network:
            counter.forget(network_id)

    def render(self) -> bytes:
        by_network = (*(each.render() for each in self._by_network), render_gauges(self._networks()))
        return generate_latest(self._registry) + "".join(by_network).encode()
