"""A constraint that is added from outside the pipeline's files binds on a balanced and an unbalanced network alike."""

import numpy as np
import pytest

from algorithms.advise import advise, what_if
from algorithms.constraints.interface import Constraint, Margins
from algorithms.constraints.registry import CONSTRAINTS
from algorithms.model import Policy, Snapshot, Violation
from algorithms.powerflow import solve_flow
from algorithms.powerflow.interface import Quantity
from tests.support.networks import both_kinds, with_open


class ToyPolicy(Policy):
    hospital_v_min_pu: float | None = None
    most_cable_a: float | None = None


class HospitalVoltage(Constraint):
    """Its rows are the load flow's own, so the searches keep it as they go."""

    quantity = Quantity.VOLTAGE

    def margins(self, flow, policy):
        if not getattr(policy, "hospital_v_min_pu", None):
            return None
        v_pu, buses = flow.measure(Quantity.VOLTAGE)
        is_hospital = np.array([bus.id == "32" for bus in flow.network.buses])[buses]
        return Margins(v_pu, buses, np.where(is_hospital, policy.hospital_v_min_pu, 0.0), np.full(len(buses), np.inf))

    def violation(self, flow, policy, margins, row):
        return Violation(
            kind="undervoltage", element="bus", id="32", value=margins.values[row], limit=margins.lower[row]
        )


class CableCurrent(Constraint):
    """The searches know nothing of it."""

    def margins(self, flow, policy):
        if not getattr(policy, "most_cable_a", None):
            return None
        cable = [branch.id for branch in flow.network.branches].index("18")
        return Margins.at_most(np.array([flow.current_a(cable)]), np.array([cable]), policy.most_cable_a, 1e-3)

    def violation(self, flow, policy, margins, row):
        share_pct = 100 * margins.values[row] / policy.most_cable_a
        return Violation(kind="overload", element="branch", id="18", value=share_pct, limit=100)


@pytest.fixture(autouse=True)
def _registered():
    CONSTRAINTS.extend(toys := [HospitalVoltage(), CableCurrent()])
    yield
    del CONSTRAINTS[-len(toys) :]


def flow_after(network, plan):
    return solve_flow(Snapshot(with_open(network, plan.open)))


@both_kinds
def test_a_constraint_on_a_measured_quantity_steers_the_search(network):
    def hospital_pu(plan):
        return next(bus.v_pu for bus in flow_after(network, plan).buses if bus.id == "32")

    free, held = advise(Snapshot(network)), advise(Snapshot(network), ToyPolicy(hospital_v_min_pu=0.94))
    assert hospital_pu(free) < 0.94 <= hospital_pu(held)
    assert [each.id for each in held.violations_before] == ["32"]
    assert (held.status, held.violations) == ("recommended", ())
    assert held.after.loss_kw < 1.01 * free.after.loss_kw


@both_kinds
def test_a_constraint_that_no_search_knows_is_kept_on_every_step(network):
    def cable_a(plan):
        return next(branch.current_a for branch in flow_after(network, plan).branches if branch.id == "18")

    policy = ToyPolicy(most_cable_a=55.0)
    free, held = advise(Snapshot(network)), advise(Snapshot(network), policy)
    assert cable_a(held) <= 55 < cable_a(free)
    assert held.status == "recommended"
    assert held.after.loss_kw < 0.85 * held.before.loss_kw
    assert "branch 18 is loaded to" in " ".join(what_if(Snapshot(network), free.actions, policy).problems)
