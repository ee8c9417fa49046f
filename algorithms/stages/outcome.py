"""What a stage hands on, whichever load flow verified it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from algorithms.model import Action, CostReport, Option, Summary, Violation
from algorithms.model.compiled import OperatingPoint

if TYPE_CHECKING:
    from algorithms.powerflow.phases.report import Solved

MOST_VIOLATIONS_LISTED = 50


@dataclass(frozen=True)
class Assessment:
    summary: Summary
    violations: tuple[Violation, ...]
    aim: float


@dataclass(frozen=True)
class Outcome:
    before: Assessment
    after: Assessment
    point: OperatingPoint
    """After the actions."""
    solved: "Solved | None" = None
    """That point in phase coordinates, if it has been solved so."""
    actions: tuple[Action, ...] = ()
    search_s: float = 0.0
    load_flows: int = 0
    forgone_pct: float | None = None
    """The gain of a plan that was too small to advise."""
    saving_curve: tuple[Option, ...] = ()
    lower_bound_kw: float | None = None
    cost: CostReport | None = None
    has_sought_set_points: bool = False
    no_feasible_point: str | None = None
    warnings: tuple[str, ...] = ()


def switching_actions(pairs: list[tuple[str, str]]) -> tuple[Action, ...]:
    """From the switch that each pair closes and the one it opens."""
    devices = (device for pair in pairs for device in pair)
    return tuple(
        Action(step=index + 1, kind="open" if index % 2 else "close", device=device)
        for index, device in enumerate(devices)
    )


def gain_pct(before: float, after: float) -> float:
    return 100 * (1 - after / before) if before > 0 else 0.0
