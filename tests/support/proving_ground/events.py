"""Makes a drawn event, and the drawn defects of single points, happen in the plant and its SCADA."""

from dataclasses import replace

from tests.support.proving_ground.knowable import COLLAPSE_SHARE, SIGN_SHARE, Outage
from tests.support.proving_ground.metering import primary_buses, voltage_point
from tests.support.proving_ground.plant import Mishap
from tests.support.proving_ground.protection import short_circuit
from tests.support.proving_ground.scada import indicator_point, state_point

_TRAVEL_S = 2.0
_DEAD_TIME_S = (0.5, 2.5)
_NEGLIGIBLE = 0.01
"""In kW, kvar, A or pu."""


class Events:
    def __init__(self, drawn, timeline, judge, scada, rng, tell):
        self._drawn, self._timeline, self._judge, self._scada = drawn, timeline, judge, scada
        self._rng, self._tell, self._plant, self._sections = rng, tell, judge.plant, drawn.site.sections
        self._rtu_points = []
        self.outage = None

    def before_connecting(self):
        drawn, scada, rng = self._drawn, self._scada, self._rng
        heads = {name: points for name, points in drawn.metering.heads.items() if name not in self._plant.opened}
        for trouble, defective in (("frozen meter", scada.defects.frozen), ("reversed meter", scada.defects.reversed)):
            if trouble in drawn.troubles:
                defective.update(heads[name := rng.choice(sorted(heads))])
                self._tell(f"{trouble} at {name}")
        if "silent RTU" in drawn.troubles:
            name = rng.choice(rng.choice((sorted(heads), self._sections.usable)))
            self._rtu_points = [state_point(name), *heads.get(name, ())]
            self._rtu_points += [indicator_point(name)] * (name in drawn.metering.indicators)
        if drawn.event == "travelling switch":
            scada.defects.travel_s = _TRAVEL_S
        if drawn.event in ("stale switch", "unreported switch"):
            self._put_in_doubt()

    def _put_in_doubt(self):
        sections, rng = self._sections, self._rng
        ties = [name for name in sections.usable if name in sections.normally_open]
        name = rng.choice(rng.choice((ties, [each for each in sections.usable if each not in sections.breakers])))
        is_tie, is_wrong = name in ties, rng.random() < 0.3
        if is_wrong:
            self._judge.enter(Mishap(closes=(name,)) if is_tie else Mishap(opens=(name,)))
        self._scada.defects.silent.add(state_point(name))
        if self._drawn.event == "stale switch":
            self._scada.mark_stale(state_point(name), "open" if is_tie else "closed")
        truth = "open" if name in self._plant.opened else "closed"
        self._tell(f"{self._drawn.event} {name} is {truth}, which is {'not ' * is_wrong}its normal state")

    def after_connecting(self):
        """Half of the time the SCADA notices that the RTU is gone, and marks its points."""
        if self._rtu_points:
            is_marked = self._rng.random() < 0.5
            self._scada.defects.silent.update(self._rtu_points)
            for point in self._rtu_points:
                if is_marked and self._scada.arrivals[point]:
                    self._scada.mark_stale(point, self._scada.arrivals[point][-1][2])
            self._tell(f"the RTU at {self._rtu_points[0][1]} falls silent{', and is marked stale' * is_marked}")

    def strike(self, plan_steps=()):
        event, rng = self._drawn.event, self._rng
        if event == "loss of a substation":
            name = rng.choice(sorted(self._sections.of_source))
            self._tell(f"source {name} loses its supply")
            self._suffer(Mishap(lost_sources=(name,)))
        elif event == "silent opening":
            self._open_silently()
        elif "fault" in event or (event in ("stale switch", "unreported switch") and rng.random() < 0.6):
            self._short_circuit(2 if event == "two faults" else 1, plan_steps)

    def _suffer(self, mishap, faults=()):
        plant, points = self._plant, self._scada.metering.points
        supplied, opened, was_fed = set(plant.supplied()), plant.opened, plant.state.fed_share == 1
        before = [plant.flow.measure(point) for point in points]
        self._judge.enter(mishap)
        moves = [(point, was, plant.flow.measure(point)) for point, was in zip(points, before, strict=True)]
        moves = [
            (point, was, now) for point, was, now in moves if point[2] != "q_kvar" and abs(now - was) > _NEGLIGIBLE
        ]
        changed = tuple(point for point, was, now in moves if abs(now - was) > SIGN_SHARE * abs(was))
        collapsed = tuple(point for point, was, now in moves if abs(now) < COLLAPSE_SHARE * abs(was))
        dead, is_off = frozenset(supplied - set(plant.supplied())), was_fed & (plant.state.fed_share < 1)
        entry = len(self._judge.history) - 1
        self.outage = Outage(self._timeline.now_s, entry, mishap, faults, dead, is_off, changed, collapsed, opened)
        self._scada.report_changes()

    def _short_circuit(self, count, plan_steps):
        site, sections, plant, rng = self._drawn.site, self._sections, self._plant, self._rng
        places = set(plant.supplied()) - sections.station
        moved = {step["device"] for step in plan_steps if step["kind"] in ("open", "close")}
        ends = [each for gap in sections.gaps if gap.switch in moved for each in (gap.one, gap.other)]
        places = (sections.feeders(ends, plant.opened) & places) or places
        primary = {bus.id for bus in primary_buses(site)}
        # In a script a switch is a line of no length.
        switches = {each.branch for each in site.network.switches} if site.script else ()
        lines = [
            line.id
            for line in site.network.lines
            if sections.of_branch[line.id] in places and line.from_bus in primary and line.id not in switches
        ]
        reclosers = self._drawn.metering.reclosers
        faults = tuple(short_circuit(sections, line, plant.opened, reclosers) for line in rng.sample(lines, count))
        tripped = tuple(dict.fromkeys(name for fault in faults for name in fault.tripped))
        passed, is_momentary = {name for fault in faults for name in fault.passed}, "momentary" in self._drawn.event
        self._tell(f"fault on {' and '.join(fault.branch for fault in faults)}; {' and '.join(tripped)} trips")
        if "stuck indicator" in self._drawn.troubles:
            self._scada.defects.stuck_indicators.add(
                name := rng.choice(sorted(passed & self._drawn.metering.indicators))
            )
            self._tell(f"the indicator at {name} fails to set")
        self._suffer(Mishap(opens=tripped, faults=() if is_momentary else faults), faults)
        self._scada.report_indicators(passed)
        if is_momentary:
            self._timeline.after(rng.uniform(*_DEAD_TIME_S), lambda: self._reclose(tripped))

    def _reclose(self, tripped):
        self._tell(f"{' and '.join(tripped)} recloses, and holds")
        self._judge.enter(Mishap(closes=tripped))
        self._scada.report_changes()

    def _open_silently(self):
        plant, sections = self._plant, self._sections
        supplied = plant.supplied()
        feeding = sorted({way[0].switch for way in supplied.values() if way}.intersection(sections.usable))
        name = self._rng.choice(feeding)
        self._tell(f"{name} opens, and does not report")
        self._scada.defects.silent.add(state_point(name))
        still = sections.supplied(plant.opened | {name})
        site = self._drawn.site
        beyond = [bus for bus in primary_buses(site) if sections.of_bus[bus.id] in supplied.keys() - still.keys()]
        if beyond and self._rng.random() < 0.7:  # So that most such openings leave a trace.
            points = dict.fromkeys((*self._scada.metering.points, voltage_point(site, self._rng.choice(beyond))))
            self._scada.metering = replace(self._scada.metering, points=tuple(points))
        self._suffer(Mishap(opens=(name,)))
