"""Internal. State estimation by weighted least squares, with the largest normalised residual test for bad data.

It is solved in the dual form, x = x0 + B G^T (G G^T + R)^-1 (z - h), with G = H B. That system has a row for each
meter and none for each load, and needs no network to be observable. In `fit`, x is `state`, x0 `believed`, B `spread`,
H `slopes`, G `sensed`, R `errors` squared, z `values`, and h `readings`, which always come from a full load flow.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from algorithms.model import TiepointError
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.model.compiled import OperatingPoint
from algorithms.state_estimation.meters import Meter
from algorithms.state_estimation.phase_model import PhaseMeterModel
from algorithms.state_estimation.prior import Prior
from algorithms.state_estimation.radial_model import RadialMeterModel

Model = RadialMeterModel | PhaseMeterModel

MOST_DEVIATIONS = 5.0
_MAX_ITERATIONS = 15
_LINEARISED_EVERY = 2  # A current's slope turns fast where its flow is about to reverse.
_SETTLED_DEVIATIONS = 0.02
_MOST_SUSPECTS = 300


@dataclass(frozen=True)
class Fit:
    point: OperatingPoint | None
    """The fitted operating point; None if the load flow has no solution there."""
    demand_kva: Records
    slopes: Any
    system: Any
    """The matrix G G^T + R, of which `factors` is the LU factorisation."""
    factors: Any
    weights: Floats
    readings: Floats
    """What the meters would read in the fitted state."""

    @property
    def misfits(self) -> Floats:
        """By meter. Over a group that bear on each other, they add up to its squared deviations and its units'."""
        return np.asarray(self.weights * (self.system @ self.weights))

    def worst_meters(self) -> list[tuple[int, float]]:
        """Find the most contradicted meter of each group that bear on each other, and by how much it reads high."""
        bound = np.abs(self.weights) * np.sqrt(self.system.diagonal())
        suspects = np.argsort(-bound)[: min(np.count_nonzero(bound > MOST_DEVIATIONS), _MOST_SUSPECTS)]
        if not len(suspects):
            return []
        inverse = self.factors.solve(sparse.eye_array(len(bound), format="csc")[:, suspects].toarray())
        precision = inverse[suspects, np.arange(len(suspects))]
        deviations = np.abs(self.weights[suspects]) / np.sqrt(precision)
        group = csgraph.connected_components(self.system)[1]
        worst = {
            group[suspects[place]]: (int(suspects[place]), self.weights[suspects[place]] / precision[place])
            for place in np.argsort(deviations)
            if deviations[place] > MOST_DEVIATIONS
        }
        return list(worst.values())

    def deviations_of(self, columns: Any) -> tuple[Floats, Floats]:
        """Test errors that would move the readings as each column does: how well each fits, and its size."""
        dense = columns.toarray()
        pull, precision = self.weights @ dense, np.maximum(np.sum(dense * self.factors.solve(dense), axis=0), 1e-30)
        return np.abs(pull) / np.sqrt(precision), pull / precision


def fit(
    model: Model, meters: list[Meter], prior: Prior, source_v_pu: Floats, starts: list[Records], errors: Floats
) -> Fit:
    """Fit by Gauss-Newton from the first of `starts` that has a load flow. Raises `TiepointError` if none has."""
    model.set_meters(meters)
    values, spread, count = np.array([meter.value for meter in meters]), prior.spread(), len(prior.zone)
    believed = np.concatenate([prior.demand_kva.real, prior.demand_kva.imag, source_v_pu])
    state, readings = _first_solvable(model, starts, source_v_pu)
    is_linear = isinstance(model, RadialMeterModel) and all(meter.quantity in ("p_kw", "q_kvar") for meter in meters)
    for iteration in range(_MAX_ITERATIONS):
        if iteration == 0 or (iteration % _LINEARISED_EVERY == 0 and not is_linear):
            slopes = model.slopes()
            sensed = slopes @ spread
            system = (sensed @ sensed.T + sparse.diags_array(errors**2)).tocsc()
            factors = linalg.splu(system)
        weights = factors.solve(values - readings + slopes @ (state - believed))
        before, state = state, believed + spread @ (sensed.T @ weights)
        demand_kva = state[:count] + 1j * state[count : 2 * count]
        point = model.point_with(demand_kva, state[2 * count :].clip(0.5, 1.5))
        found = Fit(point, demand_kva, slopes, system, factors, weights, values - errors**2 * weights)
        if iteration and np.all(np.abs(slopes @ (state - before)) < _SETTLED_DEVIATIONS * errors):
            break
        try:
            readings = model.read(point)
        except TiepointError:
            return replace(found, point=None)
    return found


def _first_solvable(model: Model, starts: list[Records], source_v_pu: Floats) -> tuple[Floats, Floats]:
    try:
        readings = model.read(model.point_with(starts[0], source_v_pu))
    except TiepointError:
        if len(starts) == 1:
            raise
        return _first_solvable(model, starts[1:], source_v_pu)
    return np.concatenate([starts[0].real, starts[0].imag, source_v_pu]), readings


def phases_of_units(model: Model, meters: list[Meter], slopes: Any) -> Ints:
    """Find the phase, 1 to 3 or 0, whose meter each unit moves most. Behind a transformer it may not be its own."""
    rows = [row for row, meter in enumerate(meters) if meter.phase and meter.quantity in ("p_kw", "current_a")]
    if not rows:
        return np.zeros(len(model.owner), np.int64)
    moved = np.abs(slopes[rows][:, : len(model.owner)].toarray())
    moved /= np.maximum(moved.max(axis=1, keepdims=True), 1e-30)
    phases = np.array([1 + "abc".index(meters[row].phase or "") for row in rows])
    return np.asarray(phases[moved.argmax(axis=0)] * (moved.max(axis=0) > 0.2))


def likelier_unit(found: Fit, row: int, prior: Prior, nominal_kva: Records) -> tuple[int, str, float] | None:
    """Find a unit whose reading explains a contradiction as well as this meter's, and is odd beside its neighbours.

    Returns it, with the quantity and the demand that the others give it.
    """
    count, unit_row = len(prior.zone), sparse.eye_array(len(found.weights), format="csc")[:, [row]]
    own, best = found.deviations_of(unit_row)[0][0], None
    parts = ((0, "p_kw", np.real, prior.has_p), (count, "q_kvar", np.imag, prior.has_q))
    for offset, quantity, part, is_measured in parts:
        seen = found.slopes[[row]].toarray()[0, offset : offset + count] != 0
        units = np.flatnonzero(seen & is_measured)
        if not len(units):
            continue
        read, nominal = part(prior.demand_kva[units]), part(nominal_kva[units])
        level = np.median(read[nominal != 0] / nominal[nominal != 0]) if np.count_nonzero(nominal) > 2 else 1
        unusual = read - nominal * level
        odd = np.argsort(-np.abs(unusual))[:20]
        deviations, corrections = found.deviations_of(found.slopes[:, offset + units[odd]])
        oddness = np.abs(unusual[odd])
        is_cured = (np.abs(unusual[odd] + corrections) < 0.35 * oddness) & (deviations > 0.9 * own)
        if is_cured.any() and (best is None or oddness[is_cured][0] > best[0]):
            first = np.argmax(is_cured)
            best = (oddness[first], (int(units[odd[first]]), quantity, float(read[odd[first]] + corrections[first])))
    return best[1] if best else None
