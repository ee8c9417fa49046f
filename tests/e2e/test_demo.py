import re
from datetime import UTC, datetime

from playwright.sync_api import expect

from adapters.mqtt.broker import Broker
from algorithms.advise import advise
from algorithms.model import Snapshot
from service.demo import scada
from service.demo.town import dressed_town
from service.network import lifecycle
from tests.service.regulated import FEEDER
from tests.support.servers import Demo, eventually

TOWN = dressed_town()
LAPTOP = {"viewport": {"width": 1366, "height": 768}}


def customers_without_supply(demo):
    dead = {bus["id"] for bus in demo.get("demo/state")["buses"] if not bus["supplied"]}
    return sum(load.customers for load in TOWN.loads if load.bus in dead)


def accept(console, words):
    """A run may replace the advice while its dialog is open."""
    dialog = console.page.get_by_role("dialog")
    while True:
        console.shows(words, ".lead")
        console.button("Accept").click()
        console.confirm("Accept")
        eventually(lambda: not dialog.count() or dialog.get_by_role("alert").count())
        if not dialog.count():
            break
        console.confirm("Cancel")
    expect(console.page.locator(".steps li.done").first).to_contain_text("✓")


def carry_out(console, words):
    accept(console, words)
    console.shows("✓ Carried out", "aside")


def return_to_normal(console):
    carry_out(console, "return the network to normal")
    expect(console.page.locator(".headline")).to_have_count(0)


def open_demo(open_console, demo):
    console = open_console(demo.port, **LAPTOP)
    console.shows("►Advice", ".fleet tbody")
    console.page.get_by_role("link", name="demo").click()
    return console


def test_the_story_of_a_lost_substation(open_console, tmp_path):
    with Demo(tmp_path) as demo:
        lose_a_substation(open_demo(open_console, demo), demo)
        assert demo.http.post("/api/v1/demo/lost-substation", json={"source": "South"}).status_code == 404


def lose_a_substation(console, demo):
    """Its neighbours end near their limits, so the way back may be withdrawn as unsafe before its last step."""
    console.button("Lose a substation").click()
    console.shows(re.compile("4,705 customers off.*Supply lost at North busbar.*Open North . breaker"), ".headline")
    assert customers_without_supply(demo) == 4705
    console.shows(re.compile("Isolates the substation.*Restores [\\d,]+ customers"), ".steps")
    carry_out(console, re.compile("North busbar.* restore"))
    [plan] = [each for each in demo.get("demo/advice")["items"] if each["state"] == "carried_out"]
    left = sum(each["customers"] for each in plan["restoration"]["stays_off"])
    assert customers_without_supply(demo) == left < 4705, plan["warnings"]
    console.button("Repair").click()
    accept(console, re.compile("return .* to normal"))
    console.shows(re.compile("✓ Carried out|withdrawn.*It is no longer safe"), "aside")


def plan_an_outage(console, demo):
    console.button("Planned outage…").click()
    expect(console.page.get_by_label("Branches")).to_have_value("Lime Rd 11")
    console.confirm("Plan it")
    carry_out(console, "Lime Rd 11 for work")
    console.shows(re.compile("No customer is off.*Planned work on Lime Rd 11"), ".headline")
    assert {tag["id"] for tag in demo.get("demo/tags")["tags"]} == {"L108", "S108"}
    console.page.get_by_role("link", name="End the outage when the work is done").click()
    console.button("End the outage of Lime Rd 11").click()
    console.confirm("End the outage")
    return_to_normal(console)


def throw_a_fault(console, demo):
    console.button("Throw a fault").click()
    where = "Fault on Lime Rd 11, .*On feeder North 2 · North 2 breaker tripped.*Open Lime Rd 11Step 1 of"
    console.shows(headline := re.compile(f"2,572 customers off.*kW · since .*{where}"), ".headline")
    assert customers_without_supply(demo) == 2572
    eventually(lambda: {"Fault", "Lime Rd 11", "North 2 breaker", "North 2"} <= console.diagram_words().keys())
    assert "Ridge St 13" not in console.diagram_words()
    console.button("Show").click()
    eventually(lambda: "Ridge St 13" in console.diagram_words())
    console.shows("▲1", "nav")
    console.tab("Fleet")
    console.shows(headline, ".headline")
    console.page.locator(".headline").get_by_role("link", name="Open Lime Rd 11").click()
    carry_out(console, re.compile("Fault on .* restore"))
    left = customers_without_supply(demo)
    assert 0 < left < 500
    console.shows(re.compile(f"^{left} customers off.*Repair the fault"), ".headline")
    console.button("Repair").click()
    console.button("Clear the fault…").click()
    console.confirm("Clear the event")
    return_to_normal(console)


def throw_a_momentary_fault(console, demo):
    console.button("Momentary fault").click()
    console.shows(re.compile("Momentary fault on feeder North 2\\..*no step is needed"), ".momentary")
    assert (demo.get("demo/situation"), demo.get("demo/tags")["tags"]) == (None, [])


def save_loss(console, demo):
    carry_out(console, "lower loss")
    console.tab("History")
    console.shows("Step done", ".audit")
    expect(console.page.get_by_role("img", name="Losses over time")).to_be_visible()
    expect(console.tile("Saved by advice carried out")).to_have_text(re.compile("[1-9]"))
    assert {load["origin"] for load in demo.get("demo/state")["loads"]} == {"estimated"}


def look_around(console, demo):
    console.tab("Network")
    console.find("Moor St regulator")
    console.shows(re.compile("Modeautomaticmeasured.*Set-point1.0"), ".inspector")
    console.find("North 2 breaker")
    console.shows(re.compile(r"Pickup600.0.A.*Reach\d"), ".inspector")
    console.tab("Commissioning")
    console.shows("Ready: every feeder", ".verdict")
    console.tab("Day")
    console.shows(re.compile("Feeder North 2.*?From its history"), "main")


def test_the_other_stories_of_the_demo(open_console, tmp_path):
    """One after another, as a visitor would, since the demo takes a while to start."""
    with Demo(tmp_path) as demo:
        console = open_demo(open_console, demo)
        for story in (plan_an_outage, throw_a_fault, throw_a_momentary_fault, save_loss, look_around):
            story(console, demo)
        output, errors = demo.interrupt()
    assert "recommended: " in output
    assert (demo.process.returncode, errors, list(tmp_path.iterdir())) == (0, "", [])
    console.shows("No connection to the daemon", ".banners")
    expect(console.button("Throw a fault")).to_be_disabled()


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
