"""From the demand for a run to its stored advice."""

import threading
from concurrent.futures import Future

import structlog

from adapters.store.records import Issued
from adapters.workers.cluster import ClusterSolver
from adapters.workers.local import LocalSolver
from adapters.workers.solving import Answer, Solver, Task
from algorithms.model import ErrorCode, Policy, TiepointError
from service.network.live import LiveNetwork
from service.operations.metrics import Metrics
from service.operations.settings import Settings
from service.runs.queue import Lanes

log = structlog.get_logger()


class Runs:
    def __init__(self, settings: Settings, metrics: Metrics, stopping: threading.Event) -> None:
        self._metrics, self._stopping = metrics, stopping
        self.lanes: Lanes[Issued] = Lanes(settings.workers)
        self._local = local = LocalSolver(settings.workers, settings.run_timeout_s, self._note_incident)
        self.solver: Solver = local
        if settings.dask:
            self.solver = ClusterSolver(settings.dask, local, settings.run_timeout_s, self._note_incident)

    def _note_incident(self, kind: str, detail: str) -> None:
        self._metrics.worker_incidents.labels(kind).inc()
        log.error("worker failed", kind=kind, detail=detail)

    def submit(
        self, live: LiveNetwork, policy: Policy, trigger: str, *, is_demand: bool, is_urgent: bool
    ) -> Future[Issued]:
        def run(hurry: threading.Event) -> Issued:
            try:
                begun = live.begin_run(policy, is_demand=is_demand)
                # Restoration must not queue behind a cluster's routine work.
                answer = self._answer(live, self._local if is_urgent else self.solver, begun.task, hurry)
                if self._stopping.is_set():
                    raise TiepointError(ErrorCode.UNAVAILABLE, "the daemon is stopping")
                return self._counted(live.finish_run(begun, answer, trigger), answer, trigger)
            except TiepointError as error:
                if error.code == ErrorCode.UNAVAILABLE and not self._stopping.is_set():
                    self._metrics.failed_runs.labels(live.id).inc()
                    log.error("advice not stored", network=live.id, reason=str(error))
                raise
            except Exception:
                self._metrics.failed_runs.labels(live.id).inc()
                log.exception("run failed", network=live.id)
                raise

        return self.lanes.submit(live.id, (live, policy, is_demand), run, is_urgent=is_urgent)

    def _answer(self, live: LiveNetwork, solver: Solver, task: Task, hurry: threading.Event) -> Answer:
        """A failure is published as `withheld`, or the advice before it would stand as if it were current."""
        try:
            return solver.solve(live.id, task, hurry)
        except TiepointError as error:
            reason = f"The run failed: {error}"
        except Exception:
            log.exception("run failed", network=live.id)
            reason = "The run failed with an internal error; the log has the details."
        self._metrics.failed_runs.labels(live.id).inc()
        return Answer(live.withheld(task.policy, reason))

    def _counted(self, issued: Issued, answer: Answer, trigger: str) -> Issued:
        if plan := answer.plan:
            advice = issued.advice
            self._metrics.count_run(advice.network, plan)
            log.info(
                "run", network=advice.network, advice=advice.id, trigger=trigger, status=plan.status, reason=plan.reason
            )
        return issued
