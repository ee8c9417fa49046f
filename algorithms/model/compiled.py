"""Internal. A balanced network as a graph of nodes and edges, built once for each version of it.

Buses are the first nodes and branches the first edges, in the model's order. A switch between buses is an edge of no
impedance. A switch at one end of a branch is such an edge too, with a node of its own between it and the branch. A
source with an impedance or a rating stands behind an edge that has them.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from algorithms.model.arrays import EDGE, LINK, NODE, NONE, Flags, Floats, Grid, Ints, Records
from algorithms.model.consistency import ELEMENT_NAMES
from algorithms.model.elements import Line, Source, Switch, Transformer
from algorithms.model.network import Network
from algorithms.model.per_network import once_per_network
from algorithms.model.wiring import leg_kv, legs_of

SQRT3 = math.sqrt(3)


@dataclass(frozen=True)
class OperatingPoint:
    """Everything that readings can change, each in the order of the model's elements."""

    load_kva: Records
    generator_kva: Records
    generator_v_pu: Floats
    """NaN for one that does not hold its voltage."""
    capacitor_position: Floats
    tap_position: Floats
    source_v_pu: Floats
    switch_closed: Flags
    is_automatic: Flags
    """In the order of `positions`: whether a local control moves the device. A ganged tap follows its leader's mode."""
    set_point_pu: Floats
    """By transformer: the set-point of its regulator, or NaN if it has none of its own."""
    load_leg_kva: dict[int, Records] = field(default_factory=dict)
    """For the loads of an unbalanced network that are measured by phase."""
    outages: tuple[int, ...] = ()
    """Edges that carry nothing though no switch has opened: protection has cut them off, or their source is lost."""
    is_reversed: Flags | None = None
    """By transformer: whether its regulator has changed to reverse flow. None leaves that to the first load flow."""

    @property
    def positions(self) -> Ints:
        """The banks', then the transformers'."""
        return np.concatenate([self.capacitor_position, self.tap_position]).astype(np.int64)

    @property
    def total_load_kva(self) -> float:
        """At least 1, so that it can serve as a scale."""
        return max(float(np.abs(self.load_kva).sum()), 1.0)

    def differs_only_in_settings(self, other: "OperatingPoint") -> bool:
        """That is, in positions and set-points."""
        rest = ("load_kva", "source_v_pu", "switch_closed")
        is_same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in rest)
        return is_same and self.load_leg_kva is other.load_leg_kva and self.outages == other.outages

    def with_loads(self, load_kva: Records) -> "OperatingPoint":
        """A load that is known by phase keeps its shape."""
        legs = {
            index: split * (load_kva[index] / split.sum()) if split.sum() else split + load_kva[index] / len(split)
            for index, split in self.load_leg_kva.items()
        }
        return replace(self, load_kva=load_kva, load_leg_kva=legs)

    def with_value(self, name: str, index: int, value: complex) -> "OperatingPoint":
        values = getattr(self, name).copy()
        values[index] = value
        return replace(self, **{name: values})

    def with_switch(self, index: int, is_closed: bool) -> "OperatingPoint":
        return self.with_value("switch_closed", index, is_closed)

    def with_positions(self, positions: Ints | Floats) -> "OperatingPoint":
        banks, taps = np.split(positions.astype(float), [len(self.capacitor_position)])
        return replace(self, capacitor_position=banks, tap_position=taps)


class Owner(NamedTuple):
    element: str
    id: str


@dataclass(frozen=True)
class CompiledNetwork:
    is_balanced: bool
    """If not, only the inventory below holds, and `skeleton` must not be solved."""
    skeleton: Grid
    normal: OperatingPoint
    node_kv: Floats
    in_service: Flags
    shift_deg: Floats
    counts_as_loss: Flags
    edge_owner: list[Owner]
    switch_edge: Ints
    switch_at: Ints
    """By edge, or NONE."""
    switch_is_manual: Flags
    switch_is_locked: Flags
    node_of: dict[str, Ints]
    """For each kind of element at a bus, the node of each."""
    index_of: dict[str, dict[str, int]]
    """For each kind of element, where each id stands in the model."""
    load_kva_per_a: Floats
    load_current_share: Floats
    load_impedance_share: Floats

    def conducting(self, point: OperatingPoint) -> Flags:
        """By edge."""
        closed = self.in_service.copy()
        closed[self.switch_edge] &= point.switch_closed
        closed[list(point.outages)] = False
        return closed


