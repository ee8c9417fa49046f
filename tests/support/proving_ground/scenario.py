"""Plays one seed from its first reading to its verdict."""

import math
import time
from dataclasses import dataclass, field, replace

from tests.support.proving_ground import knowable
from tests.support.proving_ground.control_room import ControlRoom
from tests.support.proving_ground.daily_work import DailyWork
from tests.support.proving_ground.draw import draw, stream
from tests.support.proving_ground.events import Events
from tests.support.proving_ground.full_knowledge import restorable_kw
from tests.support.proving_ground.judge import Allowance, Judge
from tests.support.proving_ground.scada import Scada
from tests.support.proving_ground.switching_operator import STEP_TIME_S, Operator, in_words
from tests.support.proving_ground.timeline import Timeline

RESTORES_TOO_LITTLE, LATE, DROPS_PLAN, RUN_FAILS = "restores too little", "is late", "drops a sound plan", "a run fails"
LEAST_RESTORED_SHARE, LONGEST_DELAY_S = 0.95, 2.0
_SCAN_S, _INTERVAL_S = 2.0, 60
# A meter can be seen to be frozen only while the load moves, so such a scenario begins with half an hour's ramp.
_RAMP_S, _RAMP_SCAN_S, _RAMP_INTERVAL_S, _RAMP_FROM = 1800, 120, 600, 0.65
_EVENT_AFTER_S, _PLAN_AWAITED_S, _QUIET_S, _LONGEST_S = 3.0, 12.0, 16.0, 600.0
_MOST_PLANS_IN_AN_OUTAGE = 6
# Checking a closed loop is the daemon's costliest run, so most scenarios end without a further plan to save loss.
_SHARE_WITH_A_FURTHER_PLAN = 0.2


@dataclass
class Outcome:
    seed: int
    network: str
    event: str
    story: list = field(default_factory=list)
    miss: str | None = None
    """Its kind. A scenario ends at its first harm."""
    detail: str = ""
    apart: str | None = None
    """Why no system could have avoided the miss."""
    steps: int = 0
    restored_kw: float | None = None
    """This and the next three are for an outage where the data suffice, and no step did harm."""
    located_kw: float | None = None
    """What full knowledge restores, if it places the fault no better than the drawn indicators can."""
    full_kw: float | None = None
    delay_s: float | None = None
    work: str | None = None
    """A repair or a planned outage that followed the event."""
    is_isolated: bool = False
    is_back: bool = False
    """Whether every switch was in its normal state at the end of that work."""
    cpu_s: float = 0.0
    longest_run_cpu_s: float = 0.0
    """Runs take no simulated time, so `delay_s` does not show a slow one."""

    @property
    def has_failed(self):
        return bool(self.miss and not self.apart)

    def gist(self):
        apart = f" Counted apart: {self.apart}." if self.apart else ""
        event = f"{self.event}, then a {self.work}" if self.work else self.event
        return f"seed {self.seed}, {self.network}, {event}: {self.miss}: {self.detail}.{apart}"


def _restores(advice):
    before, after = advice["before"], advice["after"]
    restored_kw = (advice["restoration"] or {}).get("restored_kw")
    return bool(restored_kw or (before and after["unserved_kw"] < before["unserved_kw"]))


