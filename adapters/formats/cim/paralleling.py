"""Internal. Finds the transformers that run in parallel, and the switches through which they do."""

import itertools
from collections import defaultdict
from collections.abc import Mapping

from adapters.formats.cim.graph import Resource
from adapters.formats.cim.topology import Groups, Topology
from adapters.formats.cim.windings import Unit


def find_paralleling(topology: Topology, units: Mapping[Resource, Unit], closed: list[Resource]) -> set[Resource]:
    """Gives those units and, of the `closed` switches, those between them. A feeder's breaker is not among them."""
    busbars = Groups(map(topology.ends, closed))
    between: dict[tuple[frozenset[Resource], str], dict[Resource, list[Resource]]] = defaultdict(dict)
    for owner, unit in units.items():
        for pair in itertools.combinations((topology.bus(end.terminal) for end in unit.ends), 2):
            if len(joined := frozenset(map(busbars.of, pair))) == 2:
                between[joined, "".join(sorted(unit.ends[0].coil))][owner] = list(pair)
    parallel = [(owner, pair) for group in between.values() if len(group) > 1 for owner, pair in group.items()]
    fed = {bus for _, pair in parallel for bus in pair}

    # Take away the switches that lead to no such transformer, from the far ends inwards.
    switches_at: dict[Resource, set[Resource]] = defaultdict(set)
    fed_busbars = set(map(busbars.of, fed))
    for switch in closed:
        for bus in topology.ends(switch):
            switches_at[bus] |= {switch} if busbars.of(bus) in fed_busbars else set()
    waiting = list(switches_at)
    for bus in waiting:
        if len(switches_at[bus]) == 1 and bus not in fed:
            (switch,) = switches_at[bus]
            for end in topology.ends(switch):
                switches_at[end].discard(switch)
                waiting.append(end)
    return {owner for owner, _ in parallel}.union(*switches_at.values())
