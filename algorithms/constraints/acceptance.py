"""Internal. The acceptance rule: whether a state is acceptable, compared with doing nothing.

Every plan and every step is judged here, on any kind of network, with the local controls settled.

- A limit of the primary that was kept stays kept, and one that was broken gets no materially worse.
- The voltages of the service level are judged together, and its loading never decides.
- No control is made to hunt, and no regulator is fed backwards while it would run away.
- No primary bus leaves the policy's target band, or goes further out of it.
- A plan may worsen its objective only if it `relieves` a violation of the primary.
"""

import functools

import numpy as np

from algorithms.constraints.state import NO_BOUNDS, Bounds, SolvedState
from algorithms.constraints.voltage import VOLTAGE_DRIFT_PU
from algorithms.model import Violation
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.fields import label
from algorithms.model.names import label_owners, label_some
from algorithms.model.wording import against
from algorithms.powerflow.interface import Quantity
from algorithms.topology.feeders import Feeders

RELIEF_SHARE = 0.2
_ROUNDING_PU = 1e-8
_SERVICE_GROWTH_SHARE, _SERVICE_GROWTH_PU = 0.05, 0.02
# Through the source's impedance, any change moves every voltage by a trace. That much is not "further out".
_TARGET_DRIFT_PU = 1e-4


