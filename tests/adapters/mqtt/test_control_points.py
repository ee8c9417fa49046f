"""Modes and set-points, as gateways and spreadsheets spell them."""

import json

import pytest

from adapters.formats import load_readings
from adapters.mqtt.dialects import Sample, parse_payload
from adapters.mqtt.point_map import load_point_map
from algorithms.model import TiepointError, parse_reading
from tests.service.regulated import FEEDER, regulator, with_regulator

HEADER = "topic,element,id,quantity,unit,scale,automatic,manual\n"


def point_of(tmp_path, row, network=FEEDER):
    (tmp_path / "map.csv").write_text(f"{HEADER}t,{row}")
    return load_point_map(tmp_path / "map.csv", network).points[0]


@pytest.mark.parametrize(
    ("row", "payload", "value"),
    [
        ("tap,R1,mode", "AUTO", "automatic"),
        ("capacitor,C1,mode", '"Man"', "manual"),
        ("tap,R1,mode", 'relay mode="Manual "', "manual"),
        ("tap,R1,mode,,,1,0", "true", "automatic"),
        ("tap,R1,mode,,,0,1", "relay mode=1i", "manual"),
        ("tap,R1,mode,,,2,0|1", '{"values": [{"id": "mode", "v": 1.0, "q": true}]}', "manual"),
        ("tap,R1,mode,,,Regelung,Fest", '{"name": "relay", "fields": {"mode": "REGELUNG"}}', "automatic"),
        ("tap,R1,Set point (pu)", "1.02", 1.02),
        ("tap,R1,set_point_pu,%", "102", 1.02),
        ("tap,R1,set_point_pu,V_120,0.1", "1224", 1.02),
        ("tap,R1,set_point_pu,kV_ll", "12.7194", 1.02),
        ("tap,R1,set_point_pu,V_ln", "7343.55", 1.02),
        ('switch,breaker,current_a,,,,"yes, by the crew"', "12", 12.0),
        ("bus,town,voltage_pu,V_120", "117.6", 0.98),
    ],
)
def test_a_value_is_converted(tmp_path, row, payload, value):
    [sample], _ = parse_payload(payload.encode())
    item, problem = point_of(tmp_path, row).reading(sample, FEEDER)
    assert (parse_reading(item, FEEDER).value, item["quality"], problem) == (pytest.approx(value), "good", None)


@pytest.mark.parametrize(
    ("fields", "base_kv"),
    [
        ({"rated_kv": 13.2}, 13.2),
        ({"remote_bus": "house"}, 0.4),
        ({"remote_bus": "town", "remote_phases": "ab", "remote_kv": 12.0}, 12.0),
    ],
)
def test_a_set_point_in_kilovolts_is_of_what_the_regulator_senses(tmp_path, fields, base_kv):
    network = with_regulator(**fields)
    item, _ = point_of(tmp_path, "tap,R1,set_point_pu,kV_ll", network).reading(Sample("", 1.02 * base_kv), network)
    assert item["value"] == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("row", "raw", "message"),
    [
        ("tap,R1,mode", 1, "give its codes in the columns automatic and manual"),
        ("tap,R1,mode,,,1,2", 3, "3 is neither automatic, 1, nor manual, 2"),
        ("tap,R1,set_point_pu", "----", "is not a number"),
    ],
)
def test_what_cannot_be_read_is_a_bad_reading_and_never_a_guess(tmp_path, row, raw, message):
    item, problem = point_of(tmp_path, row).reading(Sample("", raw), FEEDER)
    assert (parse_reading(item, FEEDER).quality, message in problem) == ("bad", True)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("tap,R1,mode,,,1", "field manual: is required"),
        ("tap,R1,mode,,,1,true", "cannot mean both automatic and manual"),
        ("tap,R1,mode,,2", "field scale: has no meaning for a mode"),
        ("tap,R1,set_point_pu,V", "V_120 on the relay's 120 V base"),
        ("capacitor,C1,set_point_pu", "should be one of position, mode"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(TiepointError, match=message):
        point_of(tmp_path, row)


def test_files_of_readings_take_the_same_words_and_refuse_codes(tmp_path):
    table, document = tmp_path / "readings.csv", tmp_path / "readings.json"
    table.write_text("Element;ID;Quantity;Value\nTap;R1;Mode;MAN\nTap;R1;Set point (pu);1,02\n")
    document.write_text(json.dumps({"readings": [regulator("mode", "Man"), regulator("set_point_pu", 1.02)]}))
    for path in (table, document):
        assert [each.value for each in load_readings(path, FEEDER).readings] == ["manual", 1.02]
    table.write_text("element,id,quantity,value\ntap,R1,mode,1\n")
    with pytest.raises(TiepointError, match=r"row 2.*should be automatic or manual, got '1'"):
        load_readings(table, FEEDER)
