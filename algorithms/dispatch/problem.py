"""Internal. What an optimal power flow may move, and what it minimises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.model import Policy
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.wiring import reactive_range
from algorithms.powerflow.phases.gauges import loss_kw, supplied_kva
from algorithms.powerflow.phases.newton import State
from algorithms.powerflow.phases.system import System

# A curtailed kW costs this many times the most that a kW could save, so only a limit is ever worth one.
_CURTAILMENT_PRICE = 20.0
# Searches stay this far inside each limit, in pu, so that rounding the set-points does not cross it.
MARGIN_PU = 2e-6


@dataclass(frozen=True)
class Controls:
    """One entry for each P or Q that may move. A holder's Q stands for its voltage set-point."""

    generators: Ints
    is_reactive: Flags
    low: Floats
    high: Floats
    ratings_kva: Floats
    """By generator; infinite where there is none."""

    def values(self, generator_kva: Records) -> Floats:
        return np.where(
            self.is_reactive, generator_kva.imag[..., self.generators], generator_kva.real[..., self.generators]
        )

    def applied(self, values: Floats, generator_kva: Records) -> Records:
        """The outputs with these values, along the last axis. Q gives way to P at a generator's rating."""
        kva = np.array(np.broadcast_to(generator_kva, (*values.shape[:-1], len(generator_kva))))
        values, reactive = np.clip(values, self.low, self.high), self.generators[self.is_reactive]
        kva.real[..., self.generators[~self.is_reactive]] = values[..., ~self.is_reactive]
        room_kvar = np.sqrt((self.ratings_kva[reactive] ** 2 - kva.real[..., reactive] ** 2).clip(min=0))
        kva.imag[..., reactive] = np.clip(values[..., self.is_reactive], -room_kvar, room_kvar)
        return kva


def find_controls(state: State, curtailed: Flags | bool) -> Controls:
    """A range always takes in the present output. A unit that is off, or has no supply, is left alone."""
    system, rows = state.system, list[tuple[int, bool, float, float]]()
    is_live = np.isin(np.arange(len(state.generator_kva)), system.legs["generator"][system.legs["generator_share"] > 0])
    may_curtail = np.broadcast_to(curtailed, len(is_live))
    for index, (unit, kva) in enumerate(zip(system.network.generators, state.generator_kva, strict=True)):
        is_holder = index in system.holders["generator"]
        if not is_live[index] or (kva.real <= 0 < (unit.p_min_kw or 0) and not is_holder):
            continue
        p_low = p_high = kva.real
        if unit.p_min_kw is not None and unit.p_max_kw is not None and (may_curtail[index] or not unit.renewable):
            most_kw = min(unit.p_max_kw, unit.rating_kva or np.inf)
            p_low, p_high = min(unit.p_min_kw, p_low), p_high if unit.renewable else max(most_kw, p_high)
        rows.append((index, False, p_low, p_high))
        if is_holder or (unit.q_min_kvar is not None and unit.q_max_kvar is not None and unit.v_pu is None):
            q_low, q_high = reactive_range(unit, p_low if p_low == p_high else 0)
            rows.append((index, True, min(q_low, kva.imag), max(q_high, kva.imag)))
    table = np.array([row for row in rows if row[3] - row[2] > 1e-6], float).reshape(-1, 4)
    ratings_kva = np.array([unit.rating_kva or np.inf for unit in system.network.generators])
    return Controls(
        table[:, 0].astype(np.int64),
        table[:, 1] > 0,
        table[:, 2],
        table[:, 3],
        np.maximum(ratings_kva, np.abs(state.generator_kva)),
    )


class Objective:
    """cost_weight * hourly cost + loss_weight * loss, and the price of curtailment. Works along the last axis."""

    def __init__(self, state: State, policy: Policy) -> None:
        self.system: System = state.system
        network = self.system.network
        self.source_costs, self.generator_costs = _cost_table(network.sources), _cost_table(network.generators)
        self.is_priced = bool(self.source_costs.any() or self.generator_costs.any())
        sources_pay_for_loss = policy.cost_weight > 0 and self.source_costs[:2].any(axis=0).all()
        self.cost_weight = policy.cost_weight
        self.loss_weight = float(not sources_pay_for_loss) if policy.loss_weight is None else policy.loss_weight
        self._available_kw = state.generator_kva.real.copy()
        source_kw = supplied_kva(self.system, state.voltages).real
        dearest: float = max(
            np.abs(marginal_cost(*each)).max(initial=0)
            for each in ((self.source_costs, source_kw), (self.generator_costs, self._available_kw))
        )
        self.price_of_kw = (self.loss_weight + self.cost_weight * dearest) or 1.0
        self.curtailment_prices = (
            _CURTAILMENT_PRICE * self.price_of_kw * np.array([unit.renewable for unit in network.generators])
        )
        self.scale = self.price_of_kw * max(float(loss_kw(self.system, state.voltages)), 1e-2)
        """About what the losses are worth."""

    def cost(self, voltages: Records, generator_kva: Records) -> Floats:
        supplies = (
            (self.source_costs, supplied_kva(self.system, voltages).real),
            (self.generator_costs, generator_kva.real),
        )
        costs = (np.sum((square * p_kw + linear) * p_kw + fixed, axis=-1) for (square, linear, fixed), p_kw in supplies)
        return np.asarray(sum(costs))

    def __call__(self, voltages: Records, generator_kva: Records) -> Floats:
        value = (self._available_kw - generator_kva.real) @ self.curtailment_prices
        if self.loss_weight:
            value = value + self.loss_weight * loss_kw(self.system, voltages)
        return np.asarray(value + self.cost_weight * self.cost(voltages, generator_kva) if self.is_priced else value)


def _cost_table(units: tuple[Any, ...]) -> Floats:
    """Rows: a, b and c."""
    return np.asarray(
        np.nan_to_num(np.array([(unit.cost_a, unit.cost_b, unit.cost_c) for unit in units], float).reshape(-1, 3).T)
    )


def marginal_cost(costs: Floats, p_kw: Floats) -> Floats:
    return np.asarray(2 * costs[0] * p_kw + costs[1])


@dataclass(frozen=True)
class Attempt:
    """The best point that a method found: within the limits if any was, else the least outside them."""

    state: State
    value: float
    violation: float
    load_flows: int = 0

    def beats(self, other: "Attempt") -> bool:
        return (self.violation, self.value) < (other.violation, other.value)
