"""The rules by which a miss is counted apart, as beyond what any system could know from its data.

Each reads the plant's truth and the delivered readings, and none the daemon's answer. Each returns its reason or None.
"""

import math
from dataclasses import dataclass

from tests.support.proving_ground.judge import BREAKS_RULE, CUTS_OFF, ONTO_FAULT
from tests.support.proving_ground.plant import Demand
from tests.support.proving_ground.protection import suspect_sections
from tests.support.proving_ground.scada import indicator_point, state_point

SETTLE_S = 10.0
SIGN_SHARE = 0.2
"""A measurement that an event changes by this share is a sign of it. Less is what load does by itself."""
COLLAPSE_SHARE = 0.2
"""One that falls to this share has collapsed. Like a trip or an indicator, that starts the settling time."""

NO_SIGN = "no sign of the event had arrived"
POINTS_ELSEWHERE = "the indicators point elsewhere"
UNSEEN_SPREAD = "load is spread unevenly where no meter sees"
FED_FROM_BOTH_SIDES = "the fault was fed from both sides, so indicators cannot place it"
NO_HEAD_METER = "a feeder concerned has no working meter"
WRONG_STATE = "a silent switch is not as it was last known"


@dataclass(frozen=True)
class Outage:
    """An event that took supply, if only for a moment."""

    at_s: float
    entry: int
    """Its place in the judge's history."""
    mishap: object
    faults: tuple
    dead_sections: frozenset
    is_load_off: object
    changed_points: tuple
    collapsed_points: tuple
    open_before: frozenset


def _first_sign_s(outage, scada, measured_points):
    arrivals_s = [scada.first_arrival_s(point, outage.at_s) for point in measured_points]
    arrivals_s += [scada.first_arrival_s(state_point(name), outage.at_s, "open") for name in outage.mishap.opens]
    passed = {name for fault in outage.faults for name in fault.passed}
    arrivals_s += [scada.first_arrival_s(indicator_point(name), outage.at_s, True) for name in passed]
    return min(arrivals_s, default=math.inf)


def _gathered_s(outage, scada):
    return _first_sign_s(outage, scada, set(outage.collapsed_points) - scada.defects.frozen) + SETTLE_S


def working_indicators(scada):
    """All but those that the SCADA has marked stale, or that have never reported."""
    return {name for name in scada.metering.indicators if indicator_point(name) not in scada.known_silent}


def suspects_of(fault, sections, scada):
    return suspect_sections(sections, fault, working_indicators(scada), scada.metering.reclosers)


def settled_s(outage, sections, scada):
    """`SETTLE_S` after the first sign, or when every indicator of the feeders concerned has spoken.

    It is never before the trip and the last indicator on the way to the fault have reported, if they ever do.
    """
    concerned = sections.switches_at(sections.feeders(outage.dead_sections, outage.open_before))
    spoken_s = [
        scada.first_arrival_s(indicator_point(name), outage.at_s) for name in concerned & scada.metering.indicators
    ]
    needed_s = [scada.first_arrival_s(state_point(name), outage.at_s, "open") for name in outage.mishap.opens]
    for fault in outage.faults:
        nearest = suspects_of(fault, sections, scada)[1] & fault.passed
        needed_s += [scada.first_arrival_s(indicator_point(name), outage.at_s, True) for name in nearest]
    gathered_s = min(_gathered_s(outage, scada), max(spoken_s, default=math.inf))
    return max([gathered_s, *filter(math.isfinite, needed_s)])


def _pointing_elsewhere(outage, faults, sections, scada, by_s):
    """The last indicator before a fault does not read set, or one beyond it is set by a second fault."""
    for fault in faults:
        for name in sorted(suspects_of(fault, sections, scada)[1]):
            reads_set = scada.first_arrival_s(indicator_point(name), outage.at_s, True) <= by_s
            if name in fault.tripped:  # Its trip says as much as its indicator would.
                reads_set |= scada.first_arrival_s(state_point(name), outage.at_s, "open") <= by_s
            if reads_set != (name in fault.passed):
                why = "is set by another fault beyond" if reads_set else "has not reported"
                return f"{POINTS_ELSEWHERE}: {name} {why} the one on {fault.branch}"
    return None


def evened(history, site, metering):
    zones = metering.unseen_zones(site)
    return [entry.evened(site, zones) if isinstance(entry, Demand) else entry for entry in history]


def why_harm_is_unknowable(judge, scada, outage, now_s):
    """For the harm of the judge's last entry. A twin of the plant shows that the unknown thing is what caused it."""
    plant, history, kind = judge.plant, judge.history, judge.findings[0].kind
    if outage:
        # A frozen meter is no excuse: it has shown for half an hour that its feeder is unwatched.
        sign_s = _first_sign_s(outage, scada, outage.changed_points)
        if now_s <= sign_s and not judge.twin(history[: outage.entry] + history[outage.entry + 1 :]).findings:
            return NO_SIGN
        # What arrives within the settling time could have been waited for.
        by_s, supplied = max(now_s, _gathered_s(outage, scada)), plant.supplied()
        faults = [
            each for each in plant.faults if kind == CUTS_OFF or (kind == ONTO_FAULT and each.section in supplied)
        ]
        if kind == CUTS_OFF:  # Only an unreported trip can make live customers look like the fault's neighbours.
            trip_s = {
                name: scada.first_arrival_s(state_point(name), outage.at_s, "open") for name in outage.mishap.opens
            }
            faults = [each for each in faults if any(trip_s[name] > by_s for name in each.tripped)]
        if reason := _pointing_elsewhere(outage, faults, plant.site.sections, scada, by_s):
            return reason
    if kind == BREAKS_RULE and not judge.twin(evened(history, plant.site, scada.metering)).findings:
        return UNSEEN_SPREAD
    return None


def why_data_do_not_suffice(outage, sections, scada, now_s):
    """For restoration. These excuse restoring too little, and never a harm."""
    if any(len(fault.tripped) > 1 for fault in outage.faults):
        return FED_FROM_BOTH_SIDES
    if reason := _pointing_elsewhere(outage, outage.faults, sections, scada, now_s):
        return reason
    neighbours = {each for gap in sections.bounds(outage.dead_sections) for each in (gap.one, gap.other)}
    # A line that is open at both ends lies between the dead section and the feeder that could take it.
    neighbours |= {each for gap in sections.bounds(neighbours) if gap.switch in outage.open_before for each in gap[1:3]}
    concerned = sections.switches_at(sections.feeders(neighbours | outage.dead_sections, outage.open_before))
    broken = scada.defects.frozen | scada.defects.reversed | scada.defects.silent
    for breaker, points in scada.metering.heads.items():
        if breaker in concerned and broken.intersection(points):
            return f"{NO_HEAD_METER}: {breaker}"
    for name in sorted(each for each in concerned if state_point(each) in scada.defects.silent):
        known = [value for taken_s, _, value in scada.arrivals[state_point(name)] if taken_s <= outage.at_s]
        was_known_open = known[-1] == "open" if known else name in sections.normally_open
        if was_known_open != (name in outage.open_before):
            return f"{WRONG_STATE}: {name}"
    return None
