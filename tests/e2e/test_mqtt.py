import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import pytest

from tests.support import needs
from tests.support.networks import load, load_readings_of, scaled
from tests.support.pgm import Judged
from tests.support.servers import eventually

BARAN33 = load("baran33")
READINGS, RUN, ADVICE, ERRORS = (f"tiepoint/baran33/{kind}" for kind in ("readings", "run", "advice", "errors"))


def batch(factor=1.0, **fields):
    return {"readings": load_readings_of(BARAN33, factor, **fields)}


def has_loads(daemon, factor):
    return daemon.get("baran33/state")["loss_kw"] == pytest.approx(Judged(scaled(BARAN33, factor)).loss_kw)


def test_the_main_job_on_a_real_utilitys_network(serve, broker):
    folder = needs.shared("networks", "kraftringen533")
    network, daemon = load(folder), serve("--network", folder, "--mqtt", broker.url)
    scada, readings = broker.client("tiepoint/kraftringen533/advice"), load_readings_of(network, 0.8)
    daemon.send("kraftringen533", readings[:500])
    scada.publish("tiepoint/kraftringen533/readings", {"readings": readings[500:]})
    scada.publish("tiepoint/kraftringen533/run", {"method": "ibe", "max_operations": None})

    advice = scada.receive(trigger="mqtt")
    assert (advice["status"], advice["solver"]["method"]) == ("recommended", "ibe")
    assert advice["before"]["loss_kw"] == pytest.approx(Judged(scaled(network, 0.8)).loss_kw)
    assert advice["after"]["loss_kw"] == pytest.approx(Judged(scaled(network, 0.8), advice["open"]).loss_kw)
    assert advice["after"]["loss_kw"] < 0.85 * advice["before"]["loss_kw"]
    assert daemon.get(f"kraftringen533/advice/{advice['id']}")["open"] == advice["open"]


def test_advice_and_status_are_retained_and_tell_the_truth(serve, broker):
    daemon = serve("--network", "baran33", "--mqtt", broker.url)
    advice = daemon.post("baran33/advice")
    broker.client(ADVICE).receive(id=advice["id"])
    late = broker.client(ADVICE)
    assert (late.receive(), late.last.retain, late.last.qos) == (advice, True, 1)
    daemon.http.delete("/api/v1/networks/baran33")
    assert late.messages.get(timeout=30).payload == b""

    status = broker.client("tiepoint/status")
    assert status.receive() == {"status": "online"}
    assert daemon.terminate() == 0
    assert status.receive() == {"status": "offline"}
    again = serve("--mqtt", broker.url)
    assert status.receive() == {"status": "online"}
    again.kill()
    assert status.receive() == broker.client("tiepoint/status").receive() == {"status": "offline"}


def test_no_message_stops_the_loop(serve, broker):
    daemon = serve("--network", "baran33", "--mqtt", broker.url, config="max_message_bytes = 200000")
    scada = broker.client("tiepoint/+/errors")
    cases = [
        (READINGS, b"{broken", "invalid_json"),
        (READINGS, b"\xff\x00\xfe", "invalid_json"),
        (READINGS, b"[" * 100_000, "invalid_json"),
        (READINGS, b" " * 200_001, "too_large"),
        (READINGS, b"42", "invalid_reading"),
        (READINGS, b'{"readings": [null, {"element": [], "id": {}}]}', "invalid_reading"),
        (RUN, b'{"method": "magic"}', "invalid_policy"),
        ("tiepoint/nowhere/readings", b'{"readings": []}', "not_found"),
        ("tiepoint//run", b"", "not_found"),
    ]
    for topic, payload, code in cases * 3:  # More than the 20 that the broker lets go unacknowledged.
        scada.publish(topic, payload)
        error = scada.receive()
        assert (error["topic"], error["code"], scada.last.topic) == (topic, code, topic.rsplit("/", 1)[0] + "/errors")

    mixed = batch(0.5)
    mixed["readings"].insert(3, {"element": "switch", "id": "99", "quantity": "state", "value": "open"})
    scada.publish(READINGS, mixed)
    assert scada.receive(accepted=66)["rejected"] == [{"index": 3, "reason": "switch '99', field id: unknown switch"}]
    assert has_loads(daemon, 0.5)


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_retained_run_is_ignored_and_a_retained_reading_needs_its_time(serve, broker, is_dated):
    scada = broker.client(ADVICE)
    scada.publish(RUN, {"seed": 1}, retain=True)
    scada.publish(READINGS, batch(0.5, **({"time": datetime.now(UTC).isoformat()} if is_dated else {})), retain=True)
    serve("--network", "baran33", "--mqtt", broker.url)
    scada.publish(RUN, {"seed": 2})
    advice = scada.receive(trigger="mqtt")
    assert (advice["solver"]["seed"], advice["status"]) == (2, "recommended" if is_dated else "withheld")


def test_it_starts_without_its_broker_and_heals(serve, broker):
    broker.stop()
    daemon = serve("--network", "baran33", "--mqtt", broker.url, wait_for="/healthz")
    for factor in (0.5, 0.7):
        eventually(lambda: daemon.metrics()["tiepoint_mqtt_connected"] == 0)
        readiness = daemon.http.get("/readyz")
        assert (readiness.status_code, readiness.json()["checks"]["mqtt"]["ok"]) == (503, False)
        missed = daemon.post("baran33/advice")

        broker.start()
        eventually(lambda: daemon.http.get("/readyz").status_code == 200)
        scada = broker.client(ADVICE)
        # What the broker retained, and the rest of the outbox, may come first.
        eventually(lambda scada=scada, missed=missed: scada.receive()["created_at"] >= missed["created_at"])
        scada.publish(READINGS, batch(factor))
        eventually(lambda factor=factor: has_loads(daemon, factor))
        broker.stop()


def test_a_message_is_acknowledged_only_once_it_is_stored(serve, broker, tmp_path):
    first = serve("--network", "baran33", "--mqtt", broker.url)
    eventually(lambda: first.history("baran33"))
    with closing(sqlite3.connect(tmp_path / "tiepoint.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        broker.client().publish(READINGS, batch(0.5))
        eventually(lambda: any(line["event"] == "message held back" for line in first.log()))
        first.kill()
    second = serve("--mqtt", broker.url)
    eventually(lambda: has_loads(second, 0.5))


def test_readings_by_phase_bring_set_points_for_an_unbalanced_network(serve, broker):
    daemon = serve("--network", "song5", "--mqtt", broker.url)
    scada, reading = broker.client("tiepoint/song5/advice"), {"element": "load", "quantity": "p_kw"}
    loads = [reading | {"id": each.id, "phase": each.phases, "value": each.p_kw} for each in load("song5").loads]
    scada.publish("tiepoint/song5/readings", {"readings": loads})
    advice = scada.receive(status="recommended")
    assert any("G2 is assumed, for lack of a fresh reading" in warning for warning in advice["warnings"])
    assert advice["cost"]["after"] == pytest.approx(17.6769, abs=1e-3)
    assert [set(action) >= {"device", "p_kw", "q_kvar", "v_pu"} for action in advice["actions"]] == [True]
    assert daemon.get("song5/state", three_phase=True)["buses"][4]["v_pu"]["c"] == pytest.approx(0.96978, abs=5e-5)
    assert (
        "only phases c"
        in daemon.send("song5", [reading | {"id": "5c", "phase": "a", "value": 1}])["rejected"][0]["reason"]
    )
