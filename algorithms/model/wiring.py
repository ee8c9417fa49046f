"""Internal. How a device's phases and connection make its legs."""

import math
from typing import Any


def legs_of(device: Any) -> list[str]:
    """The two conductors of each leg. A wye's star point is its `n` if it lists one after its phases, else ground."""
    phases = device.phases
    if device.connection == "delta":
        return [
            phases[index] + phases[(index + 1) % len(phases)] for index in range(1 if len(phases) == 2 else len(phases))
        ]
    if len(phases) > 1 and phases[-1] in "ng":
        return [phase + phases[-1] for phase in phases[:-1]]
    return [phase + "g" for phase in phases]


def leg_kv(device: Any, bus_kv: float) -> float:
    """The rated voltage across each leg."""
    return float(getattr(device, "kv", None) or (bus_kv if device.connection == "delta" else bus_kv / math.sqrt(3)))
