"""Internal. Finds what meters show to be without supply, though no switch has reported it."""

import functools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import MAXYEAR, datetime, timedelta
from typing import NamedTuple

import numpy as np

from algorithms.model import Reading, Snapshot
from algorithms.model.arrays import NONE, Flags, Floats, Ints, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.names import in_words, switch_label
from algorithms.state_estimation.direct import Measured, apply_readings, time_of
from algorithms.state_estimation.meters import Meter, amount, find_meters
from algorithms.topology.downstream import FeedingTree
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import ends_of, supplied_nodes, touching

DEAD_BELOW_PU, LIVE_FROM_PU = 0.1, 0.5
SCAN_SKEW = timedelta(seconds=5)
"""The readings of one scan may arrive this far apart."""
NOISE_KVA = 5.0
# A flow is idle below this share of the load beyond it. Generation can balance a load, but hardly so well.
_IDLE_SHARE, _IDLE_SHARE_BESIDE_GENERATION = 0.005, 0.001
_LEAST_LOAD_SHARE = 0.1  # Of the nominal load: less generation than this balances no feeder.
_FEWEST_IDLE_LOADS = 2  # One alone may have switched itself off.


@dataclass(frozen=True)
class DeadSection:
    nodes: Flags
    cut: Ints
    """The edges that are taken to have stopped feeding it."""
    evidence: str
    is_source_lost: bool
    """Whether a substation's own voltage is gone, so that no feeder is to blame."""


class _Sign(NamedTuple):
    """That a node is dead. `time_s` is when that was read."""

    node: int
    time_s: float
    words: str
    is_voltage: bool = False


def _seconds(time: datetime | None) -> float:
    return time.timestamp() if time and time.year < MAXYEAR else np.inf


@dataclass(frozen=True)
class Observed:
    """A snapshot's readings as they apply, and what they show to be dead."""

    snapshot: Snapshot
    measured: Measured
    meters: list[Meter]
    skew: timedelta

    @functools.cached_property
    def dead_sections(self) -> list[DeadSection]:
        return self.dead_at(self.measured.point)

    def dead_at(self, point: OperatingPoint) -> list[DeadSection]:
        """As it would be with the switches of this point."""
        return _find_dead_sections(self.snapshot, self.measured, self.meters, point, self.skew)


def observe(snapshot: Snapshot, max_age_s: float, *, is_hasty: bool = False) -> Observed:
    """A sign of life beyond a dead reading overrules it if it is as new or, unless `is_hasty`, of this scan."""
    measured = apply_readings(snapshot, max_age_s)
    if (current := _without_zeros_from_before_closing(snapshot, measured.point, max_age_s)) is not snapshot:
        measured = apply_readings(current, max_age_s)
    return Observed(current, measured, find_meters(snapshot.network, measured), timedelta() if is_hasty else SCAN_SKEW)


def _find_dead_sections(
    snapshot: Snapshot, measured: Measured, meters: list[Meter], point: OperatingPoint, skew: timedelta
) -> list[DeadSection]:
    compiled = compile_network(snapshot.network)
    nominal_kw = compiled.normal.load_kva.real
    is_idle = measured.has_p[: len(nominal_kw)] & (np.abs(point.load_kva) < _IDLE_SHARE * nominal_kw)
    whole_kva = float(np.abs(compiled.normal.load_kva).sum())
    is_suspect = (
        any(
            each.value < DEAD_BELOW_PU if each.is_voltage else each.size_kva < _IDLE_SHARE * whole_kva
            for each in meters
        )
        or any(v_pu < DEAD_BELOW_PU for v_pu in measured.values["source", "voltage_pu"].values())
        or any(event.lost_buses for event in snapshot.faults or ())
    )
    is_idle &= bool(snapshot.taken_at and is_idle.sum() >= _FEWEST_IDLE_LOADS)
    return _Finder(snapshot, measured, meters, point, skew).find(is_idle) if is_suspect or is_idle.any() else []


