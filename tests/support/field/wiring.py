"""What is connected to what, conductor by conductor, whichever program solves it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

SERVICE_KV = 1.0


@dataclass(frozen=True)
class Link:
    """A line, switch or transformer. `conductors` are pairs of node numbers."""

    name: str
    buses: tuple
    conductors: tuple
    is_switch: bool = False
    is_transformer: bool = False


def components(count, pairs):
    pairs = np.asarray(pairs, int).reshape(-1, 2)
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False)[1]


class Wiring:
    def __init__(self, bus_of_node, links, source_buses):
        self.bus_of_node, self.links, self.source_buses = np.array(bus_of_node), links, list(source_buses)
        self._source_nodes = np.flatnonzero(np.isin(self.bus_of_node, self.source_buses))
        self._numbers = {link.name: number for number, link in enumerate(links)}
        self._conductors = np.array([(*pair, number) for number, link in enumerate(links) for pair in link.conductors])

    def link(self, name):
        return self.links[self._numbers[name]]

    def supply(self, open_links):
        """Which nodes are joined to a source, and how many loops they hold, counting each conductor's."""
        is_closed = np.ones(len(self.links), bool)
        is_closed[[self._numbers[name] for name in open_links]] = False
        pairs, grid = self._conductors[is_closed[self._conductors[:, 2]], :2], len(self.bus_of_node)
        island = components(grid + 1, np.vstack([pairs, [(node, grid) for node in self._source_nodes]]))
        is_live = island[:grid] == island[grid]
        return is_live, int(is_live[pairs[:, 0]].sum() + len(self._source_nodes) - is_live.sum())

    def groups(self, joins):
        """A label for each bus, shared by those that the chosen links join."""
        pairs = [(link.buses[0], bus) for link in self.links if joins(link) for bus in link.buses[1:]]
        return components(self.bus_of_node.max() + 1, pairs)

    def service_buses(self, bus_kv, movable_buses):
        """All beyond a transformer down to 1 kV or less, but for the areas that hold a device which advice may move."""

        def steps_down(link):
            kvs = bus_kv[list(link.buses)]
            return link.is_transformer and kvs.min() <= SERVICE_KV < kvs.max()

        level = self.groups(lambda link: not steps_down(link))
        is_beyond = ~np.isin(level, level[self.source_buses])
        area = self.groups(lambda link: is_beyond[list(link.buses)].all())
        return is_beyond & ~np.isin(area, area[list(movable_buses)])

    def fault_zone(self, branch, open_links):
        """The nodes that no switch parts from the branch, the closed switches around them, and those that feed them."""
        faulted = self.link(branch)
        zone = self.groups(lambda link: link is faulted or not (link.is_switch or link.name in open_links))
        in_zone = zone == zone[faulted.buses[0]]
        assert not in_zone[self.source_buses].any(), f"no switch parts {branch} from its source"
        around = {
            link.name
            for link in self.links
            if link.is_switch and link.name not in open_links and in_zone[list(link.buses)].sum() == 1
        }
        is_live, _ = self.supply(open_links | around)
        feeding = {name for name in around if is_live[np.ravel(self.link(name).conductors)].any()}
        return in_zone[self.bus_of_node], around, feeding
