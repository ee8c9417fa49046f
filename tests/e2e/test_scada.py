import json
import subprocess
import time
from contextlib import closing

import pytest
import trustme

from adapters.formats.native import to_json
from tests.support import needs
from tests.support.control_room import reading_of
from tests.support.networks import edited, load, load_readings_of
from tests.support.servers import Mosquitto, assert_problem, eventually, free_port
from tests.support.sparkplug import BOOLEAN, FLOAT, life, metric, payload

BARAN33, URL = load("baran33"), "/api/v1/networks/baran33"
POINT_MAP = """topic,tag,element,id,quantity,scale,sign,unit,open,closed
plant/head/mw,,source,1,p_kw,,-,MW,,
field/tie35,,switch,35,state,,,,1,2
,Ch1.RTU.P18,load,18,p_kw,0.1,,,,
telegraf/#,rtu.p{bay=F19},load,19,p_kw,,,W,,
telegraf/#,rtu.p{bay=F20},load,20,p_kw,,,W,,
telegraf/#,meter.p,load,21,p_kw,,,,,
spBv1.0/grid/rtu,P22,load,22,p_kw,,,,,
spBv1.0/grid/DDATA/rtu/bay,CB,switch,7,state,,,,false,true
"""


@pytest.fixture
def mapped(serve, broker, tmp_path):
    def start(settings=""):
        (tmp_path / "points.csv").write_text(POINT_MAP)
        config = f"{settings}\n[networks.baran33]\npath = 'baran33'\npoint_map = 'points.csv'"
        return serve("--mqtt", broker.url, config=config)

    return start


def point(daemon, element, name):
    return daemon.get("baran33/points", element=element, id=name)["points"][0]


def unmapped(daemon):
    return {(each["topic"], each["tag"]): each for each in daemon.http.get("/api/v1/unmapped").json()["points"]}


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_every_dialect_arrives_and_the_rest_is_listed(mapped, broker, version):
    scada, now_s = broker.client("tiepoint/baran33/errors"), int(time.time())
    scada.publish("field/tie35", b"1", retain=True)
    scada.publish("plant/head/mw", b"-9", retain=True)
    daemon = mapped(f"mqtt_version = '{version}'\nscada_topics = ['plant/#', 'kepware']")
    eventually(lambda: point(daemon, "switch", "35")["value"] == "open")
    assert point(daemon, "source", "1")["status"] == "silent"

    tags = [{"id": name, "v": 800, "q": True, "t": now_s * 1000} for name in ("Ch1.RTU.P18", "Ch1.RTU.Spare")]
    scada.publish("plant/head/mw", b"-3.5")
    scada.publish("kepware", {"timestamp": now_s * 1000, "values": tags})
    scada.publish(
        "telegraf/a", {"name": "rtu", "tags": {"bay": "F19", "host": "h"}, "fields": {"p": 7e4}, "timestamp": now_s}
    )
    scada.publish("telegraf/a", f"rtu,bay=F20,host=h p=60000i {now_s}000000000\nrtu,bay=F99 p=1".encode())
    scada.publish("plant/other", b"<b>1</b>")
    scada.publish("plant/junk", b"{broken")
    eventually(lambda: len(unmapped(daemon)) == 4)
    advice = eventually(lambda: daemon.history("baran33", status="recommended"))[0]
    assert advice["before"]["loss_kw"] > 100
    eventually(lambda: [point(daemon, "load", each)["value"] for each in ("18", "19", "20")] == [80, 70, 60])
    listed = unmapped(daemon)
    assert listed.keys() == {
        ("kepware", "Ch1.RTU.Spare"),
        ("telegraf/a", "rtu.p{bay=F99}"),
        ("plant/other", ""),
        ("plant/junk", ""),
    }
    assert (listed["plant/other", ""]["value"], "broken JSON" in listed["plant/junk", ""]["problem"]) == (
        "<b>1</b>",
        True,
    )
    assert daemon.get("baran33/points")["counts"] == {"good": 5, "bad": 0, "silent": 3}

    scada.publish("kepware", {"values": [{"id": "Ch1.RTU.P18", "v": "", "q": False}]})
    scada.publish("telegraf/a", b"meter,id=a p=1\nmeter,id=b p=2\nmeter,id=a p=1")
    assert "matches both" in scada.receive()["detail"]
    assert [point(daemon, "load", each)["status"] for each in ("18", "21")] == ["bad", "bad"]

    daemon.kill()
    scada.publish("field/tie35", b"2", retain=True)
    scada.publish("plant/head/mw", b"-2")
    daemon = mapped(f"mqtt_version = '{version}'")
    eventually(lambda: point(daemon, "source", "1")["value"] == 2000)
    assert point(daemon, "switch", "35")["value"] == "closed"

    daemon.kill()
    scada.publish("field/tie35", b"1", retain=True)
    daemon = mapped(f"mqtt_version = '{version}'\nmqtt_client_id = 'new'")  # With no session, nothing is queued.
    eventually(lambda: "in doubt" in (point(daemon, "switch", "35")["problem"] or ""))


