"""Internal. Where the faults of a snapshot are: from what names them, from its fault events, or from its indicators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from algorithms.flisr.indicators import Place, edge_of, follow_indicators, lone_branch, newest_reports
from algorithms.flisr.misplaced import misplaced
from algorithms.model import ErrorCode, Network, Policy, Problem, Snapshot, Tag, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.names import label_of
from algorithms.state_estimation.dead_sections import DeadSection
from algorithms.state_estimation.estimate import Estimate
from algorithms.topology.fault_area import FaultArea, indices_of
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import close_without_loops, components, ends_of, fed_nodes, joined_to, touching
from algorithms.topology.tree import SupplyTree


@dataclass(frozen=True)
class Location:
    place: Place
    lost_buses: tuple[int, ...]
    """Of the substations that have lost their supply."""
    held: Flags
    """By node, as is `stays_dead`: left alone, because something has happened there that is not understood yet."""
    stays_dead: Flags
    warnings: tuple[str, ...] = ()
    waiting: tuple[str, ...] = ()
    """Why restoration waits: an event still gathers reports, or its place cannot be trusted."""
    were_closed: tuple[int, ...] = ()
    """The edges of the open switches that were closed before an event."""
    unexplained: tuple[str, ...] = ()
    """The summaries of the events that nothing places."""


def before_the_trip(network: Network, point: OperatingPoint, first: Sequence[int] = ()) -> Flags:
    """The edges that conduct, with the open switches closed that feed dead parts: `first`, then the normally closed.

    These are closed from the source out, so that a dead part is fed as it was, and not backwards through a tie.
    """
    compiled = compile_network(network)
    tripped = compiled.switch_edge[~point.switch_closed & compiled.normal.switch_closed]
    normal = SupplyTree(compiled.skeleton, compiled.conducting(compiled.normal))
    edges = [*first, *normal.from_the_source_out(tripped[compiled.in_service[tripped]])]
    return close_without_loops(compiled.skeleton, compiled.conducting(replace(point, outages=())), edges)


def place_named(network: Network, tags: Sequence[Tag], branches: Sequence[str] = ()) -> Place:
    named = {kind: [tag.id for tag in tags if (tag.kind, tag.element) == ("fault", kind)] for kind in ("branch", "bus")}
    return place_of(network, [*branches, *named["branch"]], named["bus"])


def place_of(network: Network, branches: Sequence[str], buses: Sequence[str]) -> Place:
    return Place() | Place(
        *(tuple(indices_of(network, *each).tolist()) for each in (("branch", branches), ("bus", buses)))
    )


def lost_buses(network: Network, closed: Flags, sections: Sequence[DeadSection]) -> tuple[int, ...]:
    """The buses of the substations whose supply is lost. `closed` are the edges as the switches report them."""
    if not (lost := [each.nodes for each in sections if each.is_source_lost]):
        return ()
    return tuple(
        np.flatnonzero((np.any(lost, axis=0) & Feeders.of(network, closed).is_station)[: len(network.buses)]).tolist()
    )


def locate_faults(snapshot: Snapshot, estimate: Estimate, policy: Policy) -> Location:
    network, compiled = snapshot.network, compile_network(snapshot.network)
    names = [*policy.faults, *(tag.id for tag in snapshot.tags if (tag.kind, tag.element) == ("fault", "branch"))]
    if unknown := [name for name in names if name not in compiled.index_of["branch"]]:
        problems = (Problem("unknown branch", element="branch", id=name, field="faults") for name in unknown)
        raise TiepointError(ErrorCode.INVALID_POLICY, problems)
    nowhere = np.zeros(len(compiled.node_kv), bool)
    marks = {event.marks for event in snapshot.faults or ()}  # Their events say more than those tags do.
    tags = [tag for tag in snapshot.tags if (tag.element, tag.id) not in marks]
    named = Location(place_named(network, tags, policy.faults), (), nowhere, nowhere)
    if snapshot.faults is None:
        found, explained = _from_indicators(snapshot, estimate, named), nowhere
    else:
        found, explained = _from_events(snapshot, estimate, named)
    is_lost = np.isin(np.arange(len(nowhere)), found.lost_buses)
    silent = [each.nodes for each in estimate.dead_sections if not (each.is_source_lost and is_lost[each.nodes].any())]
    if not (silent := [each for each in silent if not explained[each].all()]):
        return found
    # Why it is dead is not known, unless a fault has been placed there.
    closed = before_the_trip(network, estimate.point)
    unexplained = [each for each in silent if not found.place.is_within(network, closed, each)]
    return replace(found, stays_dead=np.any([found.stays_dead, *unexplained], axis=0))


def _from_events(snapshot: Snapshot, estimate: Estimate, found: Location) -> tuple[Location, Flags]:
    """With the nodes whose outage the events explain."""
    network, point, events = snapshot.network, estimate.point, snapshot.faults or ()
    grid, place, lost = compile_network(network).skeleton, found.place, set[int]()
    areas, held, stays_dead = [FaultArea.of(network, each) for each in events], found.held.copy(), found.held.copy()
    distrusted, explained = misplaced(snapshot, estimate, areas), found.held.copy()
    for event, area in zip(events, areas, strict=True):
        held |= area.nodes & (event.state == "gathering" or event.is_held or event.id in distrusted)
        if event.state != "gathering":
            place |= place_of(network, event.branches, event.buses)
            lost.update(indices_of(network, "bus", event.lost_buses).tolist())
    # Nothing is isolated on a feeder that is held, since no switch there may move.
    is_held = touching(grid, held) & compile_network(network).conducting(point)
    place = Place(
        tuple(each for each in place.branches if not is_held[each]),
        tuple(each for each in place.buses if not held[each]),
    )
    for area in areas:
        ends = ends_of(grid, [each for each in place.branches if area.closed[each]])
        faulted = np.append(ends, place.buses).astype(np.int64)
        # Whatever is joined to the place within the area lost its supply with it.
        inside = area.closed & ~touching(grid, ~area.nodes | (area.feeders.is_station & fed_nodes(network, point)))
        is_explained = joined_to(components(grid, inside), np.append(faulted, list(lost)).astype(np.int64))
        is_explained |= area.cut_off(network, (network.buses[each].id for each in lost))
        explained |= is_explained
        stays_dead |= area.nodes & (held | ~(is_explained | area.feeders.is_station | fed_nodes(network, point)))
    waiting = (*(each.summary for each in events if each.state == "gathering"), *dict.fromkeys(distrusted.values()))
    unexplained = tuple(each.summary for each in events if each.state == "unexplained" and not each.is_old_news)
    warnings = tuple(
        _lone_warning(network, each.branches[0])
        for each in events
        if each.first_heard and each.branches and not each.buses
    )
    were_closed = tuple(edge for area in reversed(areas) for edge in area.opened_since(network, point))
    return Location(
        place, tuple(sorted(lost)), held, stays_dead, warnings, waiting, were_closed, unexplained
    ), explained


def _lone_warning(network: Network, branch_id: str) -> str:
    branch = label_of(network, "branch", branch_id)
    return f"No indicator beyond branch {branch} has reported, so the fault is taken to be on it."


def _from_indicators(snapshot: Snapshot, estimate: Estimate, found: Location) -> Location:
    """With no event to say when each was set, every indicator is taken as it reads."""
    network, compiled, point, until = (
        snapshot.network,
        compile_network(snapshot.network),
        estimate.point,
        snapshot.indicators_read_until,
    )
    if estimate.dead_sections:
        found = replace(found, lost_buses=lost_buses(network, before_the_trip(network, point), estimate.dead_sections))
    reports = {name: each for name, each in newest_reports(snapshot.readings).items() if each.quality == "good"}
    indicated = [
        name for name, each in reports.items() if each.value and not (until and each.time and each.time <= until)
    ]
    if not indicated:
        return found
    passed = [edge for name in indicated if compiled.in_service[edge := edge_of(network, name)]]
    not_passed = [edge_of(network, name) for name, each in reports.items() if not each.value]
    opened = [edge_of(network, f"switch:{name}") for name in estimate.history.last_moves("switch", only_down=True)]
    closed, is_dead = before_the_trip(network, point, [*opened[-1:], *passed]), ~fed_nodes(network, point)
    if (lone := lone_branch(network, closed, indicated, not_passed)) is not None:
        return replace(
            found, place=found.place | Place((lone,)), warnings=(_lone_warning(network, network.branches[lone].id),)
        )
    place, feeders = follow_indicators(network, closed, is_dead, passed, not_passed), Feeders.of(network, closed)
    held, live = found.held.copy(), list[str]()
    for name in indicated:
        nodes = feeders.affected_by(ends_of(compiled.skeleton, [edge_of(network, name)]))
        if not (nodes & is_dead).any():
            element, indicator = reports[name].element, reports[name].id
            held, live = held | nodes, [*live, f"{element.capitalize()} {label_of(network, element, indicator)}"]
    warning = f"{name_some(live, 3)} indicates a fault, but has supply. Its feeder is left alone until that is reset."
    return replace(found, place=found.place | place, held=held, warnings=(warning,) * bool(live))
