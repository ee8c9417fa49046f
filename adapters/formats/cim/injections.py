"""Internal. Loads, generators and shunts, as the model's elements."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import ValidationError

from adapters.formats.cim.controls import Controls, NoControlError, is_switched_on
from adapters.formats.cim.export import LOADS, SQRT3, Export, Fields, first_stated
from adapters.formats.cim.graph import ABSENT, Resource, UnusableError, in_order
from adapters.formats.cim.phases import conductors, delta_leg, phases_of
from adapters.formats.cim.topology import Topology
from algorithms.model import BankControl
from algorithms.model.local_controls import bank_setting_faults

SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
CONVERTERS = ("VsConverter", "CsConverter")
GENERATORS = (
    "SynchronousMachine", "AsynchronousMachine", "PowerElectronicsConnection", "EnergySource",
    "ExternalNetworkInjection", "EquivalentInjection", "StaticVarCompensator", *CONVERTERS,
)  # fmt: skip
_WEATHER_DRIVEN = (
    "PhotovoltaicUnit", "PhotoVoltaicUnit", "PowerElectronicsWindUnit", "SolarGeneratingUnit", "WindGeneratingUnit",
)  # fmt: skip
_PARTS = {
    **dict.fromkeys(LOADS, ("EnergyConsumerPhase", "EnergyConsumer")),
    "PowerElectronicsConnection": ("PowerElectronicsConnectionPhase", "PowerElectronicsConnection"),
    "LinearShuntCompensator": ("LinearShuntCompensatorPhase", "ShuntCompensator"),
}


class Injections:
    def __init__(self, export: Export, topology: Topology, controls: Controls) -> None:
        self._export, self._graph, self._topology, self._controls = export, export.graph, topology, controls
        self._counts_output_as_positive = export.is_by_phase and self._sign_votes() > 0

    def _unit_of(self, device: Resource) -> Resource:
        owned = (self._graph.first(device, kind, "PowerElectronicsConnection") for kind in (*_WEATHER_DRIVEN, "BatteryUnit"))
        return device.link("GeneratingUnit") or device.link("PowerElectronicsUnit") or next(filter(None, owned), ABSENT)

    def _sign_votes(self) -> float:
        """CIM counts what a device draws as positive, but OpenDSS writes a generator's output so."""
        votes = 0.0
        for device in self._graph.all("SynchronousMachine", "PowerElectronicsConnection"):
            unit = self._unit_of(device)
            gives = {"discharging": 1, "charging": -1}.get(unit.word("batteryState"), unit.kind != "BatteryUnit")
            votes += np.sign(device.amount("p")) * gives * (device.word("operatingMode") != "motor")
        return votes

    def _parts(self, device: Resource) -> list[Resource]:
        parts = self._graph.referring(device, *_PARTS[device.kind]) if device.kind in _PARTS else ()
        return sorted((each for each in parts if phases_of(each, "phase")), key=lambda each: phases_of(each, "phase"))

    def _wiring(self, device: Resource, bus: Resource, parts: Sequence[Resource]) -> Fields:
        """Gives the bus, the phases and the connection of these phases of a device, or of all of it."""
        if not self._export.is_by_phase:
            return {"bus": self._topology.attach(bus, "abc")}
        terminal, is_delta = self._topology.terminals(device)[0], device.word("phaseConnection") == "D"
        phases = "".join(phases_of(each, "phase") for each in parts) or phases_of(terminal, "phases")
        phases = phases or self._topology.phases(bus).replace("n", "") or "abc"
        is_across_legs = (parts[0].word("phase") if parts else terminal.word("phases")) == "s12"
        is_delta = is_delta or is_across_legs or (not parts and len(conductors(terminal, "phases")) == 2 == len(phases) and not device.word("phaseConnection"))
        phases = delta_leg(phases) if is_delta else phases
        return {"bus": self._topology.attach(bus, phases), "phases": phases, "connection": "delta" if is_delta else "wye"}

    def _drawn_kva(self, device: Resource) -> complex:
        export, terminal = self._export, self._topology.terminals(device)[0]
        stated = first_stated(export.kva(device), export.kva(device, "activePower", "reactivePower"))
        if stated is not None and device.kind in ("SynchronousMachine", "PowerElectronicsConnection"):
            stated *= -1 if self._counts_output_as_positive else 1
        initial_kw = export.kw(device.link("GeneratingUnit"), "initialP")
        kva = first_stated(stated, export.solved_kva(terminal), export.kva(device, "pfixed", "qfixed"), initial_kw and -initial_kw)
        if kva is None:
            export.note("no power is stated, so they are taken at 0; give the SSH or SV file too, if there is one", device)
        return complex(kva or 0)

    def _shares(self, device: Resource) -> list[tuple[Resource, list[Resource], complex]]:
        """Splits a device whose phases differ into one element for each, named after that phase."""
        parts = self._parts(device)
        own = [first_stated(self._export.kva(each), self._export.kva(each, "pfixed", "qfixed")) for each in parts]
        is_open_delta = len(parts) == 2 and device.word("phaseConnection") == "D" and parts[0].word("phase") != "s1"
        if not parts or None in own or not any(own):
            own = [self._drawn_kva(device) / max(len(parts), 1)] * max(len(parts), 1)
        elif device.kind not in LOADS and self._counts_output_as_positive:
            own = [-each for each in own]
        is_one = len(set(own)) == 1 and not is_open_delta
        if is_one or (device.word("phaseConnection") == "D" and parts[0].word("phase") == "s1"):
            return [(device, parts, sum(own))]
        return [(part if index else device, [part], kva) for index, (part, kva) in enumerate(zip(parts, own, strict=True))]

    def add_load(self, device: Resource, bus: Resource) -> None:
        response, customers = self._response(device), round(device.amount("customerCount")) or None
        for owner, parts, kva in self._shares(device):
            kva = self._at_nominal_voltage(device, bus, response) or kva
            power = {"p_kw": kva.real + 0.0, "q_kvar": kva.imag + 0.0, "customers": customers if owner is device else None}
            name = owner.name or (device.name and f"{device.name[:190]} {owner.word('phase')[:3]}")
            self._export.add("loads", owner, name=name, **self._wiring(device, bus, parts), **power, **response)

    def _response(self, device: Resource) -> Fields:
        """Gives how a load follows its voltage. The shares may add up to 1 or to 100."""
        response, curves = device.link("LoadResponse"), {}
        for part in "pq":
            if response.flag("exponentModel"):
                exponent = response.amount(f"{part}VoltageExponent")
                curves[part] = (float(exponent == 1), float(exponent == 2), 0.0 if exponent in (1, 2) else exponent)
            else:
                power, current, impedance = (response.amount(f"{part}Constant{each}") for each in ("Power", "Current", "Impedance"))
                total = power + current + impedance or 1
                curves[part] = (current / total, impedance / total, 0.0)
        fields = dict(zip(("current_share", "impedance_share", "p_exponent"), curves["p"], strict=True))
        if curves["q"][:2] != curves["p"][:2]:
            fields |= {"q_current_share": curves["q"][0], "q_impedance_share": curves["q"][1]}
        fields["q_exponent"] = curves["q"][2]
        return fields if any(fields.values()) else {}

    def _at_nominal_voltage(self, device: Resource, bus: Resource, response: Fields) -> complex | None:
        """Scales a load that follows its voltage, so that it draws what the export's solved state has it draw."""
        if not response or self._parts(device):
            return None
        kva, kv = self._export.solved_kva(self._topology.terminals(device)[0]), self._topology.solved_kv(bus)
        if not kva or not kv:
            return None
        v_pu = abs(kv) / self._topology.kv(bus)

        def drawn_share(prefix: str, exponent: float) -> float:
            current, impedance = (response.get(prefix + name, response[name]) for name in ("current_share", "impedance_share"))
            return float(current * v_pu + impedance * v_pu**2 + (1 - current - impedance) * v_pu**exponent)

        return complex(kva.real / drawn_share("", response["p_exponent"]), kva.imag / drawn_share("q_", response["q_exponent"]))

    def add_generator(self, device: Resource, bus: Resource) -> None:
        """A motor or an equivalent that draws power is a load. Nothing says that advice may move a generator."""
        export, unit, v_pu = self._export, self._unit_of(device), self._controls.held_pu(device, bus)
        if device.kind in CONVERTERS:
            export.note("converters, taken as a fixed power with nothing beyond them", device)
        for owner, parts, drawn_kva in self._shares(device):
            wiring, is_producer = self._wiring(device, bus, parts), device.kind in ("SynchronousMachine", "PowerElectronicsConnection")
            if drawn_kva.real > 0 and not is_producer and v_pu is None:
                export.add("loads", owner, **wiring, p_kw=drawn_kva.real, q_kvar=drawn_kva.imag + 0.0)
                continue
            rating_kva = (export.kw(device, "ratedS") or 0) * (len(parts) / len(self._parts(device)) if parts else 1)
            fields: Fields = {"p_kw": 0.0 - drawn_kva.real, "q_kvar": 0.0 - drawn_kva.imag}
            fields["renewable"] = unit.kind in _WEATHER_DRIVEN
            if v_pu is None:
                fields["rating_kva"] = max(rating_kva, abs(drawn_kva)) if rating_kva > 0 else None
            else:
                fields |= {"v_pu": v_pu} | self._reactive_limits(device, bus, fields["p_kw"])
            export.add("generators", owner, **wiring, **fields, **self._fault_infeed(device, wiring, rating_kva, bus))

    def _reactive_limits(self, device: Resource, bus: Resource, p_kw: float) -> Fields:
        export = self._export
        curve = device.link("InitialReactiveCapabilityCurve") or device.link("ReactiveCapabilityCurve")
        low, high = export.kw(device, "minQ"), export.kw(device, "maxQ")
        if points := in_order(self._graph.referring(curve, "CurveData", "Curve"), "xvalue"):
            table = [[each.amount(name) * export.kw_per_unit for each in points] for name in ("xvalue", "y1value", "y2value")]
            low, high = (float(np.interp(p_kw, table[0], each)) for each in table[1:])
        elif device.amount("capacitiveRating") and device.amount("inductiveRating"):
            kvar_ohm = 1000 * self._topology.kv(bus) ** 2
            low, high = (sign * kvar_ohm / abs(device.amount(f"{name}Rating")) for sign, name in ((-1, "inductive"), (1, "capacitive")))
        return {"q_min_kvar": low, "q_max_kvar": high} if low or high else {}

    def _fault_infeed(self, device: Resource, wiring: Fields, rating_kva: float, bus: Resource) -> Fields:
        rated_kv = self._export.kv(device, "ratedU") or self._topology.kv(bus)
        if rating_kva > 0 and device.amount("maxIFault") > 0:
            count = len(wiring.get("phases", "abc"))
            return {"max_fault_a": device.amount("maxIFault") * rating_kva / (count * self._topology.kv(bus) / SQRT3)}
        x_pu = device.amount("satDirectSubtransX") or (device.amount("iaIrRatio") and 1 / device.amount("iaIrRatio"))
        if rating_kva <= 0 or x_pu <= 0:
            return {}
        power_factor = device.amount("ratedPowerFactor") if device.kind == "SynchronousMachine" else 0
        own = {"kva": rating_kva, "x_pu": x_pu, "kv": rated_kv, "power_factor": power_factor if 0 < power_factor <= 1 else None}
        return {"subtransient": own}

    def add_shunt(self, device: Resource, bus: Resource, branches: dict[Resource, tuple[str, str]]) -> None:
        export, parts = self._export, self._parts(device)
        solved = self._graph.first(device, "SvShuntCompensatorSections", "ShuntCompensator").number("sections")
        stated = first_stated(device.number("sections"), solved, device.number("normalSections"))
        position = 1 if device.kind == "EquivalentShunt" else round(stated or 0)
        if len({(each.number("sections"), each.number("bPerSection")) for each in parts}) > 1:
            raise UnusableError(device, "has phases that differ; export a compensator for each")
        steps, step_s = max(round(device.amount("maximumSections")), position, 1), self._section_s(device)
        points = in_order(self._graph.referring(device, "NonlinearShuntCompensatorPoint", "NonlinearShuntCompensator"), "sectionNumber")
        sections_s = [each.pair("g", "b") for each in points]
        is_uneven = len(set(sections_s)) > 1
        if is_uneven:
            export.note("have unequal sections, so they stay as they stand", device)
            steps, step_s, position = 1, sum(sections_s[:position], 0j), 1
        elif sections_s:
            step_s = sections_s[0]
        wiring = self._wiring(device, bus, parts)
        if export.is_by_phase and wiring["phases"] == "abc" and device.flag("grounded") is False:
            wiring["connection"] = "delta"  # A floating wye draws the same currents.
        step_kva = 1000 * step_s.conjugate() * self._squared_kv(device, bus, wiring, parts)
        if step_kva.imag >= 0 or is_uneven:
            export.add("shunts", device, **wiring, p_kw=step_kva.real * position, q_kvar=step_kva.imag * position)
            if not is_uneven and is_switched_on(device, self._controls.of(device)):
                export.note("reactors, held as they stand without their control", device)
            return
        if step_kva.real and position:
            export.add("shunts", device, **wiring, p_kw=step_kva.real * position)
        bank = {"step_kvar": -step_kva.imag, "steps": steps, "position": position}
        export.add("capacitors", device, **wiring, **bank, **self._bank_control(device, bus, branches))

    def _section_s(self, device: Resource) -> complex:
        parts_s = sum((each.pair("gPerSection", "bPerSection") for each in self._parts(device)), 0j)
        return device.pair("gPerSection", "bPerSection") or device.pair("g", "b") or parts_s

    def _squared_kv(self, device: Resource, bus: Resource, wiring: Fields, parts: Sequence[Resource]) -> float:
        """Gives what turns its siemens into power: the bus's voltage between phases, or for single cans across each."""
        kv, rated_kv = self._topology.kv(bus), self._export.kv(device, "nomU")
        if wiring.get("connection") == "delta" or not self._export.is_by_phase:
            return kv**2
        is_per_can = (parts and not device.pair("gPerSection", "bPerSection")) or len(wiring["phases"]) == 1
        is_per_can = math.isclose(rated_kv * SQRT3, kv, rel_tol=0.2) or (is_per_can and not (rated_kv and device.amount("bPerSection")))
        return kv**2 / 3 if is_per_can else kv**2

    def _bank_control(self, bank: Resource, bus: Resource, branches: dict[Resource, tuple[str, str]]) -> Fields:
        if not (control := self._controls.of(bank)):
            return {}
        try:
            automatic = self._controls.bank_control(bank, bus, branches)
            if any(bank_setting_faults(BankControl.model_validate(automatic))):
                raise NoControlError("has settings that cannot be used")
        except (NoControlError, ValidationError) as error:
            if not is_switched_on(bank, control):
                return {}
            why = error if isinstance(error, NoControlError) else "has settings that cannot be used"
            self._export.note(f"stay where they stand and are not advised, as their control {why}", bank)
            return {"control": "local"}
        return {"automatic": automatic}
