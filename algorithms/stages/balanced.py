"""Switching on a balanced radial network."""

from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import TiepointError
from algorithms.model.case import Case
from algorithms.powerflow.radial import Solution, solve
from algorithms.powerflow.report import find_violations, summarise, violation_measure
from algorithms.reconfiguration.bound import lower_bound_kw
from algorithms.reconfiguration.effort import Effort
from algorithms.reconfiguration.forest import compare_violations
from algorithms.reconfiguration.methods import search
from algorithms.reconfiguration.problem import measure_aim, pose
from algorithms.stages.outcome import MOST_VIOLATIONS_LISTED, Assessment, Outcome, gain_pct, switching_actions
from algorithms.switching.options import saving_curve
from algorithms.switching.order import Sequence, order_exchanges


@dataclass(frozen=True)
class _Verified:
    """A configuration as a full load flow finds it."""

    solution: Solution
    assessment: Assessment
    violation: float

    @classmethod
    def of(cls, case: Case, solution: Solution) -> "_Verified":
        violations = find_violations(case, solution, MOST_VIOLATIONS_LISTED)
        assessment = Assessment(summarise(case, solution), violations, measure_aim(case, solution))
        return cls(solution, assessment, violation_measure(case, solution))

    def relieves(self, other: "_Verified") -> bool:
        return compare_violations(self.violation, other.violation) < 0


def switch_balanced(case: Case, effort: Effort, *, explain: bool) -> Outcome:
    start, started_s = _Verified.of(case, solve(case, case.closed)), effort.elapsed_s()
    problem = pose(case, start.solution)
    found = search(problem, case.policy, effort)
    search_s = effort.elapsed_s() - started_s
    sequence, end = _verify(case, start, order_exchanges(problem, found.closed))
    curve = saving_curve(case, start.assessment.summary.loss_kw, sequence, found.shorter) if explain else ()
    gain, forgone_pct = gain_pct(start.assessment.aim, end.assessment.aim), None
    if sequence.exchanges and gain < case.policy.min_saving_pct and not end.relieves(start):
        sequence, end, forgone_pct = Sequence(case.closed, ()), start, gain
    has_moved = (end.solution.closed != case.closed)[case.compiled.switch_edge]
    return Outcome(
        before=start.assessment,
        after=end.assessment,
        point=replace(case.point, switch_closed=case.point.switch_closed ^ has_moved),
        actions=switching_actions(sequence.switch_pairs(case)),
        search_s=search_s,
        load_flows=found.load_flows,
        forgone_pct=forgone_pct,
        saving_curve=curve,
        lower_bound_kw=lower_bound_kw(case, problem.grid, end.solution) if explain else None,
        warnings=problem.warnings + sequence.warnings(),
    )


def _verify(case: Case, start: _Verified, sequence: Sequence) -> tuple[Sequence, _Verified]:
    """Keep the longest part of the plan that a full load flow finds better than the start.

    That is all of it, unless generators that hold a voltage answer the switching, which the search does not foresee.
    """
    for count in range(len(sequence.exchanges), 0, -1):
        try:
            end = _Verified.of(case, solve(case, sequence.closed_after(count)))
        except TiepointError:
            continue
        is_better = end.relieves(start) or (not start.relieves(end) and end.assessment.aim < start.assessment.aim)
        if is_better and np.array_equal(end.solution.supplied, start.solution.supplied):
            return Sequence(sequence.start, sequence.exchanges[:count]), end
    return Sequence(sequence.start, ()), start