class _Finder:
    def __init__(
        self, snapshot: Snapshot, measured: Measured, meters: list[Meter], point: OperatingPoint, skew: timedelta
    ) -> None:
        self._snapshot, self._measured, self._point, self._network = snapshot, measured, point, snapshot.network
        self._compiled = compiled = compile_network(snapshot.network)
        self._grid, self._closed = compiled.skeleton, compiled.conducting(point)
        self._tree = FeedingTree(self._grid, self._closed)
        self._lately_s = _seconds(snapshot.taken_at) - skew.total_seconds()
        self._places = defaultdict[tuple[str, str, bool], list[Meter]](list)
        for meter in meters:
            self._places[meter.element, meter.id, meter.is_voltage].append(meter)

    def find(self, is_idle: Flags) -> list[DeadSection]:
        signs = [*self._dead_voltages(), *self._idle_flows(), *self._idle_loads(is_idle)]
        if not (signs := [each for each in signs if self._tree.depth[each.node] != NONE]):
            return []
        self._alive_s, sections, is_taken = self._last_alive_s(), [], np.zeros(len(self._grid.nodes), bool)
        for sign in sorted(signs, key=lambda each: (not self._is_lost_source(each), self._tree.depth[each.node])):
            if is_taken[sign.node] or self._is_overruled(sign, sign.node):
                continue
            is_lost = self._is_lost_source(sign)
            nodes = self._tree.beyond(sign.node if is_lost else self._likeliest_top(sign))
            inside = nodes & ~self._is_at_a_source()
            cut = self._closed & (inside[self._grid.edges["start"]] != inside[self._grid.edges["end"]])
            sections.append(DeadSection(nodes, np.flatnonzero(cut), sign.words, is_lost))
            is_taken |= nodes
        return sections

    def _is_at_a_source(self) -> Flags:
        at_source = np.isin(np.arange(len(self._grid.nodes)), self._grid.source_nodes)
        at_source[[self._compiled.index_of["bus"][source.bus] for source in self._network.sources]] = True
        return at_source

    def _node_of(self, meter: Meter) -> int:
        """The node that a meter tells of: for a flow, the one that it feeds. NONE on a loop, or where it is open."""
        return meter.node if meter.edge == NONE else self._tree.fed_by(meter.edge)

    def _dead_voltages(self) -> Iterator[_Sign]:
        buses = self._compiled.index_of["bus"]
        for (_, _, is_voltage), meters in self._places.items():
            if is_voltage and all(each.value < DEAD_BELOW_PU for each in meters):
                yield _Sign(meters[0].node, max(_seconds(each.time) for each in meters), str(meters[0]), True)
        for node, time_s, reading in self._source_voltages():
            if self._measured.values["source", "voltage_pu"][reading.id] < DEAD_BELOW_PU:
                source = in_words(self._network, "source", reading.id)
                yield _Sign(node, time_s, f"{source} reads {amount(float(reading.value), 'voltage_pu')}", True)
        for event in self._snapshot.faults or ():  # Its readings may have gone stale with its supply.
            lost = sorted(
                (each for each in event.lost_buses if each in buses), key=lambda each: self._tree.depth[buses[each]]
            )
            for name in lost[:1]:
                yield _Sign(
                    buses[name],
                    _seconds(event.opened_at + SCAN_SKEW),
                    f"{in_words(self._network, 'bus', name)} lost its voltage",
                    True,
                )

    def _source_voltages(self) -> Iterator[tuple[int, float, Reading]]:
        for reading in self._measured.beyond_loads:
            if (reading.element, reading.quantity) == ("source", "voltage_pu"):
                source = self._network.sources[self._compiled.index_of["source"][reading.id]]
                yield self._compiled.index_of["bus"][source.bus], _seconds(reading.time), reading

    def _sum_beyond(self, kind: str, values: Records) -> Floats:
        by_node = np.bincount(self._compiled.node_of[kind], values, len(self._grid.nodes))
        return self._tree.sum_beyond(by_node.astype(float))

    def _idle_flows(self) -> Iterator[_Sign]:
        nominal_kva = np.abs(self._compiled.normal.load_kva)
        places = [meters for (_, _, is_voltage), meters in self._places.items() if not is_voltage]
        if not (places := [each for each in places if self._size_kva(each) < _IDLE_SHARE * nominal_kva.sum()]):
            return
        loads, is_looped = self._sum_beyond("load", 1.0 * (nominal_kva > 0)), self._tree.looped_edges()
        as_read_kva = self._sum_beyond("load", np.abs(self._point.load_kva))
        load_kva = np.where(loads < _FEWEST_IDLE_LOADS, as_read_kva, self._sum_beyond("load", nominal_kva))
        generators = self._sum_beyond("generator", np.ones(len(self._network.generators)))
        is_read = self._measured.has_p[len(nominal_kva) :]
        read_output_kw = self._sum_beyond("generator", self._point.generator_kva.real * is_read)
        is_on_a_loop = np.isin(np.arange(len(loads)), ends_of(self._grid, is_looped))
        for meters in places:
            node, edge, quantities = self._node_of(meters[0]), meters[0].edge, {each.quantity for each in meters}
            if node == NONE or (is_on_a_loop[node] if edge == NONE else is_looped[edge]) or quantities == {"q_kvar"}:
                continue
            if (
                quantities == {"p_kw"}
                and self._size_kva(meters)
                and read_output_kw[node] > _LEAST_LOAD_SHARE * load_kva[node]
            ):
                continue  # Active power passes through nothing whenever generation comes to balance the load.
            share = _IDLE_SHARE_BESIDE_GENERATION if generators[node] else _IDLE_SHARE
            if load_kva[node] > 4 * NOISE_KVA and self._size_kva(meters) < share * load_kva[node]:
                newest = max((each for each in meters if each.quantity != "q_kvar"), key=lambda each: each.time)
                yield _Sign(node, _seconds(newest.time), f"{newest} with load beyond it")

    def _size_kva(self, meters: list[Meter]) -> float:
        """The greatest of a place's readings, without those that a newer one has outdated."""
        newest_s = min(max(_seconds(each.time) for each in meters), self._lately_s)
        return max(each.size_kva for each in meters if _seconds(each.time) >= newest_s)

    def _idle_loads(self, is_idle: Flags) -> Iterator[_Sign]:
        if not is_idle.any():
            return
        has_load = self._compiled.normal.load_kva.real > 0
        idle, every = (self._sum_beyond("load", 1.0 * each) for each in (is_idle, has_load))
        time_s = max(_seconds(each.time) for each in self._measured.usable if each.element == "load")
        for node in np.flatnonzero((idle == every) & (idle >= _FEWEST_IDLE_LOADS)).tolist():
            if (edge := self._tree.parent_edge[node]) != NONE and self._compiled.switch_at[edge] != NONE:
                switch = switch_label(self._network, self._compiled.switch_at[edge])
                yield _Sign(node, time_s, f"all {idle[node]:.0f} loads beyond switch {switch} read 0 kW")

    def _last_alive_s(self) -> Floats:
        """By node, when anything at it or beyond it last showed a voltage or a flow."""
        alive = [(node, time_s) for node, time_s, each in self._source_voltages() if float(each.value) > LIVE_FROM_PU]
        carried_kva = self._sum_beyond("load", np.abs(self._compiled.normal.load_kva))
        for meter in (each for meters in self._places.values() for each in meters):
            node = self._node_of(meter)
            least = LIVE_FROM_PU if meter.is_voltage else max(NOISE_KVA, _IDLE_SHARE * carried_kva[node])
            alive += [(node, _seconds(meter.time))] * bool(node != NONE and meter.size_kva > least)
        for each in self._measured.usable:
            if each.element == "load" and each.quantity == "p_kw" and abs(float(each.value)) > NOISE_KVA:
                node = self._compiled.node_of["load"][self._compiled.index_of["load"][each.id]]
                alive.append((node, _seconds(each.time)))
        alive_s = np.full(len(self._grid.nodes), -np.inf)
        for node, time_s in alive:
            alive_s[node] = max(alive_s[node], time_s)
        return self._tree.sum_beyond(alive_s, max)

    def _is_overruled(self, sign: _Sign, node: int) -> bool:
        return bool(self._alive_s[node] >= min(sign.time_s, self._lately_s))

    def _is_lost_source(self, sign: _Sign) -> bool:
        """Behind the only breaker of a substation, a dead voltage may as well mean that the breaker has tripped."""
        if not sign.is_voltage:
            return False
        feeders = Feeders.of(self._network, self._closed)
        if not feeders.is_station[sign.node]:
            return False
        switches = self._compiled.switch_at[self._tree.path_from_source(sign.node)]
        return bool(
            (switches == NONE).all() or touching(self._grid, self._tree.beyond(sign.node))[feeders.heads].sum() > 1
        )

    def _likeliest_top(self, sign: _Sign) -> int:
        """The first dead node: behind the switch whose load best explains what the nearest meter above has lost."""
        recent, nominal_kw = self._snapshot.recent, self._compiled.normal.load_kva.real
        count = len(nominal_kw)
        drawn_kw = (
            np.where(recent.is_seen[:count], recent.units["last_kva"][:count].real, nominal_kw) if recent else None
        )
        load_kw = self._sum_beyond("load", nominal_kw if drawn_kw is None else drawn_kw)
        flow_kw = {
            self._node_of(each): each.size_kva
            for meters in self._places.values()
            for each in meters
            if each.quantity in ("p_kw", "current_a") and not each.phase
        }
        tops, missing_kw = list[int](), 0.0
        for node in self._tree.nodes_above(sign.node):
            if self._is_overruled(sign, node):
                metered = next((each for each in self._tree.nodes_above(node) if each in flow_kw), None)
                missing_kw = 0.0 if metered is None else load_kw[metered] - flow_kw[metered]
                break
            edge = self._tree.parent_edge[node]
            if edge != NONE and self._compiled.switch_at[edge] != NONE:
                tops += [node] * bool(sign.is_voltage or load_kw[node] == load_kw[sign.node])
        return min(tops, key=lambda top: abs(load_kw[top] - missing_kw), default=sign.node)


