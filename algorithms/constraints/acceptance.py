"""Internal. When a state is acceptable, compared with doing nothing. Every such judgement is made here.

There are two rules. A state that the sweep solved is judged by its sum of squared excesses. One that was solved
conductor by conductor is judged row by row, with a drift allowed on each limit that was broken before.
"""

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE, compare_violations
from algorithms.constraints.state import Bounds, SolvedState
from algorithms.model import Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.powerflow.interface import Quantity

# Relief comes before loss if it takes at least this share off the violations that it touches.
_TELLING_RELIEF = 0.1
_TOUCHED_PU = 2e-4
_VOLTAGE_DRIFT_PU = 1e-4
# In restoration, by the rule for the sweep and by that for conductors.
_RESTORED_SLACK_PU, _RESTORED_DRIFT_PCT = 5e-7, 10.0
# How much a closed loop may raise an overload that was there before it, by the same two.
SWEEP_LOOP_RISE_I2, _CONDUCTOR_LOOP_RISE = 1.002, 1.03


def _comparable(*states: SolvedState) -> list[SolvedState]:
    """Give the states the same rows: if one is solved by conductor, all are."""
    return [each.in_phases() if any(other.flow.by_conductor for other in states) else each for each in states]


def relieves(state: SolvedState, other: SolvedState) -> bool:
    """Whether a state is so much less outside the limits than the other that cost does not matter."""
    state, other = _comparable(state, other)
    own, others = state.excess, other.excess
    if not state.flow.by_conductor:
        return compare_violations(float(own @ own), float(others @ others)) < 0
    is_loading, is_touched = state.rows_of(Quantity.LOADING), np.abs(own - others) > _TOUCHED_PU
    for rows in (~is_loading & (is_touched | (own * others == 0)), is_loading & is_touched):  # Overloads count last.
        sizes = np.linalg.norm(own[rows]), np.linalg.norm(others[rows])
        if min(sizes) < (1 - _TELLING_RELIEF) * max(sizes):
            return bool(sizes[0] < sizes[1])
    return False


def _drift_pu(quantity: Quantity | None, overload_drift_pct: float) -> float:
    return OVERLOAD_AS_VOLTAGE * overload_drift_pct / 100 if quantity == Quantity.LOADING else _VOLTAGE_DRIFT_PU


def _allowed_excess(start: SolvedState) -> Floats:
    overload_pu = _drift_pu(Quantity.LOADING, start.policy.overload_drift_pct)
    drift_pu = np.where(start.rows_of(Quantity.LOADING), overload_pu, _VOLTAGE_DRIFT_PU)
    return np.where(start.excess > 0, start.excess + drift_pu, 0)


def may_follow(state: SolvedState, start: SolvedState) -> bool:
    """Whether a plan from `start` may pass through a state."""
    state, start = _comparable(state, start)
    if not state.flow.by_conductor:
        return not relieves(start, state)
    is_loading = state.rows_of(Quantity.LOADING)
    own, allowed = (np.bincount(is_loading, each**2, 2) for each in (state.excess, _allowed_excess(start)))
    return bool(np.all(own <= allowed))


def may_end(state: SolvedState, start: SolvedState) -> bool:
    """Whether a plan from `start` may end in a state."""
    if not state.flow.by_conductor:
        return may_follow(state, start)
    return bool(np.all(state.excess <= _allowed_excess(start.in_phases())))


def allowed_bounds(start: SolvedState) -> Bounds:
    """The bounds within which a search by conductor must end."""
    drift_pct, tolerance_pu = start.policy.overload_drift_pct, start.flow.tolerance_pu
    return {
        each: margins.admitting(margins.values, _drift_pu(each.quantity, drift_pct), tolerance_pu)
        for each, margins in start.margins.items()
    }


def may_stay(start: SolvedState) -> Flags:
    """The violated rows that a search by conductor need not try to relieve."""
    return start.rows_of(Quantity.LOADING) & (start.excess > 0)


def keeps_set_point_bounds(end: SolvedState, bounds: Bounds) -> bool:
    """Whether published set-points keep the bounds, by conductor, that the optimal power flow was held to."""
    return not (end.flow.by_conductor and end.excess_over(bounds).any())


def restoration_bounds(isolated: SolvedState, healthy: SolvedState) -> tuple[SolvedState, Bounds]:
    """Where restoration starts, and its bounds. What was outside a limit before the fault may be so again."""
    isolated, healthy = _comparable(isolated, healthy)
    bounds = {}
    for each, margins in isolated.margins.items():
        drift_pu = _drift_pu(each.quantity, _RESTORED_DRIFT_PCT) if isolated.flow.by_conductor else _RESTORED_SLACK_PU
        for known in (isolated, healthy):
            margins = margins.admitting(known.margins[each].values, drift_pu, isolated.flow.tolerance_pu)
        bounds[each] = margins
    return isolated, bounds


def restoration_baseline(end: SolvedState, *known: SolvedState) -> SolvedState | None:
    """The state that the steps of a restoration are compared with. None if its end breaks limits that held so far."""
    if end.violations and not any(state.violations for state in known):
        return None
    return next((each for each in (end, *known) if all(may_follow(other, each) for other in (end, *known))), end)


def loop_loadings_pct(state: SolvedState) -> Floats:
    return 100 * np.hstack([state.flow.measure(each).values for each in (Quantity.LOADING, Quantity.SOURCE_LOADING)])


def loop_overloads(meshed: SolvedState, before: SolvedState) -> bool:
    """Whether a temporary loop takes anything over the loading that the policy allows it, or further over."""
    most_pct = meshed.policy.max_loop_loading_pct or meshed.policy.max_loading_pct
    now_pct, before_pct = loop_loadings_pct(meshed), loop_loadings_pct(before)
    return bool(np.any(now_pct > np.where(before_pct > most_pct, before_pct * _CONDUCTOR_LOOP_RISE, most_pct)))


def loop_leaves_band(meshed: SolvedState, start: SolvedState) -> bool:
    """Whether a temporary loop takes the voltages further outside their limits than the plan found them."""
    rows = meshed.rows_of(Quantity.VOLTAGE)
    return bool(np.linalg.norm(meshed.excess[rows]) > np.linalg.norm(_allowed_excess(start.in_phases())[rows]))


def binding_violations(end: SolvedState) -> list[Violation]:
    """Those that make a plan infeasible. By conductor an overload does not, since none is ever new."""
    return [each for each in end.violations if each.kind != "overload" or not end.flow.by_conductor]


def binding_after_opening(end: SolvedState, start: SolvedState) -> list[Violation]:
    """Those that make the opening of loops infeasible."""
    return [each for each in end.violations if each.kind != "overload" or not may_end(end, start)]
