"""Defines `tiepoint replay`, which shows what the advice would have saved over recorded readings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adapters import plots
from adapters.formats import network_name
from adapters.formats.text import write_whole
from service.cli import display
from service.cli.app import (
    ConfigOption,
    JsonFlag,
    NetworkArgument,
    PlotOption,
    PointMapOption,
    command,
    read_readings,
    study_of,
)

if TYPE_CHECKING:
    from service.runs.replay import Replay

_NAMES = {"recorded": "As recorded", "advised": "As advised", "every_step": "Every step"}


@command
def replay(
    network: NetworkArgument,
    readings: Annotated[Path, typer.Argument(metavar="READINGS", help="JSON or CSV, with a time on each.")],
    point_map: PointMapOption = None,
    config: ConfigOption = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run recorded readings through the daemon's pipeline, and weigh the energy saved against the operations."""
    from service.operations.settings import load_settings
    from service.runs.replay import replay as run_replay

    name, form = network_name(network), plot and plots.plot_format(plot)
    settings = load_settings(config, {})
    display.show_warnings(settings.warnings)
    with study_of(network, None) as snapshot, display.progress("Replaying") as watcher:
        recorded = read_readings(readings, point_map, snapshot.network)
        result = run_replay(name, snapshot.network, recorded.readings, settings, watcher)
    print(result.model_dump_json()) if as_json else _show(result, name)
    if plot and form:
        write_whole(plot, _plot(result, name, form))


def _verdict(result: "Replay") -> str:
    words = f"the advice saves {result.advised.energy_saved_kwh:,.0f} kWh in {result.advised.operations:,} operations"
    if result.saving_kept_pct is not None and result.operations_pct is not None:
        words += f": {result.saving_kept_pct:.1f} % of what re-optimising at every step does"
        words += f", with {result.operations_pct:.1f} % of its operations"
    return f"Over {result.hours:,.1f} hours {words}."


def _show(result: "Replay", name: str) -> None:
    display.say(f"{name}: {_verdict(result)}")
    rows = (
        (
            label,
            f"{track.energy_loss_kwh:,.1f}",
            f"{track.energy_saved_kwh:,.1f}",
            str(track.operations),
            str(track.other_moves),
            f"{track.violated_hours:,.1f}",
        )
        for field, label in _NAMES.items()
        for track in [getattr(result, field)]
    )
    display.table(("", "Loss, kWh", "Saved, kWh", "Operations", "Other moves", "Out of limits, h"), rows)
    display.say(f"\n{len(result.instants):,} instants in {result.seconds:,.1f} s.")
    display.show_warnings(
        [f"{result.skipped:,} instants have no load flow solution, and are left out"] * bool(result.skipped)
    )


def _plot(result: "Replay", name: str, form: plots.PlotFormat) -> bytes:
    figure, (losses, operations) = plots.new_figure(f"{name}: {_verdict(result)}", shares_x=True)
    hours = [(each.time - result.instants[0].time).total_seconds() / 3600 for each in result.instants]
    for field, colour in (("recorded", plots.GREY), ("every_step", plots.ORANGE), ("advised", plots.BLUE)):
        losses.plot(
            hours,
            [getattr(each, f"{field}_kw") for each in result.instants],
            color=colour,
            linewidth=1,
            label=_NAMES[field],
        )
        if field != "recorded":
            operations.step(
                hours, [getattr(each, f"{field}_operations") for each in result.instants], where="post", color=colour
            )
    losses.set(ylabel="Loss, kW")
    losses.legend(frameon=False)
    operations.set(xlabel="Hours", ylabel="Switch operations so far")
    return plots.render(figure, form)
