"""Internal. What generation, loss and curtailment are worth."""

from typing import Any

import numpy as np

from algorithms.model import Network, Policy
from algorithms.model.arrays import Floats

# A curtailed kW costs this many times the most that a kW could save, so only a limit is ever worth one.
_CURTAILMENT_PRICE = 20.0


class Prices:
    """The OPF's prices, fixed at the start, when sources supply `source_kw` and generators all of `available_kw`."""

    def __init__(self, network: Network, policy: Policy, source_kw: Floats, available_kw: Floats) -> None:
        self.source_costs, self.generator_costs = _cost_table(network.sources), _cost_table(network.generators)
        self.is_priced = bool(self.source_costs.any() or self.generator_costs.any())
        sources_pay_for_loss = policy.cost_weight > 0 and self.source_costs[:2].any(axis=0).all()
        self.cost_weight = policy.cost_weight
        self.loss_weight = float(not sources_pay_for_loss) if policy.loss_weight is None else policy.loss_weight
        self._available_kw = available_kw.copy()
        self.source_prices = marginal_cost(self.source_costs, source_kw)
        margins = np.concatenate([self.source_prices, marginal_cost(self.generator_costs, available_kw)])
        self.price_of_kw = (self.loss_weight + self.cost_weight * float(np.abs(margins).max())) or 1.0
        is_renewable = np.array([unit.renewable for unit in network.generators], bool)
        self.curtailment_prices = _CURTAILMENT_PRICE * self.price_of_kw * is_renewable

    def hourly_cost(self, source_kw: Floats, generator_kw: Floats) -> Floats:
        supplies = ((self.source_costs, source_kw), (self.generator_costs, generator_kw))
        costs = (np.sum((square * p_kw + linear) * p_kw + fixed, axis=-1) for (square, linear, fixed), p_kw in supplies)
        return np.asarray(sum(costs))

    def curtailment(self, generator_kw: Floats) -> Floats:
        return np.asarray((self._available_kw - generator_kw) @ self.curtailment_prices)


def _cost_table(units: tuple[Any, ...]) -> Floats:
    """The coefficients of each unit's hourly cost, a P^2 + b P + c, as the rows a, b and c."""
    costs = np.array([(unit.cost_a or 0, unit.cost_b or 0, unit.cost_c or 0) for unit in units], float)
    return costs.reshape(-1, 3).T


def marginal_cost(costs: Floats, p_kw: Floats) -> Floats:
    return np.asarray(2 * costs[0] * p_kw + costs[1])
