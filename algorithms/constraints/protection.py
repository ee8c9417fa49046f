"""Internal. Protection as a constraint: reach, load against pickup, breaking capacity and direction."""

import numpy as np

from algorithms.constraints.excess import OVERLOAD_AS_VOLTAGE
from algorithms.constraints.interface import Constraint, Margins
from algorithms.constraints.protection_excess import BACKFEED_AS_VOLTAGE, REACH_AS_VOLTAGE
from algorithms.model import Network, Policy, Violation
from algorithms.model.arrays import Flags, Ints, Protection
from algorithms.model.compiled import compile_network
from algorithms.model.names import name_of
from algorithms.model.protection import EARTH, protective_devices
from algorithms.powerflow.interface import PowerFlow, Quantity, SearchLimits
from algorithms.short_circuit.coverage import Coverage, coverage_at
from algorithms.short_circuit.duty import exposed_devices
from algorithms.short_circuit.feeds import protection_of

# Only switching changes a fault current, and elsewhere than on its own path by a mere trace: about 0.05 %.
_FAULT_DRIFT_PU = 5e-5


class ProtectionLimit(Constraint):
    """A limit on protective devices. Its subjects are their edges."""

    def drift_pu(self, policy: Policy) -> float:
        return _FAULT_DRIFT_PU

    def at_places(self, margins: Margins, by_node: Ints | Flags, by_edge: Ints | Flags) -> Ints | Flags:
        return by_edge[margins.subjects]


class ReachLimit(ProtectionLimit):
    """The least fault current in a device's zone is at least `min_reach` times its pickup, for one of its elements.

    There is a row for each node, and then one for each device. So a node that is covered stays covered though its
    device misses another, and a device that covers its zone is given no node that it would miss.
    """

    is_in_kernels = True

    def __init__(self, element: int) -> None:
        self._element = element

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        devices = protective_devices(flow.network)
        if not (policy.min_reach and devices.pickup_kva[self._element].any()):
            return None
        coverage = _coverage(flow, policy)
        ratio, guard = (each[self._element] for each in coverage.reaches)
        values = np.append(ratio, coverage.weakest(self._element)[0])
        lower, upper = np.full(len(values), policy.min_reach), np.full(len(values), np.inf)
        return Margins(values, np.append(guard, devices.edges), lower, upper, REACH_AS_VOLTAGE)

    def at_places(self, margins: Margins, by_node: Ints | Flags, by_edge: Ints | Flags) -> Ints | Flags:
        return np.append(by_node, by_edge[margins.subjects[len(by_node) :]]).astype(np.int64)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        node, device = row, row - len(compile_network(flow.network).node_kv)
        if device >= 0:
            node = int(_coverage(flow, policy).weakest(self._element)[1][device])
        kind = "earth_reach" if self._element == EARTH else "reach"
        figures = margins.values[row], round(margins.lower[row], 9)
        return _violation(flow.network, margins.subjects[row], kind, *figures, bus_at(flow.network, node))

    def tighten(self, limits: SearchLimits, flow: PowerFlow, policy: Policy, margins: Margins) -> None:
        if np.isfinite(margins.lower).any():
            nodes, feeds = _protection(limits, flow, policy)
            nodes["least_reach"][:, self._element] = margins.lower[: len(nodes)]
            for way in range(2):
                rows = 2 * margins.subjects[len(nodes) :] + way
                feeds["least_reach"][rows, self._element] = margins.lower[len(nodes) :]


class PickupLimit(ProtectionLimit):
    """Load stays under `max_pickup_load_pct` of a pickup. There is one for phase current and one for residual."""

    quantity: Quantity
    holds_in_loop = True

    def __init__(self, quantity: Quantity) -> None:
        self.quantity = quantity

    def drift_pu(self, policy: Policy) -> float:
        return OVERLOAD_AS_VOLTAGE * policy.overload_drift_pct / policy.max_pickup_load_pct

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        if not protective_devices(flow.network).settings:
            return None
        most_share = policy.max_pickup_load_pct / 100
        return Margins.at_most(*flow.measure(self.quantity), most_share, OVERLOAD_AS_VOLTAGE / most_share)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        kind = "pickup" if self.quantity == Quantity.PICKUP else "earth_pickup"
        figures = 100 * margins.values[row], round(100 * margins.upper[row], 9)
        return _violation(flow.network, margins.subjects[row], kind, *figures)


