"""Internal. Finds the trips that only their switch has reported.

If such a switch has reclosed and that report was lost, isolating the fault cuts off customers who have supply.
"""

from collections.abc import Iterator

from algorithms.model import Reading, Snapshot
from algorithms.model.arrays import NONE, Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.state_estimation.dead_sections import nodes_read
from algorithms.state_estimation.direct import FLOWS, time_of
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.fault_area import FaultArea, indices_of

_LEAST_CHANGE_SHARE = 0.1


def unconfirmed_trips(snapshot: Snapshot, point: OperatingPoint) -> Iterator[str]:
    """The tripped switches that are open, though no meter beyond them or on the way to them shows it."""
    network, compiled = snapshot.network, compile_network(snapshot.network)
    for event in (each for each in snapshot.faults or () if each.state == "located"):
        tree, changed = FeedingTree(compiled.skeleton, FaultArea.of(network, event).closed), _changed(snapshot, event)
        for switch in indices_of(network, "switch", event.tripped).tolist():
            if not point.switch_closed[switch] and (top := tree.fed_by(int(compiled.switch_edge[switch]))) != NONE:
                nodes: Flags = tree.beyond(top).copy()
                nodes[list(tree.nodes_above(top))] = True
                if not any(nodes[nodes_read(snapshot, each)].all() for each in changed):
                    yield network.switches[switch].id


def _changed(snapshot: Snapshot, event: FaultRecord) -> list[Reading]:
    """The flows and voltages that have clearly changed since the event opened. An export rises when load is lost."""
    before = {
        each.point: float(each.value) for each in event.readings_before if each.quantity in (*FLOWS, "voltage_pu")
    }
    return [
        each
        for each in snapshot.readings
        if each.point in before
        and each.quality == "good"
        and time_of(each) >= event.opened_at
        and abs(float(each.value) - before[each.point]) > _LEAST_CHANGE_SHARE * abs(before[each.point])
    ]
