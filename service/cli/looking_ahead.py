"""Defines the commands that look ahead: `forecast` and `schedule`."""

import itertools
import time
from collections import defaultdict
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from adapters import plots
from adapters.formats import network_name
from adapters.formats.text import write_whole
from algorithms.model import ErrorCode, Forecast, ForecastReading, Policy, Problem, Schedule, TiepointError
from service.cli import display
from service.cli.app import (
    JsonFlag,
    NetworkArgument,
    PlotOption,
    PointMapOption,
    command,
    load_warning,
    read_readings,
    study_of,
)
from service.cli.policy_flags import with_policy_flags

ReadingsArgument = Annotated[Path, typer.Argument(metavar="READINGS", help="JSON or CSV, with a time on each.")]
_CLOCK = "%Y-%m-%d %H:%M"
_MOST_PLOTTED = 4


@command
def forecast(
    readings: ReadingsArgument,
    point_map: PointMapOption = None,
    network: Annotated[str | None, typer.Option("--network", metavar="NETWORK", help="That of the point map.")] = None,
    hours: Annotated[float, typer.Option(help="How far ahead, up to a week.")] = 24,
    time_zone: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Such as Europe/Amsterdam.", show_default="the readings' own offsets"),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Forecast each measured point from its history, with a band from 10 to 90 %."""
    from algorithms.advise import forecast as find_forecast

    zone, form = _zone_named(time_zone) if time_zone else None, plot and plots.plot_format(plot)
    history = read_readings(readings, point_map, load_warning(network).network if network else None, zone)
    try:
        result = find_forecast(history.readings, hours, time_zone=zone)
    except TiepointError as error:
        raise error.in_file(str(readings)) if error.code == ErrorCode.INVALID_READING else error from None
    print(result.model_dump_json(exclude_none=True)) if as_json else _show_forecast(result)
    display.show_warnings(result.warnings)
    if plot and form:
        write_whole(plot, _forecast_plot(result, form))


def _zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        problem = Problem(f"unknown time zone {name!r}; name one such as Europe/Amsterdam", field="time_zone")
        raise TiepointError(ErrorCode.INVALID_REQUEST, problem) from None


@command
@with_policy_flags
def schedule(
    network: NetworkArgument,
    readings: ReadingsArgument,
    point_map: PointMapOption = None,
    *,
    policy: Policy,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Plan the switching, banks and taps of each period, for the least energy lost. Takes the flags of advise."""
    from algorithms.advise import schedule as find_schedule

    name, form = network_name(network), plot and plots.plot_format(plot)
    with study_of(network, readings, point_map=point_map) as snapshot:
        result = find_schedule(snapshot, policy, clock=time.perf_counter)
    print(result.model_dump_json()) if as_json else _show_schedule(result, name)
    if plot and form:
        write_whole(plot, plots.plot_schedule(result, name, form))


def _by_point(result: Forecast) -> dict[str, list[ForecastReading]]:
    points = defaultdict[str, list[ForecastReading]](list)
    for reading in result.readings:
        points[" ".join(filter(None, reading.point))].append(reading)
    return points


def _show_forecast(result: Forecast) -> None:
    """Each point's peak. The whole forecast is for programs and plots."""
    peaks = {name: max(own, key=lambda each: abs(float(each.value))) for name, own in _by_point(result).items()}
    first, last = (result.readings[place].time for place in (0, -1))
    display.say(f"{len(result.readings):,} values from {first:{_CLOCK}} to {last:{_CLOCK} %z}. --json gives them all.")
    rows = (
        (name, f"{peak.time:{_CLOCK}}", *(f"{value:,.6g}" for value in (peak.value, peak.low, peak.high)))
        for name, peak in peaks.items()
    )
    display.table(("Point", "Peak at", "Peak", "10 %", "90 %"), rows, 2)


def _show_schedule(result: Schedule, name: str) -> None:
    display.say(f"{name}: {result.reason}")
    rows = [
        (f"{each.time:{_CLOCK}}", ", ".join(map(str, each.actions)), f"{each.before_kw:,.1f}", f"{each.loss_kw:,.1f}")
        for each in result.periods
        if each.actions
    ]
    if rows:
        display.table(("At", "Steps", "Loss with none, kW", "Loss, kW"), rows, 2)
    for is_broken, group in itertools.groupby(result.periods, lambda each: bool(each.violations)):
        if is_broken:
            first = next(group)
            display.say(f"From {first.time:{_CLOCK}} a limit stays broken: {first.violations[0]}.")
    display.show_warnings(result.warnings)


def _forecast_plot(result: Forecast, form: plots.PlotFormat) -> bytes:
    points = _by_point(result)
    largest = sorted(points, key=lambda name: -max(abs(float(each.value)) for each in points[name]))[:_MOST_PLOTTED]
    title = "Forecast, with its band from 10 to 90 %" + f": the largest of {len(points)} points" * (
        len(points) > len(largest)
    )
    figure, panels = plots.new_figure(title, shares_x=True, panels=len(largest))
    for name, axes in zip(largest, panels, strict=True):
        times, values, low, high = (
            [getattr(each, field) for each in points[name]] for field in ("time", "value", "low", "high")
        )
        axes.fill_between(times, low, high, color=plots.BLUE, alpha=0.2, linewidth=0)
        axes.plot(times, values, color=plots.BLUE)
        axes.set_ylabel(name, parse_math=False)
        plots.use_clock(axes, times[0])
    return plots.render(figure, form)
