import pickle

import pytest

from algorithms.advise import advise
from algorithms.model import ErrorCode, Policy, Snapshot, TiepointError, parse_network, parse_reading
from algorithms.powerflow import solve_flow
from tests.support.networks import edited, load


@pytest.mark.parametrize(
    ("changes", "element", "element_id", "field"),
    [
        ({"lines": {"5": {"to_bus": "99"}}}, "line", "5", "to_bus"),
        ({"lines": {"5": {"to_bus": "5"}}}, "line", "5", "to_bus"),
        ({"lines": {"5": {"r_ohm": -0.1}}}, "line", "5", "r_ohm"),
        ({"lines": {"5": {"x_ohm": float("nan")}}}, "line", "5", "x_ohm"),
        ({"lines": {"5": {"r_ohms": 1}}}, "line", "5", "r_ohms"),
        ({"lines": {"5": {"matrices": {"r_ohm": [[1]], "x_ohm": [[1, 0, 0]] * 3}}}}, "line", "5", "matrices.r_ohm"),
        ({"buses": {"18": {"kv": 0.4}}}, "line", "17", "to_bus"),
        ({"buses": {"18": {"v_min_pu": 1.2}}}, "bus", "18", "v_min_pu"),
        ({"buses": {"18": {"phases": "a"}}}, "line", "17", "phases"),
        ({"buses": [{"id": "7", "kv": 12.66}]}, "bus", "7", "id"),
        ({"loads": {"7": {"p_kw": True}}}, "load", "7", "p_kw"),
        ({"sources": [{"id": "again", "bus": "1"}]}, "source", "again", "bus"),
        ({"switches": {"3": {"branch": "nowhere"}}}, "switch", "3", "branch"),
        ({"switches": [{"id": "again", "branch": "3", "end": "to"}]}, "switch", "again", "branch"),
        ({"switches": [{"id": "half", "from_bus": "3"}]}, "switch", "half", "branch"),
        (
            {"transformers": [{"id": "3", "from_bus": "1", "to_bus": "9", "r_ohm": 1, "x_ohm": 1}]},
            "transformer",
            "3",
            "id",
        ),
        (
            {"capacitors": [{"id": "C", "bus": "3", "step_kvar": 50, "steps": 2, "position": 3}]},
            "capacitor",
            "C",
            "position",
        ),
        (
            {"generators": [{"id": "G", "bus": "3", "p_kw": 1, "p_min_kw": 2, "p_max_kw": 1}]},
            "generator",
            "G",
            "p_min_kw",
        ),
    ],
)
def test_an_invalid_network_names_element_and_field(changes, element, element_id, field):
    with pytest.raises(TiepointError) as caught:
        edited(load("baran33"), **changes)
    first = caught.value.problems[0]
    assert (caught.value.code, first.element, first.id, first.field) == (
        ErrorCode.INVALID_NETWORK,
        element,
        element_id,
        field,
    )


def test_a_network_needs_a_source():
    with pytest.raises(TiepointError, match="no source"):
        parse_network({"buses": [{"id": "1", "kv": 11}], "sources": []})


def test_a_lone_source_is_a_network():
    network = parse_network({"buses": [{"id": "1", "kv": 11}], "sources": [{"id": "1", "bus": "1"}]})
    plan = advise(Snapshot(network))
    assert (plan.status, plan.after.loss_kw, plan.after.v_min_pu) == ("no_change", 0, 1)


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"id": "99"}, "id"),
        ({"element": "lode"}, "element"),
        ({"quantity": "state", "value": "open"}, "quantity"),
        ({"value": float("nan")}, "value"),
        ({"value": float("inf")}, "value"),
        ({"value": 10**400}, "value"),
        ({"value": "95"}, "value"),
        ({"value": True}, "value"),
        ({"value": None}, "value"),
        ({"quantity": "current_a", "value": -1}, "value"),
        ({"element": "switch", "quantity": "state", "value": 1}, "value"),
        ({"element": "bus", "quantity": "voltage_pu", "value": 12.66}, "value"),
        ({"element": "tap", "quantity": "position", "value": 1}, "id"),
        ({"time": "2026-01-05T08:00:00"}, "time"),
        ({"time": "0001-01-01T00:00:00+14:00"}, "time"),
        ({"unit": "MW"}, "unit"),
    ],
)
def test_a_bad_reading_names_its_field(change, field):
    with pytest.raises(TiepointError) as caught:
        parse_reading({"element": "load", "id": "18", "quantity": "p_kw", "value": 95.2} | change, load("baran33"))
    assert [problem.field for problem in caught.value.problems] == [field]


def test_inputs_results_and_errors_pickle():
    snapshot, policy = pickle.loads(pickle.dumps((Snapshot(load("baran33")), Policy(method="ibe"))))
    plan = advise(snapshot, policy)
    assert pickle.loads(pickle.dumps(plan)) == plan == advise(Snapshot(load("baran33")), policy)
    error = pickle.loads(pickle.dumps(TiepointError(ErrorCode.NOT_RADIAL, "a loop")))
    assert (error.code, str(error)) == (ErrorCode.NOT_RADIAL, "a loop")


def test_a_copy_is_not_solved_as_its_original():
    network = load("baran33")
    assert solve_flow(Snapshot(network)).loss_kw > 200
    assert solve_flow(Snapshot(network.model_copy(update={"loads": ()}))).loss_kw == 0
