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
from adapters.formats.kinds import Kind, reads
from adapters.formats.switching_sheet import sheet_csv, sheet_page
from adapters.formats.text import parse_json, read_text, write_whole
from algorithms.model import Advice, ErrorCode, Network, Policy, Problem, TiepointError
from algorithms.model.errors import problems_of
from algorithms.model.names import id_named
from service.cli import display
from service.cli.app import JsonFlag, NetworkArgument, PointMapOption, ReadingsOption, command, load_warning, study_of
from service.cli.policy_flags import ColdLoad, EmergencyLoading, EmergencyVMax, EmergencyVMin, with_policy_flags
from service.network.lifecycle import issue

_STUDY_LIFETIME_S = 900
_EXPORTS = "A .dss file gets OpenDSS commands; a .json file is pandapower's if the network is, and else native."
_SHEETS = {".csv": sheet_csv, ".html": sheet_page}


@command
@with_policy_flags
def advise(
    network: NetworkArgument,
    more_branches: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="BRANCH")] = None,
    readings: ReadingsOption = None,
    point_map: PointMapOption = None,
    *,
    policy: Policy,
    sheet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a switching sheet, as .csv or .html.")
    ] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help=f"Save the advised state. {_EXPORTS}")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best switching, positions and set-points for a network."""
    from adapters.formats.export import check_target, export_state
    from algorithms.advise import advise as find_plan
    from service.runs.warmup import has_settings, parts_for

    if more_branches and not policy.isolate:  # An option takes one value, so those after the first come as arguments.
        raise typer.BadParameter(f"unexpected argument {more_branches[0]!r}")
    policy = policy.overridden({"isolate": [*policy.isolate, *(more_branches or ())]})
    write_sheet = sheet and _SHEETS.get(sheet.suffix.lower())
    if sheet and not write_sheet:
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem("a sheet's name ends in .csv or .html", file=str(sheet)))
    if export:
        check_target(network, export)
    with study_of(network, readings, loaded := load_warning(network), point_map=point_map) as snapshot:
        policy = _by_ids(policy, snapshot.network)
        if not (policy.faults or policy.isolate or policy.to_normal):  # Those need few kernels.
            display.precompile(parts_for([policy.method], with_settings=has_settings(snapshot.network)))
        plan = find_plan(snapshot, policy, clock=time.perf_counter)
    advice = issue(plan, network_name(network), "study", datetime.now(UTC), _STUDY_LIFETIME_S)
    if sheet and write_sheet:
        write_whole(sheet, write_sheet(advice))
    if export:
        export_state(network, loaded, snapshot, plan, export)
    print(advice.model_dump_json()) if as_json else display.show_advice(advice)


def _by_ids(policy: Policy, network: Network) -> Policy:
    """The policy with an id for each branch that it gives by name."""
    try:
        ids = {
            name: [id_named(network, "branch", each) for each in getattr(policy, name)]
            for name in ("faults", "isolate")
        }
    except ValueError as error:
        raise TiepointError(ErrorCode.INVALID_POLICY, str(error)) from None
    return policy.overridden(ids)


@reads(Kind.ADVICE)
def _read_advice(path: Path) -> Advice:
    try:
        return Advice.model_validate(parse_json(read_text(path, [])))
    except ValidationError as error:
        raise TiepointError(ErrorCode.INVALID_REQUEST, problems_of(error, "advice")).in_file(str(path)) from None
    except TiepointError as error:
        raise error.in_file(str(path)) from None


@command
def export(
    network: NetworkArgument,
    advice: Annotated[Path, typer.Argument(metavar="ADVICE.json", help="From the daemon, or from `advise --json`.")],
    out: Annotated[Path, typer.Argument(metavar="OUT", help=_EXPORTS)],
    readings: ReadingsOption = None,
    point_map: PointMapOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the state that an advice leads to, for pandapower, OpenDSS or Tiepoint."""
    from adapters.formats.export import export_state

    plan = _read_advice(advice)
    with study_of(network, readings, loaded := load_warning(network), point_map=point_map) as snapshot:
        export_state(network, loaded, snapshot, plan, out)
    print(json.dumps({"file": str(out)})) if as_json else display.say(f"Wrote {out}.")


@command
def contingencies(
    network: NetworkArgument,
    readings: ReadingsOption = None,
    point_map: PointMapOption = None,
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
    with study_of(network, readings, point_map=point_map) as snapshot, display.progress("Studying faults") as watcher:
        report = study(snapshot, policy, watcher=watcher)
    print(report.model_dump_json()) if as_json else display.show_contingencies(
        report, network_name(network), snapshot.network
    )
