"""Internal. Contingency analysis (N-1): restores around a fault in each switched zone in turn."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from algorithms.advice.study import Study
from algorithms.flisr.indicators import Place
from algorithms.flisr.restoration import Restorer
from algorithms.flisr.supply_search import WORK
from algorithms.model import Contingency, ContingencyReport
from algorithms.model.compiled import compile_network
from algorithms.model.locks import free_switches
from algorithms.topology.graph import components

_WORK_IN_ALL = 100 * WORK
_LEAST_WORK = WORK / 30


def study_contingencies(study: Study, watcher: Callable[[float], None]) -> ContingencyReport:
    start, stays_dead = study.restoring_start(), study.stays_dead
    network, compiled = start.network, compile_network(start.network)
    is_inside = compiled.conducting(start.point)
    faulted = np.flatnonzero(is_inside[: len(network.branches)]).tolist()
    is_inside[compiled.switch_edge[free_switches(network, start.policy)]] = False
    # A source's protection parts the zones that meet at its bus.
    at_source = np.isin(np.arange(len(stays_dead)), [compiled.index_of["bus"][each.bus] for each in network.sources])
    edges = compiled.skeleton.edges
    label = components(compiled.skeleton, is_inside & ~at_source[edges["start"]] & ~at_source[edges["end"]])
    zones = defaultdict(list)
    for edge in faulted:
        zones[
            label[edges["end" if at_source[edges["start"][edge]] else "start"][edge]] if is_inside[edge] else -1 - edge
        ].append(edge)

    restorer = Restorer(start, stays_dead, work=float(np.clip(_WORK_IN_ALL / max(len(zones), 1), _LEAST_WORK, WORK)))
    found = []
    for done, branches in enumerate(zones.values()):
        watcher(done / len(zones))
        restored = restorer.restore(Place((branches[0],)))
        if off := [
            each
            for each in restored.report.stays_off
            if start.flow.bus_v_pu[compiled.node_of["load"][compiled.index_of["load"][each.load]]]
        ]:
            in_zone_kw, no_path_kw, limited_kw = (
                sum(each.p_kw for each in off if each.cause == cause)
                for cause in ("in_faulted_zone", "no_path", "limit")
            )
            contingency = Contingency(
                branches=tuple(network.branches[edge].id for edge in branches),
                operations=len(restored.sequence.actions),
                interrupted_kw=restored.interrupted_kw - start.flow.unserved_kw,
                in_zone_kw=in_zone_kw,
                no_path_kw=no_path_kw,
                limited_kw=limited_kw,
                customers_off=sum(each.customers or 0 for each in off),
                binding=restored.report.binding,
            )
            found.append(contingency)
    return ContingencyReport(
        faults_studied=len(zones), not_restorable=tuple(sorted(found, key=lambda each: -each.unserved_kw))
    )
