"""Every radial configuration of a small script that some safe order of steps reaches, judged in the field.

Each switch moves once at most, and each state on the way keeps the rule, closed loops included. A bus is fed on all of
its conductors or on none.
"""

import functools
from dataclasses import dataclass

import numpy as np

from algorithms.advise import advise
from algorithms.model import Plan, Policy, Snapshot
from tests.support.field import Verdict, carry_out, open_field
from tests.support.field.rule import Rule, State
from tests.support.networks import load

SWITCHES = ("switches",)
# The rule says nothing of the voltage across a tie, so brute force does not look at it.
POLICY = Policy(controls=SWITCHES, max_loop_voltage_pu=2, max_loop_angle_deg=25)
LOSS_TOLERANCE = 0.005


@dataclass(frozen=True)
class Outcome:
    steps: tuple
    open: frozenset
    positions: tuple
    """Where the controls settle depends on the way there."""
    state: State


class BruteForce:
    def __init__(self, script, fault=None):
        self._field = field = open_field(script)
        self._supply = functools.cache(field.wiring.supply)
        before, before_fault, around, self._in_zone = field.settle(), None, set(), []
        if fault:
            self._in_zone, around, _ = field.wiring.fault_zone(field.branch(fault), field.open_links)
            for name in around:
                field.set_open(name, True)
            before, before_fault = field.settle(), before
        self.rule = Rule(field.limits(SWITCHES), before, before_fault=before_fault)
        self._start = self._outcome(tuple(_words("open", name) for name in sorted(around)), before)
        switches = [link.name for link in field.wiring.links if link.is_switch]
        self._ties = [name for name in switches if name in field.open_links]
        self._closed = [name for name in switches if name not in field.open_links]

    def _outcome(self, steps, state):
        return Outcome(steps, frozenset(self._field.open_links), tuple(self._field.positions().items()), state)

    def _step(self, outcome, kind, switch):
        """None if the step breaks the rule."""
        field = self._field
        for name in outcome.open ^ field.open_links:
            field.set_open(name, name in outcome.open)
        for name, position in set(outcome.positions) - set(field.positions().items()):
            field.set_position(name, position)
        field.set_open(switch, kind == "open")
        state = field.settle()
        return None if self.rule.harms(state) else self._outcome((*outcome.steps, _words(kind, switch)), state)

    def _onward(self, outcome, with_transfers):
        wiring, is_live = self._field.wiring, outcome.state.is_live
        closed = [name for name in self._closed if name not in outcome.open]
        dead = [name for name in closed if not is_live[wiring.link(name).conductors[0][0]]]
        for name in dead:
            steps = (*outcome.steps, _words("open", name))
            yield Outcome(steps, outcome.open | {name}, outcome.positions, outcome.state)
        for tie in (name for name in self._ties if name in outcome.open):
            live_ends = is_live[list(wiring.link(tie).conductors[0])].sum()
            if live_ends == 1:
                is_fed, _ = self._supply(outcome.open - {tie})
                is_whole = not np.isin(wiring.bus_of_node[~is_fed], wiring.bus_of_node[is_fed]).any()
                if is_whole and not is_fed[self._in_zone].any():
                    yield self._step(outcome, "close", tie)
            elif live_ends == 2 and with_transfers:
                on_loop = [
                    name
                    for name in closed
                    if name not in dead and (self._supply(outcome.open - {tie} | {name})[0] == is_live).all()
                ]
                if on_loop and (looped := self._step(outcome, "close", tie)):
                    yield from (self._step(looped, "open", name) for name in on_loop)

    def outcomes(self, with_transfers=True):
        """The fewest steps first."""
        reached, seen = [self._start], {(self._start.open, self._start.positions)}
        for outcome in reached:
            yield outcome
            for each in self._onward(outcome, with_transfers):
                if each and (each.open, each.positions) not in seen:
                    seen.add((each.open, each.positions))
                    reached.append(each)

    def least_loss(self):
        return min(self.outcomes(), key=lambda each: each.state.loss_kw)

    def most_restored(self, with_transfers=True):
        return max(self.outcomes(with_transfers), key=lambda each: round(self.rule.restored_kw(each.state), 6))


def _words(kind, switch):
    return f"{kind} {switch.removeprefix('line.')}"


@dataclass(frozen=True)
class Comparison:
    plan: Plan
    verdict: Verdict
    best: Outcome
    shortfall: str
    """Empty if the plan is as good as the best."""
    is_hard: bool
    """For loss, the best takes more than one pair. For restoration, it takes a transfer of healthy load."""


def compare_loss(script):
    best, plan = BruteForce(script).least_loss(), advise(Snapshot(load(script)), POLICY)
    verdict = carry_out(script, plan.actions, controls=SWITCHES)
    # Relief of a primary violation comes before loss.
    is_short = verdict.after.loss_kw > (1 + LOSS_TOLERANCE) * best.state.loss_kw and not verdict.relieved
    shortfall = f"{verdict.after.loss_kw:.3f} kW, where {', '.join(best.steps)} gives {best.state.loss_kw:.3f}"
    return Comparison(plan, verdict, best, shortfall * is_short, len(best.steps) > 2)


def compare_restoration(script, fault):
    search = BruteForce(script, fault)
    best = search.most_restored()
    best_kw, direct_kw = (search.rule.restored_kw(each.state) for each in (best, search.most_restored(False)))
    plan = advise(Snapshot(load(script)), POLICY.overridden({"faults": [fault]}))
    verdict = carry_out(script, plan.actions, controls=SWITCHES, fault=fault)
    shortfall = f"{verdict.restored_kw:.1f} kW restored, where {', '.join(best.steps)} restores {best_kw:.1f}"
    return Comparison(
        plan, verdict, best, shortfall * (verdict.restored_kw < best_kw - 0.01), best_kw > direct_kw + 0.01
    )
