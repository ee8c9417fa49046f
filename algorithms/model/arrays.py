"""Internal. The flat arrays that kernels see.

Per unit on 1 kVA and each bus's nominal voltage, so a power is its value in kW or kvar, and a current is the kVA it
would carry at nominal voltage. A name ending in 2 is a squared magnitude.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Records = NDArray[Any]
Record = Any

NONE = -1


def record_type(**fields: type | tuple[type, int]) -> np.dtype[Any]:
    """Records keep one element's values on one cache line, and a kernel's arguments few."""
    return np.dtype(list(fields.items()), align=True)


NODE = record_type(
    constant_kva=np.complex128,  # Net demand is constant_kva + current_kva * |V| + impedance_kva * |V|^2.
    current_kva=np.complex128,
    impedance_kva=np.complex128,
    source_v2=np.float64,  # 0 unless the node is an ideal source.
    v2_min=np.float64,
    v2_max=np.float64,
    flatness_weight=np.float64,  # Cost of (|V| - 1)^2.
    allowed_excess=np.float32,  # Beyond this excess a state is unacceptable, and `breach_pu` is added to it.
    breach_pu=np.float32,
    first_link=np.int64,
    end_link=np.int64,
)

# From `start`: an ideal transformer that divides |V|^2 by ratio2, then a pi section.
EDGE = record_type(
    r=np.float64,
    x=np.float64,
    half_shunt_kva=np.complex128,  # Drawn at each end of the pi section, at 1 pu.
    ratio2=np.float64,
    i2_max=np.float64,
    current_weight=np.float64,  # Cost of |I|^2: the resistance, when the objective is loss.
    shunt_weight=np.float64,  # Cost of 1 kW lost in the shunts.
    operation_cost=np.float64,
    allowed_excess=np.float32,
    breach_pu=np.float32,
    start=np.int64,
    end=np.int64,
    switchable=np.bool_,
    closed_at_start=np.bool_,
    is_plain=np.bool_,  # No shunt, a ratio of 1, and no bar.
    bars_start=np.bool_,  # It may not feed that node: it lacks one of its phases, or is a one-way regulator.
    bars_end=np.bool_,
)

LINK = record_type(edge=np.int64, node=np.int64)


# Protection. Pairs are for phase faults and then earth faults. Impedances and pickups are referred to the fed node.
FAULT_NODE = record_type(
    z1=np.complex128,  # Of a source; NaN if it is not known.
    z0=np.complex128,
    earth_fault_r=np.float64,
    added_z=(np.float64, 2),  # To the weakest bus that a reduced model has left out here.
    least_reach=(np.float64, 2),
    allowed_reach=(np.float64, 2),  # Below this a state is unacceptable.
)

# An edge as it feeds one of its nodes: row 2 e feeds its end, and row 2 e + 1 its start.
FEED = record_type(
    scale2=np.float64,  # Refers an impedance across it.
    z1=np.complex128,
    near_z0=np.complex128,  # The zero sequence is a T circuit.
    far_z0=np.complex128,
    earth_y0=np.complex128,
    carry=(np.float64, 2),  # Refers a pickup across it; 0 where a zone ends.
    pickup=(np.float64, 2),  # Of its own device; 0 if none sees beyond it.
    least_reach=(np.float64, 2),
    allowed_reach=(np.float64, 2),
    backfeed_excess=np.float64,
    passes_z0=np.bool_,
    is_at_far_end=np.bool_,  # Its device leaves the edge itself to the zone before.
)

# What the way from the source makes of a node. A guard is the row of the feed whose device must see a fault.
ZONE = record_type(
    z1=np.complex128,
    z0=np.complex128,  # NaN if it is not known, or nothing on the way is earthed.
    pickup=(np.float64, 2),
    guard=(np.int64, 2),
    onward_pickup=(np.float64, 2),  # For what lies beyond the node.
    onward_guard=(np.int64, 2),
    earth_share=np.float64,  # How much of an earth fault's current the phase guard carries.
)


class Protection(NamedTuple):
    """Both are empty where the kernels have no protection to keep."""

    nodes: Records = np.zeros(0, FAULT_NODE)
    feeds: Records = np.zeros(0, FEED)


class Grid(NamedTuple):
    """A balanced network at one operating point. `links[first_link:end_link]` are a node's edges and neighbours."""

    nodes: Records
    edges: Records
    links: Records
    source_nodes: Ints
    protection: Protection = Protection()
