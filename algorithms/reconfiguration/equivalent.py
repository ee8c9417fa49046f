"""Internal. A balanced radial stand-in for an unbalanced network, on which the searches can run.

It keeps the buses that lie on a path between sources or around a tie. Every spur becomes a load of what now flows
into it, and hands its tightest voltage margin to the bus it hangs from. Limits are shifted so that each has the
margin that its worst phase has now.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from algorithms.constraints.state import SolvedState
from algorithms.model import Line, Network, Transformer, parse_network
from algorithms.model.arrays import Flags, Floats
from algorithms.model.case import RadialModel, build_case
from algorithms.powerflow.interface import Quantity
from algorithms.powerflow.solvers import in_phases
from algorithms.powerflow.sweep.solution import solve
from algorithms.powerflow.three_phase.flow import ThreePhaseFlow


@dataclass(frozen=True)
class Skeleton:
    """The buses as a graph. Links in parallel, such as a bank of regulators, make one edge."""

    edges: dict[tuple[int, int], list[int]]
    """The links of each edge that is kept, ties included."""
    hung_from: list[int]
    """By bus: itself if it is kept, else the kept bus that its spur hangs from."""
    looped_links: set[int]
    """Those on a loop that is closed now. The stand-in breaks such a loop, so its switches must stay as they are."""


def find_skeleton(flow: ThreePhaseFlow, ties: list[int]) -> Skeleton:
    system = flow.state.system
    circuit, bus_count = system.circuit, len(system.network.buses)
    terminal_bus = np.append(circuit.node_bus, -1)[circuit.terminal_node].tolist()
    neighbours: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for link in np.flatnonzero(system.link_conducts).tolist():
        first, *others = (
            bus
            for bus in dict.fromkeys(terminal_bus[circuit.first_terminal[link] : circuit.first_terminal[link + 1]])
            if bus >= 0
        )
        for other in others:
            neighbours[first][other].append(link)
            neighbours[other][first].append(link)

    order = circuit.node_bus[system.source_nodes[:, 0]].tolist()
    parent, closing = dict.fromkeys(order, -1), []
    for bus in order:
        for other in neighbours[bus]:
            if other not in parent:
                parent[other] = bus
                order.append(other)
            elif other != parent[bus]:
                closing.append((bus, other))

    def up_from(bus: int) -> set[int]:
        path = set()
        while bus >= 0:
            path.add(bus)
            bus = parent[bus]
        return path

    looped = {link for first, second in closing for link in neighbours[first][second]}
    looped |= {
        link
        for first, second in closing
        for bus in up_from(first) ^ up_from(second)
        for link in neighbours[bus].get(parent[bus], ())
    }
    kept, edges = {bus for bus in order if parent[bus] < 0}, {}
    for link in ties:
        ends = terminal_bus[circuit.first_terminal[link]], terminal_bus[circuit.first_terminal[link + 1] - 1]
        if ends[1] not in neighbours[ends[0]] and ends not in edges and ends[::-1] not in edges:
            edges[ends], kept = [link], kept | up_from(ends[0]) | up_from(ends[1])
    edges |= {(parent[bus], bus): neighbours[bus][parent[bus]] for bus in order if bus in kept and parent[bus] >= 0}
    hung_from = [-1] * bus_count
    for bus in order:
        hung_from[bus] = bus if bus in kept else hung_from[parent[bus]]
    return Skeleton(edges, hung_from, looped)


def equivalent_network(flow: ThreePhaseFlow, skeleton: Skeleton, is_free: Flags) -> Network:
    """Without limits. A branch's id is its place among the skeleton's edges; a switch keeps its own id."""
    system = flow.state.system
    network, circuit, buses = system.network, system.circuit, system.network.buses
    is_kept = np.isin(circuit.terminal_link, [link for links in skeleton.edges.values() for link in links])
    terminal_bus = np.append(circuit.node_bus, len(buses))[circuit.terminal_node]
    demand_kva = np.zeros(len(buses) + 1, complex)
    np.subtract.at(demand_kva, terminal_bus[is_kept], flow.terminal_kva[is_kept])
    v_pu = flow.bus_v_pu
    movable = {int(circuit.switch_link[index]): index for index in np.flatnonzero(is_free)}

    document: dict[str, list[dict[str, Any]]] = defaultdict(list)
    sources = circuit.node_bus[system.source_nodes[:, 0]].tolist()
    document["sources"] = [{"id": buses[bus].id, "bus": buses[bus].id, "v_pu": v_pu[bus]} for bus in sources]
    for bus in (bus for bus, hung_from in enumerate(skeleton.hung_from) if bus == hung_from):
        document["buses"].append({"id": buses[bus].id, "kv": buses[bus].kv, "v_min_pu": 0, "v_max_pu": 2})
        if bus not in sources:
            document["loads"].append(
                {
                    "id": buses[bus].id,
                    "bus": buses[bus].id,
                    "p_kw": demand_kva[bus].real,
                    "q_kvar": demand_kva[bus].imag,
                }
            )
    branches, sent_kva = network.branches, flow.terminal_kva
    for number, ((start, end), links) in enumerate(skeleton.edges.items()):
        members = [branches[link] for link in links if link < len(branches)]
        z_ohm = _parallel_ohm(members, buses[end].kv, network) if len(members) == len(links) else 0j
        fields = {
            "id": str(number),
            "from_bus": buses[start].id,
            "to_bus": buses[end].id,
            "r_ohm": max(z_ohm.real, 0),
            "x_ohm": z_ohm.imag,
        }
        if any(isinstance(member, Transformer) for member in members):
            # The ratio that gives the voltages seen now, whatever the taps of each phase.
            received_kva = -sent_kva[np.isin(circuit.terminal_link, links) & (terminal_bus == end)].sum()
            behind_pu = v_pu[end] + (z_ohm * received_kva.conjugate()).real / (
                1000 * buses[end].kv ** 2 * max(v_pu[end], 0.5)
            )
            document["transformers"].append(
                fields | {"to_kv": buses[end].kv * behind_pu / v_pu[start] if v_pu[start] and v_pu[end] else None}
            )
        else:
            document["lines"].append(fields)
        if len(links) == 1 and links[0] in movable and links[0] not in skeleton.looped_links:
            switch, is_closed = network.switches[movable[links[0]]], system.link_conducts[links[0]]
            document["switches"].append(
                {
                    "id": switch.id,
                    "branch": str(number),
                    "kind": switch.kind,
                    "state": "closed" if is_closed else "open",
                }
            )
    return parse_network(document)


def _parallel_ohm(members: list[Line | Transformer], kv: float, network: Network) -> complex:
    """The balanced impedance at this voltage that loses as much as these do with the same power."""
    siemens = 0j
    for member in members:
        if not member.r_ohm and not member.x_ohm:
            return 0j
        own_kv = kv if isinstance(member, Line) else next(bus.kv for bus in network.buses if bus.id == member.to_bus)
        siemens += len(member.phases.strip("ng") or "n") / 3 / complex(member.r_ohm, member.x_ohm) * (own_kv / kv) ** 2
    return 1 / siemens


def equivalent_model(start: SolvedState, skeleton: Skeleton, equivalent: Network, *, only_hold: bool) -> RadialModel:
    """With the margins of the real network. `only_hold` makes a violated limit one that must merely not get worse."""
    case, limits = build_case(equivalent), start.search_limits()
    solution, hung_from = solve(case, case.closed), np.array(skeleton.hung_from)
    (v_pu, buses), (lower_pu, upper_pu) = start.flow.measure(Quantity.VOLTAGE), limits.bounds[Quantity.VOLTAGE]

    def least(margins_pu: Floats) -> Floats:
        by_bus = np.full(len(hung_from), 1.0)
        np.fmin.at(by_bus, hung_from[buses], margins_pu)
        return np.asarray(np.maximum(by_bus[hung_from == np.arange(len(hung_from))], 0 if only_hold else -1) + 1e-6)

    case.grid.nodes["v2_min"] = (solution.nodes["v_pu"] - least(v_pu - lower_pu)).clip(min=0) ** 2
    case.grid.nodes["v2_max"] = (solution.nodes["v_pu"] + least(upper_pu - v_pu)) ** 2

    circuit, (shares, edges) = in_phases(start.flow).state.system.circuit, start.flow.measure(Quantity.LOADING)
    used, links_of = np.zeros(len(circuit.links)), list(skeleton.edges.values())
    if len(shares):
        np.maximum.at(used, circuit.edge_link[edges], shares / limits.bounds[Quantity.LOADING][1])
    rating = np.minimum.reduceat(circuit.terminal_rating, circuit.first_terminal[:-1]) * 3
    for edge, branch in enumerate(equivalent.branches):
        links, current = links_of[int(branch.id)], np.sqrt(solution.edges["i2"][edge])
        share = used[links].max()
        most = rating[links].min() * start.policy.max_loading_pct / 100 if share < 0.2 else current / share
        case.grid.edges["i2_max"][edge] = (max(most, current * 1.000001) if only_hold else most) ** 2
    return RadialModel(case, solution, case.grid)
