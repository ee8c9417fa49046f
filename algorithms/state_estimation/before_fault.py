"""Internal. Load that a fault has cut off reads 0, or nothing. This takes it at what it drew before the fault."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from algorithms.model import Snapshot
from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.topology.fault_area import FaultArea

if TYPE_CHECKING:
    from algorithms.state_estimation.estimate import Estimate


def with_load_before(
    snapshot: Snapshot, estimate: "Estimate", estimate_of: Callable[[Snapshot], "Estimate"]
) -> "Estimate":
    """Fill in each unit of an event's feeders that was known then and is not now, from the newest such event."""
    network, node_of = snapshot.network, compile_network(snapshot.network).node_of
    unit_node, is_open = np.append(node_of["load"], node_of["generator"]), ~estimate.is_known
    for event in sorted(snapshot.faults or (), key=lambda each: each.opened_at, reverse=True):
        area = FaultArea.of(network, event).nodes
        if not (event.readings_before and (is_open & area[unit_node]).any()):
            continue
        operations = tuple(each for each in snapshot.operations if each.time < event.opened_at)
        then = replace(snapshot, readings=event.readings_before, taken_at=event.opened_at, operations=operations)
        before = estimate_of(replace(then, faults=(), tags=()))
        is_taken = is_open & area[unit_node] & before.is_known
        point, is_open = _taking(estimate.point, before.point, is_taken), is_open & ~is_taken
        kept = (replace(each, point=_taking(each.point, before.point, is_taken)) for each in estimate.alternatives)
        # What was in doubt then, such as how much solar hid how much load, is in doubt still.
        added = (
            replace(each, point=_taking(point, each.point, is_taken), nodes=each.nodes & area)
            for each in before.alternatives
            if each.nodes[unit_node[is_taken]].any()
        )
        estimate = replace(estimate, point=point, alternatives=(*kept, *added))
    return estimate


def _taking(point: OperatingPoint, other: OperatingPoint, is_taken: Flags) -> OperatingPoint:
    loads, generators = np.split(is_taken, [len(point.load_kva)])
    point = point.with_loads(np.where(loads, other.load_kva, point.load_kva))
    legs = {index: split for index, split in other.load_leg_kva.items() if loads[index]}
    generator_kva = np.where(generators, other.generator_kva, point.generator_kva)
    return replace(
        point, generator_kva=generator_kva, load_leg_kva=point.load_leg_kva | legs if legs else point.load_leg_kva
    )
