"""Internal. The least and the most active power that a source may supply."""

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.interface import Constraint, Margins
from algorithms.model import Policy, Violation
from algorithms.powerflow.interface import PowerFlow, SearchLimits


class SupplyLimit(Constraint):
    """An excess counts as a share of the network's load, and weighs as an overload does."""

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        if all(source.p_min_kw is source.p_max_kw is None for source in flow.network.sources):
            return None
        stated_kw = np.array([(source.p_min_kw, source.p_max_kw) for source in flow.network.sources], float).T
        size_kw = np.maximum(np.abs(np.nan_to_num(stated_kw)).max(axis=0), flow.point.total_load_kva)
        lower, upper = np.where(np.isnan(stated_kw), [[-np.inf], [np.inf]], stated_kw)
        return Margins(flow.source_kva.real, np.arange(len(lower)), lower, upper, OVERLOAD_AS_VOLTAGE / size_kw)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        p_kw, source = margins.values[row], flow.network.sources[row].id
        limit_kw = np.clip(p_kw, margins.lower[row], margins.upper[row])
        return Violation(kind="supply", element="source", id=source, value=p_kw, limit=limit_kw)

    def tighten(self, limits: SearchLimits, flow: PowerFlow, policy: Policy, margins: Margins) -> None:
        weights = np.asarray(margins.pu_per_unit)
        limits.source_power.append((weights + 0j, weights * margins.lower, weights * margins.upper))
