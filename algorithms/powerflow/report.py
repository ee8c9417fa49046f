"""Internal. A solution in the model's own terms."""

import numpy as np

from algorithms.model.arrays import Floats, Records
from algorithms.model.case import Case
from algorithms.model.compiled import SQRT3
from algorithms.model.results import BranchResult, BusResult, Flow, Injection, Summary, SwitchResult, Violation
from algorithms.powerflow.limits import LIMIT_TOLERANCE, OVERLOAD_AS_VOLTAGE
from algorithms.powerflow.radial import Solution
from algorithms.powerflow.supply import power_factor_violation, reactive_band, reactive_excess, supply_ranges


def loss_kw(case: Case, solution: Solution) -> float:
    return float(solution.edges["loss_kw"][case.compiled.counts_as_loss].sum())


def summarise(case: Case, solution: Solution) -> Summary:
    v_pu = solution.nodes["v_pu"][: len(case.network.buses)]
    loading_pct = _loading_pct(case, solution)
    dead_load_kw = case.point.load_kva.real[~solution.supplied[case.compiled.node_of["load"]]]
    return Summary(
        loss_kw=loss_kw(case, solution),
        v_min_pu=v_pu[v_pu > 0].min(),
        v_max_pu=v_pu.max(),
        max_loading_pct=None if np.isnan(loading_pct).all() else np.nanmax(loading_pct),
        unserved_kw=dead_load_kw.clip(min=0).sum(),
    )


def _loading_pct(case: Case, solution: Solution) -> Floats:
    """NaN where there is no rating."""
    i2_max = case.grid.edges["i2_max"]
    return np.where(np.isfinite(i2_max), np.sqrt(solution.edges["i2"] / i2_max) * case.policy.max_loading_pct, np.nan)


def _excesses(case: Case, solution: Solution) -> tuple[Floats, ...]:
    """How far each node is under and over its limits, each edge over its rating, and each source out of range."""
    nodes, v_pu = case.grid.nodes, solution.nodes["v_pu"]
    under = np.where(
        solution.supplied & (v_pu**2 < nodes["v2_min"] - LIMIT_TOLERANCE), np.sqrt(nodes["v2_min"]) - v_pu, 0
    )
    over = np.where(v_pu**2 > nodes["v2_max"] + LIMIT_TOLERANCE, v_pu - np.sqrt(nodes["v2_max"]), 0)
    loading2 = solution.edges["i2"] / case.grid.edges["i2_max"]
    overload = np.where(loading2 > 1 + LIMIT_TOLERANCE, (np.sqrt(loading2) - 1) * OVERLOAD_AS_VOLTAGE, 0)
    band = reactive_band(case.policy, case.point)
    if not band.pu_per_kvar and all(each.p_min_kw is each.p_max_kw is None for each in case.network.sources):
        return under, over, overload
    ranges_kw, pu_per_kw = supply_ranges(case.network, case.point)
    supplies = source_kva(case, solution)
    beyond = np.maximum(ranges_kw[0] - supplies.real, supplies.real - ranges_kw[1]) * pu_per_kw
    reactive = np.array([reactive_excess(band, kva) for kva in supplies])
    return under, over, overload, np.where(beyond > 1e-7, beyond, 0), reactive


def violation_measure(case: Case, solution: Solution) -> float:
    return float(sum(excess @ excess for excess in _excesses(case, solution)))


def feeder_violation(case: Case, solution: Solution) -> float:
    """The part of the measure that the searches see: all but the sources' own voltages and supplies."""
    under, over, overload, *_ = _excesses(case, solution)
    return float(np.sum((under + over)[case.grid.nodes["source_v2"] == 0] ** 2) + overload @ overload)


