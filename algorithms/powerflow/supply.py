"""Internal. The limits on what a source supplies: its range of power, and its power factor.

An excess counts as a share of the network's load, and weighs as an overload does.
"""

import math
from typing import NamedTuple

import numpy as np

from algorithms.jit import kernel
from algorithms.model import Network, Policy, Violation
from algorithms.model.arrays import Floats
from algorithms.model.compiled import OperatingPoint
from algorithms.powerflow.limits import OVERLOAD_AS_VOLTAGE

_NO_LIMIT = 1e9


class ReactiveBand(NamedTuple):
    """Q / |P| may run from -leading to lagging."""

    lagging: float
    leading: float
    pu_per_kvar: float
    """0 without a limit."""


def _size_kva(point: OperatingPoint) -> float:
    return max(float(np.abs(point.load_kva).sum()), 1.0)


def supply_ranges(network: Network, point: OperatingPoint) -> tuple[Floats, Floats]:
    """A row of least and a row of most kW; and what a kW beyond them weighs."""
    stated = np.array([(source.p_min_kw, source.p_max_kw) for source in network.sources], float).T
    pu_per_kw = OVERLOAD_AS_VOLTAGE / np.maximum(np.abs(np.nan_to_num(stated)).max(axis=0), _size_kva(point))
    return np.where(np.isnan(stated), [[-np.inf], [np.inf]], stated), pu_per_kw


def reactive_band(policy: Policy, point: OperatingPoint) -> ReactiveBand:
    limits = (policy.min_lagging_pf, policy.min_leading_pf)
    lagging, leading = (math.tan(math.acos(limit)) if limit else _NO_LIMIT for limit in limits)
    return ReactiveBand(lagging, leading, OVERLOAD_AS_VOLTAGE / _size_kva(point) if any(limits) else 0.0)


@kernel
def reactive_excess(band: ReactiveBand, kva: complex) -> float:
    excess_kvar = max(kva.imag - band.lagging * abs(kva.real), -kva.imag - band.leading * abs(kva.real))
    return excess_kvar * band.pu_per_kvar if excess_kvar > 1e-4 else 0.0


def power_factor_violation(source_id: str, kva: complex, policy: Policy) -> Violation:
    sign, limit = (1, policy.min_lagging_pf) if kva.imag > 0 else (-1, policy.min_leading_pf)
    value = sign * abs(kva.real) / abs(kva)
    return Violation(kind="power_factor", element="source", id=source_id, value=value, limit=sign * (limit or 0))
