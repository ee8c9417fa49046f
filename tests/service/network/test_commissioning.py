import itertools

import numpy as np
import pytest

from algorithms.model import Policy, Reading, Snapshot
from algorithms.state_estimation.estimate import estimate_state
from service.network.commissioning import judge_metering
from service.operations.settings import CAUTIOUS_POLICY
from tests.support.cli import answer, run
from tests.support.networks import edited, load

BARAN33 = load("baran33")


def points(element, quantity, *ids):
    return [(element, each, quantity, None) for each in ids]


def verdict(working, network=BARAN33, suspect=None):
    return judge_metering(network, CAUTIOUS_POLICY, working, suspect or {})


@pytest.mark.parametrize(
    "metered, status, first_meter",
    [
        ((), "not_ready", "2"),
        (("2",), "partly_ready", "18"),
        (("18", "25"), "partly_ready", "2"),
        (("1",), "ready", None),
    ],
)
def test_the_coverage_is_the_estimators_and_the_largest_unseen_feeder_is_metered_first(metered, status, first_meter):
    found = verdict(points("branch", "p_kw", *metered))
    readings = tuple(Reading(element="branch", id=each, quantity="p_kw", value=300.0) for each in metered)
    is_known = estimate_state(Snapshot(BARAN33, readings), Policy()).is_known
    on_feeders = [(each.p_kw, known) for each, known in zip(BARAN33.loads, is_known, strict=True) if each.bus != "2"]
    assert found.coverage_pct == pytest.approx(
        100 * np.average([k for _, k in on_feeders], weights=[p for p, _ in on_feeders])
    )
    assert found.status == status
    assert [each.id for each in found.next_meters if "head" in each.why][:1] == [first_meter] * bool(first_meter)


def test_the_next_meter_is_the_one_that_leaves_the_least_error_in_drawn_loads():
    """Each load is off by its own noise, and a regression on the meters finds the flows."""
    parent = {line.to_bus: line for line in BARAN33.lines[:32]}
    beyond, loads = np.zeros((32, 32)), [each for each in BARAN33.loads if each.p_kw]
    for column, each in enumerate(loads):
        line = parent[each.bus]
        while line:
            beyond[int(line.id) - 1, column], line = 1, parent.get(line.from_bus)
    nominal, rng = np.array([each.p_kw for each in loads]), np.random.default_rng(0)
    drawn = 0.6 * nominal * rng.normal(size=(40_000, 1)) + 0.25 * np.sqrt(nominal * nominal.mean()) * rng.normal(
        size=(40_000, 32)
    )
    flows = drawn @ beyond.T

    def error_kw(*meters):
        return np.sqrt(np.linalg.lstsq(flows[:, meters], flows, rcond=None)[1].sum())

    errors = {str(each + 1): error_kw(0, each) for each in range(1, 32)}
    [best] = verdict(points("branch", "p_kw", "1")).next_meters
    assert best.id == min(errors, key=errors.get)
    assert int(best.why.split()[-2]) == pytest.approx(100 * (1 - errors[best.id] / error_kw(0)), abs=1)


def test_a_meter_may_go_on_a_generator_but_not_on_a_manual_switch():
    solar = {"id": "PV", "bus": "18", "p_kw": 0.0, "rating_kva": 3000.0, "renewable": True}
    manual = {each.id: {"kind": "manual"} for each in BARAN33.switches}
    network = type(BARAN33).model_validate(edited(BARAN33, switches=manual).model_dump() | {"generators": [solar]})
    found = judge_metering(network, Policy(), points("branch", "p_kw", "1"), {})
    assert [(each.element, each.id) for each in found.next_meters] == [("generator", "PV")]
    assert any(each.startswith("No output comes from 1 generator: PV.") for each in found.missing)


def test_nothing_is_missing_once_all_reports_and_one_suspect_point_spoils_the_verdict():
    switches = [each.id for each in BARAN33.switches]
    working = list(
        itertools.chain(
            points("load", "p_kw", *(each.id for each in BARAN33.loads)),
            points("switch", "state", *switches),
            points("switch", "fault", "2", "18"),
        )
    )
    found = verdict(working)
    assert (found.status, found.missing, found.next_meters) == ("ready", [], [])
    found = verdict(working, suspect={("bus", "9", "voltage_pu", "b"): "it looks frozen"})
    assert (found.status, found.suspect) == ("partly_ready", ["Bus 9, voltage_pu on phase b: it looks frozen."])


def test_the_check_of_a_point_map_ends_with_the_verdict(tmp_path):
    (path := tmp_path / "map.csv").write_text("topic,tag,element,id,quantity\nhead,,branch,2,p_kw")
    assert answer("check", "baran33", "--point-map", path)["commissioning"]["status"] == "partly_ready"
    output = run("check", "baran33", "--point-map", path).stdout
    assert "- Active power at the head of feeder 18 would bring its 360 kW into advice." in output
