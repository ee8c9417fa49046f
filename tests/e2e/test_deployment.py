"""The files in config/, against the programs that read them and the daemon that they describe."""

import getpass
import json
import re
import subprocess
from pathlib import Path

import yaml

from service.operations.settings import Settings
from tests.support import needs
from tests.support.networks import ROOT, load, load_readings_of
from tests.support.servers import MqttClient, eventually, free_port, is_listening

PROMETHEUS, COMPOSE = ROOT / "config" / "prometheus", yaml.safe_load((ROOT / "compose.yaml").read_text())


def promtool(*arguments, **options):
    command = [needs.program("promtool"), *arguments]
    done = subprocess.run(command, cwd=PROMETHEUS, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_passes_its_test():
    promtool("check", "config", "--syntax-only", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")
    tested = re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts.test.yml").read_text())
    assert set(tested) == set(re.findall(r"alert: (\w+)", (PROMETHEUS / "alerts.yml").read_text()))


def test_alerts_and_dashboard_ask_for_metrics_that_the_daemon_has(serve, broker, tmp_path):
    daemon, name = serve("--mqtt", broker.url), 'the "north" {grid}'
    daemon.http.put(f"/api/v1/networks/{name}", content=(ROOT / "adapters/formats/examples/baran33.json").read_text())
    daemon.send(name, load_readings_of(load("baran33")))
    daemon.post(f"{name}/advice")
    promtool("check", "metrics", input=(scraped := daemon.http.get("/metrics").text))

    panels = json.loads((ROOT / "config/grafana/dashboards/tiepoint.json").read_text())["panels"]
    queries = [{"record": "panel", "expr": target["expr"]} for panel in panels for target in panel["targets"]]
    (tmp_path / "panels.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": queries}]}))
    promtool("check", "rules", "--lint=none", tmp_path / "panels.yml")
    asked = set(re.findall(r"tiepoint_\w+", json.dumps(queries) + (PROMETHEUS / "alerts.yml").read_text()))
    assert len(asked) > 10
    assert asked <= set(re.findall(r"^tiepoint_\w+", scraped, re.MULTILINE))


def test_compose_names_only_settings_files_and_secrets_that_exist(tmp_path):
    subprocess.run(["sh", ROOT / "config" / "make-secrets.sh"], cwd=tmp_path, check=True)
    assert all((tmp_path / secret["file"]).is_file() for secret in COMPOSE["secrets"].values())
    for service in COMPOSE["services"].values():
        assert set(re.findall(r"/run/secrets/(\w+)", json.dumps(service))) <= set(service["secrets"])
        assert all((ROOT / each.split(":")[0]).exists() for each in service["volumes"] if each.startswith("."))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
    names = {name.removeprefix("TIEPOINT_").lower() for name in COMPOSE["services"]["tiepoint"]["environment"]}
    assert names - Settings.model_fields.keys() == {"config"}


def test_with_composes_secrets_prometheus_may_scrape_and_the_scada_may_send_readings_and_not_advice(serve, tmp_path):
    subprocess.run(["sh", ROOT / "config" / "make-secrets.sh"], cwd=tmp_path, check=True)
    port, user, secrets = free_port(), getpass.getuser(), tmp_path / "secrets"
    places = {"/mosquitto/config": tmp_path, "/mosquitto/data": tmp_path, "/tmp/access": tmp_path / "access"}
    places |= {"/run/secrets": secrets, "listener 1883": f"user {user}\nlistener {port} 127.0.0.1"}
    places |= {"-R mosquitto": f"-R {user}", "exec mosquitto": f"exec {needs.program('mosquitto')}"}
    for path in (ROOT / "config" / "compose-mosquitto").iterdir():
        (tmp_path / path.name).write_text(re.sub("|".join(places), lambda old: str(places[old[0]]), path.read_text()))
    with subprocess.Popen(["sh", tmp_path / "start.sh"], stderr=subprocess.DEVNULL) as server:
        try:
            eventually(lambda: is_listening(port))
            environment = {"TIEPOINT_MQTT_PASSWORD_FILE": str(secrets / "mqtt_tiepoint_password")}
            compose = COMPOSE["services"]["tiepoint"]["environment"]
            environment |= {
                name: compose[name].replace("/run/secrets", str(secrets)) for name in compose if "TOKEN" in name
            }
            url = f"mqtt://tiepoint@127.0.0.1:{port}"
            http = serve("--network", "baran33", "--mqtt", url, environment=environment).http
            scrape = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())["scrape_configs"][0]
            token = (secrets / Path(scrape["authorization"]["credentials_file"]).name).read_text()
            assert http.get("/metrics").status_code == 401
            http.headers["Authorization"] = f"Bearer {token}"
            assert (http.get("/metrics").status_code, http.get("/api/v1/whoami").json()["role"]) == (200, "viewer")
            scada = MqttClient(
                port,
                ["tiepoint/+/advice", "tiepoint/+/errors"],
                ("scada", (secrets / "mqtt_scada_password").read_text()),
            )
            scada.publish("tiepoint/baran33/advice", {"status": "recommended", "forged": True})
            scada.publish("tiepoint/baran33/readings", {"readings": load_readings_of(load("baran33"))})
            assert "forged" not in scada.receive(status="recommended")
            scada.publish("tiepoint/baran33/forecast", {"readings": []})
            assert scada.receive(topic="tiepoint/baran33/forecast")["code"] == "invalid_reading"
            scada.close()
        finally:
            server.kill()
