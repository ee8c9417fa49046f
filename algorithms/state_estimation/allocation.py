"""Internal. State estimation's load allocation: fits demands to meters, and drops readings that the rest contradict."""

import contextlib
import itertools
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Finding, Network, Policy, TiepointError
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.state_estimation.direct import Measured
from algorithms.state_estimation.least_squares import MOST_DEVIATIONS, Fit, fit, likelier_unit, phases_of_units
from algorithms.state_estimation.meters import Meter, amount, metered_zones
from algorithms.state_estimation.phase_model import PhaseMeterModel
from algorithms.state_estimation.prior import Prior
from algorithms.state_estimation.radial_model import RadialMeterModel

_MOST_ROUNDS = 25
_MOST_VOLTAGE_METERS = 400
_SOURCE_ERROR_PU = 0.02
_HIDDEN_SHARE = {True: 0.5, False: 0.25}  # Of a generator's capacity, by whether it is renewable.
_LEAST_ERROR_KVA = 0.5
_LEAST_ERROR_SHARE = 0.1  # A meter is never taken as better than it is at this share of its largest reading.


@dataclass(frozen=True)
class Allocation:
    point: OperatingPoint
    meters: list[Meter]
    """The meters that the fit used."""
    findings: list[Finding]
    has_p: Flags
    """Marks each load, then each generator, whose own reading of P was not contradicted."""


def allocate(
    network: Network, measured: Measured, point: OperatingPoint, meters: list[Meter], policy: Policy
) -> Allocation:
    """Fit the demands to the meters, leaving out bad data one by one. If nothing can be fitted, no meter is used."""
    voltages = [meter for meter in meters if meter.is_voltage]
    stride = len(voltages) // _MOST_VOLTAGE_METERS + 1
    meters = [meter for meter in meters if not meter.is_voltage] + voltages[::stride]
    allocator = _Allocator(network, measured, point, policy)
    with contextlib.suppress(TiepointError):
        for _ in range(_MOST_ROUNDS):
            found = allocator.fit(meters)
            if worst := found.worst_meters():
                dropped = {row for row, excess in worst if allocator.blame(found, row, meters[row], excess)}
                if not (meters := [meter for row, meter in enumerate(meters) if row not in dropped]):
                    break
            elif not (allocator.blame_overruled_unit(found) or allocator.hold_generators_in_range(found)):
                return allocator.result(found.point, meters if found.point else [])
    return allocator.result(None, [])


