"""A fault as one event, from its first sign until supply is back or an operator clears it."""

from datetime import datetime
from typing import Literal

from algorithms.model.fields import Frozen
from algorithms.model.reading import Reading

FaultState = Literal["gathering", "momentary", "located", "loss_of_source", "unexplained"]


class FaultEvent(Frozen):
    """An indicator is named by its element and id, as in `switch:S1`."""

    id: str
    revision: int = 1
    state: FaultState = "gathering"
    summary: str = ""
    """What has happened and what follows from it, in words."""
    first_sign: str
    opened_at: datetime
    settles_at: datetime
    """When the gathering of reports ends, or ended."""
    updated_at: datetime
    ended_at: datetime | None = None
    """Null while it still bears on advice."""
    end_reason: str = ""
    feeders: tuple[str, ...] = ()
    interrupted_kw: float = 0.0
    """The most load that was without supply."""
    tripped: tuple[str, ...] = ()
    """The switches that opened, and were not advised to."""
    indicated: tuple[str, ...] = ()
    """The indicators that the fault's current set."""
    clear: tuple[str, ...] = ()
    """Those that count as saying that it did not pass them."""
    awaited: tuple[str, ...] = ()
    """Those without supply that have not been heard from since the trip."""
    silent: tuple[str, ...] = ()
    """The switches that meters show to have opened, though they have not reported it."""
    is_held: bool = False
    """Whether its feeders are left alone even now that it has settled, because their state is not known."""
    branches: tuple[str, ...] = ()
    """With `buses`: where the fault may lie."""
    buses: tuple[str, ...] = ()
    lost_buses: tuple[str, ...] = ()
    """Those of a substation that has lost its supply."""


class FaultRecord(FaultEvent):
    """Internal. An event with what it remembers of the network before it."""

    open_before: tuple[str, ...] = ()
    concerned: tuple[str, ...] = ()
    """A bus of each feeder, or of the substation, that it touches."""
    readings_before: tuple[Reading, ...] = ()
    tripped_at: datetime | None = None
    latched: tuple[str, ...] = ()
    """Indicators that were set already, and so tell nothing of where this fault is."""
    first_heard: tuple[str, ...] = ()
    """Those of `indicated` that had never reported before."""
    has_closed_since: bool = False
    """Whether a switch has closed onto its feeders since it opened."""
    about_to_close: tuple[str, ...] = ()
    """The switches that an accepted plan was about to close when it came. They may have fed the fault too."""
    is_old_news: bool = False
    """Its only sign is a switch's first report, which may have been true for years."""
    marks: tuple[Literal["branch", "bus"], str] | None = None
    """The element that bears its fault tag."""

    def public(self) -> FaultEvent:
        return FaultEvent(**{name: getattr(self, name) for name in FaultEvent.model_fields})
