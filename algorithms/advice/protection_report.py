"""Internal. Reports fault currents, what each protective device sees of them, and how far protection was checked."""

import math

import numpy as np

from algorithms.constraints.protection import ProtectionLimit, bus_at
from algorithms.constraints.state import SolvedState, solve_state
from algorithms.model import (
    BusFaults,
    DeviceCheck,
    ErrorCode,
    Network,
    Policy,
    ProtectionSummary,
    Reach,
    ShortCircuitReport,
    TiepointError,
)
from algorithms.model.arrays import NONE, Flags, Floats
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.errors import name_some
from algorithms.model.names import in_words, label_owners, label_some, some_in_words
from algorithms.model.protection import EARTH, PHASE, protective_devices
from algorithms.model.wording import against
from algorithms.powerflow.interface import Quantity
from algorithms.short_circuit.coverage import Coverage, coverage_at
from algorithms.short_circuit.gaps import find_gaps
from algorithms.topology.service_level import service_level

_NOT_CHECKED = "Protection was not checked: the model has no protective devices."


def short_circuit_at(network: Network, point: OperatingPoint, policy: Policy) -> ShortCircuitReport:
    """Fault currents need no load flow, so they are given even where the load cannot be carried."""
    buses, state = _bus_faults(network, point, policy), None
    warnings = _fault_warnings(network, buses)
    if not protective_devices(network).settings:
        return ShortCircuitReport(buses=buses, devices=(), violations=(), warnings=warnings)
    try:
        state = solve_state(network, point, policy)
    except TiepointError as error:
        if error.code != ErrorCode.NO_SOLUTION:
            raise
        warnings += (f"The devices were not held to their limits, because {error.problems[0].message}.",)
    violations = state.name_violations(_protection_excess(state), None) if state else ()
    warnings += protection_warnings(state) if state else ()
    devices = _device_checks(network, coverage_at(network, point, policy.earth_fault_ohm), state)
    return ShortCircuitReport(buses=buses, devices=devices, violations=violations, warnings=warnings)


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _protection_excess(state: SolvedState) -> Floats:
    return state.excess * state.rows_where(lambda each: isinstance(each, ProtectionLimit))


def _bus_faults(network: Network, point: OperatingPoint, policy: Policy) -> tuple[BusFaults, ...]:
    from algorithms.short_circuit.faults import fault_currents  # SciPy is slow to import.

    closed = compile_network(network).conducting(point)
    least = fault_currents(network, closed, is_max=False, earth_fault_ohm=policy.earth_fault_ohm)
    most = fault_currents(network, closed, is_max=True)
    columns = np.where(least.is_live, [*least[:3], most.greatest_a, *most[:3]], 0.0)
    return tuple(
        BusFaults.model_validate(dict(zip(BusFaults.model_fields, (bus.id, *map(_known, currents_a)), strict=True)))
        for bus, currents_a in zip(network.buses, columns.T.tolist(), strict=False)
    )


def _fault_warnings(network: Network, buses: tuple[BusFaults, ...]) -> tuple[str, ...]:
    gaps = find_gaps(network)
    no_earth = [each.id for each in buses if each.earth_a is None and each.two_phase_a is not None]
    no_capacitance = "a part that is not earthed lacks the zero-sequence capacitance of its lines"
    has_earth, has_max = (any(getattr(each, name) for each in buses) for name in ("earth_a", "max_a"))
    notes = (
        *((f"Fault currents are left out, because {gap}.", gap) for gap in (gaps.min_strength, gaps.max_strength)),
        (
            f"Earth fault currents are left out at {some_in_words(network, 'bus', no_earth, 3)}, and do not count "
            f"toward the greatest current there, because {gaps.zero_sequence or no_capacitance}.",
            no_earth,
        ),
        (f"For earth faults, {gaps.equal_zero_sequence}.", gaps.equal_zero_sequence and has_earth),
        (
            f"The greatest currents may be too low, because {gaps.infeed}. One that has a rating gives its rated "
            "current, and any other nothing.",
            gaps.infeed and has_max,
        ),
    )
    return tuple(dict.fromkeys(words for words, applies in notes if applies))


def _device_checks(network: Network, coverage: Coverage, state: SolvedState | None) -> tuple[DeviceCheck, ...]:
    devices, load_pct = protective_devices(network), np.full(len(protective_devices(network).edges), np.nan)
    if state:
        shares, edges = state.flow.measure(Quantity.PICKUP)
        np.fmax.at(load_pct, np.searchsorted(devices.edges, edges), 100 * shares)
    reaches = [_reaches(network, coverage, element) for element in (PHASE, EARTH)]
    return tuple(
        DeviceCheck.model_validate(
            owner._asdict()
            | device.model_dump(exclude={"end", "direction"})
            | {"reach": reaches[PHASE][place], "earth_reach": reaches[EARTH][place]}
            | {"load_pct": _known(load_pct[place]), "duty_ka": _known(coverage.duty_ka[place])}
            | {"is_backfed": bool(coverage.is_backfed[place])}
        )
        for place, (owner, device) in enumerate(zip(devices.owners, devices.settings, strict=True))
    )


def _reaches(network: Network, coverage: Coverage, element: int) -> list[Reach | None]:
    devices = protective_devices(network)
    return [
        Reach(ratio=ratio, current_a=ratio * pickup_a, bus=bus_at(network, node)) if node != NONE else None
        for ratio, node, pickup_a in zip(
            *coverage.weakest(element), devices.pickup_kva[element] / devices.kva_per_a, strict=True
        )
    ]


