"""Internal. Finds the switching that feeds the most load around an isolated zone, after a fault or for planned work."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from algorithms.constraints.acceptance import Acceptance
from algorithms.constraints.search_bounds import kernels_keep_the_rule, radial_model
from algorithms.constraints.state import SolvedState
from algorithms.controls.registry import MODES
from algorithms.flisr.beam import BeamResult, Expander, search_restoration
from algorithms.flisr.full_flow_moves import FullFlowMoves
from algorithms.flisr.isolation import Zone
from algorithms.flisr.radial_moves import RadialMoves
from algorithms.model import Action, LoadOff, Network, Policy, Summary, Violation
from algorithms.model.arrays import Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.outer_loops import one_way_regulators, with_mode, would_run_away
from algorithms.reconfiguration.problem import pose
from algorithms.topology.graph import components, fed_nodes, joined_to, supplied_nodes, touching

WORK = 150_000_000

Figures = TypeVar("Figures", Action, Summary)


@dataclass(frozen=True)
class SupplySearch:
    """Starts from `base`, in which the zone is isolated and what lies beyond it is dead."""

    found: SolvedState
    """The network before any step."""
    base: OperatingPoint
    zone: Zone
    is_usable: Flags
    """By switch."""
    stays_dead: Flags
    least_worth: Floats | float = 0.0
    """By node: what feeding it is worth even if it draws nothing."""

    @functools.cached_property
    def was_fed(self) -> Flags:
        return fed_nodes(self.found.network, self.base)

    @functools.cached_property
    def may_move(self) -> Flags:
        """By edge."""
        compiled = compile_network(self.found.network)
        may_move = np.zeros(len(compiled.in_service), bool)
        may_move[compiled.switch_edge[self.is_usable]] = True
        may_move[[*compiled.switch_edge[self.zone.switches], *self.base.outages]] = False
        return np.asarray(may_move & compiled.in_service & ~touching(compiled.skeleton, self.zone.nodes))

    @functools.cached_property
    def worth(self) -> Floats:
        """By node: 0 if it has supply, and NaN if it must stay dead."""
        worth = np.maximum(_worth(self.found.network, self.found.point, ~self.was_fed), self.least_worth)
        return np.where(self.was_fed, 0, np.where(self.zone.nodes | self.stays_dead, np.nan, worth))

    @functools.cached_property
    def in_reach(self) -> Flags:
        """The nodes that some switching could feed, if there were no limits."""
        compiled = compile_network(self.found.network)
        grid, closed = compiled.skeleton, compiled.conducting(self.base)
        is_barred = joined_to(components(grid, closed & ~self.may_move), np.isnan(self.worth))
        return supplied_nodes(grid, (closed | self.may_move) & ~touching(grid, is_barred))

    @property
    def most_served(self) -> float:
        return float(self.worth[self.in_reach].sum())

    def run(self, rule: Acceptance, most_operations: int, work: float, is_late: Callable[[], bool]) -> BeamResult:
        """The rule's baseline is `base`, solved."""
        outage = (self.may_move, self.worth, self.was_fed)
        expander: Expander
        if model := kernels_keep_the_rule(rule, rule.start) and radial_model(rule, rule.start, relieves=False):
            expander = RadialMoves(pose(model, rule.policy).grid, model.case.closed, *outage)
        else:
            expander = FullFlowMoves(rule, functools.partial(self.point_with, rule.start.point), *outage)
        return search_restoration(expander, self.most_served, most_operations, work, is_late)

    def point_with(self, base: OperatingPoint, operated: Collection[int]) -> OperatingPoint:
        """Operate these edges' switches. A regulator that they feed backwards goes to manual, if advice may do so."""
        network, compiled, switch_closed = (
            self.found.network,
            compile_network(self.found.network),
            base.switch_closed.copy(),
        )
        switch_closed[compiled.switch_at[list(operated)]] ^= True
        point = replace(base, switch_closed=switch_closed)
        for name in set(would_run_away(network, point)) - set(self.found.backfed_regulators):
            index = compiled.index_of["tap"][name]
            is_one_way = len(network.lines) + index in one_way_regulators(network, point)
            if is_one_way and not MODES.is_locked(
                network, self.found.policy, device := len(network.capacitors) + index
            ):
                point = with_mode(network, point, device, is_automatic=False)
        return point

    def loads_off(self, is_off: Flags, load_kva: Floats, zone_cause: str) -> tuple[LoadOff, ...]:
        """The loads at these nodes, each with why it is off: the highest priority first, and then the largest."""
        network, node = self.found.network, compile_network(self.found.network).node_of["load"]
        causes = np.select([self.zone.nodes, ~self.in_reach], [zone_cause, "no_path"], "limit")[node]
        load_kw = load_kva.real.clip(min=0)
        off = (
            LoadOff(
                load=load.id, p_kw=load_kw[index], customers=load.customers, priority=load.priority, cause=causes[index]
            )
            for index in np.flatnonzero(is_off[node] & (load_kva != 0))
            for load in [network.loads[index]]
        )
        return tuple(sorted(off, key=lambda each: (-(each.priority or 0), -each.p_kw)))


def with_cold_load(network: Network, policy: Policy, point: OperatingPoint) -> OperatingPoint:
    """The point with what is dead as it will be when its supply comes back."""
    is_dead, node_of = ~fed_nodes(network, point), compile_network(network).node_of
    point = point.with_loads(point.load_kva * np.where(is_dead[node_of["load"]], policy.cold_load_factor, 1))
    return replace(point, generator_kva=point.generator_kva * ~(is_dead[node_of["generator"]] & policy.generators_trip))


def without_cold_load(policy: Policy, figures: Figures) -> Figures:
    """All that was dead has been taken as cold, but what stays off picks nothing up."""
    return figures.model_copy(update={"unserved_kw": figures.unserved_kw / policy.cold_load_factor})


def binding_limits(rule: Acceptance, more: SolvedState) -> tuple[Violation, ...]:
    """The primary's limits that feeding more breaks; and with an undervoltage, how low it takes the customers."""
    binding = rule.breached_limits(more)[:5]
    lowest_pu = min((each.value for each in binding if each.kind == "undervoltage"), default=0.0)
    is_lower = more.is_service & more.rows_of(Quantity.VOLTAGE) & (more.values < lowest_pu)
    return (*more.name_violations(more.excess * is_lower, 1), *binding)


def _worth(network: Network, point: OperatingPoint, is_off: Flags) -> Floats:
    """By node, in whole numbers so that sums are exact. Any load outweighs all those of lower priority together."""
    node = compile_network(network).node_of["load"]
    loads = np.flatnonzero(is_off[node] & (point.load_kva != 0))
    worth = np.maximum(np.round(10 * point.load_kva.real[loads]), 1)
    priority = np.array([network.loads[each].priority or 0 for each in loads])
    for level in np.unique(priority)[1:]:
        worth[priority == level] *= min(
            np.ceil((worth[priority < level].sum() + 1) / worth[priority == level].min()) * 10, 1e60
        )
    return np.bincount(node[loads], worth, len(is_off)).astype(float)
