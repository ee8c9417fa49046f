"""Internal. What an optimal power flow minimises, and what it hands back."""

from dataclasses import dataclass

import numpy as np

from algorithms.model import Policy
from algorithms.model.arrays import Floats, Records
from algorithms.opf.prices import Prices
from algorithms.powerflow.three_phase.measurements import loss_kw, supplied_kva
from algorithms.powerflow.three_phase.newton import State

# Searches stay this far inside each limit, in pu, so that rounding the set-points does not cross it.
MARGIN_PU = 2e-6


class Objective(Prices):
    """The OPF's objective: cost_weight * hourly cost + loss_weight * loss + curtailment, for each row of voltages."""

    def __init__(self, state: State, policy: Policy) -> None:
        self._system = system = state.system
        super().__init__(system.network, policy, supplied_kva(system, state.voltages).real, state.generator_kva.real)
        self.scale = self.price_of_kw * max(float(loss_kw(system, state.voltages)), 1e-2)
        """About what the losses are worth: the unit in which the searches measure gains."""

    def __call__(self, voltages: Records, generator_kva: Records) -> Floats:
        value = self.curtailment(generator_kva.real)
        if self.loss_weight:
            value = value + self.loss_weight * loss_kw(self._system, voltages)
        if self.is_priced:
            source_kw = supplied_kva(self._system, voltages).real
            value = value + self.cost_weight * self.hourly_cost(source_kw, generator_kva.real)
        return np.asarray(value)


@dataclass(frozen=True)
class Attempt:
    """The best point that a method found: within the limits if any was, else the least outside them."""

    state: State
    value: float
    violation: float
    load_flows: int = 0

    def beats(self, other: "Attempt") -> bool:
        return (self.violation, self.value) < (other.violation, other.value)
