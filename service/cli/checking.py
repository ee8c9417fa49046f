"""What `tiepoint check` finds."""

from pathlib import Path

from adapters.formats import load_network, network_name
from algorithms.model import ErrorCode, Network, Snapshot, Summary, TiepointError
from algorithms.model.errors import name_some
from algorithms.powerflow import solve_flow
from service.cli import display
from service.cli.display import CheckReport


def check_network(source: str, point_map: Path | None = None) -> CheckReport:
    """A sound model that the radial load flow cannot take is a warning. One with no solution is an error."""
    loaded = load_network(source)
    try:
        with display.naming(source, loaded), display.patience():
            summary, findings = _solve(loaded.network)
    except TiepointError as error:
        if error.code != ErrorCode.NOT_RADIAL:
            raise
        summary, findings = None, [f"{error}; it needs `flow --three-phase`, and `advise` says where to open it"]
    points = []
    if point_map:
        from adapters.formats.point_map import load_point_map  # Most checks need no MQTT library.

        mapped = load_point_map(point_map, loaded.network)
        points = [each.model_dump(mode="json", exclude_defaults=True) for each in mapped.points]
        findings += mapped.warnings
    return CheckReport(
        points=points,
        network=network_name(source),
        counts=loaded.network.counts(),
        summary=summary,
        warnings=(*loaded.warnings, *findings),
    )


def _solve(network: Network) -> tuple[Summary, list[str]]:
    flow, findings = solve_flow(Snapshot(network)), []
    if dead := [bus.id for bus in flow.buses if not bus.supplied]:
        findings.append(f"buses {name_some(dead)} have no supply, which leaves {flow.unserved_kw:,.1f} kW unserved")
    if flow.violations:
        findings.append(f"limits are violated: {name_some(map(str, flow.violations), most=3)}")
    if all(switch.state == "closed" for switch in network.switches):
        findings.append("no switch is open, so there is no other configuration to advise")
    return Summary(**{name: getattr(flow, name) for name in Summary.model_fields}), findings
