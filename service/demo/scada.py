"""A simulated SCADA, which measures the town as sparsely as a utility would and sends its readings over MQTT.

It also plays the operator's hands, carrying out accepted advice, and the protection, which trips on a fault.
"""

import json
import random
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from adapters.mqtt.broker import Broker
from adapters.mqtt.client import MqttLink
from adapters.mqtt.inbox import Message
from algorithms.advice.load_flow import describe_flow, flow_at
from algorithms.constraints.state import solve_state
from algorithms.controls.registry import point_after
from algorithms.model import Advice, ErrorCode, Flow, Network, Policy, Problem, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.topology.feeders import feeder_heads
from algorithms.topology.graph import ends_of, supplied_nodes
from service.demo.day import TownDay
from service.network.device_settings import readings_at

TICK_S = 1.0
_EVERY_NTH_SWITCH_METERED = 8
_METER_ERROR, _VOLTAGE_ERROR = 0.005, 0.0003
_TIES_BEYOND_A_FAULT = 3

Measurement = tuple[str, str, str, Any]


def _as_reading(measurement: Measurement) -> dict[str, Any]:
    return dict(zip(("element", "id", "quantity", "value"), measurement, strict=True))


class SimulatedScada:
    """Simulates the field for the demo: it publishes readings, operates accepted steps, and trips on a fault."""

    def __init__(self, broker: Broker, network_id: str, network: Network, on_advice: Callable[[Advice], None]) -> None:
        self._network_id, self._network, self._on_advice = network_id, network, on_advice
        self._compiled = compiled = compile_network(network)
        self._point, self._day, self._noise = compiled.normal, TownDay(network), random.Random(0)
        heads = feeder_heads(network, compiled.conducting(self._point))
        self._breakers = np.flatnonzero(heads[compiled.switch_edge]).tolist()
        self._automated = np.flatnonzero(~compiled.switch_is_manual).tolist()
        self._indicating: set[int] = set()
        self._faulted: list[int] = []
        self._passing: list[int] = []
        """Those of the faults that go out once their breaker has opened."""
        self._reclosing: list[int] = []
        self._advice: Advice | None = None
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._link = MqttLink(
            broker, "simulated-scada", [f"tiepoint/{network_id}/advice"], self._receive, keeps_session=False
        )

    def start(self) -> None:
        self._link.start()
        threading.Thread(target=self._run, name="scada", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._link.stop()

    @property
    def is_damaged(self) -> bool:
        return bool(self._faulted or self._point.outages)

    def _index_of(self, element: str, element_id: str) -> int:
        if (index := self._compiled.index_of[element].get(element_id)) is None:
            problem = Problem(f"unknown {element}", element=element, id=element_id[:200])
            raise TiepointError(ErrorCode.NOT_FOUND, problem)
        return index

    def throw_fault(self, branch_id: str | None, *, is_momentary: bool = False) -> str:
        """By default where there is much to restore."""
        with self._lock:
            branch_id = self.telling_branch() if branch_id is None else branch_id
            self._faulted.append(branch := self._index_of("branch", branch_id))
            self._passing += [branch] * is_momentary
            return branch_id

    def lose_source(self, source_id: str | None) -> str:
        """By default the first. Its breakers stay closed, so only its meters show it."""
        with self._lock:
            source_id = self._network.sources[0].id if source_id is None else source_id
            grid = self._compiled.skeleton
            node = grid.source_nodes[self._index_of("source", source_id)]
            cut = np.flatnonzero((grid.edges["start"] == node) | (grid.edges["end"] == node)).tolist()
            self._point = replace(self._point, outages=tuple({*self._point.outages, *cut}))
            return source_id

    def telling_branch(self) -> str:
        """The busiest with an automated switch, other than a breaker, and several open points beyond it."""
        grid, closed = self._compiled.skeleton, self._compiled.conducting(self._point)
        edges = self._compiled.switch_edge[self._automated]
        tie_ends, was_fed = ends_of(grid, edges[~closed[edges]]), supplied_nodes(grid, closed)
        flows = flow_at(self._network, self._point, Policy(), allows_loops=True).branches
        busiest = sorted(
            set(edges.tolist()) - set(self._compiled.switch_edge[self._breakers].tolist()),
            key=lambda edge: -flows[edge].current_a,
        )

        def cut_off(edge: int) -> int:
            return int((was_fed & ~supplied_nodes(grid, closed & (np.arange(len(closed)) != edge)))[tie_ends].sum())

        chosen: int = next((edge for edge in busiest if cut_off(edge) >= _TIES_BEYOND_A_FAULT), busiest[0])
        return flows[chosen].id

    def repair(self) -> None:
        with self._lock:
            self._faulted.clear()
            self._passing.clear()
            self._indicating.clear()
            self._point = replace(self._point, outages=())

    def history(self) -> list[dict[str, Any]]:
        """The export of a historian that has kept the feeders' heads and the generators."""
        with self._lock:
            past = list(self._day.past())
        flows = ((time, flow_at(self._network, point, Policy())) for time, point in past)
        return [_as_reading(each) | {"time": time.isoformat()} for time, flow in flows for each in self._powers(flow)]

    def _receive(self, message: Message) -> None:
        if message.payload and message.topic.endswith("/advice"):
            self._advice = advice = Advice.model_validate_json(message.payload)
            self._on_advice(advice)

    def _run(self) -> None:
        while not self._stopping.wait(TICK_S):
            with self._lock:
                if (advice := self._advice) and advice.state == "accepted":
                    self._point = point_after(self._network, self._point, advice.actions[advice.steps_done])
                self._protect()
                readings = list(map(_as_reading, self._measure()))
            self._link.publish(f"tiepoint/{self._network_id}/readings", json.dumps({"readings": readings}))

    def _feeds_a_fault(self, without: list[int]) -> bool:
        compiled, closed = self._compiled, self._compiled.conducting(self._point)
        closed[compiled.switch_edge[without]] = False
        return bool(
            supplied_nodes(compiled.skeleton, closed)[
                ends_of(compiled.skeleton, [each for each in self._faulted if closed[each]])
            ].any()
        )

    def _protect(self) -> None:
        """The fault current passes each switch whose opening would end it, and the breaker among them opens.

        After a momentary fault it recloses at the next scan, and the indicators reset with the voltage.
        """
        for breaker in self._reclosing:
            self._point = self._point.with_switch(breaker, True)
        if self._reclosing and not self._faulted:
            self._indicating.clear()
        self._reclosing = []
        if self._feeds_a_fault([]):
            passed = [switch for switch in self._automated if not self._feeds_a_fault([switch])]
            self._indicating |= set(passed)
            for breaker in set(passed or self._breakers).intersection(self._breakers):
                self._point = self._point.with_switch(breaker, False)
                self._reclosing += [breaker] * bool(self._passing)
        while self._passing:
            self._faulted.remove(self._passing.pop())

    def _noisy(self, value: float, error: float = _METER_ERROR) -> float:
        return round(value * self._noise.gauss(1, error), 4)

    def _powers_at(self, flow: Flow, switches: list[int]) -> Iterator[Measurement]:
        for line in (flow.branches[edge] for edge in self._compiled.switch_edge[switches]):
            yield from (("branch", line.id, name, self._noisy(getattr(line, name))) for name in ("p_kw", "q_kvar"))

    def _powers(self, flow: Flow) -> Iterator[Measurement]:
        yield from self._powers_at(flow, self._breakers)
        yield from (("generator", unit.id, "p_kw", self._noisy(unit.p_kw)) for unit in flow.generators)

    def _measure(self) -> Iterator[Measurement]:
        network, point = self._network, self._point
        state = solve_state(network, self._day.loaded(point, datetime.now(UTC)), Policy())
        self._point = point.with_positions(state.point.positions)  # Local controls go on from where they came to rest.
        yield from self._powers(flow := describe_flow(state))
        for source in network.sources:
            v_pu = flow.buses[self._compiled.index_of["bus"][source.bus]].v_pu
            yield "source", source.id, "voltage_pu", self._noisy(v_pu, _VOLTAGE_ERROR)
        metered = [each for each in self._automated[::_EVERY_NTH_SWITCH_METERED] if each not in self._breakers]
        yield from self._powers_at(flow, metered)
        yield from readings_at(network, self._point)
        yield from (
            ("switch", network.switches[index].id, "fault", index in self._indicating) for index in self._automated
        )
