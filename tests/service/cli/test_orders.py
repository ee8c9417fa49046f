import json

from tests.support.cli import answer, run
from tests.support.control_room import switch


def test_several_branches_follow_one_flag_or_one_each(tmp_path):
    advice = answer("advise", "baran33", "--isolate", 7, 28, "--sheet", sheet := tmp_path / "sheet.html")
    assert advice["actions"] == answer("advise", "baran33", "--isolate", 7, "--isolate", 28)["actions"]
    assert [each["device"] for each in advice["return_actions"]] == ["28", "37", "7", "35"]
    assert "lock and tag 28" in sheet.read_text()
    assert '<td class="number">R4</td><td>open 35</td>' in sheet.read_text()
    assert "The way back, after the work:" in run("advise", "baran33", "--isolate", 7).stdout
    assert run("advise", "baran33", 7).exit_code == 2


def test_what_is_off_normal_is_listed_returned_or_adopted(tmp_path):
    readings = [switch("7", "open") | {"time": "2026-01-05T08:00:00Z"}, switch("35", "closed")]
    (file := tmp_path / "now.json").write_text(json.dumps({"readings": readings}))
    listed = run("off-normal", "baran33", "--readings", file).stdout
    assert "- switch 7 is open, normally closed, as read at 2026-01-05 08:00:00 UTC." in listed
    back = answer("advise", "baran33", "--readings", file, "--to-normal")
    assert [(each["kind"], each["device"]) for each in back["actions"]] == [("close", "7"), ("open", "35")]
    assert "Stays off normal:" in run("advise", "baran33", "--readings", file, "--to-normal", "--lock", 35).stdout
    run("off-normal", "baran33", "--readings", file, "--adopt", adopted := tmp_path / "adopted.json")
    assert answer("off-normal", adopted, "--readings", file) == {"items": []}
