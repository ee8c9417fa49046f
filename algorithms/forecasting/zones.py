"""Internal. Sums a network's loads and generators by zone, and spreads a zone's load back over them."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.compiled import compile_network
from algorithms.model.names import label_of
from algorithms.model.per_network import once_per_network
from algorithms.model.zone_load import ZoneLoads
from algorithms.state_estimation.estimate import Estimate
from algorithms.state_estimation.hidden_generation import capacities_kw
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import ends_of

_LEAST_KNOWN_SHARE = 0.5
_TRACE_KW = 1e-6  # So that units without a nominal power share evenly.
_OF_NOMINAL = 0.05  # A load that draws nothing now still takes some of a rise.

Loads = TypeVar("Loads", bound=ZoneLoads)


@once_per_network
def is_steered(network: Network) -> Flags:
    """By generator: whether its output is a set-point, and so follows neither the weather nor the clock."""
    units = network.generators
    return np.array(
        [each.p_min_kw is not None and each.p_max_kw is not None and not each.renewable for each in units], bool
    )


@dataclass(frozen=True)
class Zones:
    """A unit in no zone, such as a steered generator, has the number after the last zone's."""

    keys: tuple[str, ...]
    """Each is its feeder's head, such as `branch:12`; or for the loads in a substation, its source."""
    names: tuple[str, ...]
    """Such as `feeder 12`, or `the substation of source 1`."""
    of_load: Ints
    of_generator: Ints
    unit_node: Ints
    load_size_kw: Floats
    generator_size_kw: Floats
    is_varying: Flags
    """By generator: whether it takes a part of its zone's changes. Where there are renewables, only they do."""

    def _sum(self, zone: Ints, values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(zone, values, len(self.keys) + 1), float)

    def _scaled_up(self, zone: Ints, values: Floats, sizes: Floats, is_known: Flags) -> Floats:
        """What is off or unread is taken to be as the rest of its zone is. NaN if that is the lesser part."""
        whole, known = self._sum(zone, sizes), self._sum(zone, sizes * is_known)
        total = self._sum(zone, values * is_known) * whole / known.clip(min=_TRACE_KW)
        return np.where(known >= _LEAST_KNOWN_SHARE * whole, total, np.nan)

    def loads_in(self, estimate: Estimate) -> Floats:
        """By zone and quantity. Generation that no meter shows is taken as the estimate has it."""
        point, is_sound = estimate.point, ~(estimate.in_doubt | estimate.lacks_data)[self.unit_node]
        of_loads, of_generators = np.split(estimate.is_known & is_sound, [len(self.of_load)])
        load_kw, load_kvar = (
            self._scaled_up(self.of_load, part, self.load_size_kw, of_loads)
            for part in (point.load_kva.real, point.load_kva.imag)
        )
        output_kw = point.generator_kva.real
        generation_kw = self._scaled_up(self.of_generator, output_kw, self.generator_size_kw, of_generators)
        is_guess = np.isnan(generation_kw) & (self._sum(self.of_load, self.load_size_kw) > 0)
        generation_kw = np.where(is_guess, self._sum(self.of_generator, output_kw), generation_kw)
        values = np.stack([load_kw - generation_kw, load_kvar, generation_kw], axis=-1)[:-1]
        return np.where(np.isnan(values[:, :1]), np.nan, values)

    def _spread(self, zone: Ints, totals: Floats, usual: Floats, weights: Floats) -> Floats:
        more = (np.append(totals, np.nan) - self._sum(zone, usual)) / self._sum(zone, weights).clip(min=_TRACE_KW**2)
        return np.asarray(usual + more[zone] * weights)

    def spread(self, values: Floats, usual_kva: Records, output_kw: Floats) -> tuple[Records, Floats]:
        """Each load's power and each generator's output, at these zone loads. NaN where a zone has none."""
        net_kw, load_kvar, generation_kw = np.asarray(values, float).T
        least = _OF_NOMINAL * self.load_size_kw
        p_kw, q_kvar = (
            self._spread(self.of_load, totals, usual, np.abs(usual) + least)
            for totals, usual in ((net_kw + generation_kw, usual_kva.real), (load_kvar, usual_kva.imag))
        )
        weights = self.generator_size_kw * self.is_varying
        steady_kw = np.where(self.is_varying, 0, output_kw)
        return p_kw + 1j * q_kvar, self._spread(self.of_generator, generation_kw, steady_kw, weights).clip(min=0)


