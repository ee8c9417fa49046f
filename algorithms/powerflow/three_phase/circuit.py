"""Internal. A network as nodes, terminals and legs, built once for each version of it."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from algorithms.model import Generator, Load, Network, Transformer
from algorithms.model.arrays import NONE, Flags, Floats, Ints, Records
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.wiring import leg_kv, legs_of
from algorithms.powerflow.three_phase.legs import LEG, LOAD_LEG
from algorithms.powerflow.three_phase.primitives import TO_SEQUENCES, Primitive, Terminal, primitives_of


class Stamp(NamedTuple):
    """Entries of the matrix that gives terminal currents from node voltages, and pairs of nodes that supply joins."""

    terminals: Ints
    nodes: Ints
    values: Records
    joins: Ints
    join_links: Ints


@dataclass(frozen=True)
class Circuit:
    """A network in phase coordinates. Its links are the branches, in the model's order, then the bus couplers."""

    node_of: dict[Terminal, int]
    bus_kv: dict[str, float]
    node_bus: Ints
    is_neutral: Flags
    node_kv: Floats
    """Each node's nominal voltage to ground; 1 for ground itself."""
    links: list[Primitive]
    link_ids: list[str]
    first_terminal: Ints
    terminal_node: Ints
    terminal_link: Ints
    terminal_rating: Floats
    """Each terminal's rated current, per unit; infinite where there is none."""
    switch_link: Ints
    link_edge: Ints
    """Each link's edge in the compiled network; `edge_link` goes the other way."""
    edge_link: Ints
    stamp: Stamp
    legs: Records
    leg_load: Ints
    load_legs: Records
    leg_kinds: Records
    """The loads' legs once more, as `LOAD_LEG`, and the kinds that those refer to."""
    is_grounded: Flags
    """Marks each bus that has a path to ground."""

    @property
    def ground(self) -> int:
        return len(self.node_bus)

    def nodes_at(self, bus: str, conductors: Iterable[str]) -> list[int]:
        return [self.node_of[bus, conductor] for conductor in conductors]


@once_per_network
def compile_circuit(network: Network) -> Circuit:
    conductors = [(index, bus, phase) for index, bus in enumerate(network.buses) for phase in bus.phases]
    node_of = {(bus.id, phase): node for node, (_, bus, phase) in enumerate(conductors)}
    node_of |= {(bus.id, "g"): len(conductors) for bus in network.buses}
    node_kv = np.array([bus.kv / SQRT3 for _, bus, _ in conductors] + [1.0])
    bus_kv = {bus.id: bus.kv for bus in network.buses}
    couplers = [switch for switch in network.switches if switch.branch is None]
    elements = (*network.branches, *couplers)
    links = primitives_of(elements, bus_kv)
    sizes = [len(link.terminals) for link in links]
    terminal_node = np.array([node_of[terminal] for link in links for terminal in link.terminals], np.int64)
    terminal_link, first_terminal = np.repeat(np.arange(len(links)), sizes), np.cumsum([0, *sizes])

    compiled, coupler_links = compile_network(network), itertools.count(len(elements) - len(couplers))
    link_of = compiled.index_of["branch"]
    switch_link = [link_of[each.branch] if each.branch else next(coupler_links) for each in network.switches]
    plain_a = [math.inf if isinstance(each, Transformer) else each.rating_a or math.inf for each in elements]
    ratings_a = np.repeat(np.array(plain_a, float), sizes)
    for link, unit in enumerate(network.transformers, len(network.lines)):
        ratings_a[first_terminal[link] : first_terminal[link + 1]] = _ratings_a(unit, links[link], bus_kv)
    for switch, link in zip(network.switches, switch_link, strict=True):
        first = first_terminal[link] + (links[link].from_count if switch.end == "to" else 0)
        rated = ratings_a[first : min(first + links[link].from_count, first_terminal[link + 1])]
        np.minimum(rated, switch.rating_a or math.inf, out=rated)

    link_edge, edge_link = np.arange(len(links)), np.arange(len(compiled.in_service))
    link_edge[len(network.branches) :] = compiled.switch_edge[np.array(switch_link, int) >= len(network.branches)]
    edge_link[compiled.switch_edge] = switch_link
    legs, leg_load, load_legs, leg_kinds = _legs(network, node_of, bus_kv)
    return Circuit(
        node_of=node_of,
        bus_kv=bus_kv,
        node_bus=np.array([index for index, _, _ in conductors], np.int64),
        is_neutral=np.array([phase == "n" for _, _, phase in conductors], bool),
        node_kv=node_kv,
        links=links,
        link_ids=[element.id for element in elements],
        first_terminal=first_terminal,
        terminal_node=terminal_node,
        terminal_link=terminal_link,
        terminal_rating=np.where(terminal_node < len(conductors), ratings_a * node_kv[terminal_node], np.inf),
        switch_link=np.array(switch_link, np.int64),
        link_edge=link_edge,
        edge_link=edge_link,
        stamp=stamp_links(dict(enumerate(links)), first_terminal, terminal_node, node_kv),
        legs=legs,
        leg_load=leg_load,
        load_legs=load_legs,
        leg_kinds=leg_kinds,
        is_grounded=_grounded_buses(network, compiled.index_of["bus"]),
    )


