"""Internal. Follows the supply from each source, to find each node's impedances and the device that guards it.

A device's zone is all that it feeds, up to the next device that has the same element. It therefore changes with the
switches. The searches take the same steps as `trace_zones`, over the feeders that they try.
"""

import math

import numpy as np

from algorithms.jit import kernel, kernel_inlined
from algorithms.model.arrays import NONE, ZONE, Grid, Ints, Protection, Record, Records
from algorithms.model.protection import EARTH, PHASE
from algorithms.powerflow.sweep.kernels import magnitude2
from algorithms.topology.tree import SupplyTree

_SQRT3 = math.sqrt(3)


@kernel_inlined
def start_zone(source: Record, zone: Record) -> None:
    zone.z1, zone.z0, zone.earth_share = source.z1, source.z0, 1.0
    for element in range(2):
        zone.pickup[element] = zone.onward_pickup[element] = 0.0
        zone.guard[element] = zone.onward_guard[element] = NONE


@kernel_inlined
def follow_feed(feed: Record, row: int, above: Record, zone: Record) -> None:
    """Go from a node's zone across one feed. In the zero sequence, Z' = far + (near + Z) / (1 + Y (near + Z))."""
    zone.z1, zone.z0 = above.z1 * feed.scale2 + feed.z1, feed.far_z0
    if feed.passes_z0:
        behind = above.z0 * feed.scale2 + feed.near_z0
        if feed.earth_y0 != 0:
            divisor = 1 + feed.earth_y0 * behind
            behind *= divisor.conjugate() * (1 / magnitude2(divisor))
        zone.z0 += behind
    is_parted = not (feed.passes_z0 or (feed.is_at_far_end and feed.pickup[PHASE] > 0))
    zone.earth_share = (1.0 if feed.pickup[PHASE] > 0 else above.earth_share) / (_SQRT3 if is_parted else 1.0)
    for element in range(2):
        pickup, guard = above.onward_pickup[element] * feed.carry[element], above.onward_guard[element]
        own = feed.pickup[element]
        zone.onward_pickup[element], zone.onward_guard[element] = (own, row) if own > 0 else (pickup, guard)
        # Both devices must see a fault beside one that sits at the far end, so the less sensitive one counts.
        if own > (pickup if feed.is_at_far_end else 0.0):
            pickup, guard = own, row
        zone.pickup[element], zone.guard[element] = pickup, guard


@kernel_inlined
def fault_impedance(node: Record, zone: Record, element: int) -> float:
    """1 over the least fault current: 2 Z1 / sqrt(3) between two phases, and (2 Z1 + Z0) / 3 + R to earth."""
    if element == EARTH:
        return math.sqrt(magnitude2(2 * zone.z1 + zone.z0 + 3 * node.earth_fault_r)) / 3
    return math.sqrt(magnitude2(zone.z1)) * (2 / _SQRT3)


def trace_zones(grid: Grid, protection: Protection, tree: SupplyTree) -> tuple[Records, Records]:
    """Each node's zone, and its two least fault currents as a balanced radial network has them; NaN without supply."""
    zones, currents = np.zeros(len(grid.nodes), ZONE), np.full((2, len(grid.nodes)), np.nan)
    order = np.argsort(tree.depth, kind="stable")[np.count_nonzero(tree.depth == NONE) :]
    follow_tree(grid, protection, order, tree.parent_edge, zones, currents)
    return zones, currents


@kernel
def follow_tree(
    grid: Grid, protection: Protection, order: Ints, parent_edge: Ints, zones: Records, currents: Records
) -> None:
    for node in order:
        if parent_edge[node] == NONE:
            start_zone(protection.nodes[node], zones[node])
        else:
            edge = grid.edges[parent_edge[node]]
            row = 2 * parent_edge[node] + (edge.start == node)
            follow_feed(protection.feeds[row], row, zones[edge.start + edge.end - node], zones[node])
        for element in range(2):
            currents[element, node] = 1 / fault_impedance(protection.nodes[node], zones[node], element)
