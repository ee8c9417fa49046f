"""Takes a request for a run through the queue and a solver to its stored advice."""

import functools
import os
import threading
from concurrent.futures import Future

import structlog

from adapters.store.records import IssuedAdvice
from adapters.workers.cluster import ClusterSolver
from adapters.workers.interface import Solver
from adapters.workers.local import LocalSolver
from adapters.workers.pool import ProcessSolver
from algorithms.advice.live_run import Answer
from algorithms.model import ErrorCode, Policy, TiepointError
from service.network.forecasts import Forecasts
from service.network.live import LiveNetwork
from service.operations.metrics import Metrics
from service.operations.settings import Settings
from service.runs.past_searches import PastSearches
from service.runs.queue import RunQueue
from service.runs.run import Run

log = structlog.get_logger()


class RunDispatcher:
    """Queues runs, gives each to a local or a cluster solver, and counts and logs how it ended."""

    def __init__(self, settings: Settings, metrics: Metrics, stopping: threading.Event, *, has_processes: bool) -> None:
        self._metrics, self._stopping, self._past_searches = metrics, stopping, PastSearches(settings.max_reuse_s)
        self.may_start = threading.Event()
        """Cleared while the kernels compile, so that no run spends its time limit on that, or its readings' age."""
        self.may_start.set()
        threads, watching = settings.workers, (settings.run_timeout_s, self._note_incident)
        self.solver: Solver = LocalSolver(settings.workers, *watching)
        if has_processes:
            # More than there are cores would only take memory. Two keep one long search from holding up all others.
            size = min(settings.workers, max(os.cpu_count() or 1, 2))
            # While one thread stores its answer, or waits for a certain worker, another can keep a worker busy.
            self.solver, threads = ProcessSolver(size, *watching, stopping), max(threads, 2 * size)
        if settings.dask:
            self.solver = ClusterSolver(settings.dask, self.solver, *watching)
        self.queue: RunQueue[IssuedAdvice] = RunQueue(threads)

    def _note_incident(self, kind: str, detail: str) -> None:
        self._metrics.worker_incidents.labels(kind).inc()
        log.error("worker failed", kind=kind, detail=detail)

    def submit(
        self, live: LiveNetwork, policy: Policy, trigger: str, *, is_on_demand: bool, is_urgent: bool
    ) -> Future[IssuedAdvice]:
        def execute(hurry: threading.Event) -> IssuedAdvice:
            while not self.may_start.wait(0.1):
                if self._stopping.is_set():
                    raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
            try:
                forecasts = None if is_urgent else self._renewed_forecasts(live, policy, hurry)
                run = Run.start(live, policy, is_on_demand=is_on_demand, forecasts=forecasts)
                answer = self._solve(self._past_searches.offered_to(run), hurry, is_urgent=is_urgent)
                if self._stopping.is_set():
                    raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
                issued = run.finish(answer, trigger)
                self._past_searches.keep(run, answer)
                self._count_and_log(issued, answer, trigger)
                return issued
            except TiepointError as error:
                if error.code == ErrorCode.UNAVAILABLE and not self._stopping.is_set():
                    self._metrics.count_failed_run(live.id)
                    log.error("advice not stored", network=live.id, reason=str(error))
                raise
            except Exception:
                self._metrics.count_failed_run(live.id)
                log.exception("run failed", network=live.id)
                raise

        return self.queue.submit(live.id, (live, policy, is_on_demand), execute, is_urgent=is_urgent)

    def _solve(self, run: Run, hurry: threading.Event, *, is_urgent: bool) -> Answer:
        """A failure is published as `withheld`, or the advice before it would stand as if it were current."""
        live = run.live
        try:
            return self.solver.solve(live.id, run.task, hurry, is_urgent=is_urgent)
        except TiepointError as error:
            reason = f"The run failed: {error}"
        except Exception:
            log.exception("run failed", network=live.id)
            reason = "The run failed with an internal error; the log has the details."
        self._metrics.count_failed_run(live.id)
        return Answer(run.withheld_plan(reason))

    def _count_and_log(self, issued: IssuedAdvice, answer: Answer, trigger: str) -> None:
        if plan := answer.plan:
            advice = issued.advice
            self._metrics.count_run(advice.network, plan)
            log.info(
                "run", network=advice.network, advice=advice.id, trigger=trigger, status=plan.status, reason=plan.reason
            )

    def _renewed_forecasts(self, live: LiveNetwork, policy: Policy, hurry: threading.Event) -> Forecasts | None:
        """A forecast that fails must not cost the advice, which then goes by the one before."""
        if not (policy.look_ahead_s or policy.outage_end):
            return None
        try:
            until_s = policy.outage_end.timestamp() if policy.outage_end else 0.0
            compute = functools.partial(self.solver.compute, live.id, hurry=hurry)
            return live.forecasts.renewed(live.lock, live.clock(), until_s, compute)
        except Exception:
            if not self._stopping.is_set():
                log.exception("forecast failed", network=live.id)
            return None
