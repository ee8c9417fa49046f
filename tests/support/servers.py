"""A real broker, a real daemon and a real MQTT client, all on loopback."""

import getpass
import json
import os
import queue
import signal
import socket
import subprocess
import sys
import time
import uuid
from pathlib import Path

import httpx
import paho.mqtt.client as paho

TIEPOINT = str(Path(sys.executable).with_name("tiepoint"))
PATIENCE_S = 60


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, patience_s=PATIENCE_S):
    """Returns the first true result."""
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.03)
    return result


def assert_problem(response, status, code):
    assert (response.status_code, response.json()["code"]) == (status, code)
    assert response.headers["content-type"] == "application/problem+json"
    return response.json()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, program, folder, more_config=""):
        """As the shipped configuration has it, but for its address and its disk."""
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config = folder / "mosquitto.conf"
        shipped = (Path(__file__).parents[2] / "config" / "mosquitto.conf").read_text().splitlines()
        kept = "\n".join(line for line in shipped if not line.startswith(("listener", "persistence")))
        own = f"per_listener_settings true\nuser {getpass.getuser()}\nlistener {self.port} 127.0.0.1"
        config.write_text(f"{own}\n{kept}\n{more_config}\n")
        self._command, self._clients = [program, "-c", config], []

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        eventually(lambda: is_listening(self.port))

    def stop(self):
        self._process.kill()
        self._process.wait()

    def send_signal(self, number):
        self._process.send_signal(number)

    def client(self, *topics):
        self._clients.append(MqttClient(self.port, topics))
        return self._clients[-1]

    def close(self):
        for client in self._clients:
            client.close()
        self.stop()


class MqttClient:
    def __init__(self, port, topics, login=(None, None)):
        self.messages, subscribed = queue.Queue(), queue.Queue()
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, uuid.uuid4().hex)
        self._client.on_message = lambda _client, _data, message: self.messages.put(message)
        self._client.on_subscribe = lambda *_: subscribed.put(True)
        self._client.username_pw_set(*login)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        for topic in topics:
            self._client.subscribe(topic, qos=1)
            subscribed.get(timeout=PATIENCE_S)

    def publish(self, topic, payload=b"", retain=False, qos=1):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        self._client.publish(topic, payload, qos=qos, retain=retain).wait_for_publish(PATIENCE_S)

    def publish_all(self, messages):
        for sent in [self._client.publish(topic, payload, qos=1) for topic, payload in messages]:
            sent.wait_for_publish(PATIENCE_S)

    def receive(self, **expected):
        """The next JSON message that has these fields."""
        while True:
            self.last = self.messages.get(timeout=PATIENCE_S)
            document = json.loads(self.last.payload)
            if expected.items() <= document.items():
                return document

    def drain(self):
        return [self.messages.get() for _ in range(self.messages.qsize())]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class _Api:
    def get(self, path, **params):
        return self.http.get(f"/api/v1/networks/{path}", params=params).raise_for_status().json()

    def post(self, path, body=None):
        return self.http.post(f"/api/v1/networks/{path}", json=body).raise_for_status().json()


class Demo(_Api):
    def __init__(self, folder, port=None):
        self.port = port or free_port()
        command = [TIEPOINT, "demo", "--port", str(self.port)]
        self.process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", timeout=300, trust_env=False)

    def __enter__(self):
        eventually(lambda: self.process.poll() is not None or is_listening(self.port))
        self.http.get("/healthz").raise_for_status()
        return self

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.communicate(timeout=PATIENCE_S)

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()
        self.http.close()


class TiepointProcess(_Api):
    def __init__(
        self,
        folder,
        *flags,
        config="",
        environment=None,
        wait_for="/readyz",
        program=(TIEPOINT,),
        port=None,
        has_processes=False,
    ):
        """Worker processes take seconds to start, so a test has them only if it asks."""
        self.port = port or free_port()
        self._log = folder / f"daemon-{self.port}.log"
        settings = folder / f"daemon-{self.port}.toml"
        usual = "interval_s = 100000\nsettle_s = 0.05\n" + "worker_processes = false\n" * (not has_processes)
        settings.write_text(usual + config)
        command = [
            *program,
            "serve",
            "--config",
            settings,
            "--port",
            self.port,
            "--db",
            f"sqlite:///{folder}/tiepoint.db",
            *flags,
        ]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                map(str, command), stderr=log, cwd=folder, env=os.environ | (environment or {})
            )
        # The daemon closes an idle connection after 5 s, and a request sent just then would be lost.
        options = {"timeout": PATIENCE_S, "trust_env": False, "limits": httpx.Limits(keepalive_expiry=2)}
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{self.port}", **options)
        try:
            eventually(lambda: self._answers(wait_for), 300)
        except BaseException:
            self.kill()
            raise

    def _answers(self, path):
        assert self.process.poll() is None, self._log.read_text()
        return is_listening(self.port) and self.http.get(path).status_code == 200

    def send(self, network_id, readings):
        return self.post(f"{network_id}/readings", {"readings": readings})

    def history(self, network_id, **expected):
        return [
            each for each in self.get(f"{network_id}/advice", limit=500)["items"] if expected.items() <= each.items()
        ]

    def check(self, name):
        return self.http.get("/readyz").json()["checks"][name]

    def is_ready(self):
        return self.http.get("/readyz").status_code == 200

    def values(self, network_id):
        """The good readings that it holds, by element, id and quantity."""
        points = self.get(f"{network_id}/points", limit=100_000)["points"]
        return {(each["element"], each["id"], each["quantity"]): each["value"] for each in points}

    def memory_mb(self, field="VmRSS"):
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6

    def metrics(self):
        lines = (line.rsplit(" ", 1) for line in self.http.get("/metrics").text.splitlines() if line[0] != "#")
        return {name: float(value) for name, value in lines}

    def log(self):
        return [json.loads(line) for line in self._log.read_text().splitlines()]

    def terminate(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.http.close()
