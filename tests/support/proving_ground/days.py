"""Ordinary days, half-hour by half-hour: the network with advice, with none, and with full knowledge."""

import csv
import functools
import itertools
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import numpy as np

from tests.support.field.rule import NOISE_PCT as SOLVER_NOISE_PCT
from tests.support.field.rule import NOISE_PU as SOLVER_NOISE_PU
from tests.support.networks import SHARED
from tests.support.proving_ground.control_room import ControlRoom, daemon_policy
from tests.support.proving_ground.draw import NOISE_PCT, spread, stream
from tests.support.proving_ground.full_knowledge import steps_on_the_truth
from tests.support.proving_ground.judge import TARGET_PU, Allowance, Judge
from tests.support.proving_ground.metering import draw_metering
from tests.support.proving_ground.plant import Demand, Plant
from tests.support.proving_ground.scada import Scada
from tests.support.proving_ground.sites import site_named
from tests.support.proving_ground.switching_operator import Operator
from tests.support.proving_ground.timeline import Timeline

NETWORKS = ("mv_oberrhein", "simbench", "kraftringen533")
LEAST_SAVING_SHARE, MOST_SHARE_OUT = 0.7, 0.1
HEAVY_SHARE_OUT = 0.05
"""In a heavy month the load is raised, 5 % at a time, until with no advice this share of the time is out of limits."""
HISTORY_DAYS = 14
_STEP_S, _STEPS_PER_DAY, _STEP_H = 1800, 48, 0.5
_FIRST_DAY, _MIDNIGHT = date(2018, 3, 1), datetime(2026, 3, 5, tzinfo=UTC)  # Both are Thursdays.
_LARGEST_SHIFT = 2
"""Each load runs up to this many half-hours early or late."""


@dataclass
class Tally:
    energy_kwh: float = 0.0
    is_out: list = field(default_factory=list)
    """By half-hour: whether a limit is broken."""
    steps: int = 0
    operations: int = 0
    """The steps that open or close a switch."""
    harms: list = field(default_factory=list)

    @property
    def half_hours_out(self):
        return sum(self.is_out)

    def add(self, plant, *, was_out=False):
        self.energy_kwh += _STEP_H * plant.state.loss_kw
        self.is_out.append(was_out or _is_out_of_limits(plant))


@dataclass(frozen=True)
class Month:
    network: str
    load_factor: float
    alone: Tally
    informed: Tally
    reactive: Tally
    """With advice that does not look ahead."""
    advised: Tally

    def saving_kwh(self, tally):
        return self.alone.energy_kwh - tally.energy_kwh

    def preventable_out(self, tally):
        """Without the half-hours that are out of limits with no advice and with full knowledge too."""
        each_time = zip(tally.is_out, self.alone.is_out, self.informed.is_out, strict=True)
        return sum(own and not (alone and informed) for own, alone, informed in each_time)

    def misses(self):
        found = []
        for name, tally in (("not looking ahead", self.reactive), ("looking ahead", self.advised)):
            found += [f"{name}, {each}" for each in tally.harms]
            if tally.half_hours_out > self.alone.half_hours_out:
                found.append(f"{name}, it is out of limits for longer than with no advice")
            if self.saving_kwh(tally) < LEAST_SAVING_SHARE * self.saving_kwh(self.informed):
                found.append(f"{name}, it saves less than {LEAST_SAVING_SHARE:.0%} of what full knowledge does")
        if self.preventable_out(self.advised) > MOST_SHARE_OUT * self.preventable_out(self.alone):
            found.append(f"looking ahead leaves over {MOST_SHARE_OUT:.0%} of the time out of limits")
        if self.advised.steps > self.reactive.steps or self.advised.operations > self.reactive.operations:
            found.append("looking ahead takes more steps, or more switch operations, than not looking ahead")
        return found


def _outside_pu(state, low_pu, high_pu):
    return np.nan_to_num(np.maximum(low_pu - state.v_pu, state.v_pu - high_pu)).clip(min=0).max()


