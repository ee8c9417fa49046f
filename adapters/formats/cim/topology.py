"""Internal. Buses from connectivity nodes or topological nodes, with their voltages and phases."""

import math
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from adapters.formats.cim.export import SQRT3, Export
from adapters.formats.cim.graph import ABSENT, Resource, UnusableError, in_order
from adapters.formats.cim.phases import conductors

Member = TypeVar("Member", bound=Hashable)

LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
SWITCHES = (
    "Breaker", "DisconnectingCircuitBreaker", "Recloser", "LoadBreakSwitch", "ProtectedSwitch", "Sectionaliser",
    "Switch", "Fuse", "Disconnector", "Jumper",
)  # fmt: skip
_NEVER_JOINED = 2.5  # A ratio of base voltages. Neighbours call one level 380 and 400 kV, or 120 and 240 V.


class Groups(dict[Member, Member]):
    """Sorts things into the groups that pairs join."""

    def __init__(self, pairs: Iterable[Sequence[Member]] = ()) -> None:
        for one, other in pairs:
            self[self.of(other)] = self.of(one)

    def of(self, member: Member) -> Member:
        while (leader := self.get(member, member)) != member:
            self[member] = self.get(leader, leader)
            member = self[member]
        return member


class Topology:
    """A bus is a connectivity node where a terminal has one, and otherwise a topological node."""

    def __init__(self, export: Export) -> None:
        self._export, self._graph = export, export.graph
        self._terminals: dict[Resource, list[Resource]] = defaultdict(list)
        self._bus_of: dict[Resource, Resource] = {}
        self.terminals_at: dict[Resource, list[Resource]] = defaultdict(list)
        for terminal in in_order(self._graph.all("Terminal")):
            if conductors(terminal, "phases") != "n":
                self._terminals[terminal.link("ConductingEquipment")].append(terminal)
                self._bus_of[terminal] = bus = self._node_of(terminal)
                self.terminals_at[bus].append(terminal)
        self._phases: dict[Resource, set[str]] = defaultdict(set)
        self.zones = Groups(self.joined_by(*LINES, *SWITCHES))
        """The buses that no transformer separates, and which so share a nominal voltage."""
        self._zone_kv = self._zone_voltages()

    def _node_of(self, terminal: Resource) -> Resource:
        """A terminal that has no node is a bus of its own."""
        node = terminal.link("TopologicalNode")
        within = self._graph.first(node, "ConnectivityNode", "TopologicalNode")
        return terminal.link("ConnectivityNode") or within or node or terminal

    def terminals(self, equipment: Resource) -> Sequence[Resource]:
        return self._terminals.get(equipment, ())

    def equipment(self) -> list[Resource]:
        return list(self._terminals)

    def bus(self, terminal: Resource) -> Resource:
        return self._bus_of.get(terminal, ABSENT)

    def ends(self, equipment: Resource) -> list[Resource]:
        return [self.bus(each) for each in self.terminals(equipment)]

    def joined_by(self, *kinds: str) -> list[list[Resource]]:
        return [ends for each in self._graph.all(*kinds) if len(ends := self.ends(each)) == 2]

    def topological_node(self, bus: Resource) -> Resource:
        nodes = (each.link("TopologicalNode") for each in (bus, *self.terminals_at.get(bus, ())[:1]))
        return next(filter(None, nodes), bus)

    def solved_kv(self, bus: Resource) -> complex | None:
        return self._export.solved_kv(self.topological_node(bus))

    def kv(self, bus: Resource) -> float:
        if not (kv := self._zone_kv.get(self.zones.of(bus))):
            raise UnusableError(bus, "has no base voltage; give the boundary files too, if there are any")
        return kv

    def attach(self, bus: Resource, phases: str) -> str:
        """Makes a bus part of the network, with at least these conductors. Returns its id."""
        self._phases[bus].update(phases.replace("g", ""))
        return bus.id

    def phases(self, bus: Resource) -> str:
        return "".join(sorted(self._phases.get(bus, ())))

    def buses(self) -> list[Resource]:
        return [bus for bus in self.terminals_at if bus in self._phases]

    def busbar_sections(self, bus: Resource) -> list[Resource]:
        at_bus = (each.link("ConductingEquipment") for each in self.terminals_at[bus])
        return [each for each in at_bus if each.kind == "BusbarSection"]

    def voltage_level(self, bus: Resource) -> Resource:
        container = bus.link("ConnectivityNodeContainer")
        return container.link("VoltageLevel") or container

    def _base_kv(self, holder: Resource) -> float:
        return self._export.kv(holder.link("BaseVoltage"), "nominalVoltage")

    def _zone_voltages(self) -> dict[Resource, float]:
        """Takes the voltage that a zone's nodes state, else its equipment, else the ratings of what feeds it."""
        of_nodes, of_equipment, rated = (defaultdict[Resource, dict[Resource, float]](dict) for _ in range(3))
        for bus, terminals in self.terminals_at.items():
            zone = self.zones.of(bus)
            of_nodes[zone][bus] = self._base_kv(self.topological_node(bus)) or self._base_kv(self.voltage_level(bus))
            for terminal in terminals:
                equipment = terminal.link("ConductingEquipment")
                if len(self._terminals[equipment]) == 1 or equipment.kind in (*LINES, *SWITCHES):
                    of_equipment[zone][equipment] = self._base_kv(equipment)
                    rated[zone][equipment] = self._export.kv(equipment, "nominalVoltage")
        for end in self._graph.all("PowerTransformerEnd", "TransformerTankEnd"):
            zone = self.zones.of(self.bus(end.link("Terminal")))
            of_equipment[zone][end], rated[zone][end] = self._base_kv(end), self._export.kv(end, "ratedU")
        return {
            zone: self._agreed(of_nodes[zone]) or self._agreed(of_equipment[zone]) or self._agreed(rated[zone])
            for zone in of_nodes
        }

    def _agreed(self, stated_kv: dict[Resource, float]) -> float:
        """Takes the most common voltage, unless that is a lateral's from phase to neutral."""
        stated_kv = {resource: kv for resource, kv in stated_kv.items() if kv > 0}
        common_kv = statistics.mode(stated_kv.values() or [0.0])
        kv = next(
            (each for each in stated_kv.values() if math.isclose(each, SQRT3 * common_kv, rel_tol=0.01)), common_kv
        )
        for resource, own_kv in stated_kv.items():
            if resource in self.terminals_at and not 1 / _NEVER_JOINED < own_kv / kv < _NEVER_JOINED:
                raise UnusableError(resource, f"is at {own_kv:g} kV, and is joined to {kv:g} kV with no transformer")
            if own_kv != kv:
                self._export.note("taken at the base voltage of what they are joined to, and not their own", resource)
        return kv

    def rate_by_coil(self, bus: Resource, coil_kv: float, *, is_centre_tapped: bool) -> None:
        """Gives a tank's voltage to a zone that has none. A 120/240 V secondary is judged by each leg's 120 V."""
        zone = self.zones.of(bus)
        stated = self._zone_kv.get(zone)
        if not stated or (is_centre_tapped and not 0.9 < stated / (SQRT3 * coil_kv) < 1.1):
            self._zone_kv[zone] = round(SQRT3 * coil_kv, 6)
