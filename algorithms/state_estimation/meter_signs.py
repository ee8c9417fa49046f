"""Internal. Finds power meters that are wired or mapped with their sign reversed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from algorithms.model import Finding
from algorithms.model.arrays import Flags, Floats
from algorithms.state_estimation.flow_range import FlowRange, Units
from algorithms.state_estimation.least_squares import Fit
from algorithms.state_estimation.meters import Meter
from algorithms.state_estimation.prior import Prior

RIGHT, REVERSED = 1, -1
_WORDS = {
    "now": ", an export that nothing beyond it can give; its sign is reversed, or the model lacks generation there",
    "before": ", and its sign still counts as reversed, until it reads an import that proves it right",
    "both": ", an export of both active and reactive power that nothing beyond it explains; its sign looks reversed",
    "partner": ", and its sign looks reversed, as that of its active power does",
}


@dataclass(frozen=True)
class SignCheck:
    findings: dict[Meter, Finding]
    """The meters not to believe."""
    proven: dict[str, int]
    """By meter, `RIGHT` or `REVERSED`, where this reading proves it."""


def check_signs(meters: list[Meter], found: Fit, prior: Prior, units: Units, known: Mapping[str, int]) -> SignCheck:
    """A reading proves a sign where only one of the two is within reach.

    While the sun shines both may be, so what was proven earlier counts until it is disproven. Of a meter of which
    nothing is known, an export is believed unless its reactive power runs backwards too.
    """
    active, reactive = (
        [row for row, each in enumerate(meters) if each.quantity == name] for name in ("p_kw", "q_kvar")
    )
    p_kw, is_reversed, is_right = _reach(meters, active, found, prior, units, is_reactive=False)
    q_kvar, is_q_reversed, is_q_right = _reach(meters, reactive, found, prior, units, is_reactive=True)
    partners = {meters[row].place: place for place, row in enumerate(reactive)}
    findings, proven = dict[Meter, Finding](), dict[str, int]()
    for place, meter in enumerate(meters[row] for row in active):
        partner = partners.get(meter.place)
        if is_reversed[place] or is_right[place]:
            proven[meter.key] = REVERSED if is_reversed[place] else RIGHT
        if (sign := proven.get(meter.key, known.get(meter.key))) == REVERSED:
            cause = "now" if is_reversed[place] else "before"
        elif sign is None and p_kw[place] < 0 and partner is not None and is_q_reversed[partner]:
            cause = "both"
        else:
            continue
        findings[meter] = meter.finding(_WORDS[cause], -meter.value)
        if partner is not None and q_kvar[partner] < 0 and not is_q_right[partner]:
            other = meters[reactive[partner]]
            findings[other] = other.finding(_WORDS["partner"], -other.value)
    return SignCheck(findings, proven)


def _reach(
    meters: list[Meter], rows: list[int], found: Fit, prior: Prior, units: Units, *, is_reactive: bool
) -> tuple[Floats, Flags, Flags]:
    """Each reading as a flow away from the source, whether it is out of reach, and whether its opposite is."""
    if not rows:
        return np.zeros(0), np.zeros(0, bool), np.zeros(0, bool)
    count, part = len(found.demand_kva), np.imag if is_reactive else np.real
    slopes = found.slopes[rows][:, is_reactive * count : (1 + is_reactive) * count]
    flows = FlowRange.of(slopes, found.readings[rows], part(found.demand_kva), part(units.nominal_kva))
    read = flows.sign * np.array([meters[row].value for row in rows])
    least = units.least_kvar(prior) if is_reactive else units.least_kw(prior)
    return read, flows.is_out_of_reach(read, least), flows.is_out_of_reach(-read, least)
