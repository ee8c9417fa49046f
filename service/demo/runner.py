"""Starts the demo's broker, daemon and simulated SCADA, and prints the advice as it changes."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import SecretStr

from adapters.formats.examples import load_example
from algorithms.model import Advice
from service.demo.broker import start_broker
from service.demo.scada import SimulatedScada
from service.operations.logs import configure_logging
from service.operations.settings import Settings
from service.server import Service

_NAME = "demo"
_INTERVAL_S = 5.0
# The default policy, with its times shortened as the day is.
_POLICY = {
    "hold_s": 30.0,
    "load_range_s": 20.0,
    "payback_over_s": 240.0,
    "max_age_s": 20.0,
    "max_daily_switch_operations": None,
    "max_daily_capacitor_operations": None,
}


def run_demo(
    port: int,
    mqtt_port: int,
    show_compiling: Callable[[str], None],
    list_counts: Callable[[dict[str, int]], str],
) -> None:
    """Run until stopped. The command line passes in how it announces a compilation and words a network's size."""
    configure_logging("warning", "text")
    broker, network = start_broker(mqtt_port), load_example(_NAME)
    with tempfile.TemporaryDirectory(prefix="tiepoint-demo-") as folder:
        # Built without validation, which would read the environment: a real daemon's settings must not reach the demo.
        places = {"port": port, "mqtt": SecretStr(f"mqtt://{broker}"), "db": str(Path(folder, "demo.db"))}
        settings = Settings.model_construct(**places, interval_s=_INTERVAL_S, history_step_s=5, policy=_POLICY)  # type: ignore[arg-type]
        service = Service(settings, {_NAME: network}, keeps_mqtt_session=False, on_compiling=show_compiling)
        url = f"http://127.0.0.1:{service.port}"
        print(f"An invented town: {list_counts(network.counts())}. A day passes in four minutes.")
        print(f"Console        {url}/")
        print(f"MQTT           mqtt://{broker}, topics tiepoint/{_NAME}/#")
        print(f"Throw a fault  curl -X POST {url}/api/v1/demo/fault")
        print("The simulated SCADA carries out what you accept. Stop with Ctrl-C.\n", flush=True)
        scada = SimulatedScada(broker, _NAME, network, _Narrator(url).narrate)
        scada.start()
        service.run(on_stop=scada.stop, more_routes=_demo_routes(scada))


def _demo_routes(scada: SimulatedScada) -> APIRouter:
    router = APIRouter(prefix="/demo", tags=["demo"])

    @router.post("/fault")
    def throw_fault(branch: Annotated[str | None, Body(embed=True)] = None) -> dict[str, str]:
        """In the simulated network. The daemon learns of it only through the readings."""
        return {"branch": scada.throw_fault(branch)}

    @router.delete("/fault", status_code=204)
    def repair() -> None:
        """Repair every fault and reset the indicators. Clearing the tags is still the operator's to do."""
        scada.repair()

    return router


class _Narrator:
    """Prints each new advice and each change of its state, with the simulated time of day."""

    def __init__(self, url: str) -> None:
        self._url, self._told = url, ("", "", 0, 0)

    def narrate(self, hour: float, advice: Advice) -> None:
        """What is new; and an advice that stands, every three hours of the simulated day."""
        news, told = (advice.id, advice.state, advice.steps_done, int(hour // 3)), self._told
        if news == told:
            return
        self._told, lines = news, [f"{advice.status.replace('_', ' ')}: {advice.reason}"]
        if advice.state == "proposed" and advice.id != told[0]:
            lines.append(", ".join(map(str, advice.actions)))
            lines.append(f"To accept: curl -X POST {self._url}/api/v1/networks/{_NAME}/advice/{advice.id}/accept")
        elif advice.state == "accepted":
            lines = [f"done: {advice.actions[advice.steps_done - 1]}" if advice.steps_done else "accepted"]
        elif advice.state not in ("proposed", "noted"):
            lines = [f"{advice.state.replace('_', ' ')}: {advice.state_reason}"]
        print(f"{int(hour):02}:{int(hour % 1 * 60):02}  " + "\n       ".join(lines), flush=True)