@once_per_network
def zones_of(network: Network) -> Zones:
    compiled = compile_network(network)
    feeders, grid = Feeders.of(network, compiled.conducting(compiled.normal)), compiled.skeleton
    key_of: dict[int, str] = {}
    for source, node in zip(network.sources, grid.source_nodes.tolist(), strict=False):
        key_of.setdefault(int(feeders.label[node]), f"source:{source.id}")
    for edge in sorted(feeders.heads.tolist(), key=lambda each: not compiled.conducting(compiled.normal)[each]):
        for label in feeders.label[ends_of(grid, [edge])].tolist():
            key_of.setdefault(label, f"{compiled.edge_owner[edge].element}:{compiled.edge_owner[edge].id}")
    capacity_kw, unit_node = capacities_kw(network), np.append(compiled.node_of["load"], compiled.node_of["generator"])
    is_followed = ~is_steered(network) & np.array([each.p_kw >= 0 for each in network.generators], bool)
    is_counted = np.append(np.ones(len(network.loads), bool), is_followed)
    unit_keys = [key_of.get(label) for label in np.where(is_counted, feeders.label[unit_node], -1).tolist()]
    used = set(unit_keys)
    place_of = {key: place for place, key in enumerate(dict.fromkeys(each for each in key_of.values() if each in used))}
    of_unit = np.array([place_of.get(each or "", len(place_of)) for each in unit_keys], np.int64)
    of_load, of_generator = np.split(of_unit, [len(network.loads)])
    is_renewable = np.array([each.renewable for each in network.generators], bool)
    is_varying = is_renewable | ~np.isin(of_generator, of_generator[is_renewable])
    sizes_kw = np.abs(compiled.normal.load_kva) + _TRACE_KW, capacity_kw + _TRACE_KW
    labels = {key: label for label, key in reversed(key_of.items())}
    names = (
        f"the substation of source {label_of(network, 'source', key.partition(':')[2])}"
        if feeders.is_station[labels[key]]
        else f"feeder {feeders.name(network, labels[key])}"
        for key in place_of
    )
    return Zones(tuple(place_of), tuple(names), of_load, of_generator, unit_node, *sizes_kw, is_varying)


def is_zoned_alike(old: Network, new: Network) -> bool:
    """Whether both have the same zones, and each load and generator of the old is in the same zone of the new."""

    def members(network: Network) -> set[tuple[str, str, int]]:
        zones, index_of = zones_of(network), compile_network(network).index_of
        parts = (("load", zones.of_load), ("generator", zones.of_generator))
        return {(kind, *each) for kind, zone in parts for each in zip(index_of[kind], zone.tolist(), strict=True)}

    return old is new or (zones_of(old).keys == zones_of(new).keys and members(old) <= members(new))


def in_new_model(loads: Loads, old: Network, new: Network) -> Loads:
    """The same history or forecast by the zones of another model. A unit takes its share along to its new zone."""
    before, after = zones_of(old), zones_of(new)

    def shares(element: str, old_zone: Ints, sizes: Floats, new_zone: Ints) -> Floats:
        index_of, found = compile_network(new).index_of[element], np.zeros((len(after.keys) + 1, len(before.keys) + 1))
        rows = [new_zone[index_of[name]] if name in index_of else -1 for name in compile_network(old).index_of[element]]
        np.add.at(found, (np.array(rows, np.int64), old_zone), sizes)
        return np.asarray((found / found.sum(axis=0).clip(min=_TRACE_KW))[:-1, :-1])

    of_loads = shares("load", before.of_load, before.load_size_kw, after.of_load)
    of_generators = shares("generator", before.of_generator, before.generator_size_kw, after.of_generator)
    return loads.for_zones(before.keys).regrouped(after.keys, of_loads, of_generators)