class Acceptance:
    """The rule, with one state as its baseline.

    In restoration, `before_fault` is a second baseline: what was broken then may be so again, and supply comes before
    the service level and the target band. A state that `is_extreme` is the far end of what the readings allow: there
    the service level is judged by its worst node alone.
    """

    def __init__(
        self,
        start: SolvedState,
        before_fault: SolvedState | None = None,
        *,
        keeps_target: bool = True,
        is_extreme: bool = False,
    ) -> None:
        if before_fault and before_fault.flow.by_conductor != start.flow.by_conductor:
            start, before_fault = start.in_phases(), before_fault.in_phases()
        self.start, self.policy, self._before_fault = start, start.policy, before_fault
        self._is_extreme = is_extreme
        self._baselines = (start, before_fault) if before_fault else (start,)
        has_target = start.policy.v_target_min_pu is not None or start.policy.v_target_max_pu is not None
        self.keeps_target = keeps_target and has_target and not before_fault

    @property
    def in_phases(self) -> "Acceptance":
        """The same rule on the rows of conductors."""
        return self if self.start.flow.by_conductor else self._by_conductor

    @functools.cached_property
    def _by_conductor(self) -> "Acceptance":
        start, before_fault = self.start.in_phases(), self._before_fault and self._before_fault.in_phases()
        return Acceptance(start, before_fault, keeps_target=self.keeps_target, is_extreme=self._is_extreme)

    def _on_same_rows(self, *states: SolvedState) -> tuple["Acceptance", list[SolvedState]]:
        if self.start.flow.by_conductor or not any(each.flow.by_conductor for each in states):
            return self, [each.in_phases() if self.start.flow.by_conductor else each for each in states]
        return self.in_phases, [each.in_phases() for each in states]

    @functools.cached_property
    def primary_bounds(self) -> Bounds:
        """The limits of the primary, with each broken one moved out to the baseline's value and a drift beyond."""
        start = self.start
        lower, upper = start.limits.where(~start.is_service, NO_BOUNDS)
        for known in (each for each in self._baselines if not each.is_within_limits):
            drift = np.concatenate(
                [
                    np.full(len(own.values), each.drift_pu(self.policy) + _ROUNDING_PU)
                    for each, own in known.margins.items()
                ]
            )
            drift, is_broken, is_low = (
                drift / known.pu_per_unit,
                known.primary_excess > 0,
                known.values < known.limits.lower,
            )
            lower = np.where(is_broken & is_low, np.minimum(lower, known.values - drift), lower)
            upper = np.where(is_broken & ~is_low, np.maximum(upper, known.values + drift), upper)
        return Bounds(lower, upper)

    @functools.cached_property
    def bounds(self) -> Bounds:
        """The same, within the target band."""
        if not self.keeps_target:
            return self.primary_bounds
        policy, v_pu = self.policy, self.start.values
        low_pu, high_pu = policy.v_target_min_pu or 0.0, policy.v_target_max_pu or np.inf
        target = Bounds(np.fmin(low_pu, v_pu - _TARGET_DRIFT_PU), np.fmax(high_pu, v_pu + _TARGET_DRIFT_PU))
        return self.primary_bounds.within(
            target.where(self.start.rows_of(Quantity.VOLTAGE) & ~self.start.is_service, NO_BOUNDS)
        )

    @functools.cached_property
    def loop_bounds(self) -> Bounds:
        """What holds for the moment that a transfer keeps a loop closed: the policy may allow more loading."""
        start, policy, (lower, upper) = self.start, self.policy, self.primary_bounds
        if not policy.max_loop_loading_pct and all(each.quantity is not None for each in start.margins):
            return self.primary_bounds
        is_loading = start.rows_of(Quantity.LOADING, Quantity.SOURCE_LOADING)
        loop_upper = (
            start.limits.upper * (policy.max_loop_loading_pct or policy.max_loading_pct) / policy.max_loading_pct
        )
        loop_upper = np.where(
            upper > start.limits.upper, np.maximum(upper, loop_upper), np.fmax(loop_upper, start.values)
        )
        return Bounds(lower, np.where(is_loading, loop_upper, upper)).where(
            is_loading | start.rows_of(Quantity.VOLTAGE) | start.rows_where(lambda each: each.holds_in_loop), NO_BOUNDS
        )

    @functools.cached_property
    def service_voltages(self) -> Flags:
        """The rows that are judged together."""
        return self.start.is_service & self.start.rows_of(Quantity.VOLTAGE) & (self._before_fault is None)

    @functools.cached_property
    def service_allowance_pu(self) -> tuple[float, float]:
        """How far out the worst service-level node may be, and all of them summed."""
        excess = self.start.excess[self.service_voltages]
        growth_pu = max(_SERVICE_GROWTH_SHARE * excess.sum(), _SERVICE_GROWTH_PU)
        return excess.max(initial=0) + VOLTAGE_DRIFT_PU, excess.sum() + growth_pu

    def breached_limits(self, state: SolvedState) -> tuple[Violation, ...]:
        """The limits of the primary that a state breaks anew, or makes materially worse."""
        rule, [state] = self._on_same_rows(state)
        return state.name_violations(state.excess_over(rule.primary_bounds))

    def breach_pu(self, state: SolvedState) -> float:
        """The greatest of those breaches."""
        rule, [state] = self._on_same_rows(state)
        return float(state.excess_over(rule.primary_bounds).max(initial=0))

    def admits(self, state: SolvedState) -> bool:
        """Whether a plan may pass through a state, or end in it."""
        return self.objection(state) is None

    def objection(self, state: SolvedState, *, is_in_loop: bool = False) -> str | None:
        """Say what makes a state unacceptable, if anything does. Of several limits, it names the one most exceeded."""
        rule, [state] = self._on_same_rows(state)
        if hunting := [each for each in state.hunting if all(each not in known.hunting for known in self._baselines)]:
            return f"the controls of {label_owners(state.network, hunting, 3)} hunt"
        # A regulator on a loop is fed from both sides, so only what it does there can tell.
        backfed = state.runaway if is_in_loop else state.backfed_regulators
        if backfed := tuple(each for each in backfed if each not in self.start.backfed_regulators):
            return f"regulator {label_some(state.network, 'tap', backfed, 3)} is fed backwards, and runs away"
        if (breach := state.excess_over(rule.loop_bounds if is_in_loop else rule.primary_bounds)).any():
            [worst], was_broken = state.name_violations(breach, 1), rule.start.excess[breach.argmax()] > 0
            return f"{worst}{', worse than now' * bool(was_broken)}"
        return rule.service_objection(state) or (None if is_in_loop else rule._target_objection(state))

    def service_objection(self, state: SolvedState) -> str | None:
        if not self.service_voltages.any():
            return None
        rule, [state] = self._on_same_rows(state)
        excess, (most_pu, most_summed_pu) = state.excess * rule.service_voltages, rule.service_allowance_pu
        if excess.max() > most_pu:
            return f"at the service level {state.name_violations(excess, 1)[0]}, worse than any is now"
        if excess.sum() > most_summed_pu and not self._is_extreme:
            count = np.count_nonzero(excess > rule.start.excess)
            return f"the voltages of {count:,} service-level nodes are further outside their limits than now"
        return None

    def _target_objection(self, state: SolvedState) -> str | None:
        if not self.keeps_target or not (breach := state.excess_over(self.bounds)).any():
            return None
        row, subjects = breach.argmax(), np.concatenate([margins.subjects for margins in state.margins.values()])
        bus, v_pu = state.network.buses[subjects[row]], state.values[row]
        is_low = v_pu < self.bounds.lower[row]
        side, target_pu = ("below", self.policy.v_target_min_pu) if is_low else ("above", self.policy.v_target_max_pu)
        voltage, target = against(v_pu, target_pu or 0.0, 4)
        return (
            f"bus {label(bus.id, bus.name)} is at {voltage} pu, {side} the target of {target} and further out than now"
        )

    @functools.cached_property
    def _violation_of_row(self) -> Ints:
        """Neighbours break a limit together, so the rows of one constraint on one feeder count as one violation."""
        start, compiled = self.start, compile_network(self.start.network)
        feeders, edges = Feeders.of(start.network, compiled.conducting(start.point)), compiled.skeleton.edges
        of_edge = feeders.label[np.where(feeders.is_station[edges["end"]], edges["start"], edges["end"])]
        labels = start.at_subjects(feeders.label, of_edge, 0)
        for number, (_, _, rows) in enumerate(start.spans()):
            labels[rows] += number * len(feeders.label)
        return np.asarray(np.unique(labels, return_inverse=True)[1])

    def newly_broken(self, later: SolvedState, state: SolvedState) -> dict[int, Floats]:
        """The rows' excess in a later state, by violation, for those that the other state does not have at all."""
        if later.is_within_limits:
            return {}
        rule, [later, state] = self._on_same_rows(later, state)
        numbers = rule._violation_of_row
        anew = np.setdiff1d(numbers[later.primary_excess > 0], numbers[state.primary_excess > 0])
        return {number: later.primary_excess * (numbers == number) for number in anew.tolist()}

    def relieves(self, state: SolvedState, other: SolvedState) -> bool:
        """Whether a state clears a primary violation of the other, or cuts it by a fifth, and gives up no more."""
        if state.is_within_limits or other.is_within_limits:
            return state.is_within_limits and not other.is_within_limits
        rule, states = self._on_same_rows(state, other)
        own, others = (np.bincount(rule._violation_of_row, each.primary_excess) for each in states)
        is_telling = np.minimum(own, others) <= (1 - RELIEF_SHARE) * np.maximum(own, others)
        return bool((others - own)[is_telling].sum() > 0)
