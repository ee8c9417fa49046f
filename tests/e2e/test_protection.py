import pytest

from adapters.formats.native import to_json
from tests.support.browser import Console, chromium
from tests.support.control_room import switch
from tests.support.fault_judges import with_fault_data
from tests.support.networks import load, load_readings_of


def test_rest_and_the_console_give_the_fault_currents_of_the_present_state(serve):
    daemon = serve()
    network = with_fault_data(load("baran33"), **{"1": {"pickup_a": 320.0, "breaking_ka": 16.0}})
    assert daemon.http.put("/api/v1/networks/guarded", content=to_json(network)).status_code == 201
    assert daemon.http.get("/api/v1/networks/other/short-circuit").status_code == 404
    report = daemon.get("guarded/short-circuit")
    assert report["buses"][17]["two_phase_a"] == pytest.approx(427.3, abs=0.05)
    assert [(each["kind"], each["bus"]) for each in report["violations"]] == [("reach", "18")]

    daemon.send("guarded", load_readings_of(network))
    advice = daemon.post("guarded/advice", {})
    assert "The least reach is" in daemon.http.get(f"/api/v1/networks/guarded/advice/{advice['id']}/sheet").text

    with chromium() as browser:
        console = Console(browser, daemon.port, "#/networks/guarded/network")
        console.shows("reach for a phase fault, 1.34 at bus 18")
        console.find("bus 18")
        console.shows("Two-phase fault427.3", ".inspector")
        console.find("branch 1")
        console.shows("427.3\u00a0A for a fault at bus 18", ".inspector")
        daemon.send("guarded", [switch("17", "open")])
        console.shows("for a fault at bus 17", ".inspector")
        console.tab("Advice")
        console.shows("The least reach is", "aside")
        assert console.complaints == []
