"""A network and what is known of it at one instant."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime

from algorithms.model.fields import Frozen
from algorithms.model.network import Network
from algorithms.model.reading import Reading


class Operation(Frozen):
    """A device was seen to move."""

    element: Literal["switch", "capacitor", "tap"]
    id: str
    time: AwareDatetime
    steps: int
    """Negative for a switch that opened, or a position that fell."""


@dataclass(frozen=True)
class Snapshot:
    """With `taken_at` it is live, and readings age against that time. Without, it is a study and none is stale."""

    network: Network
    readings: tuple[Reading, ...] = ()
    taken_at: datetime | None = None
    operations: tuple[Operation, ...] = ()
    """Those of the last 24 hours. Readings of one device at several times count too."""
