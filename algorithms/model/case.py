"""Internal. A network at an operating point, as the flat arrays that the sweep solves."""

from dataclasses import dataclass

import numpy as np

from algorithms.model.arrays import Flags, Floats, Grid, Records
from algorithms.model.compiled import CompiledNetwork, OperatingPoint, compile_network
from algorithms.model.network import Network


@dataclass(frozen=True)
class Case:
    network: Network
    compiled: CompiledNetwork
    point: OperatingPoint
    grid: Grid
    closed: Flags
    """The edges that conduct at the start."""

    def switch_ids(self, edges: Flags) -> tuple[str, ...]:
        """The switches on these edges, in the model's order."""
        return tuple(self.network.switches[index].id for index in np.flatnonzero(edges[self.compiled.switch_edge]))


@dataclass(frozen=True)
class Solution:
    """The sweep's voltages and flows, by node and by edge."""

    grid: Grid
    """With the reactive power at which voltage-holding generators settled."""
    closed: Flags
    nodes: Records
    edges: Records
    generator_kva: Records

    @property
    def supplied(self) -> Flags:
        return np.asarray(self.nodes["v_pu"] > 0)


@dataclass(frozen=True)
class RadialModel:
    """A solved case as the compiled searches see it. Its grid has the limits that they must keep."""

    case: Case
    solution: Solution
    grid: Grid
    most_violation: float = 0.0
    """A state whose sum of squared excesses is above this breaks the acceptance rule."""


def build_case(network: Network, point: OperatingPoint | None = None) -> Case:
    compiled = compile_network(network)
    point = point or compiled.normal
    closed = compiled.conducting(point)
    nodes, edges = copy_records(compiled.skeleton.nodes), copy_records(compiled.skeleton.edges)
    _set_demand(nodes, network, compiled, point)
    nodes["source_v2"][compiled.skeleton.source_nodes] = point.source_v_pu**2
    _set_ratios(edges, network, compiled, point)
    source_edges = ~compiled.counts_as_loss  # A source is rated in kVA at whatever voltage it holds.
    edges["i2_max"][source_edges] /= nodes["source_v2"][edges["start"][source_edges]]
    edges["closed_at_start"] = closed
    edges["is_plain"] = (edges["ratio2"] == 1) & (edges["half_shunt_kva"] == 0)
    return Case(network, compiled, point, compiled.skeleton._replace(nodes=nodes, edges=edges), closed)


def copy_records(records: Records) -> Records:
    """Copy as bytes: NumPy would go field by field, several times slower."""
    return records.view(np.uint8).copy().view(records.dtype)


def _set_demand(nodes: Records, network: Network, compiled: CompiledNetwork, point: OperatingPoint) -> None:
    def by_node(kind: str, kva: Records | Floats) -> Records:
        summed = np.zeros(len(nodes), complex)
        np.add.at(summed, compiled.node_of[kind], kva)
        return summed

    current_share, impedance_share = compiled.load_current_share, compiled.load_impedance_share
    step_kvar = np.array([bank.step_kvar for bank in network.capacitors])
    shunt_kva = np.array([complex(shunt.p_kw, shunt.q_kvar) for shunt in network.shunts], complex)
    nodes["constant_kva"] = by_node("load", point.load_kva * (1 - current_share - impedance_share))
    np.subtract.at(nodes["constant_kva"], compiled.node_of["generator"], point.generator_kva)
    if current_share.any() or impedance_share.any():
        nodes["current_kva"] = by_node("load", point.load_kva * current_share)
        nodes["impedance_kva"] = by_node("load", point.load_kva * impedance_share)
    np.add.at(nodes["impedance_kva"], compiled.node_of["shunt"], shunt_kva)
    np.add.at(nodes["impedance_kva"], compiled.node_of["capacitor"], -1j * step_kvar * point.capacitor_position)


def _set_ratios(edges: Records, network: Network, compiled: CompiledNetwork, point: OperatingPoint) -> None:
    for index, transformer in enumerate(network.transformers):
        edge = edges[len(network.lines) + index]
        from_kv, to_kv = compiled.node_kv[edge["start"]], compiled.node_kv[edge["end"]]
        edge["ratio2"] = transformer.ratio_pu(from_kv, to_kv, point.tap_position[index]) ** 2
