"""Internal. Load flows as the user asks for them: with the readings applied, and with the violations named."""

from algorithms.constraints.state import SolvedState, solve_state
from algorithms.model import Flow, Network, PhaseFlow, Policy, Snapshot
from algorithms.model.compiled import OperatingPoint
from algorithms.powerflow.solvers import in_phases, solve_in_phases
from algorithms.state_estimation.estimate import estimate_state
from algorithms.topology.graph import has_only_station_loops


def solve_flow(snapshot: Snapshot, policy: Policy | None = None, *, allows_loops: bool = False) -> Flow:
    """Solve a network with its readings applied. The policy gives the limits and the age at which data is stale.

    A balanced network must be radial, but for transformers in parallel, unless it `allows_loops`.
    For an unbalanced one, a bus's voltage is the mean of its phases, and a branch's current is the highest.
    Raises `TiepointError` for a loop, and for a load that cannot be carried.
    """
    policy = policy or Policy()
    network, point = snapshot.network, estimate_state(snapshot, policy).point
    return flow_at(network, point, policy, allows_loops=allows_loops or has_only_station_loops(network, point))


def solve_three_phase(snapshot: Snapshot, policy: Policy | None = None) -> PhaseFlow:
    """Solve any network, radial or looped, conductor by conductor. Raises `TiepointError` if there is no solution."""
    policy = policy or Policy()
    return phase_flow_at(snapshot.network, estimate_state(snapshot, policy).point, policy)


def flow_at(network: Network, point: OperatingPoint, policy: Policy, *, allows_loops: bool = False) -> Flow:
    return describe_flow(solve_state(network, point, policy, allows_loops=allows_loops))


def describe_flow(state: SolvedState) -> Flow:
    return state.flow.describe(state.name_violations(state.excess, None))


def phase_flow_at(network: Network, point: OperatingPoint, policy: Policy) -> PhaseFlow:
    state = SolvedState(solve_in_phases(network, point).settled(), policy)
    return in_phases(state.flow).describe_phases(state.name_violations(state.excess, None))