@dataclass(slots=True)
class _Edge:
    owner: Owner
    start: int
    end: int
    z_ohm: complex = 0j
    y_us: complex = 0j
    rating_kva: float = math.inf
    shift_deg: float = 0.0
    in_service: bool = True


class _Graph:
    def __init__(self, network: Network) -> None:
        self.bus_node = {bus.id: node for node, bus in enumerate(network.buses)}
        self.node_kv = [bus.kv for bus in network.buses]
        self.edges = [self._branch_edge(branch) for branch in network.branches]
        self._branch_edge_of = {edge.owner.id: index for index, edge in enumerate(self.edges)}
        self.switch_edge = [self._add_switch(switch) for switch in network.switches]
        self.source_nodes = [self._add_source(source) for source in network.sources]

    def _branch_edge(self, branch: Line | Transformer) -> _Edge:
        start, end = self.bus_node[branch.from_bus], self.bus_node[branch.to_bus]
        z_ohm, y_us = complex(branch.r_ohm, branch.x_ohm), complex(branch.g_us, branch.b_us)
        edge = _Edge(Owner("branch", branch.id), start, end, z_ohm, y_us, in_service=branch.in_service)
        if isinstance(branch, Line):
            edge.rating_kva = self._kva_of(branch.rating_a, end)
        else:
            edge.rating_kva, edge.shift_deg = branch.rating_kva or math.inf, branch.shift_deg
        return edge

    def _add_switch(self, switch: Switch) -> int:
        if switch.branch is None:
            start, end = self.bus_node[switch.from_bus or ""], self.bus_node[switch.to_bus or ""]
        else:
            index = self._branch_edge_of[switch.branch]
            branch = self.edges[index]
            if switch.end == "both":
                rating_kva = self._kva_of(switch.rating_a, branch.start)
                if rating_kva < branch.rating_kva:
                    branch.rating_kva, branch.owner = rating_kva, Owner("switch", switch.id)
                return index
            start = branch.start if switch.end == "from" else branch.end
            end = self._add_node_like(start)
            branch.start, branch.end = (end, branch.end) if switch.end == "from" else (branch.start, end)
        self.edges.append(_Edge(Owner("switch", switch.id), start, end, rating_kva=self._kva_of(switch.rating_a, end)))
        return len(self.edges) - 1

    def _add_source(self, source: Source) -> int:
        bus, z_ohm = self.bus_node[source.bus], complex(source.r_ohm, source.x_ohm)
        if not z_ohm and source.rating_kva is None:
            return bus
        node = self._add_node_like(bus)
        self.edges.append(_Edge(Owner("source", source.id), node, bus, z_ohm, rating_kva=source.rating_kva or math.inf))
        return node

    def _add_node_like(self, node: int) -> int:
        self.node_kv.append(self.node_kv[node])
        return len(self.node_kv) - 1

    def _kva_of(self, current_a: float | None, node: int) -> float:
        return math.inf if current_a is None else SQRT3 * self.node_kv[node] * current_a


@once_per_network
def compile_network(network: Network) -> CompiledNetwork:
    graph = _Graph(network)
    attached: dict[str, tuple[Any, ...]] = {
        "load": network.loads,
        "generator": network.generators,
        "capacitor": network.capacitors,
        "shunt": network.shunts,
    }
    indexed: dict[str, tuple[Any, ...]] = attached | {
        "switch": network.switches,
        "source": network.sources,
        "tap": network.transformers,
        "branch": network.branches,
        "bus": network.buses,
    }
    switch_at = np.full(len(graph.edges), NONE)
    switch_at[graph.switch_edge] = np.arange(len(network.switches))
    return CompiledNetwork(
        is_balanced=_is_balanced(network),
        skeleton=_skeleton(network, graph),
        normal=_normal_point(network),
        node_kv=np.array(graph.node_kv),
        in_service=np.array([edge.in_service for edge in graph.edges], bool),
        shift_deg=np.array([edge.shift_deg for edge in graph.edges]),
        counts_as_loss=np.array([edge.owner.element != "source" for edge in graph.edges], bool),
        edge_owner=[edge.owner for edge in graph.edges],
        switch_edge=np.array(graph.switch_edge, np.int64),
        switch_at=switch_at,
        switch_is_manual=np.array([switch.kind == "manual" for switch in network.switches], bool),
        switch_is_locked=np.array([switch.locked for switch in network.switches], bool),
        node_of={
            kind: np.array([graph.bus_node[element.bus] for element in elements], np.int64)
            for kind, elements in attached.items()
        },
        index_of={
            kind: {element.id: index for index, element in enumerate(elements)} for kind, elements in indexed.items()
        },
        load_kva_per_a=np.array([kva_per_a(load, graph.node_kv[graph.bus_node[load.bus]]) for load in network.loads]),
        load_current_share=np.array([load.current_share for load in network.loads]),
        load_impedance_share=np.array([load.impedance_share for load in network.loads]),
    )


