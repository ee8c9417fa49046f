from datetime import UTC, datetime, timedelta

import pytest

from adapters.mqtt.historian import load_history
from adapters.mqtt.point_map import load_point_map
from algorithms.model import TiepointError
from tests.support import needs
from tests.support.cli import answer, run
from tests.support.networks import load

POINTS = """\
topic,tag,element,id,quantity,unit,open,closed
,North.MW,source,1,p_kw,MW,,
,North.Mvar,source,1,q_kvar,Mvar,,
scada/tie,,switch,35,state,,1,2
,North.Amps,branch,1,current_a,,,
"""


@pytest.fixture
def points(tmp_path):
    (tmp_path / "points.csv").write_text(POINTS)
    return tmp_path / "points.csv"


def read(points, text):
    (path := points.with_name("export.csv")).write_text(text)
    loaded = load_history(path, load_point_map(points, load("baran33")).points, load("baran33"))
    return [(each.time.hour, each.quantity, each.value, each.quality) for each in loaded.readings], loaded.warnings


def test_a_column_to_a_tag(points):
    readings, warnings = read(
        points,
        "Export of Monday\n;north.mw (MW);North.MW Quality;scada/tie;North.Amps;South.MW\n"
        "21.12.2026 08:00;3,5;Good;1;-9999;7\n21.12.2026 09:00;3,6;Bad;;I/O Timeout;7\n",
    )
    assert readings == [
        (8, "p_kw", 3500, "good"),
        (8, "state", "open", "good"),
        (8, "current_a", 0, "bad"),
        (9, "p_kw", 3600, "bad"),
        (9, "current_a", 0, "bad"),
    ]
    assert all(words in " ".join(warnings) for words in ("'South.MW' is not known", "North.Amps counts as bad"))


def test_a_row_to_a_sample_and_a_file_that_needs_no_map(points):
    narrow = "TagName,DateTime,Value\nNorth.MW,2026-12-21 08:00,3.5\nSouth.MW,2026-12-21 08:00,1\n"
    plain = "element,id,quantity,value,time\nsource,1,p_kw,3500,2026-12-21 08:00\n"
    assert read(points, narrow)[0] == read(points, plain)[0] == [(8, "p_kw", 3500, "good")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Time,North_MW,North.Mvar\n2026-12-21,1,1", "name it North.MW if it is that"),
        ("Time,North.MW (kW)\n2026-12-21,1", "another unit than the point map's"),
        ("Time,South.MW\n2026-12-21,1", "no value for any tag"),
        ("Time;North.MW\n2026-12-21;1.250", "could be 1250 or 1.2500"),
    ],
)
def test_an_export_that_does_not_fit_its_map(points, text, message):
    with pytest.raises(TiepointError, match=message):
        read(points, text)


def test_the_commands_take_an_export(points):
    wide = needs.shared("reports", "readings", "wide.csv")
    [source] = answer("flow", "baran33", "--readings", wide, "--point-map", points)["sources"]
    assert (source["p_kw"], source["q_kvar"]) == pytest.approx((3500, 2200), rel=1e-2)
    start = datetime(2026, 12, 1, tzinfo=UTC)
    rows = (f"{start + timedelta(hours=hour):%d/%m/%Y %H:%M},3.5\n" for hour in range(15 * 24))
    (history := points.with_name("history.csv")).write_text("Timestamp,North.MW\n" + "".join(rows))
    forecast = answer("forecast", history, "--point-map", points, "--network", "baran33")["readings"]
    assert (forecast[0]["time"][:10], forecast[0]["value"]) == ("2026-12-16", pytest.approx(3500))
    assert "--network" in run("forecast", history, "--point-map", points).stderr
