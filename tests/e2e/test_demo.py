from datetime import UTC, datetime

from adapters.mqtt.broker import Broker
from algorithms.advise import advise
from algorithms.model import Snapshot
from service.demo import scada
from service.network import lifecycle
from tests.service.regulated import FEEDER
from tests.support.servers import Demo, eventually


def test_the_demo_carries_out_accepted_advice_and_restores_after_a_fault(tmp_path):
    with Demo(tmp_path) as demo:

        def carry_out(is_wanted):
            def accepted():
                advice = demo.http.get("/api/v1/networks/demo/advice/latest").json()
                is_due = advice.get("state") == "proposed" and is_wanted(advice)
                return (
                    is_due
                    and demo.http.post(f"/api/v1/networks/demo/advice/{advice['id']}/accept").is_success
                    and advice
                )

            advice = eventually(accepted)
            eventually(lambda: demo.get(f"demo/advice/{advice['id']}")["state"] != "accepted")
            assert demo.get(f"demo/advice/{advice['id']}")["state"] == "carried_out"
            return advice

        advice = carry_out(lambda advice: True)
        assert advice["data"]["coverage_pct"] > 99
        assert {load["origin"] for load in demo.get("demo/state")["loads"]} == {"estimated"}

        branch = demo.http.post("/api/v1/demo/fault").json()["branch"]
        advice = carry_out(lambda advice: advice["restoration"])
        assert branch in advice["restoration"]["faulted"]
        assert demo.get("demo/state")["unserved_kw"] < 0.5 * advice["before"]["unserved_kw"]
        output, errors = demo.interrupt()
    assert "recommended: " in output
    assert (demo.process.returncode, errors, list(tmp_path.iterdir())) == (0, "", [])


def test_the_simulated_scada_takes_mode_and_set_point_steps_and_lets_the_regulator_follow(broker, monkeypatch):
    monkeypatch.setattr(scada, "TICK_S", 0.05)
    daemon, plan = broker.client("tiepoint/n/readings"), advise(Snapshot(FEEDER))
    field = scada.SimulatedScada(Broker.from_url(broker.url), "n", FEEDER, lambda advice: None)
    advice = lifecycle.issue(plan, "n", "test", datetime.now(UTC), 900).model_dump(mode="json")

    def scan():
        return {(each["id"], each["quantity"]): each["value"] for each in daemon.receive()["readings"]}

    field.start()
    try:
        before = scan()
        for done, expected in enumerate([(("C1", "mode"), "manual"), (("R1", "set_point_pu"), plan.actions[1].v_pu)]):
            daemon.publish("tiepoint/n/advice", advice | {"state": "accepted", "steps_done": done}, retain=True)
            eventually(lambda expected=expected: expected in scan().items())
        assert (before["C1", "mode"], scan()["R1", "position"] > before["R1", "position"] + 5) == ("automatic", True)
    finally:
        field.stop()