class Scenario:
    def __init__(self, seed, drawn):
        self._drawn, self._timeline, self._rng = drawn, Timeline(), stream(seed, "timing")
        self.outcome = Outcome(seed, drawn.site.name, drawn.event)
        self._ramp_s = _RAMP_S * ("frozen meter" in drawn.troubles)
        timeline, self._judge = self._timeline, Judge(drawn.site, Allowance(drawn.noise_pct))
        self._room = room = ControlRoom(timeline, drawn.site.network, _RAMP_INTERVAL_S if self._ramp_s else _INTERVAL_S)
        self._scada = scada = Scada(
            timeline, self._judge.plant, room, drawn.metering, stream(seed, "scada"), drawn.noise_pct, drawn.troubles
        )
        self._operator = Operator(timeline, room, scada, self._judge, self)
        self._events = Events(drawn, timeline, self._judge, scada, stream(seed, "events"), self.tell)
        self._strikes_after_a_plan = drawn.event == "fault in a plan" or self._rng.random() < 0.25
        self._is_strike_set, self._struck_s, self._restoration_advised_s = False, None, math.inf
        self._whole_plans, self._busy_s, self._told_advice, self._load_level = 0, 0.0, None, None
        self._further_plans = int(self._rng.random() < _SHARE_WITH_A_FURTHER_PLAN)
        self._work = DailyWork(timeline, room, scada, self._judge, self._operator, self, stream(seed, "work"))
        timeline.after_each = self._watch

    def tell(self, words):
        self.outcome.story.append(f"{self._timeline.now_s:7.1f} s  {words}")

    def miss(self, kind, detail, apart=None):
        self.outcome.miss, self.outcome.detail, self.outcome.apart = kind, detail, apart
        self._timeline.is_over = True
        self.tell(f"MISS, {kind}: {detail}" + (f". Counted apart: {apart}" if apart else ""))

    def on_harm(self, findings):
        apart = knowable.why_harm_is_unknowable(self._judge, self._scada, self._events.outage, self._timeline.now_s)
        step = next(each for each in reversed(self._judge.history) if isinstance(each, dict))
        self.miss(findings[0].kind, f"after `{in_words(step)}`, {findings[0].detail}", apart)

    def on_step(self, done, steps):
        self.outcome.steps += 1
        is_due = self._drawn.event == "fault in a plan" and self._timeline.now_s >= self._ramp_s and done < len(steps)
        if is_due and self._rng.random() < 1 / (len(steps) - done):
            self._set_strike(self._rng.uniform(0.1, STEP_TIME_S - 0.1), steps)

    def on_plan_ended(self, *, is_whole):
        self._whole_plans += is_whole and self._struck_s is not None
        has_sound_data = set(self._drawn.troubles) <= {"duplicates", "stuck indicator"}
        if not is_whole and self._drawn.event == "travelling switch" and has_sound_data:
            self.miss(DROPS_PLAN, f"it ended halfway, and now: {self._told_advice.rstrip('.')}")
        elif self._timeline.now_s >= self._ramp_s:
            self._set_strike(_EVENT_AFTER_S)

    def _set_strike(self, delay_s, plan_steps=()):
        def strike():
            self._events.strike(plan_steps)
            self._struck_s = self._busy_s = self._timeline.now_s
            if "restart" in self._drawn.troubles:
                self._timeline.after(self._rng.uniform(0, 15), self._restart)

        if not self._is_strike_set:
            self._is_strike_set = True
            self._timeline.after(delay_s, strike)

    def _restart(self):
        self.tell("the daemon restarts")
        self._room.restart()

    def _scan(self):
        now_s = self._timeline.now_s
        is_ramping = now_s < self._ramp_s
        # Load stands still while a plan is carried out, so that doing nothing is one state.
        if not self._operator.is_busy and self._struck_s is None:
            self._set_load(_RAMP_FROM + (1 - _RAMP_FROM) * now_s / self._ramp_s if is_ramping else 1.0)
            self._scada.report_changes()
        self._scada.scan()
        self._timeline.after(_RAMP_SCAN_S if is_ramping and not self._operator.is_busy else _SCAN_S, self._scan)

    def _set_load(self, level):
        if level != self._load_level:
            self._load_level, demand = level, self._drawn.demand
            self._judge.enter(replace(demand, load_share=level * demand.load_share))

    def _watch(self):
        if self._timeline.is_over:
            return
        if self._room.catch_up():
            self._note_advice(self._room.advice)
        self._operator.look()
        if self.outcome.work:
            return
        now_s, is_busy = self._timeline.now_s, self._operator.is_busy
        self._busy_s = now_s if is_busy else self._busy_s
        if self._struck_s is not None:
            self._timeline.is_over |= self._has_seen_enough()
        elif not is_busy and now_s > max(self._ramp_s, self._busy_s) + _PLAN_AWAITED_S:
            self._set_strike(0)

    def _has_seen_enough(self):
        now_s, plant = self._timeline.now_s, self._judge.plant
        if not (plant.faults or plant.lost_sources):
            return self._whole_plans > self._further_plans or now_s > self._busy_s + _QUIET_S
        # A report that was lost, or is on its way, may still bring or correct the advice.
        if now_s < self._scada.last_status_arrival_s + 2 * LONGEST_DELAY_S:
            return False
        if plant.lost_sources:
            settled_s = knowable.settled_s(self._events.outage, self._drawn.site.sections, self._scada)
            if math.isfinite(settled_s) and now_s < settled_s + 2 * LONGEST_DELAY_S:
                return False
        advice = self._room.advice
        is_for_loss = advice["state"] == "proposed" and not _restores(advice) and now_s > self._struck_s + _QUIET_S
        has_restored = self._whole_plans > self._further_plans and plant.fed_kw(self._events.outage.is_load_off) > 0
        is_endless = self._whole_plans >= _MOST_PLANS_IN_AN_OUTAGE
        return (has_restored and is_for_loss) or is_endless or now_s > self._busy_s + _QUIET_S

    def _note_advice(self, advice):
        if self._events.outage and advice["state"] == "proposed" and _restores(advice):
            self._restoration_advised_s = min(self._restoration_advised_s, self._timeline.now_s)
        if advice["state"] in ("proposed", "noted"):
            steps = ", ".join(map(in_words, advice["actions"]))
            words = f"advice, {advice['status']}: {advice['reason']}" + f" Steps: {steps}." * bool(steps)
        else:
            words = f"the advice is {advice['state'].replace('_', ' ')}. {advice['state_reason']}".strip()
        if words != self._told_advice:
            self._told_advice = words
            self.tell(words)
        if advice["reason"].startswith("The run failed"):
            self.miss(RUN_FAILS, advice["reason"].rstrip("."))

    def _judge_restoration(self, outage):
        judge, outcome, sections, scada = self._judge, self.outcome, self._drawn.site.sections, self._scada
        history, restored_kw = judge.history[: outage.entry + 1], judge.plant.fed_kw(outage.is_load_off)
        unfit = {fault.section for fault in outage.faults} | {
            sections.of_source[each] for each in judge.plant.lost_sources
        }
        suspects = unfit.union(*(knowable.suspects_of(fault, sections, scada)[0] for fault in outage.faults))
        full_kw = restorable_kw(judge, history, outage.is_load_off, unfit)
        is_same = suspects == unfit or not full_kw
        located_kw = full_kw if is_same else restorable_kw(judge, history, outage.is_load_off, suspects)
        figures = (
            f"{restored_kw:,.0f} of {located_kw:,.0f} kW is restored; with the fault's own place, {full_kw:,.0f} kW"
        )
        self.tell(figures)
        apart = knowable.why_data_do_not_suffice(outage, sections, scada, self._timeline.now_s)
        is_short = restored_kw < LEAST_RESTORED_SHARE * located_kw
        if is_short and not apart:
            even_history = knowable.evened(history, self._drawn.site, scada.metering)
            even_kw = restorable_kw(judge, history, outage.is_load_off, suspects, believed=even_history)
            apart = knowable.UNSEEN_SPREAD if restored_kw >= LEAST_RESTORED_SHARE * even_kw else None
        if not apart:
            outcome.restored_kw, outcome.located_kw, outcome.full_kw = restored_kw, located_kw, full_kw
            settled_s = knowable.settled_s(outage, sections, scada)
            if located_kw and math.isfinite(self._restoration_advised_s + settled_s):
                outcome.delay_s = max(0.0, round(self._restoration_advised_s - settled_s, 3))
        if is_short:
            self.miss(RESTORES_TOO_LITTLE, figures, apart)
        elif (outcome.delay_s or 0) > LONGEST_DELAY_S:
            self.miss(LATE, f"the advice came {outcome.delay_s:.1f} s after the event settled")

    def play(self):
        drawn, timeline, plant = self._drawn, self._timeline, self._judge.plant
        self.tell(f"{drawn.site.name}: {drawn.summary}")
        self.tell(f"event: {drawn.event}; troubles: {', '.join(drawn.troubles) or 'none'}")
        try:
            self._set_load(_RAMP_FROM if self._ramp_s else 1.0)
            self._events.before_connecting()
            self._scada.connect()
            timeline.after(1.0, self._events.after_connecting)
            timeline.after(_SCAN_S, self._scan)
            if not (self._strikes_after_a_plan or self._ramp_s):
                self._set_strike(_EVENT_AFTER_S)
            timeline.run_until(self._ramp_s + _LONGEST_S)
            if not self.outcome.miss and (plant.faults or plant.lost_sources):
                self._judge_restoration(self._events.outage)
            if not self.outcome.miss:
                self._work.play()
        finally:
            self._room.close()
        self.outcome.longest_run_cpu_s = self._room.longest_run_cpu_s
        return self.outcome


def play(seed):
    drawn = draw(seed)
    started_s = time.process_time()
    outcome = Scenario(seed, drawn).play()
    outcome.cpu_s = time.process_time() - started_s
    return outcome
