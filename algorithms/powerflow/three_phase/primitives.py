"""Internal. The admittance matrix of each kind of branch, in siemens, between its own terminals."""

import contextlib
import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from algorithms.model import ErrorCode, Line, Problem, Source, TiepointError, Transformer, Windings
from algorithms.model.arrays import Records

ROTATION = np.exp(2j * np.pi / 3)
# Columns: zero, positive and negative sequence.
TO_PHASES = np.array([[1, 1, 1], [1, ROTATION**2, ROTATION], [1, ROTATION, ROTATION**2]])
TO_SEQUENCES = TO_PHASES.conj().T / 3

# An ideal link is this stiff, as the kVA that a drop of 1 pu would drive: 10 MVA lose 1e-7 pu across it.
_IDEAL_KVA = 3e10
_FLOAT_LEAK = 1e-7
_KEPT_DESIGNS = 1024

Terminal = tuple[str, str]  # Bus and conductor.


class Primitive(NamedTuple):
    terminals: list[Terminal]
    """The bus and conductor of each terminal. The first `from_count` are at the `from` end."""
    from_count: int
    siemens: Records
    joins: list[tuple[int, int]]
    """The pairs of terminals between which supply passes."""


def ideal_siemens(kv: float) -> complex:
    return -1j * _IDEAL_KVA * 3 / (1000 * kv**2)


def from_sequences(zero: complex, positive: complex, negative: complex) -> Records:
    return np.asarray(TO_PHASES * [zero, positive, negative] @ TO_SEQUENCES)


def source_admittance_kva(source: Source, kv: float) -> Records:
    """The admittance behind which a source holds its voltage."""
    positive = complex(source.r_ohm, source.x_ohm)
    r0_ohm = source.r_ohm if source.r0_ohm is None else source.r0_ohm
    zero = complex(r0_ohm, source.x_ohm if source.x0_ohm is None else source.x0_ohm)
    y_zero, y_positive = (1 / z_ohm if z_ohm else 10 * ideal_siemens(kv) for z_ohm in (zero, positive))
    return from_sequences(*(1000 * kv**2 / 3 * siemens for siemens in (y_zero, y_positive, y_positive)))


def primitives_of(elements: Sequence[Any], bus_kv: dict[str, float]) -> list[Primitive]:
    """Lines with as many conductors are inverted together, and transformers of one design share their admittances."""
    found: dict[int, Primitive] = {}
    alike: dict[int, list[int]] = defaultdict(list)
    for index, element in enumerate(elements):
        if isinstance(element, Line):
            alike[len(element.phases)].append(index)
    for indices in alike.values():
        with contextlib.suppress(np.linalg.LinAlgError):  # Each is then taken alone, to name the one at fault.
            found.update(zip(indices, line_primitives([elements[index] for index in indices], bus_kv), strict=True))
    return [found.get(index) or _primitive_of(element, bus_kv) for index, element in enumerate(elements)]


def _primitive_of(element: Any, bus_kv: dict[str, float]) -> Primitive:
    from_kv, to_kv = bus_kv[element.from_bus], bus_kv[element.to_bus]
    try:
        if isinstance(element, Transformer):
            return transformer_primitive(element, from_kv, to_kv, element.tap.position if element.tap else 0)
        if isinstance(element, Line):
            return line_primitives([element], bus_kv)[0]
    except np.linalg.LinAlgError:
        problem = Problem("its impedances are singular", element="branch", id=element.id)
        raise TiepointError(ErrorCode.INVALID_NETWORK, problem) from None
    series = np.eye(len(element.phases)) * ideal_siemens(to_kv)
    return link_primitive((element.from_bus, element.to_bus), (element.phases, element.phases), series)


def _pi_sections(series: Records, half_shunt: Records | float) -> Records:
    """Along the last two axes."""
    count = series.shape[-1]
    siemens = np.empty((*series.shape[:-2], 2 * count, 2 * count), complex)
    siemens[..., :count, :count] = siemens[..., count:, count:] = series + half_shunt
    siemens[..., :count, count:] = siemens[..., count:, :count] = -series
    return siemens


@functools.cache
def _straight_joins(count: int) -> list[tuple[int, int]]:
    return [(index, count + index) for index in range(count)]


def _link(ends: tuple[str, str], phases: tuple[str, str], siemens: Records) -> Primitive:
    terminals = [(bus, phase) for bus, conductors in zip(ends, phases, strict=True) for phase in conductors]
    return Primitive(terminals, len(phases[0]), siemens, _straight_joins(len(phases[0])))


def link_primitive(
    ends: tuple[str, str], phases: tuple[str, str], series: Records, half_shunt: Records | float = 0.0
) -> Primitive:
    return _link(ends, phases, _pi_sections(series, half_shunt))


def line_primitives(lines: Sequence[Line], bus_kv: dict[str, float]) -> list[Primitive]:
    """All must have as many conductors."""
    identity = np.eye(len(lines[0].phases))
    r_ohm, x_ohm, g_us, b_us = np.multiply.outer(
        np.array([(line.r_ohm, line.x_ohm, line.g_us, line.b_us) for line in lines]).T, identity
    )
    for name, values in (("r_ohm", r_ohm), ("x_ohm", x_ohm), ("b_us", b_us)):
        stated = {index: rows for index, line in enumerate(lines) if (rows := getattr(line.matrices, name, None))}
        flat = itertools.chain.from_iterable(itertools.chain.from_iterable(stated.values()))
        values[list(stated)] = np.fromiter(flat, float).reshape(-1, *identity.shape)
    z_ohm = r_ohm + 1j * x_ohm
    ideal = np.flatnonzero(~z_ohm.any(axis=(1, 2))).tolist()
    z_ohm[ideal] = identity
    series = np.linalg.inv(z_ohm)
    series[ideal] = np.multiply.outer([ideal_siemens(bus_kv[lines[index].to_bus]) for index in ideal], identity)
    siemens = _pi_sections(series, (g_us + 1j * b_us) * 0.5e-6)
    return [
        _link((line.from_bus, line.to_bus), (line.phases, line.to_phases or line.phases), own)
        for line, own in zip(lines, siemens, strict=True)
    ]