def _is_out_of_limits(plant):
    state, limits = plant.state, plant.flow.limits
    is_overloaded = (state.loading_pct > limits.max_loading_pct + SOLVER_NOISE_PCT).any()
    is_out_of_band = _outside_pu(state, limits.v_min_pu, limits.v_max_pu) > SOLVER_NOISE_PU
    return bool(is_overloaded or is_out_of_band or not state.is_solved or (state.fed_share < 1).any())


@functools.cache
def _shape(file, column):
    """From the first day of the history on, as a share of its peak in the month."""
    first, month = str(_FIRST_DAY - timedelta(HISTORY_DAYS)), HISTORY_DAYS * _STEPS_PER_DAY
    with (SHARED / "loads" / "wpd" / file).open() as lines:
        values = np.array([float(row[column] or 0) for row in csv.DictReader(lines) if row["datetime"] >= first])
    return values / values[month : month + 30 * _STEPS_PER_DAY].max()


def _demands(site, days, load_factor, first_day=0):
    rng, count = stream(site.name, "days"), len(site.load_kw)
    load, sun = _shape("demand_train_set4.csv", "demand_MW"), _shape("pv_train_set4.csv", "pv_power_mw")
    sizes, shifts = spread(rng, count), np.array([rng.randint(-_LARGEST_SHIFT, _LARGEST_SHIFT) for _ in range(count)])
    first = (HISTORY_DAYS + first_day) * _STEPS_PER_DAY
    return [
        Demand(load_factor * sizes * load[(step + shifts).clip(min=0)], np.zeros(count), float(sun[step]))
        for step in range(first, first + days * _STEPS_PER_DAY)
    ]


def heavy_load_factor(site, days):
    """Only the half-hours of the highest load are tried, which are those that break a limit first."""
    count = round(HEAVY_SHARE_OUT * days * _STEPS_PER_DAY)

    def is_heavy(load_factor):
        heaviest = sorted(_demands(site, days, load_factor), key=lambda each: -each.load_share.sum())[: 2 * count]
        return _left_alone(site, heaviest).half_hours_out >= count

    return next(filter(is_heavy, (1 + each / 20 for each in itertools.count())))


def _export(site, metering, load_factor):
    """What a historian has of the weeks before, with the network in its normal state."""
    readings, timeline, plant = [], Timeline(_MIDNIGHT - timedelta(HISTORY_DAYS)), Plant(site)
    scada = Scada(
        timeline, plant, SimpleNamespace(ingest=readings.extend), metering, stream(site.name, "historian"), NOISE_PCT
    )
    for step, demand in enumerate(_demands(site, HISTORY_DAYS, load_factor, -HISTORY_DAYS)):
        plant.set_demand(demand)
        (scada.scan if step else scada.connect)()
        timeline.run_until((step + 1) * _STEP_S)
    return readings


def _left_alone(site, demands, opened=None, positions=None):
    plant, tally = Plant(site), Tally()
    plant.opened = opened or plant.opened
    for (kind, device), position in (positions or {}).items():
        plant.flow.do({"kind": kind, "device": device, "position": position})
    for demand in demands:
        plant.set_demand(demand)
        tally.add(plant)
    return tally


def _best_switching(plant, day):
    """Of today's, the normal one, and the study's best for the day's mean and for its peak, as the plant finds them."""
    site, limitless = plant.site, {"max_operations": None, "load_margin_pct": 0.0, "payback_over_s": 0.0}
    policy = daemon_policy().overridden(limitless | {"controls": ("switches",), "explain": False})
    shares, sun = np.mean([each.load_share for each in day], axis=0), np.mean([each.generation_share for each in day])
    candidates = [plant.opened, site.sections.normally_open]
    for demand in (Demand(shares, day[0].hidden_solar_kw, float(sun)), max(day, key=lambda at: at.load_share.sum())):
        plant.set_demand(demand)
        opened = plant.opened
        for step in steps_on_the_truth(plant, policy):
            opened = opened | {step["device"]} if step["kind"] == "open" else opened - {step["device"]}
        candidates.append(opened)

    def rank(opened):
        tally = _left_alone(site, day, opened, plant.flow.positions())
        return tally.half_hours_out, tally.energy_kwh

    return min(dict.fromkeys(candidates), key=rank)


