"""Each clause of the acceptance rule, on a balanced network and on an unbalanced one. power-grid-model is the judge."""

import pytest

from algorithms.advise import advise, what_if
from algorithms.model import Action, Policy, Reading, Snapshot
from tests.support.audit import carried_out
from tests.support.networks import edited, two_feeders
from tests.support.pgm import Judged

TAP = {"step_pct": 1, "min_position": -10, "max_position": 10}
TRANSFER = [Action(step=1, kind="close", device="1"), Action(step=2, kind="open", device="2")]
SWITCHES = Policy(controls=["switches"])


@pytest.fixture(params=["balanced", "unbalanced"])
def study(request):
    """Makes a snapshot of a network, with a small lamp on one phase where it is to be unbalanced."""
    lamp = [{"id": "lamp", "bus": "n0", "phases": "a", "p_kw": 0.01}] * (request.param == "unbalanced")
    return lambda network, *readings: Snapshot(edited(network, loads=lamp), readings)


def fed_through_a_tap(network, **tap):
    """The first feeder starts at a regulator."""
    return edited(
        network,
        buses=[{"id": "grid", "kv": 11}],
        sources={"A": {"bus": "grid"}},
        transformers=[{"id": "T", "from_bus": "grid", "to_bus": "A", "r_ohm": 0.01, "x_ohm": 0.1, "tap": TAP | tap}],
    )


def with_house(network, bus, p_kw, r_ohm):
    return edited(
        network,
        buses=[{"id": "house", "kv": 0.4}],
        transformers=[
            {"id": "pole", "from_bus": bus, "to_bus": "house", "r_ohm": r_ohm, "x_ohm": 0.001, "rating_kva": 50}
        ],
        loads=[{"id": "house", "bus": "house", "p_kw": p_kw}],
    )


@pytest.mark.parametrize(("moved_kw", "is_safe"), [(100, True), (160, False)])
def test_a_broken_voltage_may_drift_by_half_a_per_cent(study, moved_kw, is_safe):
    network = edited(two_feeders([3000, moved_kw, 100], ohms=[4, 0.1, 1, 6]), buses={"n1": {"v_min_pu": 0.8}})
    before_pu, after_pu = (Judged(network, [opened]).v_pu[1] for opened in "12")
    assert (before_pu < 0.9, before_pu - after_pu < 0.005) == (True, is_safe)
    checked = what_if(study(network), TRANSFER, Policy(max_loop_voltage_pu=0.2))
    assert ["worse than now" in each for each in checked.problems] == [True] * (not is_safe)


@pytest.mark.parametrize(("rating_a", "moved_kw", "is_safe"), [(40, 5, True), (40, 10, False), (53, 5, False)])
def test_an_overload_may_drift_by_one_per_cent_and_a_kept_rating_not_at_all(study, rating_a, moved_kw, is_safe):
    network = two_feeders([1000, moved_kw, 100], ratings_a=(rating_a, None))
    before_pct, after_pct = (Judged(network, [opened]).loading_pct[0] for opened in "12")
    assert (after_pct <= (before_pct + 1 if before_pct > 100 else 100)) == is_safe
    assert what_if(study(network), TRANSFER).is_safe == is_safe


def test_the_service_level_is_reported_as_standing_and_never_makes_a_plan_infeasible(study):
    network = with_house(two_feeders([100, 900, 900], open_at=3), "n0", p_kw=90, r_ohm=0.2)
    plan = advise(study(network))
    assert (plan.status, plan.violations, plan.open) == ("recommended", (), ("2",))
    assert {(each.level, each.kind, each.worst.id, each.count_after) for each in plan.standing_violations} == {
        ("service", "overload", "pole", 1),
        ("service", "undervoltage", "house", 1),
    }


def test_a_transfer_that_pulls_the_worst_house_further_down_is_not_advised(study):
    network = with_house(two_feeders([100, 900, 900], open_at=1), "n0", p_kw=90, r_ohm=0.2)
    before, after = (Judged(network, [opened]) for opened in "12")
    assert (after.loss_kw < before.loss_kw, before.v_pu[-1] - after.v_pu[-1] > 0.005) == (True, True)
    plan = advise(study(network))
    assert (plan.status, plan.actions) == ("no_change", ())
    assert "at the service level bus house" in plan.reason


def test_a_tap_step_clears_a_violation_before_a_transfer_does(study):
    network = fed_through_a_tap(two_feeders([1200, 900, 100], ohms=[2.5, 1.5, 2, 3], open_at=2))
    assert Judged(network).v_pu.min() < 0.95 < Judged(network, ["1"]).v_pu.min()
    policy = Policy(v_min_pu=0.95, operation_cost_kw=30, step_cost_kw=6)
    assert advise(study(network), policy.overridden({"controls": ["switches"]})).open == ("1",)
    plan = advise(study(network), policy)
    assert (plan.status, [(action.kind, action.position) for action in plan.actions]) == ("recommended", [("tap", 1)])
    assert Judged(carried_out(network, plan)).v_pu.min() >= 0.95


