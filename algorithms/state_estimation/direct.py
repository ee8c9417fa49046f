"""Internal. Put each reading in the place of the model's value. What is not measured keeps the model's value."""

import functools
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from algorithms.model import ErrorCode, Network, Reading, Snapshot, TiepointError
from algorithms.model.arrays import Flags, Floats, Records
from algorithms.model.compiled import CompiledNetwork, OperatingPoint, compile_network, kva_per_a
from algorithms.model.reading import LASTING, Point, find_misfit
from algorithms.model.wiring import legs_of
from algorithms.powerflow.outer_loops import with_mode
from algorithms.powerflow.solvers import is_modelled_by_phase

FLOWS = ("p_kw", "q_kvar", "current_a")
_UNDATED = datetime.max.replace(tzinfo=UTC)
_SOURCE_BAND_PU = (0.5, 1.5)

# Both by element, quantity and id.
ByPhase = dict[tuple[str, str, str], list[Reading]]
Values = defaultdict[tuple[str, str], dict[str, Any]]


@dataclass(frozen=True)
class Measured:
    point: OperatingPoint
    usable: list[Reading]
    unusable: list[Reading]
    values: Values
    by_phase: ByPhase
    has_p: Flags
    """For the loads, and then the generators."""
    has_q: Flags
    frozen: list[Reading]
    """Fresh and good by their own account, and among the unusable."""

    @functools.cached_property
    def beyond_loads(self) -> list[Reading]:
        """The usable readings of all else, which are often few among many."""
        return [each for each in self.usable if each.element != "load"]


def apply_readings(snapshot: Snapshot, max_age_s: float) -> Measured:
    compiled, now = compile_network(snapshot.network), snapshot.taken_at
    stale_before = now - timedelta(seconds=min(max_age_s, 1e10)) if now else datetime.min.replace(tzinfo=UTC)
    newest = _newest_by_point(snapshot, compiled)
    # A switch state of bad quality still says something: that the state is not known.
    usable, unusable = list[Reading](), list[Reading]()
    for reading in newest:
        is_fresh = (reading.time or _UNDATED) >= stale_before or reading.quantity in LASTING
        is_usable = is_fresh and (reading.quality == "good" or reading.quantity == "state")
        (usable if is_usable else unusable).append(reading)
    frozen = []
    if stuck_at := {each.point: each.value for each in snapshot.frozen}:
        frozen = [each for each in usable if stuck_at.get(each.point) == each.value]
        usable, unusable = [each for each in usable if stuck_at.get(each.point) != each.value], unusable + frozen
    values, by_phase = _whole_values(usable, snapshot.network, compiled)

    def measured(element: str, quantity: str, otherwise: Floats | float = np.nan) -> Floats:
        index_of, by_id = compiled.index_of[element], values[element, quantity]
        array = np.full(len(index_of), otherwise, float)
        array[[index_of[device_id] for device_id in by_id]] = list(by_id.values())
        return array

    normal, p_kw, current_a = compiled.normal, measured("load", "p_kw"), measured("load", "current_a")
    switch_closed = normal.switch_closed.copy()
    for switch_id, state in values["switch", "state"].items():
        if state != "unknown":
            switch_closed[compiled.index_of["switch"][switch_id]] = state == "closed"
    source_v_pu = measured("source", "voltage_pu", normal.source_v_pu)
    load_kva = _load_kva(normal.load_kva, p_kw, measured("load", "q_kvar"), compiled.load_kva_per_a * current_a)
    output_kw, output_kvar = measured("generator", "p_kw"), measured("generator", "q_kvar", normal.generator_kva.imag)
    for name, amps in values["generator", "current_a"].items():
        index = compiled.index_of["generator"][name]
        kva = amps * kva_per_a(
            snapshot.network.generators[index], compiled.node_kv[compiled.node_of["generator"][index]]
        )
        output_kw[index] = np.nan_to_num(output_kw[index], nan=max(kva**2 - output_kvar[index] ** 2, 0) ** 0.5)
    has_legs = is_modelled_by_phase(snapshot.network)
    point = OperatingPoint(
        load_kva=load_kva,
        load_leg_kva=_leg_kva(by_phase, load_kva, snapshot.network, compiled) if has_legs else {},
        generator_kva=np.where(np.isnan(output_kw), normal.generator_kva.real, output_kw) + 1j * output_kvar,
        generator_v_pu=normal.generator_v_pu,
        capacitor_position=measured("capacitor", "position", normal.capacitor_position),
        tap_position=measured("tap", "position", normal.tap_position),
        source_v_pu=np.where(is_plausible(source_v_pu), source_v_pu, normal.source_v_pu),
        switch_closed=switch_closed,
        is_automatic=normal.is_automatic,
        set_point_pu=measured("tap", "set_point_pu", normal.set_point_pu),
    )
    for element, first in (("capacitor", 0), ("tap", len(snapshot.network.capacitors))):
        for name, mode in values[element, "mode"].items():
            device = first + compiled.index_of[element][name]
            point = with_mode(snapshot.network, point, device, is_automatic=mode == "automatic")
    has_p = ~np.isnan(np.concatenate([np.fmin(p_kw, current_a), output_kw]))
    has_q = ~np.isnan(np.concatenate([measured("load", "q_kvar"), measured("generator", "q_kvar")]))
    return Measured(point, usable, unusable, values, by_phase, has_p, has_q, frozen)


