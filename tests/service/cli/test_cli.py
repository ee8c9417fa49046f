import json

import pytest

from adapters.formats import save_network
from tests.support.cli import answer, run
from tests.support.networks import edited, load, scaled


def saved(tmp_path, network):
    save_network(network, tmp_path / "feeder.json")
    return tmp_path / "feeder.json"


def test_advice_has_the_contracts_shape():
    advice = answer("advise", "baran33", "--method", "ibe")
    assert (advice["network"], advice["status"], advice["open"]) == (
        "baran33",
        "recommended",
        ["7", "9", "14", "32", "37"],
    )
    overall = {"loss_kw", "v_min_pu", "v_max_pu", "max_loading_pct", "unserved_kw"}
    assert set(advice["before"]) == overall | {"primary_voltage"}
    assert advice["actions"][0].items() >= {"step": 1, "kind": "close", "device": "35"}.items()
    assert advice["created_at"] < advice["expires_at"]
    assert {"method", "seconds", "load_flows", "seed"} <= set(advice["solver"])
    assert advice["solver"]["seconds"] > 0


@pytest.mark.parametrize(
    ("flags", "status", "loss_kw"),
    [
        ("--max-operations 2", "recommended", 153.493),
        ("--lock 7 --lock 9", "recommended", 143.711),
        ("--v-min 0.94 --seed 3 --time-limit 0.05", "recommended", 139.978),
        ("--v-min 0.95", "infeasible", 139.978),
        ("--v-max 0.99", "infeasible", None),
        ("--operation-cost 5", "recommended", 153.493),
        ("--controls switches --method harmony", "recommended", 139.551),
    ],
)
def test_flags_reach_the_search(flags, status, loss_kw):
    advice = answer("advise", "baran33", *flags.split())
    assert advice["status"] == status
    assert loss_kw is None or advice["after"]["loss_kw"] == pytest.approx(loss_kw, abs=5e-4)


def test_a_study_uses_readings_of_any_age(tmp_path):
    (tmp_path / "r.csv").write_text(
        "element,id,quantity,value,time\nswitch,35,state,closed,2020-01-01\nswitch,8,state,open,2020-01-01\nload,18,p_kw,90,2020-01-01\n"
    )
    assert answer("advise", "baran33", "--readings", tmp_path / "r.csv")["before"]["loss_kw"] == pytest.approx(
        153.493, abs=5e-4
    )


def test_convert_then_check_then_flow(tmp_path):
    assert answer("convert", "baran69", tmp_path / "out.json")["counts"]["buses"] == 69
    assert answer("check", tmp_path / "out.json")["warnings"] == []
    flow = answer("flow", tmp_path / "out.json")
    assert (flow["loss_kw"], flow["buses"][64]["id"], flow["buses"][64]["v_pu"]) == (
        pytest.approx(224.992, abs=5e-4),
        "65",
        flow["v_min_pu"],
    )


@pytest.mark.parametrize(("command", "expected"), [("check", "202.677"), ("flow", "0.91309"), ("advise", "139.551")])
def test_people_get_tables_in_which_ids_stay_text(tmp_path, command, expected):
    network = edited(load("baran33"), switches={"7": {"id": "[/bold]\x1b[2J"}})
    output = run(command, saved(tmp_path, network)).stdout
    assert expected in output
    assert "\x1b" not in output
    assert ("[/bold]" in output) == (command == "advise")


def test_check_warns_of_what_is_doubtful(tmp_path):
    assert (
        "no supply"
        in answer("check", saved(tmp_path, edited(load("baran33"), switches={"18": {"state": "open"}})))["warnings"][0]
    )
    assert (
        "not radial"
        in answer("check", saved(tmp_path, edited(load("baran33"), switches={"34": {"state": "closed"}})))["warnings"][
            0
        ]
    )


@pytest.mark.parametrize(
    ("command", "network", "code"),
    [
        ("flow", lambda: scaled(load("baran33"), 9), "no_solution"),
        ("advise", lambda: scaled(load("baran33"), 9), "no_solution"),
        ("flow", lambda: edited(load("baran33"), switches={"34": {"state": "closed"}}), "not_radial"),
    ],
)
def test_a_case_with_no_answer_gives_no_numbers(tmp_path, command, network, code):
    result = run(command, saved(tmp_path, network()), "--json")
    assert (result.exit_code, json.loads(result.stdout)["code"]) == (2, code)
    assert "loss_kw" not in result.stdout
    assert "feeder.json" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("flow nowhere", "no such file"),
        ("advise baran33 --lock 99", "device '99'"),
        ("advise baran33 --readings nowhere.csv", "nowhere.csv"),
        ("advise baran33 --max-operations -1", "max_operations"),
        ("advise baran33 --v-min nan", "v_min_pu"),
        ("advise baran33 --v-min 1.05 --v-max 1", "is above v_max_pu"),
        ("advise baran33 --controls swiches", "controls"),
        ("advise baran33 --method magic", "magic"),
        ("convert baran33 no/such/folder.json", "cannot be written"),
        ("convert baran33 buses.csv", "must end in .json"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_three_phase_flow_and_set_points():
    assert answer("flow", "song5", "--three-phase")["buses"][4]["v_pu"] == pytest.approx(
        {"a": 0.98295, "b": 0.98843, "c": 0.96979}, abs=5e-5
    )
    assert answer("flow", "song5")["buses"][4]["v_pu"] == pytest.approx(0.98039, abs=5e-5)
    assert "0.96978" in run("flow", "song5", "--three-phase").stdout
    assert "holding 1.010" in run("advise", "song5", "--opf", "pso").stdout


def test_a_loop_is_traced_to_a_row_of_the_table(tmp_path):
    (tmp_path / "buses.csv").write_text("id,kv,p_kw,q_kvar,source_pu\nA,11,0,0,1\nB,11,5,0,\n")
    (tmp_path / "branches.csv").write_text("id,from,to,r_ohm,x_ohm,switch\none,A,B,1,1,none\ntwo,A,B,1,1,none\n")
    assert "branches.csv, row 3, branch 'two': the network is not radial: one, two" in run(
        "flow", tmp_path
    ).stderr.replace("two, one", "one, two")
