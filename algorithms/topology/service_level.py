"""Internal. Divides a network into its primary and its service level.

The service level is each transformer down to 1 kV or less with the network that it feeds, unless advice may move a
device there. Its loading is set by its customers, and no switch on the primary can cure it.
"""

from typing import NamedTuple

import numpy as np

from algorithms.model import Network, Policy
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.model.locks import free_switches
from algorithms.model.per_network import once_per_network
from algorithms.model.wiring import is_dispatchable
from algorithms.topology.graph import components, ends_of, joined_to, touching

SERVICE_UP_TO_KV = 1.0


class ServiceLevel(NamedTuple):
    nodes: Flags
    edges: Flags


@once_per_network
def _known_levels(network: Network) -> dict[object, ServiceLevel]:
    return {}


def service_level(network: Network, policy: Policy) -> ServiceLevel:
    """A lock in the policy does not change it, so that it stays the same while devices rest or are tagged."""
    known, key = _known_levels(network), (policy.controls, policy.manual_switches)
    if key not in known:
        compiled = compile_network(network)
        grid, is_low = compiled.skeleton, compiled.node_kv <= SERVICE_UP_TO_KV
        steps_down = is_low[grid.edges["start"]] != is_low[grid.edges["end"]]
        area = components(grid, compiled.in_service & ~steps_down)
        is_primary = joined_to(area, grid.source_nodes) | joined_to(area, _steered_nodes(network, policy))
        nodes = is_low & ~is_primary
        known[key] = ServiceLevel(nodes, touching(grid, nodes))
    return known[key]


def _steered_nodes(network: Network, policy: Policy) -> Flags:
    """Mark the nodes of the devices that advice may move."""
    compiled, is_steered = compile_network(network), np.zeros(len(compile_network(network).node_kv), bool)
    edges = compiled.switch_edge[free_switches(network, policy.model_copy(update={"locked": ()}))].tolist()
    if "taps" in policy.controls:
        units = enumerate(network.transformers, len(network.lines))
        edges += [edge for edge, unit in units if unit.tap and unit.tap.is_remote]
    is_steered[ends_of(compiled.skeleton, edges)] = True
    if "capacitors" in policy.controls:
        is_steered[np.compress([bank.is_remote for bank in network.capacitors], compiled.node_of["capacitor"])] = True
    if "generators" in policy.controls:
        is_steered[np.compress(list(map(is_dispatchable, network.generators)), compiled.node_of["generator"])] = True
    return is_steered