def _newest_by_point(snapshot: Snapshot, compiled: CompiledNetwork) -> list[Reading]:
    newest: dict[Point, Reading] = {}
    load_ids = compiled.index_of["load"]
    for reading in snapshot.readings:
        point = reading.point
        known = newest.setdefault(point, reading)
        if known is not reading and time_of(reading) >= time_of(known):
            newest[point] = reading
        is_known_load = point[0] == "load" and point[1] in load_ids  # Nearly all are, and nothing else can misfit them.
        if not is_known_load and (misfit := find_misfit(reading, snapshot.network)):
            raise TiepointError(ErrorCode.INVALID_READING, misfit)
    return list(newest.values())


def time_of(reading: Reading) -> datetime:
    return reading.time or _UNDATED


def _whole_values(readings: list[Reading], network: Network, compiled: CompiledNetwork) -> tuple[Values, ByPhase]:
    """A quantity may come whole or by phase, and the newer form counts. Also returns the phases that do."""
    values: Values = defaultdict(dict)
    by_phase: ByPhase = defaultdict(list)
    for reading in readings:
        if reading.phase:
            by_phase[reading.element, reading.quantity, reading.id].append(reading)
        else:
            values[reading.element, reading.quantity][reading.id] = (
                reading.value if reading.quality == "good" else "unknown"
            )
    whole_at = (
        {(each.element, each.quantity, each.id): time_of(each) for each in readings if not each.phase}
        if by_phase
        else {}
    )
    by_phase = {
        key: phases
        for key, phases in by_phase.items()
        if key not in whole_at or whole_at[key] < max(map(time_of, phases))
    }
    for (element, quantity, device_id), phases in by_phase.items():
        if quantity == "state":
            states = {reading.value if reading.quality == "good" else "unknown" for reading in phases}
            values[element, quantity][device_id] = states.pop() if len(states) == 1 else "unknown"
            continue
        # A phase that is not measured is taken as the mean of those that are.
        value = sum(float(reading.value) for reading in phases) / len(phases)
        if quantity in ("p_kw", "q_kvar"):
            devices = {"load": network.loads, "generator": network.generators}.get(element)
            value *= len(legs_of(devices[compiled.index_of[element][device_id]])) if devices else 3
        values[element, quantity][device_id] = round(value) if quantity == "position" else value
    return values, by_phase


def _leg_kva(by_phase: ByPhase, load_kva: Records, network: Network, compiled: CompiledNetwork) -> dict[int, Records]:
    """A phase's reading goes to the leg that starts at that phase."""
    split = {}
    for load_id in dict.fromkeys(device_id for element, _, device_id in by_phase if element == "load"):
        index = compiled.index_of["load"][load_id]
        legs = legs_of(network.loads[index])
        measured = {
            quantity: np.array(
                [
                    {str(each.phase): each.value for each in by_phase.get(("load", quantity, load_id), ())}.get(
                        leg[0], np.nan
                    )
                    for leg in legs
                ],
                float,
            )
            for quantity in ("p_kw", "q_kvar", "current_a")
        }
        even_kva = np.full(len(legs), load_kva[index] / len(legs))
        kva_per_a = compiled.load_kva_per_a[index] / len(legs)
        split[index] = _load_kva(even_kva, measured["p_kw"], measured["q_kvar"], kva_per_a * measured["current_a"])
    return split


def is_plausible(v_pu: Any) -> Any:
    return (v_pu >= _SOURCE_BAND_PU[0]) & (v_pu <= _SOURCE_BAND_PU[1])


def _load_kva(nominal_kva: Records, p_kw: Floats, q_kvar: Floats, apparent_kva: Floats) -> Records:
    """NaN stands for not measured, and what is not measured follows the nominal power factor."""
    with np.errstate(all="ignore"):
        power_factor = np.where(nominal_kva != 0, nominal_kva.real / np.abs(nominal_kva), 1)
        beside_q_kw = np.copysign(np.sqrt((apparent_kva**2 - q_kvar**2).clip(min=0)), nominal_kva.real)
        for fallback_kw in (beside_q_kw, apparent_kva * power_factor, nominal_kva.real):
            p_kw = np.where(np.isnan(p_kw), fallback_kw, p_kw)
        # The power factor of a load that is mostly reactive says nothing about how its Q follows its P.
        follows_p = np.abs(nominal_kva.imag) < 3 * np.abs(nominal_kva.real)
        usual_kvar = nominal_kva.imag * np.where(follows_p, p_kw / nominal_kva.real, 1)
    return np.asarray(p_kw + 1j * np.where(np.isnan(q_kvar), usual_kvar, q_kvar))
