"""Starts the demo's broker, daemon and simulated SCADA, and prints the advice as it changes."""

import json
import tempfile
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path

from pydantic import SecretStr

from algorithms.model import Advice
from service.demo.broker import start_broker
from service.demo.routes import demo_routes
from service.demo.scada import SimulatedScada
from service.demo.town import dressed_town
from service.operations.logs import configure_logging
from service.operations.settings import Settings
from service.server import Service

_NAME = "demo"
_INTERVAL_S = 10.0
# The default policy, with its times shortened to those of a visit.
_POLICY = {
    "hold_s": 30.0,
    "load_range_s": 20.0,
    "payback_over_s": 240.0,
    "max_age_s": 30.0,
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
    broker, network = start_broker(mqtt_port), dressed_town()
    with tempfile.TemporaryDirectory(prefix="tiepoint-demo-") as folder:
        # Built without validation, which would read the environment: a real daemon's settings must not reach the demo.
        places = {"port": port, "mqtt": SecretStr(f"mqtt://{broker}"), "db": str(Path(folder, "demo.db"))}
        places["worker_processes"] = False  # One small network is advised sooner without them.
        times = {"interval_s": _INTERVAL_S, "history_step_s": 10, "fault_settle_s": 4.0}
        settings = Settings.model_construct(**places, **times, policy=_POLICY)  # type: ignore[arg-type]
        service = Service(settings, {_NAME: network}, keeps_mqtt_session=False, on_compiling=show_compiling)
        url = f"http://127.0.0.1:{service.port}"
        print(f"An invented town: {list_counts(network.counts())}. Its evening peak is three hours away.")
        print(f"Console        {url}/")
        print(f"MQTT           mqtt://{broker}, topics tiepoint/{_NAME}/#")
        print(f"Throw a fault  with the console's buttons, or curl -X POST {url}/api/v1/demo/fault")
        print("The simulated SCADA carries out what you accept. Stop with Ctrl-C.\n", flush=True)
        narrator = _Narrator(url)
        scada = SimulatedScada(broker, _NAME, network, narrator.narrate)
        scada.start()
        arguments = (scada, service.port, narrator.has_advised)
        threading.Thread(target=_send_history, args=arguments, name="historian", daemon=True).start()
        service.run(on_stop=scada.stop, more_routes=demo_routes(scada))


def _send_history(scada: SimulatedScada, port: int, has_advised: threading.Event) -> None:
    """Give the daemon the past days to forecast from, once that no longer delays the first advice."""
    has_advised.wait()
    export = json.dumps({"readings": scada.history()})
    with suppress(ConnectionError), closing(HTTPConnection("127.0.0.1", port)) as daemon:  # It may be stopping.
        daemon.request("POST", f"/api/v1/networks/{_NAME}/history", export)
        daemon.getresponse().read()


class _Narrator:
    """Prints each new advice and each change of its state."""

    def __init__(self, url: str) -> None:
        self._url, self._told, self.has_advised = url, ("", "", 0), threading.Event()

    def narrate(self, advice: Advice) -> None:
        news, told = (advice.id, advice.state, advice.steps_done), self._told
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
        print(f"{datetime.now().astimezone():%H:%M:%S}  " + "\n          ".join(lines), flush=True)
        if advice.status != "withheld":
            self.has_advised.set()
