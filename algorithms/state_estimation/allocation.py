"""Internal. State estimation's load allocation: fits demands to meters, and drops readings that the rest contradict."""

import contextlib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from algorithms.model import Finding, Network, Policy, TiepointError
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import in_words
from algorithms.state_estimation.direct import Measured
from algorithms.state_estimation.directions import LastCertain, settle_directions
from algorithms.state_estimation.flow_range import Units
from algorithms.state_estimation.hidden_generation import capacities_kw
from algorithms.state_estimation.least_squares import MOST_DEVIATIONS, Fit, fit, likelier_unit, phases_of_units
from algorithms.state_estimation.meter_signs import check_signs
from algorithms.state_estimation.meters import Meter, amount, metered_zones
from algorithms.state_estimation.phase_model import PhaseMeterModel
from algorithms.state_estimation.prior import Prior
from algorithms.state_estimation.radial_model import RadialMeterModel
from algorithms.state_estimation.trials import Rival, Trials, rivals_without

_MOST_ROUNDS = 25
_MOST_VOLTAGE_METERS = 400
_SOURCE_ERROR_PU = 0.02
_HIDDEN_SHARE = {True: 0.5, False: 0.25}  # Of a generator's capacity, by whether it is renewable.
_LEAST_ERROR_KVA = 0.5
_MIRRORED_WITHIN = 0.25
_LEAST_ERROR_SHARE = 0.1  # A meter is never taken as better than it is at this share of its largest reading.


@dataclass(frozen=True)
class Memory:
    """What earlier runs have learnt."""

    meter_signs: Mapping[str, int]
    last_certain: LastCertain | None
    """For the loads and then the generators."""


@dataclass(frozen=True)
class Allocation:
    point: OperatingPoint
    meters: list[Meter]
    """The meters that the fit used."""
    findings: list[Finding]
    has_p: Flags
    """Marks each load, then each generator, whose own reading of P was not contradicted."""
    disbelieved: dict[Meter, Finding]
    rivals: list[tuple[Rival, OperatingPoint]]
    """The other states that the meters allow."""
    proven_signs: dict[str, int]
    is_two_way: bool
    """Whether there are currents and generation, so that a direction may come into doubt."""


def allocate(
    network: Network,
    measured: Measured,
    point: OperatingPoint,
    meters: list[Meter],
    policy: Policy,
    memory: Memory,
    left_out: list[Meter],
) -> Allocation:
    """Fit the demands to the meters, leaving out bad data one by one. If nothing can be fitted, no meter is used.

    `left_out` are meters that are known to be bad already.
    """
    voltages = [meter for meter in meters if meter.is_voltage]
    stride = len(voltages) // _MOST_VOLTAGE_METERS + 1
    meters = [meter for meter in meters if not meter.is_voltage] + voltages[::stride]
    allocator = _Allocator(network, measured, point, policy)
    with contextlib.suppress(TiepointError):
        found = allocator.fit(meters)
        if reversed_meters := allocator.find_reversed(found, meters, memory.meter_signs):
            if not (meters := [meter for meter in meters if meter not in reversed_meters]):
                return allocator.result(None, [], [])
            found = allocator.fit(meters)
        found = allocator.settle_directions(found, meters, memory.last_certain)
        for _ in range(_MOST_ROUNDS):
            if worst := found.worst_meters():
                dropped = {row for row, excess in worst if allocator.blame(found, row, meters[row], excess)}
                if not (meters := [meter for row, meter in enumerate(meters) if row not in dropped]):
                    break
            elif not (allocator.blame_overruled_unit(found) or allocator.hold_generators_in_range(found)):
                return allocator.result(found if found.point else None, meters, left_out)
            found = allocator.fit(meters)
    return allocator.result(None, [], [])


def hidden_output_kw(network: Network) -> Floats:
    """By generator: the standard deviation of its output, where that is not measured."""
    return np.multiply([_HIDDEN_SHARE[unit.renewable] for unit in network.generators], capacities_kw(network))


def _hint(value: float, expected: float) -> str:
    return "; its sign looks reversed" if abs(value + expected) < _MIRRORED_WITHIN * abs(value) else ""


