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
    kind: Literal["undervoltage", "overvoltage", "overload"]
    element: Literal["bus", "branch", "switch", "source"]
    id: str
    value: float
    """Per unit for a voltage, per cent of rating for an overload."""
    limit: float

    def __str__(self) -> str:
        if self.kind == "overload":
            return f"{self.element} {self.id} is loaded to {self.value:.1f} % (limit {self.limit:g} %)"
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
