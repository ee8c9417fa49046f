"""Internal. The default optimal power flow: sequential quadratic programming on exact sensitivities.

Each step minimises a quadratic model under the limits that it would otherwise break, added as tangents until it breaks
none. SciPy's non-negative least squares solves each such programme in Lawson and Hanson's least-distance form. Limits
are steeply priced and not absolute, so that there is always a step, and where they cannot be kept it finds the least
violation.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from algorithms.constraints.linear_model import LinearConstraints
from algorithms.model.arrays import Floats
from algorithms.opf.objective import MARGIN_PU, Attempt, Objective
from algorithms.opf.outputs import FreeOutputs
from algorithms.opf.sensitivities import Sensitivities
from algorithms.powerflow.three_phase.newton import State
from algorithms.powerflow.three_phase.repeated import RepeatedFlow

_MAX_STEPS = 25
_MAX_CUT_ROUNDS = 6
_CUTS_PER_ROUND = 60
_PRICE_PER_PU2 = 1e10  # In objective scales.
_DAMPING = 1e-4
_SETTLED = 1e-6  # The gain still in sight, in objective scales.
_DEAR_FROM = 20_000  # Nodes times controls. Beyond it, a step must promise more.


def optimise_sequentially(
    flow: RepeatedFlow,
    start: State,
    controls: FreeOutputs,
    constraints: LinearConstraints,
    objective: Objective,
    is_late: Callable[[], bool],
) -> Attempt:
    flows, settled = 0, _SETTLED * max(1, len(start.voltages) * len(controls.low) / _DEAR_FROM)

    def attempt_at(state: State) -> Attempt:
        excess = constraints.excess(constraints.read(state.voltages))
        return Attempt(state, float(objective(state.voltages, state.generator_kva)), float(excess @ excess))

    best = latest = attempt_at(start)
    share, setbacks, violations = 1.0, 0, [latest.violation]
    for _ in range(_MAX_STEPS):
        state = replace(latest.state)  # The copy takes the Jacobian with it, which the result need not keep.
        step, gain = _best_step(Sensitivities(state, controls, constraints), objective)
        while True:
            values = controls.values(state.generator_kva) + share * step[None]
            generator_kva = controls.applied(values, state.generator_kva)
            voltages, flows = state.voltages[None].copy(), flows + 1
            if flow.solve(voltages, generator_kva)[0]:
                break
            share /= 2
            if share < 1e-3:
                return replace(best, load_flows=flows)
        previous, latest = latest, attempt_at(State(state.system, voltages[0], generator_kva[0]))
        best = latest if latest.beats(best) else best
        violations = [*violations[-2:], latest.violation]  # Where limits conflict, it settles or goes to and fro.
        is_stuck = any(abs(latest.violation - earlier) < 0.03 * latest.violation for earlier in violations[:-1])
        # What is left after a step is a few per cent of what the step itself gained.
        if is_stuck or is_late() or (latest.violation == 0 and abs(gain) < 30 * settled):
            break
        setbacks = 0 if latest.beats(previous) else setbacks + 1
        share = share / 2 if setbacks >= 2 else share
    return replace(best, load_flows=flows)


def _best_step(slopes: Sensitivities, objective: Objective) -> tuple[Floats, float]:
    """Solve the quadratic programme. Returns the step in kW and kvar, and the gain that the model promises for it."""
    state, controls = slopes.state, slopes.controls
    values = controls.values(state.generator_kva)
    spans = np.minimum(controls.high - controls.low, max(np.abs(state.system.leg_kva).sum(), np.abs(values).max(), 1))
    gradient, curvature = (each / objective.scale for each in slopes.quadratic(objective))
    damping = _DAMPING * (curvature.diagonal() + np.abs(gradient) / spans) + 1e-9 / spans**2
    # In y = L^T x + L^-1 g, the model is |y|^2 / 2 and a constant.
    factor = _cholesky(curvature, damping)
    to_step = linalg.solve_triangular(factor, np.eye(len(values)), lower=True, check_finite=False).T
    free_step = -to_step @ (to_step.T @ gradient)

    identity = np.eye(len(values)) / spans
    bounds = np.concatenate([controls.high - values, values - controls.low]) / np.tile(spans, 2)
    rows, limits = np.vstack([identity, -identity])[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
    softness = np.zeros(len(limits))
    for _ in range(_MAX_CUT_ROUNDS):
        step = free_step + to_step @ _least_distance(rows @ to_step, limits - rows @ free_step, softness)
        new_rows, new_limits = _cuts(slopes, step, rows, limits)
        if not len(new_limits):
            break
        still_matter = (softness == 0) | (rows @ step - limits > -1e-4)
        rows, limits = np.vstack([rows[still_matter], new_rows]), np.append(limits[still_matter], new_limits)
        softness = np.append(softness[still_matter], np.full(len(new_limits), 1 / _PRICE_PER_PU2))
    return step, -float(gradient @ step + step @ curvature @ step / 2)


def _cholesky(curvature: Floats, damping: Floats) -> Floats:
    """Factorise the damped curvature, damping more where rounding across stiff switches leaves it indefinite."""
    while True:
        try:
            return np.asarray(np.linalg.cholesky(curvature + np.diag(damping)))
        except np.linalg.LinAlgError:
            damping = 10 * damping


def _least_distance(rows: Floats, limits: Floats, softness: Floats) -> Floats:
    """The y that minimises |y|^2 + sum(excess^2 / softness), where excess is how far rows @ y is over its limits."""
    if not np.any(limits < 0):
        return np.zeros(rows.shape[1])
    norms = np.sqrt(np.sum(rows**2, axis=1) + softness)
    size = np.max(-limits / norms)
    system = np.vstack([-rows.T, np.diag(np.sqrt(softness))[softness > 0], -limits / size]) / norms
    weights = optimize.nnls(system, np.eye(len(system))[-1], maxiter=30 * len(limits))[0]
    return np.asarray(size * (system[: rows.shape[1]] @ weights) / max(1 - system[-1] @ weights, 1e-300))


def _cuts(slopes: Sensitivities, step: Floats, rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Tangents to the limits that this step breaks by more than the cuts so far already allow for."""
    controls, constraints = slopes.controls, slopes.constraints
    readings = slopes.predicted_readings(step)
    over, under = readings - constraints.upper + MARGIN_PU, constraints.lower - readings + MARGIN_PU
    excess = np.maximum(over, under)
    broken = np.flatnonzero(excess > max(MARGIN_PU / 2, 1.05 * np.max(rows @ step - limits, initial=0)))
    broken = broken[np.argsort(-excess[broken], kind="stable")]
    # Neighbours break their limits together, so an even sample of them says more than the very worst.
    broken = broken[:: len(broken) // _CUTS_PER_ROUND + 1]
    new_rows = slopes.tangents(broken, step) * np.where(over > under, 1, -1)[broken, None] if len(broken) else rows[:0]
    excess = excess[broken]

    kva = slopes.state.generator_kva.copy()
    np.add.at(kva, controls.generators, step * np.where(controls.is_reactive, 1j, 1))
    beyond = np.flatnonzero(np.abs(kva) > controls.ratings_kva * (1 + 1e-4))
    direction = (kva[beyond] / np.abs(kva[beyond]) / controls.ratings_kva[beyond])[:, None]
    circle_rows = np.where(controls.is_reactive, direction.imag, direction.real)
    new_rows = np.vstack([new_rows, circle_rows * (beyond[:, None] == controls.generators)])
    excess = np.append(excess, np.abs(kva[beyond]) / controls.ratings_kva[beyond] - 1)
    return new_rows, new_rows @ step - excess
