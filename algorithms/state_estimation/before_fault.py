"""Internal. Load that a fault has cut off reads 0, or nothing. This takes it at what it drew before the fault."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from algorithms.model import Reading, Snapshot
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.state_estimation.alternatives import Alternative
from algorithms.state_estimation.direct import FLOWS, Measured, time_of
from algorithms.topology.fault_area import FaultArea

_LEAST_SHARE = 0.05


class Picture(NamedTuple):
    """The part of an estimate that a fault changes."""

    point: OperatingPoint
    alternatives: tuple[Alternative, ...]
    is_known: Flags


def with_load_before(snapshot: Snapshot, now: Picture, picture_of: Callable[[Snapshot], Picture]) -> Picture:
    """Fill in each unit of an event's feeders that was known then and is not now, from the newest such event."""
    network, node_of = snapshot.network, compile_network(snapshot.network).node_of
    unit_node = np.append(node_of["load"], node_of["generator"])
    for event in sorted(snapshot.faults or (), key=lambda each: each.opened_at, reverse=True):
        area = FaultArea.of(network, event).nodes
        if not (event.readings_before and (is_wanted := ~now.is_known & area[unit_node]).any()):
            continue
        before = picture_of(_at_last_scan(snapshot, event))
        point = _taking(now.point, before.point, is_taken := is_wanted & before.is_known)
        kept = (replace(each, point=_taking(each.point, before.point, is_taken)) for each in now.alternatives)
        # What was in doubt then, such as the load behind solar or behind a frozen meter, is in doubt still.
        added = (
            replace(each, point=_taking(point, each.point, is_wanted & each.nodes[unit_node]), nodes=each.nodes & area)
            for each in before.alternatives
            if each.nodes[unit_node[is_wanted]].any()
        )
        now = Picture(point, (*kept, *added), now.is_known | is_taken)
    return now


def _at_last_scan(snapshot: Snapshot, event: FaultRecord) -> Snapshot:
    """The network before an event. A step that no meter has been read after is undone, so that the meters fit it."""
    scanned_at = max((time_of(each) for each in event.readings_before if each.quantity in FLOWS), default=None)
    operations = [each for each in snapshot.operations if each.time < event.opened_at]
    unseen = [each for each in operations if each.element == "switch" and scanned_at and each.time > scanned_at]
    undone = tuple(
        Reading(element="switch", id=each.id, quantity="state", value="open" if each.steps > 0 else "closed")
        for each in reversed(unseen)
        if each.id in compile_network(snapshot.network).index_of["switch"]
    )
    earlier = tuple(each for each in operations if each not in unseen)
    readings = event.readings_before + undone
    return replace(snapshot, readings=readings, taken_at=event.opened_at, operations=earlier, faults=(), tags=())


def with_shares_from_before(snapshot: Snapshot, measured: Measured, max_age_s: float) -> OperatingPoint:
    """Restoration joins parts of feeders that were loaded differently, and one meter cannot tell them apart again.

    So while an event is open, its flow is shared out by what each load drew lately, and not by its nominal size.
    """
    point, recent, now, count = measured.point, snapshot.recent, snapshot.taken_at, len(snapshot.network.loads)
    if not (
        recent and now and any((now - each.opened_at).total_seconds() < max_age_s for each in snapshot.faults or ())
    ):
        return point
    last_kva, seen_s = recent.units["last_kva"][:count], recent.units["seen_s"][:count]
    is_taken = (seen_s > now.timestamp() - 2 * max_age_s) & ~(measured.has_p | measured.has_q)[:count]
    # A load that came out near nothing would stay there, since each is corrected in proportion to itself.
    is_taken &= last_kva.real > _LEAST_SHARE * point.load_kva.real
    return point.with_loads(np.where(is_taken, last_kva, point.load_kva)) if is_taken.any() else point


def _taking(point: OperatingPoint, other: OperatingPoint, is_taken: Flags) -> OperatingPoint:
    loads, generators = np.split(is_taken, [len(point.load_kva)])
    point = point.with_loads(np.where(loads, other.load_kva, point.load_kva))
    legs = {index: split for index, split in other.load_leg_kva.items() if loads[index]}
    generator_kva = np.where(generators, other.generator_kva, point.generator_kva)
    return replace(
        point, generator_kva=generator_kva, load_leg_kva=point.load_leg_kva | legs if legs else point.load_leg_kva
    )
