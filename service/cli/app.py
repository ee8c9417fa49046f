"""Defines the `tiepoint` command's shared options and error handling.

Commands import what they need when they run, so that a study never waits for the web stack.
"""

import functools
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from adapters.formats import (
    LoadedNetwork,
    LoadedReadings,
    load_network,
    load_readings,
)
from algorithms.model import Network, Snapshot, TiepointError
from service.cli import display
from service.operations.problems import problem_document

app = typer.Typer(
    help="Switching advice for distribution networks. It advises and never operates a device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

NetworkArgument = Annotated[
    str,
    typer.Argument(
        metavar="NETWORK",
        help="A .json (ours or pandapower's), .dss, .m or .xlsx file, a folder of CSV tables, "
        "a CIM file, folder or zip, or an example: baran33.",
    ),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
ReadingsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Readings, as JSON or CSV, in place of the file's values.")
]
PointMapOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The point map that says what the tags in the readings measure.")
]


ConfigOption = Annotated[Path | None, typer.Option(metavar="FILE", envvar="TIEPOINT_CONFIG", help="Settings in TOML.")]
DbOption = Annotated[str | None, typer.Option(metavar="URL", show_default="sqlite:///tiepoint.db")]
PlotOption = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a plot, as .png, .svg or .pdf.")]


def command(function: Callable[..., None], group: typer.Typer = app, name: str | None = None) -> Callable[..., None]:
    """Register a command whose errors end in a message and exit code 2."""

    @functools.wraps(function)
    def guarded(**arguments: Any) -> None:
        try:
            function(**arguments)
        except TiepointError as error:
            if arguments.get("as_json"):
                print(json.dumps(problem_document(error)))
            display.show_error(error)
            raise typer.Exit(2) from None

    return group.command(name)(guarded)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(version("tiepoint"))
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def load_warning(source: str) -> LoadedNetwork:
    loaded = load_network(source)
    display.show_warnings(loaded.warnings)
    return loaded


def read_readings(
    readings: Path | None, point_map: Path | None, network: Network | None, time_zone: tzinfo | None = None
) -> LoadedReadings:
    """Reads a file of readings, through the point map if there is one, and shows its warnings."""
    if point_map and not (readings and network):
        raise typer.BadParameter(f"--point-map needs {'--network' if readings else '--readings'}")
    if readings and point_map and network:
        from adapters.mqtt.historian import load_history  # Most studies need no MQTT library.
        from adapters.mqtt.point_map import load_point_map

        mapped = load_point_map(point_map, network)
        display.show_warnings(mapped.warnings)
        measured = load_history(readings, mapped.points, network, time_zone)
    else:
        measured = load_readings(readings, network, time_zone=time_zone) if readings else LoadedReadings(())
    display.show_warnings(measured.warnings)
    return measured


@contextmanager
def study_of(
    source: str, readings: Path | None, loaded: LoadedNetwork | None = None, *, point_map: Path | None = None
) -> Iterator[Snapshot]:
    loaded = loaded or load_warning(source)
    measured = read_readings(readings, point_map, loaded.network)
    points = {each.point for each in measured.readings}
    stated = [each for each in loaded.readings if each.point not in points]
    with display.naming_errors(source, loaded), display.compile_notice():
        yield Snapshot(loaded.network, (*stated, *measured.readings))
