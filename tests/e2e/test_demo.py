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
