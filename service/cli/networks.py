"""Defines the commands that read a network: `check`, `convert`, `flow`, `short-circuit` and `schema`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from adapters.formats import (
    network_schema,
    save_network,
)
from adapters.formats.text import write_whole
from algorithms.model import ErrorCode, Policy, Problem, TiepointError
from service.cli import display
from service.cli.app import JsonFlag, NetworkArgument, PointMapOption, ReadingsOption, command, load_warning, study_of


@command
def check(
    network: NetworkArgument,
    point_map: Annotated[Path | None, typer.Option(metavar="FILE", help="Check this point map against it.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read a network, solve it as it is, and report anything wrong or doubtful."""
    from service.cli.checking import check_network

    report = check_network(network, point_map)
    print(report.model_dump_json()) if as_json else display.show_check(report)


@command
def convert(
    network: NetworkArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT.json")],
    present: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the switches that a CIM export has off normal, as readings."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a network as native JSON."""
    if out.suffix.lower() != ".json":
        raise TiepointError(
            ErrorCode.UNSUPPORTED, Problem("the output is native JSON, so its name must end in .json", file=str(out))
        )
    model = (loaded := load_warning(network)).network
    save_network(model, out)
    if present:
        states = [each.model_dump(mode="json", exclude_defaults=True) for each in loaded.readings]
        write_whole(present, json.dumps({"readings": states}, indent=1).encode())
    elif loaded.readings:
        display.show_warnings([f"{out} holds the normal states; --present FILE writes the present ones as readings"])
    print(
        json.dumps({"file": str(out), "counts": model.counts()})
        if as_json
        else f"Wrote {out}: {display.list_counts(model.counts())}."
    )


@command
def flow(
    network: NetworkArgument,
    three_phase: Annotated[bool, typer.Option("--three-phase", help="Conductor by conductor. Allows loops.")] = False,
    readings: ReadingsOption = None,
    point_map: PointMapOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Solve the load flow."""
    from algorithms.advice.load_flow import solve_flow, solve_three_phase

    with study_of(network, readings, loaded := load_warning(network), point_map=point_map) as snapshot:
        is_meshed_by_habit = loaded._format in ("pandapower", "cim")  # Elsewhere a loop is more likely a slip.
        result = solve_three_phase(snapshot) if three_phase else solve_flow(snapshot, allows_loops=is_meshed_by_habit)
    print(result.model_dump_json()) if as_json else display.show_flow(result, snapshot.network)


@command
def short_circuit(
    network: NetworkArgument,
    readings: ReadingsOption = None,
    point_map: PointMapOption = None,
    min_reach: Annotated[
        float | None, typer.Option(help="The least fault current in a zone, over its pickup.", show_default="1.5")
    ] = None,
    earth_fault_ohm: Annotated[
        float | None, typer.Option(help="The resistance of an earth fault, for the least current.", show_default="0")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Work out the fault currents at every bus after IEC 60909, and check the protective devices."""
    from algorithms import advise
    from service.cli.fault_currents import show_short_circuit

    given = {"min_reach": min_reach, "earth_fault_ohm": earth_fault_ohm}
    policy = Policy().overridden({name: value for name, value in given.items() if value is not None})
    with study_of(network, readings, point_map=point_map) as snapshot:
        report = advise.short_circuit(snapshot, policy)
    print(report.model_dump_json()) if as_json else show_short_circuit(report, snapshot.network)


@command
def schema() -> None:
    """Print the JSON Schema of the native network format."""
    print(json.dumps(network_schema(), indent=1))
