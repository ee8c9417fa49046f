"""Internal. One run of the daemon, as data in and data out: checks the plan under way, or else finds a new one."""

from dataclasses import dataclass, replace

from algorithms.advice.search_reuse import PastSearch, plan_reusing
from algorithms.advice.study import Study
from algorithms.advice.unreported_steps import doubt_unreported
from algorithms.forecasting.zones import zones_of
from algorithms.model import Action, Plan, Policy, Reading, Snapshot, TiepointError, Violation
from algorithms.model.arrays import Floats
from algorithms.model.recent import RecentLoad
from algorithms.reconfiguration.effort import Clock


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
    done: tuple[Action, ...] = ()
    """The steps before the committed ones."""
    abandoned: tuple[Action, ...] = ()
    """The steps left of a plan that has just ended while it was being carried out."""
    is_order: bool = False
    """Whether the committed steps are those of a planned outage or of a return to normal."""
    owes_return: bool = False
    """Whether the return to normal, if it has a step, comes before the policy's own advice."""
    past_search: PastSearch | None = None
    """An earlier run's on this model, which may spare this run its own."""

    def snapshot_with(self, readings: tuple[Reading, ...]) -> Snapshot:
        return replace(self.snapshot, readings=self.snapshot.readings + readings)


@dataclass(frozen=True)
class Answer:
    plan: Plan | None
    """None if the committed steps stand."""
    recent: RecentLoad | None = None
    keeps_standing: bool = False
    unsafe: str | None = None
    """What is wrong with the committed steps."""
    loss_kw: float | None = None
    """As measured; None without data."""
    saved_kw: float = 0.0
    """Against the baseline."""
    doubted: tuple[Reading, ...] = ()
    """What was added to the snapshot for the plan, to put in doubt the steps that may have been taken unreported."""
    policy: Policy | None = None
    """That of the plan, if it is not the task's."""
    has_settled_return: bool = False
    """Whether the return that was owed has no step left, and leaves no load waiting for one."""
    zone_loads: Floats | None = None
    """For the history, by zone and quantity."""
    search: PastSearch | None = None
    """The one that the plan rests on, if a later run may reuse it."""


def solve(task: Task, clock: Clock) -> Answer:
    study = Study(task.snapshot, task.policy, clock)
    is_settled = all(each.state != "gathering" for each in task.snapshot.faults or ())
    zone_loads = zones_of(task.snapshot.network).loads_in(study.estimate) if is_settled else None
    return replace(_answer(task, study, clock), zone_loads=zone_loads)


def _answer(task: Task, study: Study, clock: Clock) -> Answer:
    estimate, unsafe = study.estimate, None
    doubted = doubt_unreported(task.snapshot, task.policy, estimate, task.committed or task.abandoned)
    if task.committed:
        try:
            # Without data, or while a switch moves, there is nothing to judge them by. They were safe when there was.
            in_doubt = [task.snapshot.network.switches[index].id for index in estimate.switches_in_doubt]
            can_judge = estimate.has_data and task.committed[0].device not in in_doubt
            steps = (task.done, task.committed, task.tolerated)
            problems = study.problems_ahead(*steps, is_order=task.is_order) if can_judge else []
        except TiepointError as error:
            problems = [f"As measured, {error}."]
        if not problems:
            recent = None if doubted else estimate.recent
            return Answer(None, recent, False, None, *study.loss_and_saving_kw(task.baseline))
        unsafe = problems[0]
    if doubted:
        study = Study(task.snapshot_with(doubted), task.policy, clock)
    policy = task.policy.model_copy(update={"to_normal": True}) if task.owes_return else None
    back = Study(task.snapshot_with(doubted), policy, clock).plan() if policy else None
    if back and back.to_normal and back.actions:
        plan, search = back, None
    else:
        (plan, search), policy = plan_reusing(study, task.snapshot_with(doubted), task.past_search), None
        if back and back.to_normal and back.to_normal.stays_off_normal:
            plan = plan.model_copy(update={"warnings": (back.reason, *plan.warnings)})
    losses_kw = study.loss_and_saving_kw(task.baseline, plan.before)
    is_settled = bool(back and _is_final(back))
    answer = Answer(plan, study.estimate.recent, study.keeps_standing, unsafe, *losses_kw, doubted, policy, is_settled)
    return replace(answer, search=search)


def _is_final(back: Plan) -> bool:
    """Whether a return has no step, and is not waiting for a report or for room to feed dead load."""
    if not (back.status == "no_change" and back.to_normal and back.after):
        return False
    return not back.to_normal.off_normal or not (back.after.unserved_kw or back.data.left_alone)
