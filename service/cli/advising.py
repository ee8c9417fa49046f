"""Defines the commands that find a plan: `advise`, `export` and `contingencies`."""

import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from pydantic import ValidationError

from adapters.formats import (
    network_name,
)
from adapters.formats.switching_sheet import sheet_csv, sheet_page
from adapters.formats.text import parse_json, read_text, write_whole
from algorithms.model import Advice, ErrorCode, Policy, Problem, TiepointError
from algorithms.model.errors import problems_of
from algorithms.model.policy import Dispatch, Method, Objective, Opf
from service.cli import display
from service.cli.app import JsonFlag, NetworkArgument, ReadingsOption, command, load_warning, study_of
from service.network.lifecycle import issue

_STUDY_LIFETIME_S = 900
_EXPORTS = "A .dss file gets OpenDSS commands; a .json file is pandapower's if the network is, and else native."
_SHEETS = {".csv": sheet_csv, ".html": sheet_page}

ColdLoad = Annotated[float, typer.Option(metavar="FACTOR", help="What restored load draws, times what it drew.")]
EmergencyVMin = Annotated[float | None, typer.Option(metavar="PU", help="Replaces the lowest voltage in restoration.")]
EmergencyVMax = Annotated[float | None, typer.Option(metavar="PU", help="Replaces the highest voltage in restoration.")]
EmergencyLoading = Annotated[float | None, typer.Option(metavar="PCT", help="Replaces --max-loading in restoration.")]


