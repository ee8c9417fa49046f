"""Takes a request for a run through the queue and a solver to its stored advice."""

import threading
from concurrent.futures import Future

import structlog

from adapters.store.records import IssuedAdvice
from adapters.workers.cluster import ClusterSolver
from adapters.workers.interface import Solver
from adapters.workers.local import LocalSolver
from algorithms.advice.live_run import Answer
from algorithms.model import ErrorCode, Policy, TiepointError
from service.network.forecasts import Forecasts
from service.network.live import LiveNetwork
from service.operations.metrics import Metrics
from service.operations.settings import Settings
from service.runs.queue import RunQueue
from service.runs.run import Run

log = structlog.get_logger()


class RunDispatcher:
    """Queues runs, gives each to a local or a cluster solver, and counts and logs how it ended."""

    def __init__(self, settings: Settings, metrics: Metrics, stopping: threading.Event) -> None:
        self._metrics, self._stopping = metrics, stopping
        self.may_start = threading.Event()
        """Cleared while the kernels compile, so that no run spends its time limit on that, or its readings' age."""
        self.may_start.set()
        self.queue: RunQueue[IssuedAdvice] = RunQueue(settings.workers)
        self._local = local = LocalSolver(settings.workers, settings.run_timeout_s, self._note_incident)
        self.solver: Solver = local
        if settings.dask:
            self.solver = ClusterSolver(settings.dask, local, settings.run_timeout_s, self._note_incident)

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
                forecasts = None if is_urgent else _renewed_forecasts(live, policy)
                run = Run.start(live, policy, is_on_demand=is_on_demand, forecasts=forecasts)
                # Restoration must not queue behind a cluster's routine work.
                answer = self._solve(run, self._local if is_urgent else self.solver, hurry)
                if self._stopping.is_set():
                    raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
                issued = run.finish(answer, trigger)
                self._count_and_log(issued, answer, trigger)
                return issued
            except TiepointError as error:
                if error.code == ErrorCode.UNAVAILABLE and not self._stopping.is_set():
                    self._metrics.failed_runs.labels(live.id).inc()
                    log.error("advice not stored", network=live.id, reason=str(error))
                raise
            except Exception:
                self._metrics.failed_runs.labels(live.id).inc()
                log.exception("run failed", network=live.id)
                raise

        return self.queue.submit(live.id, (live, policy, is_on_demand), execute, is_urgent=is_urgent)

    def _solve(self, run: Run, solver: Solver, hurry: threading.Event) -> Answer:
        """A failure is published as `withheld`, or the advice before it would stand as if it were current."""
        live = run.live
        try:
            return solver.solve(live.id, run.task, hurry)
        except TiepointError as error:
            reason = f"The run failed: {error}"
        except Exception:
            log.exception("run failed", network=live.id)
            reason = "The run failed with an internal error; the log has the details."
        self._metrics.failed_runs.labels(live.id).inc()
        return Answer(run.withheld_plan(reason))

    def _count_and_log(self, issued: IssuedAdvice, answer: Answer, trigger: str) -> None:
        if plan := answer.plan:
            advice = issued.advice
            self._metrics.count_run(advice.network, plan)
            log.info(
                "run", network=advice.network, advice=advice.id, trigger=trigger, status=plan.status, reason=plan.reason
            )


def _renewed_forecasts(live: LiveNetwork, policy: Policy) -> Forecasts | None:
    """A forecast that fails must not cost the advice, which then goes by the one before."""
    if not (policy.look_ahead_s or policy.outage_end):
        return None
    try:
        return live.renewed_forecasts(policy.outage_end)
    except Exception:
        log.exception("forecast failed", network=live.id)
        return None
