"""Internal. The network as a fault sees it, conductor by conductor.

As in IEC 60909, it has no loads, banks or magnetising branches, its taps are at neutral, and of the lines' capacitance
it keeps only the zero sequence. Its nodes are the compiled network's, so the far end of an open-ended line is one.
"""

import cmath
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.model import ErrorCode, Line, Network, Problem, TiepointError, Transformer
from algorithms.model.arrays import Floats, Ints, Records
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.per_network import once_per_network
from algorithms.powerflow.three_phase.circuit import Stamp, stamp_links
from algorithms.powerflow.three_phase.primitives import Primitive, ideal_siemens, link_primitive, transformer_primitive
from algorithms.short_circuit.sequences import ZeroLegs, line_ohm, neutral_position, transformer_correction, zero_legs

# What stands in for a missing zero sequence, as a multiple of the positive, in the first and the second trial.
STAND_IN_Z0 = (1.0, 30.0)
_STAND_IN_B0_US = (0.0, 1.0)


class Variant(NamedTuple):
    is_max: bool
    trial: int = 0
    """Missing data gets very different stand-ins in trials 0 and 1. A current that differs between them is unknown."""


@dataclass(frozen=True)
class FaultCircuit:
    conductors: Ints
    """The unknown of a, b, c and n at each node. Ground, the last unknown, stands for those that it lacks."""
    kv: Floats
    """By unknown, to ground."""
    terminal_unknown: Ints
    terminal_edge: Ints
    stamp: Stamp

    @property
    def ground(self) -> int:
        return len(self.kv) - 1


@once_per_network
def _known(network: Network) -> tuple[dict[Variant, FaultCircuit], dict[int, list[Primitive]]]:
    return {}, {}


def fault_circuit(network: Network, variant: Variant) -> FaultCircuit:
    circuits, lines = _known(network)
    if variant not in circuits:
        kv = {bus.id: bus.kv for bus in network.buses}
        if variant.trial not in lines:
            lines[variant.trial] = [_line(line, kv[line.to_bus], variant.trial) for line in network.lines]
        units = [_transformer(unit, kv[unit.from_bus], kv[unit.to_bus], variant) for unit in network.transformers]
        circuits[variant] = _join(network, lines[variant.trial] + units)
    return circuits[variant]


def _join(network: Network, links: list[Primitive]) -> FaultCircuit:
    """Number the conductors, and add an ideal link for each switch that is an edge. A source stands at its bus."""
    compiled = compile_network(network)
    starts, ends = (compiled.skeleton.edges[end].tolist() for end in ("start", "end"))
    places: list[tuple[int, str]] = []
    for branch, link, start, end in zip(network.branches, links, starts, ends, strict=False):
        own = {branch.from_bus: start, branch.to_bus: end}
        places += [(own.get(bus, compiled.index_of["bus"][bus]), conductor) for bus, conductor in link.terminals]
    used = set(places)
    for edge in range(len(links), np.count_nonzero(compiled.counts_as_loss)):
        switch = network.switches[compiled.switch_at[edge]]
        phases = "".join(each for each in "abcn" if (ends[edge], each) in used) if switch.branch else switch.phases
        series = np.eye(len(phases)) * ideal_siemens(compiled.node_kv[ends[edge]])
        links.append(link_primitive(("", ""), (phases, phases), series))
        places += [(node, conductor) for node in (starts[edge], ends[edge]) for conductor in phases]
    terminal_node = np.array([node for node, _ in places], np.int64)
    terminal_conductor = np.array(["abcng".index(conductor) for _, conductor in places], np.int64)
    exists = np.zeros((len(compiled.node_kv), 5), bool)
    source_buses = [compiled.index_of["bus"][source.bus] for source in network.sources]
    exists[terminal_node, terminal_conductor] = exists[source_buses, :3] = True
    exists[:, 4] = False
    conductors = np.where(exists, exists.cumsum().reshape(exists.shape) - 1, exists.sum())
    kv = np.append(compiled.node_kv[exists.nonzero()[0]] / SQRT3, 1.0)
    unknowns, sizes = conductors[terminal_node, terminal_conductor], [len(link.terminals) for link in links]
    stamp = stamp_links(dict(enumerate(links)), np.cumsum([0, *sizes]), unknowns, kv)
    return FaultCircuit(conductors[:, :4], kv, unknowns, np.repeat(np.arange(len(links)), sizes), stamp)


