"""A simulated SCADA: a day's load, speeded up and published over MQTT."""

import json
import math
import random
import threading
from collections.abc import Callable

from adapters.mqtt.client import Broker, Message, MqttLink
from algorithms.model import Advice, Load, Network

TICK_S = 1.0
_HOURS_PER_TICK = 0.2
_FEWEST_CUSTOMERS_OF_A_HOUSING_AREA = 10


def load_factor(load: Load, hour: float) -> float:
    """Homes peak in the morning and the evening, and industry through the working day."""

    def peak(at_hour: float, width_hours: float) -> float:
        return math.exp(-((((hour - at_hour + 12) % 24 - 12) / width_hours) ** 2))

    if (load.customers or 0) >= _FEWEST_CUSTOMERS_OF_A_HOUSING_AREA:
        return 0.3 + 0.35 * peak(7.5, 1.5) + 0.15 * peak(13, 3) + 0.68 * peak(19, 2.5)
    return 0.2 + 0.6 * peak(10, 2.6) + 0.6 * peak(14.5, 2.6)


class SimulatedScada:
    def __init__(
        self, broker: Broker, network_id: str, network: Network, on_advice: Callable[[float, Advice], None]
    ) -> None:
        self._network_id, self._network, self._on_advice = network_id, network, on_advice
        self._hour = 6.0
        self._noise = random.Random(0)
        self._stopping = threading.Event()
        self._link = MqttLink(
            broker, "simulated-scada", [f"tiepoint/{network_id}/advice"], self._receive, keeps_session=False
        )

    def start(self) -> None:
        self._link.start()
        threading.Thread(target=self._run, name="scada", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._link.stop()

    def _receive(self, message: Message) -> None:
        if message.payload:
            self._on_advice(self._hour, Advice.model_validate_json(message.payload))

    def _run(self) -> None:
        while not self._stopping.wait(TICK_S):
            self._hour = (self._hour + _HOURS_PER_TICK) % 24
            readings = []
            for load in self._network.loads:
                factor = load_factor(load, self._hour) * self._noise.gauss(1, 0.02)
                readings += [
                    {"element": "load", "id": load.id, "quantity": quantity, "value": round(value * factor, 2)}
                    for quantity, value in (("p_kw", load.p_kw), ("q_kvar", load.q_kvar))
                ]
            self._link.publish(f"tiepoint/{self._network_id}/readings", json.dumps({"readings": readings}))
