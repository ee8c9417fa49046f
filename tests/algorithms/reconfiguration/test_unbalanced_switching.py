import pytest

from algorithms.advise import advise
from algorithms.model import Policy, Reading, Snapshot
from tests.support import needs
from tests.support.field import assert_kept_in_the_field, carry_out, open_field
from tests.support.networks import edited, load

SWITCHES = Policy(controls=["switches"])


def test_the_123_bus_plan_is_the_best_that_opendss_can_find():
    script = needs.shared("opendss", "123Bus", "IEEE123Switches.dss")
    plan = advise(Snapshot(load(script)), SWITCHES)
    others = [carry_out(script, ["close Sw7", f"open {name}"]) for name in ("Sw2", "Sw3", "Sw4", "Sw5")]
    assert (plan.status, plan.open) == ("recommended", ("Sw5", "Sw8"))
    assert plan.after.loss_kw == pytest.approx(min(each.after.loss_kw for each in others), rel=1e-5)
    assert_kept_in_the_field(script, plan, controls=SWITCHES.controls)
    meshed = carry_out(field := open_field(script), plan.actions[:1]).after
    field.engine.Circuit.SetActiveElement("Line.Sw7")
    assert plan.actions[0].loss_kw == pytest.approx(meshed.loss_kw, rel=1e-4)
    assert plan.actions[0].current_a == pytest.approx(max(field.engine.CktElement.CurrentsMagAng()[::2]), rel=1e-3)


def test_a_single_phase_tie_never_feeds_a_three_phase_section():
    network = load(needs.shared("opendss", "123Bus", "IEEE123Switches.dss"))
    assert advise(Snapshot(network), SWITCHES.overridden({"locked": ["Sw7"]})).status == "no_change"


@pytest.mark.parametrize("method", ["auto", "ibe", "harmony"])
def test_a_barely_unbalanced_network_gets_the_balanced_optimum(method):
    network = edited(load("baran33"), loads=[{"id": "lamp", "bus": "2", "phases": "a", "p_kw": 0.1}])
    assert advise(Snapshot(network), Policy(method=method)).open == ("7", "9", "14", "32", "37")


@pytest.mark.parametrize(
    ("policy", "open_switches"),
    [
        ({"max_operations": 2}, "8 33 34 36 37"),
        ({"locked": ["7", "9"]}, "11 28 32 33 34"),
        ({"v_min_pu": 0.94}, "7 9 14 28 32"),
    ],
)
def test_constraints_hold_on_an_unbalanced_network(policy, open_switches):
    network = edited(load("baran33"), loads=[{"id": "lamp", "bus": "2", "phases": "a", "p_kw": 0.1}])
    assert advise(Snapshot(network), Policy(**policy)).open == tuple(open_switches.split())


@pytest.mark.parametrize(("tie_phase", "expected"), [("a", ["tie", "far"]), ("b", [])])
def test_a_single_phase_lateral_moves_only_to_its_own_phase(tie_phase, expected):
    ends = {"far": ("18", "a"), "tie": ("2", tie_phase)}
    network = edited(
        load("baran33"),
        buses=[{"id": "farm", "kv": 12.66, "phases": "a"}],
        lines=[
            {"id": name, "from_bus": bus, "to_bus": "farm", "phases": phase, "to_phases": "a", "r_ohm": 1, "x_ohm": 1}
            for name, (bus, phase) in ends.items()
        ],
        switches=[{"id": "far", "branch": "far"}, {"id": "tie", "branch": "tie", "state": "open"}],
        loads=[{"id": "farm", "bus": "farm", "phases": "a", "p_kw": 40}],
    )
    plan = advise(Snapshot(network), Policy(locked=["33", "34", "35", "36", "37"]))
    assert [action.device for action in plan.actions] == expected


def test_full_advice_on_the_9500_node_feeder():
    script = needs.shared("opendss", "9500-Node", "Master-unbal-initial-config.dss")
    plan = advise(Snapshot(load(script)))
    assert (plan.status, plan.before.max_loading_pct > 150) == ("recommended", True)
    assert plan.after.loss_kw < 0.93 * plan.before.loss_kw
    assert_kept_in_the_field(script, plan)


def test_switching_on_the_9500_node_feeder_from_a_measured_state():
    script, pair = (
        needs.shared("opendss", "9500-Node", "Master-unbal-initial-config.dss"),
        ("TSW320328_sw", "LN0141147_sw"),
    )
    states = tuple(
        Reading(element="switch", id=name, quantity="state", value=state)
        for name, state in zip(pair, ("closed", "open"), strict=True)
    )
    plan, field = advise(Snapshot(load(script), states), SWITCHES), open_field(script)
    field.set_open(field.switch(pair[0]), False)
    field.set_open(field.switch(pair[1]), True)
    assert plan.after.loss_kw < plan.before.loss_kw - 5
    assert carry_out(field, plan.actions, controls=SWITCHES.controls).findings == []
