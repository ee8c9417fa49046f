"""Prints results as tables and sentences in the terminal. Nothing from a user's file is taken as markup."""

import itertools
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from pydantic import BaseModel
from rich import box
from rich.console import Console
from rich.table import Table

from adapters.formats import LoadedNetwork
from algorithms.model import (
    Action,
    Advice,
    ContingencyReport,
    Flow,
    Network,
    PhaseBusResult,
    PhaseFlow,
    StandingViolations,
    Summary,
    TiepointError,
)
from algorithms.model.consistency import ELEMENT_NAMES
from algorithms.model.errors import name_some
from algorithms.model.fields import label
from algorithms.model.names import label_of, label_some
from service.network.commissioning import Verdict

_QUIET_S = 2
_console = Console(markup=False, highlight=False, emoji=False)


class CheckReport(BaseModel):
    """What `tiepoint check` found in a network and its point map."""

    network: str
    counts: dict[str, int]
    summary: Summary | None
    standing_violations: tuple[StandingViolations, ...]
    warnings: tuple[str, ...]
    points: list[dict[str, object]]
    """Of the point map, as they were understood."""
    commissioning: Verdict | None = None
    """With a point map: the verdict under the daemon's default policy, if every mapped point works."""


def _plain(text: str) -> str:
    """Control characters in an id could redraw the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", text)


def say(text: str = "") -> None:
    _console.print(_plain(text), soft_wrap=True)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for index, header in enumerate(headers):
        grid.add_column(header, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        grid.add_row(*map(_plain, row))
    say()
    _console.print(grid)


def show_error(error: TiepointError) -> None:
    for line in str(error).splitlines():
        print(f"error: {_plain(line)}", file=sys.stderr)


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {_plain(warning)}", file=sys.stderr)


@contextmanager
def naming_errors(source: str, loaded: LoadedNetwork) -> Iterator[None]:
    """Name the network in the errors of what is done with it."""
    try:
        yield
    except TiepointError as error:
        raise loaded.placed(error).in_file(source) from None


def show_compiling(progress: str) -> None:
    print(f"{progress[0].upper()}{progress[1:]}.", file=sys.stderr, flush=True)


def precompile(parts: Sequence[str]) -> None:
    """Compile on all cores those of these parts that the cache lacks, and show how far that is."""
    from service.runs.precompile import Precompiler

    precompiler = Precompiler()
    try:
        precompiler.run(parts, show_compiling)
    finally:
        precompiler.stop()


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say why a command is slow while it compiles kernels itself, and every few seconds how far it is."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        done, quiet_until = 0, 0.0

        def on_start(self, _event: object) -> None:
            from algorithms.kernel_cache import can_store
            from service.runs.precompile import collect_seldom

            if time.monotonic() > self.quiet_until:
                collect_seldom()
                self.quiet_until = time.monotonic() + 2 * _QUIET_S
                when = "once after each install" if can_store() else "as no folder for them can be written"
                show_compiling(f"compiling the kernels, {when}" + f": {self.done} functions are done" * (self.done > 1))

        def on_end(self, _event: object) -> None:
            self.done += 1

    with event.install_listener("numba:compile", Notice()):
        yield


@contextmanager
def progress(what: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Elsewhere, a line for each tenth once it has taken a while."""
    console = Console(stderr=True)
    if console.is_terminal:
        from rich.progress import Progress

        with Progress(console=console, transient=True) as bar:
            task = bar.add_task(what, total=1)
            yield lambda share: bar.update(task, completed=share)
        return
    quiet_until, tenths_said = time.monotonic() + _QUIET_S, [0]

    def tell(share: float) -> None:
        if int(10 * share) > tenths_said[-1] and time.monotonic() > quiet_until:
            tenths_said.append(int(10 * share))
            print(f"{what}: {share:.0%}", file=sys.stderr, flush=True)

    yield tell


def list_counts(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{count:,} {ELEMENT_NAMES[name] if count == 1 else name}" for name, count in counts.items() if count
    )


def _voltage_rows(columns: Sequence[Summary]) -> Iterator[list[str]]:
    """By level and with their place, where the extremes of the whole network would mislead."""
    for level, end in itertools.product(("primary", "service"), ("lowest", "highest")):
        found = [getattr(getattr(each, f"{level}_voltage"), end, None) for each in columns]
        if any(found):
            cells = (f"{each.v_pu:.4f} at {label(each.bus, each.name)}" if each else "no supply" for each in found)
            yield [f"{end.capitalize()} {level} voltage, pu", *cells]


def _has_levels(summary: Summary) -> bool:
    primary = summary.primary_voltage
    is_whole = not primary or (primary.lowest.v_pu, primary.highest.v_pu) == (summary.v_min_pu, summary.v_max_pu)
    return bool(summary.service_voltage) or not is_whole


def summaries(**columns: Summary) -> None:
    def row(title: str, field: str, digits: int) -> list[str]:
        values = (getattr(summary, field) for summary in columns.values())
        return [title, *("no ratings" if value is None else f"{value:,.{digits}f}" for value in values)]

    overall = (row("Lowest voltage, pu", "v_min_pu", 4), row("Highest voltage, pu", "v_max_pu", 4))
    rows = (
        row("Loss, kW", "loss_kw", 3),
        *(_voltage_rows(list(columns.values())) if any(map(_has_levels, columns.values())) else overall),
        row("Highest loading, %", "max_loading_pct", 1),
        row("Unserved, kW", "unserved_kw", 1),
    )
    table(["", *columns], rows)