def _ratings_a(element: Transformer, link: Primitive, bus_kv: dict[str, float]) -> list[float]:
    """The rated current of each terminal. A transformer given coil by coil is judged on its first winding's."""
    rating_kva = element.rating_kva or math.inf
    if not element.windings:
        return [rating_kva / (len(element.phases) * bus_kv[bus] / SQRT3) for bus, _ in link.terminals]
    first = element.windings.each[0]
    ends, coil_a = "".join(first.coils), rating_kva / len(first.coils) / first.kv
    rated = [coil_a * (SQRT3 if ends.count(end) == 2 else 1) for _, end in link.terminals[: link.from_count]]
    return rated + [math.inf] * (len(link.terminals) - link.from_count)


def stamp_links(links: dict[int, Primitive], first_terminal: Ints, terminal_node: Ints, node_kv: Floats) -> Stamp:
    """Turn these links' admittances in siemens into per-unit entries of the circuit's matrix."""
    indices = np.array(list(links), np.int64)
    first, size = first_terminal[indices], first_terminal[indices + 1] - first_terminal[indices]
    within = np.arange(np.sum(size**2)) - np.repeat(np.cumsum(size**2) - size**2, size**2)
    rows, columns = np.repeat(first, size**2) + np.divmod(within, np.repeat(size, size**2))
    siemens = np.concatenate([np.zeros(0, complex), *(link.siemens.ravel() for link in links.values())])
    values = 1000 * siemens * node_kv[terminal_node[rows]] * node_kv[terminal_node[columns]]
    join_links = np.repeat(indices, [len(link.joins) for link in links.values()])
    ends = np.array([end for link in links.values() for pair in link.joins for end in pair], np.int64).reshape(-1, 2)
    joins = terminal_node[first_terminal[join_links, None] + ends]
    return Stamp(rows, terminal_node[columns], values, joins, join_links)


def _load_curve(load: Load) -> tuple[complex, complex, complex]:
    """A load's constant-current share, constant-impedance share and exponent, each for P (real) and Q (imaginary)."""
    current = complex(load.current_share, load.current_share if load.q_current_share is None else load.q_current_share)
    q_impedance = load.impedance_share if load.q_impedance_share is None else load.q_impedance_share
    return current, complex(load.impedance_share, q_impedance), complex(load.p_exponent, load.q_exponent)


def _legs(
    network: Network, node_of: dict[Terminal, int], bus_kv: dict[str, float]
) -> tuple[Records, Ints, Records, Records]:
    """Build the legs of the loads and then of the generators, with the three fields of `Circuit` that follow them."""
    kinds: dict[tuple[Any, ...], int] = {}  # All of a leg's fields but its nodes, which many legs have in common.
    nodes, kind_of, leg_load = list[int](), list[int](), list[int]()
    for index, device in itertools.chain(enumerate(network.loads), enumerate(network.generators)):
        assert isinstance(device, Load | Generator)
        kv, pairs = bus_kv[device.bus], legs_of(device)
        weight, ends = kv / SQRT3 / leg_kv(device, kv), [pair + "g" for pair in pairs]
        band = (device.band.collapse_pu, device.band.min_pu, device.band.max_pu) if device.band else (0, 0, math.inf)
        weights, curve, sequence_kva, machine = (weight, -weight, 0), (0j, 0j, 0j), [0j, 0j], None
        if isinstance(device, Load):
            curve, owner = _load_curve(device), (NONE, 0.0)
            leg_load += [index] * len(pairs)
        else:
            if machine := device.machine:
                ends, weights, band = ["abc"], tuple(TO_SEQUENCES[1]), (0, 0, math.inf)
                reactances_ohm = (machine.x0_ohm, machine.x2_ohm)
                sequence_kva = [1000 * kv**2 / complex(machine.r_ohm, -x) if x else 0j for x in reactances_ohm]
            owner = (index, 1 / len(ends))
        flags = (bool(device.band and device.band.rated_at_edges), not any(curve), machine is not None)
        fields = ((0, 0, 0), weights, *curve, *band, *sequence_kva, *owner, *flags)
        kind_of += [kinds.setdefault(fields, len(kinds))] * len(ends)
        nodes += [node_of[device.bus, end] for end in "".join(ends)]
    table = np.array(list(kinds), LEG)
    legs, short = table.take(np.array(kind_of, np.int64)), np.zeros(len(leg_load), LOAD_LEG)
    legs["nodes"] = np.reshape(nodes, (-1, 3))
    short["start"], short["end"], short["kind"] = *legs["nodes"][: len(short), :2].T, kind_of[: len(short)]
    return legs, np.array(leg_load, np.int64), short, table


def connected(pairs: Any, count: int) -> Ints:
    """A label for each of `count` things, equal where the pairs join them."""
    ends = np.array(pairs, np.int64).reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), (count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.int64)


def _grounded_buses(network: Network, index: dict[str, int]) -> Flags:
    """Mark the buses that have a ground: those that lines join to a source or to a grounded winding."""
    links: list[Any] = [*network.lines, *(switch for switch in network.switches if switch.branch is None)]
    grounded = [source.bus for source in network.sources]
    for unit in network.transformers:
        if unit.windings:
            grounded += [winding.bus for winding in unit.windings.each if set("".join(winding.coils)) & {"g", "n"}]
        else:
            ends = ((unit.from_bus, unit.from_connection), (unit.to_bus, unit.to_connection))
            grounded += [bus for bus, connection in ends if connection == "wye"]
    zone = connected([(index[link.from_bus], index[link.to_bus]) for link in links], len(index))
    return np.isin(zone, zone[[index[bus] for bus in grounded]])
