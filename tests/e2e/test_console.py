import re
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from playwright.sync_api import Error, expect

from adapters.formats.native import to_json
from tests.service import regulated
from tests.support import needs
from tests.support.cli import answer
from tests.support.control_room import reading_of, switch
from tests.support.networks import edited, load, load_readings_of
from tests.support.pgm import Judged
from tests.support.servers import eventually
from tests.support.sparkplug import BOOLEAN, FLOAT, INT8, life, metric, payload

BARAN33, PLACE = load("baran33"), "#/networks/baran33/"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def daemon(serve):
    daemon = serve("--network", "baran33", config="[policy]\nmax_operations = 2")
    daemon.send("baran33", load_readings_of(BARAN33))
    eventually(lambda: daemon.history("baran33", state="proposed"))
    return daemon


def test_an_outage_is_planned_tagged_and_ended_and_the_state_is_made_normal(open_console, daemon):
    def carry_out(count):
        advice = eventually(lambda: (found := daemon.get("baran33/advice/latest"))["state"] == "proposed" and found)
        daemon.send("baran33", [reading_of(each) for each in advice["actions"][:count]])
        daemon.send("baran33", load_readings_of(BARAN33))

    console = open_console(daemon.port, PLACE + "orders")
    console.shows("Every device is in its normal state", "aside")
    console.button("Plan an outage…").click()
    console.page.get_by_label("Branches").fill("7, nowhere")
    console.confirm("Plan it")
    console.shows("unknown branch", "dialog")
    console.page.get_by_label("Branches").fill("7, 28")
    console.confirm("Plan it")
    console.shows("4 operations isolate branches 7, 28 for work", ".lead")
    console.shows(re.compile("Lock and tag.*switch 28.*The way back.*Close 28"), "aside")
    carry_out(4)

    console.tab("Orders")
    console.shows(re.compile("Planned outage.*switch 7 is open, normally closed"), ".off-normal")
    console.button("End the outage of 7, 28").click()
    console.confirm("End the outage")
    console.shows("4 operations return the network to normal", ".lead")
    console.button("Reject").click()
    console.page.get_by_label("Reason").fill("It is better as it is.")
    console.confirm("Reject")

    console.tab("Orders")
    console.button("Return to normal…").click()
    console.confirm("Plan it")
    console.shows("Proposed", ".chips")
    console.tab("Orders")
    console.button("Make this the normal state…").click()
    console.confirm("Make it normal")
    console.shows("Every device is in its normal state", "aside")


def test_steps_light_up_are_ticked_off_and_the_loss_falls(open_console, daemon):
    console, advice = open_console(daemon.port, PLACE), daemon.get("baran33/advice/latest")
    expect(console.tile("Loss")).to_have_text("202.7 kW")
    console.tab("Advice")
    console.shows("Moves 675.0 kW from feeder 2 to 18", ".steps")  # Buses 9 to 18.
    expect(console.page.get_by_role("img", name="from 0.913\u00a0pu to 0.930\u00a0pu")).to_be_visible()
    expect(console.page.get_by_role("img", name="2 operations: 49.2\u00a0kW")).to_be_visible()
    canvas = console.page.locator("canvas[data-buses]")
    unlit = canvas.screenshot()
    console.page.locator(".steps button").last.focus()
    eventually(lambda: canvas.screenshot() != unlit)

    console.button("Switching sheet").click()
    expect(console.page.frame_locator("iframe").locator("tr.stop td").first).to_have_css("border-bottom-width", "2px")
    with console.page.expect_download() as saved:
        console.page.get_by_role("link", name="Save as CSV").click()
    assert "1,close,35" in saved.value.path().read_text()
    console.confirm("Close")

    console.button("Accept").click()
    console.confirm("Accept")
    console.shows("Accepted", ".chips")
    daemon.send("baran33", [reading_of(advice["actions"][0])])
    expect(console.page.locator(".steps li")).to_have_class(["done", "lit stop"])
    daemon.send("baran33", [reading_of(advice["actions"][1])])
    console.tab("Network")
    expect(console.tile("Loss")).to_have_text("153.5 kW")


