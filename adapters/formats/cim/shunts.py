"""Internal. Shunt compensators, as the model's capacitor banks and fixed shunts."""

import math

from adapters.formats.cim.controls import BranchEnds, Controls, NoControlError, is_switched_on
from adapters.formats.cim.devices import Devices, power_fields
from adapters.formats.cim.export import SQRT3, Export, Fields, first_stated
from adapters.formats.cim.graph import Resource, UnusableError, in_order
from adapters.formats.cim.topology import Topology

SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")


class Shunts:
    def __init__(self, export: Export, topology: Topology, devices: Devices, controls: Controls) -> None:
        self._export, self._topology, self._devices, self._controls = export, topology, devices, controls

    def add(self, shunt: Resource, bus: Resource, branch_ends: BranchEnds) -> None:
        export, parts = self._export, self._devices.parts(shunt)
        if len({(each.number("sections"), each.number("bPerSection")) for each in parts}) > 1:
            raise UnusableError(shunt, "has phases that differ; export a compensator for each")
        wiring = self._devices.wiring(shunt, bus, parts)
        solved = export.graph.first(shunt, "SvShuntCompensatorSections", "ShuntCompensator").number("sections")
        stated = first_stated(shunt.number("sections"), solved, shunt.number("normalSections"))
        position = 1 if shunt.kind == "EquivalentShunt" else round(stated or 0)
        sections_kva = self._sections_kva(shunt, self._topology.kv(bus), wiring, parts)
        if wiring.get("phases") == "abc" and shunt.flag("grounded") is False:
            wiring["connection"] = "delta"  # A floating wye draws much the same currents.
        step_kva, is_uneven = sections_kva[0], len(set(sections_kva)) > 1
        if is_uneven or step_kva.imag >= 0 or shunt.kind == "EquivalentShunt":
            drawn_kva = sum(sections_kva[:position], 0j) if is_uneven else step_kva * position
            export.add("shunts", shunt, **wiring, **power_fields(drawn_kva))
            if shunt.kind != "EquivalentShunt":
                export.note("reactors or banks of unequal sections, held as they stand", shunt)
            return
        if step_kva.real and position:
            export.add("shunts", shunt, **wiring, p_kw=step_kva.real * position)
        steps = max(round(shunt.amount("maximumSections")), position, 1)
        bank = {"step_kvar": -step_kva.imag, "steps": steps, "position": position}
        export.add("capacitors", shunt, **wiring, **bank, **self._control(shunt, bus, branch_ends))

    def _sections_kva(self, shunt: Resource, kv: float, wiring: Fields, parts: list[Resource]) -> list[complex]:
        """Gives what each section draws at the bus's voltage, or one value if all are alike.

        Siemens go with the voltage between phases, unless they are those of single cans from phase to neutral.
        """
        kind = "NonlinearShuntCompensator"
        points = in_order(self._export.graph.referring(shunt, f"{kind}Point", kind), "sectionNumber")
        whole_s = shunt.pair("gPerSection", "bPerSection") or shunt.pair("g", "b")
        cans_s = sum((each.pair("gPerSection", "bPerSection") for each in parts), 0j)
        if rated_kv := whole_s and self._export.kv(shunt, "nomU"):
            is_of_cans = math.isclose(abs(rated_kv) * SQRT3, kv, rel_tol=0.2)
        else:
            is_of_cans = len(wiring.get("phases", "abc")) == 1 or (bool(cans_s) and not whole_s)
        is_to_neutral = is_of_cans and self._export.is_by_phase and "connection" not in wiring
        sections_s = [each.pair("g", "b") for each in points] or [whole_s or cans_s]
        return [1000 * each.conjugate() * kv**2 / (3 if is_to_neutral else 1) for each in sections_s]

    def _control(self, bank: Resource, bus: Resource, branch_ends: BranchEnds) -> Fields:
        if not (control := self._controls.of(bank)):
            return {}
        try:
            return {"automatic": self._controls.bank_control(bank, bus, branch_ends)}
        except NoControlError as error:
            return self._controls.without_control(bank, error) if is_switched_on(bank, control) else {}
