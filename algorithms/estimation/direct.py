"""Internal. Put each reading in the place of the model's value. What is not measured keeps the model's value."""

import math
from collections import defaultdict
from dataclasses import dataclass, fields
from datetime import UTC, datetime

import numpy as np

from algorithms.model import DataReport, ErrorCode, Reading, Snapshot, TiepointError
from algorithms.model.compiled import SQRT3, CompiledNetwork, OperatingPoint, compile_network
from algorithms.model.reading import Point, find_misfit

_UNDATED = datetime.max.replace(tzinfo=UTC)
# These are sent on change, so silence does not make them stale.
_LASTING = ("state", "position", "fault")
_SOURCE_BAND_PU = (0.5, 1.5)
_USED = {
    ("load", "p_kw"), ("load", "q_kvar"), ("load", "current_a"), ("generator", "p_kw"), ("generator", "q_kvar"),
    ("source", "voltage_pu"), ("capacitor", "position"), ("tap", "position"), ("switch", "state"),
    ("switch", "fault"), ("branch", "fault"),
}  # fmt: skip


@dataclass(frozen=True)
class Estimate:
    point: OperatingPoint
    data: DataReport
    measured_loads: int
    doubts: tuple[str, ...]
    """Why the topology cannot be trusted."""


def apply_readings(snapshot: Snapshot, max_age_s: float) -> Estimate:
    compiled = compile_network(snapshot.network)
    point = OperatingPoint(*(getattr(compiled.normal, field.name).copy() for field in fields(OperatingPoint)))
    newest = _newest_by_point(snapshot)
    devices: dict[tuple[str, str], dict[str, list[Reading]]] = defaultdict(dict)
    used, load_ages_s = 0, []
    for reading in newest:
        age_s = _age_s(reading, snapshot)
        if reading.quality == "good" and reading.element == "load":
            load_ages_s.append(age_s)
        is_usable = reading.quality == "good" and (age_s <= max_age_s or reading.quantity in _LASTING)
        # A switch state of bad quality still says something: that the state is not known.
        if (is_usable or reading.quantity == "state") and (reading.element, reading.quantity) in _USED:
            devices[reading.element, reading.id].setdefault(reading.quantity, []).append(reading)
            used += 1

    doubts: list[str] = []
    measured = np.zeros(len(point.load_kva), bool)
    for (element, device_id), readings in devices.items():
        if any(reading.value for reading in readings.get("fault", ())):
            doubts.append(f"{element} {device_id} reports a fault")
        if element != "branch":
            index = compiled.index_of[element][device_id]
            doubts += _apply_device(element, device_id, index, readings, compiled, point)
            if element == "load":
                measured[index] = "p_kw" in readings or "current_a" in readings

    nominal_kva = np.abs(compiled.normal.load_kva)
    share = nominal_kva[measured].sum() / nominal_kva.sum() if nominal_kva.any() else measured.sum() / max(len(measured), 1)
    is_live = snapshot.taken_at is not None
    data = DataReport(
        age_s=min(load_ages_s, default=None) if is_live else None,
        oldest_age_s=max((age for age in load_ages_s if age <= max_age_s), default=None) if is_live else None,
        coverage_pct=100 * share,
        readings_used=used,
        readings_left_out=len(newest) - used,
    )
    return Estimate(point, data, int(measured.sum()), tuple(doubts))


def _newest_by_point(snapshot: Snapshot) -> list[Reading]:
    newest: dict[Point, Reading] = {}
    for reading in sorted(snapshot.readings, key=_time_of):
        if misfit := find_misfit(reading, snapshot.network):
            raise TiepointError(ErrorCode.INVALID_READING, misfit)
        newest[reading.point] = reading
    return list(newest.values())


def _time_of(reading: Reading) -> datetime:
    return reading.time or _UNDATED


def _age_s(reading: Reading, snapshot: Snapshot) -> float:
    if snapshot.taken_at is None or reading.time is None:
        return 0.0
    return max((snapshot.taken_at - reading.time).total_seconds(), 0.0)


def _current(readings: list[Reading]) -> list[Reading]:
    """A quantity may come whole or by phase: keep the newer form."""
    if len(readings) == 1:
        return readings
    whole = [reading for reading in readings if reading.phase is None]
    by_phase = [reading for reading in readings if reading.phase]
    return whole if whole and _time_of(whole[0]) >= max(map(_time_of, by_phase)) else by_phase


def _value(readings: list[Reading]) -> float:
    """The balanced equivalent: the mean over the phases measured, times three for a power."""
    current = _current(readings)
    if current[0].phase is None:
        return float(current[0].value)
    mean = sum(float(reading.value) for reading in current) / len(current)
    return 3 * mean if current[0].quantity in ("p_kw", "q_kvar") else mean


def _apply_device(
    element: str,
    device_id: str,
    index: int,
    readings: dict[str, list[Reading]],
    compiled: CompiledNetwork,
    point: OperatingPoint,
) -> list[str]:
    if element == "switch":
        states = {each.value if each.quality == "good" else "unknown" for each in _current(readings["state"])} if "state" in readings else set()
        if states in ({"open"}, {"closed"}):
            point.switch_closed[index] = states == {"closed"}
        elif states:
            return [f"the state of switch {device_id} is unknown"]
        return []
    values = {quantity: _value(each) for quantity, each in readings.items()}
    if element == "load":
        kv = compiled.node_kv[compiled.node_of["load"][index]]
        point.load_kva[index] = _load_kva(complex(point.load_kva[index]), values, kv)
    elif element == "generator":
        kva = point.generator_kva[index]
        point.generator_kva[index] = complex(values.get("p_kw", kva.real), values.get("q_kvar", kva.imag))
    elif element == "source":
        if not _SOURCE_BAND_PU[0] <= values["voltage_pu"] <= _SOURCE_BAND_PU[1]:
            return [f"source {device_id} reads {values['voltage_pu']:g} pu"]
        point.source_v_pu[index] = values["voltage_pu"]
    else:
        (point.tap_position if element == "tap" else point.capacitor_position)[index] = values["position"]
    return []


def _load_kva(nominal_kva: complex, values: dict[str, float], kv: float) -> complex:
    """What is not measured follows the nominal power factor. A current is taken at nominal voltage."""
    p_kw, q_kvar = values.get("p_kw"), values.get("q_kvar")
    if p_kw is None and "current_a" in values:
        kva = SQRT3 * kv * values["current_a"]
        if q_kvar is None:
            return kva * nominal_kva / abs(nominal_kva) if nominal_kva else complex(kva)
        p_kw = math.copysign(math.sqrt(max(kva**2 - q_kvar**2, 0)), nominal_kva.real)
    if p_kw is None:
        p_kw = nominal_kva.real
    if q_kvar is None:
        # The power factor of a load that is mostly reactive says nothing about how its Q follows its P.
        follows_p = abs(nominal_kva.imag) < 3 * abs(nominal_kva.real)
        q_kvar = nominal_kva.imag * (p_kw / nominal_kva.real if follows_p else 1)
    return complex(p_kw, q_kvar)