@pytest.mark.parametrize(("target_pu", "position"), [(None, 9), (1.05, 5), (0.99, 0)])
def test_saving_loss_keeps_to_the_target_band(study, target_pu, position):
    network = fed_through_a_tap(two_feeders([1200, 900, 100]))
    plan = advise(study(network), Policy(controls=["taps"], v_max_pu=1.095, v_target_max_pu=target_pu))
    assert [action.position for action in plan.actions] == [position] * bool(position)
    assert ("above the target of 0.99" in plan.reason) == (not position)


def test_a_violation_overrides_the_target_band_by_no_more_than_it_needs(study):
    feeders = two_feeders([3000, 900, 100], ohms=[7.2, 1, 1, 1])
    network = fed_through_a_tap(feeders)
    lowest_pu = [Judged(fed_through_a_tap(feeders, position=each)).v_pu.min() for each in range(11)]
    needed = next(position for position, v_pu in enumerate(lowest_pu) if v_pu >= 0.85)
    plan = advise(study(network), Policy(controls=["taps"], v_min_pu=0.85, v_max_pu=1.11, v_target_max_pu=1.05))
    assert 5 < needed < 10
    assert ([action.position for action in plan.actions], plan.violations) == ([needed], ())
    assert "A violation overrides the target band." in plan.warnings


def test_emergency_limits_hold_in_restoration_alone(study):
    network = two_feeders([100, 1000, 1000], open_at=2, ratings_a=(None, 90))
    normal = advise(study(network), Policy(faults=["0"]))
    emergency = advise(study(network), Policy(faults=["0"], emergency_loading_pct=130))
    assert (normal.status, normal.restoration.restored_kw) == ("infeasible", 0)
    assert (emergency.status, emergency.restoration.restored_kw) == ("recommended", pytest.approx(1100, abs=0.1))
    assert [(each.kind, each.id, each.limit) for each in emergency.violations] == [("overload", "3", 100)]
    onto_the_rated_line = [Action(step=1, kind="close", device="2"), Action(step=2, kind="open", device="1")]
    assert not what_if(study(network), onto_the_rated_line, Policy(emergency_loading_pct=130)).is_safe


def test_a_loop_by_design_stays_and_the_same_loop_found_closed_is_opened(study):
    radial = two_feeders([500, 900, 700])
    meshed = edited(radial, switches={"1": {"state": "closed"}})
    assert Judged(meshed).loss_kw < min(Judged(radial, [opened]).loss_kw for opened in "0123")
    assert advise(study(meshed)).actions == ()
    found_closed = Reading(element="switch", id="1", quantity="state", value="closed")
    assert [str(action) for action in advise(study(radial, found_closed)).actions] == ["open 2"]


def test_a_loop_by_design_is_opened_where_its_circulating_current_costs_loss(study):
    meshed = edited(two_feeders([500, 900, 700], source_b={"v_pu": 1.05}), switches={"1": {"state": "closed"}})
    plan = advise(study(meshed))
    assert [action.kind for action in plan.actions] == ["open"]
    assert Judged(carried_out(meshed, plan)).loss_kw < Judged(meshed).loss_kw


def with_bank(network, on_pu, off_pu):
    control = {"kind": "voltage", "on_pu": on_pu, "off_pu": off_pu}
    return edited(
        network, capacitors=[{"id": "C", "bus": "n0", "step_kvar": 1500, "control": "local", "automatic": control}]
    )


def test_a_transfer_that_makes_a_bank_hunt_is_not_advised(study):
    network = two_feeders([100, 900, 900], open_at=1)
    assert [str(action) for action in advise(study(network), SWITCHES).actions] == ["close 1", "open 2"]
    off_pu = Judged(network, ["2"]).v_pu[1]
    plan = advise(study(with_bank(network, off_pu + 0.001, off_pu + 0.003)), SWITCHES)
    assert (plan.status, plan.actions) == ("no_change", ())
    assert "the controls of C hunt" in plan.reason


def test_controls_that_hunt_already_are_reported(study):
    network = two_feeders([100, 900, 900], open_at=2)
    off_pu = Judged(network).v_pu[1]
    plan = advise(study(with_bank(network, off_pu + 0.001, off_pu + 0.003)), SWITCHES)
    assert any(warning.startswith("The controls of C hunt") for warning in plan.warnings)


def test_an_automatic_regulator_is_advised_by_its_set_point_and_a_tap_step_needs_manual_first(study):
    network = fed_through_a_tap(two_feeders([1200, 900, 100]), automatic={"v_pu": 1.0, "band_pu": 0.016})
    plan = advise(study(network), Policy(controls=["taps"], v_max_pu=1.06))
    assert [(action.kind, round(action.v_pu, 2)) for action in plan.actions] == [("regulator", 1.05)]
    at_rest = edited(network, transformers={"T": {"tap": TAP | {"position": 5}}})
    assert plan.after.loss_kw == pytest.approx(Judged(at_rest).loss_kw, rel=1e-4)
    manual, step = (
        Action(step=1, kind="control", device="T", mode="manual"),
        Action(step=2, kind="tap", device="T", position=5),
    )
    assert "put that to manual first" in what_if(study(network), [step]).problems[0]
    checked = what_if(study(network), [manual, step])
    assert (checked.problems, checked.after.loss_kw) == ((), pytest.approx(plan.after.loss_kw, rel=1e-6))
