"""Internal. A case and a policy as the searches see them: what may move, and what each thing costs.

Every aim is a sum of weighted |I|^2 over edges and weighted (|V| - 1)^2 over nodes, scaled to kW so that the cost of
an operation keeps its meaning.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.model.arrays import Flags, Floats, Grid
from algorithms.model.case import Case, copy_records
from algorithms.model.errors import name_some
from algorithms.model.locks import free_switches, source_groups
from algorithms.powerflow.graph import feeder_heads
from algorithms.powerflow.radial import Solution
from algorithms.powerflow.report import loss_kw
from algorithms.powerflow.sweep import parts_of

# Shares of the starting cost. An operation costs a trace, so that the shorter of two equal plans wins; a gain below
# a fifth of that is the load flow's rounding.
_OPERATION_TRACE = 1e-8
_MIN_GAIN = 2e-9
# Loss still counts a little under the other aims, or they would buy nothing with any amount of it.
_LOSS_WEIGHT_BESIDE_OTHER_AIM = 0.01
_MAX_SHIFT_MISMATCH_DEG = 25.0


@dataclass(frozen=True)
class SearchProblem:
    grid: Grid
    closed: Flags
    max_operations: int
    start_cost: float
    min_gain: float
    aim_is_loss: bool
    warnings: tuple[str, ...]
    fixed_cost: float = 0.0
    """What every configuration costs besides, so that none comes out negative."""


def pose(case: Case, start: Solution) -> SearchProblem:
    nodes, edges = copy_records(start.grid.nodes), copy_records(start.grid.edges)
    policy, compiled = case.policy, case.compiled
    scale_kw = max(loss_kw(case, start), 1e-3)
    loss_weight = 1.0 if policy.objective == "loss" else _LOSS_WEIGHT_BESIDE_OTHER_AIM
    edges["shunt_weight"] = loss_weight
    edges["current_weight"] = loss_weight * edges["r"] * compiled.counts_as_loss
    if policy.objective == "balance":
        weights = _balance_weights(case)
        edges["current_weight"] += weights * scale_kw / max(float(weights @ start.edges["i2"]), 1e-30)
    elif policy.objective == "voltage":
        bus_count = len(case.network.buses)
        nodes["flatness_weight"][:bus_count] = scale_kw / max(float(np.sum(_deviations_pu(case, start) ** 2)), 1e-12)
    edges["operation_cost"][compiled.switch_edge] = (
        policy.operation_cost_kw
        + policy.manual_operation_cost_kw * compiled.switch_is_manual
        + (_OPERATION_TRACE + policy.operation_cost_pct / 100) * scale_kw
    )
    edges["switchable"], warnings = _switchable(case, start)
    budget = len(edges) if policy.max_operations is None else policy.max_operations
    grid = start.grid._replace(nodes=nodes, edges=edges)
    return SearchProblem(
        grid, case.closed, budget, scale_kw, _MIN_GAIN * scale_kw, policy.objective == "loss", warnings
    )


def measure_aim(case: Case, solution: Solution) -> float:
    """Loss in kW; or the root mean square of feeder loading, or of the voltages' distance from nominal, in per cent.

    Without ratings, feeder loading is relative to a mean feeder at 100 %.
    """
    if case.policy.objective == "loss":
        return loss_kw(case, solution)
    if case.policy.objective == "voltage":
        return float(100 * np.sqrt(np.mean(_deviations_pu(case, solution) ** 2)))
    weights = _balance_weights(case)
    return (
        float(100 * np.sqrt(weights @ solution.edges["i2"] / np.sum(1 / weights[weights > 0])))
        if weights.any()
        else 0.0
    )


def _deviations_pu(case: Case, solution: Solution) -> Floats:
    v_pu = solution.nodes["v_pu"][: len(case.network.buses)]
    return np.asarray(v_pu[v_pu > 0] - 1)


def _balance_weights(case: Case) -> Floats:
    """1 / rating on each feeder head: for a given total, sum(I^2 / rating) is least when I / rating is equal."""
    heads = feeder_heads(case.network, case.closed)
    rating = np.sqrt(case.compiled.skeleton.edges["i2_max"])
    known = rating[heads & np.isfinite(rating)]
    demand = np.abs(case.point.load_kva.sum()) / max(heads.sum(), 1)
    fallback = np.median(known) if len(known) else max(demand, 1.0)
    return np.where(heads, 1 / np.where(np.isfinite(rating), rating, fallback), 0)


def _switchable(case: Case, start: Solution) -> tuple[Flags, tuple[str, ...]]:
    compiled, edges = case.compiled, case.grid.edges
    switchable = np.zeros(len(edges), bool)
    switchable[compiled.switch_edge] = free_switches(case.network, case.policy)
    # A dead section may be faulted or under work, so no plan closes onto one.
    switchable[list(case.point.outages)] = False
    switchable &= compiled.in_service & start.supplied[edges["start"]] & start.supplied[edges["end"]]

    if case.policy.allow_interruptions:
        return switchable, ()
    shift_deg = np.degrees(start.nodes["shift_rad"])
    mismatch_deg = (shift_deg[edges["start"]] - compiled.shift_deg - shift_deg[edges["end"]] + 180) % 360 - 180
    barred = {"their two sides differ in phase shift": np.abs(mismatch_deg) > _MAX_SHIFT_MISMATCH_DEG}
    if (groups := source_groups(case.network, case.policy)).any():
        group_of = groups[parts_of(case.grid, case.closed, whole_sources=True)[1]]
        barred["they would join sources that may not run in parallel"] = (
            group_of[edges["start"]] != group_of[edges["end"]]
        )
    warnings = []
    for reason, is_barred in barred.items():
        if names := case.switch_ids(switchable & is_barred):
            warnings.append(f"Switches {name_some(names)} stay open: {reason}.")
        switchable &= ~is_barred
    return switchable, tuple(warnings)