CONTROL_POINTS = """topic,tag,element,id,quantity,unit,automatic,manual
field/c1/mode,,capacitor,C1,mode,,,
field/c1/step,,capacitor,C1,position,,,
spBv1.0/grid/r1,Mode,tap,R1,mode,,1,0
spBv1.0/grid/r1,Band centre,tap,R1,set_point_pu,V_120,,
spBv1.0/grid/r1,Tap,tap,R1,position,,,
"""


def test_a_mode_and_a_set_point_are_advised_tried_and_confirmed(open_console, serve, broker, tmp_path):
    (tmp_path / "points.csv").write_text(CONTROL_POINTS)
    field, flat, retained = broker.client("spBv1.0/grid/NCMD/r1"), broker.client("tiepoint/n/devices/#"), {}
    field.publish("field/c1/mode", b"AUTO", retain=True)
    network = f"[networks.n]\npath = '{regulated.PATH}'\npoint_map = 'points.csv'"
    daemon = serve("--mqtt", broker.url, config=f"flat_topics = true\nsparkplug_host_id = 'tp'\n{network}")
    field.messages.get(timeout=30)  # The request for a birth.
    relay = (metric("Mode", BOOLEAN, True), metric("Band centre", FLOAT, 118.8), metric("Tap", INT8, 0))
    field.publish("spBv1.0/grid/NBIRTH/r1", payload(0, life(1), *relay), qos=0)
    eventually(lambda: daemon.get("n/points")["counts"]["good"] == 4)
    field.publish("tiepoint/n/readings", {"readings": load_readings_of(regulated.FEEDER)})
    [advice] = eventually(lambda: daemon.history("n", state="proposed"))
    assert [(each["kind"], each["device"]) for each in advice["actions"]] == regulated.STEPS
    v_pu = advice["actions"][1]["v_pu"]
    assert daemon.metrics()['tiepoint_standing_violations{level="service",network="n"}'] == 1

    def topics_show(expected):
        retained.update({each.topic.split("/", 3)[3]: each.payload.decode() for each in flat.drain()})
        return expected.items() <= retained.items()

    eventually(lambda: topics_show({"control/C1/mode": "manual", "regulator/R1/v_pu": str(v_pu)}))
    console = open_console(daemon.port, "#/networks/n/advice")
    steps = ["Put the control of C1 to manual", f"Set regulator R1 to hold {v_pu:.4f} pu", "Set capacitor C1 to step 1"]
    expect(console.page.locator(".steps strong")).to_have_text(steps)
    console.shows("Overload at the service level in 1 place", ".standing")
    assert console.page.locator("aside").inner_text().count("branch drop") == 1

    console.tab("What-if")
    console.find("branch R1")
    console.button("Try a higher set-point").click()
    console.shows("Set regulator R1 to hold 0.996", ".steps")
    console.button("Try manual").click()
    expect(console.button("Try a step up")).to_be_visible()
    console.button("Copy the advice").click()
    expect(console.page.locator(".steps strong")).to_have_text(steps)
    console.shows(f"step 7in this studyModeautomaticin this studySet-point{v_pu:.4f} pu", ".inspector")
    console.shows("Every step passes the checks", ".chips")

    console.tab("Advice")
    console.button("Accept").click()
    console.confirm("Accept")
    console.shows("Accepted", ".chips")
    field.publish("spBv1.0/grid/NDATA/r1", payload(1, metric("Tap", INT8, 1)), qos=0)  # It moves by itself.
    eventually(lambda: daemon.get("n/state")["taps"] == {"R1": 1})
    field.publish("field/c1/mode", b"Man")
    console.shows("Steps: 1 of 3 done", "aside")
    relay = (metric("Tap", INT8, 7), metric("Band centre", FLOAT, round(120 * v_pu, 1)))
    field.publish("spBv1.0/grid/NDATA/r1", payload(2, *relay), qos=0)
    console.shows("Steps: 2 of 3 done", "aside")
    eventually(lambda: topics_show({"control/C1/mode": "none", "regulator/R1/step": "0", "capacitor/C1/step": "3"}))
    field.publish("field/c1/step", b"1")
    console.shows("✓ Carried out", "aside")
    state = daemon.get("n/state")
    assert [each["mode"] for each in state["local_controls"]] == ["manual", "automatic"]
    assert state["loss_kw"] == pytest.approx(advice["after"]["loss_kw"])


