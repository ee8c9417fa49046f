"""Internal. Chooses what supplies each part of the network, and gives those devices the fields of a source."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from adapters.formats.cim.controls import Controls
from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.topology import Groups, Topology

# Claims to be the slack, strongest first. A guess counts only where no switching could bring supply.
_STATED, _ANGLE_REFERENCE, _INFEED, _GUESS = range(4)
_CANDIDATES = ("EnergySource", "ExternalNetworkInjection", "EquivalentInjection", "SynchronousMachine")
_EARTHING = ("PetersenCoil", "GroundingImpedance")

Claim = tuple[int, float]
Buses = Mapping[Resource, Resource]


class Sources:
    def __init__(self, export: Export, topology: Topology, controls: Controls) -> None:
        self._export, self._topology, self._controls = export, topology, controls
        self._references = {each.link("AngleRefTopologicalNode") for each in export.graph.all("TopologicalIsland")}

    def _claim(self, device: Resource, bus: Resource) -> Claim | None:
        """An `EnergySource` is the slack in the distribution profile, and mostly a generator in CGMES."""
        kind, export = device.kind, self._export
        if kind not in _CANDIDATES:
            return None
        has_voltage = kind == "EnergySource" and device.amount("voltageMagnitude") > 0
        if kind == "EnergySource" and (export.is_by_phase or export.is_in_volts):
            return (_STATED, 0) if has_voltage or not device.amount("activePower") else None
        if (priority := device.amount("referencePriority")) > 0:
            return _STATED, priority
        holds_voltage = has_voltage or self._controls.held_pu(device, bus) is not None
        is_infeed = kind == "ExternalNetworkInjection" or (kind == "EquivalentInjection" and holds_voltage)
        if self._topology.topological_node(bus) in self._references and not export.is_by_phase:
            return _ANGLE_REFERENCE, -2 * holds_voltage - is_infeed
        if is_infeed:
            return _INFEED, -holds_voltage
        if holds_voltage or (kind == "EquivalentInjection" and device.amount("p") <= 0):
            return _GUESS, -abs(device.amount("ratedS") or device.amount("p") or device.amount("activePower"))
        return None

    def choose(self, devices: Buses, islands: Groups[str], parts: Groups[str]) -> dict[Resource, Resource]:
        """Gives the sources with their buses. `islands` are as switched now, and `parts` with every switch closed."""
        claims: dict[str, dict[Resource, Claim]] = defaultdict(dict)
        for device, bus in devices.items():
            with self._export.reading(device):
                if claim := self._claim(device, bus):
                    claims[islands.of(bus.id)][device] = claim
        at_bus, supplied = dict[Resource, Resource](), set[str]()
        for rivals in sorted(claims.values(), key=lambda rivals: min(rivals.values())):
            first = min(rivals, key=rivals.__getitem__)
            strength, part = rivals[first][0], parts.of(devices[first].id)
            if strength == _GUESS and part in supplied:
                continue
            if strength == _GUESS:
                self._export.note("taken as the source, as the export names none there", first)
            supplied.add(part)
            is_shared = strength == _STATED and first.kind != "SynchronousMachine"
            for device, claim in rivals.items():
                if device is first or (is_shared and claim == rivals[first] and device.kind == first.kind):
                    at_bus.setdefault(devices[device], device)
        for feeder, bus in self._feeder_heads():
            if parts.of(bus.id) not in supplied:
                at_bus.setdefault(bus, feeder)
                self._export.note("taken as supplied at their heads, as the export has no source there", feeder)
        return {device: bus for bus, device in at_bus.items()}

    def _feeder_heads(self) -> Iterator[tuple[Resource, Resource]]:
        graph = self._export.graph
        for feeder in graph.all("Feeder"):
            head = feeder.link("NormalHeadTerminal") or graph.first(feeder, "Terminal", "NormalHeadFeeder")
            if bus := self._topology.bus(head):
                yield feeder, bus

    def fields(self, device: Resource, bus: Resource) -> Fields:
        kv, solved_kv = self._topology.kv(bus), self._topology.solved_kv(bus)
        if stated_kv := self._export.kv(device, "voltageMagnitude"):
            fields = _thevenin_fields(device, stated_kv / kv)
        else:
            v_pu = self._controls.held_pu(device, bus) or (solved_kv and abs(solved_kv) / kv)
            if not v_pu:
                self._export.note("no voltage is stated for these sources, so they are taken at 1 pu", device)
            fields = {"v_pu": v_pu or 1.0, "angle_deg": math.degrees(cmath.phase(solved_kv or 1))}
            fields |= _strength_fields(device, kv)
        if self._export.graph.has(*_EARTHING):  # They are left out, so no earth fault current would be right.
            fields["zero_sequence_known"] = False
        return fields | {"bus": self._topology.attach(bus, "abc")}


def _thevenin_fields(source: Resource, v_pu: float) -> Fields:
    is_to_neutral = math.isclose(v_pu * SQRT3, 1, rel_tol=0.2)
    fields: Fields = {
        "v_pu": v_pu * (SQRT3 if is_to_neutral else 1),
        "r_ohm": source.amount("r"),
        "x_ohm": source.amount("x"),
    }
    fields["angle_deg"] = math.degrees(source.amount("voltageAngle"))
    if not source.pair("r0", "x0"):
        return fields | {"zero_sequence_known": False}
    return fields | {"r0_ohm": source.amount("r0"), "x0_ohm": source.amount("x0")}


def _strength_fields(infeed: Resource, kv: float) -> Fields:
    least, greatest = (_fault_level(infeed, bound, kv) for bound in ("min", "max"))
    if least and greatest and least["mva"] > greatest["mva"]:
        least, greatest = greatest, least
    is_known = all("x0_x1" in each for each in (least, greatest) if each)
    return {"min_fault": least or None, "max_fault": greatest or None, "zero_sequence_known": is_known}


def _fault_level(device: Resource, bound: str, kv: float) -> Fields:
    current_a = device.amount(f"{bound}InitialSymShCCurrent")
    if current_a <= 0:
        return {}
    rx, r0_x0, z0_z1 = (abs(device.amount(f"{bound}{name}Ratio")) for name in ("R1ToX1", "R0ToX0", "Z0ToZ1"))
    zero = {"x0_x1": z0_z1 * math.hypot(1, rx) / math.hypot(1, r0_x0), "r0_x0": r0_x0} if z0_z1 else {}
    return {"mva": SQRT3 * kv * current_a / 1000, "rx": rx, **zero}


def align_angles(sources: list[Fields], branches: list[tuple[str, str, float]]) -> None:
    """Turns joined sources by whole hours to suit the vector groups between them, which many solved states ignore.

    Each branch is its two buses, and how far the second lags.
    """
    beyond: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for start, end, lag_deg in branches:
        beyond[start].append((end, -lag_deg))
        beyond[end].append((start, lag_deg))
    expected_deg: dict[str, float] = {}
    for source in sources:
        if source["bus"] in expected_deg:
            source["angle_deg"] += 30 * round((expected_deg[source["bus"]] - source["angle_deg"]) / 30)
            continue
        expected_deg[source["bus"]], waiting = source["angle_deg"], [source["bus"]]
        for bus in waiting:
            for other, turn_deg in beyond[bus]:
                if other not in expected_deg:
                    expected_deg[other] = expected_deg[bus] + turn_deg
                    waiting.append(other)
