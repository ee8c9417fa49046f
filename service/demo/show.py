"""Put the demo together and narrate it."""

import tempfile
from pathlib import Path

from pydantic import SecretStr

from adapters.formats.examples import load_example
from algorithms.model import Advice
from service.cli import display
from service.demo.broker import start_broker
from service.demo.scada import SimulatedScada
from service.logs import configure_logging
from service.server import Service
from service.settings import Settings
from service.warmup import warm_up

_NAME = "demo"
_INTERVAL_S = 5.0


def run_demo(port: int, mqtt_port: int) -> None:
    configure_logging("warning", "text")
    broker, network = start_broker(mqtt_port), load_example(_NAME)
    with tempfile.TemporaryDirectory(prefix="tiepoint-demo-") as folder:
        # Built without validation, which would read the environment: a real daemon's settings must not reach the demo.
        settings = Settings.model_construct(
            port=port, mqtt=SecretStr(f"mqtt://{broker}"), db=str(Path(folder, "demo.db")), interval_s=_INTERVAL_S
        )
        service = Service(settings, {_NAME: network}, keeps_mqtt_session=False)
        with display.patience():
            warm_up(["ibe", "auto"])
        print(f"An invented town: {display.list_counts(network.counts())}. A day passes in two minutes.")
        print(f"REST  http://127.0.0.1:{service.port}/docs")
        print(f"MQTT  mqtt://{broker}, topics tiepoint/{_NAME}/#")
        print("Stop with Ctrl-C.\n", flush=True)
        scada = SimulatedScada(broker, _NAME, network, _narrate)
        scada.start()
        service.run(on_stop=scada.stop)


def _narrate(hour: float, advice: Advice) -> None:
    line = f"{int(hour):02}:{int(hour % 1 * 60):02}  {advice.status.replace('_', ' ')}: {advice.reason}"
    if advice.actions:
        line += "\n       " + ", ".join(f"{action.kind} {action.device}" for action in advice.actions)
    print(line, flush=True)
