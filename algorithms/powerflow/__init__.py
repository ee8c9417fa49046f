"""Load flow. Only `solve_flow` is public."""

from algorithms.estimation.direct import apply_readings
from algorithms.model import Flow, Policy, Snapshot
from algorithms.model.case import build_case
from algorithms.powerflow.radial import solve
from algorithms.powerflow.report import describe_flow

__all__ = ["solve_flow"]


def solve_flow(snapshot: Snapshot, policy: Policy | None = None) -> Flow:
    """Solve a radial network with its readings applied. The policy gives the limits and the age at which data is stale.

    Raises `TiepointError` for a loop, and for a load that the network cannot carry.
    """
    policy = policy or Policy()
    case = build_case(snapshot.network, apply_readings(snapshot, policy.max_age_s).point, policy)
    return describe_flow(case, solve(case, case.closed))
