"""What a real broker refuses is reported, and holds up nothing else."""

import json
import signal

import pytest

from adapters.mqtt import subscriptions
from service.scada import publisher
from tests.support import needs
from tests.support.networks import load, load_readings_of
from tests.support.servers import eventually

LOADS = load_readings_of(load("baran33"))
ADVICE, CONTROL = "tiepoint/baran33/advice", "$CONTROL/dynamic-security/v1"


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_refused_subscription_is_named_and_asked_for_again(broker_with, bridged, tmp_path, monkeypatch, version):
    monkeypatch.setattr(subscriptions, "_ASK_AGAIN_S", 0.5)
    denial = {"acltype": "subscribePattern", "topic": "secret/#"}
    control = {"acltype": "publishClientSend", "topic": CONTROL, "allow": True}
    rules = {
        "defaultACLAccess": dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe"), True),
        "roles": [{"rolename": "all", "acls": [denial | {"allow": False}, control]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "all"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    plugin = f"plugin {needs.library('mosquitto_dynamic_security.so')}\nplugin_opt_config_file {tmp_path}/rules.json"
    broker = broker_with(f"{plugin}\nlog_dest file {tmp_path}/broker.log\nlog_type debug")
    rows = "".join(f"{'secret' if each == 9 else 'open'}/{each},load,{each},p_kw\n" for each in range(2, 30))
    daemon = bridged(broker, f"topic,element,id,quantity\n{rows}", mqtt_version=version)
    scada = broker.client(ADVICE, "tiepoint/status")
    assert scada.receive(status="degraded")["reason"] == "the broker refused the subscription to secret/9"
    scada.receive(id=daemon.advise().id)
    assert daemon.bridge.health()["mqtt"] == (True, False, "the broker refused the subscription to secret/9")
    scada.publish_all([("open/8", b"1"), ("open/29", b"2")])
    eventually(lambda: [daemon.good("load", each, "p_kw") for each in ("8", "29")] == [1, 2])
    requests = (tmp_path / "broker.log").read_text().split("Received SUBSCRIBE from ")[1:]
    assert max(each.count(" (QoS 1)") for each in requests) == 8

    scada.publish(CONTROL, {"commands": [{"command": "removeRoleACL", "rolename": "all", **denial}]})
    daemon.ready()
    broker.client("tiepoint/status").receive(status="online")
    broker.client().publish("secret/9", b"3")
    eventually(lambda: daemon.good("load", "9", "p_kw") == 3)


@pytest.mark.parametrize(
    ("version", "limit", "reason"),
    [
        ("5", "max_packet_size", "exceed the largest packet, 2,000"),
        ("3.1.1", "max_packet_size", "the connection ends on"),
        ("5", "message_size_limit", "the connection ends on"),
    ],
)
def test_advice_that_is_too_large_is_reported_and_the_rest_goes_out(broker_with, bridged, version, limit, reason):
    broker = broker_with(f"{limit} 2000")
    daemon = bridged(broker, names=("baran33", "other"), mqtt_version=version).ready()
    errors, other = broker.client("tiepoint/baran33/errors"), broker.client("tiepoint/other/advice")
    assert broker.client(ADVICE).receive()["status"] == "withheld"
    daemon.daemon.ingest("baran33", LOADS, "test")
    large = daemon.advise(max_operations=None)
    other.receive(id=daemon.advise("other").id)
    assert reason in errors.receive(advice=large.id, topic=ADVICE)["detail"]
    assert ADVICE in broker.client("tiepoint/status").receive(status="degraded")["reason"]
    assert reason in daemon.bridge.health()["mqtt"].detail
    eventually(lambda: daemon.daemon.store.outbox.count() == 0)
    late = broker.client(ADVICE, "tiepoint/other/advice")
    assert late.receive()["network"] == "other"  # The advice before the large one is no longer retained.

    late.receive(id=daemon.advise(max_age_s=0.001).id)
    broker.client("tiepoint/status").receive(status="online")


def test_forbidden_advice_is_reported_and_goes_out_once_it_is_allowed(broker_with, bridged, tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "_RETRY_S", 0.5)
    (acl := tmp_path / "acl").write_text(f"topic readwrite tiepoint/#\ntopic deny {ADVICE}\n")
    broker = broker_with(f"acl_file {acl}")
    scada = broker.client("tiepoint/baran33/errors", "tiepoint/other/advice", "tiepoint/status")
    daemon = bridged(broker, names=("baran33", "other"), mqtt_version="5")
    advice = daemon.advise()
    assert "Not authorized" in scada.receive(advice=advice.id)["detail"]
    scada.receive(id=daemon.advise("other").id)
    broker.client("tiepoint/status").receive(status="degraded")
    acl.write_text("topic readwrite tiepoint/#\n")
    broker.send_signal(signal.SIGHUP)
    broker.client(ADVICE).receive(id=advice.id)
    scada.receive(status="online")