def kva_per_a(device: Any, bus_kv: float) -> float:
    return SQRT3 * bus_kv if device.phases == "abc" else len(legs_of(device)) * leg_kv(device, bus_kv)


def _is_balanced(network: Network) -> bool:
    """Whether the single-phase sweep can solve it exactly."""
    elements = (element for name in ELEMENT_NAMES if name != "sources" for element in getattr(network, name))
    return (
        all(element.phases == "abc" for element in elements)
        and not any(line.matrices or line.to_phases for line in network.lines)
        and not any(transformer.windings for transformer in network.transformers)
        and not any(generator.band for generator in network.generators)
        and not any(load.kv or load.band or load.p_exponent or load.q_exponent for load in network.loads)
        and all(load.q_current_share is None and load.q_impedance_share is None for load in network.loads)
    )


def _skeleton(network: Network, graph: _Graph) -> Grid:
    edges = np.zeros(len(graph.edges), EDGE)
    edges["start"] = [edge.start for edge in graph.edges]
    edges["end"] = [edge.end for edge in graph.edges]
    base_ohm = 1000 * np.array(graph.node_kv)[edges["end"]] ** 2
    impedance = np.array([edge.z_ohm for edge in graph.edges], complex) / base_ohm
    edges["r"], edges["x"] = impedance.real, impedance.imag
    edges["half_shunt_kva"] = np.conj([edge.y_us for edge in graph.edges]) * 1e-6 * base_ohm / 2
    edges["ratio2"] = 1.0
    edges["i2_max"] = np.square([edge.rating_kva for edge in graph.edges])

    nodes = np.zeros(len(graph.node_kv), NODE)
    nodes["v2_max"] = np.inf
    nodes["v2_min"][: len(network.buses)] = [bus.v_min_pu**2 for bus in network.buses]
    nodes["v2_max"][: len(network.buses)] = [bus.v_max_pu**2 for bus in network.buses]
    return Grid(nodes, edges, link_nodes(nodes, edges), np.array(graph.source_nodes, np.int64))


def link_nodes(nodes: Records, edges: Records) -> Records:
    """Build the adjacency list, and point each node at its part of it."""
    near, far = np.concatenate([edges["start"], edges["end"]]), np.concatenate([edges["end"], edges["start"]])
    order = np.argsort(near, kind="stable")
    links = np.full(len(order), NONE, LINK)
    links["edge"], links["node"] = order % max(len(edges), 1), far[order]
    degree = np.bincount(near, minlength=len(nodes))
    nodes["end_link"] = np.cumsum(degree)
    nodes["first_link"] = nodes["end_link"] - degree
    return links


def _normally_automatic(network: Network) -> Flags:
    running: set[str] = set()
    for unit in network.transformers:
        if unit.tap and unit.tap.automatic and unit.tap.automatic.mode == "automatic":
            running |= {unit.id, *unit.tap.automatic.ganged_with}
    banks = [bank.automatic is not None and bank.automatic.mode == "automatic" for bank in network.capacitors]
    return np.array(banks + [unit.id in running for unit in network.transformers], bool)


def _normal_point(network: Network) -> OperatingPoint:
    regulators = [unit.tap.automatic if unit.tap else None for unit in network.transformers]
    return OperatingPoint(
        load_kva=np.array([complex(load.p_kw, load.q_kvar) for load in network.loads], complex),
        generator_kva=np.array([complex(unit.p_kw, unit.q_kvar) for unit in network.generators], complex),
        generator_v_pu=np.array([unit.v_pu for unit in network.generators], float),
        capacitor_position=np.array([bank.position for bank in network.capacitors], float),
        tap_position=np.array([unit.tap.position if unit.tap else 0 for unit in network.transformers], float),
        source_v_pu=np.array([source.v_pu for source in network.sources]),
        switch_closed=np.array([switch.state == "closed" for switch in network.switches], bool),
        is_automatic=_normally_automatic(network),
        set_point_pu=np.array([regulator.v_pu if regulator else np.nan for regulator in regulators], float),
    )
