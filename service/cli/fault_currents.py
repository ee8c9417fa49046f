"""Prints fault currents and the checks of protective devices in the terminal."""

from algorithms.model import DeviceCheck, Network, Reach, ShortCircuitReport
from algorithms.model.names import label_of
from algorithms.model.wording import against
from service.cli.display import say, show_warnings, table


def _figure(value: float | None, digits: int = 1) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def _reach(reach: Reach | None, network: Network) -> str:
    return f"{reach.ratio:.2f} at {label_of(network, 'bus', reach.bus)}" if reach else "-"


def _duty(device: DeviceCheck) -> str:
    if device.duty_ka is not None and device.breaking_ka:
        return " of ".join(against(device.duty_ka, device.breaking_ka, 2))
    return _figure(device.duty_ka, 2) + (f" of {device.breaking_ka:g}" if device.breaking_ka else "")


def show_short_circuit(report: ShortCircuitReport, network: Network) -> None:
    table(
        ("Bus", "Three-phase, A", "Two-phase, A", "Earth, A", "Greatest, A"),
        (
            (
                label_of(network, "bus", bus.id),
                *map(_figure, (bus.three_phase_a, bus.two_phase_a, bus.earth_a, bus.max_a)),
            )
            for bus in report.buses
        ),
    )
    say("The first three are the least currents. A dash is a current that is not known, or a fault that cannot be.")
    if report.devices:
        say()
        table(
            ("On", "Device", "Pickup, A", "Reach", "Earth reach", "Load, %", "Duty, kA"),
            (
                (
                    label_of(network, each.element, each.id),
                    each.kind,
                    _figure(each.pickup_a, 0),
                    _reach(each.reach, network),
                    _reach(each.earth_reach, network),
                    _figure(each.load_pct, 0),
                    _duty(each),
                )
                for each in report.devices
            ),
            text_columns=2,
        )
    for violation in report.violations:
        say(f"Violation: {violation}")
    show_warnings(report.warnings)
