"""Two other ways to reconfigure a network. Each returns the open switches it ends with."""

import time

import networkx as nx
import numpy as np
import pyscipopt
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model.errors import PowerGridError

from tests.support.pgm import pgm_input


def plain_branch_exchange(network, cap_s):
    """A load flow for every candidate: slide each open point along its loop for as long as the loss falls."""
    deadline, model = time.perf_counter() + cap_s, PowerGridModel(pgm_input(network))
    number = {line.id: len(network.buses) + index for index, line in enumerate(network.lines)}
    merged = {bus.id: bus.id for bus in network.buses} | {source.bus: "sources" for source in network.sources}
    ends = {line.id: (merged[line.from_bus], merged[line.to_bus]) for line in network.lines}
    switchable = {switch.branch for switch in network.switches}
    ties = [switch.branch for switch in network.switches if switch.state == "open"]
    tree = nx.Graph([(*pair, {"id": name}) for name, pair in ends.items() if name not in ties])

    def exchange(close, opened):
        update = initialize_array("update", "generic_branch", 2)
        update["id"], update["from_status"], update["to_status"] = [number[close], number[opened]], [1, 0], [1, 0]
        model.update(update_data={"generic_branch": update})

    def loss_w():
        branches = model.calculate_power_flow(
            calculation_method="iterative_current", output_component_types=["generic_branch"], max_iterations=50
        )["generic_branch"]
        return np.sum(branches["p_from"] + branches["p_to"])

    best_w, improved = loss_w(), True
    while improved and time.perf_counter() < deadline:
        improved = False
        for place, tie in enumerate(ties):
            path = nx.shortest_path(tree, *ends[tie])
            loop = [name for pair in nx.utils.pairwise(path) if (name := tree.edges[pair]["id"]) in switchable]
            for side in (loop, loop[::-1]):
                for candidate in side if ties[place] == tie and time.perf_counter() < deadline else ():
                    exchange(tie, candidate)
                    try:
                        trial_w = loss_w()
                    except PowerGridError:
                        trial_w = np.inf
                    exchange(candidate, tie)
                    if trial_w < best_w - 1e-3:
                        best_w, ties[place], improved = trial_w, candidate, True
                    elif trial_w > best_w + 1e-3:
                        break
            if ties[place] != tie:
                exchange(tie, ties[place])
                tree.remove_edge(*ends[ties[place]])
                tree.add_edge(*ends[tie], id=tie)
    return ties


def cone_model(network, cap_s):
    """DistFlow as a mixed-integer second-order cone programme, in SCIP. None if it finds no tree in time.

    Each line is two arcs, and each bus but a source takes exactly one: its parent. Per unit on 1 MVA.
    """
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", cap_s)
    source_v = {source.bus: source.v_pu for source in network.sources}
    kv = {bus.id: bus.kv for bus in network.buses}
    demand = {load.bus: complex(load.p_kw, load.q_kvar) / 1000 for load in network.loads}
    is_passive = all(value.real >= 0 and value.imag >= 0 for value in demand.values())
    most, top_v = 1.2 * sum(map(abs, demand.values())), max(source_v.values()) if is_passive else 1.1
    v2 = {bus: model.addVar(lb=source_v.get(bus, 0.9) ** 2, ub=source_v.get(bus, top_v) ** 2) for bus in kv}
    arriving, parents = ({bus: [] for bus in kv} for _ in range(2))
    switchable, closed, losses = {switch.branch for switch in network.switches}, {}, []
    for line in network.lines:
        r, x, arcs = line.r_ohm / kv[line.to_bus] ** 2, line.x_ohm / kv[line.to_bus] ** 2, []
        for start, end in ((line.from_bus, line.to_bus), (line.to_bus, line.from_bus)):
            if end in source_v:
                continue
            used, i2 = model.addVar(vtype="B"), model.addVar(ub=most**2)
            p, q = (model.addVar(lb=0 if is_passive else -most, ub=most) for _ in range(2))
            for flow in (p, q):
                model.addCons(flow <= most * used)
                model.addCons(flow >= -most * used)
            model.addCons(p * p + q * q <= v2[start] * i2)
            model.addCons(i2 <= most**2 * used)
            mismatch = v2[start] - v2[end] - 2 * (r * p + x * q) + (r * r + x * x) * i2
            model.addCons(mismatch <= (top_v**2 - 0.81) * (1 - used))
            model.addCons(mismatch >= -(top_v**2 - 0.81) * (1 - used))
            arriving[end].append((p - r * i2, q - x * i2))
            arriving[start].append((-p, -q))
            parents[end].append(used)
            arcs.append(used)
            losses.append(1000 * r * i2)
        closed[line.id] = pyscipopt.quicksum(arcs)
        model.addCons(closed[line.id] <= 1 if line.id in switchable else closed[line.id] == 1)
    for bus in (bus for bus in kv if bus not in source_v):
        model.addCons(pyscipopt.quicksum(parents[bus]) == 1)
        for part, value in enumerate((demand[bus].real, demand[bus].imag)):
            model.addCons(pyscipopt.quicksum(flows[part] for flows in arriving[bus]) == value)
    model.setObjective(pyscipopt.quicksum(losses))
    model.optimize()
    return [name for name, used in closed.items() if model.getVal(used) < 0.5] if model.getNSols() else None
