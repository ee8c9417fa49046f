"""Internal. Finds the located faults whose place cannot be trusted, because the network may not be as it was taken."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from algorithms.model import Snapshot
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.model.names import label_of
from algorithms.state_estimation.estimate import Estimate
from algorithms.topology.fault_area import FaultArea, indices_of
from algorithms.topology.graph import ends_of

_TRIPPED_TOGETHER_WITHIN = timedelta(seconds=10)


def misplaced(snapshot: Snapshot, estimate: Estimate, areas: Sequence[FaultArea]) -> dict[str, str]:
    """By event id, why its feeders must be left alone. `areas` are those of the snapshot's events."""
    events, reasons = snapshot.faults or (), dict[str, str]()
    suspects = [_suspected_nodes(snapshot, event, area) for event, area in zip(events, areas, strict=True)]
    for event, nodes in zip(events, suspects, strict=True):
        if event.marks and estimate.shows_life is not None and (nodes & estimate.shows_life).any():
            reasons[event.id] = (
                f"Meters show supply where the fault on feeder {event.feeders[0] if event.feeders else ''} was placed, "
                "so it is left alone. Report the states of the switches around it."
            )
    for (one, nodes), (other, other_nodes) in itertools.permutations(zip(events, suspects, strict=True), 2):
        if one.marks and abs(one.opened_at - other.opened_at) <= _TRIPPED_TOGETHER_WITHIN:
            for tie in _unproven_ties(snapshot, one, nodes, other_nodes):
                name = label_of(snapshot.network, "switch", tie)
                reasons[one.id] = (
                    f"The feeders on both sides of switch {name} are left alone, because one fault may have been fed "
                    "through it. Report its state. If it is closed, clear both events and tag the fault's place."
                )
    return reasons


def _suspected_nodes(snapshot: Snapshot, event: FaultRecord, area: FaultArea) -> Flags:
    """With the switches' own terminals. Until a fault is placed, it may be anywhere on its feeders."""
    if event.state != "located":
        return area.nodes
    network, nodes = snapshot.network, np.zeros(len(area.nodes), bool)
    nodes[ends_of(compile_network(network).skeleton, indices_of(network, "branch", event.branches))] = True
    nodes[indices_of(network, "bus", event.buses)] = True
    return nodes


def _unproven_ties(snapshot: Snapshot, event: FaultRecord, nodes: Flags, other_nodes: Flags) -> Iterator[str]:
    """The switches between two places that were taken as open, and do not say that they are."""
    compiled = compile_network(snapshot.network)
    proven = {
        each.id for each in snapshot.readings if (each.quantity, each.value, each.quality) == ("state", "open", "good")
    }
    for switch in indices_of(snapshot.network, "switch", (each for each in event.open_before if each not in proven)):
        if _joins(snapshot, int(compiled.switch_edge[switch]), nodes, other_nodes):
            yield snapshot.network.switches[switch].id


def _joins(snapshot: Snapshot, edge: int, nodes: Flags, other_nodes: Flags) -> bool:
    start, end = ends_of(compile_network(snapshot.network).skeleton, [edge])
    return bool((nodes[start] and other_nodes[end]) or (nodes[end] and other_nodes[start]))
