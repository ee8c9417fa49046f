"""What a load flow reports."""

from typing import Literal

from pydantic import Field

from algorithms.model.fields import Frozen, label
from algorithms.model.wording import against

LimitKind = Literal["undervoltage", "overvoltage", "overload", "unbalance", "supply", "power_factor"]
ProtectionKind = Literal["reach", "earth_reach", "pickup", "earth_pickup", "breaking", "backfeed"]

# By kind, the digits of the value and what is said of the element.
_WORDS = {
    "undervoltage": (4, "{element} is at {value} pu (limit {limit})"),
    "overvoltage": (4, "{element} is at {value} pu (limit {limit})"),
    "overload": (1, "{element} is loaded to {value} % (limit {limit} %)"),
    "unbalance": (2, "{element} has {value} % unbalance (limit {limit} %)"),
    "supply": (1, "{element} supplies {value} kW (limit {limit})"),
    "power_factor": (3, "{element} has a power factor of {value} {side} (limit {limit})"),
    "reach": (2, "the protection on {element} has a reach of {value} for a phase fault at bus {bus} (limit {limit})"),
    "earth_reach": (
        2,
        "the protection on {element} has a reach of {value} for an earth fault at bus {bus} (limit {limit})",
    ),
    "pickup": (1, "the protection on {element} carries {value} % of its pickup as load (limit {limit} %)"),
    "earth_pickup": (
        1,
        "the protection on {element} carries {value} % of its earth pickup as unbalanced load (limit {limit} %)",
    ),
    "breaking": (2, "the protection on {element} may have to break {value} kA (capacity {limit} kA)"),
    "backfeed": (0, "the protection on {element} is directional, and is fed backwards"),
}


class VoltageAt(Frozen):
    v_pu: float
    bus: str
    name: str | None = Field(None, exclude_if=lambda name: name is None)


class VoltageRange(Frozen):
    """Over the buses of one level that have supply, and in three phases over their conductors."""

    lowest: VoltageAt
    highest: VoltageAt


class Summary(Frozen):
    loss_kw: float
    v_min_pu: float
    """Over all the buses that have supply, at whatever level."""
    v_max_pu: float
    max_loading_pct: float | None
    """Null where nothing has a rating."""
    unserved_kw: float
    primary_voltage: VoltageRange | None = Field(None, exclude_if=lambda found: found is None)
    """Without the high-voltage side of the substations. Advice of an earlier release lacks this and the next."""
    service_voltage: VoltageRange | None = Field(None, exclude_if=lambda found: found is None)
    """Beyond the transformers down to 1 kV or less, if the model has any."""


class Violation(Frozen):
    kind: Literal[LimitKind, ProtectionKind]
    element: Literal["bus", "branch", "switch", "source"]
    id: str
    value: float
    """Per unit for a voltage, per cent for an overload or unbalance, kW for a source's supply.

    A power factor is negative when it leads. For protection it is a multiple of the pickup for a reach, per cent of
    the pickup for load, kA for a breaking duty, and 1 for a device that is fed backwards.
    """
    limit: float
    bus: str | None = None
    """For a reach, where the least fault current is."""
    name: str | None = Field(None, exclude_if=lambda name: name is None)
    bus_name: str | None = Field(None, exclude_if=lambda name: name is None)

    def __str__(self) -> str:
        digits, words = _WORDS[self.kind]
        figures = (abs(self.value), abs(self.limit)) if self.kind == "power_factor" else (self.value, self.limit)
        value, limit = against(*figures, digits)
        element, bus = f"{self.element} {label(self.id, self.name)}", label(self.bus or "", self.bus_name)
        side = "leading" if self.limit < 0 else "lagging"
        return words.format(element=element, value=value, limit=limit, bus=bus, side=side)


class BusResult(Frozen):
    id: str
    v_pu: float
    """0 without supply."""
    angle_deg: float
    supplied: bool


class BranchResult(Frozen):
    """Power and current enter at the `from` end. Loading is the greater of the two ends."""

    id: str
    p_kw: float
    q_kvar: float
    current_a: float
    loss_kw: float
    loading_pct: float | None


class SwitchResult(Frozen):
    id: str
    state: Literal["open", "closed"]
    current_a: float


class Injection(Frozen):
    id: str
    p_kw: float
    q_kvar: float


class Flow(Summary):
    buses: tuple[BusResult, ...]
    branches: tuple[BranchResult, ...]
    switches: tuple[SwitchResult, ...]
    sources: tuple[Injection, ...]
    generators: tuple[Injection, ...]
    violations: tuple[Violation, ...]
    """Worst first."""


class PhaseBusResult(Frozen):
    """By conductor: `a`, `b`, `c` and `n`."""

    id: str
    v_pu: dict[str, float]
    """Line to ground; 0 without supply."""
    angle_deg: dict[str, float]
    unbalance_pct: float | None
    """Negative over positive sequence, where all three phases have supply."""
    supplied: bool


class PhaseBranchResult(Frozen):
    """Power and currents enter at the `from` end. Loading is that of the worst conductor."""

    id: str
    p_kw: float
    q_kvar: float
    current_a: dict[str, float]
    loss_kw: float
    loading_pct: float | None


class GeneratorResult(Injection):
    internal_v_pu: float | None = None
    """Of a machine."""
    internal_angle_deg: float | None = None


class PhaseFlow(Summary):
    """Where a part of the network has no ground, its lowest and highest voltages are those between phases."""

    max_unbalance_pct: float | None
    buses: tuple[PhaseBusResult, ...]
    branches: tuple[PhaseBranchResult, ...]
    switches: tuple[SwitchResult, ...]
    sources: tuple[Injection, ...]
    generators: tuple[GeneratorResult, ...]
    violations: tuple[Violation, ...]
    """Worst first."""


class BusFaults(Frozen):
    """Initial symmetrical fault currents. Null where data is missing or the bus lacks the phases; 0 without supply."""

    id: str
    three_phase_a: float | None
    """This and the next two are the least: with a voltage factor of 1.0, no generator, and on the weakest phase."""
    two_phase_a: float | None
    earth_a: float | None
    max_a: float | None
    """The greatest of the next three, which have a voltage factor of 1.1 and every generator."""
    max_three_phase_a: float | None
    max_two_phase_a: float | None
    max_earth_a: float | None


class Reach(Frozen):
    """The fault in a device's zone that it sees least well."""

    ratio: float
    """The current over the pickup."""
    current_a: float
    bus: str


class DeviceCheck(Frozen):
    """A protective device in one state of the network. A figure is null where it does not apply or data is missing."""

    element: Literal["branch", "switch"]
    id: str
    kind: Literal["breaker", "recloser", "fuse"]
    name: str | None
    pickup_a: float | None
    earth_pickup_a: float | None
    breaking_ka: float | None
    reach: Reach | None
    earth_reach: Reach | None
    load_pct: float | None
    """Of the phase pickup."""
    duty_ka: float | None
    """The greatest fault current at its terminals."""
    is_backfed: bool


class ShortCircuitReport(Frozen):
    buses: tuple[BusFaults, ...]
    devices: tuple[DeviceCheck, ...]
    violations: tuple[Violation, ...]
    """Of the limits of protection, worst first."""
    warnings: tuple[str, ...]
    """What data is missing, and what that leaves unknown."""


class ProtectionSummary(Frozen):
    """What a plan says of protection in the state that it leads to. Its warnings say what was not checked."""

    checked: Literal["fully", "partly"]
    least_reach: float | None = None
    """Of all the devices on the primary, for phase and earth faults."""
    statement: str
    """The same in sentences, with the device and the bus."""
