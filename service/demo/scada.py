"""A simulated SCADA: a day's load, speeded up and measured as sparsely as a utility would, over MQTT.

It also plays the operator's hands, carrying out accepted advice, and the protection, which trips on a fault.
"""

import json
import math
import random
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from adapters.mqtt.broker import Broker
from adapters.mqtt.client import MqttLink
from adapters.mqtt.inbox import Message
from algorithms.advice.load_flow import describe_flow, flow_at
from algorithms.constraints.state import solve_state
from algorithms.controls.registry import point_after
from algorithms.model import Advice, ErrorCode, Load, Network, Policy, Problem, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.topology.feeders import feeder_heads
from algorithms.topology.graph import ends_of, supplied_nodes
from service.network.device_settings import readings_at

TICK_S = 1.0
_HOURS_PER_TICK = 0.1
_FEWEST_CUSTOMERS_OF_A_HOUSING_AREA = 10
_EVERY_NTH_SWITCH_METERED = 8
_METER_ERROR = 0.005
_TIES_BEYOND_A_FAULT = 3

Measurement = tuple[str, str, str, Any]


def load_factor(load: Load, hour: float) -> float:
    """Homes peak in the morning and the evening, and industry through the working day."""

    def peak(at_hour: float, width_hours: float) -> float:
        return math.exp(-((((hour - at_hour + 12) % 24 - 12) / width_hours) ** 2))

    if (load.customers or 0) >= _FEWEST_CUSTOMERS_OF_A_HOUSING_AREA:
        return 0.3 + 0.35 * peak(7.5, 1.5) + 0.15 * peak(13, 3) + 0.68 * peak(19, 2.5)
    return 0.2 + 0.6 * peak(10, 2.6) + 0.6 * peak(14.5, 2.6)


def sun_factor(hour: float) -> float:
    """Of a solar farm's rating."""
    return 0.85 * max(math.sin(math.pi * (hour - 6) / 13), 0)


class SimulatedScada:
    """Simulates the field for the demo: it publishes readings, operates accepted steps, and trips on a fault."""

    def __init__(
        self, broker: Broker, network_id: str, network: Network, on_advice: Callable[[float, Advice], None]
    ) -> None:
        self._network_id, self._network, self._on_advice = network_id, network, on_advice
        self._compiled = compiled = compile_network(network)
        self._point, self._hour, self._noise = compiled.normal, 6.0, random.Random(0)
        heads = feeder_heads(network, compiled.conducting(self._point))
        self._breakers = np.flatnonzero(heads[compiled.switch_edge]).tolist()
        self._automated = np.flatnonzero(~compiled.switch_is_manual).tolist()
        self._indicating: set[int] = set()
        self._faulted: list[int] = []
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

    def throw_fault(self, branch_id: str | None) -> str:
        """By default where there is much to restore."""
        with self._lock:
            branches = self._compiled.index_of["branch"]
            branch_id = self._telling_branch() if branch_id is None else branch_id
            if branch_id not in branches:
                raise TiepointError(
                    ErrorCode.NOT_FOUND, Problem("unknown branch", element="branch", id=branch_id[:200])
                )
            self._faulted.append(branches[branch_id])
            return branch_id

    def _telling_branch(self) -> str:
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
            self._indicating.clear()

    def _receive(self, message: Message) -> None:
        if message.payload and message.topic.endswith("/advice"):
            self._advice = advice = Advice.model_validate_json(message.payload)
            self._on_advice(self._hour, advice)

    def _run(self) -> None:
        while not self._stopping.wait(TICK_S):
            with self._lock:
                self._hour = (self._hour + _HOURS_PER_TICK) % 24
                if (advice := self._advice) and advice.state == "accepted":
                    self._point = point_after(self._network, self._point, advice.actions[advice.steps_done])
                self._protect()
                readings = [
                    dict(zip(("element", "id", "quantity", "value"), each, strict=True)) for each in self._measure()
                ]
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
        """The fault current passes each switch whose opening would end it, and the breaker among them opens."""
        if self._feeds_a_fault([]):
            passed = [switch for switch in self._automated if not self._feeds_a_fault([switch])]
            self._indicating |= set(passed)
            for breaker in set(passed or self._breakers).intersection(self._breakers):
                self._point = self._point.with_switch(breaker, False)

    def _measure(self) -> Iterator[Measurement]:
        network, point = self._network, self._point
        factors = [load_factor(load, self._hour) * self._noise.gauss(1, 0.02) for load in network.loads]
        sun_kva = np.array([(unit.rating_kva or 0) * sun_factor(self._hour) for unit in network.generators], complex)
        state = solve_state(network, replace(point, load_kva=point.load_kva * factors, generator_kva=sun_kva), Policy())
        self._point = point.with_positions(state.point.positions)  # Local controls go on from where they came to rest.
        flow = describe_flow(state)

        def noisy(value: float) -> float:
            return round(value * self._noise.gauss(1, _METER_ERROR), 2)

        for switch in self._breakers:
            head = flow.branches[self._compiled.switch_edge[switch]]
            yield from (
                ("branch", head.id, quantity, noisy(getattr(head, quantity))) for quantity in ("p_kw", "q_kvar")
            )
        for switch in self._automated[::_EVERY_NTH_SWITCH_METERED]:
            yield "switch", flow.switches[switch].id, "current_a", noisy(flow.switches[switch].current_a)
        yield from (("generator", unit.id, "p_kw", noisy(unit.p_kw)) for unit in flow.generators)
        yield from readings_at(network, self._point)
        yield from (
            ("switch", network.switches[index].id, "fault", index in self._indicating) for index in self._automated
        )
