"""One run's work, as data in and data out, so that any worker can do it."""

import threading
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from algorithms.model import Action, Plan, Policy, Snapshot, Tag, TiepointError, Violation
from algorithms.model.recent import RecentLoad
from algorithms.reconfiguration.effort import Clock
from algorithms.stages.deliberation import Deliberation


@dataclass(frozen=True)
class Task:
    snapshot: Snapshot
    policy: Policy
    committed: tuple[Action, ...] = ()
    """The steps still to do of a plan that is being carried out. While they are safe, no other plan is sought."""
    tolerated: tuple[Violation, ...] = ()
    """What that plan was known to leave."""
    baseline: tuple[Action, ...] = ()
    """The steps that would undo all the advice carried out."""


@dataclass(frozen=True)
class Answer:
    plan: Plan | None
    """None if the committed steps stand."""
    recent: RecentLoad | None = None
    keeps_standing: bool = False
    unsafe: str | None = None
    """What is wrong with the committed steps."""
    indicated: tuple[Tag, ...] = ()
    """Where indicators place a fault."""
    loss_kw: float | None = None
    """As measured; None without data."""
    saved_kw: float = 0.0
    """Against the baseline."""


class Health(NamedTuple):
    ok: bool
    detail: str
    workers: int


class Solver(Protocol):
    def solve(self, key: str, task: Task, hurry: threading.Event) -> Answer:
        """`hurry` asks for the best plan so far. A run that hangs or dies raises `TiepointError`."""

    def health(self) -> Health: ...

    def close(self) -> None: ...


def solve(task: Task, clock: Clock) -> Answer:
    deliberation, unsafe = Deliberation(task.snapshot, task.policy, clock), None
    estimate = deliberation.estimate
    if task.committed:
        try:
            # Without data there is nothing to judge them by, and they were safe when there was.
            problems = deliberation.what_if(task.committed, task.tolerated).problems if estimate.has_data else ()
        except TiepointError as error:
            problems = (f"As measured, {error}.",)
        if not problems:
            return Answer(None, estimate.recent, False, None, (), *deliberation.loss_and_saving_kw(task.baseline))
        unsafe = problems[0]
    plan = deliberation.plan()
    losses_kw = deliberation.loss_and_saving_kw(task.baseline, plan.before)
    return Answer(
        plan, estimate.recent, deliberation.keeps_standing, unsafe, deliberation.location.indicated, *losses_kw
    )
