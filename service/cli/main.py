"""The `tiepoint` command. Each command imports what it needs, so that a study does not wait for the web stack."""

import functools
import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from adapters.formats import (
    LoadedNetwork,
    LoadedReadings,
    load_network,
    load_readings,
    network_name,
    network_schema,
    save_network,
)
from algorithms.model import ErrorCode, Policy, Problem, Snapshot, TiepointError
from algorithms.model.policy import Method, Objective, Opf
from service.cli import display
from service.issuing import issue
from service.problems import problem_document

_STUDY_LIFETIME_S = 900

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
        help="A .json, .dss, .m or .xlsx file, a folder of CSV tables, or an example such as baran33.",
    ),
]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
ReadingsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Readings, as JSON or CSV, in place of the file's values.")
]


def command(function: Callable[..., None]) -> Callable[..., None]:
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

    return app.command()(guarded)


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


def _load(source: str) -> LoadedNetwork:
    loaded = load_network(source)
    display.show_warnings(loaded.warnings)
    return loaded


@contextmanager
def _study(source: str, readings: Path | None) -> Iterator[Snapshot]:
    loaded = _load(source)
    measured = load_readings(readings, loaded.network) if readings else LoadedReadings(())
    display.show_warnings(measured.warnings)
    with display.naming(source, loaded), display.patience():
        yield Snapshot(loaded.network, measured.readings)


@command
def check(network: NetworkArgument, as_json: JsonFlag = False) -> None:
    """Read a network, solve it as it is, and report anything wrong or doubtful."""
    from service.cli.checking import check_network

    report = check_network(network)
    print(report.model_dump_json()) if as_json else display.show_check(report)


@command
def convert(
    network: NetworkArgument, out: Annotated[Path, typer.Argument(metavar="OUT.json")], as_json: JsonFlag = False
) -> None:
    """Write a network as native JSON."""
    if out.suffix.lower() != ".json":
        raise TiepointError(
            ErrorCode.UNSUPPORTED, Problem("the output is native JSON, so its name must end in .json", file=str(out))
        )
    model = _load(network).network
    save_network(model, out)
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
    as_json: JsonFlag = False,
) -> None:
    """Solve the load flow."""
    from algorithms.powerflow import solve_flow, solve_three_phase

    with _study(network, readings) as snapshot:
        result = solve_three_phase(snapshot) if three_phase else solve_flow(snapshot)
    print(result.model_dump_json()) if as_json else display.show_flow(result)


@command
def advise(
    network: NetworkArgument,
    readings: ReadingsOption = None,
    controls: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Of switches,capacitors,generators,taps. This version moves switches and generators."
        ),
    ] = None,
    method: Annotated[Method, typer.Option(help="The search.")] = "auto",
    opf: Annotated[Opf, typer.Option(help="The optimal power flow for generators.")] = "auto",
    objective: Annotated[Objective, typer.Option(help="Least loss, even feeder loading, or flat voltage.")] = "loss",
    max_operations: Annotated[
        int | None, typer.Option(metavar="N", help="At most this many switches opened or closed.")
    ] = None,
    lock: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this switch as it is. Repeatable.")
    ] = None,
    remote_only: Annotated[bool, typer.Option("--remote-only", help="Leave manual switches as they are.")] = False,
    operation_cost: Annotated[
        float, typer.Option(metavar="KW", help="The saving that each operation must bring.")
    ] = 0.0,
    manual_cost: Annotated[float, typer.Option(metavar="KW", help="What a manual operation must bring on top.")] = 0.0,
    v_min: Annotated[float | None, typer.Option(metavar="PU", help="The lowest voltage allowed at any bus.")] = None,
    v_max: Annotated[float | None, typer.Option(metavar="PU", help="The highest voltage allowed at any bus.")] = None,
    max_loading: Annotated[float, typer.Option(metavar="PCT", help="How much of each rating may be used.")] = 100.0,
    max_unbalance: Annotated[float | None, typer.Option(metavar="PCT", help="A limit on voltage unbalance.")] = None,
    cost_weight: Annotated[float, typer.Option(help="The weight of generation cost in the OPF.")] = 1.0,
    loss_weight: Annotated[
        float | None, typer.Option(help="The weight of loss in the OPF.", show_default="1, or 0 if sources have costs")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A cap on the search. A longer one buys more effort.")
    ] = None,
    effort: Annotated[
        int | None, typer.Option(metavar="N", help="Rounds of search, to reproduce an earlier plan.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Find the best switching and set-points for a network."""
    from algorithms.advise import advise as find_plan

    fields = {
        "method": method, "objective": objective, "max_operations": max_operations, "locked": lock or (),
        "manual_switches": not remote_only, "operation_cost_kw": operation_cost,
        "manual_operation_cost_kw": manual_cost, "v_min_pu": v_min, "v_max_pu": v_max, "max_loading_pct": max_loading,
        "time_limit_s": time_limit, "effort": effort, "seed": seed, "opf": opf,
        "max_unbalance_pct": max_unbalance, "cost_weight": cost_weight, "loss_weight": loss_weight,
    }  # fmt: skip
    if controls is not None:
        fields["controls"] = [name.strip().lower() for name in controls.split(",")]
    policy = Policy().overridden(fields)
    with _study(network, readings) as snapshot:
        plan = find_plan(snapshot, policy, clock=time.perf_counter)
    advice = issue(plan, network_name(network), "study", datetime.now(UTC), _STUDY_LIFETIME_S)
    print(advice.model_dump_json()) if as_json else display.show_advice(advice)


@command
def serve(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="TIEPOINT_CONFIG", help="Settings in TOML.")
    ] = None,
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
    db: Annotated[str | None, typer.Option(metavar="URL", show_default="sqlite:///tiepoint.db")] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Between scheduled runs.", show_default="60")
    ] = None,
) -> None:
    """Run the daemon."""
    from service.logs import configure_logging
    from service.server import Service, load_networks
    from service.settings import load_settings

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
    from service.demo.show import run_demo

    run_demo(port, mqtt_port)


@command
def schema() -> None:
    """Print the JSON Schema of the native network format."""
    print(json.dumps(network_schema(), indent=1))


@command
def precompile() -> None:
    """Compile every search now, so that no later run waits for it."""
    from service.warmup import warm_up

    with display.patience():
        warm_up(get_args(Method), with_phases=True)
