"""The interfaces between a load flow and the local controls that act on its result."""

from collections.abc import Iterator, Set
from typing import NamedTuple, Protocol

from algorithms.model.compiled import OperatingPoint
from algorithms.model.elements import End


class Sensors(Protocol):
    """The voltage and current transformers of a solved state. Whatever is de-energised reads exactly 0."""

    def voltage_v(self, bus: str, conductor: str) -> complex:
        """Reads the voltage from one conductor of a bus to ground."""

    def current_a(self, branch: str, end: End, conductor: str) -> complex:
        """Reads the current that enters a line or a transformer at one end, on one conductor."""


class Move(NamedTuple):
    """What one control will do once its delay has run out."""

    devices: tuple[int, ...]
    """Indices into `OperatingPoint.positions`: the control's own device, then any that are ganged with it."""
    position: int | None
    """Where they go. None means that a regulator changes its direction, and moves no tap."""
    delay_s: float


class OuterLoop(Protocol):
    """One kind of local control, for all the devices of one network that have it."""

    def moves(self, point: OperatingPoint, sensors: Sensors, switched_off: Set[int] = frozenset()) -> Iterator[Move]:
        """Yields the next move of each control that wants one. `switched_off` are the banks that have just opened."""


def voltage_across_v(sensors: Sensors, bus: str, pair: str) -> complex:
    """Reads the voltage between two conductors of a bus, or 0 if either is a phase without supply."""
    first, second = (sensors.voltage_v(bus, conductor) if conductor != "g" else 0j for conductor in pair)
    return first - second if (first or pair[0] in "ng") and (second or pair[1] in "ng") else 0j


def entering_kva(sensors: Sensors, branch: str, end: End, bus: str, conductors: str) -> complex:
    """Reads the power that enters a branch from the bus at one end: the sum of V conj(I) over its conductors."""
    products = (sensors.voltage_v(bus, each) * sensors.current_a(branch, end, each).conjugate() for each in conductors)
    return sum(products, 0j) / 1000
