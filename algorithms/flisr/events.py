"""Internal. Follows faults as events: opens one at its first sign, gathers its reports, and says what it was.

Everything here is a function of the snapshot, whose `faults` are the events that were open before this news.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np

from algorithms.flisr.indicators import edge_of, indicator_of, newest_reports
from algorithms.flisr.location import before_the_trip
from algorithms.flisr.verdict import CORRECTED_FOR, Verdict
from algorithms.model import Action, Operation, Reading, Snapshot
from algorithms.model.arrays import NONE, Flags, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.model.names import label_of
from algorithms.state_estimation.dead_sections import Observed, nodes_read, observe
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.fault_area import FaultArea, supplied_by
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import components, ends_of, joined_to, supplied_nodes, touching

# While indicators keep reporting, each buys the next this share of the settling time.
_PATIENCE_SHARE = 1 / 3
_AT_ONCE = timedelta(seconds=1)  # No person opens a switch so soon after a trip.


@dataclass(frozen=True)
class News:
    """What one batch of readings has changed."""

    moved: Sequence[Operation] = ()
    """Of switches."""
    first_reports: Sequence[Operation] = ()
    """Those of `moved` whose switch had never reported."""
    indicated: Sequence[Reading] = ()
    """The indicators that have become set."""
    first_heard: Sequence[Reading] = ()
    """Those of them that had never reported."""
    collapsed: Sequence[Reading] = ()
    """The flows and voltages that have fallen to nothing."""
    advised: Sequence[Action] = ()
    """The steps that the operator may be taking, the next one first."""
    is_committed: bool = False
    """Whether the operator has accepted or begun them."""
    readings_before: Callable[[], Sequence[Reading]] = tuple


@dataclass(frozen=True)
class _Sign:
    kind: Literal["trip", "indicator", "collapse"]
    name: str
    words: str
    time: datetime
    nodes: Ints
    """Where it is seen. Those in a substation mean all that it supplies."""
    is_first_report: bool = False


def follow_faults(
    snapshot: Snapshot, news: News, settle_s: float, max_age_s: float, new_id: Callable[[], str]
) -> list[FaultRecord]:
    """Return each event that is new or has changed. The snapshot has the news in it already."""
    before = {each.id: each for each in snapshot.faults or ()}
    events = _Follower(snapshot, news, timedelta(seconds=settle_s), max_age_s, new_id).follow()
    return [
        each.model_copy(update={"revision": each.revision + (each.id in before), "updated_at": snapshot.taken_at})
        for each in events
        if each != before.get(each.id)
    ]


class _Follower:
    def __init__(
        self, snapshot: Snapshot, news: News, settling: timedelta, max_age_s: float, new_id: Callable[[], str]
    ) -> None:
        assert snapshot.taken_at, "events are followed live"
        self._snapshot, self._news, self._settling, self._new_id = snapshot, news, settling, new_id
        self._network, self._now, self._compiled = (
            snapshot.network,
            snapshot.taken_at,
            compile_network(snapshot.network),
        )
        # At the first sign nothing waits for the rest of a scan. Later, a sign of life in the same scan overrules it.
        self._observed: Callable[[bool], Observed] = functools.cache(
            lambda is_early: observe(snapshot, max_age_s, is_hasty=is_early)
        )
        self._events = list(snapshot.faults or ())
        self._point = self._observed(True).measured.point
        switch_closed, index_of = self._point.switch_closed.copy(), self._compiled.index_of["switch"]
        switch_closed[[index_of[each.id] for each in news.moved if each.steps < 0 and not self._is_advised(each)]] = (
            True
        )
        self._switch_closed_before = switch_closed
        self._closed_before = self._compiled.conducting(replace(self._point, switch_closed=switch_closed))
        self._was_fed = supplied_nodes(self._compiled.skeleton, self._closed_before)

    def follow(self) -> list[FaultRecord]:
        self._events = [self._with_switching(each) for each in self._events]
        signs = sorted((*self._trips(), *self._indications(), *self._collapses()), key=self._widest_first)
        for sign in signs:
            owners = [each for each in self._events if not each.ended_at and self._belongs(sign, each)]
            event = max(owners, key=lambda each: (each.state == "gathering", each.opened_at), default=None)
            self._put(self._with_sign(event or self._opened(sign), sign))
        self._merge()
        return [each if each.ended_at else self._judged(each) for each in self._events]

    def _judged(self, event: FaultRecord) -> FaultRecord:
        return Verdict(self._snapshot, self._observed(self._now < event.settles_at), event).event()

    def _put(self, event: FaultRecord) -> None:
        self._events = [*(each for each in self._events if each.id != event.id), event]

    @functools.cached_property
    def _closed_before_trips(self) -> Flags:
        """As before this news, and with what earlier trips have cut off fed as it was before them."""
        point = replace(self._point, switch_closed=self._switch_closed_before)
        areas = [FaultArea.of(self._network, each) for each in reversed(self._events)]
        closed = before_the_trip(
            self._network, point, [edge for area in areas for edge in area.opened_since(self._network, point)]
        )
        # Both ends of a loop may have tripped.
        tripped = [
            edge_of(self._network, f"switch:{name}")
            for each in self._events
            if each.state == "gathering"
            for name in each.tripped
        ]
        return np.asarray(closed | np.isin(np.arange(len(closed)), tripped))

    @functools.cached_property
    def _feeders(self) -> Feeders:
        return Feeders.of(self._network, self._closed_before_trips)

    @functools.cached_property
    def _tree(self) -> FeedingTree:
        return FeedingTree(self._compiled.skeleton, self._closed_before_trips)

    def _widest_first(self, sign: _Sign) -> tuple[bool, datetime]:
        return not self._feeders.is_station[sign.nodes].any(), sign.time

    def _is_advised(self, operation: Operation) -> bool:
        return any((each.kind, each.device) == ("open", operation.id) for each in self._news.advised)

    def _where(self, nodes: Ints) -> Ints:
        """One bus of each feeder among these nodes; or if they are all in a substation, one of that."""
        feeders, buses = self._feeders, len(self._network.buses)
        on_feeders = nodes[~feeders.is_station[nodes]]
        labels = np.unique(
            feeders.label[on_feeders if len(on_feeders) else nodes]
        )  # A label is its part's lowest node.
        if (labels >= buses).any():  # A breaker's own terminal stands for what lies beyond it.
            beyond = np.any([self._tree.beyond(each) for each in labels[labels >= buses].tolist()], axis=0)
            labels = np.union1d(labels, feeders.label[:buses][beyond[:buses]])
        return np.asarray(labels[labels < buses])

    def _fed_through(self, edge: int) -> Ints:
        """The node that an edge feeds; or for one within a substation, a node of each feeder that it feeds."""
        if (node := self._tree.fed_by(edge)) == NONE:
            ends = ends_of(self._compiled.skeleton, [edge])
            return ends[np.argsort(self._feeders.is_station[ends])][:1]
        return (
            self._where(np.flatnonzero(self._tree.beyond(node))) if self._feeders.is_station[node] else np.array([node])
        )

    def _trips(self) -> Iterator[_Sign]:
        grid, opened = self._compiled.skeleton, [each for each in self._news.moved if each.steps < 0]
        edges = {each: edge_of(self._network, f"switch:{each.id}") for each in opened if not self._is_advised(each)}
        closed = self._closed_before & ~np.isin(np.arange(len(self._closed_before)), list(edges.values()))
        cut_off, load_nodes = self._was_fed & ~supplied_nodes(grid, closed), self._compiled.node_of["load"]
        cut_off &= joined_to(
            components(grid, self._closed_before & touching(grid, cut_off)), load_nodes[cut_off[load_nodes]]
        )
        for operation, edge in edges.items():
            if not (self._was_fed[ends_of(grid, [edge])].any() or self._is_with_a_trip(operation)):
                continue
            words = f"switch {label_of(self._network, 'switch', operation.id)} has opened"
            is_first = operation in self._news.first_reports
            sign = _Sign("trip", operation.id, words, operation.time, self._fed_through(edge), is_first)
            # One end of a loop cuts no load off by itself.
            gathering = (each for each in self._events if each.state == "gathering")
            if cut_off[ends_of(grid, [edge])].any() or any(self._belongs(sign, each) for each in gathering):
                yield sign

    def _is_with_a_trip(self, opening: Operation) -> bool:
        """Of two switches in series that trip together, the further one may report when it is dead already."""
        trips = (each.tripped_at for each in self._events if each.state == "gathering" and each.tripped_at)
        return opening not in self._news.first_reports and any(abs(opening.time - each) <= _AT_ONCE for each in trips)

    def _indications(self) -> Iterator[_Sign]:
        for reading in self._news.indicated:
            name, element = indicator_of(reading), reading.element
            words = f"{element} {label_of(self._network, element, reading.id)} reports a fault"
            nodes, is_first = self._fed_through(edge_of(self._network, name)), reading in self._news.first_heard
            yield _Sign("indicator", name, words, reading.time or self._now, nodes, is_first)

    def _collapses(self) -> Iterator[_Sign]:
        """A meter may show an advised opening before its switch does, so what the next one explains is no sign."""
        if not self._news.collapsed:
            return
        observed = self._observed(True)
        sections, step = observed.dead_sections, next(iter(self._news.advised), None)
        if sections and step and step.kind == "open":
            point = self._point.with_switch(self._compiled.index_of["switch"][step.device], False)
            still_dead = np.any([0 * self._was_fed, *(each.nodes for each in observed.dead_at(point))], axis=0)
            sections = [each for each in sections if (each.nodes & still_dead).any()]
        for section in sections:
            read = [each for each in self._news.collapsed if section.nodes[nodes_read(self._snapshot, each)].any()]
            if read:
                nodes = np.flatnonzero(section.nodes)
                nodes = self._where(nodes[self._feeders.is_station[nodes]] if section.is_source_lost else nodes)
                yield _Sign("collapse", "", section.evidence, min(each.time or self._now for each in read), nodes)

    def _belongs(self, sign: _Sign, event: FaultRecord) -> bool:
        """A sign on supply that has been restored since is a new fault's, unless it is only late."""
        area = FaultArea.of(self._network, event)
        if not len(nodes := sign.nodes[area.nodes[sign.nodes]]):
            return False
        if event.state == "gathering" or not self._was_fed[nodes].all() or sign.time <= event.settles_at:
            return True
        is_fed_as_before = supplied_nodes(self._compiled.skeleton, area.closed & self._closed_before)[nodes].all()
        is_young = self._now < event.opened_at + CORRECTED_FOR
        return bool(is_fed_as_before and is_young and (sign.kind == "indicator" or not event.tripped))

    def _opened(self, sign: _Sign) -> FaultRecord:
        network, switch_closed = self._network, self._switch_closed_before
        if not self._was_fed[sign.nodes].any():
            feeding = self._tree.path_from_source(int(sign.nodes[0]))
            switch_closed = switch_closed | np.isin(self._compiled.switch_edge, feeding)
        is_news = {indicator_of(each) for each in self._news.indicated}
        area = supplied_by(self._feeders, self._where(sign.nodes))
        is_own_load = area[self._compiled.node_of["load"]]
        return FaultRecord(
            id=self._new_id(),
            first_sign=f"{sign.words[0].upper()}{sign.words[1:]}.",
            opened_at=min(sign.time, self._now),
            settles_at=self._now,
            updated_at=self._now,
            is_old_news=True,
            about_to_close=tuple(
                step.device for step in self._news.advised[:2] if step.kind == "close" and self._news.is_committed
            ),
            open_before=tuple(network.switches[index].id for index in np.flatnonzero(~switch_closed)),
            readings_before=tuple(
                each
                for each in self._news.readings_before()
                if each.quantity != "fault"
                and (each.element != "load" or is_own_load[self._compiled.index_of["load"][each.id]])
            ),
            latched=tuple(
                name
                for name, each in newest_reports(self._snapshot.readings).items()
                if each.value and name not in is_news
            ),
        )

    def _with_sign(self, event: FaultRecord, sign: _Sign) -> FaultRecord:
        buses = (self._network.buses[index].id for index in self._where(sign.nodes))
        fields: dict[str, Any] = {"concerned": _joined(event.concerned, *buses)}
        is_old_news = event.is_old_news and sign.kind == "trip" and sign.is_first_report
        wait = self._settling if event.is_old_news and not is_old_news else timedelta()
        if sign.kind == "trip":
            if not (event.tripped or is_old_news):  # Its reports are gathered from the trip's own time on.
                wait = max(
                    wait, self._settling - max(self._now - sign.time, timedelta()), _PATIENCE_SHARE * self._settling
                )
            fields |= {"tripped": _joined(event.tripped, sign.name), "tripped_at": event.tripped_at or sign.time}
        elif sign.kind == "indicator" and sign.name not in event.indicated:
            wait = wait if self._confirms(sign, event) else max(wait, _PATIENCE_SHARE * self._settling)
            fields |= {
                "indicated": _joined(event.indicated, sign.name),
                "first_heard": _joined(event.first_heard, *[sign.name] * sign.is_first_report),
            }
        if wait:
            fields |= {"state": "gathering", "settles_at": max(event.settles_at, self._now + wait)}
        return event.model_copy(update=fields | {"is_old_news": is_old_news})

    def _confirms(self, sign: _Sign, event: FaultRecord) -> bool:
        """Whether an indicator is on the way to one that is set already, and so tells nothing new."""
        node = self._tree.fed_by(edge_of(self._network, sign.name))
        beyond = [self._tree.fed_by(edge) for name in event.indicated if (edge := edge_of(self._network, name)) != NONE]
        return node != NONE and bool(self._tree.beyond(node)[[each for each in beyond if each != NONE]].any())

    def _touches(self, switch: str, nodes: Flags) -> bool:
        return bool(nodes[ends_of(self._compiled.skeleton, [edge_of(self._network, f"switch:{switch}")])].any())

    def _with_switching(self, event: FaultRecord) -> FaultRecord:
        """A step that is reported late changes what was connected. A closing onto the place must prove to hold."""
        earlier = [each for each in self._news.moved if each.steps < 0 and each.time < event.opened_at]
        if opened := [each.id for each in earlier if self._is_advised(each)]:
            event = event.model_copy(update={"open_before": _joined(event.open_before, *opened)})
        closings = [each for each in self._news.moved if each.steps > 0]
        if not closings:
            return event
        area, is_first_gathering = FaultArea.of(self._network, event), event.state == "gathering" and not event.marks
        if onto := [each for each in closings if each.id in event.open_before and self._touches(each.id, area.nodes)]:
            late = {each.id for each in onto if is_first_gathering or each.time <= event.opened_at}
            open_before = tuple(each for each in event.open_before if each not in late)
            event = event.model_copy(update={"open_before": open_before, "has_closed_since": True})
            if late and not event.is_old_news:
                settles_at = max(event.settles_at, self._now + _PATIENCE_SHARE * self._settling)
                return event.model_copy(update={"state": "gathering", "settles_at": settles_at})
        if event.marks and Verdict(self._snapshot, self._observed(True), event).is_place_fed():
            return event.model_copy(update={"state": "gathering", "settles_at": self._now + self._settling})
        return event

    def _merge(self) -> None:
        """Events that turn out to be on the same feeders while both still gather reports are one."""
        gathering = sorted(
            (each for each in self._events if each.state == "gathering"), key=lambda each: each.opened_at
        )
        kept: list[tuple[FaultRecord, Flags]] = []
        for event in gathering:
            area = FaultArea.of(self._network, event).nodes
            place = next((number for number, (_, nodes) in enumerate(kept) if (nodes & area).any()), None)
            if place is None or event.marks:
                kept.append((event, area))
                continue
            first, nodes = kept[place]
            lists = ("concerned", "tripped", "indicated", "first_heard")
            fields: dict[str, Any] = {name: _joined(getattr(first, name), *getattr(event, name)) for name in lists}
            known = {each.point for each in first.readings_before}
            is_reported = event.tripped or event.indicated  # A further collapse is no reason to wait for longer.
            fields |= {
                "settles_at": max(first.settles_at, event.settles_at) if is_reported else first.settles_at,
                "tripped_at": first.tripped_at or event.tripped_at,
                "readings_before": (
                    *first.readings_before,
                    *(each for each in event.readings_before if each.point not in known),
                ),
            }
            kept[place] = first.model_copy(update=fields), nodes | area
            self._put(kept[place][0])
            if any(each.id == event.id for each in self._snapshot.faults or ()):
                self._put(
                    event.model_copy(update={"ended_at": self._now, "end_reason": f"It is part of event {first.id}."})
                )
            else:
                self._events = [each for each in self._events if each.id != event.id]


def _joined(names: tuple[str, ...], *more: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys((*names, *more)))
