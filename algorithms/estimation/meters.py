"""Internal. Readings that measure the network's answer to its loads, and not a load itself: flows and voltages."""

from dataclasses import dataclass, replace
from datetime import datetime

from algorithms.estimation.direct import Measured, time_of
from algorithms.model import Finding, Network
from algorithms.model.arrays import NONE
from algorithms.model.compiled import compile_network

_UNITS = {"p_kw": "kW", "q_kvar": "kvar", "current_a": "A", "voltage_pu": "pu"}
_FLOW_ELEMENTS = ("branch", "switch", "source")


@dataclass(frozen=True)
class Meter:
    element: str
    id: str
    quantity: str
    phase: str | None
    value: float
    time: datetime
    index: int
    """Of its element in the model."""
    edge: int
    """NONE for a voltage or a source."""
    node: int
    readings: int = 1

    @property
    def is_voltage(self) -> bool:
        return self.quantity == "voltage_pu"

    def __str__(self) -> str:
        phase = f" on phase {self.phase}" if self.phase else ""
        return f"{self.element} {self.id} reads {amount(self.value, self.quantity)}{phase}"

    def finding(self, message: str, expected: float | None = None) -> Finding:
        where = {"element": self.element, "id": self.id, "quantity": self.quantity}
        return Finding(**where, value=self.value, expected=expected, message=f"{self}{message}")


def amount(value: float, quantity: str) -> str:
    return f"{value:,.{4 if quantity == 'voltage_pu' else 1}f} {_UNITS[quantity]}"


def find_meters(network: Network, measured: Measured) -> list[Meter]:
    """A balanced network's phases are taken together. An ideal source's voltage is an input, and no meter."""
    compiled, meters = compile_network(network), dict[tuple[str, str, str, str | None], Meter]()
    for reading in measured.beyond_loads:
        element, quantity, key = reading.element, reading.quantity, (reading.element, reading.quantity, reading.id)
        if quantity not in _UNITS or not (element in _FLOW_ELEMENTS or quantity == "voltage_pu"):
            continue
        index, edge = compiled.index_of[element][reading.id], NONE
        if (key in measured.by_phase) != bool(reading.phase):
            continue
        if element in ("branch", "switch"):
            edge = index if element == "branch" else int(compiled.switch_edge[index])
            node = int(compiled.skeleton.edges["start"][edge])
        else:
            device = {"source": network.sources, "generator": network.generators}.get(element)
            node = compiled.index_of["bus"][device[index].bus] if device else index
        if (
            element == "source"
            and quantity == "voltage_pu"
            and not (network.sources[index].r_ohm or network.sources[index].x_ohm)
        ):
            continue
        phase = None if compiled.is_balanced else reading.phase
        value = float(reading.value if phase else measured.values[element, quantity][reading.id])
        meter = Meter(element, reading.id, quantity, phase, value, time_of(reading), index, edge, node)
        if known := meters.get((*key, phase)):
            meter = replace(meter, time=min(meter.time, known.time), readings=known.readings + 1)
        meters[*key, phase] = meter
    return list(meters.values())