def test_a_point_map_over_rest_takes_effect_at_once_and_is_kept(serve, broker):
    daemon, scada = serve("--network", "baran33", "--mqtt", broker.url), broker.client()
    push = {"url": "/api/v1/scada", "params": {"topic": "plant/head/mw"}, "content": "-3"}
    assert daemon.http.post(**push).json() == {"accepted": 0, "unmapped": 1, "problems": []}
    bad = daemon.http.put(f"{URL}/point-map", content=POINT_MAP.replace("load,18", "load,99"))
    assert assert_problem(bad, 422, "invalid_point_map")["detail"].startswith("point-map.csv, row 4, load '99'")
    assert daemon.http.put(f"{URL}/point-map", content=POINT_MAP.encode("utf-16")).json()["points"] == 8
    assert (unmapped(daemon), daemon.http.post(**push).json()["accepted"]) == ({}, 1)
    eventually(lambda: scada.publish("field/tie35", b"2") or point(daemon, "switch", "35")["value"] == "closed")
    daemon.kill()
    daemon = serve()
    assert len(daemon.get("baran33/point-map")["points"]) == 8
    daemon.http.delete(f"{URL}/point-map")
    assert daemon.http.post(**push).json()["unmapped"] == 1


def test_a_sparkplug_host(mapped, broker):
    edge, state = broker.client("spBv1.0/grid/NCMD/rtu"), broker.client("spBv1.0/STATE/tp")
    daemon = mapped("sparkplug_host_id = 'tp'\npolicy = { max_age_s = 3 }")
    birth = state.receive(online=True)

    def is_asked_for_a_birth():
        asked = edge.messages.get(timeout=30)
        return b"Node Control/Rebirth" in asked.payload and not asked.retain

    def be_born(number):
        edge.publish("spBv1.0/grid/NBIRTH/rtu", payload(0, life(number), metric("P22", FLOAT, 50.0, alias=1)), qos=0)
        metrics = (metric("CB", BOOLEAN, True, alias=2), metric("Spare", FLOAT, 1.0))
        edge.publish("spBv1.0/grid/DBIRTH/rtu/bay", payload(1, *metrics), qos=0)
        eventually(lambda: point(daemon, "switch", "7")["value"] == "closed")

    assert is_asked_for_a_birth()
    be_born(1)
    edge.publish("spBv1.0/grid/NDATA/rtu", payload(2, metric(1, FLOAT, 75.0, is_typed=False)), qos=0)
    changed = eventually(lambda: (found := point(daemon, "load", "22"))["value"] == 75 and found)
    assert eventually(lambda: (found := point(daemon, "load", "22"))["time"] > changed["time"] and found)["value"] == 75
    assert list(unmapped(daemon)) == [("spBv1.0/grid/rtu/bay", "Spare")]

    edge.publish("spBv1.0/grid/NDEATH/rtu", payload(None, life(1)))
    eventually(lambda: daemon.get("baran33/points")["counts"]["bad"] == 2)
    be_born(2)
    edge.publish("spBv1.0/STATE/tp", {"online": False, "timestamp": 1}, retain=True)
    assert state.receive(online=True) == birth
    daemon.kill()
    assert state.receive(online=False)["timestamp"] == birth["timestamp"]
    daemon = mapped("sparkplug_host_id = 'tp'\npolicy = { max_age_s = 3 }")  # The node has died unheard meanwhile.
    eventually(lambda: point(daemon, "switch", "7")["status"] == "bad")


