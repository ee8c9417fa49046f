"""Internal. Builds the network from the objects of a CIM export."""

from collections.abc import Iterator
from typing import Any

from adapters.formats.cim.controls import Controls
from adapters.formats.cim.export import LOADS, Export, Fields
from adapters.formats.cim.graph import Resource, UnusableError
from adapters.formats.cim.injections import GENERATORS, SHUNTS, Injections
from adapters.formats.cim.limits import Limits
from adapters.formats.cim.lines import Lines
from adapters.formats.cim.places import bus_places
from adapters.formats.cim.sources import Sources, align_angles
from adapters.formats.cim.switches import is_connected, switch_fields, switch_states
from adapters.formats.cim.topology import LINES, SWITCHES, Groups, Topology
from adapters.formats.cim.transformers import Branch, Transformers
from adapters.formats.cim.windings import Unit
from algorithms.model import Reading

EQUIPMENT = (*LINES, *SWITCHES, "PowerTransformer", *LOADS, *GENERATORS, *SHUNTS)
_NO_EFFECT = ("BusbarSection", "Junction")
_STATES = ("closed", "open")


class NetworkReader:
    """Adds the elements to the export's draft: first what joins buses, then what hangs on them, then the buses."""

    def __init__(self, export: Export) -> None:
        self._export, self._graph = export, export.graph
        self.topology = topology = Topology(export)
        self._limits = Limits(export, topology)
        self._is_open: dict[Resource, tuple[bool, bool]] = {}  # Normally, and now.
        for switch in self._links(*SWITCHES):
            with export.reading(switch):
                self._is_open[switch] = switch_states(export, topology, switch)
        busbars = Groups(topology.ends(each) for each, (_, is_open) in self._is_open.items() if not is_open)
        self._controls = Controls(export, topology, busbars)
        self._transformers = Transformers(export, topology, self._limits, self._controls)
        self._branch_ends: dict[Resource, tuple[str, str]] = {}
        self._conducting: list[tuple[str, str, float]] = []
        self._joined: list[tuple[str, str]] = []
        self.present_states: list[Reading] = []
        """Of the switches that are not in their normal state."""

    def run(self) -> None:
        units = self._read_units()
        self._add_lines()
        self._add_transformers(units)
        switches = self._read_switches()
        supplied = self._add_devices()
        self._add_switches(switches, supplied)
        self._add_buses()
        self._note_the_rest()

    def _links(self, *kinds: str) -> Iterator[Resource]:
        for each in self._graph.all(*kinds):
            ends = self.topology.ends(each)
            if len(ends) == 2 and ends[0] is not ends[1]:
                yield each
            elif len(ends) == 2:
                self._export.note("left out, as both of their ends are at one node", each)
            else:
                self._export.note("left out, as they do not have two terminals with phases", each)

    def _read_units(self) -> list[tuple[Resource, Resource, Unit]]:
        units = []
        for transformer in self._graph.all("PowerTransformer"):
            with self._export.reading(transformer):
                if len(set(self.topology.ends(transformer))) < 2:
                    self._export.note("left out, as they do not join two nodes", transformer)
                else:
                    units += [(transformer, *each) for each in self._transformers.units(transformer)]
        return units

    def _add_branch(self, collection: str, branch: Branch, *, is_in_service: bool, is_switchable: bool = False) -> None:
        """A terminal that is disconnected has some switch, but nothing says that it is ours to close."""
        export, (resource, fields, terminals) = self._export, branch
        open_ends = [side for side, terminal in terminals.items() if not is_connected(terminal)]
        export.add(collection, resource, **fields, in_service=is_in_service)
        self._branch_ends |= {terminal: (resource.id, side) for side, terminal in terminals.items()}
        ends = [fields["from_bus"], fields["to_bus"], *(each["bus"] for each in fields.get("windings", {}).get("each", ())[2:])]
        self._joined += [(ends[0], other) for other in ends[1:]]
        if not is_in_service:
            export.note("out of service", resource)
            return
        if not open_ends:
            self._conducting += [(ends[0], other, fields.get("shift_deg", 0.0)) for other in ends[1:]]
        if open_ends or is_switchable:
            switch = {"branch": resource.id, "end": open_ends[0] if len(open_ends) == 1 else "both", "phases": fields.get("phases")}
            export.add("switches", resource, **switch, state=_STATES[bool(open_ends)], locked=not is_switchable)
        if open_ends and not is_switchable:
            export.note("disconnected at a terminal, and locked open", resource)

    def _add_lines(self) -> None:
        """In a bus-branch model, the open points are lines that are disconnected."""
        export, lines = self._export, Lines(self._export, self.topology, self._limits)
        are_switchable = not self._graph.has(*SWITCHES) and not export.is_by_phase
        for line in self._links(*LINES):
            with export.reading(line):
                terminals = dict(zip(("from", "to"), self.topology.terminals(line), strict=True))
                is_switchable = are_switchable and line.kind == "ACLineSegment"
                branch = Branch(line, lines.fields(line), terminals)
                self._add_branch("lines", branch, is_in_service=export.is_in_service(line), is_switchable=is_switchable)
                if is_switchable:
                    export.note("the export has no switches, so these lines are taken as remote switches", line)

    def _add_transformers(self, units: list[tuple[Resource, Resource, Unit]]) -> None:
        export = self._export
        for transformer, owner, unit in units:
            with export.reading(owner):
                is_in_service = export.is_in_service(transformer) and export.is_in_service(owner)
                for branch in self._transformers.branches(owner, unit):
                    self._add_branch("transformers", branch, is_in_service=is_in_service)
                for end in unit.ends:
                    if earthing := self._transformers.earthing(end):
                        export.add("shunts", end.resource, **earthing)

    def _read_switches(self) -> dict[Resource, Fields]:
        """A switch that crosses phases, or whose flow a control measures, sits on a line of no impedance."""
        switches, monitored = {}, self._controls.monitored_switches()
        for switch, (_, is_open) in self._is_open.items():
            with self._export.reading(switch):
                fields = switches[switch] = switch_fields(self._export, self.topology, self._limits, switch)
                ends = fields["from_bus"], fields["to_bus"]
                self._joined.append(ends)
                self._conducting += [] if is_open else [(*ends, 0.0)]
                if "to_phases" in fields or switch in monitored:
                    moved = {name: fields.pop(name, None) for name in ("from_bus", "to_bus", "to_phases", "protection")}
                    self._export.add("lines", switch, **moved, phases=fields["phases"], r_ohm=0.0, x_ohm=0.0)
                    fields["branch"] = switch.id
                    terminals = zip(self.topology.terminals(switch), ("from", "to"), strict=True)
                    self._branch_ends |= {terminal: (switch.id, side) for terminal, side in terminals}
        return switches

    def _add_switches(self, switches: dict[Resource, Fields], supplied: set[Resource]) -> None:
        """Some exporters leave `normalOpen` false throughout. Their normal state would then be a mesh."""
        has_open_points = any(is_normally_open for is_normally_open, _ in self._is_open.values())
        for switch, fields in switches.items():
            is_normally_open, is_open = self._is_open[switch]
            if is_open and not has_open_points and supplied.issuperset(self.topology.ends(switch)):
                self._export.note("open now, and taken as the normal open points, as the export marks none", switch)
                is_normally_open = True
            self._export.add("switches", switch, **fields, state=_STATES[is_normally_open])
            if is_open != is_normally_open:
                state = _STATES[is_open]
                self.present_states.append(Reading(element="switch", id=switch.id[:200] or "_", quantity="state", value=state))
                self._export.note(f"{state} in the export, but normally {_STATES[is_normally_open]}", switch)

    def _connected_devices(self) -> dict[Resource, Resource]:
        devices = {}
        for device in self._graph.all(*LOADS, *GENERATORS, *SHUNTS):
            with self._export.reading(device):
                terminal = next(iter(self.topology.terminals(device)), None)
                if terminal is None or (bus := self.topology.bus(terminal)) is terminal:
                    self._export.note("left out, as they are at no node", device)
                elif not (is_connected(terminal) and self._export.is_in_service(device)):
                    self._export.note("left out, as they are disconnected or out of service", device)
                elif device.kind == "EquivalentInjection" and self._has_both_sides(bus):
                    self._export.note("left out, as the export has the network that they stand for", device)
                else:
                    devices[device] = bus
        return devices

    def _has_both_sides(self, bus: Resource) -> bool:
        """Tells whether a boundary point has the equipment of both its neighbours."""
        node = self.topology.topological_node(bus)
        point = self._graph.first(bus, "BoundaryPoint", "ConnectivityNode")
        if not (point or bus.flag("boundaryPoint") or node.flag("boundaryPoint")):
            return False
        equipment = (each.link("ConductingEquipment") for each in self.topology.terminals_at[bus] if is_connected(each))
        return len({each.file for each in equipment if len(self.topology.terminals(each)) > 1}) > 1

    def _add_devices(self) -> set[Resource]:
        """Returns the buses that have supply now."""
        export, devices = self._export, self._connected_devices()
        by_id: dict[str, Any] = {bus.id: bus for bus in self.topology.terminals_at}
        by_id |= {star["id"]: owner for owner, star in self._transformers.star_points}
        islands, parts = (Groups((by_id[one], by_id[other]) for one, other, *_ in pairs) for pairs in (self._conducting, self._joined))
        sources, injections = Sources(export, self.topology, self._controls), Injections(export, self.topology, self._controls)
        chosen, fields = sources.choose(devices, islands, parts), {}
        for device, bus in chosen.items():
            with export.reading(device):
                fields[device] = sources.fields(device, bus)
        if not export.is_by_phase:
            align_angles(list(fields.values()), self._conducting)
        for device, own in fields.items():
            export.add("sources", device, **own)
        for device, bus in devices.items():
            with export.reading(device):
                if device.kind in LOADS:
                    injections.add_load(device, bus)
                elif device.kind in SHUNTS:
                    injections.add_shunt(device, bus, self._branch_ends)
                elif device not in chosen:
                    injections.add_generator(device, bus)
        self.has_source = bool(chosen)
        fed = {islands.of(bus) for bus in chosen.values()}
        return {bus for bus in self.topology.terminals_at if islands.of(bus) in fed}

    def _add_buses(self) -> None:
        export, topology = self._export, self.topology
        places = bus_places(self._graph, topology)
        for bus in topology.buses():
            with export.reading(bus):
                x, y = places.get(bus, (None, None))
                busbars = (each.link("ConductingEquipment") for each in topology.terminals_at[bus])
                name = bus.name or next((each.name for each in busbars if each.kind == "BusbarSection"), None)
                fields = {"name": name, "kv": topology.kv(bus), "phases": topology.phases(bus), "x": x, "y": y}
                export.add("buses", bus, **fields, **self._limits.voltage_fields(bus))
                if not bus.kind:
                    export.note("nodes that are referred to but not described; are the boundary files missing?", bus)
                elif bus.kind == "Terminal":
                    export.note("have an end at no node", bus.link("ConductingEquipment"))
        for owner, star in self._transformers.star_points:
            x, y = places.get(topology.ends(owner)[0], (None, None))
            export.add("buses", owner, **star, x=x, y=y)

    def _note_the_rest(self) -> None:
        for each in self.topology.equipment():
            with self._export.reading(each):
                if each.kind == "GroundDisconnector" and not switch_states(self._export, self.topology, each)[1]:
                    self._export.note("earthing switches that are CLOSED, and left out; tag what they earth", each)
                elif each and not each.kind:
                    raise UnusableError(self.topology.terminals(each)[0], "belongs to equipment that is in no file; give the EQ file too")
                elif each and each.kind not in (*EQUIPMENT, *_NO_EFFECT):
                    self._export.note(f"left out, as the model has no {each.kind[:60]}", each)
