"""Internal. The protective devices of a network, each with its edge and its pickups in per unit."""

from dataclasses import dataclass

import numpy as np

from algorithms.model.arrays import Floats, Ints
from algorithms.model.compiled import SQRT3, Owner, compile_network
from algorithms.model.elements import ProtectiveDevice, Transformer
from algorithms.model.network import Network
from algorithms.model.per_network import once_per_network

# The two elements of a device, and the two kinds of fault that they see.
PHASE, EARTH = range(2)


@dataclass(frozen=True)
class Devices:
    """In the order of their edges."""

    edges: Ints
    owners: list[Owner]
    settings: list[ProtectiveDevice]
    """Each transformer's has its `end`."""
    kva_per_a: Floats
    pickup_kva: Floats
    """A row for each element; 0 where a device lacks it."""

    def at(self, edge: int) -> int:
        return int(np.searchsorted(self.edges, edge))

    def load_pickups(self, element: int) -> tuple[Ints, Floats]:
        """The edges whose load this element measures, and its pickups. A fuse knows nothing of residual current."""
        measures = np.array([element == PHASE or each.kind != "fuse" for each in self.settings], bool)
        chosen = measures & (self.pickup_kva[element] > 0)
        return self.edges[chosen], self.pickup_kva[element, chosen]


@once_per_network
def protective_devices(network: Network) -> Devices:
    compiled, edges, owners, settings = compile_network(network), [], [], []
    for edge, branch in enumerate(network.branches):
        if device := branch.protection:
            is_placed = device.end or not isinstance(branch, Transformer)
            edges.append(edge)
            owners.append(Owner("branch", branch.id))
            settings.append(device if is_placed else device.model_copy(update={"end": "from"}))
    for switch, edge in zip(network.switches, compiled.switch_edge.tolist(), strict=True):
        if switch.protection:
            edges.append(edge)
            owners.append(Owner("switch", switch.id))
            settings.append(switch.protection)
    ends = compiled.skeleton.edges[edges]
    kva_per_a = SQRT3 * compiled.node_kv[np.where([each.end == "to" for each in settings], ends["end"], ends["start"])]
    pickups_a = [
        [each.pickup_a or 0.0 for each in settings],
        [each.earth_pickup_a or (each.kind == "fuse" and each.pickup_a) or 0.0 for each in settings],
    ]
    return Devices(np.array(edges, np.int64), owners, settings, kva_per_a, pickups_a * kva_per_a)