def test_advice_of_an_earlier_release_is_shown(open_console, serve, tmp_path):
    dump = Path(__file__).parents[1] / "adapters" / "frozen" / "database-0003-under-way.sql"
    with closing(sqlite3.connect(tmp_path / "tiepoint.db")) as connection:
        connection.executescript(dump.read_text())
    daemon = serve()
    console = open_console(daemon.port, f"#/networks/n/advice/{daemon.history('n')[-1]['id']}")
    console.shows("Set tap R1 to step 16", ".steps")
    console.shows("Limits still broken after▲ branch drop", "aside")
    expect(console.page.get_by_role("img", name="from 0.952\u00a0pu to 0.995\u00a0pu")).to_be_visible()


def test_a_decision_is_about_the_advice_that_was_read_and_a_withdrawal_is_not_missed(open_console, daemon):
    console = open_console(daemon.port, PLACE + "advice")
    console.button("Accept").click()
    newer = daemon.post("baran33/advice", {"max_operations": 4})
    console.confirm("Accept")
    console.shows("is superseded", "dialog")
    assert daemon.get("baran33/advice/latest") == newer
    console.confirm("Cancel")
    console.shows("4 operations", ".lead")

    console.button("Reject").click()
    console.confirm("Reject")
    console.page.get_by_label("Reason").fill("No crew today")
    console.page.get_by_label("Your name").fill("day shift")
    console.page.keyboard.press("Enter")
    console.shows("day shift: No crew today", "aside")
    console.button("Run now").click()
    console.button("Accept").click()
    console.confirm("Accept")
    console.shows("Accepted", ".chips")
    daemon.send("baran33", [switch("37", "closed")])
    console.shows("Stop: the plan under way is withdrawn", "aside")


def test_what_if_and_tags_by_keyboard(open_console, daemon):
    console, advice = open_console(daemon.port, PLACE + "what-if"), daemon.get("baran33/advice/latest")
    console.find("switch 9")
    console.button("Try opening").press("Enter")
    console.shows("interrupts 615.0 kW", "aside")
    console.button("Undo").press("Enter")
    for name, verb in (("35", "Try closing"), ("9", "Try opening")):
        console.find(f"switch {name}")
        console.button(verb).press("Enter")
    console.shows(f"{Judged(BARAN33, ['9', '33', '34', '36', '37']).loss_kw:.1f}\u00a0kW", ".figures")
    console.shows("Every step passes", "aside")
    assert daemon.get("baran33/advice/latest") == advice

    canvas = console.page.locator("canvas[data-buses]")  # The search has put switch 9 in its middle.
    console.page.keyboard.press("Escape")
    canvas.click()
    expect(console.page.locator(".steps li")).to_have_count(1)

    console.find("switch 35")
    console.button("Tag switch 35").press("Enter")
    console.page.get_by_label("Note").fill("Relay test")
    console.page.keyboard.press("Enter")
    console.shows("locked, tagged or in doubt", "aside")
    console.page.locator("aside").get_by_role("button", name="Clear the tag on switch 35").press("Enter")
    console.confirm("Clear the tag")
    eventually(lambda: daemon.get("baran33/tags")["tags"] == [])


