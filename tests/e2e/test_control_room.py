import csv
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from adapters.formats.native import to_json
from tests.support.control_room import reading_of, switch
from tests.support.networks import edited, load, load_readings_of
from tests.support.servers import eventually

BARAN33 = load("baran33")
URL, ADVICE = "/api/v1/networks/baran33", "tiepoint/baran33/advice"


def proposed(daemon, factor=1.0):
    daemon.send("baran33", load_readings_of(BARAN33, factor))
    return eventually(lambda: daemon.history("baran33", state="proposed"))[0]


def test_the_retained_message_follows_an_advice_through_its_life(serve, broker):
    daemon = serve("--network", "baran33", "--mqtt", broker.url)
    advice, scada = proposed(daemon), broker.client(ADVICE)
    own = f"baran33/advice/{advice['id']}"
    assert daemon.http.post(f"/api/v1/networks/{own}/reject", json={"reason": " "}).status_code == 422
    daemon.post(f"{own}/accept", {"by": "day shift"})
    for done, action in enumerate(advice["actions"][:2], 1):
        scada.publish("tiepoint/baran33/readings", {"readings": [reading_of(action)]})
        assert scada.receive(id=advice["id"], steps_done=done)["decided_by"] == "day shift"

    tag = daemon.post("baran33/tags", {"element": "switch", "id": advice["actions"][2]["device"], "by": "crew"})
    scada.receive(id=advice["id"], state="withdrawn")
    replacement = scada.receive(state="proposed")
    assert tag["id"] not in {action["device"] for action in replacement["actions"]}
    assert broker.client(ADVICE).receive()["id"] == replacement["id"]
    assert daemon.http.post(f"/api/v1/networks/{own}/accept").status_code == 409
    assert daemon.get("baran33/tags") == {"tags": [tag]}

    daemon.post(f"baran33/advice/{replacement['id']}/reject", {"by": "day shift", "reason": "wait for the crew"})
    assert daemon.http.delete(URL).status_code == 204
    assert [(each["event"], each["by"]) for each in daemon.get("baran33/audit")["items"][::-1]] == [
        ("model_stored", "tiepoint"), ("proposed", "tiepoint"), ("accepted", "day shift"), ("step_done", "telemetry"),
        ("step_done", "telemetry"), ("tag_set", "crew"), ("withdrawn", "tiepoint"), ("proposed", "tiepoint"),
        ("rejected", "day shift"), ("network_deleted", "anonymous"),
    ]  # fmt: skip


def test_past_advice_is_recomputed_and_printed_and_a_what_if_leaves_no_trace(serve):
    daemon = serve("--network", "baran33")
    advice = proposed(daemon, 0.7)
    trial = daemon.post("baran33/what-if", {"actions": advice["actions"]})
    tried, advised = dict(trial["after"]), dict(advice["after"])
    assert tried.pop("primary_voltage")["lowest"] == pytest.approx(advised.pop("primary_voltage")["lowest"])
    assert (trial["is_safe"], tried) == (True, pytest.approx(advised))
    assert not daemon.post("baran33/what-if", {"actions": advice["actions"][1:]})["is_safe"]
    assert daemon.get("baran33/advice/latest") == advice

    daemon.send("baran33", load_readings_of(BARAN33, 0.4))
    daemon.http.put(URL, content=to_json(edited(BARAN33, lines={"3": {"r_ohm": 2}})))
    daemon.kill()
    daemon = serve()
    again = daemon.post(f"baran33/advice/{advice['id']}/recompute")
    assert (again["is_same"], again["plan"]["after"]) == (True, advice["after"])

    sheet = f"{URL}/advice/{advice['id']}/sheet"
    rows = list(csv.reader(io.StringIO(daemon.http.get(sheet, params={"format": "csv"}).text)))
    assert [row[2] for row in rows if row and row[0].isdigit()] == [each["device"] for each in advice["actions"]]
    assert "withdrawn" in daemon.http.get(sheet).text.lower()


@pytest.mark.parametrize("way", ["indicators", "request"])
def test_restoration_does_not_wait_for_a_routine_search(serve, way):
    daemon = serve("--network", "baran33", config="workers = 1")
    proposed(daemon, 0.8)
    with ThreadPoolExecutor() as pool:
        idle_s = daemon.metrics()["process_cpu_seconds_total"]
        pool.submit(daemon.http.post, f"{URL}/advice", json={"effort": 1_000_000})
        eventually(lambda: daemon.metrics()["process_cpu_seconds_total"] > idle_s + 0.5)
        if way == "request":
            daemon.post("baran33/advice", {"faults": ["25"]})
        else:
            daemon.send(
                "baran33", [switch("1", "open"), switch("25", True) | {"element": "branch", "quantity": "fault"}]
            )
        [advice] = eventually(lambda: [each for each in daemon.history("baran33") if each["restoration"]])
    assert (advice["restoration"]["faulted"], advice["after"]["unserved_kw"]) == (["25"], 0)
    assert [(tag["kind"], tag["id"]) for tag in daemon.get("baran33/tags")["tags"]] == [("fault", "25")]


def test_a_control_has_a_schedule_of_its_own(serve):
    config = '[schedules.quick]\ninterval_s = 0.2\npolicy = { method = "ibe", controls = ["switches"] }'
    daemon = serve("--network", "baran33", config=config)
    proposed(daemon)
    eventually(lambda: daemon.metrics().get('tiepoint_solve_seconds_count{method="ibe"}', 0) >= 3)
    assert daemon.metrics().get('tiepoint_solve_seconds_count{method="auto"}', 0) <= 1
    assert len(daemon.history("baran33", state="proposed")) == 1
