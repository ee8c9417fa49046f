"""Internal. The other states of a network that its readings allow, beside the likeliest one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model.arrays import Flags
from algorithms.model.compiled import OperatingPoint

_MAY_DIFFER = ("load_kva", "generator_kva", "source_v_pu", "switch_closed")


@dataclass(frozen=True)
class Alternative:
    """A state that differs from the estimate in one part of the network, and that the readings do not rule out."""

    point: OperatingPoint
    nodes: Flags
    """The feeders on which it differs."""
    doubt: str
    """What is so in this state, in words that can follow "if"."""
    settled_by: str
    """The reading that would tell, in words that can precede "would settle it"."""
    is_heavier: bool
    """Whether it has more load or less generation. The alternatives of one side are also tried together."""
    is_rival: bool = False
    """Whether it is another reading of the meters, such as the other sign of a current, and not the end of a range."""


def laid_over(point: OperatingPoint, estimated: OperatingPoint, other: OperatingPoint) -> OperatingPoint:
    """Carry what another state changes in the estimate over to this point."""
    pairs = {name: (getattr(other, name), getattr(estimated, name)) for name in _MAY_DIFFER}
    values = {name: np.where(own != was, own, getattr(point, name)) for name, (own, was) in pairs.items()}
    return replace(point.with_loads(values["load_kva"]), **values)


def together(alternatives: Iterable[Alternative], estimated: OperatingPoint) -> Alternative | None:
    """Join those that do not overlap, the ones that change the net demand most first. None if there are none."""

    def change_kw(each: Alternative) -> float:
        load_kva, output_kva = (
            each.point.load_kva - estimated.load_kva,
            each.point.generator_kva - estimated.generator_kva,
        )
        return abs(float(load_kva.real.sum() - output_kva.real.sum()))

    joined = None
    for each in sorted(alternatives, key=change_kw, reverse=True):
        if joined is None:
            joined = each
        elif not (joined.nodes & each.nodes).any():
            joined = replace(
                joined,
                point=laid_over(joined.point, estimated, each.point),
                nodes=joined.nodes | each.nodes,
                is_rival=False,
            )
    return joined
