"""Internal. The limit on voltage unbalance."""

from algorithms.constraints.interface import Constraint, Margins
from algorithms.model import Policy, Violation
from algorithms.powerflow.interface import PowerFlow, Quantity


class UnbalanceLimit(Constraint):
    """At each three-phase bus, negative- over positive-sequence voltage stays under `max_unbalance_pct`."""

    quantity = Quantity.UNBALANCE

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        limit_pct = policy.max_unbalance_pct
        return Margins.at_most(*flow.measure(Quantity.UNBALANCE), limit_pct / 100) if limit_pct else None

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        bus, limit_pct = flow.network.buses[margins.subjects[row]].id, round(100 * margins.upper[row], 9)
        return Violation(kind="unbalance", element="bus", id=bus, value=100 * margins.values[row], limit=limit_pct)
