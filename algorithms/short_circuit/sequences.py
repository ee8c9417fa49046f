"""Internal. The sequence impedances of each element in a fault, in ohms. What is not known is NaN."""

import math
from typing import NamedTuple

import numpy as np

from algorithms.model import Generator, Impedance, Line, Source, Transformer
from algorithms.model.wiring import leg_kv, legs_of

# The voltage factors of the least and the greatest fault currents.
C_MIN, C_MAX = 1.0, 1.1
UNKNOWN = complex(math.nan, math.nan)


class Sequences(NamedTuple):
    positive: complex
    zero: complex


class ZeroLegs(NamedTuple):
    """A transformer's zero-sequence T circuit, referred to its `to` side. None is an open leg."""

    from_ohm: complex | None
    to_ohm: complex | None
    earth_ohm: complex | None


def source_ohm(source: Source, kv: float, *, is_max: bool) -> Sequences:
    """From a fault level S, Z = c kV^2 / S. An ideal source with no fault level has no known strength."""
    if level := source.max_fault if is_max else source.min_fault:
        x_ohm = (C_MAX if is_max else C_MIN) * kv**2 / level.mva / math.hypot(1, level.rx)
        positive = complex(level.rx, 1) * x_ohm
        zero = complex(level.rx if level.r0_x0 is None else level.r0_x0, 1) * x_ohm * level.x0_x1
    elif source.impedance_known and (positive := complex(source.r_ohm, source.x_ohm)):
        r0_ohm = source.r_ohm if source.r0_ohm is None else source.r0_ohm
        zero = complex(r0_ohm, source.x_ohm if source.x0_ohm is None else source.x0_ohm)
    else:
        return Sequences(UNKNOWN, UNKNOWN)
    return Sequences(positive, zero if source.zero_sequence_known else UNKNOWN)


def line_ohm(line: Line) -> Sequences:
    """From matrices they are those of the line transposed. A link of no impedance has none in any sequence."""
    positive, zero = complex(line.r_ohm, line.x_ohm), UNKNOWN
    if matrices := line.matrices:
        count = len(line.phases)
        total = complex(sum(map(sum, matrices.r_ohm)), sum(map(sum, matrices.x_ohm)))
        trace = sum(complex(matrices.r_ohm[each][each], matrices.x_ohm[each][each]) for each in range(count))
        own, mutual = trace / count, (total - trace) / max(count * (count - 1), 1)
        positive, zero = own - mutual, own + 2 * mutual
    elif line.r0_ohm is not None and line.x0_ohm is not None:
        zero = complex(line.r0_ohm, line.x0_ohm)
    elif not positive:
        zero = 0j
    return Sequences(positive, zero if line.zero_sequence_known else UNKNOWN)


def zero_legs(unit: Transformer) -> ZeroLegs:
    """As the model gives them, or else as the connections imply: a delta passes no zero sequence, and earths a wye."""
    if given := unit.zero_sequence:
        return ZeroLegs(*map(_ohm, (given.from_leg, given.to_leg, given.earth_leg)))
    if unit.windings:
        from_is_wye, to_is_wye = (bool({"g", "n"} & set("".join(each.coils))) for each in unit.windings.each[:2])
    else:
        from_is_wye, to_is_wye = unit.from_connection == "wye", unit.to_connection == "wye"
    z_ohm = complex(unit.r_ohm, unit.x_ohm)
    if from_is_wye and to_is_wye:
        return ZeroLegs(z_ohm / 2, z_ohm / 2, None)
    return ZeroLegs(z_ohm if from_is_wye else None, z_ohm if to_is_wye else None, 0j)


def _ohm(leg: Impedance | None) -> complex | None:
    return complex(leg.r_ohm, leg.x_ohm) if leg else None


def neutral_position(unit: Transformer) -> float:
    return unit.tap.neutral_position if unit.tap else 0.0


def transformer_correction(unit: Transformer, to_bus_kv: float) -> float:
    """K_T = 0.95 c / (1 + 0.6 x), for the greatest currents. Without a rating x is not known, and it is 1."""
    if unit.windings:
        x_pu = unit.windings.x_pct[0] / 100
    elif kva := unit.nameplate_kva or unit.rating_kva:
        x_pu = abs(unit.x_ohm) * kva * 3 / len(unit.phases) / (1000 * (unit.to_kv or to_bus_kv) ** 2)
    else:
        return 1.0
    return 0.95 * C_MAX / (1 + 0.6 * x_pu)


def machine_ohm(unit: Generator, bus_kv: float) -> Sequences | None:
    """None for an inverter. The zero sequence is infinite where it is not earthed.

    A synchronous machine's impedance is corrected by K_G = (bus kV / rated kV) c / (1 + x sin(phi)).
    """
    if own := unit.subtransient:
        kv, x0_ohm, correction = own.kv or bus_kv, own.x0_ohm, 1.0
        if own.power_factor is not None:
            correction = bus_kv / kv * C_MAX / (1 + own.x_pu * math.sqrt(1 - own.power_factor**2))
        positive = correction * complex(own.r_ohm, own.x_pu * 1000 * kv**2 / own.kva)
    elif machine := unit.machine:
        positive, x0_ohm = complex(machine.r_ohm, min(machine.x1_ohm, machine.x2_ohm)), machine.x0_ohm
    else:
        return None
    return Sequences(positive, complex(positive.real, x0_ohm) if x0_ohm else complex(np.inf))


def inverter_a(unit: Generator, bus_kv: float) -> float:
    """The current in each leg: up to its limit, or else its rated one, which is all that is known of it."""
    legs = len(legs_of(unit))
    if unit.max_fault_a is None:
        return (unit.rating_kva or 0.0) / legs / leg_kv(unit, bus_kv)
    return unit.max_fault_a / (math.sqrt(3) if unit.connection == "delta" and legs == 3 else 1)
