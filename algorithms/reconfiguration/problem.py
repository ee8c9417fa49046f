"""Internal. Poses the reconfiguration problem: which switches may move, and what each flow and operation costs.

Every objective is a sum of weighted |I|^2 over edges and weighted (|V| - 1)^2 over nodes, scaled to kW so that the
cost of an operation keeps its meaning.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.constraints.objective import balance_weights
from algorithms.model import Policy
from algorithms.model.arrays import Flags, Grid
from algorithms.model.case import Case, RadialModel, Solution, copy_records
from algorithms.model.locks import free_switches, source_groups
from algorithms.model.names import label_some
from algorithms.powerflow.sweep.kernels import parts_of

# Shares of the starting cost. An operation costs a trace, so that the shorter of two equal plans wins; a gain below
# a fifth of that is the load flow's rounding.
_OPERATION_TRACE = 1e-8
_MIN_GAIN = 2e-9
# Loss still counts a little under the other objectives, or they would buy nothing with any amount of it.
_LOSS_WEIGHT_BESIDE_OTHER_AIM = 0.01
_MAX_SHIFT_MISMATCH_DEG = 25.0


@dataclass(frozen=True)
class SearchProblem:
    grid: Grid
    closed: Flags
    max_operations: int
    start_cost: float
    min_gain: float
    objective_is_loss: bool
    warnings: tuple[str, ...]
    fixed_cost: float = 0.0
    """What every configuration costs besides, so that none comes out negative."""


def pose(model: RadialModel, policy: Policy) -> SearchProblem:
    nodes, edges = copy_records(model.grid.nodes), copy_records(model.grid.edges)
    case, start, compiled = model.case, model.solution, model.case.compiled
    scale_kw = max(float(start.edges["loss_kw"][compiled.counts_as_loss].sum()), 1e-3)
    loss_weight = 1.0 if policy.objective == "loss" else _LOSS_WEIGHT_BESIDE_OTHER_AIM
    edges["shunt_weight"] = loss_weight
    edges["current_weight"] = loss_weight * edges["r"] * compiled.counts_as_loss
    if policy.objective == "balance":
        weights = balance_weights(case.network, case.point)
        edges["current_weight"] += weights * scale_kw / max(float(weights @ start.edges["i2"]), 1e-30)
    elif policy.objective == "voltage":
        v_pu = start.nodes["v_pu"][: len(case.network.buses)]
        nodes["flatness_weight"][: len(v_pu)] = scale_kw / max(float(np.sum((v_pu[v_pu > 0] - 1) ** 2)), 1e-12)
    edges["operation_cost"][compiled.switch_edge] = (
        policy.operation_cost_kw
        + policy.manual_operation_cost_kw * compiled.switch_is_manual
        + (_OPERATION_TRACE + policy.operation_cost_pct / 100) * scale_kw
    )
    edges["switchable"], warnings = _switchable(case, start, policy)
    budget = len(edges) if policy.max_operations is None else policy.max_operations
    grid = model.grid._replace(nodes=nodes, edges=edges)
    return SearchProblem(
        grid, case.closed, budget, scale_kw, _MIN_GAIN * scale_kw, policy.objective == "loss", warnings
    )


def _switchable(case: Case, start: Solution, policy: Policy) -> tuple[Flags, tuple[str, ...]]:
    compiled, edges = case.compiled, case.grid.edges
    switchable = np.zeros(len(edges), bool)
    switchable[compiled.switch_edge] = free_switches(case.network, policy)
    # A dead section may be faulted or under work, so no plan closes onto one.
    switchable[list(case.point.outages)] = False
    switchable &= compiled.in_service & start.supplied[edges["start"]] & start.supplied[edges["end"]]

    if policy.allow_interruptions:
        return switchable, ()
    shift_deg = np.degrees(start.nodes["shift_rad"])
    mismatch_deg = (shift_deg[edges["start"]] - compiled.shift_deg - shift_deg[edges["end"]] + 180) % 360 - 180
    barred = {"their two sides differ in phase shift": np.abs(mismatch_deg) > _MAX_SHIFT_MISMATCH_DEG}
    if (groups := source_groups(case.network, policy)).any():
        group_of = groups[parts_of(case.grid, case.closed, whole_sources=True)[1]]
        barred["they would join sources that may not run in parallel"] = (
            group_of[edges["start"]] != group_of[edges["end"]]
        )
    warnings = []
    for reason, is_barred in barred.items():
        if names := case.switch_ids(switchable & is_barred):
            warnings.append(f"Switches {label_some(case.network, 'switch', names)} stay open: {reason}.")
        switchable &= ~is_barred
    return switchable, tuple(warnings)
