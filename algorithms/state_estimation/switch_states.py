"""Internal. Switches whose state is unknown, or is contradicted by what flows."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from algorithms.model import Finding, Network
from algorithms.model.arrays import NONE, Flags
from algorithms.model.compiled import SQRT3, OperatingPoint, compile_network
from algorithms.state_estimation.direct import Measured, time_of
from algorithms.state_estimation.meters import Meter
from algorithms.topology.graph import close_without_loops, components, supplied_nodes, touching

_NEVER = datetime.min.replace(tzinfo=UTC)
_SCAN_SKEW = timedelta(seconds=5)
_LIVE_FROM_PU = 0.5
# An instrument at rest reads a little. A flow counts from this share of a mean load, or this much, whichever is more.
_NOISE_SHARE, _NOISE_KVA = 0.2, 5.0
_IDLE_SHARE = 0.005


@dataclass
class Doubts:
    switches: dict[int, str] = field(default_factory=dict)
    """Why each is in doubt."""
    findings: list[Finding] = field(default_factory=list)

    def contradicted(self, network: Network, switch: int, state: str, evidence: str) -> None:
        if switch not in self.switches:
            name = network.switches[switch].id
            self.switches[switch] = message = f"switch {name} is taken as {state}, but {evidence}"
            self.findings.append(Finding(element="switch", id=name, quantity="state", value=state, message=message))


def doubt_switches(network: Network, measured: Measured, meters: list[Meter]) -> Doubts:
    """Only a reading at least as new as a switch's state can contradict it."""
    compiled, doubts = compile_network(network), Doubts()
    for name, state in measured.values["switch", "state"].items():
        if state == "unknown":
            doubts.switches[compiled.index_of["switch"][name]] = f"the state of switch {name} is unknown"
    closed = compiled.conducting(measured.point)
    supplied = supplied_nodes(compiled.skeleton, closed)
    if not meters and supplied.all():
        return doubts
    states = (each for each in measured.beyond_loads if each.quantity == "state" and each.time)
    known_at = {compiled.index_of["switch"][each.id]: time_of(each) for each in states}
    noise_kva = max(
        _NOISE_KVA, _NOISE_SHARE * float(np.abs(compiled.normal.load_kva).sum()) / max(len(network.loads), 1)
    )
    largest_kva: dict[int, tuple[float, Meter]] = {}
    for meter in (each for each in meters if each.edge != NONE and compiled.switch_at[each.edge] != NONE):
        if meter.time >= known_at.get(int(compiled.switch_at[meter.edge]), _NEVER):
            largest_kva[meter.edge] = max(
                largest_kva.get(meter.edge, (-1, meter)), (_kva(network, meter), meter), key=lambda each: each[0]
            )
    for edge, (kva, meter) in largest_kva.items():
        switch = int(compiled.switch_at[edge])
        if not measured.point.switch_closed[switch] and kva > noise_kva:
            doubts.contradicted(network, switch, "open", str(meter))
        elif (
            closed[edge]
            and kva < _NOISE_KVA
            and _carries_nothing(network, measured.point, closed, supplied, edge, kva, noise_kva)
        ):
            doubts.contradicted(network, switch, "closed", f"{meter} with load beyond it")
    if not supplied.all():
        _doubt_dead_sections(network, measured, meters, ~supplied, known_at, noise_kva, doubts)
    return doubts


def _kva(network: Network, meter: Meter) -> float:
    return abs(meter.value) * (
        SQRT3 * compile_network(network).node_kv[meter.node] if meter.quantity == "current_a" else 1
    )


def _carries_nothing(
    network: Network, point: OperatingPoint, closed: Flags, supplied: Flags, edge: int, kva: float, noise_kva: float
) -> bool:
    """Generation beyond it could balance the load, so then nothing is concluded."""
    compiled, cut = compile_network(network), closed.copy()
    cut[edge] = False
    beyond = supplied & ~supplied_nodes(compiled.skeleton, cut)
    load_kva = abs(point.load_kva[beyond[compiled.node_of["load"]]].sum())
    return bool(
        load_kva > noise_kva and kva < _IDLE_SHARE * load_kva and not beyond[compiled.node_of["generator"]].any()
    )


def _doubt_dead_sections(
    network: Network,
    measured: Measured,
    meters: list[Meter],
    is_dead: Flags,
    known_at: dict[int, datetime],
    noise_kva: float,
    doubts: Doubts,
) -> None:
    """A sign of life in a section that should be dead puts every open switch around it in doubt."""
    compiled = compile_network(network)
    grid, closed = compiled.skeleton, compiled.conducting(measured.point)
    signs = [
        (meter.node, meter.time, str(meter))
        for meter in meters
        if (
            meter.value > _LIVE_FROM_PU if meter.is_voltage else closed[meter.edge] and _kva(network, meter) > noise_kva
        )
    ]
    signs += [
        (
            int(compiled.node_of["load"][compiled.index_of["load"][each.id]]),
            each.time,
            f"load {each.id} reads {each.value:,.1f} kW",
        )
        for each in measured.usable
        if each.element == "load" and each.quantity == "p_kw" and each.time and float(each.value) > _NOISE_KVA
    ]
    section, newest = components(grid, closed), dict[int, tuple[datetime, str]]()
    for node, time, words in (sign for sign in signs if is_dead[sign[0]]):
        newest[section[node]] = max(newest.get(section[node], (time, words)), (time, words))
    for label, (time, words) in newest.items():
        around = np.flatnonzero(
            touching(grid, section == label)[compiled.switch_edge] & ~measured.point.switch_closed
        ).tolist()
        if all(time > known_at.get(switch, _NEVER) + _SCAN_SKEW for switch in around):
            likeliest = [switch for switch in around if network.switches[switch].state == "closed"] or around
            for switch in likeliest:
                doubts.contradicted(network, switch, "open", f"{words} beyond it")


def with_likely_states(network: Network, point: OperatingPoint, doubtful: list[int]) -> OperatingPoint:
    """Switches in doubt are taken as closed wherever that feeds something and makes no loop, normally closed first."""
    compiled, switch_closed = compile_network(network), point.switch_closed.copy()
    switch_closed[doubtful] = False
    edges = compiled.switch_edge[sorted(doubtful, key=lambda index: network.switches[index].state == "open")]
    closed = compiled.conducting(replace(point, switch_closed=switch_closed))
    closed = close_without_loops(compiled.skeleton, closed, edges[compiled.in_service[edges]].tolist())
    switch_closed[doubtful] = closed[compiled.switch_edge[doubtful]]
    return replace(point, switch_closed=switch_closed)
