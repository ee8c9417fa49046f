"""Internal. The positions of banks and taps in phase coordinates.

Few combinations are each solved. Otherwise the search runs on a model, a load flow judges its result, and the model is
fitted again there. Single steps on exact load flows finish it, where those are cheap enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from algorithms.constraints.excess import is_better
from algorithms.constraints.linear_model import LinearConstraints
from algorithms.constraints.state import Bounds, SolvedState
from algorithms.model.arrays import Floats, Ints
from algorithms.model.history import Ranges
from algorithms.powerflow.interface import Quantity
from algorithms.rng import new_stream
from algorithms.volt_var.integer_search import CHAOS, DESCENT, ENUMERATION, advance, combinations, new_walk
from algorithms.volt_var.position_model import Model, Response, position_responses, walk_model

_MOST_TRIES = 10
_LEAST_RADIUS = 2
_LEAST_GAIN_PER_NODE = 2e-7
_CUT_ROUNDS = 8
_CUTS_PER_ROUND = 50
_TRIALS_PER_DEVICE = 1200
_KICKS_PER_DEVICE = 20
# Breaking a limit that was kept counts this much more than leaving one broken.
_WEIGHT_OF_WORSENING = 1e8
_MARGIN_PU = 1e-5
_ROWS_AT_ONCE = 4000


class _Fit(NamedTuple):
    """A model of one island; and for each bound its row among the slopes, its sign, its excess now, and its weight."""

    response: Response
    rows: Ints
    signs: Floats
    beyond: Floats
    weights: Floats


class PhaseDispatch:
    """Searches positions through three-phase load flows, from `base`. It aims for some bounds and must keep others."""

    def __init__(
        self,
        origin: SolvedState,
        base: SolvedState,
        ranges: Ranges,
        step_cost_kw: float,
        required: Bounds,
        aimed_for: Bounds,
    ) -> None:
        self.best, self.load_flows = base, 0
        self._policy, self._step_cost_kw = origin.policy, step_cost_kw
        self._devices = np.flatnonzero(ranges.is_free)
        self._low, self._high, self._start = (each[self._devices] for each in (ranges.low, ranges.high, ranges.start))
        self._required, self._aimed_for = required, aimed_for
        self._min_gain = 1e-6 * origin.flow.loss_kw
        self._flatness_weight = 0.0
        if origin.policy.objective == "voltage":
            self._flatness_weight = origin.flow.loss_kw / max(self._deviation2(origin), 1e-12)
        self._best_merit = self._merit(base)

    def search(self, is_late: Callable[[], bool]) -> None:
        affordable = self.best.flow.affordable_load_flows
        if self._policy.dispatch == "auto" and combinations(self._low, self._high) <= affordable:
            self._walk_exactly(ENUMERATION, affordable, is_late)
            return
        self._search_models(is_late)
        if self._policy.dispatch == "auto" and 2 * len(self._devices) <= affordable:
            self._walk_exactly(DESCENT, affordable, is_late)

    def _search_models(self, is_late: Callable[[], bool]) -> None:
        """A trust region. A result that is cheaper but just out of limits gets one fit of its own, to bring it back."""
        centre, radius, seen = self.best, int(np.max(self._high - self._low)), {self._positions(self.best).tobytes()}
        fits: dict[bytes, list[_Fit]] = {}
        # On a large circuit a fit is dear, and what a further one gains is a small part of what the last did.
        enough_kw = _LEAST_GAIN_PER_NODE * len(centre.flow.supplied) * centre.flow.loss_kw
        for number in range(_MOST_TRIES):
            here, (violation, cost) = self._positions(centre), self._best_merit
            if here.tobytes() not in fits:
                fits = {key: fit for key, fit in fits.items() if key == self._positions(self.best).tobytes()}
                fits[here.tobytes()] = self._fits(centre)
            positions = here.copy()
            for fit in fits[here.tobytes()]:
                positions[fit.response.places] = self._best_on_model(here[fit.response.places], fit, radius, number)
            if is_late() or (centre is self.best and np.array_equal(positions, here)):
                return
            tried = None if positions.tobytes() in seen else self._try(positions, centre)
            seen.add(positions.tobytes())
            radius = int(np.abs(positions - here).max()) // 2
            if tried is self.best and violation == 0 and cost - self._best_merit[1] < enough_kw:
                return
            if tried and (tried is self.best or (centre is self.best and self._merit(tried)[1] < cost - enough_kw)):
                centre, radius = tried, max(radius, _LEAST_RADIUS)
            elif centre is not self.best:
                centre, radius = self.best, max(radius, 1)
            elif not radius:
                return

    def _walk_exactly(self, method: int, most_trials: int, is_late: Callable[[], bool]) -> None:
        start, merit = self._positions(self.best), self._best_merit
        walk = new_walk(
            method, self._low, self._high, start, new_stream(0), most_trials=most_trials, min_gain=self._min_gain
        )
        while advance(walk, *merit) and not is_late():
            tried = self._try(walk.trial, self.best)
            merit = self._merit(tried) if tried else (np.inf, np.inf)

    def _positions(self, state: SolvedState) -> Ints:
        return state.point.positions[self._devices]

    @staticmethod
    def _deviation2(state: SolvedState) -> float:
        return float(np.nansum((state.flow.measure(Quantity.VOLTAGE).values - 1) ** 2))

    def _merit(self, state: SolvedState) -> tuple[float, float]:
        worsened, left, cost = state.excess_over(self._required), state.excess_over(self._aimed_for), state.flow.loss_kw
        if self._flatness_weight:
            cost = cost / 100 + self._flatness_weight * self._deviation2(state)
        cost += self._step_cost_kw * np.abs(self._positions(state) - self._start).sum()
        return float(_WEIGHT_OF_WORSENING * worsened @ worsened + left @ left + worsened.any()), float(cost)

    def _try(self, positions: Ints, near: SolvedState) -> SolvedState | None:
        every, self.load_flows = near.point.positions, self.load_flows + 1
        every[self._devices] = positions
        state = near.try_point(near.point.with_positions(every))
        if state and is_better(*(merit := self._merit(state)), *self._best_merit, self._min_gain):
            self.best, self._best_merit = state, merit
        return state

    def _fits(self, state: SolvedState) -> list[_Fit]:
        constraints = LinearConstraints(state, self._aimed_for)
        required = constraints.bounds_of(state.search_limits(self._required))
        responses = position_responses(constraints, state.flow.loss_kw, self._devices, self._flatness_weight)
        return [self._fit(response, constraints, Bounds(*required)) for response in responses]

    def _fit(self, response: Response, constraints: LinearConstraints, required: Bounds) -> _Fit:
        """List each bound that must hold, and each that should, of those that the devices can reach."""
        spans, parts = (self._high - self._low)[response.places].astype(float), []
        blocks = np.array_split(response.slopes, len(response.slopes) // _ROWS_AT_ONCE + 1)
        reach = np.concatenate([np.abs(block) @ spans for block in blocks])
        readings, lower, upper, least, most = (
            each[response.rows] for each in (constraints.readings, constraints.lower, constraints.upper, *required)
        )
        for sign, limit, must in ((1.0, upper, most), (-1.0, lower, least)):
            in_reach, is_broken = sign * (readings - limit) + reach > 0, must != limit
            for chosen, bound, weight in ((in_reach, must, _WEIGHT_OF_WORSENING), (in_reach & is_broken, limit, 1.0)):
                rows, beyond = np.flatnonzero(chosen), sign * (readings - bound)[chosen]
                # What is within the margin already need not leave it.
                beyond = np.where(beyond <= 1e-7, np.minimum(beyond + _MARGIN_PU, -1e-9), beyond + _MARGIN_PU)
                parts.append((rows, np.full(len(rows), sign), beyond, np.full(len(rows), weight)))
        return _Fit(response, *map(np.concatenate, zip(*parts, strict=True)))

    def _best_on_model(self, here: Ints, fit: _Fit, radius: int, number: int) -> Ints:
        """Limits join the model as its results break them. Neighbours break together, so an even sample serves."""
        positions, (response, rows, signs, beyond, weights) = here, fit
        low, high, start = (each[response.places] for each in (self._low, self._high, self._start))
        low, high = np.maximum(low, here - radius), np.minimum(high, here + radius)
        is_used = np.zeros(len(rows), bool)
        for cut in range(_CUT_ROUNDS):
            excess = beyond + signs * (response.slopes @ (positions - here))[rows] if cut else beyond
            broken = np.flatnonzero((excess > 0) & ~is_used)
            if cut and not len(broken):
                break
            broken = broken[np.argsort(-weights[broken] * excess[broken] ** 2, kind="stable")]
            is_used[broken[:: len(broken) // _CUTS_PER_ROUND + 1]] = True
            slopes = np.ascontiguousarray(signs[is_used] * response.slopes[rows[is_used]].T)
            terms = (response.gradient, response.curvature, self._step_cost_kw)
            model = Model(here, start, *terms, slopes, weights[is_used], beyond[is_used], here.copy(), here.copy())
            walk = new_walk(
                CHAOS if self._policy.dispatch == "chaos" else DESCENT,
                *(low, high, positions if cut > 1 else here, new_stream(self._policy.seed, 3, number, cut)),
                most_trials=_TRIALS_PER_DEVICE * len(here),
                min_gain=self._min_gain,
                kicks=_KICKS_PER_DEVICE * len(here),
            )
            walk_model(model, walk)
            positions = walk.best
        return positions
