"""The outer loop of automatic capacitor banks, as OpenDSS's static control mode switches them."""

from collections.abc import Iterator, Set
from dataclasses import dataclass

from algorithms.model import BankControl, Capacitor, Network
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.local_controls import OVER_PHASES, bus_at, conductors_at, lag, nominal_ratio, on_off_levels
from algorithms.model.per_network import once_per_network
from algorithms.model.wiring import legs_of
from algorithms.powerflow.outer_loops.interface import Move, Sensors, entering_kva, voltage_across_v

# A power-factor control adds a further step only while the flow is above this share of one step's kvar.
_SHARE_OF_A_STEP = 0.5


@dataclass(frozen=True)
class _Controller:
    """The controller of one bank, with all that the network fixes about it."""

    device: int
    bank: Capacitor
    control: BankControl
    legs: tuple[str, ...]
    on_level: float
    off_level: float
    voltage_bus: str
    voltage_pairs: tuple[str, ...]
    nominal_v: float
    flow_bus: str
    flow_conductors: str
    current_phases: str

    def wanted_step(self, position: int, sensors: Sensors) -> int:
        """Decides on one step more, one fewer, or 0 to stay."""
        control = self.control
        v_pu = _combined(
            [abs(voltage_across_v(sensors, self.voltage_bus, pair)) / self.nominal_v for pair in self.voltage_pairs],
            control.voltage_phase,
        )
        if not v_pu or not any(voltage_across_v(sensors, self.bank.bus, leg) for leg in self.legs):
            return 0
        if not position and control.override_on_pu is not None and v_pu < control.override_on_pu:
            return 1
        if position and control.override_off_pu is not None and v_pu > control.override_off_pu:
            return -1
        level, may_add = (-v_pu, True) if control.kind == "voltage" else self._flow_level(position, sensors)
        if position and level < self.off_level:
            return -1
        return int(position < self.bank.steps and level > self.on_level and may_add)

    def _flow_level(self, position: int, sensors: Sensors) -> tuple[float, bool]:
        """Measures the flow on the scale of `on_off_levels`, and tells whether it is enough for one more step."""
        control, branch = self.control, self.control.branch or ""
        if control.kind == "current":
            currents_a = [abs(sensors.current_a(branch, control.end, phase)) for phase in self.current_phases]
            return _combined(currents_a, control.current_phase), True
        kva = entering_kva(sensors, branch, control.end, self.flow_bus, self.flow_conductors)
        if control.kind == "kvar":
            return kva.imag, True
        least_steps = _SHARE_OF_A_STEP if position else self.bank.steps * control.min_kvar_pct / 100
        level = lag(abs(kva.real) / abs(kva), is_leading=kva.imag < 0) if kva else 0.0
        return level, kva.imag > least_steps * self.bank.step_kvar


def _combined(values: list[float], phase: str | None) -> float:
    return max(values) if phase == "highest" else min(values) if phase == "lowest" else sum(values) / len(values)


class BankLoop:
    """The outer loop of banks: switches one step of each whose voltage, current, kvar or power factor asks for it."""

    def __init__(self, network: Network) -> None:
        self._controllers = [
            _controller(network, index, bank.automatic)
            for index, bank in enumerate(network.capacitors)
            if bank.automatic
        ]

    def moves(self, point: OperatingPoint, sensors: Sensors, switched_off: Set[int] = frozenset()) -> Iterator[Move]:
        for each in self._controllers:
            position = int(point.capacitor_position[each.device])
            if point.is_automatic[each.device] and (step := each.wanted_step(position, sensors)):
                discharge_s = each.bank.discharge_s if each.device in switched_off and each.bank.steps == 1 else 0.0
                delay_s = each.control.on_delay_s + discharge_s if step > 0 else each.control.off_delay_s
                yield Move((each.device,), position + step, delay_s)


def _controller(network: Network, index: int, control: BankControl) -> _Controller:
    index_of, bank = compile_network(network).index_of, network.capacitors[index]
    flow_bus, conductors = bank.bus, bank.phases.replace("g", "")
    if control.branch:
        branch = network.branches[index_of["branch"][control.branch]]
        flow_bus, conductors = bus_at(branch, control.end), conductors_at(branch, control.end)
    bus = network.buses[index_of["bus"][control.bus or flow_bus]]
    sensed = _sensed(control.voltage_phase, bus.phases if control.bus else conductors)
    pairs = tuple(each.ljust(2, "g") for each in sensed)
    on_level, off_level = on_off_levels(control)
    return _Controller(
        device=index,
        bank=bank,
        control=control,
        legs=tuple(legs_of(bank)),
        on_level=on_level,
        off_level=off_level,
        voltage_bus=bus.id,
        voltage_pairs=pairs,
        nominal_v=1000 * bus.kv * nominal_ratio(pairs[0]),
        flow_bus=flow_bus,
        flow_conductors=conductors,
        current_phases="".join(_sensed(control.current_phase, conductors)),
    )


def _sensed(choice: str | None, conductors: str) -> list[str]:
    phases = conductors.replace("n", "") or conductors
    return list(phases) if choice in OVER_PHASES else [choice or phases[0]]


@once_per_network
def bank_loop(network: Network) -> BankLoop:
    return BankLoop(network)
