"""Internal. The part of a network that a fault event concerns, as it was connected before the fault."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import joined_to


def indices_of(network: Network, element: str, names: Iterable[str]) -> Ints:
    """A name that the model has lost since is passed over."""
    index_of = compile_network(network).index_of[element]
    return np.array([index_of[name] for name in names if name in index_of], np.int64)


@dataclass(frozen=True)
class FaultArea:
    closed: Flags
    """The edges that conducted."""
    feeders: Feeders
    nodes: Flags

    @classmethod
    def of(cls, network: Network, event: FaultRecord) -> "FaultArea":
        compiled, switch_closed = compile_network(network), np.ones(len(network.switches), bool)
        switch_closed[indices_of(network, "switch", event.open_before)] = False
        closed = compiled.conducting(replace(compiled.normal, switch_closed=switch_closed))
        feeders = Feeders.of(network, closed)
        return cls(closed, feeders, supplied_by(feeders, indices_of(network, "bus", event.concerned)))


def supplied_by(feeders: Feeders, nodes: Ints) -> Flags:
    """The feeder of each of these nodes, and for one in a substation, all that shares its supply."""
    return joined_to(feeders.label, nodes) | joined_to(feeders.system, nodes[feeders.is_station[nodes]])
