"""What has waited in a real broker is kept, and does not pass for news."""

import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from adapters.mqtt import backlog
from tests.support.control_room import switch
from tests.support.networks import load, load_readings_of
from tests.support.servers import eventually

READINGS, RUN, ERRORS = (f"tiepoint/baran33/{kind}" for kind in ("readings", "run", "errors"))
POINT_MAP = "topic,element,id,quantity,open,closed\nhead,source,1,p_kw\ntie,switch,35,state,0,1\n"


def power(name, value, **more):
    return {"element": "load", "id": name, "quantity": "p_kw", "value": value, **more}


@pytest.mark.parametrize(("version", "qos"), [("3.1.1", 1), ("5", 0)])
def test_what_has_waited_is_as_old_as_the_absence_and_a_run_is_dropped(broker_with, bridged, version, qos):
    broker = broker_with("max_inflight_messages 10")  # So most of the queue comes long after the subscriptions.
    scada, settings = broker.client(ERRORS), {"mqtt_version": version, "policy": {"max_age_s": 1}}
    first = bridged(broker, POINT_MAP, **settings).ready()
    scada.publish("head", b"1", qos=qos)
    eventually(lambda: first.good("source", "1", "p_kw"))
    first.stop()
    stopped_at = datetime.now(UTC)
    for value in range(2, 101):
        scada.publish("head", str(value).encode(), qos=qos)
    scada.publish("tie", b"0", qos=qos)
    scada.publish(READINGS, {"readings": load_readings_of(load("baran33"))}, qos=qos)
    scada.publish(READINGS, {"readings": [power("5", 7, time=(timed_at := datetime.now(UTC)).isoformat())]}, qos=qos)
    scada.publish(RUN, {"seed": 1}, qos=qos)
    time.sleep(1)

    daemon = bridged(broker, POINT_MAP, **settings).ready()
    assert "has waited" in scada.receive(topic=RUN)["detail"]
    head, untimed = daemon.reading("source", "1", "p_kw"), daemon.reading("load", "6", "p_kw")
    assert (head.value, untimed.value, daemon.good("switch", "35", "state")) == (100, 60, "open")
    assert stopped_at - timedelta(seconds=10) < head.time == untimed.time < stopped_at
    assert daemon.reading("load", "5", "p_kw").time == timed_at
    assert daemon.advise().status == "withheld"

    advice, sent_at = broker.client("tiepoint/baran33/advice"), datetime.now(UTC)
    scada.publish("head", b"3900", qos=qos)
    scada.publish(RUN, {"seed": 2, "max_age_s": 60}, qos=qos)
    assert advice.receive(trigger="mqtt")["solver"]["seed"] == 2
    assert daemon.reading("source", "1", "p_kw").time > sent_at
    stored = [json.loads(each) for _, each in daemon.daemon.store.list_advice("baran33", 100)]
    assert [each["trigger"] for each in stored].count("mqtt") == 1


def test_qos_0_loses_nothing_that_is_sent_while_the_daemon_stops(broker_with, bridged):
    broker = broker_with()
    scada, first = broker.client(), bridged(broker, POINT_MAP).ready()
    first.bridge.stop_receiving()  # It stays connected until its last advice is out.
    scada.publish(READINGS, {"readings": [switch("35", "open")]}, qos=0)
    scada.publish("nothing", b"")
    first.stop()
    second = bridged(broker, POINT_MAP)
    eventually(lambda: second.good("switch", "35", "state") == "open")


def test_what_waits_while_the_daemon_is_held_up_is_no_news_either(broker_with, bridged, monkeypatch):
    monkeypatch.setattr(backlog, "LONGEST_DELAY", timedelta(seconds=1))
    broker = broker_with("max_inflight_messages 1")
    scada, daemon = broker.client(ERRORS), bridged(broker, POINT_MAP).ready()
    with daemon.live.lock:
        scada.publish_all([("head", b"1"), ("head", b"2"), (RUN, b"")])
        time.sleep(1.3)
        freed_at = datetime.now(UTC)
    scada.receive(topic=RUN)
    head = daemon.reading("source", "1", "p_kw")
    assert (head.value, head.time < freed_at - timedelta(seconds=1)) == (2, True)
    daemon.ready()


def test_it_catches_up_where_the_broker_forbids_its_marker(broker_with, bridged, tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "_QUIET_S", 0.5)
    (tmp_path / "acl").write_text("topic readwrite #\ntopic deny tiepoint/marker\n")
    broker = broker_with(f"acl_file {tmp_path}/acl")
    scada = broker.client(ERRORS, "tiepoint/baran33/advice")
    bridged(broker).ready().stop()
    scada.publish(RUN, {"seed": 1})
    bridged(broker).ready()
    scada.receive(topic=RUN)
    scada.publish(RUN, {"seed": 2})
    assert scada.receive(trigger="mqtt")["solver"]["seed"] == 2