class BreakingLimit(ProtectionLimit):
    """Each closed device can break the greatest fault current at its terminals."""

    holds_in_loop = True

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        places, capacity_ka = exposed_devices(flow.network)
        if not len(places):
            return None
        duty_ka, edges = _coverage(flow, policy).duty_ka[places], protective_devices(flow.network).edges[places]
        return Margins(duty_ka, edges, np.full(len(edges), -np.inf), capacity_ka, OVERLOAD_AS_VOLTAGE / capacity_ka)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        return _violation(flow.network, margins.subjects[row], "breaking", margins.values[row], margins.upper[row])


class DirectionLimit(ProtectionLimit):
    """No directional device is fed backwards. Its value is 1 for one that is."""

    is_in_kernels = True

    def margins(self, flow: PowerFlow, policy: Policy) -> Margins | None:
        devices = protective_devices(flow.network)
        if not (places := [place for place, each in enumerate(devices.settings) if each.direction]):
            return None
        is_backfed = _coverage(flow, policy).is_backfed[places]
        return Margins.at_most(is_backfed.astype(float), devices.edges[places], 0.0, BACKFEED_AS_VOLTAGE)

    def violation(self, flow: PowerFlow, policy: Policy, margins: Margins, row: int) -> Violation:
        return _violation(flow.network, margins.subjects[row], "backfeed", 1.0, 0.0)

    def tighten(self, limits: SearchLimits, flow: PowerFlow, policy: Policy, margins: Margins) -> None:
        devices = protective_devices(flow.network)
        for edge in margins.subjects[margins.upper < 1]:
            row = 2 * edge + (devices.settings[devices.at(edge)].direction == "forward")
            _protection(limits, flow, policy).feeds["backfeed_excess"][row] = BACKFEED_AS_VOLTAGE


def overstressing_ties(flow: PowerFlow, policy: Policy, ties: list[int]) -> list[str]:
    """Name those of these open switches whose closing would take a device's duty over its capacity, or further over."""
    network, (places, capacity_ka) = flow.network, exposed_devices(flow.network)
    if not len(places) or policy.allow_interruptions:
        return []
    most_ka = np.fmax(
        capacity_ka, _coverage(flow, policy).duty_ka[places] * (1 + _FAULT_DRIFT_PU / OVERLOAD_AS_VOLTAGE)
    )
    looped = (coverage_at(network, flow.point.with_switch(tie, True), policy.earth_fault_ohm) for tie in ties)
    return [
        network.switches[tie].id
        for tie, coverage in zip(ties, looped, strict=True)
        if (coverage.duty_ka[places] > most_ka).any()
    ]


def bus_at(network: Network, node: int) -> str:
    """The bus of a node, or the one beside it where the node lies between a branch and its switch."""
    grid = compile_network(network).skeleton
    if node >= len(network.buses):
        link = grid.links[grid.nodes["first_link"][node] : grid.nodes["end_link"][node]]
        node = link["node"][link["edge"].argmax()]
    return network.buses[node].id


def _coverage(flow: PowerFlow, policy: Policy) -> Coverage:
    return coverage_at(flow.network, flow.point, policy.earth_fault_ohm)


def _protection(limits: SearchLimits, flow: PowerFlow, policy: Policy) -> Protection:
    if not len(limits.protection.feeds):
        limits.protection = protection_of(flow.network, policy.earth_fault_ohm)
    return limits.protection


def _violation(network: Network, edge: int, kind: str, value: float, limit: float, bus: str | None = None) -> Violation:
    devices = protective_devices(network)
    owner = devices.owners[devices.at(edge)]
    place = {"bus": bus, "bus_name": bus and name_of(network, "bus", bus)}
    return Violation.model_validate(owner._asdict() | {"kind": kind, "value": value, "limit": limit} | place)
