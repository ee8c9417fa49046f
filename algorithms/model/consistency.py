"""Internal. Rules that span fields or elements of a network."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from algorithms.model.elements import Branch, Bus, Capacitor, Generator, Line, Source, Switch, Tap, Transformer
from algorithms.model.errors import Problem
from algorithms.model.local_controls import Faults, bank_control_faults, regulator_faults
from algorithms.model.wiring import legs_of

ELEMENT_NAMES = {
    "buses": "bus",
    "sources": "source",
    "lines": "line",
    "transformers": "transformer",
    "switches": "switch",
    "loads": "load",
    "shunts": "shunt",
    "capacitors": "capacitor",
    "generators": "generator",
}


def find_inconsistencies(network: Any) -> Iterator[Problem]:
    """Check a `Network` as it is being built. That module imports this one, so its type cannot be named here."""
    if not network.sources:
        yield Problem("the network has no source", field="sources")
    rules = _Rules(network)
    branch_ids: set[str] = set()
    for collection, name in ELEMENT_NAMES.items():
        seen = branch_ids if collection in ("lines", "transformers") else set()
        rule: Callable[[Any], Faults] = getattr(rules, name)
        for index, element in enumerate(getattr(network, collection)):
            if element.id in seen:
                yield Problem("duplicate id", element=name, index=index, id=element.id, field="id")
            if "\0" in element.id:
                yield Problem("an id cannot hold a null character", element=name, index=index, field="id")
            seen.add(element.id)
            for field, message in rule(element):
                yield Problem(message, element=name, index=index, id=element.id, field=field)


class _Rules:
    """One method for each kind of element."""

    def __init__(self, network: Any) -> None:
        self._buses = {bus.id: bus for bus in network.buses}
        self._branches = {branch.id: branch for branch in network.branches}
        self._ganged: set[str] = set()
        self._source_buses: set[str] = set()
        self._switched_ends: set[tuple[str, str]] = set()

    def bus(self, bus: Bus) -> Faults:
        if bus.v_min_pu > bus.v_max_pu:
            yield "v_min_pu", f"{bus.v_min_pu} is above v_max_pu, {bus.v_max_pu}"
        if "g" in bus.phases or len(set(bus.phases)) < len(bus.phases):
            yield "phases", f"should list each of a, b, c and n at most once, got {bus.phases!r}"

    def attachment(self, element: Any, field: str = "bus", phases: str | None = None) -> Faults:
        bus, phases = self._buses.get(getattr(element, field)), phases or getattr(element, "phases", "abc")
        if bus is None:
            yield field, f"unknown bus {getattr(element, field)!r}"
        elif phases.strip(bus.phases + "g"):
            yield "phases", f"bus {bus.id!r} has only phases {bus.phases}"

    def load(self, device: Any) -> Faults:
        yield from self.attachment(device)
        if device.phases != "abc" and not all(leg[0] != leg[1] for leg in legs_of(device)):
            yield "phases", f"{device.phases!r} cannot be connected in {device.connection}"
        if (band := getattr(device, "band", None)) and not band.collapse_pu <= band.min_pu < band.max_pu:
            yield "band", "should have collapse_pu <= min_pu < max_pu"

    shunt = load

    def source(self, source: Source) -> Faults:
        yield from self.attachment(source)
        if source.bus in self._source_buses:
            yield "bus", f"bus {source.bus!r} already has a source"
        self._source_buses.add(source.bus)
        if source.min_fault and source.max_fault and source.min_fault.mva > source.max_fault.mva:
            yield "max_fault.mva", f"{source.max_fault.mva:g} is below the least fault level, {source.min_fault.mva:g}"

    def line(self, line: Line) -> Faults:
        yield from self._ends(line, same_voltage=True)
        if line.to_phases and len(line.to_phases) != len(line.phases):
            yield "to_phases", f"should have as many conductors as phases, {line.phases}"
        if (line.r0_ohm is None) != (line.x0_ohm is None):
            yield "r0_ohm" if line.r0_ohm is None else "x0_ohm", "is required: give both r0_ohm and x0_ohm, or neither"
        if line.matrices and line.r0_ohm is not None:
            yield "r0_ohm", "cannot stand beside matrices, which hold the zero sequence already"
        if line.matrices:
            size = len(line.phases)
            for name, matrix in vars(line.matrices).items():
                if matrix is not None and {len(matrix), *map(len, matrix)} != {size}:
                    yield f"matrices.{name}", f"must be {size} by {size} for phases {line.phases}"

    def transformer(self, transformer: Transformer) -> Faults:
        yield from self._ends(transformer, same_voltage=False)
        if transformer.zero_sequence and (transformer.windings or transformer.phases != "abc"):
            yield "zero_sequence", "is only for a three-phase transformer without windings"
        if windings := transformer.windings:
            each, count = windings.each, len(windings.each)
            for index, winding in enumerate(each):
                faults = self.attachment(winding, phases="".join(winding.coils))
                yield from ((f"windings.each.{index}.{field}", message) for field, message in faults)
            if (each[0].bus, each[1].bus) != (transformer.from_bus, transformer.to_bus):
                yield "windings.each", "the first two should be at from_bus and to_bus"
            if len({len(winding.coils) for winding in each}) > 1:
                yield "windings.each", "all should have the same number of coils"
            if len(windings.x_pct) != count * (count - 1) // 2:
                yield "windings.x_pct", f"should have one value for each pair of the {count} windings"
        elif transformer.phases != "abc" and (
            "delta" in (transformer.from_connection, transformer.to_connection) or transformer.shift_deg
        ):
            yield "windings", "is required for a delta or a phase shift on fewer than three phases"
        if tap := transformer.tap:
            if not tap.min_position <= tap.position <= tap.max_position:
                yield "tap.position", f"{tap.position} is outside {tap.min_position} to {tap.max_position}"
            if min(tap.factor(tap.min_position), tap.factor(tap.max_position)) <= 0:
                yield "tap.step_pct", "the tap range takes the winding's voltage to zero"
            if tap.factor(tap.neutral_position) <= 0:
                yield "tap.neutral_position", "takes the winding's voltage to zero"
            yield from self._regulator(transformer, tap)

    def _regulator(self, transformer: Transformer, tap: Tap) -> Faults:
        if not tap.automatic:
            return
        if tap.control == "fixed" or not tap.step_pct:
            yield "tap.automatic", "cannot move a tap that is fixed, or whose step_pct is 0"
        for field, message in regulator_faults(transformer, tap.automatic, self._buses):
            yield f"tap.automatic.{field}", message
        for name in tap.automatic.ganged_with:
            other = getattr(self._branches.get(name), "tap", None)
            if other is None:
                yield "tap.automatic.ganged_with", f"{name!r} is not a transformer with a tap"
            elif other.automatic or other.control == "fixed" or name in self._ganged:
                yield "tap.automatic.ganged_with", f"the tap of {name!r} is fixed, or already has a control"
            elif (other.min_position, other.max_position) != (tap.min_position, tap.max_position):
                yield "tap.automatic.ganged_with", f"the tap of {name!r} has another range of positions"
            self._ganged.add(name)

    def switch(self, switch: Switch) -> Faults:
        has_buses = (switch.from_bus is not None, switch.to_bus is not None)
        if switch.branch is None and all(has_buses):
            yield from self._ends(switch, same_voltage=True)
        elif switch.branch is None or any(has_buses):
            yield "branch", "give either a branch, or both from_bus and to_bus"
        elif switch.branch not in self._branches:
            yield "branch", f"unknown branch {switch.branch!r}"
        else:
            ends = {(switch.branch, end) for end in ("from", "to") if switch.end in (end, "both")}
            if ends & self._switched_ends:
                yield "branch", f"branch {switch.branch!r} already has a switch at that end"
            self._switched_ends |= ends
            if switch.protection:
                yield "protection", f"belongs on branch {switch.branch!r}, where this switch sits"

    def capacitor(self, capacitor: Capacitor) -> Faults:
        yield from self.load(capacitor)
        if capacitor.steps < 1:
            yield "steps", f"must be at least 1, got {capacitor.steps}"
        elif not 0 <= capacitor.position <= capacitor.steps:
            yield "position", f"{capacitor.position} is outside 0 to {capacitor.steps}"
        if control := capacitor.automatic:
            if capacitor.control == "fixed":
                yield "automatic", "cannot switch a bank that is fixed"
            for field, message in bank_control_faults(capacitor, control, self._buses, self._branches):
                yield f"automatic.{field}", message

    def generator(self, generator: Generator) -> Faults:
        yield from self.load(generator)
        if generator.machine and generator.phases != "abc":
            yield "machine", "needs phases abc"
        if generator.max_fault_a is not None and (generator.machine or generator.subtransient):
            yield "max_fault_a", "is for an inverter, and this is a machine"
        for low_field, high_field in (("p_min_kw", "p_max_kw"), ("q_min_kvar", "q_max_kvar")):
            low, high = getattr(generator, low_field), getattr(generator, high_field)
            if low is not None and high is not None and low > high:
                yield low_field, f"{low} is above {high_field}, {high}"

    def _ends(self, link: Branch | Switch, *, same_voltage: bool) -> Faults:
        coiled = "g" if getattr(link, "windings", None) else None  # Its coils name their own conductors.
        yield from self.attachment(link, "from_bus", coiled)
        yield from self.attachment(link, "to_bus", coiled or getattr(link, "to_phases", None))
        start, end = self._buses.get(link.from_bus or ""), self._buses.get(link.to_bus or "")
        if link.from_bus == link.to_bus:
            yield "to_bus", f"both ends are at bus {link.to_bus!r}"
        elif same_voltage and start and end and not math.isclose(start.kv, end.kv, rel_tol=1e-9):
            yield "to_bus", f"joins {start.kv:g} kV at bus {start.id!r} to {end.kv:g} kV; only a transformer can"