def test_a_value_says_where_it_comes_from_and_silence_is_shown(open_console, serve):
    daemon = serve("--network", "baran33", config="[policy]\nmax_age_s = 6")
    console = open_console(daemon.port, PLACE, color_scheme="dark")
    console.shows("The data is stale", ".banners")
    expect(console.page.locator("html")).to_have_attribute("data-theme", "dark")
    console.find("source 1")
    daemon.send("baran33", [{"element": "source", "id": "1", "quantity": "p_kw", "value": 3000}])
    rows = console.page.locator(".part").first.locator("tr")
    expect(rows).to_have_text([re.compile(r"Power3,000.kWmeasured \d.s ago"), re.compile("Reactive.*kvarestimated")])
    expect(console.page.locator(".banner")).to_have_count(0)
    console.shows("No usable reading is newer than 6", ".banners")
    console.shows("its reading is stale", ".inspector")

    daemon.process.send_signal(signal.SIGSTOP)  # The connection stays open, and nothing comes.
    console.shows("No connection to the daemon", ".banners")
    daemon.process.send_signal(signal.SIGCONT)
    console.shows("Live", "header")


def test_sign_in_a_viewer_sees_no_controls_and_an_operator_reports_a_manual_switch(open_console, daemon, tmp_path):
    daemon.http.put("/api/v1/networks/baran33", content=to_json(edited(BARAN33, switches={"37": {"kind": "manual"}})))
    database = ("--db", tmp_path / "tiepoint.db")
    tokens = {
        role: answer("token", "create", role, "--role", role, *database)["token"] for role in ("viewer", "operator")
    }
    console = open_console(daemon.port, PLACE + "advice")

    def sign_in(token):
        console.page.get_by_label("Token").fill(token)
        console.page.keyboard.press("Enter")

    sign_in("wrong")
    console.shows("not valid")
    sign_in(tokens["viewer"])
    console.shows("Proposed", "aside")
    console.find("switch 37")
    console.shows("manual, normally open", ".inspector")
    buttons = console.page.locator("main .buttons button").all_inner_texts()
    assert (buttons, "What-if" in console.page.locator("nav").inner_text()) == (["Switching sheet"], False)
    answer("token", "revoke", "viewer", *database)
    sign_in(tokens["operator"])
    console.find("switch 37")
    console.button("Report closed…").click()
    console.confirm("Record")
    console.tab("History")
    console.shows("State reportedoperatorSwitch 37 is closed.", ".audit")
    console.button("Sign out").click()
    console.shows("Sign in", "main")


def test_commissioning_shows_errors_in_place_and_names_stay_text(open_console, serve, tmp_path):
    daemon = serve()
    console, name = open_console(daemon.port, "#/commissioning"), "<b>north & 100%"
    (tmp_path / "buses.csv").write_text(f"id,kv,p_kw,q_kvar,source_pu\na,11,0,0,1\n{MARKUP},11,900,300,\n")
    (tmp_path / "evil.dss").write_text("DOScmd dir")

    def upload_tables(r_ohm):
        rows = f"long,a,{MARKUP},{r_ohm},1,closed\n{MARKUP},a,{MARKUP},1,1,open"
        (tmp_path / "branches.csv").write_text(f"id,from,to,r_ohm,x_ohm,state\n{rows}")
        console.page.get_by_label("Choose model files").set_input_files([*tmp_path.glob("b*.csv")])

    console.page.get_by_label("Choose model files").set_input_files(tmp_path / "evil.dss")
    console.shows("can run commands", ".errors")
    upload_tables(-5)
    console.shows("branches.csv › row 2 › branch long › r_ohm", ".errors")  # noqa: RUF001
    console.shows(f"long,a,{MARKUP},-5", ".wrong")
    upload_tables(5)
    console.button("Add to the fleet…").click()
    console.page.get_by_label("Its name").fill(name)
    console.confirm("Add")
    console.shows(name, "nav h1")

    console.tab("Commissioning")
    (tmp_path / "map.csv").write_text(f"topic,tag,element,id,quantity\np,,load,{MARKUP},p_kw\nq,,load,{MARKUP},q_kvar")
    console.page.get_by_label("Choose a point map").set_input_files(tmp_path / "map.csv")
    console.shows("2 points mapped")
    for topic in ("p", MARKUP):
        daemon.http.post("/api/v1/scada", params={"topic": topic}, content="900")
    console.shows(
        re.compile("Partly ready.*1 point is suspect.*q_kvar: it is mapped, and has never reported"), ".verdict"
    )
    console.button("Silent 1").click()
    expect(console.page.get_by_role("table", name="Points", exact=True).locator("tbody tr")).to_contain_text(["q_kvar"])
    expect(console.page.get_by_role("table", name="Unmapped points")).to_contain_text(MARKUP)
    for tab, within in (("Advice", ".steps"), ("History", ".audit")):
        console.tab(tab)
        console.shows(MARKUP, within)
        assert console.page.locator("main img, main b, nav b").count() == 0
    assert console.complaints == []
    with pytest.raises(Error, match="TrustedHTML"):
        console.page.evaluate("document.body.innerHTML = '<b>'")
    console.complaints.clear()


