"""Starts a run from a network's snapshot, and turns the solver's answer into that network's advice."""

from dataclasses import dataclass, replace

from adapters.store.records import AdviceBasis, Change, IssuedAdvice, pack_snapshot
from algorithms.advice.live_run import Answer, Task
from algorithms.model import Plan, Policy, SolverReport
from service.network import lifecycle
from service.network.forecasts import Forecasts
from service.network.live import LiveNetwork
from service.network.orders import tag_outage


@dataclass(frozen=True)
class Run:
    """One run of the optimiser on one network: `start` it, have its `task` solved, and `finish` it with the answer.

    The network's lock is free while the task is solved, so the run remembers which state it started from.
    """

    live: LiveNetwork
    task: Task
    revision: int
    model_digest: str
    is_on_demand: bool
    """If so, the best plan becomes a new advice. A routine run keeps what stands if that is nearly as good."""

    @classmethod
    def start(
        cls, live: LiveNetwork, policy: Policy, *, is_on_demand: bool, forecasts: Forecasts | None = None
    ) -> "Run":
        """Take the snapshot. If a plan is being carried out, the task is to check that the rest of it is safe.

        So it is for an order that waits for the operator, unless a run is asked for: no routine plan replaces it.
        """
        with live.lock:
            live.expire_advice()
            snapshot, advice = live.snapshot_ahead(policy, forecasts), live.advice.current()
            is_awaited = advice and advice.is_order and advice.actions and not is_on_demand
            if advice and (lifecycle.is_committed(advice) or live.travelling_switch() or is_awaited):
                done, left = advice.actions[: advice.steps_done], advice.actions[advice.steps_done :]
                task = Task(snapshot, policy, left, advice.violations, done=done, is_order=advice.is_order)
            else:
                incumbent = None if is_on_demand else live.advice.incumbent(live.clock(), policy.hold_s)
                is_usable = incumbent and not incumbent.is_order and lifecycle.fits(live.network, incumbent)
                steps = incumbent.actions if incumbent and is_usable else ()
                standing = steps or live.advice.unfinished.loop_openings(live.clock())
                abandoned = live.advice.unfinished.unreported_steps(live.clock(), live.state.telemetry.readings)
                task = Task(replace(snapshot, standing=standing), policy, abandoned=abandoned)
            owes_return = live.off_normal.is_return_owed and not is_on_demand
            task = replace(task, baseline=live.savings.steps_back_to_baseline(), owes_return=owes_return)
            return cls(live, task, live.revision, live.state.model_digest, is_on_demand)

    def finish(self, answer: Answer, trigger: str) -> IssuedAdvice:
        """Store what follows from the answer, and return the network's latest advice."""
        live, task = self.live, self.task
        snapshot = task.snapshot_with(answer.doubted)
        basis = (
            AdviceBasis(self.model_digest, pack_snapshot(snapshot, answer.policy or task.policy))
            if answer.plan
            else None
        )
        with live.lock:
            with live.writer.changing() as change:
                if self.model_digest == live.state.model_digest:
                    live.state.recent_load = answer.recent or live.state.recent_load
                    if answer.zone_loads is not None and snapshot.taken_at:
                        live.load_history.record(change, live.network, snapshot.taken_at, answer.zone_loads)
                if live.revision == self.revision:
                    self._take_answer(change, answer, basis, trigger)
                else:
                    self._discard_answer(change, answer, trigger)
            assert live.advice.latest
            return live.advice.latest

    def withheld_plan(self, reason: str) -> Plan:
        """A plan that advises nothing, for a reason found outside the solver."""
        with self.live.lock:
            opened = self.live.state.open_switches()
        solver = SolverReport(method=self.task.policy.method, seed=self.task.policy.seed)
        return Plan(status="withheld", reason=reason, open=opened, solver=solver)

    def _take_answer(self, change: Change, answer: Answer, basis: AdviceBasis | None, trigger: str) -> None:
        live = self.live
        if answer.unsafe:
            live.advice.withdraw(change, f"It is no longer safe. {answer.unsafe}")
        if answer.plan and not self._is_plan_under_way(change):
            self._advise(change, answer.plan, basis, trigger, keeps_standing=answer.keeps_standing)
            live.revision += tag_outage(change, live.network, live.tags)
        if answer.has_settled_return:
            live.off_normal.settle_return(change)
        live.savings.record_run(
            change, answer.loss_kw, answer.saved_kw, live.advice.current(change), self.task.policy.max_age_s
        )

    def _discard_answer(self, change: Change, answer: Answer, trigger: str) -> None:
        """Its steps start from a state that is gone. Whatever changed that state has asked for the next run."""
        is_answer_owed = self.is_on_demand or not self.live.advice.latest
        if answer.plan and is_answer_owed and not self._is_plan_under_way(change):
            plan = self.withheld_plan("A switch, a tag or the model changed during the run; a new run follows.")
            self._advise(change, plan, None, trigger, keeps_standing=answer.keeps_standing)

    def _is_plan_under_way(self, change: Change) -> bool:
        advice = self.live.advice.current(change)
        return bool(advice and lifecycle.is_committed(advice))

    def _advise(
        self, change: Change, plan: Plan, basis: AdviceBasis | None, trigger: str, *, keeps_standing: bool
    ) -> None:
        """A routine run that finds the same plan renews the advice that stands, and leaves a rejected one rejected."""
        tracker, hold_s = self.live.advice, self.task.policy.hold_s
        incumbent = None if self.is_on_demand else tracker.incumbent(self.live.clock(), hold_s, change)
        if not (incumbent and lifecycle.has_same_plan(incumbent, plan, keeps_standing=keeps_standing)):
            tracker.propose(change, plan, basis, trigger)
        elif lifecycle.is_current(incumbent):
            tracker.renew(change, incumbent, basis, **dict(plan))
