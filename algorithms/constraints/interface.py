"""Internal. The `Constraint` interface: one kind of limit, written once for every load flow."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Policy, Violation
from algorithms.model.arrays import Floats, Ints
from algorithms.powerflow.interface import PowerFlow, Quantity, SearchLimits


@dataclass(frozen=True)
class Margins:
    """Values and their bounds, a row each. Two states that one solver found have the same rows."""

    values: Floats
    """NaN where there is no supply."""
    subjects: Ints
    """The element of each row. Of the rows of one element, only the worst is named as a violation."""
    lower: Floats
    upper: Floats
    pu_per_unit: Floats | float = 1.0
    """How much an excess weighs, beside one of 1 pu of voltage."""

    @classmethod
    def at_most(cls, values: Floats, subjects: Ints, limit: float, pu_per_unit: float = 1.0) -> "Margins":
        return cls(values, subjects, np.full(len(values), -np.inf), np.full(len(values), limit), pu_per_unit)

    def excess_pu(self, values: Floats, tolerance_pu: float) -> Floats:
        """How far these values are outside the bounds; 0 inside them."""
        excess = np.maximum(self.lower - values, values - self.upper) * self.pu_per_unit
        return np.where(excess > tolerance_pu, excess, 0)

    def admitting(self, values: Floats, drift_pu: float, tolerance_pu: float) -> "Margins":
        """The same, with each bound that these values break moved out to them, and by a drift beyond."""
        is_broken, drift = self.excess_pu(values, tolerance_pu) > 0, drift_pu / self.pu_per_unit
        lower = np.where(is_broken & (values < self.lower), values - drift, self.lower)
        return replace(self, lower=lower, upper=np.where(is_broken & (values > self.upper), values + drift, self.upper))


class Constraint(ABC):
    """A kind of limit. It keeps no state, and is listed in `registry.py`."""

    quantity: Quantity | None = None
    """Set where its rows are the load flow's own for a quantity. The searches then keep it as they go."""

    @abstractmethod
    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        """None where neither the network nor the policy sets this limit."""

    @abstractmethod
    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        """Name a row that is outside its bounds."""

    def tighten(self, limits: SearchLimits, flow: PowerFlow, policy: Policy, margins: Margins) -> None:
        """Tell the searches of these bounds. What they are not told is still checked on every step of their results."""
        if self.quantity is not None:
            limits.tighten(self.quantity, margins.lower, margins.upper)
