"""Internal. Line segments and other series impedances, as the model's fields."""

import functools
from collections.abc import Sequence

import numpy as np

from adapters.formats.cim.export import Export, Fields
from adapters.formats.cim.graph import Resource, UnusableError, in_order
from adapters.formats.cim.limits import Limits
from adapters.formats.cim.line_constants import EARTH_OHM_M, Conductor, matrices_per_m, without_neutrals
from adapters.formats.cim.phases import conductors, phases_of
from adapters.formats.cim.topology import Topology
from algorithms.model.arrays import Records

_MOST_CONDUCTORS = 12


class Lines:
    def __init__(self, export: Export, topology: Topology, limits: Limits) -> None:
        self._export, self._graph, self._topology, self._limits = export, export.graph, topology, limits
        self._tabulated, self._spaced = functools.cache(self._read_table), functools.cache(self._work_out)
        stated_hz = [each.amount("frequency") for each in self._graph.all("BaseFrequency")]
        self._frequency_hz = max(stated_hz, default=0)

    def fields(self, line: Resource) -> Fields:
        terminals = self._topology.terminals(line)
        start, end = self._topology.ends(line)
        parts = self._graph.referring(line, "ACLineSegmentPhase", "ACLineSegment")
        parts = in_order(sorted(parts, key=lambda each: conductors(each, "phase")))
        letters = [conductors(each, "phase") for each in parts] or list(phases_of(terminals[0], "phases") or "abc")
        phases = "".join(letters).replace("n", "")
        if not phases or len(set(phases)) < len(phases) or any(len(each) != 1 for each in letters):
            raise UnusableError(line, "should have each of its phases once")
        wires = [self._graph.datasheet(each, "WireInfo") for each in parts]
        rated_a = [wire.amount("ratedCurrent") for wire, letter in zip(wires, letters, strict=False) if letter != "n"]
        rating_a = self._limits.rating_a([line, *terminals], self._topology.kv(start))
        rating_a = rating_a or min(rated_a, default=0) or self._graph.datasheet(line, "WireInfo").amount("ratedCurrent")
        impedance = self._impedance(line, letters, wires)
        ends = {"from_bus": self._topology.attach(start, phases), "to_bus": self._topology.attach(end, phases)}
        return ends | {"phases": phases, "rating_a": rating_a or None} | impedance

    def _impedance(self, line: Resource, letters: list[str], wires: list[Resource]) -> Fields:
        catalogue = line.link("PerLengthImpedance") or line.link("PhaseImpedance") or line.link("SequenceImpedance")
        spacing = self._graph.datasheet(line, "WireSpacingInfo")
        count = len(letters) - letters.count("n")
        if catalogue.kind == "PerLengthPhaseImpedance":
            per_m = self._tabulated(catalogue, "".join(letters))
        elif line.pair("r", "x") or (("r" in line.values or "x" in line.values) and not catalogue):
            return self._from_sequences(line, line, 1.0, count)
        elif catalogue.kind == "PerLengthSequenceImpedance":
            return self._from_sequences(line, catalogue, line.required("length"), count)
        elif spacing.kind == "WireSpacingInfo" and wires and all(wire.kind for wire in wires):
            per_m = self._spaced(spacing, tuple(wires), "".join(letters))
            assumed = f"earth of {EARTH_OHM_M:g} ohm m" + ("" if self._frequency_hz else " and 60 Hz")
            self._export.note(f"their impedances are worked out from their wires, for {assumed}", line)
        else:
            raise UnusableError(line, "has no impedance: no r and x, no per-length impedance, and no wires and spacing")
        return _matrix_fields(*(each * line.required("length") for each in per_m))

    def _from_sequences(self, line: Resource, holder: Resource, length: float, count: int) -> Fields:
        z_ohm, z0_ohm = holder.pair("r", "x") * length, holder.pair("r0", "x0") * length
        y_s, y0_s = holder.pair("gch", "bch") * length, holder.pair("g0ch", "b0ch") * length
        if z_ohm.real < 0 or y_s.real < 0:
            self._export.note("their negative resistance or conductance is taken as 0", line)
        if self._export.is_by_phase and z0_ohm and z_ohm:
            matrices = (np.eye(count) * one + (zero - one) / 3 for one, zero in ((z_ohm, z0_ohm), (y_s, y0_s or y_s)))
            return _matrix_fields(*matrices)
        fields = {
            "r_ohm": max(z_ohm.real, 0),
            "x_ohm": z_ohm.imag,
            "g_us": max(1e6 * y_s.real, 0),
            "b_us": 1e6 * y_s.imag,
        }
        if z0_ohm and z0_ohm.real >= 0:
            return fields | {"r0_ohm": z0_ohm.real, "x0_ohm": z0_ohm.imag, "b0_us": max(1e6 * y0_s.imag, 0) or None}
        return fields

    def _read_table(self, catalogue: Resource, letters: str) -> tuple[Records, Records]:
        """Reads the lower triangle. Without a row and a column, its cells are numbered down each column in turn."""
        size = round(catalogue.amount("conductorCount")) or len(letters)
        if not 0 < size <= _MOST_CONDUCTORS:
            raise UnusableError(catalogue, f"should be from 1 to {_MOST_CONDUCTORS}", "conductorCount")
        z_ohm, y_s = np.zeros((2, size, size), complex)
        triangle = dict(enumerate(zip(*np.triu_indices(size), strict=True), 1))
        for cell in self._graph.referring(catalogue, "PhaseImpedanceData", "PhaseImpedance"):
            numbered = triangle.get(round(cell.amount("sequenceNumber")), (-1, -1))
            row, column = (
                (round(cell.amount(name)) - 1 for name in ("row", "column")) if "row" in cell.values else numbered
            )
            if not (0 <= row < size and 0 <= column < size):
                raise UnusableError(cell, f"lies outside its matrix of {size} conductors", "row")
            z_ohm[row, column] = z_ohm[column, row] = cell.pair("r", "x")
            y_s[row, column] = y_s[column, row] = cell.pair("g", "b")
        if z_ohm.any() and not z_ohm.diagonal().all():
            raise UnusableError(catalogue, "lacks the impedance of one of its conductors")
        phases = letters.replace("n", "")
        if size in (len(letters), len(phases)):
            kept = [(letters if size == len(letters) else phases).index(phase) for phase in phases]
            return without_neutrals(z_ohm, kept), y_s[np.ix_(kept, kept)]
        if size not in (3, 4):
            raise UnusableError(catalogue, f"has {size} conductors, and is used by a line with {len(letters)}")
        own = np.ix_(*[["abc".index(phase) for phase in phases]] * 2)
        return without_neutrals(z_ohm, range(3))[own], y_s[own]

    def _work_out(self, spacing: Resource, wires: Sequence[Resource], letters: str) -> tuple[Records, Records]:
        positions = in_order(self._graph.referring(spacing, "WirePosition", "WireSpacingInfo"))
        if len(positions) != len(wires) or len(wires) > _MOST_CONDUCTORS:
            raise UnusableError(
                spacing, f"has {len(positions)} positions, and is used by a line with {len(wires)} wires"
            )
        if spacing.amount("phaseWireCount") > 1:
            raise UnusableError(spacing, "has bundled conductors; export their impedances", "phaseWireCount")
        by_phase = {conductors(each, "phase"): each for each in positions}  # Before CIM100, a position names its phase.
        if by_phase.keys() == set(letters) and len(by_phase) == len(positions):
            positions = [by_phase[letter] for letter in letters]
        placed = zip(wires, positions, letters, strict=True)
        strung = [Conductor(wire, place.pair("xCoord", "yCoord"), letter == "n") for wire, place, letter in placed]
        return matrices_per_m(strung, self._frequency_hz or 60)


def _matrix_fields(z_ohm: Records, y_s: Records) -> Fields:
    count, own_ohm = len(z_ohm), z_ohm.trace() / len(z_ohm)
    positive_ohm = complex(own_ohm - (z_ohm.sum() - z_ohm.trace()) / max(count * (count - 1), 1))
    b_us = (1e6 * y_s.imag).tolist() if y_s.imag.any() else None
    return {
        "r_ohm": max(positive_ohm.real, 0),
        "x_ohm": positive_ohm.imag,
        "g_us": max(1e6 * float(y_s.trace().real) / count, 0),
        "matrices": {"r_ohm": z_ohm.real.tolist(), "x_ohm": z_ohm.imag.tolist(), "b_us": b_us},
    }