class _Allocator:
    def __init__(self, network: Network, measured: Measured, point: OperatingPoint, policy: Policy) -> None:
        model = RadialMeterModel.of(network, point) or PhaseMeterModel(network, point)
        self._network, self._model, self._point, self._policy = network, model, point, policy
        self._compiled, owner = compile_network(network), model.owner
        normal, self._findings = self._compiled.normal, list[Finding]()
        legs = np.bincount(owner)[owner]
        self._nominal_kva: Records = np.append(normal.load_kva, -normal.generator_kva)[owner] / legs
        units = network.generators
        capacity_kw = [max(unit.p_max_kw or 0, unit.rating_kva or 0, unit.p_kw) * (unit.p_kw >= 0) for unit in units]
        self._capacity_kw: Floats = np.append(np.zeros(len(network.loads)), capacity_kw)[owner]
        shares = np.append(np.zeros(len(network.loads)), [_HIDDEN_SHARE[unit.renewable] for unit in units])[owner]
        is_read = np.array([source.id in measured.values["source", "voltage_pu"] for source in network.sources])
        is_ideal = np.array([not (source.r_ohm or source.x_ohm) for source in network.sources])
        self._prior = Prior(
            demand_kva=model.demand_kva.copy(),
            has_p=measured.has_p[owner],
            has_q=measured.has_q[owner],
            is_load=owner < len(network.loads),
            hidden_kw=shares * self._capacity_kw,
            zone=0 * owner,
            phase=0 * owner,
            source_error_pu=np.where(is_read & is_ideal, policy.voltage_error_pct / 100, _SOURCE_ERROR_PU),
            error_share=policy.meter_error_pct / 100,
        )

    def fit(self, meters: list[Meter]) -> Fit:
        model, source_v_pu, errors = self._model, self._point.source_v_pu, self._errors(meters)
        prior = replace(self._prior, zone=self._zones(meters), wide_zone=None)
        starts = [prior.demand_kva, self._nominal_kva, 0.3 * self._nominal_kva]
        has_sign = np.array([meter.quantity != "current_a" for meter in meters])
        if has_sign.any() and not has_sign.all() and (prior.demand_kva.real < 0).any():
            # Near generation a current may run either way, and a fit keeps the direction that it starts with.
            signed = list(itertools.compress(meters, has_sign))
            coarse = replace(prior, zone=self._zones(signed))
            starts.insert(0, fit(model, signed, coarse, source_v_pu, starts, errors[has_sign]).demand_kva)
            prior = replace(prior, wide_zone=coarse.zone)
        self._prior, found = prior, fit(model, meters, prior, source_v_pu, starts, errors)
        if not prior.phase.any() and (phase := phases_of_units(model, meters, found.slopes)).any():
            self._prior = prior = replace(prior, phase=phase)
            found = fit(model, meters, prior, source_v_pu, [found.demand_kva, *starts], errors)
        return found

    def _zones(self, meters: list[Meter]) -> Ints:
        zone = metered_zones(self._compiled.skeleton, self._compiled.conducting(self._point), meters)[0]
        return np.asarray(zone[self._model.node])

    def _errors(self, meters: list[Meter]) -> Floats:
        """Each meter's standard deviation. That of a power is a share of the apparent power, however small its part."""
        sizes_kva: dict[tuple[str, str, str | None], float] = {}
        for meter in meters:
            place = (meter.element, meter.id, meter.phase)
            sizes_kva[place] = max(sizes_kva.get(place, 0), meter.size_kva)
        errors = []
        for meter in meters:
            least = _LEAST_ERROR_SHARE * sizes_kva[meter.element, meter.id, meter.phase] / meter.kva_per_unit
            flow_error = self._prior.error_share * max(abs(meter.value), least) + _LEAST_ERROR_KVA / meter.kva_per_unit
            errors.append(self._policy.voltage_error_pct / 100 if meter.is_voltage else flow_error)
        return np.array(errors)

    def blame(self, found: Fit, row: int, meter: Meter, excess: float) -> bool:
        """Report a contradicted meter, or else the unit's own reading that explains it. True if it is the meter."""
        culprit = likelier_unit(found, row, self._prior, self._nominal_kva)
        if culprit is None:
            expected = meter.value - excess
            self._findings.append(meter.finding(f", but the rest give {amount(expected, meter.quantity)}", expected))
            return True
        self._leave_out(*culprit)
        return False

    def blame_overruled_unit(self, found: Fit) -> bool:
        """Drop a unit's reading that the fit overruled, if any. Its error grows with it, so no one meter shows it."""
        prior = self._prior
        moved = (found.demand_kva - prior.demand_kva) / prior.reading_error_kw
        deviations = np.abs([moved.real * prior.has_p, moved.imag * prior.has_q])
        is_q, unit = divmod(int(deviations.argmax()), len(moved))
        if deviations[is_q, unit] <= MOST_DEVIATIONS:
            return False
        kva = found.demand_kva[unit]
        self._leave_out(unit, *(("q_kvar", kva.imag) if is_q else ("p_kw", kva.real)))
        return True

    def _leave_out(self, unit: int, quantity: str, expected: float) -> None:
        prior, network = self._prior, self._network
        owner, sign = self._model.owner[unit], 1 if prior.is_load[unit] else -1
        element = "load" if sign > 0 else "generator"
        name = network.loads[owner].id if sign > 0 else network.generators[owner - len(network.loads)].id
        value = sign * (prior.demand_kva[unit].real if quantity == "p_kw" else prior.demand_kva[unit].imag)
        expected *= sign
        message = f"{element} {name} reads {amount(value, quantity)}, but the rest give {amount(expected, quantity)}"
        finding = Finding(element=element, id=name, quantity=quantity, value=value, expected=expected, message=message)
        self._findings.append(finding)
        nominal_kva, was_kva = self._nominal_kva[unit], prior.demand_kva[unit]
        if quantity == "p_kw":
            prior.has_p[unit] = False
            prior.demand_kva[unit] = complex(nominal_kva.real, (was_kva if prior.has_q[unit] else nominal_kva).imag)
        else:
            prior.has_q[unit], prior.demand_kva[unit] = False, complex(was_kva.real, nominal_kva.imag)

    def hold_generators_in_range(self, found: Fit) -> bool:
        """Pin each unmeasured generator that came out below 0 or above its capacity. Returns whether any did."""
        prior, output_kw = self._prior, -found.demand_kva.real
        is_beyond = ~prior.has_p & (prior.hidden_kw > 0) & ((output_kw < 0) | (output_kw > self._capacity_kw))
        prior.demand_kva.real[is_beyond] = -output_kw.clip(0, self._capacity_kw)[is_beyond]
        prior.hidden_kw[is_beyond] = 0
        return bool(is_beyond.any())

    def result(self, point: OperatingPoint | None, meters: list[Meter]) -> Allocation:
        has_p = np.bincount(self._model.owner, self._prior.has_p) > 0
        point = point or self._model.point_with(self._prior.demand_kva, self._point.source_v_pu)
        return Allocation(point, meters, self._findings, has_p)
