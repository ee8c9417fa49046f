"""An operating point as a full load flow finds it, whichever load flow that is."""

import functools
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from algorithms.model import ErrorCode, Network, Policy, Summary, TiepointError, Violation
from algorithms.model.arrays import Flags, Floats, Records
from algorithms.model.case import Case, build_case
from algorithms.model.compiled import SQRT3, OperatingPoint, compile_network
from algorithms.powerflow.limits import compare_violations
from algorithms.powerflow.radial import solve
from algorithms.powerflow.report import find_violations, source_kva, summarise, violation_measure
from algorithms.reconfiguration.problem import measure_aim

if TYPE_CHECKING:
    from algorithms.powerflow.phases.report import Solved

MOST_VIOLATIONS_LISTED = 50


class Checked(ABC):
    network: Network
    policy: Policy
    point: OperatingPoint
    summary: Summary
    aim: float
    generator_kva: Records
    """With the reactive power at which holders settled."""
    source_kw: Floats
    bus_v_pu: Floats
    """0 without supply."""
    rounding_kw: float

    @property
    @abstractmethod
    def violations(self) -> tuple[Violation, ...]: ...

    @abstractmethod
    def moved_to(self, point: OperatingPoint) -> "Checked":
        """Raises `TiepointError` if it has no solution."""

    @abstractmethod
    def in_phases(self) -> "Solved": ...

    @abstractmethod
    def relieves(self, other: "Checked") -> bool:
        """Whether it is so much less outside the limits that cost does not matter."""

    @abstractmethod
    def may_follow(self, start: "Checked") -> bool:
        """Whether a plan from `start` may pass through it."""

    def may_end(self, start: "Checked") -> bool:
        return self.may_follow(start)

    @abstractmethod
    def branch_current_a(self, branch: int) -> float: ...

    @abstractmethod
    def switch_current_a(self, switch: int) -> float: ...

    @property
    @abstractmethod
    def supplied(self) -> Flags:
        """By node or by conductor."""


def check_point(network: Network, point: OperatingPoint, policy: Policy) -> Checked:
    """By the sweep where it applies. Raises `TiepointError` if there is no solution."""
    if compile_network(network).is_balanced:
        try:
            return RadialChecked(build_case(network, point, policy))
        except TiepointError as error:
            if error.code != ErrorCode.NOT_RADIAL:
                raise
    from algorithms.powerflow.phases.report import solve_phases  # SciPy is slow to import.
    from algorithms.stages.checked_phases import PhaseChecked

    return PhaseChecked(solve_phases(network, point, policy), policy)


class RadialChecked(Checked):
    def __init__(self, case: Case) -> None:
        self.case, self.solution = case, solve(case, case.closed)
        self.network, self.policy, self.point = case.network, case.policy, case.point
        self.summary, self.aim = summarise(case, self.solution), measure_aim(case, self.solution)
        self.violation = violation_measure(case, self.solution)
        self.generator_kva, self.source_kw = self.solution.generator_kva, source_kva(case, self.solution).real
        self.bus_v_pu = self.solution.nodes["v_pu"][: len(case.network.buses)]
        self.rounding_kw = 1e-8 * self.summary.loss_kw
        self._solved: Solved | None = None

    @functools.cached_property
    def violations(self) -> tuple[Violation, ...]:
        return find_violations(self.case, self.solution, MOST_VIOLATIONS_LISTED)

    def moved_to(self, point: OperatingPoint) -> "RadialChecked":
        return RadialChecked(build_case(self.network, point, self.policy))

    def in_phases(self) -> "Solved":
        from algorithms.powerflow.phases.report import solve_phases  # SciPy is slow to import.

        self._solved = self._solved or solve_phases(self.network, self.point, self.policy)
        return self._solved

    def relieves(self, other: Checked) -> bool:
        if not isinstance(other, RadialChecked):
            return self._as_phases().relieves(other)
        return compare_violations(self.violation, other.violation) < 0

    def may_follow(self, start: Checked) -> bool:
        return not start.relieves(self) if isinstance(start, RadialChecked) else self._as_phases().may_follow(start)

    def _as_phases(self) -> Checked:
        from algorithms.stages.checked_phases import PhaseChecked

        return PhaseChecked(self.in_phases(), self.policy)

    def branch_current_a(self, branch: int) -> float:
        start_kv = self.case.compiled.node_kv[self.case.grid.edges["start"][branch]]
        return float(math.sqrt(self.solution.edges["i2"][branch]) / SQRT3 / start_kv)

    def switch_current_a(self, switch: int) -> float:
        return self.branch_current_a(int(self.case.compiled.switch_edge[switch]))

    @property
    def supplied(self) -> Flags:
        return np.asarray(self.solution.supplied)
