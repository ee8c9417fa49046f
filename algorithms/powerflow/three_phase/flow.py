"""Internal. The three-phase load flow behind the `PowerFlow` interface."""

import functools

import numpy as np

from algorithms.model import Flow, Network, PhaseFlow, Violation
from algorithms.model.arrays import Flags, Floats, Records
from algorithms.model.compiled import SQRT3, OperatingPoint, compile_network
from algorithms.powerflow.interface import Measured, PowerFlow, Quantity
from algorithms.powerflow.three_phase import measurements
from algorithms.powerflow.three_phase.layout import layout_at
from algorithms.powerflow.three_phase.newton import TOLERANCE_PU, State
from algorithms.powerflow.three_phase.pickups import pickup_rows
from algorithms.powerflow.three_phase.primitives import TO_SEQUENCES
from algorithms.powerflow.three_phase.repeated import solve_flat, solve_from
from algorithms.powerflow.three_phase.report import describe_means, describe_phases
from algorithms.powerflow.three_phase.sensors import PhaseSensors
from algorithms.powerflow.three_phase.system import build_system
from algorithms.topology.graph import ends_of

_SET_POINT_TOLERANCE_PU = 2e-7  # A tenth of the margin that set-points keep.


class ThreePhaseFlow(PowerFlow):
    """Any network, radial or looped, solved conductor by conductor."""

    by_conductor = True
    tolerance_pu = 1e-7  # Rounding in a stiff circuit is near 1e-8 pu.
    rounding_kw = 1e-3

    def __init__(self, state: State) -> None:
        self.state, system = state, state.system
        self.network, self.point, self.supplied = system.network, system.point, system.is_live
        self.generator_kva, self.unserved_kw = state.generator_kva, system.demand.unserved_kw
        self._measured: dict[Quantity, Measured] = {}

    @classmethod
    def from_flat_start(cls, network: Network, point: OperatingPoint) -> "ThreePhaseFlow":
        return cls(solve_flat(build_system(network, point)))

    def solve(self, point: OperatingPoint) -> "ThreePhaseFlow":
        state, system = self.state, build_system(self.network, point, self.state.system)
        is_dispatch = point.differs_only_in_settings(self.point) and np.array_equal(
            point.positions, self.point.positions
        )
        return ThreePhaseFlow(solve_from(system, state, _SET_POINT_TOLERANCE_PU if is_dispatch else TOLERANCE_PU))

    @functools.cached_property
    def loss_kw(self) -> float:  # type: ignore[override]
        return self._loss_and_loadings[0]

    @functools.cached_property
    def _loss_and_loadings(self) -> tuple[float, Floats]:
        """Both need the terminals' currents, which are too many to keep."""
        system, voltages, (rated, ratings, _) = (
            self.state.system,
            self.state.voltages,
            measurements.rated_terminals(self.network),
        )
        currents = system.terminal_currents @ voltages
        loss_kw = voltages.take(system.circuit.terminal_node).view(float) @ currents.view(float)
        return max(float(loss_kw), 0.0), np.abs(currents).take(rated) / ratings

    def measure(self, quantity: Quantity) -> Measured:
        if quantity not in self._measured:
            self._measured[quantity] = self._measure(quantity)
        return self._measured[quantity]

    def _measure(self, quantity: Quantity) -> Measured:
        system, voltages, circuit = self.state.system, self.state.voltages, self.state.system.circuit
        if quantity == Quantity.LOADING:
            return Measured(self._loss_and_loadings[1], measurements.rated_terminals(self.network)[2])
        if quantity in (Quantity.PICKUP, Quantity.EARTH_PICKUP):
            per_pickup, edges = pickup_rows(self.network)[quantity]
            return Measured(np.abs(per_pickup @ (system.terminal_currents @ voltages)), edges)
        if quantity == Quantity.SOURCE_LOADING:
            rated_sources, per_current = measurements.source_ratings(system)
            shares = np.abs(measurements.source_currents(system, voltages))[rated_sources] * per_current[:, None]
            return Measured(shares.ravel(), np.repeat(rated_sources, 3))
        if quantity == Quantity.VOLTAGE:
            buses, nodes = measurements.judged_voltages(self.network)
            across, between = voltages.take(nodes[:, 0]), np.flatnonzero(nodes[:, 1] != circuit.ground)
            across[between] = (across[between] - voltages[nodes[between, 1]]) / SQRT3
            values = np.abs(across)
        else:
            buses, nodes = measurements.three_phase_buses(self.network)
            _, positive, negative = np.abs(TO_SEQUENCES @ voltages[nodes].T)
            values = negative / np.maximum(positive, 0.1)
        for column in nodes.T:
            values[~system.is_live.take(column)] = np.nan
        return Measured(values, buses)

    @functools.cached_property
    def source_kva(self) -> Records:
        return measurements.supplied_kva(self.state.system, self.state.voltages)

    def _from_terminals(self, edge: int) -> slice:
        circuit = self.state.system.circuit
        link = circuit.edge_link[edge]
        return slice(circuit.first_terminal[link], circuit.first_terminal[link] + circuit.links[link].from_count)

    def current_a(self, edge: int) -> float:
        circuit, near = self.state.system.circuit, self._from_terminals(edge)
        nodes = circuit.terminal_node[near]
        currents = np.abs(self.state.system.terminal_currents.times_at(near.start, near.stop, self.state.voltages))
        return float(np.max(currents / circuit.node_kv[nodes] * (nodes != circuit.ground)))

    @functools.cached_property
    def terminal_kva(self) -> Records:
        return measurements.terminal_kva(self.state)

    @functools.cached_property
    def sensors(self) -> PhaseSensors:
        return PhaseSensors(self.state)

    def supplied_at(self, point: OperatingPoint) -> Flags:
        layout = layout_at(self.network, point)
        return layout.live_nodes(layout.conducting_links(point))

    def is_exchange(self, close: int, opened: int) -> bool:
        """A tie with more conductors than the switch that opens would leave the others in a loop."""
        circuit = self.state.system.circuit
        counts = [circuit.links[circuit.switch_link[switch]].from_count for switch in (close, opened)]
        return counts[0] <= counts[1] and super().is_exchange(close, opened)

    def partly_fed_buses(self, point: OperatingPoint) -> int:
        bus, is_live = self.state.system.circuit.node_bus, self.supplied_at(point)[:-1]
        return len(np.unique(bus[~is_live & (np.bincount(bus, is_live)[bus] > 0)]))

    def across(self, switch: int) -> tuple[float, float]:
        """The greatest difference in pu, and in degrees, across an open switch. A transformer is taken at no load."""
        circuit, link = self.state.system.circuit, self.state.system.circuit.switch_link[switch]
        nodes = circuit.terminal_node[circuit.first_terminal[link] : circuit.first_terminal[link + 1]]
        near, far = self.state.voltages[nodes].reshape(2, -1)
        if 0 <= (index := link - len(self.network.lines)) < len(self.network.transformers):
            compiled = compile_network(self.network)
            from_kv, to_kv = compiled.node_kv[ends_of(compiled.skeleton, [link])]
            ratio = self.network.transformers[index].ratio_pu(from_kv, to_kv, self.point.tap_position[index])
            near = near / (ratio * np.exp(1j * np.radians(compiled.shift_deg[link])))
        differences = np.abs(np.abs(near) - np.abs(far)), np.abs(np.angle(near * far.conj(), deg=True))
        voltage_pu, angle_deg = (float(each[np.abs(near * far) > 0.1].max(initial=0)) for each in differences)
        return voltage_pu, angle_deg

    def sources_joined_by(self, switch: int) -> Flags:
        """Mark the sources that would feed a switch once it is closed."""
        system, circuit = self.state.system, self.state.system.circuit
        conducts, link = system.link_conducts.copy(), circuit.switch_link[switch]
        conducts[link] = True
        label = system.layout.joined_nodes(conducts)
        return np.asarray(
            (label[system.source_nodes] == label[circuit.terminal_node[circuit.first_terminal[link]]]).any(axis=1)
        )

    def describe_phases(self, violations: tuple[Violation, ...]) -> PhaseFlow:
        return describe_phases(self.state, self.summary, violations)

    def describe(self, violations: tuple[Violation, ...]) -> Flow:
        return describe_means(self.state, self.summary, violations)
