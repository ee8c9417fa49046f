"""Internal. The `Constraint` interface: one kind of limit, written once for every load flow."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from algorithms.model import Policy, Violation
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.powerflow.interface import PowerFlow, Quantity, SearchLimits


@functools.lru_cache(64)
def all_at(bound: float, count: int) -> Floats:
    """The same bound for so many rows. States share it, so it is read-only."""
    return np.broadcast_to(np.float64(bound), count)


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
        return cls(values, subjects, all_at(-np.inf, len(values)), all_at(limit, len(values)), pu_per_unit)


class Constraint(ABC):
    """A kind of limit. It keeps no state, and is listed in `registry.py`."""

    quantity: Quantity | None = None
    """Set where its rows are the load flow's own for a quantity. The searches then keep it as they go."""
    is_in_kernels = False
    """Whether the compiled searches keep it by what `tighten` hands them, though it has no quantity."""
    holds_in_loop = False
    """Whether it holds, as voltage and loading do, for the moment that a transfer keeps a loop closed."""

    def drift_pu(self, policy: Policy) -> float:
        """How much worse a plan may make a row that is broken already. Any change moves every value a little."""
        return 1e-3

    @abstractmethod
    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        """None where neither the network nor the policy sets this limit."""

    @abstractmethod
    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        """Name a row that is outside its bounds."""

    def at_places(self, margins: Margins, by_node: Ints | Flags, by_edge: Ints | Flags) -> Ints | Flags | None:
        """Look up each row's node or edge. None where its rows have no place in the network."""
        if self.quantity in (Quantity.VOLTAGE, Quantity.UNBALANCE, Quantity.LOADING):
            return (by_edge if self.quantity == Quantity.LOADING else by_node)[margins.subjects]
        return None

    def tighten(self, limits: SearchLimits, flow: PowerFlow, policy: Policy, margins: Margins) -> None:
        """Tell the searches of these bounds. What they are not told is still checked on every step of their results."""
        if self.quantity is not None:
            limits.tighten(self.quantity, margins.lower, margins.upper)
