"""Internal. Reach and direction inside the compiled searches: how far a slot is outside their bounds."""

from algorithms.constraints.excess import LIMIT_TOLERANCE
from algorithms.jit import kernel_inlined
from algorithms.model.arrays import Grid
from algorithms.powerflow.sweep.kernels import Layout
from algorithms.short_circuit.zones import fault_impedance, follow_feed, start_zone

# A reach of 1.35 for 1.5 counts as much as an overload of 10 %, and a device fed backwards as one of 50 %.
REACH_AS_VOLTAGE = 0.1 / 1.5
BACKFEED_AS_VOLTAGE = 0.05


@kernel_inlined
def protection_violation(grid: Grid, layout: Layout, index: int) -> float:
    """The sum of a slot's squared excesses. It fills the slot's zone, so slots must come in their order."""
    (nodes, feeds), place, parent = grid.protection, layout.places[index], layout.slots[index].parent
    node, zone, above = nodes[place.node], layout.zones[index], layout.zones[parent]
    if place.depth == 1:
        start_zone(nodes[layout.places[parent].node], above)
    row = 2 * place.edge + (grid.edges[place.edge].start == place.node)
    follow_feed(feeds[row], row, above, zone)
    violation = feeds[row].backfeed_excess ** 2
    for element in range(2):
        if zone.pickup[element] > 0:
            guard = feeds[zone.guard[element]]
            impedance = fault_impedance(node, zone, element) + node.added_z[element]
            reach = 1 / (impedance * zone.pickup[element])
            excess = (max(node.least_reach[element], guard.least_reach[element]) - reach) * REACH_AS_VOLTAGE
            if excess > LIMIT_TOLERANCE / 2 and impedance > 0:
                is_breach = reach < max(node.allowed_reach[element], guard.allowed_reach[element])
                violation += (excess + is_breach * grid.nodes[place.node].breach_pu) ** 2
    return float(violation)
