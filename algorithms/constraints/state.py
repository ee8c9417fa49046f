"""Internal. A solved operating point together with the limits of a policy."""

import functools

import numpy as np

from algorithms.constraints.interface import Constraint, Margins
from algorithms.constraints.objective import measure_objective
from algorithms.constraints.registry import CONSTRAINTS
from algorithms.model import Network, Policy, TiepointError, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.case import RadialModel
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.powerflow.interface import PowerFlow, Quantity, SearchLimits
from algorithms.powerflow.solvers import in_phases, solve_power_flow

MOST_VIOLATIONS_LISTED = 50

# The margins under each constraint that applies. With bounds moved out, they say what a plan may leave.
Bounds = dict[Constraint, Margins]


class SolvedState:
    """A load flow and its margins under every constraint. All the rows of all constraints form one array."""

    def __init__(self, flow: PowerFlow, policy: Policy) -> None:
        self.flow, self.policy, self.network, self.point = flow, policy, flow.network, flow.point

    def moved_to(self, point: OperatingPoint) -> "SolvedState":
        """Raises `TiepointError` if the point has no solution."""
        return SolvedState(self.flow.solve(point), self.policy)

    def try_point(self, point: OperatingPoint) -> "SolvedState | None":
        try:
            return self.moved_to(point)
        except TiepointError:
            return None

    @functools.cached_property
    def _by_conductor(self) -> "SolvedState":
        return SolvedState(in_phases(self.flow), self.policy)

    def in_phases(self) -> "SolvedState":
        return self if self.flow.by_conductor else self._by_conductor

    def switch_current_a(self, switch: int) -> float:
        return self.flow.current_a(int(compile_network(self.network).switch_edge[switch]))

    @functools.cached_property
    def objective(self) -> float:
        return measure_objective(self.flow, self.policy)

    @functools.cached_property
    def margins(self) -> Bounds:
        found = ((each, each.margins(self.flow, self.policy)) for each in CONSTRAINTS)
        return {constraint: margins for constraint, margins in found if margins and len(margins.values)}

    def rows_of(self, quantity: Quantity) -> Flags:
        sizes = [len(margins.values) for margins in self.margins.values()]
        return np.repeat([constraint.quantity == quantity for constraint in self.margins], sizes)

    def excess_over(self, bounds: Bounds) -> Floats:
        """By row, in per unit of voltage or what weighs as much."""
        tolerance_pu = self.flow.tolerance_pu
        return np.concatenate([bounds[each].excess_pu(own.values, tolerance_pu) for each, own in self.margins.items()])

    @functools.cached_property
    def excess(self) -> Floats:
        return self.excess_over(self.margins)

    def name_violations(self, excess: Floats, most: int | None = MOST_VIOLATIONS_LISTED) -> tuple[Violation, ...]:
        """Name the rows that have such an excess: the worst first, and of each element only its worst conductor."""
        groups, violated = list(self.margins.items()), np.flatnonzero(excess)
        firsts = np.cumsum([0, *(len(margins.values) for _, margins in groups)])
        violated, found = violated[np.argsort(-excess[violated], kind="stable")], dict[tuple[int, int], Violation]()
        for place, group in zip(violated, np.searchsorted(firsts, violated, "right") - 1, strict=True):
            (constraint, margins), row = groups[group], place - firsts[group]
            if len(found) == most:
                break
            if (group, margins.subjects[row]) not in found:
                found[group, margins.subjects[row]] = constraint.violation(self.flow, self.policy, margins, row)
        return tuple(found.values())

    @functools.cached_property
    def violations(self) -> tuple[Violation, ...]:
        return self.name_violations(self.excess)

    def search_limits(self, bounds: Bounds | None = None) -> SearchLimits:
        limits = SearchLimits()
        for constraint, margins in (bounds or self.margins).items():
            constraint.tighten(limits, self.flow, self.policy, margins)
        return limits

    @functools.cached_property
    def radial_model(self) -> RadialModel | None:
        """The model for the compiled searches. Where there is none, the searches work through full load flows."""
        return self.flow.radial_model(self.search_limits())


def solve_state(network: Network, point: OperatingPoint, policy: Policy, *, allows_loops: bool = True) -> SolvedState:
    """Raises `TiepointError` if there is no solution."""
    return SolvedState(solve_power_flow(network, point, allows_loops=allows_loops), policy)
