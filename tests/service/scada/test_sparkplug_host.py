"""The Sparkplug host, with an edge node on a real broker."""

import gzip
import time
import zlib

import pytest

from adapters.mqtt import sparkplug
from service.scada import sparkplug as sparkplug_link
from tests.support.networks import load, load_readings_of
from tests.support.servers import eventually
from tests.support.sparkplug import BOOLEAN, FLOAT, compressed, life, metric, payload

POINT_MAP = """topic,tag,element,id,quantity,open,closed
spBv1.0/grid/rtu,P,load,22,p_kw
spBv1.0/grid/rtu/bay,CB,switch,2,state,false,true
"""
POWER, BREAKER = ("load", "22", "p_kw"), ("switch", "2", "state")


class Edge:
    def __init__(self, broker):
        self.client = broker.client("spBv1.0/+/NCMD/+")

    def send(self, kind, content, node="rtu"):
        self.client.publish(f"spBv1.0/grid/{kind}/{node}" + "/bay" * kind.startswith("D"), content, qos=0)

    def asked(self):
        return self.client.messages.get(timeout=30).topic.rpartition("/")[2]

    def be_born(self, daemon, power=90.0, pack=bytes):
        """The device's birth comes only after the node's has been stored."""
        self.send("NBIRTH", pack(payload(0, life(1), metric("P", FLOAT, power, alias=1))))
        eventually(lambda: daemon.good(*POWER) == power)
        before = daemon.reading(*BREAKER)
        self.send("DBIRTH", pack(payload(1, metric("CB", BOOLEAN, True, alias=2))))
        eventually(lambda: daemon.reading(*BREAKER) != before and daemon.good(*BREAKER) == "closed")


@pytest.fixture
def hosted(broker_with, bridged):
    edge = Edge(broker := broker_with())

    def start():
        daemon = bridged(broker, POINT_MAP, sparkplug_host_id="tp")
        assert edge.asked() == "rtu"
        return daemon

    return edge, start


def accept_a_plan(daemon):
    daemon.daemon.ingest("baran33", load_readings_of(load("baran33")), "test")
    return daemon.live.decide(daemon.advise().id, "operator", "", accepts=True).advice


def standing(daemon):
    return daemon.live.advice.latest.advice.id, daemon.live.advice.latest.advice.state


def test_an_accepted_plan_outlives_rebirths_and_a_restart_but_not_a_death(hosted, monkeypatch):
    monkeypatch.setattr(sparkplug, "_REBIRTH_S", 0)
    edge, start = hosted
    edge.be_born(daemon := start())
    plan = accept_a_plan(daemon)
    edge.be_born(daemon, 91.0)
    edge.send("NDATA", payload(2, metric(77, FLOAT, 1.0)))
    assert edge.asked() == "rtu"
    edge.be_born(daemon, 92.0)
    daemon.stop()
    edge.be_born(daemon := start(), 93.0)
    assert standing(daemon) == (plan.id, "accepted")
    edge.send("NDEATH", payload(None, life(1)))
    eventually(lambda: standing(daemon) != (plan.id, "accepted"))


@pytest.mark.parametrize("has_plan", [False, True])
def test_stored_values_are_stale_after_a_restart_until_a_birth(hosted, monkeypatch, has_plan):
    monkeypatch.setattr(sparkplug_link, "BIRTH_WAIT_S", 0.5 if has_plan else 1000)
    edge, start = hosted
    edge.be_born(daemon := start())
    plan = has_plan and accept_a_plan(daemon)
    edge.send("NDATA", payload(2, metric(1, FLOAT, 91.0)))
    eventually(lambda: daemon.good(*POWER) == 91)
    daemon.stop()
    daemon = start()
    if plan:
        eventually(lambda: standing(daemon) != (plan.id, "accepted"))
    eventually(lambda: [daemon.reading(*each).quality for each in (POWER, BREAKER)] == ["stale", "stale"], 5 * has_plan)
    edge.be_born(daemon)


def test_compression_history_and_ignitions_qualities(hosted):
    edge, start = hosted
    daemon = start()
    edge.be_born(daemon, 1.0, lambda content: compressed(zlib.compress(content)))
    edge.be_born(daemon, 2.0, lambda content: compressed(gzip.compress(content), "GZIP"))
    edge.send("DDATA", payload(2, metric(2, BOOLEAN, False, historical_ms=time.time_ns() // 10**6 + 1)))
    for seq, quality in enumerate(range(200, 204), start=3):
        edge.send("NDATA", payload(seq, metric(1, FLOAT, float(quality), quality=quality)))
        eventually(lambda quality=quality: daemon.good(*POWER) == quality)
    assert daemon.good(*BREAKER) == "closed"
    edge.send("NDATA", compressed(b"\xffdamaged"))
    assert "neither DEFLATE nor GZIP" in eventually(daemon.mapper.unmapped)[0].problem


def test_a_node_that_is_in_no_map_is_never_asked_for_a_birth(hosted):
    edge, start = hosted
    daemon = start()
    edge.send("NDATA", payload(5, metric(1, FLOAT, 1.0)), "unborn")
    edge.send("NBIRTH", payload(0, metric("X", FLOAT, 1.0)), "confused")
    edge.send("NDATA", payload(1, metric(9, FLOAT, 1.0)), "confused")
    edge.be_born(daemon)
    edge.client.publish("spBv1.0/grid/NCMD/last", b"")
    assert edge.asked() == "last"
    assert (
        "once a point map names it"
        in {each.topic: each.problem for each in daemon.mapper.unmapped()}["spBv1.0/grid/unborn"]
    )
