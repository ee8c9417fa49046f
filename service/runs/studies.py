"""Runs planning and contingency studies in the background, on a thread that advice never waits for."""

import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Any, Literal

import structlog
from pydantic import BaseModel, SerializeAsAny

from algorithms.model import ErrorCode, TiepointError
from service.operations.problems import not_found, problem_document

log = structlog.get_logger()

MOST_WAITING = 20
MOST_KEPT = 100

Work = Callable[[Callable[[float], None]], BaseModel]


class Job(BaseModel):
    """One background study, with its progress and its result or error."""

    id: str
    network: str
    kind: str
    state: Literal["queued", "running", "done", "failed", "cancelled"] = "queued"
    progress_pct: float = 0.0
    created_at: datetime
    finished_at: datetime | None = None
    result: SerializeAsAny[BaseModel] | None = None
    error: dict[str, Any] | None = None
    """A problem document."""


class _CancelledError(Exception):
    pass


class StudyQueue:
    """Runs studies one at a time. It keeps them only in memory, since a study can be run again from its inputs."""

    def __init__(self) -> None:
        self._jobs: dict[str, Job] = {}
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="study")

    def submit(self, network_id: str, kind: str, work: Work) -> Job:
        job = Job(id=str(uuid.uuid4()), network=network_id, kind=kind, created_at=datetime.now(UTC))
        with self._lock:
            finished = [each.id for each in self._jobs.values() if each.finished_at]
            if len(self._jobs) - len(finished) >= MOST_WAITING:
                raise TiepointError(ErrorCode.BUSY, f"{MOST_WAITING} studies are already waiting")
            for job_id in finished[: -MOST_KEPT + 1]:
                del self._jobs[job_id]
            self._jobs[job.id] = job
            self._pool.submit(self._run, job, work)
            return job.model_copy()

    def of(self, network_id: str) -> list[Job]:
        """Newest first."""
        with self._lock:
            return [job.model_copy() for job in reversed(self._jobs.values()) if job.network == network_id]

    def find(self, network_id: str, job_id: str) -> Job:
        for job in self.of(network_id):
            if job.id == job_id:
                return job
        raise not_found("study", job_id)

    def cancel(self, network_id: str, job_id: str) -> Job:
        """One that has finished stays as it is."""
        self._finish(self._jobs.get(self.find(network_id, job_id).id), state="cancelled")
        return self.find(network_id, job_id)

    def forget(self, network_id: str) -> None:
        for job in self.of(network_id):
            self._finish(self._jobs.pop(job.id, None), state="cancelled")

    def close(self) -> None:
        for job in list(self._jobs.values()):
            self._finish(job, state="cancelled")
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _finish(self, job: Job | None, **fields: Any) -> None:
        with self._lock:
            if job and not job.finished_at:
                for name, value in (fields | {"finished_at": datetime.now(UTC)}).items():
                    setattr(job, name, value)

    def _run(self, job: Job, work: Work) -> None:
        def watch(share: float) -> None:
            with self._lock:
                if job.finished_at:
                    raise _CancelledError
                job.state, job.progress_pct = "running", round(100 * share, 1)

        try:
            watch(0.0)
            self._finish(job, state="done", result=work(watch), progress_pct=100.0)
        except _CancelledError:
            pass
        except TiepointError as error:
            self._finish(job, state="failed", error=problem_document(error))
        except Exception:
            if job.finished_at:
                return  # It was cancelled, as at an exit, which takes its helper threads away.
            log.exception("study failed", network=job.network, kind=job.kind)
            failure = TiepointError(ErrorCode.INTERNAL, "an internal error; the log has the details")
            self._finish(job, state="failed", error=problem_document(failure))
