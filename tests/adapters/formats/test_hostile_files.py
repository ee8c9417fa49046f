"""Whatever a file holds, a reader gives its result or a `TiepointError`, and soon."""

import json
import os
import random
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from adapters.formats import load_network, load_readings
from adapters.mqtt.historian import load_history
from adapters.mqtt.points import MappedPoint
from algorithms.model import TiepointError
from tests.support import needs
from tests.support.bombs import BOMBS
from tests.support.networks import load

# For a long run: FUZZ_ROUNDS=20000 pytest tests/adapters/formats/test_hostile_files.py
ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))
PIECES = [
    *("0", "1", "-1", "0.0", "1e308", "1e-320", "1e999", "nan", "inf", "NaN", "9" * 20, "٣", "²", "1,5", "1.000"),
    *("null", "true", '""', "[]", "{}", "MW", "end", "if", "...", "24:00", "UTC+99", "31/02/2026", "A0", "XFE1"),
    *("date", "time", "unit", "name", "", *",;:\t\n\"'()[]{}<>&=*/^.%Ωé \\\0"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux to cap the memory")
def test_every_bomb_is_refused_under_a_cap_on_memory(tmp_path):
    for name, write in BOMBS.items():
        write(tmp_path / name)
    command, root = [sys.executable, "-m", "tests.support.bombs", tmp_path], Path(__file__).parents[3]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert [line.split()[0] for line in done.stdout.splitlines()] == list(BOMBS), done.stderr


def mutated(text, draw):
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    words = [index for index, token in enumerate(tokens) if token[0].isalnum()]
    for _ in range(draw.randint(1, 3)):
        place = draw.choice(words) if draw.random() < 0.7 else draw.randrange(len(tokens))
        tokens[place] = draw.choice((draw.choice(PIECES), draw.choice(tokens), tokens[place] + draw.choice(PIECES)))
    return "".join(tokens)


def fuzz(write, read):
    """The mutations must be mild enough that some files still read, or they would test only the first check."""
    outcomes = set()
    for seed in range(ROUNDS):
        write(random.Random(seed))
        try:
            read()
            outcomes.add("read")
        except TiepointError:
            outcomes.add("refused")
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    assert outcomes == {"read", "refused"}


READINGS = """\
element,id,quantity,value,unit,Date,Time (UTC+1),quality,phase
source,1,p_kw,3.5,MW,21/12/2026,08:00,good,
bus,18,voltage,7.2,kV_ln,21-Dec-26,8:15 PM,,a
switch,35,state,open,,,2026122108,bad,
load,2,q_kvar,,,,46377.5,,
"""
EXPORT = "Timestamp;A.MW (MW);A.MW Quality;Tie\n21.12.2026 08:00;3,5;Good;1\n1797840000;Bad Input;;2\n"
POINTS = (
    MappedPoint(tag="A.MW", element="source", id="1", quantity="p_kw", unit="MW"),
    MappedPoint(tag="Tie", element="switch", id="35", quantity="state", open=("1",), closed=("2",)),
)


@pytest.mark.parametrize(
    ("text", "read"),
    [
        (READINGS, lambda path: load_readings(path, load("baran33"))),
        (EXPORT, lambda path: load_history(path, POINTS, load("baran33"))),
    ],
    ids=["readings", "export"],
)
def test_fuzzed_readings(tmp_path, text, read):
    path = tmp_path / "fuzzed.csv"
    fuzz(lambda draw: path.write_text(mutated(text, draw)), lambda: read(path))


@pytest.mark.parametrize("name", ["matpower/column_range.m", "two_substations.json"])
def test_fuzzed_networks(tmp_path, name):
    text, path = needs.shared("reports", name).read_text(), tmp_path / Path(name).name
    fuzz(lambda draw: path.write_text(mutated(text, draw)), lambda: load_network(path))


def test_fuzzed_tables(tmp_path):
    texts = {path.name: path.read_text() for path in sorted(needs.shared("reports", "tables", "own_units").iterdir())}

    def write(draw):
        chosen = draw.choice(list(texts))
        for name, text in texts.items():
            (tmp_path / name).write_text(mutated(text, draw) if name == chosen else text)

    fuzz(write, lambda: load_network(tmp_path))


def test_fuzzed_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "fuzzed.xlsx"
    for row in (["element", "id", "quantity", "value", "time"], ["load", 18, "p_kw", 95.2, 46377.5]):
        book.active.append(row)
    book.active["E2"].number_format = "dd/mm/yyyy hh:mm"
    book.save(path)
    with zipfile.ZipFile(path) as clean:
        parts = {name: clean.read(name).decode() for name in clean.namelist() if not re.search("theme|docProps", name)}

    def write(draw):
        chosen = draw.choice(sorted(parts))
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as fuzzed:
            for name, text in parts.items():
                fuzzed.writestr(zipfile.ZipInfo(name), mutated(text, draw) if name == chosen else text)
        if draw.random() < 0.3:
            content = bytearray(path.read_bytes())
            content[-draw.randrange(1, 500)] = draw.randrange(256)
            path.write_bytes(content)

    fuzz(write, lambda: load_readings(path))


@pytest.mark.parametrize("name", ["trafo3w", "impedance"])
def test_fuzzed_pandapower_tables(tmp_path, name):
    document = json.loads(needs.shared("reports", "pandapower", f"{name}.json").read_text())
    tables = {each: document["_object"][each] for each in ("bus", "line", "switch", "load", "ext_grid", name)}
    path = tmp_path / "fuzzed.json"

    def write(draw):
        frame = json.loads(tables[chosen := draw.choice([*tables, name, name])]["_object"])
        for row in draw.choices(frame["data"], k=2):
            row[draw.randrange(len(row))] = draw.choice([None, 0, -1, 1, 0.5, 1e308, 10**400, "hv", "{", [], {}, True])
        members = tables | {chosen: tables[chosen] | {"_object": json.dumps(frame)}}
        path.write_text(json.dumps(document | {"_object": members}))

    fuzz(write, lambda: load_network(path))
