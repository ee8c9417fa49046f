"""Builds the report of `tiepoint check` on a network and its point map."""

from pathlib import Path

from adapters.formats import load_network, network_name
from service.cli import display
from service.cli.display import CheckReport
from service.network.commissioning import judge_metering
from service.network.model_check import check_model


def check_network(source: str, point_map: Path | None = None) -> CheckReport:
    loaded = load_network(source)
    with display.naming_errors(source, loaded), display.compile_notice():
        checked = check_model(loaded.network)
    points, findings, verdict = [], checked.findings, None
    if point_map:
        from adapters.mqtt.point_map import load_point_map  # Most checks need no MQTT library.
        from service.operations.settings import CAUTIOUS_POLICY

        mapped = load_point_map(point_map, loaded.network)
        points = [each.model_dump(mode="json", exclude_defaults=True) for each in mapped.points]
        findings += mapped.warnings
        verdict = judge_metering(loaded.network, CAUTIOUS_POLICY, (each.point for each in mapped.points), {})
    return CheckReport(
        points=points,
        commissioning=verdict,
        network=network_name(source),
        counts=loaded.network.counts(),
        summary=checked.summary,
        standing_violations=checked.standing_violations,
        warnings=(*loaded.warnings, *findings),
    )
