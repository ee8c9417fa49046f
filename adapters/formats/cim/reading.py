"""Internal. Builds the network from the objects of a CIM export."""

import functools
from collections.abc import Iterator

from adapters.formats.cim.controls import Controls
from adapters.formats.cim.devices import Devices
from adapters.formats.cim.export import LOADS, Export, Fields
from adapters.formats.cim.generators import GENERATORS, Generators
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.limits import Limits
from adapters.formats.cim.lines import Lines
from adapters.formats.cim.loads import add_load
from adapters.formats.cim.paralleling import find_paralleling
from adapters.formats.cim.places import bus_places
from adapters.formats.cim.regulators import SIDES, Regulators
from adapters.formats.cim.shunts import SHUNTS, Shunts
from adapters.formats.cim.sources import Sources, align_angles
from adapters.formats.cim.switches import is_connected, switch_fields, switch_states
from adapters.formats.cim.topology import LINES, SWITCHES, Groups, Topology
from adapters.formats.cim.transformers import Branch, Transformers
from adapters.formats.cim.windings import Unit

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
        self._closed = [switch for switch, (_, is_open) in self._is_open.items() if not is_open]
        self._controls = Controls(export, topology, Groups(map(topology.ends, self._closed)))
        self._transformers = Transformers(export, topology, self._limits, Regulators(export, topology, self._controls))
        self._branch_ends: dict[Resource, tuple[str, str]] = {}
        self._conducting: list[tuple[str, str, float]] = []  # Two buses, and how far the second lags.
        self._joined: list[tuple[str, str]] = []  # With every switch closed.
        self.sources: dict[Resource, Resource] = {}
        """Each with its bus."""
        self.present_states: dict[str, str] = {}
        """Of the switches that are not in their normal state."""

    def run(self) -> None:
        units = self._read_units()
        working = {owner: unit for owner, unit in units.items() if self._is_working(owner, unit)}
        self._paralleling = find_paralleling(self.topology, working, self._closed)
        self._add_lines()
        self._add_transformers(units)
        switches, devices = self._read_switches(), self._connected_devices()
        islands = Groups(each[:2] for each in self._conducting)
        self._add_sources(devices, islands)
        self._add_devices(devices)
        self._add_switches(switches, islands)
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

    def _read_units(self) -> dict[Resource, Unit]:
        units: dict[Resource, Unit] = {}
        for transformer in self._graph.all("PowerTransformer"):
            with self._export.reading(transformer):
                if len(set(self.topology.ends(transformer))) < 2:
                    self._export.note("left out, as they do not join two nodes", transformer)
                else:
                    units |= self._transformers.units(transformer)
        return units

    def _is_in_service(self, owner: Resource) -> bool:
        """A tank is out of service with its bank."""
        return self._export.is_in_service(owner) and self._export.is_in_service(owner.link("PowerTransformer"))

    def _is_working(self, owner: Resource, unit: Unit) -> bool:
        return self._is_in_service(owner) and all(is_connected(end.terminal) for end in unit.ends[:2])

    def _add_branch(self, collection: str, branch: Branch, *, is_in_service: bool, is_switchable: bool = False) -> None:
        """A terminal that is disconnected has some switch, but nothing says that it is ours to close."""
        export, (resource, fields, terminals) = self._export, branch
        open_ends = [side for side, terminal in terminals.items() if not is_connected(terminal)]
        export.add(collection, resource, **fields, in_service=is_in_service)
        self._branch_ends |= {terminal: (resource.id, side) for side, terminal in terminals.items()}
        further = fields["windings"]["each"][2:] if "windings" in fields else ()
        ends = [fields["from_bus"], fields["to_bus"], *(each["bus"] for each in further)]
        self._joined += [(ends[0], other) for other in ends[1:]]
        if not is_in_service:
            export.note("out of service", resource)
            return
        if not open_ends:
            self._conducting += [(ends[0], other, fields.get("shift_deg", 0.0)) for other in ends[1:]]
        if open_ends or is_switchable:
            end = open_ends[0] if len(open_ends) == 1 else "both"
            switch = {"branch": resource.id, "end": end, "phases": fields.get("phases")}
            export.add("switches", resource, **switch, state=_STATES[bool(open_ends)], locked=not is_switchable)
        if open_ends and not is_switchable:
            export.note("disconnected at a terminal, and locked open", resource)

    def _add_lines(self) -> None:
        """In a bus-branch model, the open points are lines that are disconnected."""
        export, lines = self._export, Lines(self._export, self.topology, self._limits)
        are_switchable = not self._graph.has(*SWITCHES) and not export.is_by_phase
        for line in self._links(*LINES):
            with export.reading(line):
                terminals = dict(zip(SIDES, self.topology.terminals(line), strict=True))
                is_switchable = are_switchable and line.kind == "ACLineSegment"
                branch = Branch(line, lines.fields(line), terminals)
                self._add_branch("lines", branch, is_in_service=export.is_in_service(line), is_switchable=is_switchable)
                if is_switchable:
                    export.note("the export has no switches, so these lines are taken as remote switches", line)

    def _add_transformers(self, units: dict[Resource, Unit]) -> None:
        export = self._export
        for owner, unit in units.items():
            with export.reading(owner):
                for branch in self._transformers.branches(owner, unit):
                    if owner in self._paralleling and (tap := branch.fields["tap"]) and "control" not in tap:
                        tap["locked"] = True
                        export.note("run in parallel, so their taps are locked", owner)
                    self._add_branch("transformers", branch, is_in_service=self._is_in_service(owner))
                for end in unit.ends:
                    if earthing := self._transformers.earthing(end):
                        export.add("shunts", end.resource, **earthing)

    def _read_switches(self) -> dict[Resource, Fields]:
        """A switch that crosses phases, or whose flow a control measures, sits on a line of no impedance."""
        switches, monitored = {}, self._controls.monitored_switches()
        for switch, (_, is_open) in self._is_open.items():
            with self._export.reading(switch):
                fields = switches[switch] = switch_fields(self._export, self.topology, self._limits, switch)
                if switch in self._paralleling and not fields["locked"]:
                    fields["locked"] = True
                    self._export.note("locked, as transformers run in parallel through them", switch)
                ends = fields["from_bus"], fields["to_bus"]
                self._joined.append(ends)
                self._conducting += [] if is_open else [(*ends, 0.0)]
                if "to_phases" in fields or switch in monitored:
                    moved = {name: fields.pop(name, None) for name in ("from_bus", "to_bus", "to_phases", "protection")}
                    self._export.add("lines", switch, **moved, phases=fields["phases"], r_ohm=0.0, x_ohm=0.0)
                    fields["branch"] = switch.id
                    terminals = zip(self.topology.terminals(switch), SIDES, strict=True)
                    self._branch_ends |= {terminal: (switch.id, side) for terminal, side in terminals}
        return switches

    def _add_switches(self, switches: dict[Resource, Fields], islands: Groups[str]) -> None:
        """Some exporters leave `normalOpen` false throughout. Their normal state would then be a mesh."""
        has_open_points = any(is_normally_open for is_normally_open, _ in self._is_open.values())
        fed = {islands.of(bus.id) for bus in self.sources.values()}
        earthed = {islands.of(bus.id) for bus in self._earthed_buses()} - fed
        for switch, fields in switches.items():
            is_normally_open, is_open = self._is_open[switch]
            if is_open and any(islands.of(bus.id) in earthed for bus in self.topology.ends(switch)):
                self._export.note("locked, as they would energise what is earthed", switch)
                fields["locked"] = True
            if is_open and not has_open_points and all(islands.of(bus.id) in fed for bus in self.topology.ends(switch)):
                self._export.note("open now, and taken as the normal open points, as the export marks none", switch)
                is_normally_open = True
            self._export.add("switches", switch, **fields, state=_STATES[is_normally_open])
            if is_open != is_normally_open:
                state = _STATES[is_open]
                self.present_states[switch.id] = state
                self._export.note(f"{state} in the export, but normally {_STATES[is_normally_open]}", switch)

    def _earthed_buses(self) -> Iterator[Resource]:
        for each in self._graph.all("GroundDisconnector"):
            if switch_states(self._export, self.topology, each)[1]:
                continue
            self._export.note("earthing switches that are closed", each)
            yield from self.topology.ends(each)

    def _connected_devices(self) -> dict[Resource, Resource]:
        devices, has_both_sides = {}, functools.cache(self._has_both_sides)
        for device in self._graph.all(*LOADS, *GENERATORS, *SHUNTS):
            with self._export.reading(device):
                terminal = next(iter(self.topology.terminals(device)), None)
                if terminal is None or (bus := self.topology.bus(terminal)) is terminal:
                    self._export.note("left out, as they are at no node", device)
                elif not (is_connected(terminal) and self._export.is_in_service(device)):
                    self._export.note("left out, as they are disconnected or out of service", device)
                elif device.kind == "EquivalentInjection" and has_both_sides(bus):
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

    def _add_sources(self, devices: dict[Resource, Resource], islands: Groups[str]) -> None:
        export, sources, fields = self._export, Sources(self._export, self.topology, self._controls), {}
        self.sources = sources.choose(devices, islands, Groups(self._joined))
        for source, bus in self.sources.items():
            with export.reading(source):
                fields[source] = sources.fields(source, bus)
        if not export.is_by_phase:
            align_angles(list(fields.values()), self._conducting)
        for source, own in fields.items():
            export.add("sources", source, **own)

    def _add_devices(self, buses: dict[Resource, Resource]) -> None:
        export, topology, devices = self._export, self.topology, Devices(self._export, self.topology)
        generators = Generators(export, topology, devices, self._controls)
        shunts = Shunts(export, topology, devices, self._controls)
        for device, bus in buses.items():
            with export.reading(device):
                if device.kind in LOADS:
                    add_load(export, topology, devices, device, bus)
                elif device.kind in SHUNTS:
                    shunts.add(device, bus, self._branch_ends)
                elif device not in self.sources:
                    generators.add(device, bus)

    def _add_buses(self) -> None:
        export, topology = self._export, self.topology
        places = bus_places(self._graph, topology)
        for bus in topology.buses():
            with export.reading(bus):
                x, y = places.get(bus, (None, None))
                name = bus.name or next((each.name for each in topology.busbar_sections(bus)), None)
                fields = {"name": name, "kv": topology.kv(bus), "phases": topology.phases(bus), "x": x, "y": y}
                export.add("buses", bus, **fields, **self._limits.voltage_fields(bus))
                if not bus.kind:
                    export.note("nodes that are referred to but not described; are the boundary files missing?", bus)
                elif bus.kind == "Terminal":
                    export.note("have an end at no node", bus.link("ConductingEquipment"))
        for owner, star in self._transformers.star_points.items():
            x, y = places.get(topology.ends(owner.link("PowerTransformer") or owner)[0], (None, None))
            export.add("buses", owner, **star, x=x, y=y)

    def _note_the_rest(self) -> None:
        for each in filter(None, self.topology.equipment()):
            if not each.kind:
                self._export.note("left out, as they have terminals but are in no file", each)
            elif each.kind not in (*EQUIPMENT, *_NO_EFFECT):
                self._export.note(f"left out, as the model has no {each.kind[:60]}", each)
