"""Internal. The voltage limits of buses."""

import numpy as np

from algorithms.constraints.interface import Constraint, Margins, all_at
from algorithms.model import Network, Policy, Violation
from algorithms.model.arrays import Floats
from algorithms.model.per_network import once_per_network
from algorithms.powerflow.interface import PowerFlow, Quantity

VOLTAGE_DRIFT_PU = 0.005


@once_per_network
def _stated_limits_pu(network: Network) -> tuple[Floats, dict[bool, tuple[Floats, Floats]]]:
    """By bus; and by the rows of each kind of load flow, once it has asked."""
    return np.array([(bus.v_min_pu, bus.v_max_pu) for bus in network.buses]).T.copy(), {}


class VoltageLimit(Constraint):
    """Each bus keeps its own band, unless the policy gives one for all."""

    quantity = Quantity.VOLTAGE

    def drift_pu(self, policy: Policy) -> float:
        return VOLTAGE_DRIFT_PU

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins:
        v_pu, buses = flow.measure(Quantity.VOLTAGE)
        by_bus, by_row = _stated_limits_pu(flow.network)
        if flow.by_conductor not in by_row:
            by_row[flow.by_conductor] = by_bus[0, buses], by_bus[1, buses]
        lower, upper = (
            stated if given is None else all_at(given, len(buses))
            for stated, given in zip(by_row[flow.by_conductor], (policy.v_min_pu, policy.v_max_pu), strict=True)
        )
        return Margins(v_pu, buses, lower, upper)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        v_pu, bus = margins.values[row], flow.network.buses[margins.subjects[row]].id
        if v_pu < margins.lower[row]:
            return Violation(
                kind="undervoltage", element="bus", id=bus, value=v_pu, limit=round(margins.lower[row], 12)
            )
        return Violation(kind="overvoltage", element="bus", id=bus, value=v_pu, limit=round(margins.upper[row], 12))
