"""One run's work, as data in and data out, so that any worker can do it."""

from dataclasses import dataclass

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
            return Answer(None, estimate.recent)
        unsafe = problems[0]
    return Answer(
        deliberation.plan(), estimate.recent, deliberation.keeps_standing, unsafe, deliberation.location.indicated
    )
