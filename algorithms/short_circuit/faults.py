"""Internal. The least and the greatest current of each kind of fault at every node, on any network."""

import cmath
from typing import NamedTuple

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.per_network import once_per_network
from algorithms.short_circuit.circuit import Variant
from algorithms.short_circuit.sequences import line_ohm, source_ohm, zero_legs
from algorithms.short_circuit.thevenin import THREE_PHASE, TO_EARTH, TWO_PHASE, Thevenin

# An earth fault current that the stand-ins for missing data move by less than this does not depend on that data.
_SAME_SHARE = 2e-3


class FaultCurrents(NamedTuple):
    """By node, in amperes. NaN where it is not known, or the node has too few live phases."""

    three_phase_a: Floats
    two_phase_a: Floats
    earth_a: Floats
    is_live: Flags

    @property
    def greatest_a(self) -> Floats:
        return np.asarray(np.fmax(np.fmax(self.three_phase_a, self.two_phase_a), self.earth_a))


def fault_currents(network: Network, closed: Flags, *, is_max: bool, earth_fault_ohm: float = 0.0) -> FaultCurrents:
    """With these edges closed: the greatest on the strongest phase, or else the least on the weakest."""
    thevenin = Thevenin(network, closed, Variant(is_max), earth_fault_ohm)
    magnitudes = np.abs(thevenin.driven) + (thevenin.from_inverters() if is_max else 0)
    by_kind = (magnitudes[:, THREE_PHASE][:, 0], *(magnitudes[:, kind].max(axis=2) for kind in (TWO_PHASE, TO_EARTH)))
    extreme, kv = (np.fmax if is_max else np.fmin), compile_network(network).node_kv / SQRT3
    three_phase_a, two_phase_a, earth_a = (extreme.reduce(each, axis=1) / kv for each in by_kind)
    earth_a[rests_on_missing_data(network, closed, thevenin, Variant(is_max, 1), earth_fault_ohm)] = np.nan
    return FaultCurrents(three_phase_a, two_phase_a, earth_a, np.asarray(thevenin.live_phases.any(axis=1)))


def rests_on_missing_data(
    network: Network, closed: Flags, first: Thevenin, other: Variant, earth_fault_ohm: float
) -> Flags:
    """Mark the nodes whose earth fault current changes when other stand-ins are tried for what is missing."""
    if _has_all_earth_data(network):
        return np.zeros(len(first.driven), bool)
    second = Thevenin(network, closed, other, earth_fault_ohm)
    own, others = (np.abs(each.driven[:, TO_EARTH]) for each in (first, second))
    return np.asarray((np.abs(own - others) > _SAME_SHARE * own).any(axis=(1, 2)))


@once_per_network
def _has_all_earth_data(network: Network) -> bool:
    """Capacitance is needed only where a transformer may leave a part with no earth."""
    sources = (source_ohm(each, 1.0, is_max=is_max) for each in network.sources for is_max in (False, True))
    if any(cmath.isnan(each.zero) for each in (*sources, *map(line_ohm, network.lines))):
        return False
    has_capacitance = all(line.matrices or line.b0_us is not None for line in network.lines)
    return all(
        unit.zero_sequence_known and (has_capacitance or None not in zero_legs(unit)[:2])
        for unit in network.transformers
    )