def without_supply(snapshot: Snapshot, point: OperatingPoint, sections: list[DeadSection]) -> OperatingPoint:
    """The point with these sections cut off. A switch on a cut is taken as open, unless the source is what is lost."""
    if not sections:
        return point
    switch_at, switch_closed, outages = (
        compile_network(snapshot.network).switch_at,
        point.switch_closed.copy(),
        set[int](),
    )
    for section in sections:
        is_opened = (switch_at[section.cut] != NONE) & (not section.is_source_lost)
        switch_closed[switch_at[section.cut[is_opened]]] = False
        outages.update(section.cut[~is_opened].tolist())
    return replace(point, switch_closed=switch_closed, outages=tuple(sorted(outages.union(point.outages))))


def _without_zeros_from_before_closing(snapshot: Snapshot, point: OperatingPoint, max_age_s: float) -> Snapshot:
    """Drop the zeros that were read beyond a switch before it closed, or so soon after that they may predate it."""
    compiled, now = compile_network(snapshot.network), snapshot.taken_at
    grid, closed = compiled.skeleton, compiled.conducting(point)
    switches, closings = compiled.index_of["switch"], dict[int, datetime]()
    for each in snapshot.operations if now else ():
        if (
            each.element == "switch"
            and each.steps > 0
            and each.id in switches
            and _seconds(each.time) > _seconds(now) - max_age_s
        ):
            closings[int(compiled.switch_edge[switches[each.id]])] = each.time
    if not (closings := {edge: time for edge, time in closings.items() if closed[edge]}):
        return snapshot
    latest = max(closings.values()) + SCAN_SKEW
    zeros = [each for each in snapshot.readings if _is_zero(each) and time_of(each) <= latest]
    if not zeros:
        return snapshot
    fed_since, is_fed = np.full(len(grid.nodes), -np.inf), supplied_nodes(grid, closed)
    for edge, time in sorted(closings.items(), key=lambda each: each[1]):
        fed_since[is_fed & ~supplied_nodes(grid, closed & (np.arange(len(closed)) != edge))] = _seconds(
            time + SCAN_SKEW
        )
    dropped = {each.point for each in zeros if _seconds(each.time) <= fed_since[nodes_read(snapshot, each)].max()}
    return replace(snapshot, readings=tuple(each for each in snapshot.readings if each.point not in dropped))


def _is_zero(reading: Reading) -> bool:
    if reading.quantity == "voltage_pu":
        return float(reading.value) < DEAD_BELOW_PU
    return reading.quantity in ("p_kw", "q_kvar", "current_a") and abs(float(reading.value)) < 0.1 * NOISE_KVA


def nodes_read(snapshot: Snapshot, reading: Reading) -> Ints:
    """Where a reading is taken: one node, or the two ends of an edge."""
    network, compiled = snapshot.network, compile_network(snapshot.network)
    element, index = reading.element, compiled.index_of[reading.element][reading.id]
    if element in compiled.node_of:
        return np.asarray(compiled.node_of[element][[index]])
    if element in ("bus", "source"):
        return np.array([index if element == "bus" else compiled.index_of["bus"][network.sources[index].bus]])
    edge = compiled.switch_edge[index] if element == "switch" else index + len(network.lines) * (element == "tap")
    return ends_of(compiled.skeleton, [int(edge)])
