"""Internal. The thermal ratings of branches, switches and sources."""

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.interface import Constraint, Margins
from algorithms.model import Policy, Violation
from algorithms.model.compiled import compile_network
from algorithms.powerflow.interface import PowerFlow, Quantity


class LoadingLimit(Constraint):
    """No element carries more than `max_loading_pct` of its rating. There is one for edges and one for sources."""

    quantity: Quantity

    def __init__(self, quantity: Quantity) -> None:
        self.quantity = quantity

    def drift_pu(self, policy: Policy) -> float:
        return OVERLOAD_AS_VOLTAGE * policy.overload_drift_pct / policy.max_loading_pct

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins:
        most_share = policy.max_loading_pct / 100
        return Margins.at_most(*flow.measure(self.quantity), most_share, OVERLOAD_AS_VOLTAGE / most_share)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        network, subject = flow.network, margins.subjects[row]
        is_edge = self.quantity == Quantity.LOADING
        element, name = (
            compile_network(network).edge_owner[subject] if is_edge else ("source", network.sources[subject].id)
        )
        figures = {"value": 100 * margins.values[row], "limit": round(100 * margins.upper[row], 9)}
        return Violation.model_validate({"kind": "overload", "element": element, "id": name} | figures)
