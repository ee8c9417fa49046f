"""Internal. The `PowerFlow` interface: what the rest of the pipeline may know of a solved network."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from algorithms.model import Flow, Network, Summary, Violation
from algorithms.model.arrays import Flags, Floats, Ints, Protection, Records
from algorithms.model.case import RadialModel
from algorithms.model.compiled import OperatingPoint
from algorithms.powerflow.outer_loops import Sensors, Settled, settle
from algorithms.topology.voltage_levels import primary_buses, service_buses, voltage_range

# A search may solve this many nodes in all. A load flow costs as much as some more, besides its own.
_NODES_SOLVED, _NODES_OF_OVERHEAD = 250_000, 600


class Quantity(IntEnum):
    """What a load flow measures, and a search can therefore keep within bounds."""

    VOLTAGE = 0  # Per unit. Its subjects are buses.
    LOADING = 1  # As a share of the rating. Its subjects are edges.
    SOURCE_LOADING = 2  # The same, of sources.
    UNBALANCE = 3  # Negative- over positive-sequence voltage, of buses.
    SOURCE_POWER = 4  # Any weighted sum of a source's P and Q.
    PICKUP = 5  # Phase current as a share of a protective device's pickup. Its subjects are edges.
    EARTH_PICKUP = 6  # The same for the residual current.


EDGE_QUANTITIES = (Quantity.LOADING, Quantity.PICKUP, Quantity.EARTH_PICKUP)


class Measured(NamedTuple):
    """One quantity throughout a network. One solver always gives the same rows, with NaN where there is no supply."""

    values: Floats
    subjects: Ints


@dataclass
class SearchLimits:
    """The bounds that constraints hand to a search, by the rows of each quantity."""

    bounds: dict[Quantity, tuple[Floats, Floats]] = field(default_factory=dict)
    source_power: list[tuple[Records, Floats, Floats]] = field(default_factory=list)
    """Weights, lower and upper bounds, by source: each bounds Re(weight * kVA)."""
    protection: Protection = field(default_factory=Protection)
    """With the bounds on reach and direction."""

    def tighten(self, quantity: Quantity, lower: Floats, upper: Floats) -> None:
        was_lower, was_upper = self.bounds.get(quantity, (lower, upper))
        self.bounds[quantity] = np.maximum(lower, was_lower), np.minimum(upper, was_upper)


class PowerFlow(ABC):
    """A network solved at one operating point. It never changes: `solve` gives a new one."""

    network: Network
    point: OperatingPoint
    loss_kw: float
    unserved_kw: float
    generator_kva: Records
    """With the reactive power at which voltage-holding generators settled."""
    supplied: Flags
    """By node or by conductor."""
    by_conductor: bool
    """Whether its rows are conductors, and not whole buses and branches."""
    tolerance_pu: float
    """An excess over a limit that is smaller than this is the solver's rounding, as is a saving of `rounding_kw`."""
    rounding_kw: float

    @abstractmethod
    def solve(self, point: OperatingPoint) -> "PowerFlow":
        """Solve another operating point with the same solver. Raises `TiepointError` if there is no solution."""

    @abstractmethod
    def measure(self, quantity: Quantity) -> Measured: ...

    @property
    @abstractmethod
    def source_kva(self) -> Records:
        """What each source delivers to its bus."""

    @abstractmethod
    def current_a(self, edge: int) -> float:
        """The current in a branch or a switch, on its most loaded conductor."""

    @property
    @abstractmethod
    def sensors(self) -> Sensors:
        """What the local controls see."""

    @abstractmethod
    def supplied_at(self, point: OperatingPoint) -> Flags:
        """What would have supply with the switches as they are at another point. It solves nothing."""

    def partly_fed_buses(self, point: OperatingPoint) -> int:
        """Count the buses that would have supply on only some of their phases at another point."""
        return 0

    def is_exchange(self, close: int, opened: int) -> bool:
        """Whether closing one switch feeds just what opening another cuts off, so that no loop is left."""
        cut = self.point.with_switch(opened, False)
        is_cut, is_fed = self.supplied & ~self.supplied_at(cut), self.supplied_at(cut.with_switch(close, True))
        return bool(is_cut.any() and np.array_equal(is_fed, self.supplied))

    @property
    def affordable_load_flows(self) -> int:
        """How many load flows of this size a search may spend."""
        return _NODES_SOLVED // (len(self.supplied) + _NODES_OF_OVERHEAD)

    def settled(self) -> Settled["PowerFlow"]:
        """Let the local controls act, from where they stand, until they rest. Raises `TiepointError`."""
        flows = [self]

        def solve_next(point: OperatingPoint) -> PowerFlow:
            flows[0] = flows[0].solve(point)
            return flows[0]

        return settle(self.network, self.point, solve_next, lambda flow: flow.sensors, self)

    @abstractmethod
    def describe(self, violations: tuple[Violation, ...]) -> Flow:
        """The result for each element, as the user sees it."""

    def radial_model(self, limits: SearchLimits) -> RadialModel | None:
        """The model for the compiled searches, with these limits, if this solver has one."""
        return None

    @functools.cached_property
    def bus_v_pu(self) -> Floats:
        """The mean of each bus's live phases; 0 without supply."""
        (v_pu, buses), count = self.measure(Quantity.VOLTAGE), len(self.network.buses)
        return np.asarray(np.bincount(buses, np.nan_to_num(v_pu), count) / np.bincount(buses, v_pu > 0, count).clip(1))

    @functools.cached_property
    def summary(self) -> Summary:
        v_pu, buses = self.measure(Quantity.VOLTAGE)
        shares = np.append(self.measure(Quantity.LOADING).values, self.measure(Quantity.SOURCE_LOADING).values)
        return Summary(
            loss_kw=self.loss_kw,
            v_min_pu=np.fmin.reduce(v_pu),
            v_max_pu=np.fmax.reduce(v_pu),
            max_loading_pct=100 * shares.max() if len(shares) else None,
            unserved_kw=self.unserved_kw,
            primary_voltage=voltage_range(self.network, v_pu, buses, primary_buses(self.network)),
            service_voltage=voltage_range(self.network, v_pu, buses, service_buses(self.network)),
        )
