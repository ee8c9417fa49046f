"""An operating point as the three-phase load flow finds it."""

import functools

import numpy as np

from algorithms.model import Policy, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint
from algorithms.powerflow.phases.gauges import LOADING, VOLTAGE, supplied_kva
from algorithms.powerflow.phases.newton import State
from algorithms.powerflow.phases.repeated import RepeatedFlow
from algorithms.powerflow.phases.report import Solved, allowed_excess, read_state, solve_near
from algorithms.powerflow.phases.system import with_generation
from algorithms.stages.checked import MOST_VIOLATIONS_LISTED, Checked

# Relief comes before loss if it takes at least this share off the violations that it touches.
_TELLING_RELIEF = 0.1
_TOUCHED_PU = 2e-4
_TOLERANCE_PU = 2e-7  # A tenth of the margin that set-points keep.


class PhaseChecked(Checked):
    """`balance_pct` is from the balanced equivalent, since only switching changes it much."""

    def __init__(
        self, solved: Solved, policy: Policy, balance_pct: float = 0.0, flow: RepeatedFlow | None = None
    ) -> None:
        system, gauges = solved.state.system, solved.gauges
        self.solved, self.balance_pct, self._flow = solved, balance_pct, flow
        self.network, self.policy, self.point = system.network, policy, system.point
        self.summary, self.generator_kva = solved.summary, solved.state.generator_kva
        self.source_kw, self.rounding_kw = supplied_kva(system, solved.state.voltages).real, 1e-3
        judged = (gauges.kind == VOLTAGE) & np.isfinite(gauges.lower)
        buses, v_pu, count = gauges.subject[judged], solved.readings[judged], len(self.network.buses)
        self.bus_v_pu = np.bincount(buses, v_pu, count) / np.bincount(buses, minlength=count).clip(min=1)
        aims = {
            "loss": solved.summary.loss_kw,
            "balance": balance_pct,
            "voltage": 100 * np.mean((v_pu - 1) ** 2) ** 0.5,
        }
        self.aim = float(aims[policy.objective])

    @functools.cached_property
    def violations(self) -> tuple[Violation, ...]:
        return self.solved.gauges.violations(self.solved.readings, MOST_VIOLATIONS_LISTED)

    def moved_to(self, point: OperatingPoint) -> "PhaseChecked":
        state = self.solved.state
        if point.differs_only_in_settings(self.point) and np.array_equal(point.positions, self.point.positions):
            self._flow = flow = self._flow or RepeatedFlow(state)
            system = with_generation(state.system, point)
            voltages, kva = state.voltages[None].copy(), point.generator_kva[None].copy()
            if flow.solve(
                voltages, kva, targets_pu=point.generator_v_pu[None], holders=system.holders, tolerance_pu=_TOLERANCE_PU
            )[0]:
                solved = read_state(State(system, voltages[0], kva[0]), self.solved.gauges)
                return PhaseChecked(solved, self.policy, self.balance_pct, flow)
        return PhaseChecked(solve_near(self.solved, point), self.policy, self.balance_pct)

    def in_phases(self) -> Solved:
        return self.solved

    def relieves(self, other: Checked) -> bool:
        """Overloads count only where the rest is level."""
        own, others, is_loading = self.solved.excess, other.in_phases().excess, self.solved.gauges.kind == LOADING
        is_touched = np.abs(own - others) > _TOUCHED_PU
        for rows in (~is_loading & (is_touched | (own * others == 0)), is_loading & is_touched):
            sizes = np.linalg.norm(own[rows]), np.linalg.norm(others[rows])
            if min(sizes) < (1 - _TELLING_RELIEF) * max(sizes):
                return bool(sizes[0] < sizes[1])
        return False

    def may_follow(self, start: Checked) -> bool:
        start = start if isinstance(start, PhaseChecked) else PhaseChecked(start.in_phases(), self.policy)
        return bool(np.all(self._measures(self.solved.excess) <= start._allowed_measures))

    def _measures(self, excess: Floats) -> Floats:
        """Of overloads, and of all else."""
        rows = np.flatnonzero(excess)
        return np.asarray(np.bincount(self.solved.gauges.kind[rows] != LOADING, excess[rows] ** 2, 2))

    @functools.cached_property
    def _allowed_measures(self) -> Floats:
        return self._measures(allowed_excess(self.solved, self.policy))

    def may_end(self, start: Checked) -> bool:
        return bool(np.all(self.solved.excess <= allowed_excess(start.in_phases(), self.policy)))

    def branch_current_a(self, branch: int) -> float:
        system = self.solved.state.system
        circuit, first = system.circuit, system.circuit.first_terminal[branch]
        near = slice(first, first + circuit.links[branch].from_count)
        nodes, currents = (
            circuit.terminal_node[near],
            np.abs(system.terminal_currents[near] @ self.solved.state.voltages),
        )
        return float(np.max(currents / circuit.node_kv[nodes] * (nodes != circuit.ground)))

    def switch_current_a(self, switch: int) -> float:
        return self.branch_current_a(int(self.solved.state.system.circuit.switch_link[switch]))

    @property
    def supplied(self) -> Flags:
        return self.solved.state.system.is_live
