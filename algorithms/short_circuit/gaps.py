"""Internal. Says what data for fault currents a network lacks."""

import cmath
from typing import NamedTuple

from algorithms.model import Network
from algorithms.model.errors import name_some
from algorithms.model.fields import label
from algorithms.model.per_network import once_per_network
from algorithms.short_circuit.sequences import line_ohm, source_ohm


class Gaps(NamedTuple):
    """Each is a clause that names the elements, or empty."""

    min_strength: str
    max_strength: str
    zero_sequence: str
    infeed: str
    equal_zero_sequence: str
    """Not a gap but the model's default, which a reader of earth fault currents should know of."""


@once_per_network
def find_gaps(network: Network) -> Gaps:
    least, greatest = (
        {label(each.id, each.name): source_ohm(each, 1.0, is_max=is_max) for each in network.sources}
        for is_max in (False, True)
    )
    no_min, no_max = ([name for name, ohm in each.items() if cmath.isnan(ohm.positive)] for each in (least, greatest))
    known = [each for each in network.sources if label(each.id, each.name) not in {*no_min} & {*no_max}]
    no_zero = (
        _some("source", [label(each.id, each.name) for each in known if not each.zero_sequence_known]),
        _some("line", [label(each.id, each.name) for each in network.lines if cmath.isnan(line_ohm(each).zero)]),
        _some(
            "transformer", [label(each.id, each.name) for each in network.transformers if not each.zero_sequence_known]
        ),
    )
    no_infeed = [
        label(each.id, each.name)
        for each in network.generators
        if not (each.machine or each.subtransient) and each.max_fault_a is None
    ]
    is_default = [
        label(each.id, each.name)
        for each in known
        if each.zero_sequence_known
        and (
            level.x0_x1 == 1 and level.r0_x0 is None
            if (level := each.min_fault or each.max_fault)
            else each.r0_ohm is each.x0_ohm is None
        )
    ]
    return Gaps(
        _clause("the {} of {} is not known", "strength" if no_min == no_max else "least strength", "source", no_min),
        _clause("the {} of {} is not known", "strength" if no_min == no_max else "greatest strength", "source", no_max),
        f"the zero sequence of {' and of '.join(filter(None, no_zero))} is not known" if any(no_zero) else "",
        _clause("the {} of {} is not known", "fault current", "generator", no_infeed),
        _clause("the {} of {} is taken to equal the positive", "zero-sequence impedance", "source", is_default),
    )


def _some(noun: str, names: list[str]) -> str:
    return f"{noun}{'s' * (len(names) > 1)} {name_some(names, 3)}" if names else ""


def _clause(words: str, what: str, noun: str, names: list[str]) -> str:
    return words.format(what, _some(noun, names)) if names else ""
