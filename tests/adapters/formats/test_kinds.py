"""A file in the wrong place gets a message that says where it belongs."""

import itertools

import openpyxl
import pytest

from adapters.formats import load_network, save_network
from tests.support.cim import town, zipped
from tests.support.cli import run

READINGS = "element,id,quantity,value\nload,2,p_kw,90\n"
POINT_MAP = "Element;ID;Quantity;Tag\nload;2;p_kw;L2\n"
# For each kind, the command that takes it, and what a message must say to lead there.
ROUTES = {
    "network": (("check",), "NETWORK"),
    "readings": (("flow", "baran33", "--readings"), "--readings"),
    "point map": (("check", "baran33", "--point-map"), "--point-map"),
    "study": (("place-capacitors", "baran33", "--study"), "--study"),
    "settings": (("serve", "--config"), "--config"),
}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    texts = {
        "readings": {
            "r.csv": READINGS,
            "r.json": '{"readings": [{"element": "load", "id": "2", "quantity": "p_kw", "value": 90}]}',
        },
        "point map": {"p.csv": POINT_MAP},
        "network": {
            "branches.csv": "id,from,to,r_ohm,x_ohm\n",
            "c.m": "function mpc = c\n",
            "c.dss": "New Circuit.c\n",
        },
        "study": {"study.toml": "[[levels]]\nload = 1\nhours = 10\n"},
        "settings": {"tiepoint.toml": "interval_s = 5\n"},
    }
    for name, text in (each for own in texts.values() for each in own.items()):
        (folder / name).write_text(text, encoding="utf-16" if name == "p.csv" else "utf-8")
    found = {kind: [folder / name for name in own] for kind, own in texts.items()}
    save_network(load_network("song5").network, folder / "n.json")
    cim = town().write(folder / "town")
    found["network"] += [folder / "n.json", cim, cim / "town_EQ.xml"]
    found["network"].append(zipped(folder / "town.zip", {"eq.xml": town().profile("EQ")}))
    book = openpyxl.Workbook()
    for row in POINT_MAP.splitlines():
        book.active.append(row.split(";"))
    book.save(folder / "p.xlsx")
    found["point map"].append(folder / "p.xlsx")
    return found


@pytest.mark.parametrize(("kind", "route"), list(itertools.permutations(ROUTES, 2)))
def test_a_file_of_another_kind_is_sent_where_it_belongs(samples, kind, route):
    for path in samples[kind]:
        result = run(*ROUTES[route][0], path)
        message = " ".join(result.stderr.split())
        assert (result.exit_code, ROUTES[kind][1] in message, ", not a" in message) == (2, True, True), message


def test_a_network_given_as_an_advice_is_recognised(samples, tmp_path):
    assert "NETWORK" in run("export", "baran33", samples["network"][3], tmp_path / "out.json").stderr


def test_a_file_of_the_right_kind_keeps_its_own_errors(tmp_path):
    (tmp_path / "r.csv").write_text("element,id,quantity,value,tag\nload,nowhere,p_kw,90,L2\n")
    assert "unknown load" in run("flow", "baran33", "--readings", tmp_path / "r.csv").stderr
