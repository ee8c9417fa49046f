"""Where a network has names, no sentence for an operator calls an element by its id alone."""

import json
import re
from pathlib import Path

import pytest

from algorithms.advise import what_if
from algorithms.model import Action, Policy, Snapshot, Tag
from service.network.model_check import check_model
from tests.support.control_room import switch
from tests.support.networks import edited, load

RIVERSIDE = load(Path(__file__).parents[3] / "docs/examples/riverside")
BARE_ID = re.compile(r"(?<!\()\b[NST]\d\b|\b(bus|buses|loads?|source) \d")


def reading(element, name, quantity, value):
    return {"element": element, "id": name, "quantity": quantity, "value": value}


def sentences_of(control):
    audit = [json.loads(document)["detail"] for _, document in control.store.list_audit("n", 500)]
    said = [(each.reason, each.state_reason, *each.warnings) for each in control.published]
    checks = [step.check or "" for each in control.published for step in each.actions]
    return " ".join((*audit, *checks, *(words for own in said for words in own)))


def wrong_meter(control):
    control.send(reading("branch", "S1", "p_kw", -700))


def dead_section(control):
    control.send(reading("bus", "5", "voltage_pu", 0.0))


def unadvised_step(control):
    control.send(switch("N4", "open"), switch("T1", "closed"))


def tagged(control):
    [tag] = control.live.set_tags([Tag(element="switch", id="T1")], "crew")
    control.live.clear_tags([tag.tag_id], "crew")


def entered_by_hand(control):
    control.wait(1)
    control.live.ingest([switch("N3", "unknown")], "test", by="crew")


@pytest.mark.parametrize(
    ("happen", "words"),
    [
        (wrong_meter, "branch Quay Street (S1) reads -700.0 kW"),
        (dead_section, "Bus Farm (5) reads 0.0000 pu"),
        (unadvised_step, "these are not moved: Farm Track (N4), Bridge (T1)"),
        (tagged, "Lockout tag cleared from switch Bridge (T1)."),
        (entered_by_hand, "Switch School Hill (N3) is unknown."),
    ],
)
def test_advice_and_the_audit_trail_use_names(room, happen, words):
    control = room(RIVERSIDE)
    control.send(*(switch(each.id, each.state) for each in RIVERSIDE.switches))
    control.run()
    happen(control)
    control.run()
    assert words in (said := sentences_of(control))
    assert not BARE_ID.search(said), said


def test_a_check_of_the_model_uses_names():
    [finding] = check_model(edited(RIVERSIDE, switches={"N3": {"state": "open"}})).findings
    assert finding == "1,300.0 kW is unserved: there is no supply at buses School (4), Farm (5)"


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ({"max_loop_voltage_pu": 0.04}, "has 0.041 pu across it (limit 0.04)"),
        ({"max_loop_angle_deg": 0.6}, "has 0.7 degrees across it (limit 0.6)"),
    ],
)
def test_a_loop_that_is_refused_is_named_with_its_limit(limit, words):
    steps = [Action(step=1, kind="close", device="T1")]
    assert what_if(Snapshot(RIVERSIDE), steps, Policy(**limit)).problems[0] == f"Step 1, close Bridge (T1), {words}."