def transformer_primitive(transformer: Transformer, from_kv: float, to_kv: float, position: float) -> Primitive:
    """A transformer's admittances with its tap at `position`. `from_kv` and `to_kv` are its buses' voltages."""
    factors, tap = [1.0, 1.0], transformer.tap
    if tap:
        factors[tap.side == "to"] = tap.factor(position)
    if transformer.windings:
        return _windings_primitive(transformer.windings, factors)
    ratio = (transformer.from_kv or from_kv) * factors[0] / ((transformer.to_kv or to_kv) * factors[1])
    z_ohm = complex(transformer.r_ohm, transformer.x_ohm)
    series = 1 / z_ohm if z_ohm else ideal_siemens(to_kv)
    half_shunt = complex(transformer.g_us, transformer.b_us) * 0.5e-6

    def two_port(shift_rad: float) -> Records:
        turns = np.array([1 / (ratio * np.exp(1j * shift_rad)), 1])
        pi_section = [[series + half_shunt, -series], [-series, series + half_shunt]]
        return np.asarray(np.outer(turns.conj(), turns) * pi_section)

    phases = transformer.phases
    link = link_primitive((transformer.from_bus, transformer.to_bus), (phases, phases), np.eye(len(phases)))
    if phases != "abc":
        return link._replace(siemens=np.kron(two_port(0), np.eye(len(phases))))
    shift_rad, zero = math.radians(transformer.shift_deg), two_port(0)
    is_wye = np.array([transformer.from_connection, transformer.to_connection]) == "wye"
    if not is_wye.all():  # A delta passes no zero sequence, and shorts that of a grounded wye behind it.
        zero = np.diag(zero.diagonal() * np.where(is_wye, 1, _FLOAT_LEAK))
    sequences = zip((zero, two_port(shift_rad), two_port(-shift_rad)), np.eye(3), strict=True)
    return link._replace(siemens=np.sum([np.kron(y, from_sequences(*unit)) for y, unit in sequences], axis=0))


class _Coils(NamedTuple):
    """A winding, with its bus as a number."""

    bus: int
    coils: tuple[str, ...]
    kv: float
    r_pct: float
    leak_ppm: float


def _windings_primitive(windings: Windings, tap_factors: list[float]) -> Primitive:
    buses = [winding.bus for winding in windings.each]
    each = tuple(_Coils(buses.index(one.bus), one.coils, one.kv, one.r_pct, one.leak_ppm) for one in windings.each)
    no_load_pct = complex(windings.no_load_loss_pct, -windings.magnetising_pct)
    terminals, *rest = _design(each, windings.x_pct, windings.kva, no_load_pct, tuple(tap_factors))
    return Primitive([(buses[bus], end) for bus, end in terminals], *rest)


@functools.lru_cache(_KEPT_DESIGNS)
def _design(
    each: tuple[_Coils, ...],
    x_pcts: tuple[float, ...],
    kva: float,
    no_load_pct: complex,
    tap_factors: tuple[float, ...],
) -> tuple[Any, ...]:
    """The admittances of a transformer given coil by coil, from the short-circuit impedances on each core."""
    count, cores = len(each), len(each[0].coils)
    short_circuit = np.zeros((count, count), complex)
    for (first, second), x_pct in zip(itertools.combinations(range(count), 2), x_pcts, strict=True):
        z_pu = complex(each[first].r_pct + each[second].r_pct, x_pct) / 100
        short_circuit[first, second] = short_circuit[second, first] = z_pu
    from_first = (short_circuit[0, 1:, None] + short_circuit[0, 1:] - short_circuit[1:, 1:]) / 2
    difference = np.eye(count)[1:] - np.eye(count)[0]
    per_unit = difference.T @ np.linalg.inv(from_first) @ difference
    per_unit[1, 1] += no_load_pct / 100

    terminals = list(dict.fromkeys((winding.bus, end) for winding in each for coil in winding.coils for end in coil))
    core_mva, siemens = kva / cores / 1000, np.zeros((len(terminals),) * 2, complex)
    joins: list[tuple[int, int]] = []
    for core in range(cores):
        coil_pu, live = np.zeros((count, len(terminals))), []
        for index, winding in enumerate(each):
            for sign, end in zip((1, -1), winding.coils[core], strict=True):
                terminal = terminals.index((winding.bus, end))
                coil_pu[index, terminal] += sign / (winding.kv * (tap_factors[index] if index < 2 else 1))
                siemens[terminal, terminal] -= 0.5e-6j * winding.leak_ppm * core_mva / winding.kv**2
                live += [terminal] if end != "g" else []
        siemens += core_mva * coil_pu.T @ per_unit @ coil_pu
        joins += itertools.pairwise(live)
    return terminals, len(set("".join(each[0].coils))), siemens, joins


def open_at(primitive: Primitive, end: str) -> Primitive:
    """The admittances of a branch that is open at one end, as the other end sees them (Kron reduction)."""
    is_open = (np.arange(len(primitive.terminals)) < primitive.from_count) == (end == "from")
    siemens = primitive.siemens
    open_ohm = np.linalg.pinv(siemens[np.ix_(is_open, is_open)], rcond=1e-14)
    reduced = siemens - siemens[:, is_open] @ open_ohm @ siemens[is_open]
    return primitive._replace(siemens=reduced * np.outer(~is_open, ~is_open), joins=[])
