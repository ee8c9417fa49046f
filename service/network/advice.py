"""Follows one network's advice from its proposal until it is carried out, rejected, withdrawn or replaced."""

from datetime import datetime, timedelta
from typing import Any, NoReturn

from adapters.store.records import AdviceBasis, Change, IssuedAdvice
from adapters.store.store import Store
from algorithms.model import Action, Advice, ErrorCode, Network, Plan, Problem, TiepointError
from algorithms.model.plan import AdviceState
from algorithms.model.reading import SETTINGS
from service.network import lifecycle
from service.network.changes import DAEMON, TELEMETRY
from service.network.device_settings import Level, Setting, setting_of
from service.network.telemetry import Telemetry, TelemetryUpdate
from service.network.unfinished import UnfinishedPlans
from service.operations.problems import not_found

_STILL_ACTED_ON_FOR = timedelta(seconds=30)
_RECALLED_AT_START = 4


class AdviceTracker:
    """Holds one network's latest advice, and moves it from state to state.

    A method that takes a change only adds the new revision and its audit entry to it. `latest` follows once that change
    is stored.
    """

    def __init__(self, network_id: str, store: Store, lifetime_s: float) -> None:
        self._network_id, self._store, self._lifetime_s = network_id, store, lifetime_s
        self.latest: IssuedAdvice | None = None
        """The newest advice, whether or not it still stands."""
        self.unfinished = UnfinishedPlans()
        self._latest_with_steps: Advice | None = None

    def load(self) -> None:
        for _, document in reversed(self._store.list_advice(self._network_id, _RECALLED_AT_START)):
            self.latest = IssuedAdvice(Advice.model_validate_json(document), document)
            self._note(self.latest.advice)

    def apply(self, change: Change) -> None:
        self.latest = change.latest_advice or self.latest
        for issued, _ in change.advice:
            self._note(issued.advice)

    def _note(self, advice: Advice) -> None:
        if advice.actions:
            self._latest_with_steps = advice
            self.unfinished.note(advice)

    def fit_to(self, network: Network) -> None:
        """Forget the steps of earlier plans that name a device which this model lacks."""
        self.unfinished.fit_to(network)
        if self._latest_with_steps and not lifecycle.fits(network, self._latest_with_steps):
            self._latest_with_steps = None

    def current(self, change: Change | None = None) -> Advice | None:
        """The advice that stands now or, given a change, that will stand once it is stored."""
        latest = (change and change.latest_advice) or self.latest
        return latest.advice if latest and lifecycle.is_current(latest.advice) else None

    def incumbent(self, now: datetime, hold_s: float, change: Change | None = None) -> Advice | None:
        """The advice that a routine run need not repeat: the one that stands, or one rejected within the hold time."""
        if current := self.current(change):
            return current
        advice = self.latest.advice if self.latest else None
        is_recent = advice and (now - advice.expires_at).total_seconds() < hold_s
        return advice if advice and advice.state == "rejected" and is_recent else None

    def propose(self, change: Change, plan: Plan, basis: AdviceBasis | None, trigger: str) -> None:
        """Issue a plan as a new advice, which supersedes the one that stands."""
        advice = lifecycle.issue(plan, self._network_id, trigger, change.time, self._lifetime_s)
        self._end(change, "superseded", f"Advice {advice.id} replaces it.")
        change.add_advice(advice, basis)
        if advice.actions:
            steps = "; ".join(map(str, advice.actions[:50]))
            change.add_audit("proposed", DAEMON, f"{advice.reason} Steps: {steps}.", advice)

    def renew(self, change: Change, advice: Advice, basis: AdviceBasis | None = None, **fields: Any) -> None:
        """Add a revision with these fields changed, and start its lifetime anew."""
        change.add_advice(lifecycle.revised(advice, change.time, self._lifetime_s, **fields), basis)

    def decide(self, change: Change, advice_id: str, by: str, reason: str, *, accepts: bool) -> None:
        """Record an operator's acceptance or rejection of the advice that stands."""
        advice = self.current()
        if not advice or advice.id != advice_id or not advice.actions:
            self._refuse_decision(advice_id)
        if not accepts:
            self._end(change, "rejected", reason, by)
        elif advice.state != "accepted":
            self.renew(change, advice, state="accepted", state_reason=reason, decided_by=by)
            change.add_audit("accepted", by, f"{advice.reason} {reason}".strip(), advice)

    def _refuse_decision(self, advice_id: str) -> NoReturn:
        if not (document := self._store.find_advice(self._network_id, advice_id)):
            raise not_found("advice", advice_id)
        state = Advice.model_validate_json(document).state.replace("_", " ")
        problem = Problem(f"is {state}, so there is nothing to decide", element="advice", id=advice_id)
        raise TiepointError(ErrorCode.CONFLICT, problem)

    def follow_telemetry(self, change: Change, telemetry: Telemetry, update: TelemetryUpdate) -> None:
        """Tick off the steps that new readings confirm. A move against the plan withdraws the advice."""
        advice = self.current()
        if advice is None or advice.status == "withheld" or not (advice.actions or update.moves):
            return

        def level_of(setting: Setting) -> Level | None:
            return telemetry.level(setting, update)

        def read(element: str, name: str, quantity: str) -> float | str | None:
            if quantity in SETTINGS:
                return level_of(Setting(element, name, quantity))
            return telemetry.value((element, name, quantity, None), advice.created_at, update)

        done = lifecycle.count_confirmed(advice, read)
        stray = lifecycle.find_stray(telemetry.network, advice, done, update.moves, level_of)
        if steps := advice.actions[advice.steps_done : done]:
            devices = {target[0].device for step in steps if (target := setting_of(telemetry.network, step))}
            change.operations += [each for each in update.first_reports if (each.element, each.id) in devices]
            for action in steps:
                change.add_audit("step_done", TELEMETRY, f"Step {action.step}: {action}.", advice)
            self.renew(change, advice, steps_done=done)
        if steps and done == len(advice.actions):
            self._end(change, "carried_out", "Telemetry confirms every step.", TELEMETRY)
        elif stray:
            self.withdraw(change, f"{stray.name_in(telemetry.network)} has changed, and that was not the next step.")

    def acted_on(self, now: datetime) -> Advice | None:
        """The latest plan, if an operator may be taking its steps. One may be taken just after it was withdrawn."""
        advice = self._latest_with_steps
        return (
            advice if advice and advice.state != "rejected" and now <= advice.expires_at + _STILL_ACTED_ON_FOR else None
        )

    def steps_under_way(self, now: datetime) -> tuple[Action, ...]:
        """The steps left of that plan, or until it is wanted, its first two; then the openings of unfinished ones."""
        advice, earlier = self.acted_on(now), self.unfinished.openings(now)
        if not advice:
            return earlier
        is_wanted = advice.decided_by or advice.steps_done or advice.is_order
        return advice.actions[advice.steps_done :][: None if is_wanted else 2] + earlier

    def withdraw(self, change: Change, reason: str) -> None:
        self._end(change, "withdrawn", reason)

    def expire(self, change: Change, advice: Advice) -> None:
        """End this advice for its age, unless it has been revised or replaced meanwhile."""
        if self.current() is advice:
            reason = "It was not carried out in time." if advice.state == "accepted" else "No run has renewed it."
            self._end(change, "expired", reason)

    def _end(self, change: Change, state: AdviceState, reason: str, by: str = DAEMON) -> None:
        if advice := self.current(change):
            decided = {"decided_by": by} if state == "rejected" else {}
            change.add_advice(lifecycle.ended(advice, state, reason, change.time).model_copy(update=decided))
            if advice.actions:
                change.add_audit(state, by, reason, advice)