def test_the_fleet_puts_the_most_urgent_first(open_console, serve):
    daemon = serve(config="[policy]\nmethod = 'ibe'")
    for name, factor in (("a advised", 1.0), ("b silent", None), ("c low", 1.5), ("d faulted", 1.0), ("e more", 1.1)):
        daemon.http.put(f"/api/v1/networks/{name}", content=to_json(BARAN33))
        daemon.send(name, load_readings_of(BARAN33, factor) if factor else [])
    console = open_console(daemon.port)
    daemon.post("d faulted/tags", {"element": "branch", "id": "7", "kind": "fault"})
    console.shows(re.compile("d faulted.*Fault on branch 7.*Step 1 of"), ".headlines")
    expect(console.page.locator(".fleet a")).to_have_text(["d faulted", "c low", "b silent", "e more", "a advised"])
    console.page.keyboard.press("/")
    console.page.keyboard.type("limit")
    expect(console.page.locator(".fleet tbody tr")).to_contain_text(["496.4\u00a0kW"])


def test_the_largest_network_is_laid_out_with_no_bus_on_another(open_console, serve):
    daemon = serve("--network", needs.shared("networks", "reds10560"))
    console = open_console(daemon.port, "#/networks/reds10560/")
    console.find("bus 10559")
    console.shows("Bus 10559", ".inspector")
    places = """async () => {
      const { buildGrid } = await import("./console/grid.js");
      const { layOut } = await import("./console/diagram/layout.js");
      const read = async (rest) => (await fetch(`api/v1/networks/reds10560${rest}`)).json();
      const grid = buildGrid(await read(""), await read("/outline"));
      layOut(grid);
      return new Set(grid.buses.map((bus) => String(bus.point))).size;
    }"""
    assert console.page.evaluate(places) == 10_560


def test_a_real_feeder_has_its_service_level_folded_until_it_is_asked_for(open_console, serve):
    network = load(needs.shared("cemig", "MAGC513", "Master.dss"))
    daemon = serve()
    daemon.http.put("/api/v1/networks/n", content=to_json(network))
    console, primary = open_console(daemon.port, "#/networks/n/"), sum(bus.kv > 1 for bus in network.buses)
    canvas = console.page.locator("canvas[data-buses]")
    expect(canvas).to_have_attribute("data-buses", str(primary))
    console.shows(
        re.compile(r"Lowest primary voltage\S+.pubus BMT.*Lowest service voltage\S+.pubus (RML|BBT)"), ".extremes"
    )
    console.page.get_by_role("row", name="Lowest service voltage").get_by_role("button").click()
    console.shows("0.22", ".inspector")
    eventually(lambda: primary < int(canvas.get_attribute("data-buses")) < primary + 500)
    console.button("Fold the service level").click()
    console.button("Show the service level").click()
    expect(canvas).to_have_attribute("data-buses", str(len(network.buses)))


