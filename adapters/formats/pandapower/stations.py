"""Transformers that a model runs in parallel make a loop that is meant to be there."""

import numpy as np

from algorithms.model import Network
from algorithms.model.compiled import compile_network
from algorithms.topology.graph import components


def hold_parallel_transformers(network: Network) -> tuple[Network, list[str]]:
    """Lock the couplers that join their busbars, and their taps, which must move together. Also names those."""
    if len(network.transformers) < 2:
        return network, []
    compiled = compile_network(network)
    closed, edges = compiled.conducting(compiled.normal), compiled.skeleton.edges
    is_ideal = np.arange(len(closed)) >= len(network.branches)
    busbar = components(compiled.skeleton, closed & is_ideal)
    by_ends: dict[frozenset[int], list[int]] = {}
    for index, edge in enumerate(edges[len(network.lines) : len(network.branches)]):
        if closed[len(network.lines) + index]:
            by_ends.setdefault(frozenset(busbar[[edge["start"], edge["end"]]].tolist()), []).append(index)
    banks = {ends: members for ends, members in by_ends.items() if len(members) > 1}
    busbars, members = set().union(*banks), {index for each in banks.values() for index in each}
    switches, transformers, names = list(network.switches), list(network.transformers), []
    for index, each in enumerate(switches):
        if each.from_bus and each.state == "closed" and busbar[compiled.index_of["bus"][each.from_bus]] in busbars:
            switches[index] = each.model_copy(update={"locked": True})
            names.append(f"switch {each.id}")
    for index in sorted(members):
        if (tap := transformers[index].tap) and tap.control == "remote":
            transformers[index] = transformers[index].model_copy(
                update={"tap": tap.model_copy(update={"locked": True})}
            )
            names.append(f"the tap of {transformers[index].id}")
    return network.model_copy(update={"switches": tuple(switches), "transformers": tuple(transformers)}), names
