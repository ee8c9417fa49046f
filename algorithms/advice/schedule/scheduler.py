"""Internal. Finds the schedule that loses the least energy, within the limits and the budgets, in safe steps.

It gathers good configurations from searches at several loads, and chooses among them by dynamic programming. Each
stretch of the result is then searched again for its own mean load, until nothing improves or the work is spent. A small
network has all its configurations tried, which makes the result exact.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from algorithms.advice.coordination import coordinate, new_run
from algorithms.advice.interlocks import find_interlocks, locking
from algorithms.advice.protection_report import protection_warnings
from algorithms.advice.reason import count_in_words
from algorithms.advice.reporting import data_warnings, open_switches
from algorithms.advice.schedule.candidates import Candidates, Configuration, cost_kw
from algorithms.advice.schedule.dynamic_programme import Change, cheapest_path
from algorithms.advice.schedule.periods import Periods, periods_of
from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.controls.registry import point_after
from algorithms.model import ErrorCode, Policy, Problem, Snapshot, TiepointError, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.history import BUDGET_PERIOD, position_ranges
from algorithms.model.locks import check_locks
from algorithms.model.look_ahead import Period, Schedule
from algorithms.model.wording import from_to
from algorithms.reconfiguration.effort import Clock, Effort
from algorithms.switching.sequence import SwitchingSequence
from algorithms.switching.settings import is_at, orders_toward

# The load flows to spend are this many nodes solved, where each flow costs as much as some nodes more.
_NODES_SOLVED, _NODES_OF_OVERHEAD = 2_000_000, 40
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 16, 1_200
_SEARCHED_LOADS, _MOST_SEARCHES, _MOST_ROUNDS = 6, 24, 12
_NEIGHBOURS_KEPT, _PREFIXES_KEPT = 4, 8
_MOST_FAILURES_OF_A_CHANGE = 3
_TRACE_SHARE = 1e-7  # Of the energy: what an operation costs at least, so that none is made for nothing.


def find_schedule(snapshot: Snapshot, policy: Policy, clock: Clock | None) -> Schedule:
    check_locks(snapshot.network, policy)
    unfit = {"objective": policy.objective != "loss", "faults": policy.faults}
    for name in (
        name for name, is_set in (unfit | {"isolate": policy.isolate, "to_normal": policy.to_normal}).items() if is_set
    ):
        raise TiepointError(
            ErrorCode.INVALID_POLICY, Problem("a schedule only lowers loss on a sound network", field=name)
        )
    return _Scheduler(snapshot, policy, periods_of(snapshot, policy), Effort(policy, clock)).schedule()


class _Scheduler:
    def __init__(self, snapshot: Snapshot, policy: Policy, periods: Periods, effort: Effort) -> None:
        self._network = network = snapshot.network
        self._periods, self._effort = periods, effort
        first, stepped = periods.first, [*(f"capacitor:{each.id}" for each in network.capacitors)]
        stepped += [f"tap:{each.id}" for each in network.transformers]
        interlocks = find_interlocks(snapshot, first, np.zeros(len(first.in_doubt), bool))
        automatic = tuple(itertools.compress(stepped, first.point.is_automatic))
        controls = tuple(each for each in policy.controls if each != "generators")
        policy = policy.model_copy(update={"controls": controls})
        self._policy = locking(policy, interlocks.locks, interlocks.doubt_locks, interlocks.data_locks, automatic)
        staying = list(self._staying())
        self._ranges = position_ranges(snapshot, staying[0].point, self._policy, first.history)
        self._candidates = Candidates(staying, self._ranges)
        self._before_kwh = float(periods.hours @ [each.flow.loss_kw for each in staying])
        self._level_kwh = self._costs_of_moves()
        self._orders: dict[Change, SwitchingSequence | None] = {}
        self._is_exhaustive = False
        self._barred, self._searched = set[Change](), set[tuple[Configuration, range]]()
        affordable = _NODES_SOLVED // (len(staying[0].flow.supplied) + _NODES_OF_OVERHEAD)
        self._most_load_flows = max(affordable, _FEWEST_CANDIDATES * len(staying))

    def _staying(self) -> Iterator[SolvedState]:
        """Local controls go on from where the period before has left them."""
        state = None
        for time, point in zip(self._periods.times, self._periods.points, strict=True):
            try:
                here = point.with_positions(state.point.positions) if state else point
                state = state.moved_to(here) if state else solve_state(self._network, here, self._policy)
            except TiepointError as error:
                problems = (replace(each, message=f"at {time.isoformat()}, {each.message}") for each in error.problems)
                raise TiepointError(error.code, problems) from None
            yield state

    def _costs_of_moves(self) -> Floats:
        """By level of a configuration. A cost in kW is what the move must save for an hour."""
        policy, mean_kw = self._policy, self._before_kwh / self._periods.hours.sum()
        share_kwh, is_manual = (
            policy.operation_cost_pct / 100 * mean_kw,
            compile_network(self._network).switch_is_manual,
        )
        switch_kwh = policy.operation_cost_kw + share_kwh + is_manual * policy.manual_operation_cost_kw
        step_kwh = np.full(len(self._candidates.stepped), policy.step_cost_kw + share_kwh / 5)
        return np.asarray(np.append(switch_kwh, step_kwh) + _TRACE_SHARE * self._before_kwh + 1e-12)

    def schedule(self) -> Schedule:
        candidates, count = self._candidates, len(self._periods.times)
        if everything := candidates.everything(min(self._most_load_flows // count, _MOST_CANDIDATES)):
            candidates.add(everything)
            self._is_exhaustive = True
            return self._report(self._safe_path())
        self._search_loads()
        path = self._safe_path()
        for _ in range(_MOST_ROUNDS):
            known = len(candidates.known)
            self._add(self._better_for_stretches(path))
            if len(candidates.known) == known:
                break
            path = self._safe_path()
        return self._report(path)

    @property
    def _load_flows_left(self) -> int:
        is_over = self._effort.is_late() or len(self._candidates.known) >= _MOST_CANDIDATES
        return 0 if is_over else self._most_load_flows - self._candidates.load_flows

    def _add(self, configurations: Iterator[Configuration]) -> None:
        while self._load_flows_left > 0 and (configuration := next(configurations, None)):
            self._candidates.add([configuration])

    def _search(self, start: SolvedState | None, most_operations: int | None, hours: float) -> list[Configuration]:
        """The states at which the best plan from here may stop, the last first. It has so many hours to pay in."""
        if start is None:
            return []
        costs = ("operation_cost_kw", "operation_cost_pct", "manual_operation_cost_kw", "step_cost_kw")
        update = {name: getattr(self._policy, name) / hours for name in costs} | {"max_operations": most_operations}
        ranges = replace(self._ranges, start=start.point.positions)
        run = new_run(start.under(self._policy.model_copy(update=update)), ranges, Effort(self._policy, None))
        point, stops = start.point, []
        for action in coordinate(run).sequence.actions:
            point = point_after(self._network, point, action)
            stops += [self._candidates.of(point)] * action.may_stop
        return stops[::-1]

    def _search_loads(self) -> None:
        """Search at the mean load, and at the periods that are least like each other, the heaviest first."""
        periods, staying, most = self._periods, self._candidates.staying, self._policy.max_operations
        whole_h = float(periods.hours.sum())
        at_mean = self._search(staying[0].try_point(periods.mean(range(len(staying)))), most, whole_h)
        self._candidates.add(at_mean[:1])
        demand_kw = np.array([np.append(each.load_kva.real, -each.generator_kva.real) for each in periods.points])
        chosen, distance = int(demand_kw.sum(axis=1).argmax()), np.full(len(staying), np.inf)
        for _ in range(_SEARCHED_LOADS):
            self._add(iter(self._search(staying[chosen], most, whole_h / 2)[: self._load_flows_left > 0]))
            distance = np.minimum(distance, np.abs(demand_kw - demand_kw[chosen]).sum(axis=1))
            if not distance[chosen := int(distance.argmax())]:
                break
        self._add(iter(at_mean[:: len(at_mean) // _PREFIXES_KEPT + 1]))

    def _better_for_stretches(self, path: list[Configuration]) -> Iterator[Configuration]:
        """For each stretch with one configuration, the longest first: a new search, and then its best neighbours."""
        candidates, periods, budget = self._candidates, self._periods, self._policy.max_operations
        stretches = [(each, list(group)) for each, group in itertools.groupby(range(len(path)), path.__getitem__)]
        spare = None if budget is None else budget - self._operations_in(path)
        for own, numbers in sorted(stretches, key=lambda each: -len(each[1])):
            stretch = range(numbers[0], numbers[-1] + 1)
            if (own, stretch) in self._searched:
                continue
            self._searched.add((own, stretch))
            if not (staying := candidates.staying[0].try_point(periods.mean(stretch))):
                continue
            if len(self._searched) <= _MOST_SEARCHES - _SEARCHED_LOADS:
                hours = float(periods.hours[numbers].sum())
                yield from self._search(candidates.state_at(own, staying), spare, hours)[:1]
            most = max(self._load_flows_left, 0) // 8
            near = list(itertools.islice(candidates.neighbours(own), most + 1))
            if len(near) <= most:
                near = [each for each in near if each not in candidates.known]
                rule = Acceptance(staying)
                yield from sorted(near, key=lambda each: cost_kw(candidates.state_at(each, staying), rule))[
                    :_NEIGHBOURS_KEPT
                ]

    def _operations_in(self, path: list[Configuration]) -> int:
        return int(self._moves_in(path)[:, : self._candidates.switch_count].sum())

    def _moves_in(self, path: list[Configuration]) -> Floats:
        """By period and level."""
        levels = [each.levels for each in (next(iter(self._candidates.known)), *path)]
        return np.asarray(np.abs(np.diff(levels, axis=0)))

    def _safe_path(self) -> list[Configuration]:
        """A change with no safe order is barred, and a device that moves too often is made dearer, until none is."""
        known = list(self._candidates.known)
        period_kwh = (np.array(list(self._candidates.known.values())) * self._periods.hours).T
        levels = np.array([each.levels for each in known]).reshape(len(known), -1)
        moving = np.flatnonzero(np.ptp(levels, axis=0))
        while True:
            move_kwh, operations = np.zeros((len(known),) * 2), np.zeros((len(known),) * 2, np.int64)
            for level in moving.tolist():
                apart = np.abs(np.subtract.outer(levels[:, level], levels[:, level]))
                move_kwh += apart * self._level_kwh[level]
                operations += apart * (level < self._candidates.switch_count)
            path = cheapest_path(period_kwh, move_kwh, operations, self._policy.max_operations, self._barred)
            if (is_overworked := self._overworked([known[each] for each in path])).any():
                self._level_kwh[is_overworked] = np.maximum(2 * self._level_kwh[is_overworked], 1e-5 * self._before_kwh)
            elif unsafe := [each for each in _changes(path) if not self._order(each)]:
                self._bar(unsafe)
            else:
                return [known[each] for each in path]

    def _bar(self, unsafe: list[Change]) -> None:
        """A change that has failed in a few periods is tried in all at once, or on a large network given up."""
        self._barred.update(unsafe)
        failures = Counter(each[1:] for each in self._barred)
        for _, before, after in (each for each in unsafe if failures[each[1:]] >= _MOST_FAILURES_OF_A_CHANGE):
            changes = ((period, before, after) for period in range(len(self._periods.times)))
            self._barred.update(each for each in changes if not (self._is_exhaustive and self._order(each)))

    def _overworked(self, path: list[Configuration]) -> Flags:
        """Mark the levels that move more in some 24 hours than their daily budget allows."""
        network, policy, banks = self._network, self._policy, len(self._network.capacitors)
        budgets = [policy.max_daily_switch_operations] * len(network.switches)
        for index in self._candidates.stepped.tolist():
            device = network.capacitors[index] if index < banks else network.transformers[index - banks].tap
            usual = policy.max_daily_capacitor_operations if index < banks else policy.max_daily_tap_operations
            budgets.append(usual if not device or device.max_daily_operations is None else device.max_daily_operations)
        so_far = np.cumsum(moves := self._moves_in(path), axis=0)
        times_s = np.array([each.timestamp() for each in self._periods.times])
        first = np.searchsorted(times_s, times_s - BUDGET_PERIOD.total_seconds(), "right")
        most = (so_far - so_far[first] + moves[first]).max(axis=0)
        return np.asarray(most > np.array([np.inf if each is None else each for each in budgets]))

    def _order(self, change: Change) -> SwitchingSequence | None:
        if change not in self._orders:
            known, staying = list(self._candidates.known), self._candidates.staying[change[0]]
            before, after = (self._candidates.state_at(known[each], staying) for each in change[1:])
            tried = orders_toward(Acceptance(before, keeps_target=False), after) if before and after else ()
            self._orders[change] = next((each for each in tried if after and is_at(each.end.point, after.point)), None)
        return self._orders[change]

    def _report(self, path: list[Configuration]) -> Schedule:
        candidates, periods, known = self._candidates, list[Period](), list(self._candidates.known)
        orders = {each[0]: self._order(each) for each in _changes([known.index(each) for each in path])}
        for number, (own, staying) in enumerate(zip(path, candidates.staying, strict=True)):
            order, state = orders.get(number), candidates.state_at(own, staying) or staying
            edges = self._periods.edges[number]
            band_kw, at_risk = list(map(_net_kw, edges)), _broken_at(staying, edges)
            period = Period(
                time=self._periods.times[number],
                hours=self._periods.hours[number],
                open=open_switches(self._network, state.point),
                actions=order.numbered() if order else (),
                loss_kw=state.flow.loss_kw,
                before_kw=staying.flow.loss_kw,
                load_kw=staying.point.load_kva.real.sum(),
                violations=state.violations[:5],
                violations_before=staying.violations[:5],
                net_kw=_net_kw(staying.point),
                net_band_kw=(min(band_kw), max(band_kw)) if band_kw else None,
                at_risk=at_risk if own == known[0] else _broken_at(state, edges),
                at_risk_before=at_risk,
            )
            periods.append(period)
        energy_kwh = sum(each.loss_kw * each.hours for each in periods)
        return Schedule(
            reason=_reason(periods, self._before_kwh, energy_kwh),
            energy_kwh=energy_kwh,
            before_kwh=self._before_kwh,
            operations=self._operations_in(path),
            periods=tuple(periods),
            warnings=data_warnings(self._periods.first) + protection_warnings(candidates.staying[0]),
        )


def _net_kw(point: OperatingPoint) -> float:
    return float(point.load_kva.real.sum() - point.generator_kva.real.sum())


def _broken_at(state: SolvedState, edges: tuple[OperatingPoint, ...]) -> tuple[Violation, ...]:
    """With the devices as in this state, and the load at the edges of its band."""
    moved = (
        state.try_point(replace(state.point.with_loads(each.load_kva), generator_kva=each.generator_kva))
        for each in edges
    )
    worst = max(filter(None, moved), key=lambda each: each.primary_excess.max(initial=0), default=None)
    return worst.violations[:5] if worst else ()


def _changes(path: list[int]) -> list[Change]:
    return [(period, *pair) for period, pair in enumerate(itertools.pairwise([0, *path])) if pair[0] != pair[1]]


def _reason(periods: list[Period], before_kwh: float, energy_kwh: float) -> str:
    actions, changes = (
        tuple(action for each in periods for action in each.actions),
        sum(bool(each.actions) for each in periods),
    )
    reason = f"Nothing that the policy allows was found to lower the loss of {before_kwh:,.1f} kWh."
    if actions:
        verb = ("lower" if energy_kwh < before_kwh else "raise") + "s" * (len(actions) == 1)
        steps = count_in_words(actions) + f" at {changes} times" * (changes > 1)
        reason = f"{steps} {verb} the loss {from_to(before_kwh, energy_kwh, 1)} kWh."
    before_h, after_h = (
        sum(each.hours for each in periods if getattr(each, name)) for name in ("violations_before", "violations")
    )
    return reason + f" Limits are broken for {after_h:g} h, against {before_h:g} h if nothing is done." * bool(before_h)
