"""Internal. A solved operating point, with its local controls settled, together with the limits of a policy."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from algorithms.constraints.excuses import excused
from algorithms.constraints.interface import Constraint, Margins
from algorithms.constraints.objective import measure_objective
from algorithms.constraints.registry import CONSTRAINTS
from algorithms.model import Network, Policy, TiepointError, Violation
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import with_name
from algorithms.powerflow.interface import PowerFlow, Quantity, SearchLimits
from algorithms.powerflow.outer_loops import Settled, would_run_away
from algorithms.powerflow.solvers import in_phases, solve_power_flow
from algorithms.topology.service_level import service_level

MOST_VIOLATIONS_LISTED = 50

Derived = TypeVar("Derived")


class Bounds(NamedTuple):
    """A lower and an upper bound for each row of a state."""

    lower: Floats
    upper: Floats

    def within(self, other: "Bounds") -> "Bounds":
        return Bounds(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def where(self, rows: Flags, otherwise: "Bounds") -> "Bounds":
        return Bounds(np.where(rows, self.lower, otherwise.lower), np.where(rows, self.upper, otherwise.upper))


NO_BOUNDS = Bounds(np.array(-np.inf), np.array(np.inf))


def _is_same(first: Any, second: Any) -> bool:
    return bool(
        first is second or (np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second)
    )


class SolvedState:
    """A load flow and its margins under every constraint. The rows of all the constraints form one array."""

    def __init__(self, settled: Settled[PowerFlow], policy: Policy, kin: "SolvedState | None" = None) -> None:
        """`kin` is a state of the same network, policy and solver, whose arrays may serve this one too."""
        self._settled, self.policy = settled, policy
        self._shared: dict[str, tuple[list[Any], Any]] = kin._shared if kin else {}
        self.flow, self.network, self.point = settled.state, settled.state.network, settled.point
        self.hunting, self.runaway = settled.hunting, settled.runaway

    @classmethod
    def frozen(cls, flow: PowerFlow, policy: Policy) -> "SolvedState":
        """Judge a load flow as it is, without letting the local controls act."""
        return cls(Settled(flow, flow.point), policy)

    def under(self, policy: Policy) -> "SolvedState":
        return SolvedState(self._settled, policy)

    def moved_to(self, point: OperatingPoint) -> "SolvedState":
        """Solve another point by the same solver. Raises `TiepointError` if it has no solution."""
        return SolvedState(self.flow.solve(point).settled(), self.policy, self)

    def try_point(self, point: OperatingPoint) -> "SolvedState | None":
        try:
            return self.moved_to(point)
        except TiepointError:
            return None

    def stepped_to(self, point: OperatingPoint) -> "SolvedState":
        """Solve a point that may have closed or opened a loop, and so may need the other solver."""
        return SolvedState(solve_power_flow(self.network, point, near=self.flow).settled(), self.policy)

    @functools.cached_property
    def _by_conductor(self) -> "SolvedState":
        return SolvedState(replace(self._settled, state=in_phases(self.flow)), self.policy)

    def in_phases(self) -> "SolvedState":
        return self if self.flow.by_conductor else self._by_conductor

    def switch_current_a(self, switch: int) -> float:
        return self.flow.current_a(int(compile_network(self.network).switch_edge[switch]))

    @functools.cached_property
    def objective(self) -> float:
        return measure_objective(self.flow, self.policy)

    @functools.cached_property
    def backfed_regulators(self) -> tuple[str, ...]:
        """Those that regulate the side that their source holds, and so would run away."""
        return would_run_away(self.network, self.point)

    @functools.cached_property
    def margins(self) -> dict[Constraint, Margins]:
        found = ((each, each.margins(self.flow, self.policy)) for each in CONSTRAINTS)
        return {each: excused(each, own, self.policy) for each, own in found if own and len(own.values)}

    def spans(self) -> Iterator[tuple[Constraint, Margins, slice]]:
        """Each constraint that applies, with its place among the rows."""
        first = 0
        for constraint, margins in self.margins.items():
            yield constraint, margins, slice(first, first := first + len(margins.values))

    def _joined(self, field: str) -> Floats:
        joined = np.empty(sum(len(margins.values) for margins in self.margins.values()))
        for _, margins, rows in self.spans():
            joined[rows] = getattr(margins, field)
        return joined

    def _derived(self, field: str, derive: Callable[[str], Derived]) -> Derived:
        """What follows from this field of the margins. It is worked out anew only if that differs from the kin's."""
        margins = self.margins.values()
        parts = [getattr(each, field) for each in margins] + [len(each.values) for each in margins]
        known, derived = self._shared.get(field, ([], None))
        if not (known and len(known) == len(parts) and all(map(_is_same, known, parts))):
            self._shared[field] = parts, (derived := derive(field))
        return cast(Derived, derived)

    @functools.cached_property
    def values(self) -> Floats:
        return self._joined("values")

    @functools.cached_property
    def limits(self) -> Bounds:
        return Bounds(self._derived("lower", self._joined), self._derived("upper", self._joined))

    @functools.cached_property
    def pu_per_unit(self) -> Floats:
        return self._derived("pu_per_unit", self._joined)

    def rows_of(self, *quantities: Quantity) -> Flags:
        return self.rows_where(lambda constraint: constraint.quantity in quantities)

    def rows_where(self, is_meant: Callable[[Constraint], bool]) -> Flags:
        sizes = [len(margins.values) for margins in self.margins.values()]
        return np.repeat(list(map(is_meant, self.margins)), sizes)

    def at_subjects(self, by_node: Ints | Flags, by_edge: Ints | Flags, otherwise: int) -> Ints:
        """Look up each row's bus or edge."""
        found = np.full(len(self.values), otherwise)
        for constraint, margins, rows in self.spans():
            if (at_places := constraint.at_places(margins, by_node, by_edge)) is not None:
                found[rows] = at_places
        return found

    @functools.cached_property
    def is_service(self) -> Flags:
        return self._derived("subjects", lambda _: self.at_subjects(*service_level(self.network, self.policy), 0) > 0)

    def excess_over(self, bounds: Bounds) -> Floats:
        """How far each row is outside these bounds, in per unit of voltage or what weighs as much."""
        values, excess = self.values, np.zeros(len(self.values))
        outside = np.flatnonzero((values < bounds.lower) | (values > bounds.upper))
        if len(outside):
            lower, upper = (np.broadcast_to(each, len(values))[outside] for each in bounds)
            beyond = np.maximum(lower - values[outside], values[outside] - upper) * self.pu_per_unit[outside]
            excess[outside] = np.where(beyond > self.flow.tolerance_pu, beyond, 0)
        return excess

    @functools.cached_property
    def excess(self) -> Floats:
        return self.excess_over(self.limits)

    @functools.cached_property
    def primary_excess(self) -> Floats:
        return np.where(self.is_service, 0, self.excess) if self.excess.any() else self.excess

    @functools.cached_property
    def is_within_limits(self) -> bool:
        """Whether the primary keeps every limit."""
        return not self.excess.any() or not (~self.is_service & (self.excess > 0)).any()

    def name_violations(self, excess: Floats, most: int | None = MOST_VIOLATIONS_LISTED) -> tuple[Violation, ...]:
        """Name the rows that have such an excess: the worst first, and of each element only its worst conductor."""
        spans, violated = list(self.spans()), np.flatnonzero(excess)
        violated, found = violated[np.argsort(-excess[violated], kind="stable")], dict[tuple[int, int], Violation]()
        for place, span in zip(
            violated, np.searchsorted([each[2].stop for each in spans], violated, "right"), strict=True
        ):
            constraint, margins, rows = spans[span]
            if len(found) == most:
                break
            if (element := (span, margins.subjects[place - rows.start])) not in found:
                found[element] = constraint.violation(self.flow, self.policy, margins, place - rows.start)
        return tuple(with_name(self.network, each) for each in found.values())

    @functools.cached_property
    def violations(self) -> tuple[Violation, ...]:
        """Those of the primary."""
        return self.name_violations(self.primary_excess)

    def search_limits(self, bounds: Bounds | None = None) -> SearchLimits:
        """Have each constraint hand its limits, or these bounds in their place, to a search."""
        limits, (lower, upper) = SearchLimits(), bounds or self.limits
        for constraint, margins, rows in self.spans():
            constraint.tighten(limits, self.flow, self.policy, replace(margins, lower=lower[rows], upper=upper[rows]))
        return limits


def solve_state(network: Network, point: OperatingPoint, policy: Policy, *, allows_loops: bool = True) -> SolvedState:
    """Raises `TiepointError` if there is no solution."""
    return SolvedState(solve_power_flow(network, point, allows_loops=allows_loops).settled(), policy)
