"""Internal. The least power factor at each source."""

import math

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE, ReactiveBand
from algorithms.constraints.interface import Constraint, Margins
from algorithms.model import Policy, Violation
from algorithms.model.compiled import OperatingPoint
from algorithms.powerflow.interface import PowerFlow, SearchLimits

_NO_LIMIT = 1e9


def reactive_band(policy: Policy, point: OperatingPoint) -> ReactiveBand:
    limits = (policy.min_lagging_pf, policy.min_leading_pf)
    lagging, leading = (math.tan(math.acos(limit)) if limit else _NO_LIMIT for limit in limits)
    return ReactiveBand(lagging, leading, OVERLOAD_AS_VOLTAGE / point.total_load_kva if any(limits) else 0.0)


class PowerFactorLimit(Constraint):
    """Its value is the kvar beyond what the active power allows, which weighs as an overload of the whole load."""

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        if not (policy.min_lagging_pf or policy.min_leading_pf):
            return None
        band, p_kw, q_kvar = reactive_band(policy, flow.point), np.abs(flow.source_kva.real), flow.source_kva.imag
        beyond_kvar = np.maximum(q_kvar - band.lagging * p_kw, -q_kvar - band.leading * p_kw)
        return Margins.at_most(beyond_kvar, np.arange(len(p_kw)), 0.0, band.pu_per_kvar)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        kva, source = flow.source_kva[row], flow.network.sources[row].id
        sign, limit = (1, policy.min_lagging_pf) if kva.imag > 0 else (-1, policy.min_leading_pf)
        value = sign * abs(kva.real) / abs(kva)
        return Violation(kind="power_factor", element="source", id=source, value=value, limit=sign * (limit or 0))

    def tighten(self, limits: SearchLimits, flow: PowerFlow, policy: Policy, margins: Margins) -> None:
        """On each side, side * Q - ratio * |P| stays under the bound, with P flowing the way it does now."""
        band, direction = reactive_band(policy, flow.point), np.sign(flow.source_kva.real)
        for side, ratio in ((1, band.lagging), (-1, band.leading)):
            if ratio < _NO_LIMIT:
                weights = (-side * 1j - ratio * direction) * band.pu_per_kvar
                limits.source_power.append((weights, margins.lower, margins.upper * band.pu_per_kvar))
