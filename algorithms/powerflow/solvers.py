"""Internal. Picks the load flow for a network. No other module asks whether a network is balanced."""

from typing import TYPE_CHECKING

from algorithms.model import ErrorCode, Network, TiepointError
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.powerflow.interface import PowerFlow
from algorithms.powerflow.sweep.flow import RadialSweep

if TYPE_CHECKING:
    from algorithms.powerflow.three_phase.flow import ThreePhaseFlow


def is_modelled_by_phase(network: Network) -> bool:
    """Whether its phases differ, so that the sweep cannot solve it and a reading of one phase says something."""
    return not compile_network(network).is_balanced


def solve_power_flow(
    network: Network, point: OperatingPoint, *, allows_loops: bool = True, near: PowerFlow | None = None
) -> PowerFlow:
    """Solve by the sweep where it applies, and else in three phases. Raises `TiepointError` without a solution."""
    if near and is_modelled_by_phase(network):
        return near.solve(point)
    if not is_modelled_by_phase(network):
        try:
            return RadialSweep(network, point)
        except TiepointError as error:
            if error.code != ErrorCode.NOT_RADIAL or not allows_loops:
                raise
    return solve_in_phases(network, point)


def solve_in_phases(network: Network, point: OperatingPoint) -> "ThreePhaseFlow":
    from algorithms.powerflow.three_phase.flow import ThreePhaseFlow  # SciPy is slow to import.

    return ThreePhaseFlow.from_flat_start(network, point)


def in_phases(flow: PowerFlow) -> "ThreePhaseFlow":
    """The same operating point conductor by conductor, which closed loops and the optimal power flow need."""
    from algorithms.powerflow.three_phase.flow import ThreePhaseFlow  # SciPy is slow to import.

    return flow if isinstance(flow, ThreePhaseFlow) else solve_in_phases(flow.network, flow.point)
