"""Internal. How far the power through a meter could go toward its source, given the units that lie beyond it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from algorithms.model.arrays import Flags, Floats, Records
from algorithms.state_estimation.prior import Prior

# Through losses and voltages, a unit that is not beyond a meter still moves it, by less than this share.
_BEYOND_FROM = 0.15
_NOISE_SHARE_OF_LOAD, _NOISE_SHARE_OF_FLOW, _NOISE_KW = 0.03, 0.1, 5.0


@dataclass(frozen=True)
class Units:
    """What the model says of each unit, as a demand. A unit is a load, one leg of it, or a generator."""

    nominal_kva: Records
    capacity_kw: Floats
    """Of a generator; 0 for a load."""

    def least_kw(self, prior: Prior) -> Floats:
        """What is not measured may draw nothing, or generate all that it can."""
        unread_kw = np.where(prior.is_load, np.minimum(2 * self.nominal_kva.real, 0), -self.capacity_kw)
        return np.where(prior.has_p, prior.demand_kva.real, unread_kw)

    def least_kvar(self, prior: Prior) -> Floats:
        is_free = prior.is_load & ~prior.has_q
        return np.where(is_free, np.minimum(2 * self.nominal_kva.imag, 0), prior.demand_kva.imag)


@dataclass(frozen=True)
class FlowRange:
    """The flows of some meters in a fitted state, each counted as positive away from the source."""

    sign: Floats
    """1 for a meter that counts that way itself, and -1 for one that counts the other way."""
    beyond: Any
    """Sparse, a row for each meter: the share of each unit's demand that flows through it."""
    flow: Floats
    demand: Floats
    load: Floats
    """The nominal load beyond each."""
    is_radial: Flags
    """False on a loop, where more load may also push a flow backwards."""

    @classmethod
    def of(cls, slopes: Any, readings: Floats, demand: Floats, nominal: Floats) -> "FlowRange":
        """All in kW, or all in kvar. `slopes` are the readings' derivatives by the units' demands."""
        slopes = sparse.csr_array(slopes, copy=True)
        slopes.data[np.abs(slopes.data) < _BEYOND_FROM] = 0
        slopes.eliminate_zeros()
        sign = np.where(slopes.sum(axis=1) < 0, -1.0, 1.0)
        beyond = sparse.csr_array(sparse.diags_array(sign) @ slopes)
        is_radial = beyond.sum(axis=1) > 0.9 * abs(beyond).sum(axis=1)
        return cls(sign, beyond, sign * readings, demand, abs(beyond) @ nominal.clip(min=0), is_radial)

    def at(self, demand: Floats) -> Floats:
        """The flows at other demands, with the losses as they are."""
        return np.asarray(self.flow + self.beyond @ (demand - self.demand))

    def is_out_of_reach(self, flow: Floats, least_demand: Floats) -> Flags:
        """Mark the flows that run toward the source with more than the units beyond could send."""
        noise = _NOISE_SHARE_OF_LOAD * self.load + _NOISE_SHARE_OF_FLOW * np.abs(flow) + _NOISE_KW
        return np.asarray(self.is_radial & (flow + noise < np.minimum(self.at(least_demand), 0)))
