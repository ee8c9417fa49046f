"""Internal. Machines, inverters and equivalents that are not the slack, as the model's generators."""

import numpy as np

from adapters.formats.cim.controls import Controls
from adapters.formats.cim.devices import PRODUCERS, WEATHER_DRIVEN, Devices, power_fields
from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource, in_order
from adapters.formats.cim.topology import Topology

_CONVERTERS = ("VsConverter", "CsConverter")
GENERATORS = (
    *PRODUCERS, *_CONVERTERS, "AsynchronousMachine", "EnergySource", "ExternalNetworkInjection", "EquivalentInjection",
    "StaticVarCompensator",
)  # fmt: skip


class Generators:
    def __init__(self, export: Export, topology: Topology, devices: Devices, controls: Controls) -> None:
        self._export, self._topology, self._devices, self._controls = export, topology, devices, controls

    def add(self, device: Resource, bus: Resource) -> None:
        """A motor or an equivalent that draws power is a load.

        Nothing in CIM says that an output is ours to set, so only one that holds its voltage gets limits.
        """
        export, kv, v_pu = self._export, self._topology.kv(bus), self._controls.held_pu(device, bus)
        if device.kind in _CONVERTERS:
            export.note("converters, taken as a fixed power with nothing beyond them", device)
        for share in self._devices.shares(device, bus):
            if share.drawn_kva.real > 0 and device.kind not in PRODUCERS and v_pu is None:
                export.add("loads", share.owner, **share.fields, **power_fields(share.drawn_kva))
                continue
            fields = share.fields | power_fields(-share.drawn_kva)
            fields["renewable"] = self._devices.unit_of(device).kind in WEATHER_DRIVEN
            rating_kva = (export.kw(device, "ratedS") or 0) * share.fraction
            if v_pu is not None:
                fields |= {"v_pu": v_pu} | self._reactive_limits(device, kv, fields["p_kw"])
            elif rating_kva > 0:
                fields["rating_kva"] = max(rating_kva, abs(share.drawn_kva))
            if rating_kva > 0:
                fields |= self._fault_infeed(device, rating_kva, kv, len(fields.get("phases", "abc")))
            export.add("generators", share.owner, **fields)

    def _reactive_limits(self, device: Resource, kv: float, p_kw: float) -> Fields:
        export = self._export
        curve = device.link("InitialReactiveCapabilityCurve") or device.link("ReactiveCapabilityCurve")
        low, high = export.kw(device, "minQ"), export.kw(device, "maxQ")
        if points := in_order(export.graph.referring(curve, "CurveData", "Curve"), "xvalue"):
            at_kw, lows, highs = (
                [export.kw(each, f"{axis}value") or 0 for each in points] for axis in ("x", "y1", "y2")
            )
            low, high = float(np.interp(p_kw, at_kw, lows)), float(np.interp(p_kw, at_kw, highs))
        elif (inductive_ohm := device.amount("inductiveRating")) and (
            capacitive_ohm := device.amount("capacitiveRating")
        ):
            low, high = -1000 * kv**2 / abs(inductive_ohm), 1000 * kv**2 / abs(capacitive_ohm)
        return {"q_min_kvar": low, "q_max_kvar": high} if low or high else {}

    def _fault_infeed(self, device: Resource, rating_kva: float, kv: float, phase_count: int) -> Fields:
        if device.amount("maxIFault") > 0:
            return {"max_fault_a": device.amount("maxIFault") * rating_kva / (phase_count * kv / SQRT3)}
        locked_rotor_pu = device.amount("iaIrRatio")
        x_pu = device.amount("satDirectSubtransX") or (locked_rotor_pu and 1 / locked_rotor_pu)
        if x_pu <= 0:
            return {}
        machine: Fields = {"kva": rating_kva, "x_pu": x_pu, "kv": self._export.kv(device, "ratedU") or None}
        if device.kind == "SynchronousMachine" and 0 < device.amount("ratedPowerFactor") <= 1:
            machine["power_factor"] = device.amount("ratedPowerFactor")
        return {"subtransient": machine}