def test_an_id_is_shown_on_demand_and_where_two_devices_share_a_name(open_console, serve):
    names = {"35": {"name": "Mill tie"}, "8": {"name": "Ash Road"}, "20": {"name": "ash road"}}
    daemon = serve(config="[policy]\nmax_operations = 2")
    daemon.http.put("/api/v1/networks/n", content=to_json(edited(BARAN33, switches=names)))
    daemon.send("n", load_readings_of(BARAN33))
    console = open_console(daemon.port, "#/networks/n/advice")
    steps = console.page.locator(".steps strong")
    expect(steps).to_have_text(["Close Mill tie", "Open Ash Road (8)"])
    eventually(lambda: {"Mill tie", "Ash Road (8)"} <= console.diagram_words().keys())
    console.button("Show ids").click()
    expect(steps).to_have_text(["Close Mill tie (35)", "Open Ash Road (8)"])
    eventually(lambda: "Mill tie (35)" in console.diagram_words())


def test_the_api_reference_loads_nothing_from_outside(open_console, serve):
    open_console(serve().port, "docs").shows("/api/v1/networks/{network_id}/advice")


def test_a_fault_event_from_its_trip_to_its_clearing(open_console, serve, broker):
    def indicator(name, is_set):
        return switch(name, is_set) | {"quantity": "fault"}

    town, topic = "two_substations", "tiepoint/two_substations/faults"
    flags = ("--network", Path(__file__).parents[1] / "reports" / f"{town}.json", "--mqtt", broker.url)
    daemon, subscriber = serve(*flags, config="fault_settle_s = 2"), broker.client(topic)
    daemon.send(town, [switch("CBA", "closed"), *(indicator(name, False) for name in ("CBA", "SA2", "SA3"))])
    console = open_console(daemon.port, f"#/networks/{town}/")
    console.wait_for_diagram()
    daemon.send(town, [switch("CBA", "open"), indicator("CBA", True), indicator("SA2", True)])
    assert subscriber.receive()["open"][0]["state"] == "gathering"
    daemon.kill()
    console.shows("No connection to the daemon", ".banners")

    daemon = serve(*flags, port=daemon.port)
    [advice] = eventually(lambda: daemon.history(town, state="proposed"))
    assert {action["device"] for action in advice["actions"]} == {"SA2", "SA3", "CBA", "TIE"}
    [event] = daemon.get(f"{town}/faults")["items"]
    assert event["summary"] == "Fault on feeder LA1, on branch LA2. 4,000 kW lost supply."
    assert daemon.get(f"{town}/faults/{event['id']}") == event
    assert subscriber.receive(open=[event])["ended"] == []
    assert daemon.metrics()[f'tiepoint_open_faults{{network="{town}",state="located"}}'] == 1

    expect(console.page.locator(".banner.alarm")).to_have_count(0)
    console.shows(re.compile("4 loads off4,000.kW.*Fault on branch LA2On feeder LA1 · CBA tripped"), ".headline")
    console.shows(event["summary"], ".events")
    console.shows(re.compile("Highest primary voltage1.000.pubus A0"), ".extremes")  # And not HVA, above it.
    console.find("bus B2")
    console.shows("Feeder LB1.", ".inspector")
    console.button("Clear the fault…").click()
    console.page.get_by_role("button", name="Clear the event").click()
    expect(console.page.locator(".events")).to_have_count(0)
    assert subscriber.receive(open=[])["ended"][0]["id"] == event["id"]
    assert daemon.get(f"{town}/tags")["tags"] == []
    assert daemon.metrics()[f'tiepoint_fault_events_total{{network="{town}",state="located"}}'] == 1
    assert daemon.http.post(f"/api/v1/networks/{town}/faults/{event['id']}/clear").status_code == 409
