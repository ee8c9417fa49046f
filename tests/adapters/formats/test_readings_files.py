import json
from datetime import UTC, datetime

import openpyxl
import pytest

from adapters.formats import load_readings
from algorithms.model import Reading, TiepointError
from tests.support.networks import load

AT = datetime(2026, 1, 25, 14, tzinfo=UTC)


def read(tmp_path, text, name="readings.csv"):
    (tmp_path / name).write_text(text)
    return load_readings(tmp_path / name, load("baran33")).readings


def test_csv_and_json_agree(tmp_path):
    items = [
        {"element": "load", "id": "18", "quantity": "p_kw", "value": 95.2, "time": "2026-01-25T14:00:00Z"},
        {"element": "switch", "id": "7", "quantity": "state", "value": "open", "quality": "bad"},
        {"element": "branch", "id": "7", "quantity": "fault", "value": False, "phase": "a"},
    ]
    text = "Element;ID;Quantity;Value;Time;Phase;Quality\nLoad;18;P kW;95,2;25.01.2026 14:00\n"
    text += "switch;7;state;OPEN;;;Bad\nbranch;7;fault;FALSE;;A\n"
    assert (
        read(tmp_path, text)
        == read(tmp_path, json.dumps({"readings": items}), "r.json")
        == tuple(Reading(**each) for each in items)
    )


@pytest.mark.parametrize(
    "time",
    [
        "2026-01-25 15:00:00+01:00",
        "2026/1/25 14:00 UTC",
        "1/25/2026 2:00:00 PM",
        "25/01/2026 14:00",
        "2026. 1. 25. 14:00",
        "1769349600",
        "1769349600000",
    ],
)
def test_spellings_of_a_time(tmp_path, time):
    assert read(tmp_path, f"element,id,quantity,value,time\nload,18,p_kw,1,{time}\n")[0].time == AT


def test_every_bad_row_is_named(tmp_path):
    with pytest.raises(TiepointError) as caught:
        read(
            tmp_path,
            "element,id,quantity,value,time\nload,18,p_kw,nan\nload,18,p_kw,1,01/02/2026\nload,18,p_kw,1\nload,99,p_kw,1\n",
        )
    assert [(each.row, each.id, each.field) for each in caught.value.problems] == [
        (2, "18", "value"),
        (3, "18", "time"),
        (5, "99", "id"),
    ]


def test_a_workbook_of_readings_keeps_its_times_and_refuses_a_mangled_id(tmp_path):
    book, when = openpyxl.Workbook(), datetime(2026, 1, 5, 8, tzinfo=UTC)
    book.active.append(["Element", "ID", "Quantity", "Value", "Time"])
    book.active.append(["Load", 18, "P (kW)", 95.2, when.replace(tzinfo=None)])
    book.active["XFD9"].number_format = "0.00"  # Formatting left far from the data.
    book.save(path := tmp_path / "readings.xlsx")
    [reading] = load_readings(path, load("baran33")).readings
    assert (reading.point, reading.value, reading.time) == (("load", "18", "p_kw", None), 95.2, when)
    book.active["B2"] = when.date()
    book.save(path)
    with pytest.raises(TiepointError, match="B2 has been turned into a date"):
        load_readings(path, load("baran33"))
