"""Internal. The Thevenin equivalent at every node of any network, and the current of each fault there.

It is the equivalent voltage source of IEC 60909, in phase coordinates: c times the nominal voltage drives each fault.
"""

import cmath
import functools

import numpy as np
from scipy import sparse

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.wiring import legs_of
from algorithms.powerflow.three_phase.circuit import connected
from algorithms.powerflow.three_phase.primitives import TO_PHASES, TO_SEQUENCES, from_sequences, ideal_siemens
from algorithms.short_circuit.circuit import STAND_IN_Z0, Variant, fault_circuit
from algorithms.short_circuit.inverse import factorise_in_place, inverse_entries
from algorithms.short_circuit.sequences import C_MAX, C_MIN, inverter_a, machine_ohm, source_ohm
from algorithms.topology.graph import supplied_nodes

# The seven faults at a node: on all three phases, between each two, and from each to earth.
THREE_PHASE, TWO_PHASE, TO_EARTH = slice(0, 1), slice(1, 4), slice(4, 7)
# For the last six, the current drawn from each phase.
_PATHS = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]])

# These give a dead conductor, and a live part with no earth, a voltage.
_DEAD_LEAK_KVA, _LIVE_LEAK_KVA = 1.0, 1e-6


class Thevenin:
    """With these edges closed. Currents are per unit of one phase; NaN is a fault that cannot be, or is unknown."""

    def __init__(self, network: Network, closed: Flags, variant: Variant, earth_fault_ohm: float = 0.0) -> None:
        self._network, self._variant, self._compiled = network, variant, compile_network(network)
        self._circuit = circuit = fault_circuit(network, variant)
        self._phases, stamp = circuit.conductors[:, :3], circuit.stamp
        self._fault_r = 3 * earth_fault_ohm / (1000 * self._compiled.node_kv**2)
        blocks, driven, is_unknown = self._sources(closed)
        joins = stamp.joins[closed[stamp.join_links]]
        part = connected(joins[(joins != circuit.ground).all(axis=1)], circuit.ground + 1)
        at_sources = part[np.array([at for at, _ in blocks], np.int64)]
        self._is_live = np.isin(part, at_sources)
        self.live_phases: Flags = self._is_live[self._phases]
        self._is_unknown = np.isin(part, at_sources[is_unknown])[self._phases].any(axis=1)
        wanted = np.repeat(self._phases, 3, axis=1).ravel(), np.tile(self._phases, 3).ravel()
        matrix = self._assemble(closed, blocks + (self._machines() if variant.is_max else []), wanted)
        self._factors = factorise_in_place(matrix)
        self._z = inverse_entries(matrix, self._factors, *wanted).reshape(-1, 3, 3)
        self._no_load = self._factors.solve(driven)

    def _sources(self, closed: Flags) -> tuple[list[tuple[Ints, Records]], Records, Flags]:
        """Their admittances, the currents that they drive, and which have no known strength."""
        blocks, driven, is_unknown = [], np.zeros(self._circuit.ground + 1, complex), []
        is_fed = supplied_nodes(self._compiled.skeleton, closed & ~self._compiled.counts_as_loss)
        for source in self._network.sources:
            if not is_fed[node := self._compiled.index_of["bus"][source.bus]]:
                continue
            kv = self._compiled.node_kv[node]
            positive, zero = source_ohm(source, kv, is_max=self._variant.is_max)
            is_unknown.append(cmath.isnan(positive))
            positive = 1j if is_unknown[-1] else positive
            zero = STAND_IN_Z0[self._variant.trial] * positive if cmath.isnan(zero) else zero
            zero_siemens = 1 / zero if zero else ideal_siemens(kv)
            admittance = 1000 * kv**2 / 3 * from_sequences(zero_siemens, 1 / positive, 1 / positive)
            blocks.append((self._phases[node], admittance))
            driven[self._phases[node]] = admittance @ TO_PHASES[:, 1] * cmath.rect(1, np.radians(source.angle_deg))
        return blocks, driven, np.array(is_unknown, bool)

    def _machines(self) -> list[tuple[Ints, Records]]:
        blocks = []
        for unit, node in zip(self._network.generators, self._compiled.node_of["generator"], strict=True):
            if not (ohm := machine_ohm(unit, kv := self._compiled.node_kv[node])):
                continue
            kva = 1000 * kv**2 / 3 / ohm.positive
            if len(legs := legs_of(unit)) == 3:
                blocks.append((self._phases[node], from_sequences(kva * ohm.positive / ohm.zero, kva, kva)))
            else:  # It has the whole rating in these legs.
                leg_kva = kva * (1 if unit.connection == "delta" else 3) / len(legs)
                blocks += [(self._ends(node, leg), leg_kva * np.array([[1, -1], [-1, 1]])) for leg in legs]
        return blocks

    def _ends(self, node: int, leg: str) -> Ints:
        return np.append(self._circuit.conductors[node], self._circuit.ground)[["abcng".index(end) for end in leg]]

    def _assemble(self, closed: Flags, blocks: list[tuple[Ints, Records]], wanted: tuple[Ints, Ints]) -> sparse.sparray:
        circuit, stamp, size = self._circuit, self._circuit.stamp, self._circuit.ground + 1
        kept, is_dead = closed[circuit.terminal_edge[stamp.terminals]], np.zeros(size, bool)
        is_dead[self._phases[~self.live_phases]] = True
        parts = [
            (circuit.terminal_unknown[stamp.terminals[kept]], stamp.nodes[kept], stamp.values[kept]),
            (*wanted, np.zeros(len(wanted[0]))),
            *((np.repeat(at, len(at)), np.tile(at, len(at)), block.ravel()) for at, block in blocks),
        ]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        kept, every = (rows != circuit.ground) & (columns != circuit.ground), np.arange(size)
        values = np.append(values[kept], np.where(is_dead, _DEAD_LEAK_KVA, _LIVE_LEAK_KVA))
        return sparse.csc_array((values, (np.append(rows[kept], every), np.append(columns[kept], every))), (size, size))

    @functools.cached_property
    def _nominal(self) -> Records:
        """The voltages at no load, scaled to 1 pu. They give the angles, which are not 120 degrees on a split phase."""
        voltages, count = self._no_load[self._phases] * self.live_phases, self.live_phases.sum(axis=1)
        symmetrical = np.abs(voltages @ TO_SEQUENCES[1:].T).max(axis=1)
        size = np.where(count == 3, symmetrical, np.abs(voltages).sum(axis=1) / count.clip(min=1))
        return np.asarray(voltages / size.clip(min=1e-9)[:, None])

    def _currents(self, voltages: Records) -> Records:
        """By node, fault and phase: I = Z^-1 V on three phases, and I = p p.V / (p.Z p + R) along a path p."""
        currents, is_whole = np.full((len(voltages), 7, 3), np.nan, complex), self.live_phases.all(axis=1)
        currents[is_whole, 0] = np.linalg.solve(self._z[is_whole], voltages[is_whole, :, None])[..., 0]
        z = ((_PATHS @ self._z) * _PATHS).sum(axis=2) + np.outer(self._fault_r, _PATHS.sum(axis=1))
        is_possible = ~(~self.live_phases @ _PATHS.T.astype(bool))
        along = np.divide(voltages @ _PATHS.T, z, out=np.full(z.shape, np.nan, complex), where=is_possible)
        currents[:, 1:] = along[..., None] * _PATHS
        currents[self._is_unknown] = np.nan
        return currents

    @functools.cached_property
    def driven(self) -> Records:
        """By node, fault and phase, what the sources and the machines feed."""
        return self._currents(self._nominal * (C_MAX if self._variant.is_max else C_MIN))

    def from_inverters(self) -> Floats:
        """What they add to each magnitude. Each gives its limit, at the angle that adds most at its own bus."""
        injected = np.zeros(self._circuit.ground + 1, complex)
        for unit, node in zip(self._network.generators, self._compiled.node_of["generator"], strict=True):
            kv = self._compiled.node_kv[node]
            for leg in legs_of(unit) if self.live_phases[node].any() and not machine_ohm(unit, kv) else ():
                path = np.array([(phase == leg[0]) - (phase == leg[1]) for phase in "abc"])
                own_z = TO_SEQUENCES[1] @ self._z[node] @ TO_PHASES[:, 1] if unit.phases == "abc" else None
                angle = np.angle(path @ self._nominal[node]) - np.angle(own_z or path @ self._z[node] @ path)
                injected[self._phases[node]] += path * cmath.rect(inverter_a(unit, kv) * kv / SQRT3, angle)
        injected *= self._is_live
        if not injected.any():
            return np.zeros(1)
        return np.asarray(np.abs(self._currents(self._factors.solve(injected)[self._phases])))

    def through(self, edge: int, node: int, faulted: Ints) -> Records:
        """By faulted node, fault and phase: the current in an edge, at its end at `node`."""
        circuit, stamp = self._circuit, self._circuit.stamp
        rows, entries = np.zeros((circuit.ground + 1, 3), complex), circuit.terminal_edge[stamp.terminals] == edge
        at, columns = circuit.terminal_unknown[stamp.terminals[entries]], stamp.nodes[entries]
        for phase, unknown in enumerate(self._phases[node]):
            own = (at == unknown) & (at != circuit.ground) & (columns != circuit.ground)
            np.add.at(rows[:, phase], columns[own], stamp.values[entries][own])
        return np.asarray(self.driven[faulted] @ self._factors.solve(rows, "T")[self._phases[faulted]])
