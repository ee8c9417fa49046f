"""The outer loop of step regulators and on-load tap changers, as OpenDSS's static control mode moves them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from algorithms.model import Network, Regulator, RegulatorSettings, Tap
from algorithms.model.arrays import Flags, Floats, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.local_controls import bus_at, conductors_at, nominal_ratio, rated_coil_kv, sensed_coils
from algorithms.model.per_network import once_per_network
from algorithms.powerflow.outer_loops.interface import Move, Sensors, entering_kva, voltage_across_v
from algorithms.topology.tree import SupplyTree

# Each move goes this share of the way, so that regulators in series do not overshoot together.
_SHARE_OF_THE_WAY = 0.7
_GREATEST_SPEED_UP = 10.0


class _Sensed(NamedTuple):
    v_pu: float
    """What the control compares with its set-point."""
    winding_pu: float
    """At the winding itself, without compensation."""


@dataclass(frozen=True)
class _Relay:
    """The voltage-regulating relay of one transformer, with all that the network fixes about it."""

    id: str
    transformer: int
    branch: int
    devices: tuple[int, ...]
    tap: Tap
    regulator: Regulator
    bus: str
    other_bus: str
    conductors: str
    coils: tuple[str, ...]
    rated_v: float
    remote_rated_v: float
    in_service: bool
    switches: tuple[int, ...]

    def is_connected(self, point: OperatingPoint) -> bool:
        is_closed = all(point.switch_closed[switch] for switch in self.switches)
        return self.in_service and is_closed and self.branch not in point.outages

    def behaviour(self, point: OperatingPoint) -> str:
        """Names what it does now: `forward`, or its `reverse` once it has changed direction."""
        is_reversed = point.is_reversed is not None and point.is_reversed[self.transformer]
        return self.regulator.reverse if is_reversed else "forward"

    def wants_to_turn(self, sensors: Sensors, *, is_reversed: bool) -> bool:
        """Tells whether enough power flows against its present direction."""
        if self.regulator.reverse == "forward":
            return False
        backward_kw = entering_kva(sensors, self.id, self.regulator.side, self.bus, self.conductors).real
        return (-backward_kw if is_reversed else backward_kw) > self.regulator.reverse_threshold_kw

    def sense(self, sensors: Sensors, settings: RegulatorSettings) -> _Sensed | None:
        """Measures the compensated voltage, V + (R + jX) I with I entering the winding. None if it has no supply."""
        regulator = self.regulator
        coil, winding_v = self._chosen(sensors, self.bus, self.coils)
        winding_pu = abs(winding_v) / self.rated_v
        if regulator.remote_bus:
            pairs = (regulator.remote_phases,) if regulator.remote_phases else self.coils
            remote_v = self._chosen(sensors, regulator.remote_bus, pairs)[1]
            return _Sensed(abs(remote_v) / self.remote_rated_v, winding_pu) if remote_v and winding_v else None
        if not winding_v:
            return None
        ldc_ohm = complex(settings.ldc_r_ohm, settings.ldc_x_ohm)
        current_a = sensors.current_a(self.id, regulator.side, coil[0]) if ldc_ohm or settings.ldc_z_ohm else 0j
        compensated_v = abs(winding_v + ldc_ohm * current_a) - settings.ldc_z_ohm * abs(current_a)
        return _Sensed(abs(compensated_v) / self.rated_v, winding_pu)

    def _chosen(self, sensors: Sensors, bus: str, pairs: tuple[str, ...]) -> tuple[str, complex]:
        choose = min if self.regulator.phase == "lowest" else max
        return choose(((pair, voltage_across_v(sensors, bus, pair)) for pair in pairs), key=lambda each: abs(each[1]))

    def demand(self, point: OperatingPoint, sensors: Sensors) -> tuple[int, float]:
        """Works out the steps that would bring it to its set-point, whatever its end stops, and their delay."""
        regulator, behaviour = self.regulator, self.behaviour(point)
        settings = regulator if behaviour == "forward" else regulator.reverse_settings or regulator
        sensed = self.sense(sensors, settings)
        if sensed is None or behaviour == "lock":
            return 0, 0.0
        position = int(point.tap_position[self.transformer])
        if behaviour == "neutral":
            return -position, regulator.neutral_delay_s
        v_pu, sign = sensed.v_pu, 1 if self.tap.side == regulator.side else -1
        if behaviour == "regulate":  # It infers the other side's voltage from the tap.
            v_pu, sign = v_pu / self.tap.factor(position) ** sign, -sign
        set_point_pu = float(point.set_point_pu[self.transformer])
        boost_pu = (set_point_pu if behaviour == "forward" else settings.v_pu) - v_pu
        if regulator.first_house_pu and sensed.winding_pu > regulator.first_house_pu:
            boost_pu = regulator.first_house_pu - sensed.winding_pu
        elif abs(boost_pu) <= settings.band_pu / 2:
            return 0, 0.0
        return sign * round(100 * boost_pu / self.tap.step_pct), self._delay_s(abs(set_point_pu - v_pu))

    def _delay_s(self, error_pu: float) -> float:
        if not self.regulator.inverse_time:
            return self.regulator.delay_s
        half_bands = 2 * error_pu / self.regulator.band_pu if self.regulator.band_pu else math.inf
        return self.regulator.delay_s / min(half_bands, _GREATEST_SPEED_UP) if half_bands else math.inf

    def next_position(self, point: OperatingPoint, steps: int) -> int:
        """Moves most of the way, by at least one step, and not past an end stop."""
        size = min(max(int(_SHARE_OF_THE_WAY * abs(steps)), 1), self.regulator.max_steps_at_once)
        position = int(point.tap_position[self.transformer]) + (size if steps > 0 else -size)
        return min(max(position, self.tap.min_position), self.tap.max_position)


class RegulatorLoop:
    """The outer loop of regulators: moves each tap whose sensed voltage is outside its band."""

    def __init__(self, network: Network) -> None:
        compiled = compile_network(network)
        self._compiled, self._transformer_count = compiled, len(network.transformers)
        switches_on: dict[str | None, list[int]] = defaultdict(list)
        for index, switch in enumerate(network.switches):
            switches_on[switch.branch].append(index)
        relays = (_relay(network, index, switches_on[unit.id]) for index, unit in enumerate(network.transformers))
        self._relays = [relay for relay in relays if relay]
        self._last_hops: tuple[Flags, Ints] = np.zeros(0, bool), np.zeros(0, np.int64)

    def _running(self, point: OperatingPoint) -> Iterator[_Relay]:
        return (relay for relay in self._relays if point.is_automatic[relay.devices[0]] and relay.is_connected(point))

    def moves(self, point: OperatingPoint, sensors: Sensors, switched_off: Set[int] = frozenset()) -> Iterator[Move]:
        for relay in self._running(point):
            if relay.wants_to_turn(sensors, is_reversed=relay.behaviour(point) != "forward"):
                yield Move(relay.devices, None, relay.regulator.reverse_delay_s)
            steps, delay_s = relay.demand(point, sensors)
            if steps and (position := relay.next_position(point, steps)) != point.tap_position[relay.transformer]:
                yield Move(relay.devices, position, delay_s)

    def directions(self, sensors: Sensors) -> Flags:
        """Tells, by transformer, which regulators would have changed to reverse had this flow lasted."""
        is_reversed = np.zeros(self._transformer_count, bool)
        for relay in self._relays:
            is_reversed[relay.transformer] = relay.wants_to_turn(sensors, is_reversed=False)
        return is_reversed

    def sensed_voltages_pu(self, point: OperatingPoint, sensors: Sensors) -> Floats:
        v_pu = np.full(self._transformer_count, np.nan)
        for relay in self._relays:
            if relay.behaviour(point) == "forward" and (sensed := relay.sense(sensors, relay.regulator)):
                v_pu[relay.transformer] = sensed.v_pu
        return v_pu

    def run_away(self, point: OperatingPoint, sensors: Sensors) -> tuple[str, ...]:
        """Names the regulators that push against an end stop while they regulate the side that the source holds."""
        stopped = [
            relay
            for relay in self._running(point)
            if point.tap_position[relay.transformer] in (relay.tap.min_position, relay.tap.max_position)
            and (steps := relay.demand(point, sensors)[0])
            and relay.next_position(point, steps) == point.tap_position[relay.transformer]
        ]
        return self._regulating_the_source_side(point, stopped)

    def would_run_away(self, point: OperatingPoint) -> tuple[str, ...]:
        return self._regulating_the_source_side(point, list(self._running(point)))

    def _regulating_the_source_side(self, point: OperatingPoint, relays: list[_Relay]) -> tuple[str, ...]:
        """The direction of power cannot tell, because generation reverses it while the source stays where it was."""
        if not relays:
            return ()
        closed, (known, hops) = self._compiled.conducting(point), self._last_hops
        if not np.array_equal(closed, known):
            hops = SupplyTree(self._compiled.skeleton, closed).depth
            self._last_hops = closed, hops
        node_of, names = self._compiled.index_of["bus"], []
        for relay in relays:
            own, other, behaviour = hops[node_of[relay.bus]], hops[node_of[relay.other_bus]], relay.behaviour(point)
            if (behaviour in ("forward", "cogeneration") and own < other) or (behaviour == "regulate" and other < own):
                names.append(relay.id)
        return tuple(names)


def _relay(network: Network, index: int, switches: list[int]) -> _Relay | None:
    unit = network.transformers[index]
    if not unit.tap or not (regulator := unit.tap.automatic):
        return None
    index_of, bus = compile_network(network).index_of, bus_at(unit, regulator.side)
    bus_kv, remote_bus_kv = (network.buses[index_of["bus"][each]].kv for each in (bus, regulator.remote_bus or bus))
    coil_kv, coils = rated_coil_kv(unit, regulator, bus_kv), sensed_coils(unit, regulator)
    wiring_ratio = nominal_ratio(regulator.remote_phases or coils[0]) / nominal_ratio(coils[0])
    return _Relay(
        id=unit.id,
        transformer=index,
        branch=len(network.lines) + index,
        devices=tuple(len(network.capacitors) + index_of["tap"][name] for name in (unit.id, *regulator.ganged_with)),
        tap=unit.tap,
        regulator=regulator,
        bus=bus,
        other_bus=unit.from_bus if regulator.side == "to" else unit.to_bus,
        conductors=conductors_at(unit, regulator.side),
        coils=coils,
        rated_v=1000 * coil_kv,
        remote_rated_v=1000 * (regulator.remote_kv or coil_kv * wiring_ratio * remote_bus_kv / bus_kv),
        in_service=unit.in_service,
        switches=tuple(switches),
    )


@once_per_network
def regulator_loop(network: Network) -> RegulatorLoop:
    return RegulatorLoop(network)


def sensed_voltages_pu(network: Network, point: OperatingPoint, sensors: Sensors) -> Floats:
    """Gives, by transformer, the voltage that its regulator compares with its set-point, in the set-point's unit.

    A set-point of this value holds the tap where it is. It is given in manual too. It is NaN without a regulator or
    without supply, and where the regulator has changed to reverse, since its set-point then has no effect.
    """
    return regulator_loop(network).sensed_voltages_pu(point, sensors)


def one_way_regulators(network: Network, point: OperatingPoint) -> dict[int, int]:
    """Gives, by branch, the regulated bus of each regulator in automatic that would run away if fed from that bus."""
    bus_index, is_automatic = compile_network(network).index_of["bus"], point.is_automatic[len(network.capacitors) :]
    return {
        len(network.lines) + index: bus_index[bus_at(unit, regulator.side)]
        for index in np.flatnonzero(is_automatic).tolist()
        for unit in [network.transformers[index]]
        if unit.tap and (regulator := unit.tap.automatic)
        if regulator.reverse in ("forward", "cogeneration")
    }


def would_run_away(network: Network, point: OperatingPoint) -> tuple[str, ...]:
    """Names the regulators in automatic that regulate the side that the source holds, even if still within band.

    It needs no load flow. Give it a settled point, so that it knows which regulators have changed direction.
    """
    return regulator_loop(network).would_run_away(point) if point.is_automatic.any() else ()
