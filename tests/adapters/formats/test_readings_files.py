import json
from datetime import UTC, datetime

import openpyxl
import pytest

from adapters.formats import load_readings
from algorithms.model import Reading, TiepointError
from tests.support import needs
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
        "1769349600000000000",
        "2026012514",
        "202601251400",
        "25-Jan-26 14:00:00",
        "25JAN2026:14:00:00",
        '"Sunday, January 25th, 2026 2 pm"',
        "25. Januar 2026 15:00 MEZ",
        "1/25/26 9:00 AM EST",
        "2026년 1월 25일 오후 2:00",
        "2026-01-24 24:00 UTC-14",
        "46047.5833333",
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


def reported(name):
    return load_readings(needs.shared("reports", "readings", f"{name}.csv"), load("baran33")).readings


def test_the_reported_files():
    assert [each.value for each in reported("unit_column")] == [3500]
    assert [(each.time.month, each.time.day) for each in reported("week")] == [(12, day) for day in range(10, 15)]
    assert reported("month_name")[0].time == datetime(2026, 12, 21, 8, tzinfo=UTC)
    assert [each.quality for each in reported("bad_blank")] == ["good", "bad"]
    with pytest.raises(TiepointError, match="give --point-map"):
        reported("wide")


@pytest.mark.parametrize(
    ("header", "row", "value"),
    [
        ("Timestamp,quantity,value,Units", "2026-01-25 14:00,P,3.5,MW", 3500),
        ("Date,Time,quantity,Value (MW)", "25/01/2026,14:00,p_kw,3.5", 3500),
        ("Time (UTC+1),quantity,value", "2026-01-25 15:00,Q (Mvar),2", 2000),
        ("Time (Europe/Oslo),quantity,value", "2026-01-25 15:00,current,0.2 kA", 200),
        ("date,quantity,value,unit", "2026-01-25 14:00,voltage,12.66,kV", 1),
    ],
)
def test_headings_and_units(tmp_path, header, row, value):
    [reading] = read(tmp_path, f"element,id,{header}\nsource,1.0,{row}")
    assert (reading.id, reading.time, reading.value) == ("1", AT, value)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("Time of reading", ["2026-01-25"], "name it time if it is that"),
        ("Time (CET)", ["2026-01-25"], "name it time if it is that"),
        ("Multiplier", ["1000"], "apply it to the values"),
        ("unit", ["MVA"], "not a unit of active power"),
        ("time", ["13/01/2026", "01/14/2026"], "both day first and month first"),
        ("time", ["2026012514", "2026012525"], "row 3.*should be a time"),
        ("quality", ["0"], "should be good or bad or stale"),
    ],
)
def test_what_is_unclear_is_never_guessed(tmp_path, header, rows, message):
    with pytest.raises(TiepointError, match=message):
        read(tmp_path, "\n".join([f"element,id,quantity,value,{header}", *(f"source,1,p_kw,1,{row}" for row in rows)]))


def test_the_hour_that_a_clock_repeats_is_two_hours(tmp_path):
    rows = "source,1,p_kw,1,2026-10-25 02:30\n" * 2
    first, second = read(tmp_path, f"element,id,quantity,value,time (Europe/Oslo)\n{rows}")
    assert (second.time - first.time).total_seconds() == 3600
