"""A control that is added from outside the pipeline's files works on a balanced and an unbalanced network alike."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest

from algorithms.advise import advise, what_if
from algorithms.controls.interface import Control, action_at
from algorithms.controls.registry import CONTROLS, control_of
from algorithms.model import Action, Policy, Snapshot
from algorithms.powerflow import solve_flow
from tests.support.networks import both_kinds, edited, with_open


class ToyPolicy(Policy):
    controls: tuple[str, ...] = ("switches", "sources")
    source_step_cost_kw: float = 0.1


class SourceAction(Action):
    kind: str = "source"


class SourceVoltage(Control):
    """The voltage that each source holds, in steps of 0.01 pu."""

    name, element = "sources", "source"
    nouns: ClassVar = {"source": "source voltage"}

    def can_move(self, run):
        return True

    def optimise(self, run, base, alone):
        points = (replace(base.end.point, source_v_pu=np.array([v_pu / 100])) for v_pu in range(95, 115))
        return run.ranked([base, *(replace(base, end=base.end.moved_to(point)) for point in points)])[0]

    def cost_kw(self, run, point):
        return getattr(run.policy, "source_step_cost_kw", 0) * self.differs(run.start.point, point).sum()

    def differs(self, point, target):
        return point.source_v_pu != target.source_v_pu

    def toward(self, point, target, device, parts=1):
        return point.with_value("source_v_pu", device, target.source_v_pu[device])

    def action(self, before, after, target, device):
        figures = action_at(after, "generator", after.network.sources[device].id, 0.0).model_dump()
        return SourceAction(**figures | {"kind": "source", "v_pu": after.point.source_v_pu[device]})

    def apply(self, network, point, action):
        return point.with_value("source_v_pu", self.device_of(network, action), action.v_pu)

    def is_confirmed(self, action, later, telemetry):
        return telemetry("source", action.device, "voltage_pu") == action.v_pu


@pytest.fixture(autouse=True)
def _registered():
    CONTROLS.append(SourceVoltage())
    yield
    CONTROLS.pop()


@both_kinds
def test_a_new_control_is_searched_ordered_priced_and_replayed(network):
    snapshot, policy = Snapshot(network), ToyPolicy(v_max_pu=1.055)
    plan, switching = advise(snapshot, policy), advise(snapshot, Policy(v_max_pu=1.055))
    [step] = [action for action in plan.actions if action.kind == "source"]
    assert step.v_pu == 1.05
    assert "operations and 1 source voltage lower loss" in plan.reason
    assert plan.after.loss_kw < 0.92 * switching.after.loss_kw
    assert {saving.control for saving in plan.savings if saving.alone_kw > 10} == {"switches", "sources"}

    carried_out = edited(with_open(network, plan.open), sources={step.device: {"v_pu": step.v_pu}})
    assert solve_flow(Snapshot(carried_out)).loss_kw == pytest.approx(plan.after.loss_kw)
    replayed = what_if(snapshot, plan.actions, policy)
    assert replayed.is_safe
    assert replayed.after.loss_kw == pytest.approx(plan.after.loss_kw)
    assert control_of(step).is_confirmed(step, (), lambda *point: 1.05)

    too_dear = advise(snapshot, ToyPolicy(v_max_pu=1.055, source_step_cost_kw=50.0))
    assert too_dear.open == switching.open
    assert {action.kind for action in too_dear.actions} == {"close", "open"}
