"""One measured value, and the check that it fits a network."""

import math
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, Field, ValidationError, ValidationInfo, field_validator

from algorithms.model.errors import ErrorCode, Problem, TiepointError, problems_of
from algorithms.model.fields import LARGEST_VALUE, Frozen, Phase
from algorithms.model.names import elements_by_id
from algorithms.model.network import Network

Element = Literal["load", "branch", "switch", "bus", "source", "capacitor", "generator", "tap"]
Quantity = Literal["p_kw", "q_kvar", "current_a", "voltage_pu", "state", "position", "fault", "mode", "set_point_pu"]

_EARLIEST, _LATEST = datetime(1971, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
SETTINGS = ("state", "position", "mode", "set_point_pu")
# These are sent on change, so silence does not make them stale.
LASTING = (*SETTINGS, "fault")
# Left out on purpose: 0 and 1, and on and off, whose meaning differs between systems.
MODE_WORDS = {
    **dict.fromkeys(("automatic", "auto", "aut", "a", "자동"), "automatic"),
    **dict.fromkeys(("manual", "man", "hand", "m", "수동"), "manual"),
}
_MOST_FIELDS = 12  # Each unknown one would make an error of its own.
_PLACEHOLDERS: dict[str, float | bool | str] = {
    "state": "unknown",
    "fault": False,
    "mode": "manual",
    "set_point_pu": 1.0,
}
_FLOWS = ("p_kw", "q_kvar", "current_a")
QUANTITIES_OF: dict[str, tuple[str, ...]] = {
    "load": _FLOWS,
    "branch": (*_FLOWS, "fault"),
    "switch": (*_FLOWS, "state", "fault"),
    "bus": ("voltage_pu",),
    "source": (*_FLOWS, "voltage_pu"),
    "capacitor": ("position", "mode"),
    "generator": (*_FLOWS, "voltage_pu"),
    "tap": ("position", "mode", "set_point_pu"),
}


# What a reading measures: element, id, quantity and phase. A newer reading of the same point replaces the older.
Point = tuple[str, str, str, str | None]


class Reading(Frozen):
    element: Element
    id: Annotated[str, Field(min_length=1, max_length=200, coerce_numbers_to_str=True)]
    quantity: Quantity
    value: Annotated[
        float | bool | str,
        Field(description="A number, a switch's state, a control's mode, or true or false for `fault`."),
    ]
    time: Annotated[AwareDatetime, Field(gt=_EARLIEST, lt=_LATEST)] | None = None
    """When it was measured, with its offset from UTC. By default, when it arrives."""
    phase: Phase | None = None
    quality: Literal["good", "bad", "stale"] = "good"

    @property
    def point(self) -> Point:
        return self.element, self.id, self.quantity, self.phase

    @field_validator("value", mode="before")
    @classmethod
    def _fit_quantity(cls, value: Any, info: ValidationInfo) -> Any:
        quantity = info.data.get("quantity")
        if type(value) is float and quantity in ("p_kw", "q_kvar") and abs(value) <= LARGEST_VALUE:
            return value  # Nearly every reading.
        if quantity is None:
            return 0.0  # The quantity's own error is the one to show.
        if quantity == "state":
            if value not in ("open", "closed", "unknown"):
                raise ValueError("should be 'open', 'closed' or 'unknown'")
            return value
        if quantity == "mode":
            if not (mode := MODE_WORDS.get(str(value).strip().casefold())):
                raise ValueError("should be 'automatic' or 'manual'; a code such as 0 or 1 needs a point map")
            return mode
        if quantity == "fault":
            if value not in (True, False):
                raise ValueError("should be true or false")
            return bool(value)
        return _checked_number(value, quantity)


def _checked_number(value: Any, quantity: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("should be a number")
    if abs(value) > LARGEST_VALUE or math.isnan(value):
        raise ValueError("should be a finite number of at most 1e12")
    if quantity == "current_a" and value < 0:
        raise ValueError("a current is a magnitude and cannot be negative")
    if quantity == "voltage_pu" and not 0 <= value <= 2:
        raise ValueError("should be per unit, from 0 to 2")
    if quantity == "set_point_pu" and not 0.5 <= value <= 1.5:
        raise ValueError("should be per unit of the regulated winding's rated voltage, from 0.5 to 1.5")
    if quantity == "position" and value != int(value):
        raise ValueError("should be a whole number")
    return float(value)


def placeholder_value(element: str, device_id: str, quantity: str, network: Network | None) -> float | bool | str:
    """A value that fits, for a reading of bad quality."""
    if network and (element, quantity) == ("tap", "position") and device_id in elements_by_id(network)["tap"]:
        return float(elements_by_id(network)["tap"][device_id].tap.position)
    return _PLACEHOLDERS.get(quantity, 0.0)


def problem_with(reading: Reading, field: str, message: str) -> Problem:
    return Problem(message, element=reading.element, id=reading.id, field=field)


def find_misfit(reading: Reading, network: Network) -> Problem | None:
    """Say why a well-formed reading cannot belong to this network, if so."""
    device = elements_by_id(network)[reading.element].get(reading.id)
    if device is None:
        return problem_with(reading, "id", f"unknown {reading.element}")
    if reading.quantity not in QUANTITIES_OF[reading.element]:
        return problem_with(reading, "quantity", f"should be one of {', '.join(QUANTITIES_OF[reading.element])}")
    if reading.phase and reading.phase not in getattr(device, "phases", "abc"):
        return problem_with(reading, "phase", f"it has only phases {device.phases}")
    if reading.quantity in ("mode", "set_point_pu"):
        if not (device.tap if reading.element == "tap" else device).automatic:
            return problem_with(reading, "quantity", "it has no automatic control of its own")
        if reading.phase:
            return problem_with(reading, "phase", "a control's mode and set-point have no phase")
    if reading.quantity == "position":
        is_tap = reading.element == "tap"
        low, high = (device.tap.min_position, device.tap.max_position) if is_tap else (0, device.steps)
        if not low <= float(reading.value) <= high:
            return problem_with(reading, "value", f"position {reading.value:g} is outside {low} to {high}")
    return None


def parse_reading(document: object, network: Network | None) -> Reading:
    """Validate plain data as a reading of this network, or with None of any. Raises `TiepointError`."""
    if not isinstance(document, dict):
        raise TiepointError(ErrorCode.INVALID_READING, "a reading should be an object")
    if len(document) > _MOST_FIELDS:
        raise TiepointError(ErrorCode.INVALID_READING, f"a reading has {len(Reading.model_fields)} fields at most")
    try:
        reading = Reading.model_validate(document)
    except ValidationError as error:
        element, device_id = document.get("element"), document.get("id")
        problems = [
            Problem(
                problem.message,
                element=element if isinstance(element, str) and element in QUANTITIES_OF else "reading",
                id=str(device_id)[:200] if isinstance(device_id, str | int) else None,
                field=problem.field,
            )
            for problem in problems_of(error)
        ]
        raise TiepointError(ErrorCode.INVALID_READING, problems) from None
    if misfit := network and find_misfit(reading, network):
        raise TiepointError(ErrorCode.INVALID_READING, misfit)
    return reading
