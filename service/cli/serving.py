"""Defines the commands that run the daemon or prepare for it: `serve`, `demo` and `precompile`."""

import sys
from typing import Annotated

import typer

from algorithms.model import ErrorCode, TiepointError
from service.cli import display
from service.cli.app import ConfigOption, DbOption, command


@command
def serve(
    config: ConfigOption = None,
    network: Annotated[
        list[str] | None, typer.Option("--network", metavar="NETWORK", help="Serve this network. Repeatable.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(metavar="H", help="Any but loopback needs a token.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(metavar="N", show_default="8080")] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="The broker, as mqtt://host:port. Without it, REST alone.")
    ] = None,
    db: DbOption = None,
    interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Between scheduled runs.", show_default="60")
    ] = None,
) -> None:
    """Run the daemon."""
    from service.operations.logs import configure_logging
    from service.operations.settings import load_settings
    from service.server import Service, load_networks

    settings = load_settings(config, {"host": host, "port": port, "mqtt": mqtt, "db": db, "interval_s": interval})
    configure_logging(settings.log_level, settings.log_format)
    Service(settings, load_networks(settings, network or ())).run()


@command
def demo(
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="For REST.")] = 8080,
    mqtt_port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="For the embedded broker; 0 takes a free one.")
    ] = 0,
) -> None:
    """Run the daemon with an embedded broker and a simulated SCADA, and print advice as it arrives."""
    from service.demo.runner import run_demo

    run_demo(port, mqtt_port, display.show_compiling, display.list_counts)


@command
def precompile() -> None:
    """Compile every search now, so that no later run waits for it."""
    from algorithms.kernel_cache import can_store
    from service.runs.precompile import compile_part, missing_parts
    from service.runs.warmup import PARTS

    if can_store():
        display.precompile(list(PARTS))
        with display.compile_notice():
            for part in PARTS:  # This finds whatever is still missing, and the cause if it cannot be compiled.
                compile_part(part)
    if missing_parts(PARTS):
        message = "the compiled kernels cannot be stored: set NUMBA_CACHE_DIR to a folder that can be written"
        raise TiepointError(ErrorCode.INVALID_SETTINGS, message)
    print("All kernels are compiled.", file=sys.stderr)