class _Allocator:
    def __init__(self, network: Network, measured: Measured, point: OperatingPoint, policy: Policy) -> None:
        model = RadialMeterModel.of(network, point) or PhaseMeterModel(network, point)
        self._network, self._model, self._point, self._policy = network, model, point, policy
        self._compiled, owner = compile_network(network), model.owner
        normal, self._findings = self._compiled.normal, list[Finding]()
        legs = np.bincount(owner)[owner]
        self._nominal_kva: Records = np.append(normal.load_kva, -normal.generator_kva)[owner] / legs
        units = network.generators
        self._capacity_kw: Floats = np.append(np.zeros(len(network.loads)), capacities_kw(network))[owner]
        self._units, self._legs = Units(self._nominal_kva, self._capacity_kw), legs
        self._disbelieved, self._proven_signs = dict[Meter, Finding](), dict[str, int]()
        self._rivals, self._is_two_way = list[Rival](), False
        self._start_kva: Records | None = None  # Once the currents' directions are settled, every fit starts here.
        shares = np.append(np.zeros(len(network.loads)), [_HIDDEN_SHARE[unit.renewable] for unit in units])[owner]
        is_read = np.array([source.id in measured.values["source", "voltage_pu"] for source in network.sources])
        is_ideal = np.array([not (source.r_ohm or source.x_ohm) for source in network.sources])
        self._prior = Prior(
            demand_kva=model.demand_kva.copy(),
            has_p=measured.has_p[owner],
            has_q=measured.has_q[owner],
            is_load=owner < len(network.loads),
            hidden_kw=np.append(np.zeros(len(network.loads)), hidden_output_kw(network))[owner],
            zone=0 * owner,
            phase=0 * owner,
            source_error_pu=np.where(is_read & is_ideal, policy.voltage_error_pct / 100, _SOURCE_ERROR_PU),
            error_share=policy.meter_error_pct / 100,
            follows_weather=shares == _HIDDEN_SHARE[True],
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
        if self._start_kva is not None:
            starts.insert(0, self._start_kva)
        self._prior, found = prior, fit(model, meters, prior, source_v_pu, starts, errors)
        if not prior.phase.any() and (phase := phases_of_units(model, meters, found.slopes)).any():
            self._prior = prior = replace(prior, phase=phase)
            found = fit(model, meters, prior, source_v_pu, [found.demand_kva, *starts], errors)
        return found

    def _trials(self, found: Fit, meters: list[Meter]) -> Trials:
        def refit(own: list[Meter], start_kva: Records, loose: dict[Meter, float]) -> Fit:
            errors = np.array([loose.get(meter, error) for meter, error in zip(own, self._errors(own), strict=True)])
            prior, starts = replace(self._prior, zone=self._zones(own)), [start_kva, found.demand_kva]
            return fit(self._model, own, prior, self._point.source_v_pu, starts, errors)

        return Trials(self._model, self._units, meters, found, refit)

    def find_reversed(self, found: Fit, meters: list[Meter], known: Mapping[str, int]) -> set[Meter]:
        check = check_signs(meters, found, self._prior, self._units, known)
        self._proven_signs = check.proven
        self._disbelieved |= check.findings
        self._findings += check.findings.values()
        return set(check.findings)

    def settle_directions(self, found: Fit, meters: list[Meter], last: LastCertain | None) -> Fit:
        can_generate = self._capacity_kw.any() or (self._units.least_kw(self._prior) < 0).any()
        self._is_two_way = bool(can_generate) and any(meter.quantity == "current_a" for meter in meters)
        if not self._is_two_way:
            return found

        def adopt(change_kva: Records) -> Fit:
            """The belief moves too, or it would draw the fit round to the other direction again."""
            prior, self._start_kva = self._prior, (found.demand_kva if self._start_kva is None else self._start_kva)
            self._start_kva = self._start_kva + change_kva
            is_moved = (change_kva != 0) & ~prior.has_p & ~prior.has_q
            prior.demand_kva[is_moved] = self._start_kva[is_moved]
            return self.fit(meters)

        owner = self._model.owner
        last = last and LastCertain(last.demand_kw[owner] / self._legs, last.age_s[owner])
        directions = settle_directions(self._trials(found, meters), self._prior, last, adopt)
        self._rivals = directions.rivals
        return directions.found

    def _zones(self, meters: list[Meter]) -> Ints:
        zone = metered_zones(self._compiled.skeleton, self._compiled.conducting(self._point), meters)[0]
        return np.asarray(zone[self._model.node])

    def _errors(self, meters: list[Meter]) -> Floats:
        """Each meter's standard deviation. That of a power is a share of the apparent power, however small its part."""
        sizes_kva: dict[tuple[str, str, str | None], float] = {}
        for meter in meters:
            sizes_kva[meter.place] = max(sizes_kva.get(meter.place, 0), meter.size_kva)
        errors = []
        for meter in meters:
            least = _LEAST_ERROR_SHARE * sizes_kva[meter.place] / meter.kva_per_unit
            flow_error = self._prior.error_share * max(abs(meter.value), least) + _LEAST_ERROR_KVA / meter.kva_per_unit
            errors.append(self._policy.voltage_error_pct / 100 if meter.is_voltage else flow_error)
        return np.array(errors)

    def blame(self, found: Fit, row: int, meter: Meter, excess: float) -> bool:
        """Report a contradicted meter, or else the unit's own reading that explains it. True if it is the meter."""
        culprit = likelier_unit(found, row, self._prior, self._nominal_kva)
        if culprit is None:
            expected = max(meter.value - excess, 0 if meter.quantity == "current_a" else -np.inf)
            words = f", but the other readings give {amount(expected, meter.quantity)}{_hint(meter.value, expected)}"
            self._disbelieved[meter] = meter.finding(words, expected)
            self._findings.append(self._disbelieved[meter])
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
        message = f"{in_words(network, element, name)} reads {amount(value, quantity)}"
        message += f", but the other readings give {amount(expected, quantity)}{_hint(value, expected)}"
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

    def result(self, found: Fit | None, meters: list[Meter], left_out: list[Meter]) -> Allocation:
        model, has_p = self._model, np.bincount(self._model.owner, self._prior.has_p) > 0
        point, rivals = model.point_with(self._prior.demand_kva, self._point.source_v_pu), []
        if found and found.point:
            point, others = found.point, self._rivals
            with contextlib.suppress(TiepointError):
                others = others + rivals_without(
                    self._trials(found, meters), self._prior, [*left_out, *self._disbelieved]
                )
            rivals = [
                (each, model.point_with(found.demand_kva + each.change_kva, point.source_v_pu)) for each in others
            ]
        used = meters if found else []
        return Allocation(
            point, used, self._findings, has_p, self._disbelieved, rivals, self._proven_signs, self._is_two_way
        )
