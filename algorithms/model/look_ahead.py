"""What looking ahead answers: a forecast of readings, and a schedule for a series of them."""

from datetime import datetime

from algorithms.model.errors import ErrorCode, TiepointError
from algorithms.model.fields import LARGEST_VALUE, Frozen
from algorithms.model.network import Network
from algorithms.model.plan import Action
from algorithms.model.reading import Reading, parse_reading, problem_with
from algorithms.model.results import Violation
from algorithms.model.zone_load import HEAVY, MEDIAN

MOST_HOURS, MOST_DAYS = 168, 84
"""How far a forecast may reach, and how much history it looks at."""
_FLOWS = ("p_kw", "q_kvar", "current_a")


class ForecastReading(Reading):
    """`value` is the median. One value in ten is expected below `low`, and one above `high`."""

    low: float
    high: float


def parse_forecast_reading(document: object, network: Network | None, spread_share: float = 0.0) -> Reading:
    """Internal. As `parse_reading`, with any band. A flow that has none is given this share of itself to each side."""
    if not (isinstance(document, dict) and (spread_share or "low" in document or "high" in document)):
        return parse_reading(document, network)
    fields = dict(document)
    band = {name: value for name in ("low", "high") if (value := fields.pop(name, None)) is not None}
    reading = parse_reading(fields, network)
    if reading.quantity not in (*_FLOWS, "voltage_pu") or not (band or spread_share):
        return reading
    value = float(reading.value)
    for name, side in (("low", -1), ("high", 1)):
        edge = band.setdefault(name, value + side * spread_share * abs(value))
        if isinstance(edge, bool) or not isinstance(edge, int | float) or not abs(edge) <= LARGEST_VALUE:
            raise TiepointError(ErrorCode.INVALID_READING, problem_with(reading, name, "should be a finite number"))
        if side * (edge - value) < 0:
            message = f"should not be {'below' if side > 0 else 'above'} the value, {value:g}"
            raise TiepointError(ErrorCode.INVALID_READING, problem_with(reading, name, message))
    return ForecastReading.model_construct(**dict(reading), low=float(band["low"]), high=float(band["high"]))


def at_edge(reading: Reading, edge: int) -> Reading:
    """Internal. A flow at an edge of its band. The load is heavy when generators give little."""
    if edge == MEDIAN or not isinstance(reading, ForecastReading) or reading.quantity not in _FLOWS:
        return reading
    value = reading.high if (edge == HEAVY) != (reading.element == "generator") else reading.low
    return reading.model_copy(update={"value": max(value, 0.0) if reading.quantity == "current_a" else value})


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
    net_kw: float = 0.0
    """The load less all generation."""
    net_band_kw: tuple[float, float] | None = None
    """The same at the light and the heavy edge of a forecast's band. Null for readings with no band."""
    at_risk: tuple[Violation, ...] = ()
    """What would break at an edge of that band, the worst first, at most five."""
    at_risk_before: tuple[Violation, ...] = ()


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
