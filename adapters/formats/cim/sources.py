"""Internal. Chooses what supplies each part of the network, and gives those devices the fields of a source."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping

from adapters.formats.cim.controls import Controls
from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.topology import Groups, Topology

# Claims to be the slack, strongest first. From `_GUESS` on, one counts only where no switching could bring supply.
_STATED, _ANGLE_REFERENCE, _INFEED, _GUESS, _LAST_RESORT = range(5)
_EARTHING = ("PetersenCoil", "GroundingImpedance")

Claim = tuple[int, float]


class Sources:
    def __init__(self, export: Export, topology: Topology, controls: Controls) -> None:
        self._export, self._topology, self._controls = export, topology, controls
        self._references = {each.link("AngleRefTopologicalNode") for each in export.graph.all("TopologicalIsland")}

    def _claim(self, device: Resource, bus: Resource) -> Claim | None:
        """An `EnergySource` is the slack in the distribution profile, and mostly a generator in CGMES."""
        kind, priority = device.kind, device.amount("referencePriority")
        has_voltage = device.amount("voltageMagnitude") > 0
        if kind == "EnergySource" and (self._export.is_by_phase or self._export.is_in_volts):
            return (_STATED, 0) if has_voltage or not device.amount("activePower") else None
        if priority > 0:
            return _STATED, priority
        size = -abs(device.amount("ratedS") or device.amount("p") or device.amount("activePower"))
        is_infeed = kind == "ExternalNetworkInjection"
        if kind not in ("SynchronousMachine", "EquivalentInjection", "EnergySource") and not is_infeed:
            return None
        holds_voltage = self._controls.held_pu(device, bus) is not None or has_voltage
        if self._topology.topological_node(bus) in self._references and not self._export.is_by_phase:
            return _ANGLE_REFERENCE, -2.0 * holds_voltage - is_infeed
        if is_infeed or (holds_voltage and kind != "SynchronousMachine"):
            return _INFEED, -2.0 * holds_voltage - is_infeed
        if kind == "EquivalentInjection" and device.amount("p") <= 0:
            return _GUESS, size
        return (_LAST_RESORT, size) if holds_voltage else None

    def choose(self, devices: Mapping[Resource, Resource], islands: Groups[Resource], parts: Groups[Resource]) -> dict[Resource, Resource]:
        """Gives the sources with their buses. `islands` are as switched now, and `parts` with every switch closed."""
        claims: dict[Resource, list[tuple[Claim, Resource]]] = defaultdict(list)
        for device, bus in devices.items():
            with self._export.reading(device):
                if claim := self._claim(device, bus):
                    claims[islands.of(bus)].append((claim, device))
        chosen: dict[Resource, Resource] = {}  # By bus.
        supplied = set()
        for rivals in sorted(claims.values(), key=lambda rivals: min(claim for claim, _ in rivals)):
            best, first = min(rivals, key=lambda each: each[0])
            if best[0] >= _GUESS and parts.of(devices[first]) in supplied:
                continue
            supplied.add(parts.of(devices[first]))
            is_shared = best[0] in (_STATED, _INFEED) and first.kind != "SynchronousMachine"
            for claim, device in rivals:
                if device is first or (is_shared and best[0] == _STATED and claim == best and device.kind == first.kind):
                    chosen.setdefault(devices[device], device)
            if best[0] >= _GUESS:
                self._export.note("taken as the source, as the export names none there", first)
        for feeder in self._export.graph.all("Feeder"):
            heads = (*feeder.links("NormalHeadTerminal"), *self._export.graph.referring(feeder, "Terminal", "NormalHeadFeeder"))
            for bus in (bus for bus in map(self._topology.bus, heads[:1]) if bus and parts.of(bus) not in supplied):
                chosen.setdefault(bus, feeder)
                self._export.note("taken as supplied at their heads, as the export has no source there", feeder)
        return {device: bus for bus, device in chosen.items()}

    def fields(self, device: Resource, bus: Resource) -> Fields:
        export, kv, solved_kv = self._export, self._topology.kv(bus), self._topology.solved_kv(bus)
        fields: Fields = {"bus": self._topology.attach(bus, "abc")}
        if export.graph.has(*_EARTHING):
            fields["zero_sequence_known"] = False
        if stated_kv := export.kv(device, "voltageMagnitude"):
            is_to_neutral = math.isclose(stated_kv * SQRT3, kv, rel_tol=0.2)
            fields |= {"v_pu": stated_kv * (SQRT3 if is_to_neutral else 1) / kv, "angle_deg": math.degrees(device.amount("voltageAngle"))}
            fields |= {"r_ohm": device.amount("r"), "x_ohm": device.amount("x")}
            is_stated = device.pair("r0", "x0")
            return fields | ({"r0_ohm": device.amount("r0"), "x0_ohm": device.amount("x0")} if is_stated else {"zero_sequence_known": False})
        v_pu = self._controls.held_pu(device, bus) or (solved_kv and abs(solved_kv) / kv)
        if not v_pu:
            export.note("no voltage is stated for these sources, so they are taken at 1 pu", device)
        fields |= {"v_pu": v_pu or 1.0, "angle_deg": math.degrees(cmath.phase(solved_kv or 1))}
        levels = {f"{bound}_fault": _fault_level(device, bound, kv) for bound in ("min", "max")}
        if all(levels.values()) and levels["min_fault"]["mva"] > levels["max_fault"]["mva"]:
            return fields
        if not all("x0_x1" in each for each in levels.values() if each):
            fields["zero_sequence_known"] = False
        return fields | {name: level or None for name, level in levels.items()}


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