def test_tls_with_a_client_certificate_and_a_password_from_a_file(serve, tmp_path):
    authority, port = trustme.CA(), free_port()
    for name, pem in {
        "ca.pem": authority.cert_pem,
        "other-ca.pem": trustme.CA().cert_pem,
        "server.pem": authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
        "client.pem": (client := authority.issue_cert("tiepoint.example")).cert_chain_pems[0],
        "client.key": client.private_key_pem,
    }.items():
        pem.write_to_path(tmp_path / name)
    subprocess.run([needs.program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "tp", "pass word"], check=True)
    (tmp_path / "right").write_text("pass word\n")
    (tmp_path / "wrong").write_text("guess\n")
    files = {"cafile": "ca.pem", "certfile": "server.pem", "keyfile": "server.pem", "password_file": "users"}
    secured = f"listener {port} 127.0.0.1\nrequire_certificate true\n"
    secured += "".join(f"{name} {tmp_path / file}\n" for name, file in files.items())
    right = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key", "password_file": "right"}
    with closing(Mosquitto(needs.program("mosquitto"), tmp_path, secured)) as broker:
        broker.start()
        for change, detail in (
            ({"ca_file": "other-ca.pem"}, "certificate verify failed"),
            ({"cert_file": None, "key_file": None}, "certificate"),
            ({"password_file": "wrong"}, "Not authorized"),
            ({}, "connected to"),
        ):
            config = "".join(f"mqtt_{name} = '{file}'\n" for name, file in (right | change).items() if file)
            flags = ("--network", "baran33", "--mqtt", f"mqtts://tp@127.0.0.1:{port}")
            daemon = serve(*flags, config=config + "mqtt_version = 5", wait_for="/healthz")
            eventually(lambda daemon=daemon, detail=detail: detail in daemon.check("mqtt")["detail"], 20)
            if change:
                daemon.kill()
        assert broker.client("tiepoint/baran33/advice").receive()["network"] == "baran33"
    assert "pass word" not in json.dumps(daemon.log())


def test_flat_topics_show_each_step_while_it_is_due(serve, broker):
    flags, config = ("--mqtt", broker.url), "flat_topics = true\n[policy]\nmax_operations = 2"
    daemon, odd = serve(*flags, config=config), "switch/a%2Fb%2B%23"
    daemon.http.put(URL, content=to_json(edited(BARAN33, switches={"35": {"id": "a/b+#"}})))
    daemon.send("baran33", load_readings_of(BARAN33))
    advice = eventually(lambda: daemon.history("baran33", state="proposed"))[0]
    scada, retained = broker.client("tiepoint/baran33/devices/#", "tiepoint/baran33/summary/#"), {}

    def shows(expected):
        retained.update({each.topic.split("/", 3)[3]: each.payload.decode() for each in scada.drain()})
        return expected.items() <= retained.items()

    steps = {f"{odd}/action": "close", f"{odd}/step": "1", "switch/8/action": "open", "switch/8/step": "2"}
    eventually(lambda: shows(steps | {"id": advice["id"], "state": "proposed"}))
    assert float(retained["saving_kw"]) == pytest.approx(49.184, abs=1e-3)
    daemon.send("baran33", [reading_of(advice["actions"][0])])
    eventually(lambda: shows({f"{odd}/action": "none", f"{odd}/step": "0", "switch/8/action": "open"}))
    daemon.send("baran33", [reading_of(advice["actions"][1])])
    second = eventually(lambda: daemon.history("baran33", state="proposed"))[0]
    device = f"switch/{second['actions'][0]['device']}/action"
    eventually(lambda: shows({device: "close", "switch/8/action": "none"}))

    daemon.kill()
    daemon = serve(config=config.replace("true", "false"))
    daemon.post("baran33/advice", {"max_operations": 0})
    daemon.kill()
    daemon = serve(*flags, config=config)
    eventually(lambda: shows({device: "none", "status": "no_change"}))
    daemon.http.delete(URL)
    eventually(lambda: shows({"status": ""}))