def _line(line: Line, kv: float, trial: int) -> Primitive:
    count, (positive, zero), matrices = len(line.phases), line_ohm(line), line.matrices
    is_known = not cmath.isnan(zero)
    if matrices:
        z_ohm = np.array(matrices.r_ohm) + 1j * np.array(matrices.x_ohm)
        z_ohm += 0 if is_known else (STAND_IN_Z0[trial] - 1) * positive / 3
    else:
        z_ohm = np.eye(count) * positive + ((zero if is_known else STAND_IN_Z0[trial] * positive) - positive) / 3
    if matrices and is_known:
        b0_us = sum(map(sum, matrices.b_us)) / count if matrices.b_us else line.b_us
    else:
        b0_us = line.b0_us if line.b0_us is not None else _STAND_IN_B0_US[trial] * bool(positive)
    try:
        series = np.linalg.inv(z_ohm) if z_ohm.any() else np.eye(count) * ideal_siemens(kv)
    except np.linalg.LinAlgError:
        problem = Problem("its impedances in a fault are singular", element="branch", id=line.id)
        raise TiepointError(ErrorCode.INVALID_NETWORK, problem) from None
    phases = (line.phases, line.to_phases or line.phases)
    return link_primitive(
        (line.from_bus, line.to_bus), phases, series, np.full((count, count), 0.5e-6j * b0_us / count)
    )


def _transformer(unit: Transformer, from_kv: float, to_kv: float, variant: Variant) -> Primitive:
    correction, position = transformer_correction(unit, to_kv) if variant.is_max else 1.0, neutral_position(unit)
    changes: dict[str, object] = {"g_us": 0.0, "b_us": 0.0}
    if unit.windings:
        changes["windings"] = unit.windings.model_copy(update={"no_load_loss_pct": 0.0, "magnetising_pct": 0.0})
    if has_sequences := not unit.windings and unit.phases == "abc":
        changes |= {"from_connection": "delta", "to_connection": "delta"}  # The zero sequence is added below.
    link = transformer_primitive(unit.model_copy(update=changes), from_kv, to_kv, position)
    siemens = link.siemens / correction
    if has_sequences:
        turns = np.array([to_kv / from_kv / unit.ratio_pu(from_kv, to_kv, position), 1])
        zero = _two_port(_legs_or_stand_ins(unit, variant.trial), correction, to_kv)
        siemens = siemens + np.kron(zero * np.outer(turns, turns), np.full((3, 3), 1 / 3))
    return link._replace(siemens=siemens)


def _legs_or_stand_ins(unit: Transformer, trial: int) -> ZeroLegs:
    """Where the connections are not known either, it is earthed on both sides in one trial and on none in the other."""
    if unit.zero_sequence_known:
        return zero_legs(unit)
    if unit.zero_sequence:
        return ZeroLegs(*(leg and leg * STAND_IN_Z0[trial] for leg in zero_legs(unit)))
    z_ohm = None if trial else complex(unit.r_ohm, unit.x_ohm)
    return ZeroLegs(z_ohm, z_ohm, z_ohm)


def _two_port(legs: ZeroLegs, correction: float, kv: float) -> Records:
    """A T circuit's admittances between its two ends. The correction is not for a neutral's impedance."""
    siemens = np.array([0j if leg is None else 1 / leg if leg else ideal_siemens(kv) for leg in legs])
    ends = siemens[:2] / correction
    return np.asarray(np.diag(ends) - np.outer(ends, ends) / ((ends.sum() + siemens[2]) or 1))
