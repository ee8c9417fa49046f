"""What may follow a scenario's event: a repair and the return to normal, or a planned outage and its return."""

from tests.support.proving_ground.metering import primary_buses
from tests.support.proving_ground.plant import Mishap
from tests.support.proving_ground.scada import indicator_point

REPAIR, OUTAGE = "repair", "planned outage"
NOT_ISOLATED = "leaves the work live"
_SHARES = {REPAIR: 0.3, OUTAGE: 0.3}
_QUIET_S, _LONGEST_PHASE_S, _MOST_REQUESTS = 8.0, 400.0, 3


class DailyWork:
    """Runs on from where the scenario's event has been judged. `scenario` is told the story, and any miss."""

    def __init__(self, timeline, room, scada, judge, operator, scenario, rng):
        self._timeline, self._room, self._scada, self._judge = timeline, room, scada, judge
        self._operator, self._scenario, self._rng, self._plant = operator, scenario, rng, judge.plant

    def play(self):
        outcome, plant = self._scenario.outcome, self._plant
        kind = REPAIR if plant.faults or plant.lost_sources else OUTAGE
        if self._rng.random() >= _SHARES[kind]:
            return
        outcome.work = kind
        self._follow(lambda advice: False)
        if not outcome.miss and (self._repair() if kind == REPAIR else self._take_out_and_release()):
            self._follow(lambda advice: advice["to_normal"])
            outcome.is_back = plant.opened == plant.site.sections.normally_open
            self._scenario.tell(f"the switches are {'' if outcome.is_back else 'not '}back to normal")

    def _follow(self, is_wanted):
        """Let the operator take each such advice, until all has been quiet for a while."""
        timeline, self._operator.is_wanted = self._timeline, is_wanted
        busy_s, end_s = timeline.now_s, timeline.now_s + _LONGEST_PHASE_S
        while not self._scenario.outcome.miss and timeline.now_s < end_s:
            timeline.is_over = False
            timeline.run_until(timeline.now_s + 1)
            busy_s = max(timeline.now_s if self._operator.is_busy else busy_s, self._scada.last_status_arrival_s)
            if timeline.now_s > busy_s + _QUIET_S:
                return

    def _repair(self):
        self._scenario.tell("the damage is repaired, and the operator clears the fault events")
        self._judge.enter(Mishap(is_repair=True))
        for name in sorted(self._scada.metering.indicators):
            self._scada.send_status(indicator_point(name), False)
        self._follow(lambda advice: False)
        self._room.clear_faults()
        return True

    def _take_out_and_release(self):
        site, plant, outcome = self._plant.site, self._plant, self._scenario.outcome
        primary, places = {bus.id for bus in primary_buses(site)}, set(plant.supplied()) - site.sections.station
        lines = [each.id for each in site.network.lines if each.from_bus in primary]
        branch = self._rng.choice([each for each in lines if site.sections.of_branch[each] in places])
        for _ in range(_MOST_REQUESTS):  # An order may be withdrawn half way, and is then asked for again.
            self._scenario.tell(f"the operator asks for an outage of {branch}")
            self._room.ask({"isolate": [branch]})
            self._follow(lambda advice: advice["outage"])
            if outcome.miss or self._room.outage_ids():
                break
        outcome.is_isolated = bool(self._room.outage_ids())
        if outcome.miss or not outcome.is_isolated:
            return False
        if site.sections.of_branch[branch] in plant.supplied():
            self._scenario.miss(NOT_ISOLATED, f"{branch} is tagged, and still has supply")
            return False
        self._scenario.tell(f"work begins on {branch}")
        self._judge.enter(Mishap(works=(branch,)))
        self._room.ask({})
        routine = self._room.advice["id"]
        self._follow(lambda advice: advice["id"] == routine)
        if outcome.miss:
            return False
        self._scenario.tell("work ends, and the operator releases the outage")
        self._judge.enter(Mishap(is_repair=True))
        self._room.release_outages()
        return True
