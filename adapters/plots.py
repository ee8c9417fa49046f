"""Internal. Pictures of results. Matplotlib is imported only to draw one, and users' text is never taken as markup."""

import io
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast, get_args

from algorithms.model import ErrorCode, PlacementResult, Problem, RoutingResult, Schedule, TiepointError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PlotFormat = Literal["png", "svg", "pdf"]

GREY, BLUE, ORANGE = "#8a8f98", "#1f5fa8", "#c8641b"
_MOST_LABELS = 24
_AIMS = {"investment": "Investment", "loss": "Loss, kW", "combined": "Loss / least loss + cost / least cost"}


def plot_format(path: Path) -> PlotFormat:
    """Ask before a long study, not after it."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in get_args(PlotFormat):
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem("a plot's name ends in .png, .svg or .pdf", file=str(path)))
    if not path.parent.is_dir():
        raise TiepointError(ErrorCode.UNREADABLE_FILE, Problem("cannot be written: no such folder", file=str(path)))
    return cast(PlotFormat, suffix)


def new_figure(title: str, *, shares_x: bool = False, panels: int = 2) -> tuple["Figure", Sequence["Axes"]]:
    from matplotlib.figure import Figure

    figure = Figure((9, 7), dpi=110, layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True, fontsize=11)
    each_axes: Sequence[Axes] = figure.subplots(panels, sharex=shares_x, squeeze=False)[:, 0].tolist()
    for axes in each_axes:
        axes.grid(color="#e4e6ea")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, each_axes


def use_clock(axes: "Axes", first: datetime) -> None:
    """Label the horizontal axis with dates and hours, in the time zone of this time."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.xaxis.set_major_locator(ticks := AutoDateLocator(first.tzinfo))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, first.tzinfo))  # type: ignore[no-untyped-call]


def render(figure: "Figure", form: PlotFormat) -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # An id in a script that the bundled font lacks.
        figure.savefig(picture, format=form)
    return picture.getvalue()


def plot_study(result: PlacementResult | RoutingResult, name: str, form: PlotFormat) -> bytes:
    """The voltage profile before and after, and the search's convergence."""
    figure, (voltages, progress) = new_figure(f"{name}: {result.reason}")
    buses, marker = [point.bus for point in result.profile], "." if len(result.profile) <= 150 else ""
    if any(point.before_pu for point in result.profile):
        before_pu = [point.before_pu or float("nan") for point in result.profile]
        voltages.plot(before_pu, marker=marker, color=GREY, linestyle="--", linewidth=1, label="Before")
    voltages.plot([point.after_pu for point in result.profile], marker=marker, color=BLUE, linewidth=1.3, label="After")
    if isinstance(result, PlacementResult) and result.placements:
        places = [buses.index(each.bus) for each in result.placements]
        voltages.plot(places, [result.profile[each].after_pu for each in places], "^", color=ORANGE, label="New bank")
    ticks = range(0, len(buses), len(buses) // _MOST_LABELS + 1)
    rotation = 60 * (max(map(len, buses)) > 3)
    voltages.set_xticks(ticks, [buses[tick][:16] for tick in ticks], parse_math=False, rotation=rotation, fontsize=8)
    voltages.set(xlabel="Bus", ylabel="Voltage, pu")
    voltages.legend(frameon=False)
    flows, best = [each.load_flows for each in result.convergence], [each.best for each in result.convergence]
    progress.step(flows, best, where="post", color=BLUE)
    progress.set(
        xlabel="Load flows", ylabel=_AIMS[result.objective] if isinstance(result, RoutingResult) else "Annual cost"
    )
    progress.set_xscale("symlog")
    return render(figure, form)


def plot_schedule(result: Schedule, name: str, form: PlotFormat) -> bytes:
    """The day: the load with any band, the times at which a limit is at risk or broken, the loss and the steps."""
    figure, (load, loss) = new_figure(f"{name}: {result.reason}", shares_x=True)
    periods = (*result.periods, result.periods[-1])
    edges: Any = [*(each.time for each in periods[:-1]), periods[-1].time + timedelta(hours=periods[-1].hours)]
    filled: dict[str, Any] = {"step": "post", "linewidth": 0}
    for axes, field, colour, label in (
        (load, "net_kw", BLUE, None),
        (loss, "before_kw", GREY, "With no steps"),
        (loss, "loss_kw", BLUE, "As scheduled"),
    ):
        axes.step(edges, [getattr(each, field) for each in periods], where="post", color=colour, label=label)
    if any(each.net_band_kw for each in periods):
        low_kw, high_kw = zip(*(each.net_band_kw or (each.net_kw,) * 2 for each in periods), strict=True)
        load.fill_between(edges, low_kw, high_kw, color=BLUE, alpha=0.2, label="10 to 90 %", **filled)
    for field, colour, height, label in (
        ("at_risk_before", GREY, 0.04, "at risk with no steps"),
        ("violations_before", GREY, 1, "broken with no steps"),
        ("at_risk", ORANGE, 0.04, "at risk as scheduled"),
        ("violations", ORANGE, 1, "broken as scheduled"),
    ):
        if any(is_shaded := [bool(getattr(each, field)) for each in periods]):
            style: dict[str, Any] = filled | {
                "color": colour,
                "alpha": 0.25 if height == 1 else 0.9,
                "label": f"A limit is {label}",
            }
            load.fill_between(
                edges, 0, [height * each for each in is_shaded], transform=load.get_xaxis_transform(), **style
            )
    if changes := [place for place, each in enumerate(result.periods) if each.actions]:
        times, losses_kw = [edges[each] for each in changes], [periods[each].loss_kw for each in changes]
        loss.plot(times, losses_kw, "v", color=ORANGE, label="Steps")
    load.set(ylabel="Load less generation, kW")
    loss.set(ylabel="Loss, kW")
    for axes in (each for each in (load, loss) if each.get_legend_handles_labels()[0]):
        axes.legend(frameon=False)
    use_clock(loss, edges[0])
    return render(figure, form)
