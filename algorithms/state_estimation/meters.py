"""Internal. State estimation's meters: the readings of flows and voltages, as against those of a load itself."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from algorithms.model import Finding, Network
from algorithms.model.arrays import NONE, Flags, Grid, Ints
from algorithms.model.compiled import SQRT3, compile_network
from algorithms.model.fields import label
from algorithms.model.names import in_words, name_of
from algorithms.model.snapshot import FrozenMeter
from algorithms.powerflow.solvers import is_modelled_by_phase
from algorithms.state_estimation.direct import ByPhase, Measured, Values, time_of
from algorithms.topology.graph import components, joined_to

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
    """The place of its element in the model."""
    edge: int
    """The edge whose flow it measures; NONE for a voltage or a source."""
    node: int
    kva_per_unit: float
    """The kVA that one unit of `value` stands for: 1 unless it is a current."""
    readings: int = 1
    name: str | None = None

    @property
    def is_voltage(self) -> bool:
        return self.quantity == "voltage_pu"

    @property
    def place(self) -> tuple[str, str, str | None]:
        return self.element, self.id, self.phase

    @property
    def key(self) -> str:
        """Its place, as it is remembered from run to run."""
        return f"{self.element}:{self.phase or ''}:{self.id}"

    def as_power(self, p_kw: float) -> "Meter":
        """A meter of active power in the same place."""
        return replace(self, quantity="p_kw", value=float(p_kw), kva_per_unit=1.0)

    @property
    def size_kva(self) -> float:
        return abs(self.value) * self.kva_per_unit

    @property
    def known_as(self) -> str:
        return f"{self.element} {label(self.id, self.name)}"

    def __str__(self) -> str:
        phase = f" on phase {self.phase}" if self.phase else ""
        return f"{self.known_as} reads {amount(self.value, self.quantity)}{phase}"

    def finding(self, message: str, expected: float | None = None) -> Finding:
        where = {"element": self.element, "id": self.id, "quantity": self.quantity}
        return Finding(**where, value=self.value, expected=expected, message=f"{self}{message}")


def amount(value: float, quantity: str) -> str:
    return f"{value:,.{4 if quantity == 'voltage_pu' else 1}f} {_UNITS[quantity]}"


def find_meters(network: Network, measured: Measured) -> list[Meter]:
    """List the meters. A balanced network's phases count as one, and an ideal source's voltage is an input instead."""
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
        is_ideal_source = element == "source" and not (network.sources[index].r_ohm or network.sources[index].x_ohm)
        if is_ideal_source and quantity == "voltage_pu":
            continue
        phase = reading.phase if is_modelled_by_phase(network) else None
        value = float(reading.value if phase else measured.values[element, quantity][reading.id])
        kva_per_unit = SQRT3 * compiled.node_kv[node] if quantity == "current_a" else 1
        meter = Meter(
            element,
            reading.id,
            quantity,
            phase,
            value,
            time_of(reading),
            index,
            edge,
            node,
            kva_per_unit,
            name=name_of(network, element, reading.id),
        )
        if known := meters.get((*key, phase)):
            meter = replace(meter, time=min(meter.time, known.time), readings=known.readings + 1)
        meters[*key, phase] = meter
    return list(meters.values())


def metered_zones(grid: Grid, closed: Flags, meters: list[Meter]) -> tuple[Ints, Flags]:
    """Cut the network at its flow meters. Returns each node's zone, and whether all that enters that is measured."""
    flows = [meter for meter in meters if meter.quantity in ("p_kw", "current_a")]
    edges = [meter.edge for meter in flows if meter.edge != NONE]
    return zones_between(grid, closed, edges, [meter.index for meter in flows if meter.edge == NONE])


def zones_between(grid: Grid, closed: Flags, edges: list[int], sources: list[int]) -> tuple[Ints, Flags]:
    """The same, given the edges and the sources whose flow is measured."""
    passable = closed.copy()
    passable[edges] = False
    zone = components(grid, passable)
    return zone, ~joined_to(zone, np.delete(grid.source_nodes, sources))


def frozen_meters(network: Network, measured: Measured) -> list[Meter]:
    """The meters that the frozen readings would have made."""
    values: Values = defaultdict(dict)
    for each in measured.frozen:
        values[each.element, each.quantity][each.id] = each.value
    by_phase: ByPhase = {(each.element, each.quantity, each.id): [each] for each in measured.frozen if each.phase}
    return find_meters(network, replace(measured, usable=measured.frozen, values=values, by_phase=by_phase))


def frozen_finding(network: Network, meter: FrozenMeter) -> Finding:
    element, name, quantity, phase = meter.point
    reads = f"{amount(meter.value, quantity)}{f' on phase {phase}' if phase else ''}"
    since = f"{meter.since.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    message = (
        f"{in_words(network, element, name)} has read {reads} since {since} while other meters moved; it looks frozen"
    )
    return Finding(element=element, id=name, quantity=quantity, value=meter.value, message=message)