def protection_warnings(*states: SolvedState) -> tuple[str, ...]:
    """One sentence on what could not be checked in these states of a plan, or none if all was."""
    if not protective_devices(states[0].network).settings:
        return (_NOT_CHECKED,)
    clauses = _unchecked_reach(states) + _unchecked_breaking(states[0].network)
    return (f"Protection was checked only in part: {'; '.join(clauses)}.",) if clauses else ()


def _unchecked_reach(states: tuple[SolvedState, ...]) -> list[str]:
    network, policy, gaps = states[0].network, states[0].policy, find_gaps(states[0].network)
    if not policy.min_reach:
        return ["reach was not checked, because min_reach is 0"]
    has_load, earthing = _primary_with_load(network, policy), list[str]()
    no_phase, no_earth, no_guard, no_earth_guard = np.zeros((4, len(has_load)), bool)
    for state in states:
        coverage = coverage_at(network, state.point, policy.earth_fault_ohm)
        is_unknown, is_guarded = np.isnan(coverage.reaches.ratio), coverage.reaches.guard != NONE
        no_phase |= is_guarded[PHASE] & is_unknown.all(axis=0)  # A bus of one phase has only earth faults.
        no_earth |= is_guarded[EARTH] & is_unknown[EARTH]
        no_guard |= coverage.is_fed & has_load & ~is_guarded.any(axis=0)
        no_earth_guard |= has_load & is_guarded[PHASE] & ~is_guarded[EARTH]
        earthing += coverage.earthing_in_zones()
    why_no_phase = gaps.min_strength or gaps.zero_sequence or "a closed loop feeds it past every device"
    why_no_earth = gaps.min_strength or gaps.zero_sequence or "no neutral on the way from the source is earthed"
    notes = (
        ("reach is not known at", no_phase, f", because {why_no_phase}"),
        ("reach for earth faults is not known at", no_earth & ~no_phase, f", because {why_no_earth}"),
        ("no device with a pickup guards", no_guard, ""),
        ("no device with an earth pickup guards", no_earth_guard, ""),
    )
    clauses = [f"{what} {_name_buses(network, nodes)}{why}" for what, nodes, why in notes if nodes.any()]
    if earthing:
        names = label_some(network, "branch", dict.fromkeys(earthing), 3)
        clauses.append(f"reach for earth faults may be too high, because transformer {names} earths a zone")
    return clauses


def _primary_with_load(network: Network, policy: Policy) -> Flags:
    """Only these nodes need a guard. Those between a source and its feeders' breakers are the substation's business."""
    compiled, is_service = compile_network(network), service_level(network, policy).nodes
    has_load, edges = np.zeros(len(is_service), bool), compiled.skeleton.edges
    has_load[compiled.node_of["load"][compiled.normal.load_kva != 0]] = True
    for near, far in (("start", "end"), ("end", "start")):
        has_load[edges[near][is_service[edges[far]]]] = True
    return has_load & ~is_service


def _name_buses(network: Network, nodes: Flags) -> str:
    return some_in_words(
        network, "bus", dict.fromkeys(bus_at(network, node) for node in np.flatnonzero(nodes).tolist()), 3
    )


def _unchecked_breaking(network: Network) -> list[str]:
    devices, gaps = protective_devices(network), find_gaps(network)
    unrated = [owner for owner, each in zip(devices.owners, devices.settings, strict=True) if not each.breaking_ka]
    clauses = [f"no breaking capacity is given on {label_owners(network, unrated, 3)}"] if unrated else []
    if len(unrated) < len(devices.settings):
        clauses += [f"{gaps.max_strength}, nor any breaking duty that depends on it"] * bool(gaps.max_strength)
        clauses += [f"the breaking duty may be too low, because {gaps.infeed}"] * bool(gaps.infeed)
    return clauses


def protection_summary(state: SolvedState) -> ProtectionSummary | None:
    """Whether protection was checked, and the least reach, in the state after a plan. None without any device."""
    network, policy, devices = state.network, state.policy, protective_devices(state.network)
    if not devices.settings:
        return None
    is_partly = bool(protection_warnings(state))
    coverage, is_service = (
        coverage_at(network, state.point, policy.earth_fault_ohm),
        service_level(network, policy).edges,
    )
    found = [
        (reach, fault, owner)
        for element, fault in ((PHASE, "a phase"), (EARTH, "an earth"))
        for reach, owner, edge in zip(_reaches(network, coverage, element), devices.owners, devices.edges, strict=True)
        if reach and not is_service[edge]
    ]
    sentences, least_reach = [f"Protection was checked{' in part' * is_partly}."], None
    if found:
        reach, fault, owner = min(found, key=lambda each: each[0].ratio)
        least_reach = reach.ratio
        ratio, least = against(reach.ratio, policy.min_reach, 2)
        sentences.append(
            f"The least reach is {ratio} (limit {least}): the protection on {in_words(network, *owner)} "
            f"sees {reach.current_a:,.0f} A for {fault} fault at {in_words(network, 'bus', reach.bus)}."
        )
    if broken := state.name_violations(_protection_excess(state) * ~state.is_service):
        sentences.append(f"Outside its limits: {name_some(map(str, broken), 3)}.")
    checked = "partly" if is_partly else "fully"
    return ProtectionSummary.model_validate(
        {"checked": checked, "least_reach": least_reach, "statement": " ".join(sentences)}
    )
