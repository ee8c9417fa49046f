"""An operator who accepts every advice, takes its steps one by one, and stops when it is withdrawn."""

import re

from tests.support.proving_ground.judge import PLAN_BEGINS, PLAN_ENDS, Order
from tests.support.proving_ground.scada import state_point

READING_TIME_S, STEP_TIME_S, CHECK_TIME_S = 6.0, 3.0, 3.0


def in_words(step):
    setting = next((step[name] for name in ("position", "mode", "v_pu", "p_kw") if step.get(name) is not None), None)
    return f"{step['kind']} {step['device']}" + (f" to {setting}" if setting is not None else "")


def _as_order(advice):
    if not (outage := advice["outage"]):
        return Order() if advice["to_normal"] or advice["is_preventive"] else None
    announced = frozenset({each["load"] for each in outage["stays_off"]} | set(outage["interrupted"]))
    return Order(announced, any(each.startswith("Supply comes first") for each in advice["warnings"]))


class Operator:
    """Tells `watcher` of each step, harm and end of a plan, and what to put in the story."""

    def __init__(self, timeline, room, scada, judge, watcher):
        self._timeline, self._room, self._scada, self._judge, self._watcher = timeline, room, scada, judge, watcher
        self._in_hand, self._finished_id = None, None
        self.is_wanted = lambda advice: True

    @property
    def is_busy(self):
        return self._in_hand is not None

    def look(self):
        advice = self._room.advice
        is_new = advice and advice["state"] == "proposed" and advice["id"] != self._finished_id
        if is_new and not self.is_busy and self.is_wanted(advice):
            self._in_hand = advice
            self._timeline.after(READING_TIME_S, self._accept)

    def _stands(self):
        advice = self._room.advice
        return advice["id"] == self._in_hand["id"] and advice["state"] in ("proposed", "accepted")

    def _accept(self):
        if not self._stands():
            self._in_hand = None
            return
        self._in_hand = self._room.advice  # A renewal may have changed its figures.
        self._room.accept(self._in_hand["id"])
        self._judge.enter(PLAN_BEGINS)
        if order := _as_order(self._in_hand):
            self._judge.enter(order)
        self._timeline.after(0, lambda: self._take(self._in_hand["steps_done"]))

    def _check(self, step):
        """Looks at the step's own switch, and at each that the check names."""
        words = set(re.findall(r"[\w-]+", step["check"]))
        named = {each.id for each in self._judge.plant.site.network.switches} & words
        if "both sides" in step["check"]:  # A side that is dead sends the crew up the line, to the switch that is open.
            plant, sections = self._judge.plant, self._judge.plant.site.sections
            ends = {end for gap in sections.gaps if gap.switch == step["device"] for end in (gap.one, gap.other)}
            dead = set(sections.reach(ends - set(plant.supplied()), plant.opened))
            named |= {gap.switch for gap in sections.bounds(dead)}
        for name in sorted(named | ({step["device"]} if step["kind"] in ("open", "close") else set())):
            self._watcher.tell(f"the operator checks {name}")
            self._scada.enter_by_hand(name)

    def _take(self, index, *, is_checked=False):
        if not self._stands():
            return self._finish(is_whole=False)
        steps = self._room.advice["actions"]
        step = {name: value for name, value in steps[index].items() if value is not None}
        if step.get("check") and not is_checked:
            self._check(step)
            return self._timeline.after(CHECK_TIME_S, lambda: self._take(index, is_checked=True))
        self._watcher.tell(f"step {index + 1}: {in_words(step)}")
        is_last = index + 1 == len(steps)
        if findings := self._judge.enter(step) or (is_last and self._judge.enter(PLAN_ENDS)):
            self._watcher.on_harm(findings)
        if self._timeline.is_over:
            return None
        self._scada.report_changes()
        if step["kind"] in ("open", "close") and state_point(step["device"]) in self._scada.defects.silent:
            self._scada.enter_by_hand(step["device"])
        self._watcher.on_step(index + 1, steps)
        return (
            self._finish(is_whole=True) if is_last else self._timeline.after(STEP_TIME_S, lambda: self._take(index + 1))
        )

    def _finish(self, *, is_whole):
        self._finished_id, self._in_hand = self._in_hand["id"], None
        self._watcher.on_plan_ended(is_whole=is_whole)