@command
def advise(
    network: NetworkArgument,
    more_branches: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="BRANCH")] = None,
    readings: ReadingsOption = None,
    controls: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Of switches,capacitors,generators,taps."),
    ] = None,
    method: Annotated[Method, typer.Option(help="The search.")] = "auto",
    dispatch: Annotated[Dispatch, typer.Option(help="The search for banks and taps.")] = "auto",
    opf: Annotated[Opf, typer.Option(help="The optimal power flow for generators.")] = "auto",
    objective: Annotated[Objective, typer.Option(help="Least loss, even feeder loading, or flat voltage.")] = "loss",
    max_operations: Annotated[
        int | None, typer.Option(metavar="N", help="At most this many switches opened or closed.")
    ] = None,
    lock: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this device as it is. Repeatable.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="BRANCH", help="Isolate it and restore. Repeatable.")
    ] = None,
    isolate: Annotated[
        list[str] | None, typer.Option(metavar="BRANCH...", help="Plan an outage of these branches, and its return.")
    ] = None,
    to_normal: Annotated[bool, typer.Option("--to-normal", help="Give the steps back to the normal state.")] = False,
    cold_load: ColdLoad = 1.0,
    remote_only: Annotated[bool, typer.Option("--remote-only", help="Leave manual switches as they are.")] = False,
    operation_cost: Annotated[
        float, typer.Option(metavar="KW", help="The saving that each operation must bring.")
    ] = 0.0,
    manual_cost: Annotated[float, typer.Option(metavar="KW", help="What a manual operation must bring on top.")] = 0.0,
    step_cost: Annotated[
        float, typer.Option(metavar="KW", help="The saving that a bank's or tap's step must bring.")
    ] = 0.0,
    v_min: Annotated[float | None, typer.Option(metavar="PU", help="The lowest voltage allowed at any bus.")] = None,
    v_max: Annotated[float | None, typer.Option(metavar="PU", help="The highest voltage allowed at any bus.")] = None,
    max_loading: Annotated[float, typer.Option(metavar="PCT", help="How much of each rating may be used.")] = 100.0,
    v_target_min: Annotated[
        float | None, typer.Option(metavar="PU", help="Saving loss takes no primary bus below this, or further below.")
    ] = None,
    v_target_max: Annotated[
        float | None, typer.Option(metavar="PU", help="Saving loss takes no primary bus above this, or further above.")
    ] = None,
    emergency_v_min: EmergencyVMin = None,
    emergency_v_max: EmergencyVMax = None,
    emergency_loading: EmergencyLoading = None,
    max_unbalance: Annotated[float | None, typer.Option(metavar="PCT", help="A limit on voltage unbalance.")] = None,
    min_lagging_pf: Annotated[float | None, typer.Option(metavar="PF", help="At each source, delivering kvar.")] = None,
    min_leading_pf: Annotated[float | None, typer.Option(metavar="PF", help="At each source, absorbing kvar.")] = None,
    allow_interruptions: Annotated[
        bool, typer.Option("--allow-interruptions", help="Open before closing where a loop may not be closed.")
    ] = False,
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
    sheet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a switching sheet, as .csv or .html.")
    ] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help=f"Save the advised state. {_EXPORTS}")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best switching, positions and set-points for a network."""
    from adapters.formats.export import check_target, export_state
    from algorithms.advise import advise as find_plan

    if more_branches and not isolate:  # An option takes one value, so those after the first come as arguments.
        raise typer.BadParameter(f"unexpected argument {more_branches[0]!r}")
    isolate = [*(isolate or ()), *(more_branches or ())]
    fields = {
        "method": method, "objective": objective, "max_operations": max_operations, "locked": lock or (),
        "manual_switches": not remote_only, "operation_cost_kw": operation_cost,
        "manual_operation_cost_kw": manual_cost, "v_min_pu": v_min, "v_max_pu": v_max, "max_loading_pct": max_loading,
        "time_limit_s": time_limit, "effort": effort, "seed": seed, "opf": opf,
        "max_unbalance_pct": max_unbalance, "cost_weight": cost_weight, "loss_weight": loss_weight,
        "faults": fault or (), "isolate": isolate, "to_normal": to_normal, "cold_load_factor": cold_load,
        "dispatch": dispatch, "step_cost_kw": step_cost, "min_lagging_pf": min_lagging_pf,
        "min_leading_pf": min_leading_pf, "allow_interruptions": allow_interruptions,
        "v_target_min_pu": v_target_min, "v_target_max_pu": v_target_max, "emergency_v_min_pu": emergency_v_min,
        "emergency_v_max_pu": emergency_v_max, "emergency_loading_pct": emergency_loading,
    }  # fmt: skip
    if controls is not None:
        fields["controls"] = [name.strip().lower() for name in controls.split(",")]
    policy, write_sheet = Policy().overridden(fields), sheet and _SHEETS.get(sheet.suffix.lower())
    if sheet and not write_sheet:
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem("a sheet's name ends in .csv or .html", file=str(sheet)))
    if export:
        check_target(network, export)
    with study_of(network, readings, loaded := load_warning(network)) as snapshot:
        plan = find_plan(snapshot, policy, clock=time.perf_counter)
    advice = issue(plan, network_name(network), "study", datetime.now(UTC), _STUDY_LIFETIME_S)
    if sheet and write_sheet:
        write_whole(sheet, write_sheet(advice))
    if export:
        export_state(network, loaded, snapshot, plan, export)
    print(advice.model_dump_json()) if as_json else display.show_advice(advice)


@command
def export(
    network: NetworkArgument,
    advice: Annotated[Path, typer.Argument(metavar="ADVICE.json", help="From the daemon, or from `advise --json`.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help=_EXPORTS)],
    readings: ReadingsOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the state that an advice leads to, for pandapower, OpenDSS or Tiepoint."""
    from adapters.formats.export import export_state

    try:
        plan = Advice.model_validate(parse_json(read_text(advice, [])))
    except ValidationError as error:
        raise TiepointError(ErrorCode.INVALID_REQUEST, problems_of(error, "advice")).in_file(str(advice)) from None
    except TiepointError as error:
        raise error.in_file(str(advice)) from None
    with study_of(network, readings, loaded := load_warning(network)) as snapshot:
        export_state(network, loaded, snapshot, plan, out)
    print(json.dumps({"file": str(out)})) if as_json else display.say(f"Wrote {out}.")


@command
def contingencies(
    network: NetworkArgument,
    readings: ReadingsOption = None,
    cold_load: ColdLoad = 1.0,
    remote_only: Annotated[bool, typer.Option("--remote-only", help="Leave manual switches as they are.")] = False,
    v_min: Annotated[float | None, typer.Option(metavar="PU", help="The lowest voltage allowed at any bus.")] = None,
    max_loading: Annotated[float, typer.Option(metavar="PCT", help="How much of each rating may be used.")] = 100.0,
    emergency_v_min: EmergencyVMin = None,
    emergency_v_max: EmergencyVMax = None,
    emergency_loading: EmergencyLoading = None,
    as_json: JsonFlag = False,
) -> None:
    """N-1: list the faults after which some load cannot be restored."""
    from algorithms.advise import contingencies as study

    fields = {
        "cold_load_factor": cold_load,
        "manual_switches": not remote_only,
        "v_min_pu": v_min,
        "max_loading_pct": max_loading,
        "emergency_v_min_pu": emergency_v_min,
        "emergency_v_max_pu": emergency_v_max,
        "emergency_loading_pct": emergency_loading,
    }
    policy = Policy().overridden(fields)
    with study_of(network, readings) as snapshot, display.progress("Studying faults") as watcher:
        report = study(snapshot, policy, watcher=watcher)
    print(report.model_dump_json()) if as_json else display.show_contingencies(report, network_name(network))
