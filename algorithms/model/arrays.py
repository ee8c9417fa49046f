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


class Grid(NamedTuple):
    """A balanced network at one operating point. `links[first_link:end_link]` are a node's edges and neighbours."""

    nodes: Records
    edges: Records
    links: Records
    source_nodes: Ints