def _step_taps(plant, budgets):
    """Moves each remote tap, a step at a time, while that brings voltage nearer its target band or saves loss."""

    def rank():
        return _is_out_of_limits(plant), round(_outside_pu(plant.state, *TARGET_PU), 4), plant.state.loss_kw

    for unit in (each for each in plant.site.network.transformers if each.id in budgets):
        for direction in (1, -1):
            while budgets[unit.id]:
                position, before = plant.flow.positions()["tap", unit.id], rank()
                if not unit.tap.min_position <= position + direction <= unit.tap.max_position:
                    break
                plant.do({"kind": "tap", "device": unit.id, "position": position + direction})
                if rank() >= before:
                    plant.do({"kind": "tap", "device": unit.id, "position": position})
                    break
                budgets[unit.id] -= 1


def _with_full_knowledge(site, demands):
    """Knows each day's true load beforehand. It switches at midnight, and steps the taps every half-hour.

    So no switch moves twice in a day, and each tap keeps its daily budget. Every figure is the plant's. This is a
    schedule that can be kept and not a proven optimum, so advice may save more than all of it.
    """
    plant, tally, tap_budget = Plant(site), Tally(), daemon_policy().max_daily_tap_operations
    taps = [each.id for each in site.network.transformers if each.tap and each.tap.is_remote]
    for first in range(0, len(demands), _STEPS_PER_DAY):
        day, budgets = demands[first : first + _STEPS_PER_DAY], dict.fromkeys(taps, tap_budget)
        was_open, plant.opened = plant.opened, _best_switching(plant, day)
        for demand in day:
            plant.set_demand(demand)
            _step_taps(plant, budgets)
            tally.add(plant)
        tally.operations += len(was_open ^ plant.opened)
        tally.steps += len(was_open ^ plant.opened) + sum(tap_budget - left for left in budgets.values())
    return tally


class _AdvisedDays:
    """Feeder heads and busbars are scanned every half-hour, and after every step."""

    def __init__(self, site, load_factor, *, looks_ahead):
        self.tally, self._timeline = Tally(), Timeline(_MIDNIGHT)
        self._judge = Judge(site, Allowance(NOISE_PCT))
        self._room = ControlRoom(
            self._timeline, site.network, _STEP_S, policy={} if looks_ahead else {"look_ahead_s": 0}
        )
        rng = stream(site.name, "days' meters")
        self._scada = Scada(self._timeline, self._judge.plant, self._room, draw_metering(site, rng), rng, NOISE_PCT)
        self._operator = Operator(self._timeline, self._room, self._scada, self._judge, self)
        self._timeline.after_each = self._watch
        if looks_ahead:
            self._room.import_history(_export(site, self._scada.metering, load_factor))

    def _watch(self):
        self._room.catch_up()
        self._operator.look()

    def tell(self, words):
        """A month is too long a story."""

    def on_plan_ended(self, *, is_whole):
        """The days go on, whatever becomes of a plan."""

    def on_harm(self, findings):
        day, hour = divmod(self._timeline.now_s / 3600, 24)
        self.tally.harms.append(f"day {day + 1:.0f} at {hour:.1f} h, {findings[0].kind}: {findings[0].detail}")

    def on_step(self, done, steps):
        self.tally.steps += 1
        self.tally.operations += steps[done - 1]["kind"] in ("open", "close")
        self._timeline.after(1.0, self._scada.scan)

    def live(self, demands):
        try:
            for step, demand in enumerate(demands):
                self._judge.history.clear()
                self._judge.enter(demand)
                # The load has moved before any advice could, and a limit broken then counts for the whole half-hour.
                was_out = _is_out_of_limits(self._judge.plant)
                (self._scada.scan if step else self._scada.connect)()
                self._timeline.run_until((step + 1) * _STEP_S)
                self.tally.add(self._judge.plant, was_out=was_out)
        finally:
            self._room.close()
        return self.tally


def live_through(days, name, *, is_heavy=False):
    site = site_named(name)
    demands = _demands(site, days, load_factor := heavy_load_factor(site, days) if is_heavy else 1.0)
    advised = (_AdvisedDays(site, load_factor, looks_ahead=each).live(demands) for each in (False, True))
    return Month(name, load_factor, _left_alone(site, demands), _with_full_knowledge(site, demands), *advised)
