"""Internal. Turns each kind of doubt into the alternatives of an estimate, one feeder at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import label_some
from algorithms.model.recent import RecentLoad
from algorithms.state_estimation.alternatives import Alternative
from algorithms.state_estimation.hidden_generation import MOST_LOAD_SHARE, HiddenGeneration, capacities_kw
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import joined_to

if TYPE_CHECKING:
    from algorithms.state_estimation.trials import Rival

_TRIFLING_SHARE = 0.02  # Of a feeder's nominal load.
LIGHT_LOAD_SHARE = 0.25
"""Of the nominal load: what a load is taken to fall to, until it has been watched."""


@dataclass(frozen=True)
class Doubts:
    """Flags by unit are for the loads and then the generators."""

    network: Network
    feeders: Feeders
    point: OperatingPoint
    unit_node: Ints

    def of_rival(self, rival: "Rival", other: OperatingPoint, hidden: HiddenGeneration) -> Iterator[Alternative]:
        """A rival goes with the hidden generation that takes it furthest from the estimate."""
        moved_kw = self._moved_kw(other)
        if (nodes := self._telling(moved_kw)).any():
            point = self._only_on(nodes, hidden.traded(other, -1 if rival.is_heavier else 1))
            yield Alternative(point, nodes, rival.doubt, rival.settled_by, rival.is_heavier, is_rival=True)

    def of_hidden_generation(self, hidden: HiddenGeneration) -> Iterator[Alternative]:
        for side, words in ((-1, "as little"), (1, "as much")) if hidden.is_hidden.any() else ():
            other = hidden.traded(self.point, side)
            is_moved = other.generator_kva != self.point.generator_kva
            changed = self._telling(self._moved_kw(other))
            # A zone that spans several feeders must change as a whole, or its meter would read otherwise.
            for label in np.unique(hidden.zone[len(self.network.loads) :][is_moved]).tolist():
                is_own = hidden.zone == label
                nodes = joined_to(self.feeders.label, self.unit_node[is_own])
                if (nodes & changed).any():
                    names = self._generators(is_own[len(self.network.loads) :] & is_moved)
                    doubt = f"unmeasured generation ({names}) gives {words} as the meters allow"
                    point = self._only(is_own, other)
                    yield Alternative(point, nodes, doubt, f"a kW reading at generator {names}", side < 0)

    def of_unknown_units(self, is_unknown: Flags, recent: RecentLoad | None) -> Iterator[Alternative]:
        """What no meter sees may be anywhere from its lightest to its heaviest, or as heavy as the rest has been."""
        if not is_unknown.any():
            return
        point, count, nominal_kva = self.point, len(self.network.loads), compile_network(self.network).normal.load_kva
        light_kva, heavy_kva = LIGHT_LOAD_SHARE * nominal_kva, MOST_LOAD_SHARE * nominal_kva
        if recent:
            low_kva, high_kva = recent.units["low_kva"][:count], recent.units["high_kva"][:count]
            is_watched = recent.is_seen[:count] & ~is_unknown[:count] & (nominal_kva.real > 0)
            if is_watched.any():
                watched_share = high_kva.real[is_watched].sum() / nominal_kva.real[is_watched].sum()
                heavy_kva = nominal_kva * max(MOST_LOAD_SHARE, watched_share)
            light_kva = np.where(recent.is_seen[:count] & (low_kva.real < light_kva.real), low_kva, light_kva)
            heavy_kva = np.where(recent.is_seen[:count] & (high_kva.real > heavy_kva.real), high_kva, heavy_kva)
        capacity_kw, labels = capacities_kw(self.network), self.feeders.label[self.unit_node]
        for is_heavier, load_kva, output_kw in ((True, heavy_kva, 0), (False, light_kva, capacity_kw)):
            generator_kva = np.where(capacity_kw > 0, output_kw + 1j * point.generator_kva.imag, point.generator_kva)
            other = self._only(is_unknown, replace(point, load_kva=load_kva, generator_kva=generator_kva))
            for label in np.unique(self.feeders.label[self._telling(self._moved_kw(other))]).tolist():
                name, is_own = self.feeders.name(self.network, label), is_unknown & (labels == label)
                doubt = f"feeder {name} is at its {'heaviest' if is_heavier else 'lightest'}"
                meter = f"a sound kW reading at the head of feeder {name}"
                if not is_own[:count].any():
                    names = self._generators(is_own[count:])
                    doubt = f"unmeasured generation ({names}) gives {'nothing' if is_heavier else 'all that it can'}"
                    meter = f"a kW reading at generator {names}"
                yield Alternative(self._only(is_own, other), self.feeders.label == label, doubt, meter, is_heavier)

    def _generators(self, chosen: Flags) -> str:
        """The largest first."""
        indices = sorted(np.flatnonzero(chosen).tolist(), key=lambda each: -capacities_kw(self.network)[each])
        return label_some(self.network, "generator", (self.network.generators[each].id for each in indices), 2)

    def _moved_kw(self, other: OperatingPoint) -> Floats:
        moved_kva = np.append(other.load_kva - self.point.load_kva, other.generator_kva - self.point.generator_kva)
        return np.asarray(np.abs(moved_kva), float)

    def _telling(self, moved_kw: Floats) -> Flags:
        """Mark the nodes of the feeders on which so much has moved that it could matter."""
        labels, size = self.feeders.label[self.unit_node], len(self.feeders.label)
        nominal_kva = np.abs(compile_network(self.network).normal.load_kva)
        least_kw = _TRIFLING_SHARE * np.bincount(labels[: len(nominal_kva)], nominal_kva, size) + 1
        return np.asarray((np.bincount(labels, moved_kw, size) > least_kw)[self.feeders.label])

    def _only_on(self, nodes: Flags, other: OperatingPoint) -> OperatingPoint:
        return self._only(nodes[self.unit_node], other)

    def _only(self, is_chosen: Flags, other: OperatingPoint) -> OperatingPoint:
        point, (loads, generators) = self.point, np.split(is_chosen, [len(self.network.loads)])
        moved = point.with_loads(np.where(loads, other.load_kva, point.load_kva))
        return replace(moved, generator_kva=np.where(generators, other.generator_kva, point.generator_kva))
