"""What a load flow reports."""

from typing import Literal

from algorithms.model.fields import Frozen


class Summary(Frozen):
    loss_kw: float
    v_min_pu: float
    """Over the buses that have supply."""
    v_max_pu: float
    max_loading_pct: float | None
    """Null where nothing has a rating."""
    unserved_kw: float


class Violation(Frozen):
    kind: Literal["undervoltage", "overvoltage", "overload", "unbalance", "supply", "power_factor"]
    element: Literal["bus", "branch", "switch", "source"]
    id: str
    value: float
    """Per unit for a voltage, per cent for an overload or unbalance, kW for a source's supply.

    A power factor is negative when it leads.
    """
    limit: float

    def __str__(self) -> str:
        if self.kind == "overload":
            return f"{self.element} {self.id} is loaded to {self.value:.1f} % (limit {self.limit:g} %)"
        if self.kind == "unbalance":
            return f"bus {self.id} has {self.value:.2f} % unbalance (limit {self.limit:g} %)"
        if self.kind == "power_factor":
            side = "leading" if self.limit < 0 else "lagging"
            return f"source {self.id} has a power factor of {abs(self.value):.3f} {side} (limit {abs(self.limit):g})"
        if self.kind == "supply":
            return f"source {self.id} supplies {self.value:,.1f} kW (limit {self.limit:,g})"
        return f"bus {self.id} is at {self.value:.4f} pu (limit {self.limit:g})"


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
