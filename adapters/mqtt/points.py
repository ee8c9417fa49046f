"""Defines a row of a point map, which turns a gateway's sample into a reading."""

import math
import re
from datetime import UTC, datetime
from typing import Any

from pydantic import TypeAdapter

from adapters.formats.cells import as_time
from adapters.mqtt.dialects import Labels, Sample, TimeUnit
from algorithms.model import Network, Transformer
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.fields import Frozen, Phase
from algorithms.model.local_controls import bus_at, nominal_ratio, rated_coil_kv, sensed_coils
from algorithms.model.reading import MODE_WORDS, Element, Point, Quantity, placeholder_value

_VOLTAGES = {"pu": 1.0, "%": 0.01, "V_120": 1 / 120, "V_ll": 1e-3, "kV_ll": 1.0, "V_ln": 1e-3 * SQRT3, "kV_ln": SQRT3}
# By quantity, what one of each unit is. Primary volts are given in kV line to line, and then divided by the base.
UNITS: dict[str, dict[str, float]] = {
    "p_kw": {"W": 1e-3, "kW": 1.0, "MW": 1e3},
    "q_kvar": {"var": 1e-3, "kvar": 1.0, "Mvar": 1e3},
    "current_a": {"A": 1.0, "kA": 1e3},
    "voltage_pu": _VOLTAGES,
    "set_point_pu": _VOLTAGES,
}

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NUMBER = re.compile(r"[+-]?([0-9]++\.?[0-9]*+|\.[0-9]++)([eE][+-]?[0-9]++)?")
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
    automatic: tuple[str, ...] = ()
    """The raw values of a mode, as is `manual`. Without them, a mode comes as a word such as `AUTO` or `MAN`."""
    manual: tuple[str, ...] = ()

    @property
    def point(self) -> Point:
        return self.element, self.id, self.quantity, self.phase

    def selector(self) -> tuple[str, Labels]:
        """The tag, and the labels that a sample of Telegraf's must have among its own."""
        tag, _, labels = self.tag.partition("{")
        if not (tag and labels.endswith("}") and "=" in labels[1:-2]):
            return self.tag, frozenset()
        pairs = (each.partition("=") for each in re.split(r",(?=[^,=]+=)", labels[:-1]))
        return tag.rstrip(), frozenset((name.strip(), value.strip().strip('"')) for name, _, value in pairs)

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
        if self.quantity == "mode":
            return self._mode(raw)
        number = _number(state_word(raw) if self.quantity == "position" else raw)
        if number is None:
            raise ValueError(f"{raw!r:.60} is not a number")
        value = self.sign * (number * self.scale + self.offset) * (UNITS[self.quantity][self.unit] if self.unit else 1)
        if self.quantity == "position" and abs(value) < 1e6 and abs(value - round(value)) < 1e-3:
            return float(round(value))
        return value / self._base_kv(network) if self.unit and "_l" in self.unit else value

    def _mode(self, raw: Any) -> str:
        word = state_word(raw)
        if not self.automatic:
            if word not in MODE_WORDS:
                raise ValueError(
                    f"{raw!r:.60} is no word for a mode; give its codes in the columns automatic and manual"
                )
            return MODE_WORDS[word]
        if word not in self.automatic + self.manual:
            automatic, manual = "|".join(self.automatic), "|".join(self.manual)
            raise ValueError(f"{raw!r:.60} is neither automatic, {automatic}, nor manual, {manual}")
        return "automatic" if word in self.automatic else "manual"

    def _base_kv(self, network: Network) -> float:
        """The voltage between phases that counts as 1 pu."""
        index_of = compile_network(network).index_of
        if self.id not in index_of[self.element]:
            raise ValueError(f"the model has no {self.element} {self.id!r}")
        if self.element == "tap":
            return _regulated_kv(network, network.transformers[index_of["tap"][self.id]])
        units = {"source": network.sources, "generator": network.generators}.get(self.element)
        return network.buses[index_of["bus"][units[index_of[self.element][self.id]].bus if units else self.id]].kv

    def placeholder(self, network: Network) -> float | bool | str:
        """A value that fits, for a reading of bad quality."""
        return placeholder_value(self.element, self.id, self.quantity, network)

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


def _regulated_kv(network: Network, transformer: Transformer) -> float:
    """The voltage between phases that a regulator senses at a set-point of 1 pu."""
    if not (regulator := transformer.tap and transformer.tap.automatic):
        raise ValueError(f"the model has no regulator on {transformer.id!r}")
    bus_index, coil = compile_network(network).index_of["bus"], sensed_coils(transformer, regulator)[0]
    own_kv = network.buses[bus_index[bus_at(transformer, regulator.side)]].kv
    if regulator.remote_kv:
        return regulator.remote_kv / nominal_ratio(regulator.remote_phases or coil)
    sensed_kv = network.buses[bus_index[regulator.remote_bus]].kv if regulator.remote_bus else own_kv
    return rated_coil_kv(transformer, regulator, own_kv) / nominal_ratio(coil) * sensed_kv / own_kv


def _number(raw: Any) -> float | None:
    if type(raw) is float or (type(raw) is int and abs(raw) < 1e30) or (type(raw) is str and _NUMBER.fullmatch(raw)):
        return number if math.isfinite(number := float(raw)) else None
    return None


def state_word(raw: Any) -> str:
    """`true`, `1.0` and `"1"` are all `1`."""
    word = str(raw).strip().casefold()
    number = _number({"true": "1", "false": "0"}.get(word, word))
    return word if number is None else f"{number:.15g}"
