"""Names go from a file to the advice and its sheets."""

import csv
import io

import pytest

from algorithms.model.compiled import compile_network
from algorithms.model.network import parse_network
from algorithms.topology.feeders import Feeders
from tests.support.cli import answer, run

BUSES = (
    "id,name,kv,p_kw,q_kvar,source_pu\n1,Sub,11,0,0,1.02\n2,Mill,11,800,250,\n3,Dairy,11,800,250,\n4,,11,1200,400,\n"
)


def town(folder, tie="Church tie"):
    rows = [("L1", "North", 1, 2, "closed"), ("L2", "Mill Road", 2, 3, "closed"), ("L3", "", 3, 4, "closed")]
    with (folder / "branches.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [("id", "name", "from", "to", "state", "r_ohm", "x_ohm")]
            + [(*row, 0.6, 0.4) for row in (*rows, ("L4", tie, 4, 1, "open"))]
        )
    (folder / "buses.csv").write_text(BUSES)
    return folder


def test_steps_reasons_and_sheets_use_names_and_ids_stay_the_key(tmp_path):
    page = tmp_path / "sheet.html"
    advice = answer("advise", town(tmp_path), "--isolate", "mill road", "--sheet", page)
    assert (advice["actions"][0]["device"], advice["actions"][0]["name"]) == ("L4", "Church tie")
    assert "branch Mill Road (L2)" in advice["reason"]
    assert all(words in page.read_text() for words in ("close Church tie (L4)", "lock and tag Mill Road (L2)"))
    assert "bus Dairy (3) is at" in run("advise", tmp_path, "--v-min", "1.019").stdout


def test_a_reading_may_give_the_name(tmp_path):
    (readings := town(tmp_path) / "now.txt").write_text("element,id,quantity,value\nswitch,Mill Road,state,open\n")
    assert answer("flow", tmp_path, "--readings", readings)["unserved_kw"] == 2000


@pytest.mark.parametrize("name", ["x;=1+1", 'x;"=1+1', "=1+1", "x; @SUM(1)", "x;-1+1"])
def test_no_name_becomes_a_formula_whatever_the_separator(tmp_path, name):
    answer("advise", town(tmp_path, name), "--sheet", sheet := tmp_path / "sheet.csv")
    text = sheet.read_text("utf-8-sig")
    assert name in text.replace("'", "").replace('""', '"')
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize("closed", [{"breaker"}, set(), {"breaker", "tie"}])
def test_a_feeder_has_one_name_however_its_switches_stand(closed):
    ends = {"loop": ("sub", "mill"), "out": ("sub", "joint"), "on": ("joint", "mill"), "other": ("sub", "farm")}
    network = parse_network(
        {
            "buses": [{"id": bus, "kv": 11} for bus in ("sub", "joint", "mill", "farm")],
            "sources": [{"id": "grid", "bus": "sub"}],
            "lines": [
                {"id": line, "name": line.upper(), "from_bus": start, "to_bus": end, "r_ohm": 1, "x_ohm": 1}
                for line, (start, end) in ends.items()
            ],
            "switches": [
                {"id": "breaker", "branch": "out", "end": "from"},
                {"id": "tie", "branch": "loop", "state": "open"},
            ],
            "loads": [{"id": bus, "bus": bus, "p_kw": 100} for bus in ("mill", "farm")],
        }
    )
    compiled = compile_network(network)
    point = compiled.normal.with_switch(0, "breaker" in closed).with_switch(1, "tie" in closed)
    feeders = Feeders.of(network, compiled.conducting(point))
    assert feeders.name(network, feeders.label[2]) == "OUT (out)"