def find_violations(case: Case, solution: Solution, most: int | None = None) -> tuple[Violation, ...]:
    """Worst first."""
    excess = np.concatenate(_excesses(case, solution))
    violated = np.flatnonzero(excess)
    node_count, loading_pct = len(case.grid.nodes), _loading_pct(case, solution)
    violations = []
    for position in violated[np.argsort(-excess[violated], kind="stable")][:most]:
        if (source := position - 2 * node_count - len(loading_pct)) >= 0:
            violations.append(_source_violation(case, solution, source))
            continue
        if position >= 2 * node_count:
            edge = position - 2 * node_count
            element, name = case.compiled.edge_owner[edge]
            fields = ("overload", element, name, loading_pct[edge], case.policy.max_loading_pct)
        else:
            node = position % node_count
            kind, limit = ("undervoltage", "v2_min") if position < node_count else ("overvoltage", "v2_max")
            limit_pu = round(float(np.sqrt(case.grid.nodes[limit][node])), 12)
            fields = (kind, "bus", case.network.buses[node].id, solution.nodes["v_pu"][node], limit_pu)
        violations.append(Violation.model_validate(dict(zip(Violation.model_fields, fields, strict=True))))
    return tuple(violations)


def _source_violation(case: Case, solution: Solution, position: int) -> Violation:
    is_reactive, index = divmod(position, len(case.network.sources))
    source, kva = case.network.sources[index], source_kva(case, solution)[index]
    if is_reactive:
        return power_factor_violation(source.id, kva, case.policy)
    limit_kw = np.clip(kva.real, *supply_ranges(case.network, case.point)[0][:, index])
    return Violation(kind="supply", element="source", id=source.id, value=kva.real, limit=limit_kw)


def source_kva(case: Case, solution: Solution) -> Records:
    """What each source delivers to its bus, after its own impedance."""
    kva, is_own = solution.nodes["supplied_kva"].copy(), ~case.compiled.counts_as_loss
    edges = case.grid.edges[is_own]
    kva[edges["start"]] -= (edges["r"] + 1j * edges["x"]) * solution.edges["i2"][is_own]
    return np.asarray(kva[case.grid.source_nodes])


def describe_flow(case: Case, solution: Solution) -> Flow:
    network, nodes, edges = case.network, solution.nodes, solution.edges
    start = case.grid.edges["start"]
    start_kv = np.where(nodes["v_pu"][start] > 0, nodes["v_pu"][start], 1) * case.compiled.node_kv[start]
    current_a = np.abs(edges["start_kva"]) / (SQRT3 * start_kv)
    angle_deg = (np.degrees(nodes["angle_rad"] + nodes["shift_rad"]) + 180) % 360 - 180
    loading_pct = [None if np.isnan(value) else value for value in _loading_pct(case, solution).tolist()]
    generator_kva = solution.generator_kva * solution.supplied[case.compiled.node_of["generator"]]
    open_ids = set(case.open_switches(solution.closed))
    return Flow(
        **dict(summarise(case, solution)),
        buses=tuple(
            BusResult(id=bus.id, v_pu=v_pu, angle_deg=angle, supplied=v_pu > 0)
            for bus, v_pu, angle in zip(network.buses, nodes["v_pu"].tolist(), angle_deg.tolist(), strict=False)
        ),
        branches=tuple(
            BranchResult(
                id=branch.id, p_kw=kva.real, q_kvar=kva.imag, current_a=amps, loss_kw=lost, loading_pct=loading
            )
            for branch, (kva, lost, _), amps, loading in zip(
                network.branches, edges.tolist(), current_a.tolist(), loading_pct, strict=False
            )
        ),
        switches=tuple(
            SwitchResult(id=switch.id, state="open" if switch.id in open_ids else "closed", current_a=amps)
            for switch, amps in zip(network.switches, current_a[case.compiled.switch_edge].tolist(), strict=True)
        ),
        sources=tuple(
            Injection(id=source.id, p_kw=kva.real, q_kvar=kva.imag)
            for source, kva in zip(network.sources, source_kva(case, solution), strict=True)
        ),
        generators=tuple(
            Injection(id=generator.id, p_kw=kva.real, q_kvar=kva.imag)
            for generator, kva in zip(network.generators, generator_kva, strict=True)
        ),
        violations=find_violations(case, solution),
    )
