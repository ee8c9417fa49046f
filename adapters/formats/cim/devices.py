"""Internal. What loads, generators and shunts have in common: their phases, their connection and their power."""

from collections.abc import Sequence
from typing import NamedTuple

from adapters.formats.cim.export import LOADS, Export, Fields, first_stated
from adapters.formats.cim.graph import ABSENT, Resource
from adapters.formats.cim.phases import conductors, delta_leg, phases_of
from adapters.formats.cim.topology import Topology

PRODUCERS = ("SynchronousMachine", "PowerElectronicsConnection")
WEATHER_DRIVEN = (
    "PhotovoltaicUnit", "PhotoVoltaicUnit", "PowerElectronicsWindUnit", "SolarGeneratingUnit", "WindGeneratingUnit",
)  # fmt: skip
# The class that describes one phase of a device, and its property that names the device.
_PHASE_CLASSES = {
    **dict.fromkeys(LOADS, ("EnergyConsumerPhase", "EnergyConsumer")),
    "PowerElectronicsConnection": ("PowerElectronicsConnectionPhase", "PowerElectronicsConnection"),
    "LinearShuntCompensator": ("LinearShuntCompensatorPhase", "ShuntCompensator"),
}


class Share(NamedTuple):
    """A device, or one phase of a device whose phases differ. The first phase keeps the device's id."""

    owner: Resource
    fields: Fields
    """Its name, bus, phases and connection."""
    drawn_kva: complex
    fraction: float


class Devices:
    def __init__(self, export: Export, topology: Topology) -> None:
        self._export, self._graph, self._topology = export, export.graph, topology
        self._producers_sign = -1 if export.is_by_phase and self._has_positive_outputs() else 1

    def unit_of(self, device: Resource) -> Resource:
        """Finds what drives a machine or an inverter."""
        kinds = (*WEATHER_DRIVEN, "BatteryUnit")
        owned = filter(None, (self._graph.first(device, kind, "PowerElectronicsConnection") for kind in kinds))
        return device.link("GeneratingUnit") or device.link("PowerElectronicsUnit") or next(owned, ABSENT)

    def _has_positive_outputs(self) -> bool:
        """CIM counts what a device draws as positive, but OpenDSS counts a generator's output so."""
        votes = 0
        for device in self._graph.all(*PRODUCERS):
            unit, p = self.unit_of(device), device.amount("p")
            gives = {"discharging": 1, "charging": -1}.get(unit.word("batteryState"), int(unit.kind != "BatteryUnit"))
            votes += 0 if device.word("operatingMode") == "motor" else gives * ((p > 0) - (p < 0))
        return votes > 0

    def parts(self, device: Resource) -> list[Resource]:
        """Lists the objects that describe its phases one by one, if there are any."""
        found = self._graph.referring(device, *_PHASE_CLASSES[device.kind]) if device.kind in _PHASE_CLASSES else ()
        return sorted((each for each in found if phases_of(each, "phase")), key=lambda each: phases_of(each, "phase"))

    def wiring(self, device: Resource, bus: Resource, parts: Sequence[Resource]) -> Fields:
        """Gives the bus, phases and connection of these parts. A device that names no phases has those of its bus."""
        if not self._export.is_by_phase:
            return {"bus": self._topology.attach(bus, "abc")}
        terminal, connection = self._topology.terminals(device)[0], device.word("phaseConnection")
        phases = "".join(phases_of(each, "phase") for each in parts) or phases_of(terminal, "phases")
        codes = [conductors(each, "phase") for each in parts] or [conductors(terminal, "phases")]
        is_between_two = codes == [phases] and len(phases) == 2 and (bool(parts) or not connection)
        phases = phases or self._topology.phases(bus).replace("n", "") or "abc"
        if connection == "D" or is_between_two:
            phases = delta_leg(phases)
            return {"bus": self._topology.attach(bus, phases), "phases": phases, "connection": "delta"}
        return {"bus": self._topology.attach(bus, phases), "phases": phases}

    def shares(self, device: Resource, bus: Resource) -> list[Share]:
        parts = self.parts(device)
        own_kva = [self._stated_kva(device, each) or self._export.kva(each, "pfixed", "qfixed") or 0j for each in parts]
        if not any(own_kva):
            own_kva = [self._drawn_kva(device) / (len(parts) or 1)] * (len(parts) or 1)
        # In delta, two phases are two legs, but `s1` and `s2` are the two ends of one.
        is_delta_pair = len(parts) == 2 and device.word("phaseConnection") == "D"
        is_one = parts[0].word("phase") == "s1" if is_delta_pair else len(set(own_kva)) == 1
        if is_one:
            return [Share(device, self.wiring(device, bus, parts), sum(own_kva, 0j), 1.0)]
        return [
            Share(
                part if index else device,
                self.wiring(device, bus, [part]) | {"name": f"{device.label[:190]} {part.word('phase')}"},
                kva,
                1 / len(parts),
            )
            for index, (part, kva) in enumerate(zip(parts, own_kva, strict=True))
        ]

    def _stated_kva(self, device: Resource, holder: Resource) -> complex | None:
        kva = self._export.kva(holder)
        return kva and kva * (self._producers_sign if device.kind in PRODUCERS else 1)

    def _drawn_kva(self, device: Resource) -> complex:
        """Takes the steady-state hypothesis, else the solved state, else what the equipment file states."""
        export = self._export
        initial_kw = export.kw(self.unit_of(device), "initialP")
        kva = first_stated(
            self._stated_kva(device, device),
            export.kva(device, "activePower", "reactivePower"),
            export.solved_kva(self._topology.terminals(device)[0]),
            export.kva(device, "pfixed", "qfixed") or None,
            initial_kw and -initial_kw,
        )
        if kva is None:
            export.note("taken at 0 kW, as no power is stated; give the SSH or SV file too, if there is one", device)
        return complex(kva or 0)


def power_fields(kva: complex) -> Fields:
    return {"p_kw": kva.real + 0.0, "q_kvar": kva.imag + 0.0}  # Adding 0 turns -0.0 into 0.0.
