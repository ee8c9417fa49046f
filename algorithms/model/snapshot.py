"""A network and its readings at one instant."""

from dataclasses import dataclass
from datetime import datetime

from algorithms.model.network import Network
from algorithms.model.reading import Reading


@dataclass(frozen=True)
class Snapshot:
    """With `taken_at` it is live, and readings age against that time. Without, it is a study and none is stale."""

    network: Network
    readings: tuple[Reading, ...] = ()
    taken_at: datetime | None = None
