"""What looking ahead answers: a forecast of readings, and a schedule for a series of them."""

from datetime import datetime

from algorithms.model.fields import Frozen
from algorithms.model.plan import Action
from algorithms.model.reading import Reading
from algorithms.model.results import Violation


class ForecastReading(Reading):
    """`value` is the median. One value in ten is expected below `low`, and one above `high`."""

    low: float
    high: float


class Forecast(Frozen):
    readings: tuple[ForecastReading, ...]
    warnings: tuple[str, ...] = ()
    """Which points have little history, or too little for a forecast."""


class Period(Frozen):
    time: datetime
    hours: float
    open: tuple[str, ...]
    """Every open switch, once this period's steps are taken."""
    actions: tuple[Action, ...]
    """To take at its start, in this order."""
    loss_kw: float
    before_kw: float
    """The loss if nothing is done all along."""
    load_kw: float
    violations: tuple[Violation, ...]
    """The limits of the primary that stay broken, the worst first, at most five."""
    violations_before: tuple[Violation, ...]


class Schedule(Frozen):
    reason: str
    energy_kwh: float
    """What is lost over all the periods."""
    before_kwh: float
    """The same, if nothing is done."""
    operations: int
    """Of switches."""
    periods: tuple[Period, ...]
    warnings: tuple[str, ...] = ()
