"""Internal. Tap changers: the one that the model moves, and the effect of those that it holds where they stand."""

import cmath
import math
from dataclasses import dataclass, field

from adapters.formats.cim.export import Export, Fields, first_stated
from adapters.formats.cim.graph import ABSENT, Resource, UnusableError

PHASE_CHANGERS = tuple(f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular"))

_WIDEST_RANGE_PU = 0.2


@dataclass
class TapEffect:
    """What the tap changers of one winding do to it."""

    changer: Resource = ABSENT
    tap: Fields = field(default_factory=dict)
    """The model's tap, whose positions are CIM's step numbers, as SCADA reports them."""
    ratio: float = 1.0
    """The winding's voltage at present, over its rated voltage."""
    angle_deg: float = 0.0
    r_factor: float = 1.0
    x_factor: float = 1.0
    y_factor: float = 1.0
    x_ohm: float | None = None
    """The whole transformer's reactance, where a phase shifter states it."""

    @property
    def ratio_at_zero(self) -> float:
        """The model counts from position 0, wherever the neutral is."""
        return self.ratio / (1 + self.tap["step_pct"] * self.tap["position"] / 100) if self.tap else self.ratio


def tap_effect(export: Export, end: Resource) -> TapEffect:
    graph, effect = export.graph, TapEffect()
    if changer := graph.first(end, "RatioTapChanger", "TransformerEnd") or end.link("RatioTapChanger"):
        _read_ratio_changer(export, changer, effect)
    for shifter in (each for kind in PHASE_CHANGERS for each in graph.referring(end, kind, "TransformerEnd")):
        _read_phase_changer(export, shifter, effect)
        export.note("phase shifters, held where they stand", shifter)
    return effect


def _present_step(export: Export, changer: Resource) -> float:
    solved = export.graph.first(changer, "SvTapStep", "TapChanger").number("position")
    stated = first_stated(changer.number("step"), solved, changer.number("normalStep"), changer.number("neutralStep"))
    return float(stated or 0)


def _table(export: Export, changer: Resource, kind: str) -> dict[int, Resource]:
    points = export.graph.referring(changer.link(kind), f"{kind}Point", kind)
    return {round(each.amount("step")): each for each in points}


def _apply_point(point: Resource, effect: TapEffect) -> None:
    effect.ratio *= point.amount("ratio") or 1
    effect.angle_deg += point.amount("angle")
    effect.r_factor *= 1 + point.amount("r") / 100
    effect.x_factor *= 1 + point.amount("x") / 100
    effect.y_factor *= 1 + point.amount("b") / 100


def _read_ratio_changer(export: Export, changer: Resource, effect: TapEffect) -> None:
    neutral, step_pu = changer.amount("neutralStep"), changer.amount("stepVoltageIncrement") / 100
    low, high = sorted(round(changer.required(name)) for name in ("lowStep", "highStep"))
    stated = _present_step(export, changer)
    is_ratio = abs(stated - 1) < _WIDEST_RANGE_PU and (stated != 1 or (low, neutral) == (0, 16))
    if export.is_in_volts and step_pu and is_ratio:
        stated = neutral + round((stated - 1) / step_pu, 2)
        export.note("their step is taken as a ratio, such as 1.0625", changer)
    position = round(stated)
    if not low <= position <= high:
        raise UnusableError(changer, f"{stated:g} is outside {low} to {high}", "step")
    if position != stated:
        export.note("between two steps, and taken at the nearer", changer)
    table = _table(export, changer, "RatioTapChangerTable")
    if position in table:
        _apply_point(table[position], effect)
        near = [step for step in (position - 1, position, position + 1) if step in table]
        first, last = (table[step].amount("ratio") or 1 for step in (near[0], near[-1]))
        step_pu = (last - first) / max(near[-1] - near[0], 1)
        export.note("their tables are taken as equal steps, exact where they stand", changer)
    else:
        effect.ratio = 1 + step_pu * (position - neutral)
    at_zero = effect.ratio - step_pu * position
    if at_zero <= 0 or effect.ratio <= 0:
        raise UnusableError(changer, "has steps that take its winding's voltage to zero", "stepVoltageIncrement")
    if step_pu and low < high:
        positions = {"position": position, "min_position": low, "max_position": high, "neutral_position": neutral}
        effect.changer, effect.tap = changer, {"step_pct": 100 * step_pu / at_zero, **positions}


def _read_phase_changer(export: Export, changer: Resource, effect: TapEffect) -> None:
    step = _present_step(export, changer)
    if changer.kind == "PhaseTapChangerTabular":
        if not (point := _table(export, changer, "PhaseTapChangerTable").get(round(step))):
            raise UnusableError(changer, f"{step:g} is not in its table", "step")
        _apply_point(point, effect)
        return
    ratio = _complex_ratio(changer, step)
    effect.ratio, angle = effect.ratio * abs(ratio), cmath.phase(ratio)
    effect.angle_deg += math.degrees(angle)
    widest = max(abs(cmath.phase(_complex_ratio(changer, changer.amount(end)))) for end in ("lowStep", "highStep"))
    least_ohm, most_ohm = changer.amount("xMin"), changer.amount("xMax")
    if 0 < least_ohm <= most_ohm and widest:
        effect.x_ohm = least_ohm + (most_ohm - least_ohm) * (math.sin(angle / 2) / math.sin(widest / 2)) ** 2


def _complex_ratio(changer: Resource, step: float) -> complex:
    steps = step - changer.amount("neutralStep")
    boost_pu = steps * changer.amount("voltageStepIncrement") / 100
    if changer.kind == "PhaseTapChangerAsymmetrical":
        return 1 + cmath.rect(boost_pu, math.radians(changer.amount("windingConnectionAngle")))
    return cmath.rect(1, math.radians(steps * changer.amount("stepPhaseShiftIncrement")) or 2 * math.atan(boost_pu / 2))
