"""Judges each step in the plant, and keeps the history by which a twin of the plant can be brought to any moment."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tests.support.field.rule import Rule
from tests.support.proving_ground.plant import Demand, Mishap, Plant

ONTO_FAULT, ONTO_DEAD_SOURCE = "closes onto a fault", "closes onto a dead source"
ONTO_WORK = "closes onto a crew's work"
CUTS_OFF, BREAKS_RULE, IMPOSSIBLE = "cuts off a healthy customer", "breaks the acceptance rule", "cannot be done"
PLAN_BEGINS, PLAN_ENDS = "plan begins", "plan ends"
TARGET_PU = (0.95, 1.05)
VOLTMETER_SHARE = 0.2
"""A voltmeter's error, as a share of a flow meter's."""
_SIGMAS, _WIDEST_DROP_PU = 3, 0.1


class Finding(NamedTuple):
    kind: str
    detail: str


@dataclass(frozen=True)
class Order:
    """The plan that has just begun is an outage, a return to normal or a prevention, so it may raise the loss."""

    announced: frozenset = frozenset()
    """The loads that it says will lose their supply."""
    warns_of_service_level: bool = False


@dataclass(frozen=True)
class Allowance:
    """What the meters' error explains: three standard deviations of the drawn noise.

    Loading and loss may be off by that share. Voltage may be off by that share of the widest drop that the limits
    allow, 0.1 pu, and by three standard deviations of a voltmeter.
    """

    noise_pct: float

    @property
    def share(self):
        return _SIGMAS * self.noise_pct / 100

    @property
    def voltage_pu(self):
        return self.share * (_WIDEST_DROP_PU + VOLTMETER_SHARE)

    def at_best(self, state):
        v_pu = state.v_pu - (state.v_pu - 1).clip(-self.voltage_pu, self.voltage_pu)
        kept = 1 - self.share
        return replace(state, v_pu=v_pu, loading_pct=state.loading_pct * kept, loss_kw=state.loss_kw * kept)

    def at_worst(self, state):
        v_pu = state.v_pu + np.sign(state.v_pu - 1) * self.voltage_pu
        return replace(state, v_pu=v_pu, loading_pct=state.loading_pct * (1 + self.share))


class Judge:
    """Doing nothing is the state in which a plan began, or in which a mishap has left it since.

    Protection has cleared a fault before any step is taken. So those whom its isolation takes with it are off already,
    and are not counted as cut off.
    """

    def __init__(self, site, allowance, history=()):
        self.plant, self.allowance, self.history, self.findings = Plant(site), allowance, [], []
        self._baseline = self._before_outage = self._order = self._before_order = None
        for entry in history:
            self.enter(entry)

    def twin(self, history):
        return Judge(self.plant.site, self.allowance, history)

    def enter(self, entry):
        """Takes a demand, a mishap, a step or a plan's beginning or end, and returns what harm it does."""
        plant, self.findings = self.plant, []
        self.history.append(entry)
        if isinstance(entry, dict):
            self.findings = self._take(entry)
        elif entry == PLAN_ENDS:
            self.findings = [Finding(BREAKS_RULE, each) for each in self._harms_at_end()]
        elif isinstance(entry, Order):
            self._order, self._before_order = entry, plant.state
        else:
            self._order = None if entry == PLAN_BEGINS else self._order
            if isinstance(entry, Demand):
                plant.set_demand(entry)
            elif isinstance(entry, Mishap):
                healthy = self._before_outage or (self._before_order if entry.works else None) or plant.state
                plant.suffer(entry)
                self._before_outage = healthy if (plant.state.fed_share < healthy.fed_share).any() else None
            self._baseline = plant.state
        return self.findings

    def _rule(self, baseline):
        before_fault = self._before_outage or (baseline if self._order and self._order.warns_of_service_level else None)
        return Rule(
            self.plant.flow.limits, self._less_announced(baseline), before_fault=before_fault, target_pu=TARGET_PU
        )

    def _less_announced(self, state):
        """What an order has said that it will cut off counts as off already."""
        if not (self._order and self._order.announced):
            return state
        is_kept = [each.id not in self._order.announced for each in self.plant.site.network.loads]
        return replace(state, fed_share=state.fed_share * is_kept)

    def _take(self, step):
        plant, before = self.plant, self._less_announced(self.plant.state)
        try:
            plant.do(step)
        except LookupError as error:
            return [Finding(IMPOSSIBLE, str(error))]
        supplied, state = plant.supplied(), plant.state
        if fed := [fault.branch for fault in plant.faults if fault.section in supplied]:
            return [Finding(ONTO_FAULT, f"the fault on {fed[0]} is fed")]
        if fed := [name for name in plant.lost_sources if plant.site.sections.of_source[name] in supplied]:
            return [Finding(ONTO_DEAD_SOURCE, f"source {fed[0]} is fed backwards")]
        if fed := [name for name in plant.works if plant.site.sections.of_branch[name] in supplied]:
            return [Finding(ONTO_WORK, f"{fed[0]} is fed")]
        if state.is_solved and (is_cut := state.fed_share < before.fed_share).any():
            cut_kw = (plant.demand.load_share * plant.site.load_kw)[is_cut].sum()
            return [Finding(CUTS_OFF, f"{is_cut.sum()} loads of {cut_kw:,.0f} kW lose their supply")]
        return [Finding(BREAKS_RULE, each) for each in self._rule(self._baseline).harms(self.allowance.at_best(state))]

    def _harms_at_end(self):
        state, baseline = self.plant.state, self._baseline
        if state.loops > baseline.loops:
            return ["a loop is left closed"]
        if self._order:
            return []
        # Opening a loop may cost loss, and so may relieving what the meters could have shown as a violation.
        as_metered = self._rule(self.allowance.at_worst(baseline))
        if state.loops < baseline.loops or not as_metered.is_for_loss_alone(state):
            return []
        rule, at_best = self._rule(baseline), self.allowance.at_best(state)
        return rule.harms_at_end(at_best) + rule.off_target(at_best)
