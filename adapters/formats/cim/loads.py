"""Internal. Energy consumers, as the model's loads."""

from typing import NamedTuple

from adapters.formats.cim.devices import Devices, power_fields
from adapters.formats.cim.export import Export, Fields
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.topology import Topology


class _Response(NamedTuple):
    """How active or reactive power follows the voltage."""

    current_share: float = 0.0
    impedance_share: float = 0.0
    exponent: float = 0.0

    def at(self, v_pu: float) -> float:
        rest = 1 - self.current_share - self.impedance_share
        return float(self.current_share * v_pu + self.impedance_share * v_pu**2 + rest * v_pu**self.exponent)


def add_load(export: Export, topology: Topology, devices: Devices, load: Resource, bus: Resource) -> None:
    """A load that follows its voltage is scaled to draw what it draws in the export's solved state."""
    active, reactive = (_response(load.link("LoadResponse"), part) for part in "pq")
    shares, customers = devices.shares(load, bus), round(load.amount("customerCount")) or None
    if any(active + reactive) and len(shares) == 1:
        kva, kv = export.solved_kva(topology.terminals(load)[0]), topology.solved_kv(bus)
        if kva and kv:
            v_pu = abs(kv) / topology.kv(bus)
            shares = [shares[0]._replace(drawn_kva=complex(kva.real / active.at(v_pu), kva.imag / reactive.at(v_pu)))]
    for share in shares:
        fields = share.fields | power_fields(share.drawn_kva) | _response_fields(active, reactive)
        export.add("loads", share.owner, **fields, customers=customers if share.owner is load else None)


def _response(characteristic: Resource, part: str) -> _Response:
    """The shares may add up to 1 or to 100."""
    if characteristic.flag("exponentModel"):
        exponent = characteristic.amount(f"{part}VoltageExponent")
        return {1.0: _Response(1.0), 2.0: _Response(0.0, 1.0)}.get(exponent, _Response(exponent=exponent))
    power, current, impedance = (
        characteristic.amount(f"{part}Constant{of}") for of in ("Power", "Current", "Impedance")
    )
    total = power + current + impedance or 1
    return _Response(current / total, impedance / total)


def _response_fields(active: _Response, reactive: _Response) -> Fields:
    fields = {"current_share": active.current_share, "impedance_share": active.impedance_share}
    if reactive[:2] != active[:2]:
        fields |= {"q_current_share": reactive.current_share, "q_impedance_share": reactive.impedance_share}
    return fields | {"p_exponent": active.exponent, "q_exponent": reactive.exponent}
