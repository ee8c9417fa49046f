import json
from datetime import UTC, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.mqtt.dialects import Sample, parse_payload
from adapters.mqtt.point_map import load_point_map
from adapters.mqtt.points import MappedPoint
from algorithms.model import TiepointError
from tests.support.networks import edited, load

NETWORK = edited(load("baran33"), loads={"7": {"id": "007"}})
HEADER = "topic,tag,element,id,quantity,phase,scale,offset,sign,unit,time_unit,open,closed,on,off\n"
ROWS = [
    ["topic", "tag", "element", "id", "quantity", "scale", "sign", "unit", "open", "closed"],
    ["kep", "변전소.P", "load", "007", "p_kw", 0.5, -1, "MW", None, None],
    ["a/b", None, "switch", "7", "state", None, None, None, 1, "2|true2"],
]
WHEN = datetime(2026, 1, 5, 8, tzinfo=UTC)


def read(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_point_map(path, NETWORK).points


def as_csv(rows, delimiter=","):
    return "\r\n".join(delimiter.join("" if cell is None else str(cell) for cell in row) for row in rows)


def test_as_people_save_it(tmp_path):
    clean = read(tmp_path / "clean.csv", as_csv(ROWS))
    assert clean[0] == MappedPoint(
        topic="kep", tag="변전소.P", element="load", id="007", quantity="p_kw", scale=0.5, sign=-1, unit="MW"
    )
    european = as_csv(
        [["Point list, rev. 3"], [], [f" {each.upper()} " for each in ROWS[0]], ROWS[1], [None] * 9, ROWS[2]], ";"
    )
    european = european.replace("0.5", "0,5").replace("p_kw", "P (kW)").replace("MW", "mw").replace("-1", "-")
    for encoding in ("utf-8-sig", "utf-16", "cp949"):
        assert read(tmp_path / "saved.csv", european.encode(encoding)) == clean
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for row in ROWS[1:]:
        sheet = book.create_sheet()
        sheet.append(ROWS[0])
        sheet.append([7 if cell == "007" else cell for cell in row])
        sheet["D2"].number_format = "000" if "007" in row else "General"
    book.save(tmp_path / "map.xlsx")
    assert load_point_map(tmp_path / "map.xlsx", NETWORK).points == clean


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("t,,switch,7,state", "row 2, switch '7', field open: is required"),
        ("t,,switch,7,state,,,,,,,1,true", "cannot mean both"),
        ('t,,switch,7,state,,,,,,,"1, 3",2', "separate several"),
        ("t,,switch,7,fault,,,,,,,,,0", "field off: is required"),
        ("t,,load,7,p_kw", "unknown load"),
        ("t,,load,5,voltage_pu", "should be one of p_kw"),
        ("t,,load,5,p_kw,,,,,Mvar", "should be one of W, kW, MW"),
        ("t,,load,5,p_kw,,0", "should not be 0"),
        ("t,,load,5,p_kw,,,,2", "field sign"),
        ("t,,load,5,p_kw,,,,,,hours", "field time_unit"),
        ("t,,load,5,p_kw,,,,,,,1", "no meaning for a p_kw"),
        ("t,,bus,5,voltage_pu,a,,,,kV", "kV_ln to neutral"),
        (",,load,5,p_kw", "needs a topic"),
        ("t/+,,load,5,p_kw", "wildcard"),
        ("tiepoint/x/advice,,load,5,p_kw", "outside tiepoint/"),
        ("spBv1.0/group,P,load,5,p_kw", "GROUP/NODE"),
        ("t,,load,5,p_kw\nu,,load,5,p_kw", "row 3.*row 2 already gives"),
        ("", "has no points"),
        pytest.param(f"t,{'{=' * 600},load,5,p_kw", "field tag: should have at most 1,000 characters", id="long tag"),
        pytest.param(f"t,,switch,7,state,,,,,,,{'1|' * 40}1,2", "at most 32 values", id="many values"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(TiepointError, match=message):
        read(tmp_path / "map.csv", HEADER + row)


def test_an_element_may_be_given_by_its_name(tmp_path):
    names = {"7": "Mühle", "8": "Twin", "9": "twin", "10": "11"}
    network = edited(NETWORK, switches={key: {"name": name} for key, name in names.items()})

    def ids(columns, *rows):
        lines = [f"topic,element,quantity,{columns}", *(f"t,switch,p_kw,{row}" for row in rows)]
        (tmp_path / "map.csv").write_text("\n".join(lines), "utf-8")
        return [each.id for each in load_point_map(tmp_path / "map.csv", network).points]

    assert ids("id", "MU\u0308HLE", "11") == ids("Name", "Mühle", "11") == ["7", "11"]
    assert ids("id,name", ",Mühle", "8,Feeder power") == ["7", "8"]
    with pytest.raises(TiepointError, match=r"row 2, switch 'Twin'.*the name of several: 8, 9; give the id"):
        ids("name", "Twin")
    with pytest.raises(TiepointError, match=r"row 3.*row 2 already gives"):
        ids("id", "7", "Mühle")


@pytest.mark.parametrize("heading", ["Units", "Eng. Unit", "Scale factor", "Multiplier", "Inverted", "ofset"])
def test_a_column_that_would_change_the_values_is_never_ignored(tmp_path, heading):
    with pytest.raises(TiepointError, match="is not known; name it"):
        read(tmp_path / "map.csv", f"topic,element,id,quantity,{heading}\nt,load,5,p_kw,1")
    assert read(tmp_path / "map.csv", "topic,element,id,quantity,Description\nt,load,5,p_kw,1")


@pytest.mark.parametrize(
    ("row", "raw", "value"),
    [
        ("load,5,p_kw,,0.1,-400,-,W", "14000", -1.0),
        ("load,5,q_kvar,,,,,MVAr", 0.25, 250.0),
        ("branch,5,current_a,,,,,kA", 0.2, 200.0),
        ("source,1,voltage_pu,,,,,kV", 12.66 * 1.02, 1.02),
        ("bus,5,voltage_pu,b,,,,V_ln", 7309.254, 1.0),
        ("bus,5,voltage_pu,,,,,%", 98, 0.98),
        *(
            ("switch,7,state,,,,,,,1,2", *pair)
            for pair in ((0, "unknown"), ("1.0", "open"), (2, "closed"), (3, "unknown"))
        ),
        *(("switch,7,state,,,,,,,0|Aus,1", *pair) for pair in ((True, "closed"), ("false", "open"), ("AUS", "open"))),
        ("switch,7,fault", "true", True),
        ("switch,7,fault,,,,,,,,,0,1", 1, False),
    ],
)
def test_a_value_is_converted(tmp_path, row, raw, value):
    [point] = read(tmp_path / "map.csv", f"{HEADER}t,,{row}")
    reading, problem = point.reading(Sample("", raw), NETWORK)
    assert (reading["value"], reading["quality"], problem) == (pytest.approx(value), "good", None)


POWER = MappedPoint(tag="x", element="load", id="5", quantity="p_kw")


@pytest.mark.parametrize(
    "raw", ["12,5", "NaN", float("inf"), 10**400, None, True, [1], ""], ids=lambda raw: repr(raw)[:9]
)
def test_what_is_no_number_is_a_bad_reading_and_never_a_guess(raw):
    reading, problem = POWER.reading(Sample("x", raw), NETWORK)
    assert (reading["quality"], "is not a number" in problem) == ("bad", True)


TELEGRAF = {"name": "rtu", "tags": {"bay": "F 1"}, "fields": {"p": 12.5}, "timestamp": 1767600000}


@pytest.mark.parametrize(
    ("payload", "name", "time"),
    [
        (" 12.5\r\n", "", None),
        ('"12.5"', "", None),
        ({"timestamp": 1, "values": [{"id": "Ch.Dev.P", "v": 12.5, "q": True, "t": 1767600000000}]}, "Ch.Dev.P", WHEN),
        ([{"id": "P", "v": "12.5", "t": "2026-01-05T09:00:00+01:00"}], "P", WHEN),
        (TELEGRAF, "rtu.p{bay=F 1}", WHEN),
        ({"metrics": [TELEGRAF]}, "rtu.p{bay=F 1}", WHEN),
        ("# note\nrtu,bay=F\\ 1 p=12.5 1767600000000000000\r\n", "rtu.p{bay=F 1}", WHEN),
    ],
)
def test_each_dialect(payload, name, time):
    [sample], problems = parse_payload((payload if isinstance(payload, str) else json.dumps(payload)).encode())
    reading, _ = POWER.reading(sample, NETWORK)
    assert (sample.name, reading["value"], reading["time"], reading["quality"], problems) == (
        name,
        12.5,
        time,
        "good",
        [],
    )


def test_line_protocols_types_and_escapes_and_a_bad_line_beside_them():
    samples, problems = parse_payload(rb'my\ rtu,a\,b=c\=d i=-3i,u=4u,b=T,s="x, y=\"z\""' + b"\nbroken line=")
    assert [(each.tag, each.value) for each in samples] == [
        ("my rtu.i", "-3"), ("my rtu.u", "4"), ("my rtu.b", True), ("my rtu.s", 'x, y="z"'),
    ]  # fmt: skip
    assert (samples[0].labels, problems) == ({("a,b", "c=d")}, ["'broken line=' is not in line protocol"])


@pytest.mark.parametrize("broken", ['a s="x\nb p=9\n" junk\nc p=1', 'c p=1\na s="cut short\nb p=9'])
def test_the_inside_of_a_broken_lines_string_is_never_read_as_lines(broken):
    samples, problems = parse_payload(broken.encode())
    assert ([each.tag for each in samples], len(problems)) == (["c.p"], 1)


def test_a_time_in_the_wrong_unit_is_refused_until_the_map_states_it():
    [sample], _ = parse_payload(b"rtu p=1 1767600000")
    with pytest.raises(ValueError, match="check time_unit"):
        POWER.reading(sample, NETWORK)
    assert POWER.model_copy(update={"time_unit": "s"}).reading(sample, NETWORK)[0]["time"] == WHEN


@given(st.binary(max_size=40) | st.text('ab ,="\\\n1i{}[]:', max_size=40).map(str.encode))
def test_any_payload_gives_samples_or_a_reason(payload):
    try:
        samples, problems = parse_payload(payload)
    except TiepointError as error:
        samples, problems = [], [str(error)]
    assert samples or problems or payload.strip()[:1] in b"[#"
