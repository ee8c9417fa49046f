"""Internal. A network's feeders, and the zones that its meters mark out."""

from dataclasses import dataclass

import numpy as np

from algorithms.estimation.meters import Meter
from algorithms.model import Network
from algorithms.model.arrays import NONE, Flags, Grid, Ints
from algorithms.model.compiled import compile_network
from algorithms.powerflow.graph import components, ends_of, feeder_heads, joined_to


@dataclass(frozen=True)
class Feeders:
    """The parts that the network falls into at the feeders' heads. A substation is a part too."""

    grid: Grid
    label: Ints
    is_station: Flags
    """By node, as is `system`: the part of the network that shares a supply."""
    system: Ints
    is_supplied: Flags
    heads: Ints

    @classmethod
    def of(cls, network: Network, closed: Flags) -> "Feeders":
        grid, heads = compile_network(network).skeleton, feeder_heads(network, closed)
        label, system = components(grid, closed & ~heads), components(grid, closed)
        is_station, is_supplied = joined_to(label, grid.source_nodes), joined_to(system, grid.source_nodes)
        return cls(grid, label, is_station, system, is_supplied, np.flatnonzero(heads))

    def affected_by(self, nodes: Ints) -> Flags:
        """The feeders of these nodes; or if all of them are in a substation, all that it supplies."""
        on_feeders = nodes[~self.is_station[nodes]]
        return joined_to(self.label, on_feeders) if len(on_feeders) else joined_to(self.system, nodes)

    def name(self, network: Network, label: int) -> str:
        ends = self.label[ends_of(self.grid, self.heads)].reshape(2, -1)
        heads = self.heads[(ends == label).any(axis=0) & ~self.is_station[label]]
        if len(heads):
            return compile_network(network).edge_owner[int(heads[0])].id
        return f"at bus {network.buses[label].id}" if label < len(network.buses) else "at a source"


def metered_zones(grid: Grid, closed: Flags, meters: list[Meter]) -> tuple[Ints, Flags]:
    """By node: its zone, and whether the active power or the current of all that enters that zone is measured."""
    flows = [meter for meter in meters if meter.quantity in ("p_kw", "current_a")]
    passable = closed.copy()
    passable[[meter.edge for meter in flows if meter.edge != NONE]] = False
    zone = components(grid, passable)
    unmetered = np.delete(grid.source_nodes, [meter.index for meter in flows if meter.edge == NONE])
    return zone, ~joined_to(zone, unmetered)
