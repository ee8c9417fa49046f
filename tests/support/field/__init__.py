"""The field as a judge: a plan is carried out step by step on the original file, with the local controls on.

It shares no code with the product.
"""

from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.field.in_opendss import OpenDssField
from tests.support.field.rule import Rule, State

ALL_CONTROLS = ("switches", "capacitors", "generators", "taps")


@dataclass(frozen=True)
class Verdict:
    findings: list
    """How the plan breaks the rule. Empty if it is acceptable."""
    loop_findings: list
    """The same, while a loop is closed between the steps of a pair."""
    warnings: list
    """Service voltage after a restoration, which keeps nobody off."""
    relieved: list
    """The primary violations that it clears, or cuts by a fifth."""
    standing: list
    """The primary limits that are broken at the end."""
    restored_kw: float
    before: State
    after: State

    @property
    def saving_kw(self):
        return self.before.loss_kw - self.after.loss_kw

    def bears_out(self, promised_kw):
        """Within 5 % of the promised saving, or 0.2 % of the loss."""
        return abs(self.saving_kw - promised_kw) <= max(0.05 * abs(promised_kw), 0.002 * self.before.loss_kw)


def open_field(file, load_share=1.0):
    if Path(file).suffix.lower() == ".dss":
        return OpenDssField(file, load_share)
    from tests.support.field.in_pandapower import PandapowerField  # It takes seconds to import.

    return PandapowerField(file, load_share)


def as_step(action):
    """From a plan's action, its JSON, or words such as `close tie`."""
    if isinstance(action, str):
        return dict(zip(("kind", "device"), action.split(maxsplit=1), strict=True))
    return {name: value for name, value in dict(action).items() if value is not None}


def carry_out(field, actions, *, controls=ALL_CONTROLS, fault=None, target_pu=None, v_min_pu=None, v_max_pu=None):
    """Takes the steps in a field, or in a file, and judges each state against doing nothing.

    `controls` are those that advice might have moved: where there is one, low voltage counts as primary. With a
    `fault` on a branch, doing nothing is the state in which the switches that feed it have tripped.
    """
    field = open_field(field) if isinstance(field, str | Path) else field
    before, before_fault, in_zone, tripped = field.settle(), None, [], set()
    if fault:
        in_zone, _, tripped = field.wiring.fault_zone(field.branch(fault), field.open_links)
        for name in tripped:
            field.set_open(name, True)
        before, before_fault = field.settle(), before
    assert before.is_solved, "doing nothing has no solution"
    rule = Rule(field.limits(controls, v_min_pu, v_max_pu), before, before_fault=before_fault, target_pu=target_pu)

    findings, loop_findings, states, least_loops = [], [], [], before.loops
    for number, step in enumerate(map(as_step, actions), start=1):
        where = f"step {number}, {step['kind']} {step['device']}"
        try:
            field.do(step)
        except LookupError as error:
            findings.append(f"{where}: cannot be done: {error}")
            continue
        tripped -= {field.switch(step["device"])} if step["kind"] == "open" else set()
        state = field.settle()
        least_loops = min(least_loops, state.loops)
        states.append((where, state, state.loops > least_loops))

    _, after, ends_looped = states[-1] if states else ("", before, False)
    keeps_target = rule.is_for_loss_alone(after)
    for where, state, is_looped in states:
        harms = rule.harms(state) + (rule.off_target(state) if keeps_target else [])
        (loop_findings if is_looped and state is not after else findings).extend(f"{where}: {each}" for each in harms)
        findings += [f"{where}: the fault is fed"] * bool(state.is_live[in_zone].any())
    findings += ["a loop is left closed"] * ends_looped + rule.harms_at_end(after)
    findings += [f"{name} feeds the fault, and no step opens it" for name in sorted(tripped)]
    warnings = rule.service_voltage(after) if fault else []
    return Verdict(
        findings,
        loop_findings,
        warnings,
        rule.relief(after),
        rule.standing(after),
        rule.restored_kw(after),
        before,
        after,
    )


def assert_kept_in_the_field(field, plan, **judging):
    """No step breaks the rule, and the loss before and after is as the plan says."""
    verdict = carry_out(field, plan.actions, **judging)
    assert verdict.findings == verdict.loop_findings == []
    assert verdict.before.loss_kw == pytest.approx(plan.before.loss_kw, rel=1e-4)
    assert verdict.after.loss_kw == pytest.approx(plan.after.loss_kw, rel=1e-4)
