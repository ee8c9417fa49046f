"""Internal. What a device's fields mean to every solver: its legs, and its reactive range."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from algorithms.model.elements import Generator, Source


def legs_of(device: Any) -> list[str]:
    """The two conductors of each leg. A wye's star point is its `n` if it lists one after its phases, else ground."""
    phases = device.phases
    if device.connection == "delta":
        return [phases] if len(phases) == 2 else [first + second for first, second in pairwise(phases + phases[0])]
    if len(phases) > 1 and phases[-1] in "ng":
        return [phase + phases[-1] for phase in phases[:-1]]
    return [phase + "g" for phase in phases]


def leg_kv(device: Any, bus_kv: float) -> float:
    """The rated voltage across each leg."""
    return float(getattr(device, "kv", None) or (bus_kv if device.connection == "delta" else bus_kv / math.sqrt(3)))


def reactive_range(unit: Generator, p_kw: float) -> tuple[float, float]:
    """A generator's least and most kvar: within its own limits, and what its rating leaves beside `p_kw`."""
    room = math.sqrt(max(unit.rating_kva**2 - p_kw**2, 0)) if unit.rating_kva else math.inf
    low = -math.inf if unit.q_min_kvar is None else unit.q_min_kvar
    high = math.inf if unit.q_max_kvar is None else unit.q_max_kvar
    return min(max(low, -room), high), max(min(high, room), low)


def is_dispatchable(unit: Generator) -> bool:
    """Whether the model gives advice a range for its P or its Q, or a voltage set-point."""
    ranges = ((unit.p_min_kw, unit.p_max_kw), (unit.q_min_kvar, unit.q_max_kvar))
    return unit.v_pu is not None or any(low is not None and high is not None and low < high for low, high in ranges)


def holds_voltage(unit: Generator, sources: Iterable[Source]) -> bool:
    """Whether a generator regulates its bus's voltage, which makes it a holder. At an ideal source it cannot."""
    return unit.v_pu is not None and all(each.bus != unit.bus or each.r_ohm or each.x_ohm for each in sources)
