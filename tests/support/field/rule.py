"""When a plan is acceptable, written from the design and from none of the product."""

from dataclasses import dataclass

import numpy as np

DRIFT_PU, DRIFT_PCT = 0.005, 1.0
SUMMED_GROWTH, SUMMED_GROWTH_PU = 0.05, 0.02
RELIEF = 0.2
# Two load flows of one network differ by less than these.
NOISE_PU, NOISE_PCT, NOISE_KW = 2e-5, 0.005, 0.001


@dataclass(frozen=True)
class State:
    """A network with its controls settled. Voltage is NaN where there is no supply."""

    loss_kw: float
    v_pu: np.ndarray
    loading_pct: np.ndarray
    fed_share: np.ndarray
    """Of each load's conductors."""
    is_live: np.ndarray
    loops: int
    is_solved: bool = True
    hunts: bool = False
    runaways: frozenset = frozenset()


@dataclass(frozen=True)
class Limits:
    """What each voltage, loading and load of a `State` belongs to, and what it must keep."""

    nodes: list
    v_min_pu: np.ndarray
    v_max_pu: np.ndarray
    is_service_node: np.ndarray
    branches: list
    max_loading_pct: np.ndarray
    is_service_branch: np.ndarray
    loads: list
    load_kw: np.ndarray


def _outside_pu(state, low_pu, high_pu):
    return np.nan_to_num(np.maximum(low_pu - state.v_pu, state.v_pu - high_pu)).clip(min=0)


def _worst(beyond, words):
    """One finding for all that are beyond what is allowed, naming the furthest."""
    count = int(np.sum(beyond > 0))
    return [words(int(beyond.argmax())) + f", with {count - 1} more" * (count > 1)] if count else []


class Rule:
    """Judges states against doing nothing. After a fault, what was broken before it is still no plan's doing."""

    def __init__(self, limits, before, *, before_fault=None, target_pu=None):
        self._limits, self.before, self._target_pu = limits, before, target_pu
        self._is_restoration = before_fault is not None
        baselines = (before, before_fault or before)
        self._excess_pu = np.maximum(*map(self._voltage_excess_pu, baselines))
        self._excess_pct = np.maximum(*map(self._loading_excess_pct, baselines))

    def _voltage_excess_pu(self, state):
        return _outside_pu(state, self._limits.v_min_pu, self._limits.v_max_pu)

    def _loading_excess_pct(self, state):
        return (state.loading_pct - self._limits.max_loading_pct).clip(min=0) * ~self._limits.is_service_branch

    def harms(self, state):
        """What no state may do, on the way or at the end."""
        if not state.is_solved:
            return ["the load flow has no solution"]
        found = self._supply(state) + self._primary_voltage(state) + self._primary_loading(state)
        found += ["the controls hunt"] * (state.hunts and not self.before.hunts)
        found += [f"{name} is fed backwards and runs away" for name in sorted(state.runaways - self.before.runaways)]
        return found if self._is_restoration else found + self.service_voltage(state)

    def _supply(self, state):
        loads, load_kw, was = self._limits.loads, self._limits.load_kw, self.before.fed_share
        is_cut = state.fed_share < was
        is_half_fed = (was < state.fed_share) & (state.fed_share < 1)
        return _worst(is_cut * (1 + abs(load_kw)), lambda at: f"{loads[at]} is cut off") + _worst(
            is_half_fed * (1 + abs(load_kw)), lambda at: f"{loads[at]} is fed on only some of its phases"
        )

    def _primary_voltage(self, state):
        allowed_pu = np.where(self._excess_pu > NOISE_PU, self._excess_pu + DRIFT_PU, 0) + NOISE_PU
        return _worst(
            (self._voltage_excess_pu(state) - allowed_pu) * ~self._limits.is_service_node,
            lambda at: f"primary voltage: {self._voltage_change(state, at)}",
        )

    def _voltage_change(self, state, at):
        was_pu = np.nan_to_num(self.before.v_pu[at])
        return f"{self._limits.nodes[at]} goes from {was_pu:.4f} to {state.v_pu[at]:.4f} pu"

    def _primary_loading(self, state):
        allowed_pct = np.where(self._excess_pct > NOISE_PCT, self._excess_pct + DRIFT_PCT, 0) + NOISE_PCT
        return _worst(
            self._loading_excess_pct(state) - allowed_pct,
            lambda at: (
                f"primary loading: {self._limits.branches[at]} goes from {self.before.loading_pct[at]:.1f} "
                f"to {state.loading_pct[at]:.1f} %"
            ),
        )

    def service_voltage(self, state):
        is_service = self._limits.is_service_node
        was_pu, now_pu = self._excess_pu * is_service, self._voltage_excess_pu(state) * is_service
        found = []
        if now_pu.max() > was_pu.max() + DRIFT_PU + NOISE_PU:
            found.append(f"service voltage: the worst node goes from {was_pu.max():.4f} to {now_pu.max():.4f} pu out")
        if now_pu.sum() > was_pu.sum() + max(SUMMED_GROWTH * was_pu.sum(), SUMMED_GROWTH_PU):
            found.append(f"service voltage: the summed excess goes from {was_pu.sum():.3f} to {now_pu.sum():.3f} pu")
        return found

    def off_target(self, state):
        if not self._target_pu:
            return []
        further_pu = _outside_pu(state, *self._target_pu) - _outside_pu(self.before, *self._target_pu)
        return _worst(
            (further_pu - NOISE_PU) * ~self._limits.is_service_node,
            lambda at: f"target band: {self._voltage_change(state, at)}",
        )

    def relief(self, state):
        """The primary violations that are cleared, or cut by a fifth."""
        was_pu = self._voltage_excess_pu(self.before) * ~self._limits.is_service_node
        was_pct = self._loading_excess_pct(self.before)
        is_eased_node = (was_pu > NOISE_PU) & (self._voltage_excess_pu(state) <= (1 - RELIEF) * was_pu)
        is_eased_branch = (was_pct > NOISE_PCT) & (self._loading_excess_pct(state) <= (1 - RELIEF) * was_pct)
        return _worst(was_pu * is_eased_node * (state.v_pu > 0), lambda at: self._voltage_change(state, at)) + _worst(
            was_pct * is_eased_branch,
            lambda at: (
                f"{self._limits.branches[at]} goes from {self.before.loading_pct[at]:.1f} "
                f"to {state.loading_pct[at]:.1f} %"
            ),
        )

    def restored_kw(self, state):
        return float(self._limits.load_kw[(self.before.fed_share < 1) & (state.fed_share == 1)].sum())

    def is_for_loss_alone(self, end):
        return not (self._is_restoration or self.restored_kw(end) or self.relief(end))

    def harms_at_end(self, end):
        """What a state on the way may do, and the last may not."""
        if end.loss_kw > self.before.loss_kw + NOISE_KW and self.is_for_loss_alone(end):
            return [f"the loss rises from {self.before.loss_kw:.3f} to {end.loss_kw:.3f} kW, and relieves nothing"]
        return []

    def standing(self, state):
        """The primary limits that a state breaks."""
        limits = self._limits
        return _worst(
            self._voltage_excess_pu(state) * ~limits.is_service_node - NOISE_PU,
            lambda at: f"{limits.nodes[at]} is at {state.v_pu[at]:.4f} pu",
        ) + _worst(
            self._loading_excess_pct(state) - NOISE_PCT,
            lambda at: f"{limits.branches[at]} is at {state.loading_pct[at]:.1f} %",
        )