def _show_verdict(verdict: Verdict) -> None:
    say(f"\n{verdict.summary}")
    for title, lines in (
        (
            "Measured, if every mapped point works",
            [f"{each.what}: {each.measured:,} of {each.of:,}." for each in verdict.measured],
        ),
        ("Missing", verdict.missing),
        ("The meters that would help most", [each.why for each in verdict.next_meters]),
    ):
        if lines:
            say("\n- ".join([f"\n{title}:", *lines]))


def show_check(report: CheckReport) -> None:
    say(f"{report.network}: {list_counts(report.counts)}.")
    if report.points:
        say(f"The point map fits it: {len(report.points):,} points.")
    if report.summary:
        summaries(Value=report.summary)
    show_warnings(report.warnings)
    if report.commissioning:
        _show_verdict(report.commissioning)


def _phase_row(bus: PhaseBusResult, name: str) -> list[str]:
    voltages = (
        "" if phase not in bus.v_pu else f"{bus.v_pu[phase]:.5f}" if bus.v_pu[phase] else "no supply" for phase in "abc"
    )
    return [name, *voltages, "" if bus.unbalance_pct is None else f"{bus.unbalance_pct:.2f}"]


def _action_row(action: Action) -> list[str]:
    return [
        str(action.step),
        str(action),
        f"{action.current_a:,.1f}",
        f"{action.loss_kw:,.3f}",
        f"{action.v_min_pu:.4f}",
    ]


def show_flow(flow: Flow | PhaseFlow, network: Network) -> None:
    names = {bus.id: label_of(network, "bus", bus.id) for bus in flow.buses}
    if isinstance(flow, PhaseFlow):
        table(
            ("Bus", "a, pu", "b, pu", "c, pu", "Unbalance, %"), (_phase_row(bus, names[bus.id]) for bus in flow.buses)
        )
    else:
        rows = (
            (names[bus.id], f"{bus.v_pu:.5f}", f"{bus.angle_deg:.3f}")
            if bus.supplied
            else (names[bus.id], "no supply", "")
            for bus in flow.buses
        )
        table(("Bus", "Voltage, pu", "Angle, deg"), rows)
    summaries(Value=flow)
    if flow.violations:
        show_warnings([f"limits are violated: {name_some(map(str, flow.violations), most=3)}"])


def _show_steps(actions: Sequence[Action]) -> None:
    table(("Step", "Action", "Current, A", "Loss, kW", "Lowest, pu"), map(_action_row, actions), 2)
    for action in (each for each in actions if each.check):
        say(f"Step {action.step}: {action.check}")


def show_advice(advice: Advice) -> None:
    say(f"{advice.network}: {advice.status.replace('_', ' ')}. {advice.reason}")
    if advice.before and advice.after:
        summaries(Before=advice.before, After=advice.after)
    if advice.actions:
        _show_steps(advice.actions)
    if advice.return_actions:
        say("\nThe way back, after the work:")
        _show_steps(advice.return_actions)
    if advice.to_normal and advice.to_normal.stays_off_normal:
        say("\nStays off normal:")
        for device in advice.to_normal.stays_off_normal:
            say(f"- {device}. {device.why}")
    if len(advice.savings) > 1:
        shares = (
            (each.control.capitalize(), f"{each.saving_kw:,.3f}", f"{each.alone_kw or 0:,.3f}")
            for each in advice.savings
        )
        table(("Control", "Saves, kW", "Would save alone, kW"), shares)
    if advice.saving_curve:
        rows = (
            (
                str(each.operations),
                f"{each.loss_kw:,.3f}",
                f"{each.saving_kw:,.3f}",
                "kept" if each.within_limits else "violated",
            )
            for each in advice.saving_curve
        )
        table(("Operations", "Loss, kW", "Saving, kW", "Limits"), rows, 0)
    if advice.standing_violations:
        say("\nStanding violations, which this advice does not clear:")
        for each in advice.standing_violations:
            say(f"- {each}.")
    if allowed := advice.beyond_normal_limits:
        say(f"\nBroken under the normal limits: {name_some(map(str, allowed), most=3)}.")
    if advice.protection:
        say(f"\n{advice.protection.statement}")
    if advice.status != "withheld":
        solver = advice.solver
        opened = name_some((advice.label("switch", each) for each in advice.open), most=60)
        say(f"\nOpen after the plan: {opened or 'none'}.")
        if advice.lower_bound_kw is not None:
            say(f"No configuration can lose less than {advice.lower_bound_kw:,.3f} kW.")
        spent = f"{solver.seconds * 1000:,.1f} ms, {solver.load_flows:,} load flow{'s' * (solver.load_flows != 1)}"
        cut_short = ", cut short by the time limit" if solver.timed_out else ""
        say(f"Method {solver.method}: {spent}, seed {solver.seed}{cut_short}.")
    show_warnings(advice.warnings)


def show_contingencies(report: ContingencyReport, name: str, network: Network) -> None:
    say(f"{name}: after {len(report.not_restorable):,} of {report.faults_studied:,} faults some load stays off.")
    rows = (
        (
            *(label_some(network, "branch", each.branches, 3), name_some(map(str, each.binding[:1]))),
            *(f"{kw:,.1f}" for kw in (each.in_zone_kw, each.no_path_kw, each.limited_kw)),
        )
        for each in report.not_restorable
    )
    if report.not_restorable:
        table(("Fault on", "What binds", "In its zone, kW", "No path, kW", "For a limit, kW"), rows, 2)
