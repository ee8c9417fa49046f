"""A network and what is known of it at one instant."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AwareDatetime, Field, model_validator

from algorithms.model.fault_event import FaultRecord
from algorithms.model.fields import Frozen, Id
from algorithms.model.network import Network
from algorithms.model.plan import Action
from algorithms.model.reading import Point, Reading
from algorithms.model.recent import RecentLoad
from algorithms.model.zone_load import ZoneForecast


class Operation(Frozen):
    """A device was seen to move."""

    element: Literal["switch", "capacitor", "tap"]
    id: str
    time: AwareDatetime
    steps: int
    """Negative for a switch that opened, or a position that fell. 0 for a new mode or set-point."""
    is_automatic: bool = False
    """Its own control moved it. That starts no hold time and spends no budget, but a bank must still discharge."""


class Tag(Frozen):
    """A `lockout` keeps a device as it is. `work` also keeps the switches around it so, and what is dead there dead.

    A `fault` is on a branch or a bus, which is isolated and never fed.
    """

    element: Literal["switch", "branch", "bus", "capacitor", "tap", "generator"]
    id: Id
    kind: Literal["lockout", "work", "fault"] = "lockout"
    note: Annotated[str, Field(strict=True, max_length=2000)] = ""

    @model_validator(mode="after")
    def _check_fault(self) -> Self:
        if self.kind == "fault" and self.element not in ("branch", "bus"):
            raise ValueError("a fault is on a branch or a bus")
        return self


class FrozenMeter(NamedTuple):
    """Internal. A point that has repeated this value with fresh times while the others moved."""

    point: Point
    value: float
    since: datetime


class SuddenFall(NamedTuple):
    """Internal. A flow that lost this share of itself between two readings, seconds apart."""

    before: Reading
    share: float


@dataclass(frozen=True)
class Snapshot:
    """The input of advice. With `taken_at` it is live, and readings age against that; without, none is stale."""

    network: Network
    readings: tuple[Reading, ...] = ()
    taken_at: datetime | None = None
    operations: tuple[Operation, ...] = ()
    """The device operations of the last 24 hours. Readings of one device at several times count too."""
    tags: tuple[Tag, ...] = ()
    standing: tuple[Action, ...] = ()
    """The steps of the advice that stands. Hysteresis advises them again unless another plan is clearly better."""
    recent: RecentLoad | None = None
    """Internal. What each load and generator has been doing lately, carried from run to run."""
    indicators_read_until: datetime | None = None
    """Where no events are followed: fault indicators that were set up to this time are passed over."""
    frozen: tuple[FrozenMeter, ...] = ()
    """Internal. Their readings are left out."""
    faults: tuple[FaultRecord, ...] | None = None
    """Internal. The fault events that are open. None if nobody follows them, so that indicators count as they read."""
    falls: tuple[SuddenFall, ...] = ()
    """Internal. Those of the last minutes."""
    forecast: ZoneForecast | None = None
    """Internal. The load to come."""
