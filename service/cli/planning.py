"""Defines the commands for the planning studies: capacitor placement and feeder routing."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from adapters.formats import load_placement_study, network_name
from adapters.formats.text import write_whole
from adapters.plots import plot_format, plot_study
from algorithms.model import Network, PlacementResult, PlacementStudy, RoutingResult, RoutingStudy, TiepointError
from algorithms.model.names import label_of, label_some
from algorithms.model.studies import PlacementMethod, RoutingObjective
from service.cli import display
from service.cli.app import JsonFlag, NetworkArgument, PlotOption, command, study_of

VMin = Annotated[float | None, typer.Option(metavar="PU", help="The lowest voltage allowed at any bus.")]
VMax = Annotated[float | None, typer.Option(metavar="PU", help="The highest voltage allowed at any bus.")]
Seed = Annotated[int | None, typer.Option(metavar="N", show_default="0")]


def _given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


@command
def place_capacitors(
    network: NetworkArgument,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Levels, costs and limits, in TOML or JSON.")
    ] = None,
    method: Annotated[PlacementMethod | None, typer.Option(show_default="auto")] = None,
    max_sites: Annotated[int | None, typer.Option(metavar="N")] = None,
    v_min: VMin = None,
    v_max: VMax = None,
    seed: Seed = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose sites and sizes of new capacitor banks for the least annual cost."""
    from algorithms.planning import place_capacitors as place

    flags = _given(method=method, max_sites=max_sites, v_min_pu=v_min, v_max_pu=v_max, seed=seed)
    terms, form = (
        PlacementStudy.parse(dict(load_placement_study(study) if study else {}) | flags),
        plot and plot_format(plot),
    )
    with study_of(network, None) as snapshot, display.progress("Placing") as watcher:
        try:
            result = place(snapshot.network, terms, watcher=watcher, clock=time.perf_counter)
        except TiepointError as error:
            raise error.in_file(str(study)) if error.problems[0].element == "study" else error from None
    print(result.model_dump_json()) if as_json else _show_placement(result, network_name(network), snapshot.network)
    if plot and form:
        write_whole(plot, plot_study(result, network_name(network), form))


@command
def route(
    network: NetworkArgument,
    objective: Annotated[RoutingObjective, typer.Option()] = "combined",
    existing_free: Annotated[bool, typer.Option("--existing-free", help="Closed branches cost nothing.")] = False,
    v_min: VMin = None,
    v_max: VMax = None,
    max_loading: Annotated[float, typer.Option(metavar="PCT", help="How much of each rating may be used.")] = 100.0,
    time_limit: Annotated[float | None, typer.Option(metavar="SECONDS", help="A cap on the search.")] = None,
    seed: Seed = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Choose which of a network's branches to build."""
    from algorithms.planning import route_feeders

    flags = _given(v_min_pu=v_min, v_max_pu=v_max, max_loading_pct=max_loading, time_limit_s=time_limit, seed=seed)
    terms = RoutingStudy.parse(flags | {"objective": objective, "existing_free": existing_free})
    form = plot and plot_format(plot)
    with study_of(network, None) as snapshot, display.progress("Routing") as watcher:
        result = route_feeders(snapshot.network, terms, watcher=watcher, clock=time.perf_counter)
    print(result.model_dump_json()) if as_json else _show_routing(result, network_name(network), snapshot.network)
    if plot and form:
        write_whole(plot, plot_study(result, network_name(network), form))


def _show_placement(result: PlacementResult, name: str, network: Network) -> None:
    display.say(f"{name}: {result.reason}")
    if result.placements:
        sites = (
            (
                label_of(network, "bus", each.bus),
                f"{each.kvar:,g}",
                " / ".join(f"{kvar:,g}" for kvar in each.kvar_by_level),
            )
            for each in result.placements
        )
        display.table(("Bus", "Size, kvar", "At each level, kvar"), sites)
    levels = (
        (
            *(f"{each.load:g}", f"{each.hours:,g}", f"{each.before.loss_kw:,.3f}", f"{each.after.loss_kw:,.3f}"),
            *(f"{each.before.v_min_pu:.4f}", f"{each.after.v_min_pu:.4f}"),
        )
        for each in result.levels
    )
    display.table(("Load", "Hours", "Loss before, kW", "After, kW", "Lowest before, pu", "After, pu"), levels, 0)
    if result.placements:
        payback = (
            "never pays back" if result.payback_years is None else f"pays back in {result.payback_years:.2f} years"
        )
        display.say(f"\nThe investment of {result.investment:,.0f} {payback}.")
    display.show_warnings(result.warnings)


def _show_routing(result: RoutingResult, name: str, network: Network) -> None:
    display.say(f"{name}: {result.reason}")
    display.summaries(Value=result.summary)
    display.say(f"\nLeft out: {label_some(network, 'branch', result.open, 60) or 'none'}.")
    display.show_warnings(result.warnings)
