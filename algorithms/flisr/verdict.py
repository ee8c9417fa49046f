"""Internal. Says what a fault event is by now: still gathering, momentary, located, a loss of source or unexplained."""

import functools
from datetime import timedelta
from typing import Any

import numpy as np

from algorithms.flisr.indicators import Place, edge_of, follow_indicators, lone_branch, newest_reports
from algorithms.flisr.location import lost_buses, place_named, place_of
from algorithms.model import Network, Snapshot
from algorithms.model.arrays import NONE
from algorithms.model.compiled import compile_network
from algorithms.model.errors import name_some
from algorithms.model.fault_event import FaultRecord
from algorithms.model.names import label_of, label_some
from algorithms.state_estimation.dead_sections import Observed
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.fault_area import FaultArea, indices_of
from algorithms.topology.graph import ends_of, supplied_nodes, touching

CORRECTED_FOR = timedelta(minutes=5)
"""Indicators reset by themselves, so one that says `clear` later than this is no evidence. An outage that is over
within it is momentary, as IEEE 1366 has it."""
OWN_TAG_NOTE = "From fault indicators."


class Verdict:
    """Weighs one event against the snapshot."""

    def __init__(self, snapshot: Snapshot, observed: Observed, event: FaultRecord) -> None:
        assert snapshot.taken_at, "events are followed live"
        self._snapshot, self._event, self._network, self._now = snapshot, event, snapshot.network, snapshot.taken_at
        self._compiled = compiled = compile_network(snapshot.network)
        self._area = area = FaultArea.of(snapshot.network, event)
        self._closed = compiled.conducting(observed.measured.point)
        self._sections = [each for each in observed.dead_sections if (each.nodes & area.nodes).any()]
        self._is_metered_dead = area.nodes & np.any([0 * area.nodes, *(each.nodes for each in self._sections)], axis=0)
        self._is_fed = supplied_nodes(compiled.skeleton, self._closed) & ~self._is_metered_dead
        self._is_dead = area.nodes & area.feeders.is_supplied & ~self._is_fed
        self._has_outage = bool(self._is_dead[compiled.node_of["load"]].any() or self._sections)
        self._reports = newest_reports(snapshot.readings)
        self._is_due = self._now >= event.settles_at

    def is_place_fed(self) -> bool:
        place = place_of(self._network, self._event.branches, self._event.buses)
        return place.is_within(self._network, self._closed, self._is_fed)

    def event(self) -> FaultRecord:
        event, network = self._event, self._network
        clear, awaited = self._evidence()
        labels = np.unique(self._area.feeders.label[self._area.nodes & ~self._area.feeders.is_station])
        fields: dict[str, Any] = {
            "feeders": tuple(self._area.feeders.name(network, label) for label in labels.tolist()),
            "interrupted_kw": max(event.interrupted_kw, self._dead_kw()),
            "clear": clear,
            "awaited": awaited,
            "silent": self._silent_switches(),
            "lost_buses": tuple(network.buses[each].id for each in lost_buses(network, self._closed, self._sections)),
        }
        event = event.model_copy(update=fields)
        event = event.model_copy(update=self._outcome(event))
        if event.state != "gathering" and not self._is_due:
            event = event.model_copy(update={"settles_at": self._now})
        return event.model_copy(update={"summary": _summary(self._network, event)})

    def _silent_switches(self) -> tuple[str, ...]:
        """Supply that comes back through another switch says nothing of the one that opened, so that stays in doubt."""
        switches, compiled, event = self._network.switches, self._compiled, self._event
        cuts = [edge for each in self._sections if not each.is_source_lost for edge in each.cut.tolist()]
        found = [switches[each].id for each in compiled.switch_at[cuts].tolist() if each != NONE]
        earlier = indices_of(self._network, "switch", event.silent if event.has_closed_since else ())
        still = (switches[each].id for each in earlier.tolist() if self._closed[compiled.switch_edge[each]])
        return tuple(dict.fromkeys((*still, *found)))

    def _dead_kw(self) -> float:
        load_kw, recent = self._compiled.normal.load_kva.real, self._snapshot.recent
        if recent:
            load_kw = np.where(recent.is_seen[: len(load_kw)], recent.units["last_kva"][: len(load_kw)].real, load_kw)
        return round(float(load_kw.clip(min=0)[self._is_dead[self._compiled.node_of["load"]]].sum()), 1)

    def _evidence(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The indicators that count as clear, and those without supply that are still awaited.

        A report from before the trip counts only once the event has settled, since an indicator that reports on change
        then has had its time. It does not count even then if the indicator has dropped out of a scan that goes on.
        """
        event, reports = self._event, self._reports
        since, is_young = event.tripped_at or event.opened_at, self._now < event.opened_at + CORRECTED_FOR
        has_spoken = {
            name for name, each in reports.items() if each.quality == "good" and each.time and each.time >= since
        }
        is_scanned = any(not reports[name].value for name in has_spoken)
        grid = self._compiled.skeleton
        is_own, is_dead = (self._area.closed & touching(grid, each) for each in (self._area.nodes, self._is_dead))
        clear, awaited = [each for each in event.clear if each not in event.indicated], []
        for name, report in reports.items():
            if not is_own[edge := edge_of(self._network, name)] or name in (*event.indicated, *event.latched, *clear):
                continue
            has_dropped_out = is_scanned and report.time and report.time > since - CORRECTED_FOR
            counts = is_young if name in has_spoken else self._is_due and not has_dropped_out
            if counts and report.quality == "good" and not report.value and (is_young or event.state == "gathering"):
                clear.append(name)
            elif is_dead[edge]:
                awaited.append(name)
        return tuple(clear), tuple(awaited)

    def _edges(self, indicators: tuple[str, ...]) -> list[int]:
        return [edge for name in indicators if (edge := edge_of(self._network, name)) != NONE]

    def _switch_edges(self, switches: tuple[str, ...]) -> list[int]:
        return self._edges(tuple(f"switch:{name}" for name in switches))

    def _indicated_place(self, event: FaultRecord) -> Place:
        network, area, not_passed = self._network, self._area, self._edges(event.clear)
        is_latched = touching(self._compiled.skeleton, self._is_dead)[self._edges(event.latched)].any()
        if not (event.indicated or is_latched):
            return Place()
        lone = lone_branch(network, area.closed, event.indicated, not_passed) if event.first_heard else None
        if lone is not None:
            is_back = bool(event.tripped or event.interrupted_kw) and Place((lone,)).is_within(
                network, self._closed, self._is_fed
            )
            return Place() if is_back else Place((lone,))
        # Whatever has tripped has carried the fault's current too.
        indicated, tripped = self._edges(event.indicated), self._switch_edges(event.tripped)
        place = self._place_beyond(indicated + tripped, not_passed)
        if len(tripped) > 1:
            tree = FeedingTree(self._compiled.skeleton, area.closed)
            ways = {edge: tree.path_from_source(node) for edge in tripped if (node := tree.fed_by(edge)) != NONE}
            # Of two trips in series, the upper may be for a second fault, which the indicators between them hide.
            for lower, way in ways.items():
                if upper := [edge for edge in tripped if edge != lower and edge in way]:
                    place |= self._place_beyond(upper, [*not_passed, lower])
        return place

    def _place_beyond(self, passed: list[int], not_passed: list[int]) -> Place:
        network, area = self._network, self._area
        follow = functools.partial(follow_indicators, network, area.closed)
        # Where only meters show an outage, it is not known where it begins.
        if self._sections and (whole := follow(area.nodes, passed, not_passed)).is_within(
            network, area.closed, self._is_metered_dead
        ):
            return whole
        return follow(self._is_dead, passed, not_passed)

    def _named_place(self) -> Place:
        """What an operator has tagged as faulted, of what had supply on these feeders."""
        network, area = self._network, self._area
        place = place_named(network, [each for each in self._snapshot.tags if not each.note.startswith(OWN_TAG_NOTE)])
        is_own = area.closed & touching(self._compiled.skeleton, area.nodes)
        return Place(
            tuple(each for each in place.branches if is_own[each]),
            tuple(each for each in place.buses if area.nodes[each]),
        )

    def _outcome(self, event: FaultRecord) -> dict[str, Any]:
        named = self._named_place()
        tags = {(each.element, each.id) for each in self._snapshot.tags if each.kind == "fault"}
        if (event.marks not in tags) if event.marks else (event.state == "located" and not named):
            return self._ended("Its fault tag was cleared.")
        indicated = self._indicated_place(event)
        is_found = bool({*named.branches} & {*indicated.branches} or {*named.buses} & {*indicated.buses})
        if named and (is_found or not event.marks):
            return self._located(named, None)
        if event.state == "gathering" and not self._is_due and not (indicated and self._is_complete(event)):
            is_over = not (event.indicated or event.silent or self._has_outage)
            return self._over(event) if is_over else {}
        if indicated:
            if indicated.branches:
                return self._located(indicated | named, ("branch", self._network.branches[indicated.branches[0]].id))
            return self._located(indicated | named, ("bus", self._network.buses[indicated.buses[0]].id))
        if event.lost_buses:
            return {"state": "loss_of_source", "branches": (), "buses": (), "marks": None}
        is_still_set = any(name in self._reports and self._reports[name].value for name in event.indicated)
        # A fuse or a recloser that does not report may have cleared the fault, and left part of the feeder dead.
        # And if a trip holds and cuts nothing off, a loop that seems to feed the fault may be open.
        has_reclosed = bool(event.tripped) and self._closed[self._switch_edges(event.tripped)].all()
        is_held = bool(event.silent) or (is_still_set and not (has_reclosed or event.interrupted_kw))
        if event.state == "loss_of_source":
            return self._ended("The substation has its supply back.")
        if self._has_outage or is_held:
            return {"state": "unexplained", "is_held": is_held, "branches": (), "buses": (), "marks": None}
        return self._over(event)

    def _is_complete(self, event: FaultRecord) -> bool:
        """Whether every indicator has spoken since a trip that holds.

        Where all that have spoken are new and set, others may follow that have never been heard from. The exception is
        a network's only indicator on a branch away from the trip, which is how a fault is named by a reading.
        """
        grid, tripped = self._compiled.skeleton, self._switch_edges(event.tripped)
        may_be_fed = self._is_dead[ends_of(grid, self._switch_edges(event.about_to_close))].any()
        if event.awaited or not tripped or may_be_fed or self.is_place_fed():
            return False
        is_at_trip = np.isin(ends_of(grid, self._edges(event.indicated)), ends_of(grid, tripped)).any()
        is_naming = [name.partition(":")[0] for name in self._reports] == ["branch"] and not is_at_trip
        return bool(event.clear or not event.first_heard or is_naming)

    def _located(self, place: Place, marks: tuple[str, str] | None) -> dict[str, Any]:
        branches = tuple(self._network.branches[each].id for each in place.branches)
        buses = tuple(self._network.buses[each].id for each in place.buses)
        return {"state": "located", "is_held": False, "branches": branches, "buses": buses, "marks": marks}

    def _over(self, event: FaultRecord) -> dict[str, Any]:
        if self._now < event.opened_at + CORRECTED_FOR:
            return {"state": "momentary", "branches": (), "buses": ()} | self._ended("Nothing is without supply.")
        state = event.state if event.state != "gathering" else "located" if event.marks else "unexplained"
        return {"state": state} | self._ended("Supply is back.")

    def _ended(self, reason: str) -> dict[str, Any]:
        return {"ended_at": self._now, "end_reason": reason, "marks": None}


def _summary(network: Network, event: FaultRecord) -> str:
    feeders = f"feeder{'s' * (len(event.feeders) > 1)} {name_some(event.feeders, 4)}"
    where, first = feeders if event.feeders else "the substation", event.first_sign
    cut = f" {event.interrupted_kw:,.0f} kW lost supply." * bool(event.interrupted_kw)
    if event.state == "gathering":
        return f"Possible fault on {where}. {first}{cut} Do not switch there while its reports are being gathered."
    if event.state == "momentary":
        return f"Momentary fault on {where}. {first} Everything there has supply, and no step is needed."
    if event.state == "loss_of_source":
        return f"The substation{f' of {feeders}' * bool(event.feeders)} lost its supply.{cut}"
    if event.state == "located":
        branches = "one of branches" if len(event.branches) > 1 else "branch"
        branches += f" {label_some(network, 'branch', event.branches, 4)}"
        awaited = (each.split(":", 1) for each in event.awaited)
        unheard = name_some((f"{element} {label_of(network, element, name)}" for element, name in awaited), 3)
        place = branches if event.branches else f"bus {label_some(network, 'bus', event.buses, 4)}"
        return f"Fault on {where}, on {place}.{cut}" + f" These indicators have not reported: {unheard}." * bool(
            unheard
        )
    if event.silent:
        check = f"Check switch {label_some(network, 'switch', event.silent, 3)}, which seems to have opened."
        return f"Outage on {where}. {first}{cut} {check} Until then, no step is advised there."
    if event.is_held:
        unseen = "lost supply" if event.tripped else "tripped"
        return (
            f"Possible fault on {where}. {first} Nothing is seen to have {unseen}, "
            "so no step is advised there until the indicators reset."
        )
    return f"Outage on {where}. {first}{cut} No indicator places a fault. Tag its place to get restoration advice."
