"""Internal. The sweep behind the `PowerFlow` interface."""

import functools
import math

import numpy as np

from algorithms.model import BranchResult, BusResult, Flow, Injection, Network, SwitchResult, Violation
from algorithms.model.arrays import Flags, Floats, Ints, Records
from algorithms.model.case import RadialModel, build_case, copy_records
from algorithms.model.compiled import SQRT3, OperatingPoint
from algorithms.model.protection import PHASE, protective_devices
from algorithms.powerflow.interface import Measured, PowerFlow, Quantity, SearchLimits
from algorithms.powerflow.sweep.sensors import RadialSensors
from algorithms.powerflow.sweep.solution import solve, source_kva
from algorithms.topology.graph import fed_nodes


class RadialSweep(PowerFlow):
    """A balanced radial network, solved as one phase. Raises `TiepointError` for a loop, or without a solution."""

    by_conductor = False
    tolerance_pu = 5e-10

    def __init__(self, network: Network, point: OperatingPoint) -> None:
        self.network, self.point = network, point
        self._case = case = build_case(network, point)
        self._solution = solution = solve(case, case.closed)
        self.generator_kva, self.supplied = solution.generator_kva, solution.supplied
        self.loss_kw = float(solution.edges["loss_kw"][case.compiled.counts_as_loss].sum())
        self.unserved_kw = float(point.load_kva.real[~self.supplied[case.compiled.node_of["load"]]].clip(min=0).sum())
        self.rounding_kw = 1e-8 * self.loss_kw
        self.bus_v_pu = solution.nodes["v_pu"][: len(network.buses)]

    def solve(self, point: OperatingPoint) -> "RadialSweep":
        return RadialSweep(self.network, point)

    def _rated_edges(self, quantity: Quantity) -> tuple[Ints, Floats]:
        """The edges that have a rating or a pickup, and its square."""
        if quantity == Quantity.PICKUP:
            edges, pickup_kva = protective_devices(self.network).load_pickups(PHASE)
            return edges, pickup_kva**2
        is_meant = self._case.compiled.counts_as_loss == (quantity == Quantity.LOADING)
        edges = np.flatnonzero(is_meant & (self._case.grid.edges["i2_max"] < np.inf))
        return edges, self._case.grid.edges["i2_max"][edges]

    def measure(self, quantity: Quantity) -> Measured:
        if quantity == Quantity.VOLTAGE:
            return Measured(np.where(self.bus_v_pu > 0, self.bus_v_pu, np.nan), np.arange(len(self.bus_v_pu)))
        if quantity in (Quantity.UNBALANCE, Quantity.EARTH_PICKUP):
            return Measured(np.zeros(0), np.zeros(0, np.int64))
        edges, rating2 = self._rated_edges(quantity)
        shares = np.sqrt(self._solution.edges["i2"][edges] / rating2)
        if quantity != Quantity.SOURCE_LOADING:
            return Measured(shares, edges)
        return Measured(shares, np.flatnonzero([bool(source.rating_kva) for source in self.network.sources]))

    @functools.cached_property
    def source_kva(self) -> Records:
        return source_kva(self._case, self._solution)

    def current_a(self, edge: int) -> float:
        start_kv = self._case.compiled.node_kv[self._case.grid.edges["start"][edge]]
        return float(math.sqrt(self._solution.edges["i2"][edge]) / SQRT3 / start_kv)

    @functools.cached_property
    def sensors(self) -> RadialSensors:
        return RadialSensors(self._case, self._solution)

    def supplied_at(self, point: OperatingPoint) -> Flags:
        return fed_nodes(self.network, point)

    def radial_model(self, limits: SearchLimits) -> RadialModel:
        grid = self._solution.grid
        nodes, edges = copy_records(grid.nodes), copy_records(grid.edges)
        for quantity, (lower, upper) in sorted(limits.bounds.items()):
            if quantity == Quantity.VOLTAGE:
                nodes["v2_min"][: len(lower)], nodes["v2_max"][: len(upper)] = lower.clip(min=0) ** 2, upper**2
            elif len(upper):
                rated, rating2 = self._rated_edges(quantity)
                other_limit2 = edges["i2_max"][rated] if quantity == Quantity.PICKUP else np.inf
                edges["i2_max"][rated] = np.minimum(rating2 * upper**2, other_limit2)
        grid = grid._replace(nodes=nodes, edges=edges, protection=limits.protection)
        return RadialModel(self._case, self._solution, grid)

    def describe(self, violations: tuple[Violation, ...]) -> Flow:
        network, compiled, nodes, edges = self.network, self._case.compiled, self._solution.nodes, self._solution.edges
        start = self._case.grid.edges["start"]
        start_kv = np.where(nodes["v_pu"][start] > 0, nodes["v_pu"][start], 1) * compiled.node_kv[start]
        current_a = np.abs(edges["start_kva"]) / (SQRT3 * start_kv)
        angle_deg = (np.degrees(nodes["angle_rad"] + nodes["shift_rad"]) + 180) % 360 - 180
        shares, rated = self.measure(Quantity.LOADING)
        loading_pct = dict(zip(rated.tolist(), (100 * shares).tolist(), strict=True))
        branches = zip(network.branches, edges.tolist(), current_a.tolist(), strict=False)
        switches = zip(network.switches, self.point.switch_closed, current_a[compiled.switch_edge], strict=True)
        generator_kva = self.generator_kva * self.supplied[compiled.node_of["generator"]]
        sources, generators = (
            tuple(Injection(id=unit.id, p_kw=kva.real, q_kvar=kva.imag) for unit, kva in zip(*each, strict=True))
            for each in ((network.sources, self.source_kva), (network.generators, generator_kva))
        )
        return Flow(
            **dict(self.summary),
            buses=tuple(
                BusResult(id=bus.id, v_pu=v_pu, angle_deg=angle, supplied=v_pu > 0)
                for bus, v_pu, angle in zip(network.buses, nodes["v_pu"].tolist(), angle_deg.tolist(), strict=False)
            ),
            branches=tuple(
                BranchResult(
                    id=branch.id,
                    p_kw=kva.real,
                    q_kvar=kva.imag,
                    current_a=amps,
                    loss_kw=lost_kw,
                    loading_pct=loading_pct.get(edge),
                )
                for edge, (branch, (kva, lost_kw, _), amps) in enumerate(branches)
            ),
            switches=tuple(
                SwitchResult(id=switch.id, state="closed" if is_closed else "open", current_a=amps)
                for switch, is_closed, amps in switches
            ),
            sources=sources,
            generators=generators,
            violations=violations,
        )
