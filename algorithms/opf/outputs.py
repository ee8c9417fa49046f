"""Internal. The outputs of generators that may move, and how far."""

from dataclasses import dataclass

import numpy as np

from algorithms.model import Network
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.wiring import holds_voltage, reactive_range


@dataclass(frozen=True)
class FreeOutputs:
    """The OPF's variables: each generator's P or Q that may move. A voltage holder's Q stands for its set-point."""

    generators: Ints
    is_reactive: Flags
    low: Floats
    high: Floats
    ratings_kva: Floats
    """Each generator's rating; infinite where it has none."""

    def values(self, generator_kva: Records) -> Floats:
        kva = generator_kva[..., self.generators]
        return np.where(self.is_reactive, kva.imag, kva.real)

    def applied(self, values: Floats, generator_kva: Records) -> Records:
        """The generators' kVA with the variables at `values`, for each row. Q gives way to P at a rating."""
        kva = np.array(np.broadcast_to(generator_kva, (*values.shape[:-1], len(generator_kva))), order="C")
        values, reactive = np.clip(values, self.low, self.high), self.generators[self.is_reactive]
        kva.real[..., self.generators[~self.is_reactive]] = values[..., ~self.is_reactive]
        room_kvar = np.sqrt((self.ratings_kva[reactive] ** 2 - kva.real[..., reactive] ** 2).clip(min=0))
        kva.imag[..., reactive] = np.clip(values[..., self.is_reactive], -room_kvar, room_kvar)
        return kva


def free_outputs(network: Network, generator_kva: Records, is_free: Flags, curtailed: Flags | bool) -> FreeOutputs:
    """List the outputs that may move, each in a range that includes its present value. A unit that is off stays so."""
    rows, may_curtail = list[tuple[int, bool, float, float]](), np.broadcast_to(curtailed, len(is_free))
    for index, (unit, kva) in enumerate(zip(network.generators, generator_kva, strict=True)):
        is_holder = holds_voltage(unit, network.sources)
        if not is_free[index] or (kva.real <= 0 < (unit.p_min_kw or 0) and not is_holder):
            continue
        p_low = p_high = kva.real
        if unit.p_min_kw is not None and unit.p_max_kw is not None and (may_curtail[index] or not unit.renewable):
            most_kw = min(unit.p_max_kw, unit.rating_kva or np.inf)
            p_low, p_high = min(unit.p_min_kw, p_low), p_high if unit.renewable else max(most_kw, p_high)
        rows.append((index, False, p_low, p_high))
        if is_holder or (unit.q_min_kvar is not None and unit.q_max_kvar is not None and unit.v_pu is None):
            q_low, q_high = reactive_range(unit, p_low if p_low == p_high else 0)
            rows.append((index, True, min(q_low, kva.imag), max(q_high, kva.imag)))
    generators, is_reactive, low, high = np.reshape([row for row in rows if row[3] - row[2] > 1e-6], (-1, 4)).T
    ratings_kva = np.maximum([unit.rating_kva or np.inf for unit in network.generators], np.abs(generator_kva))
    return FreeOutputs(generators.astype(np.int64), is_reactive > 0, low, high, ratings_kva)
