"""Internal. Sorts the buses into the high-voltage side, the primary and the service level, to report their voltages.

The high-voltage side holds a voltage that no advice can change and no customer sees, so it belongs to neither range.
"""

import numpy as np

from algorithms.model import Network, Policy
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.results import VoltageAt, VoltageRange
from algorithms.topology.graph import components, ends_of, joined_to
from algorithms.topology.service_level import service_level

_MEDIUM_UP_TO_KV = 52.0
_SAME_LEVEL_WITHIN = 0.2


@once_per_network
def service_buses(network: Network) -> Flags:
    """All beyond a transformer down to 1 kV or less, even where advice may move a device."""
    return service_level(network, Policy(controls=())).nodes[: len(network.buses)]


@once_per_network
def primary_buses(network: Network) -> Flags:
    """Those at a voltage from which a load or a service transformer is fed.

    Above 52 kV a bus counts only if there is no other, since a substation's own load may hang there.
    """
    compiled, service = compile_network(network), service_level(network, Policy(controls=()))
    grid, kv = compiled.skeleton, compiled.node_kv
    is_level = np.isclose(kv[grid.edges["start"]], kv[grid.edges["end"]], rtol=_SAME_LEVEL_WITHIN, atol=0)
    serving = np.append(compiled.node_of["load"], ends_of(grid, service.edges))
    serves = joined_to(components(grid, is_level), serving) & ~service.nodes
    choices = (serves & (kv <= _MEDIUM_UP_TO_KV), serves, ~service.nodes)
    return np.asarray(next(each for each in choices if each.any())[: len(network.buses)])


def voltage_range(network: Network, v_pu: Floats, buses: Ints, is_meant: Flags) -> VoltageRange | None:
    """Over the rows of a load flow that have supply and whose bus is meant. None if there is no such row."""
    rows = np.flatnonzero(is_meant[buses] & (v_pu > 0))
    if not len(rows):
        return None

    def at(row: int) -> VoltageAt:
        bus = network.buses[buses[row]]
        return VoltageAt(v_pu=v_pu[row], bus=bus.id, name=bus.name)

    return VoltageRange(lowest=at(rows[v_pu[rows].argmin()]), highest=at(rows[v_pu[rows].argmax()]))
