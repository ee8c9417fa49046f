"""Defines a row of a point map, which turns a gateway's sample into a reading."""

import math
import re
from datetime import UTC, datetime
from typing import Any

from pydantic import TypeAdapter

from adapters.formats.cells import as_time
from adapters.mqtt.dialects import Labels, Sample, TimeUnit
from algorithms.model import Network
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.fields import Frozen, Phase
from algorithms.model.reading import Element, Point, Quantity

# By quantity, what one of each unit is. Volts are given in kV line to line, and then divided by the bus's.
UNITS: dict[str, dict[str, float]] = {
    "p_kw": {"W": 1e-3, "kW": 1.0, "MW": 1e3},
    "q_kvar": {"var": 1e-3, "kvar": 1.0, "Mvar": 1e3},
    "current_a": {"A": 1.0, "kA": 1e3},
    "voltage_pu": {"pu": 1.0, "%": 0.01, "V_ll": 1e-3, "kV_ll": 1.0, "V_ln": 1e-3 * SQRT3, "kV_ln": SQRT3},
}

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_LABELLED = re.compile(r"(.+?)\s*\{(.+=.+)\}")
_YEARS_S = (1e9, 4e9)


class MappedPoint(Frozen):
    """One row of a point map: a SCADA topic and tag, the quantity that it measures, and how to convert it."""

    topic: str = ""
    """Empty for any."""
    tag: str = ""
    """Empty for a bare value."""
    element: Element
    id: str
    quantity: Quantity
    phase: Phase | None = None
    scale: float = 1.0
    offset: float = 0.0
    sign: int = 1
    unit: str | None = None
    time_unit: TimeUnit | None = None
    open: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    on: tuple[str, ...] = ("1",)
    off: tuple[str, ...] = ("0",)

    @property
    def point(self) -> Point:
        return self.element, self.id, self.quantity, self.phase

    def selector(self) -> tuple[str, Labels]:
        """The tag, and the labels that a sample of Telegraf's must have among its own."""
        if not (match := _LABELLED.fullmatch(self.tag)):
            return self.tag, frozenset()
        pairs = (each.partition("=") for each in re.split(r",(?=[^,=]+=)", match[2]))
        return match[1], frozenset((name.strip(), value.strip().strip('"')) for name, _, value in pairs)

    def reading(self, sample: Sample, network: Network) -> tuple[dict[str, Any], str | None]:
        """Also what is wrong with its value, if anything. It is then of bad quality, so the one before is not used.

        Raises ValueError for a time that cannot be read.
        """
        time, quality, problem = self._time(sample), sample.quality, None
        try:
            value = self._value(sample.value, network)
        except ValueError as error:
            value, problem = self.placeholder(network), str(error) if quality == "good" else None
            quality = "bad" if quality == "good" else quality
        place = {"element": self.element, "id": self.id, "quantity": self.quantity, "phase": self.phase}
        return place | {"value": value, "time": time, "quality": quality}, problem

    def _value(self, raw: Any, network: Network) -> float | str | bool:
        if self.quantity == "state":
            word = state_word(raw)
            return "open" if word in self.open else "closed" if word in self.closed else "unknown"
        if self.quantity == "fault":
            if (word := state_word(raw)) not in self.on + self.off:
                raise ValueError(f"{raw!r:.60} is neither on, {'|'.join(self.on)}, nor off, {'|'.join(self.off)}")
            return word in self.on
        number = _number(state_word(raw) if self.quantity == "position" else raw)
        if number is None:
            raise ValueError(f"{raw!r:.60} is not a number")
        value = self.sign * (number * self.scale + self.offset) * (UNITS[self.quantity][self.unit] if self.unit else 1)
        if self.quantity == "position" and abs(value) < 1e6 and abs(value - round(value)) < 1e-3:
            return float(round(value))
        return value / self._bus_kv(network) if self.unit and "_l" in self.unit else value

    def _bus_kv(self, network: Network) -> float:
        index_of = compile_network(network).index_of
        if self.id not in index_of[self.element]:
            raise ValueError(f"the model has no {self.element} {self.id!r}")
        units = {"source": network.sources, "generator": network.generators}.get(self.element)
        return network.buses[index_of["bus"][units[index_of[self.element][self.id]].bus if units else self.id]].kv

    def placeholder(self, network: Network) -> float | bool:
        """A value that fits, for a reading of bad quality."""
        index = compile_network(network).index_of["tap"].get(self.id) if self.element == "tap" else None
        tap = None if index is None else network.transformers[index].tap
        return False if self.quantity == "fault" else float(tap.position if tap else 0)

    def _time(self, sample: Sample) -> datetime | None:
        if sample.time is None:
            return None
        if (number := _number(sample.time)) is None:
            if (time := as_time(str(sample.time))).tzinfo is None:
                raise ValueError(f"the time {sample.time!r:.60} needs its offset from UTC")
            return time
        unit = self.time_unit or sample.time_unit
        if not _YEARS_S[0] < number / _PER_SECOND[unit] < _YEARS_S[1]:
            raise ValueError(f"the time {number:.0f} is not a recent one in {unit} since 1970; check time_unit")
        return datetime.fromtimestamp(number / _PER_SECOND[unit], UTC)


POINT_MAP = TypeAdapter(tuple[MappedPoint, ...])


def _number(raw: Any) -> float | None:
    if type(raw) is float or (type(raw) is int and abs(raw) < 1e30) or (type(raw) is str and _NUMBER.fullmatch(raw)):
        return number if math.isfinite(number := float(raw)) else None
    return None


def state_word(raw: Any) -> str:
    """`true`, `1.0` and `"1"` are all `1`."""
    word = str(raw).strip().casefold()
    number = _number({"true": "1", "false": "0"}.get(word, word))
    return word if number is None else f"{number:.15g}"
