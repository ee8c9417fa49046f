"""Solves a newly read model, and lists what an engineer should look at: dead buses, violations, no open point."""

from dataclasses import dataclass

from algorithms.advice.reporting import standing_violations, standing_warnings
from algorithms.constraints.state import solve_state
from algorithms.model import ErrorCode, Network, Policy, StandingViolations, Summary, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.model.names import some_in_words
from algorithms.topology.graph import has_only_station_loops


@dataclass(frozen=True)
class ModelCheck:
    """A model's load flow in summary, and the findings in words, which name the standing violations too."""

    summary: Summary | None
    findings: tuple[str, ...]
    standing_violations: tuple[StandingViolations, ...] = ()


def check_model(network: Network) -> ModelCheck:
    """A sound model that the radial load flow cannot take is a finding. One with no solution is an error."""
    try:
        return _solve(network)
    except TiepointError as error:
        if error.code != ErrorCode.NOT_RADIAL:
            raise
        return ModelCheck(None, (f"{error}; it needs `flow --three-phase`, and `advise` says where to open it",))


def _solve(network: Network) -> ModelCheck:
    point, findings = compile_network(network).normal, []
    state = solve_state(network, point, Policy(), allows_loops=has_only_station_loops(network, point))
    flow, standing = state.flow.describe(()), standing_violations(state, state)
    if dead := [bus.id for bus in flow.buses if not bus.supplied]:
        findings.append(
            f"{flow.unserved_kw:,.1f} kW is unserved: there is no supply at {some_in_words(network, 'bus', dead)}"
        )
    findings += [f"limits are violated: {each}" for each in standing]
    findings += standing_warnings(state)
    if all(switch.state == "closed" for switch in network.switches):
        findings.append("no switch is open, so there is no other configuration to advise")
    return ModelCheck(state.flow.summary, tuple(findings), standing)
