"""Solves a newly read model, and lists what an engineer should look at: dead buses, violations, no open point."""

from algorithms.advice.load_flow import solve_flow
from algorithms.model import ErrorCode, Network, Snapshot, Summary, TiepointError
from algorithms.model.errors import name_some


def check_model(network: Network) -> tuple[Summary | None, list[str]]:
    """A sound model that the radial load flow cannot take is a finding. One with no solution is an error."""
    try:
        return _solve(network)
    except TiepointError as error:
        if error.code != ErrorCode.NOT_RADIAL:
            raise
        return None, [f"{error}; it needs `flow --three-phase`, and `advise` says where to open it"]


def _solve(network: Network) -> tuple[Summary, list[str]]:
    flow, findings = solve_flow(Snapshot(network)), []
    if dead := [bus.id for bus in flow.buses if not bus.supplied]:
        findings.append(f"buses {name_some(dead)} have no supply, which leaves {flow.unserved_kw:,.1f} kW unserved")
    if flow.violations:
        findings.append(f"limits are violated: {name_some(map(str, flow.violations), most=3)}")
    if all(switch.state == "closed" for switch in network.switches):
        findings.append("no switch is open, so there is no other configuration to advise")
    return Summary(**{name: getattr(flow, name) for name in Summary.model_fields}), findings
