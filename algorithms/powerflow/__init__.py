"""Load flow. Only `solve_flow` and `solve_three_phase` are public."""

from algorithms.model import (
    BranchResult,
    BusResult,
    ErrorCode,
    Flow,
    Network,
    PhaseFlow,
    Policy,
    Snapshot,
    TiepointError,
)
from algorithms.model.case import build_case
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.powerflow.graph import has_only_station_loops
from algorithms.powerflow.radial import solve
from algorithms.powerflow.report import describe_flow

__all__ = ["solve_flow", "solve_three_phase"]


def solve_flow(snapshot: Snapshot, policy: Policy | None = None, *, allows_loops: bool = False) -> Flow:
    """Solve a network with its readings applied. The policy gives the limits and the age at which data is stale.

    A balanced network must be radial, but for transformers in parallel, unless it `allows_loops`.
    For an unbalanced one, a bus's voltage is the mean of its phases, and a branch's current is the highest.
    Raises `TiepointError` for a loop, and for a load that cannot be carried.
    """
    policy = policy or Policy()
    network, point = snapshot.network, _estimated(snapshot, policy)
    return flow_at(network, point, policy, allows_loops=allows_loops or has_only_station_loops(network, point))


def solve_three_phase(snapshot: Snapshot, policy: Policy | None = None) -> PhaseFlow:
    """Solve any network, radial or looped, conductor by conductor. Raises `TiepointError` if there is no solution."""
    policy = policy or Policy()
    return phase_flow_at(snapshot.network, _estimated(snapshot, policy), policy)


def flow_at(network: Network, point: OperatingPoint, policy: Policy, *, allows_loops: bool = False) -> Flow:
    """Internal."""
    try:
        if compile_network(network).is_balanced:
            case = build_case(network, point, policy)
            return describe_flow(case, solve(case, case.closed))
    except TiepointError as error:
        if error.code != ErrorCode.NOT_RADIAL or not allows_loops:
            raise
    return _one_value_each(phase_flow_at(network, point, policy))


def phase_flow_at(network: Network, point: OperatingPoint, policy: Policy) -> PhaseFlow:
    """Internal."""
    from algorithms.powerflow.phases.report import describe_phases, solve_phases  # SciPy is slow to import.

    return describe_phases(solve_phases(network, point, policy))


def _estimated(snapshot: Snapshot, policy: Policy) -> OperatingPoint:
    from algorithms.estimation.estimate import estimate_state  # It is built on this package.

    return estimate_state(snapshot, policy).point


def _one_value_each(flow: PhaseFlow) -> Flow:
    buses = []
    for bus in flow.buses:
        live = [phase for phase, v_pu in bus.v_pu.items() if phase != "n" and v_pu]
        v_pu, angle_deg = (
            sum(bus.v_pu[phase] for phase in live) / max(len(live), 1),
            bus.angle_deg[min(live)] if live else 0,
        )
        buses.append(BusResult(id=bus.id, v_pu=v_pu, angle_deg=angle_deg, supplied=bus.supplied))
    branches = [
        BranchResult(**dict(branch) | {"current_a": max(branch.current_a.values())}) for branch in flow.branches
    ]
    return Flow(**{name: getattr(flow, name) for name in Flow.model_fields} | {"buses": buses, "branches": branches})
