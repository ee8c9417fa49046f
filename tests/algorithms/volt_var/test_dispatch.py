import itertools
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from algorithms.advise import advise
from algorithms.model import Operation, Policy, Reading, Snapshot
from algorithms.volt_var import radial_positions
from algorithms.volt_var.chaos import logistic
from tests.algorithms.constraints.test_protection import NOT_CHECKED
from tests.support import needs
from tests.support.audit import audit, carried_out
from tests.support.brute_force import cuts_a_violation, excess_of
from tests.support.field import assert_kept_in_the_field, open_field
from tests.support.networks import edited, load, load_readings_of, random_network
from tests.support.pgm import Judged

POSITIONS = ["capacitors", "taps"]
NOW = datetime(2026, 1, 5, 8, tzinfo=UTC)
LAMP = [{"id": "lamp", "bus": "2", "phases": "a", "p_kw": 0.001}]


def der():
    return load(needs.shared("networks", "baran33_der"))


def positions_in(plan):
    return {action.device: action.position for action in plan.actions if action.position is not None}


def regulated(*, is_balanced=True):
    """The 33-bus feeder behind a tapped transformer, with two regulators in series and three banks."""
    network, tap = load("baran33"), {"step_pct": 1.25, "min_position": -4, "max_position": 4}
    units = [
        line.model_dump(include={"id", "from_bus", "to_bus", "r_ohm", "x_ohm"}) | {"tap": tap}
        for line in network.lines
        if line.id in ("1", "6", "26")
    ]
    banks = [{"id": f"C{bus}", "bus": bus, "step_kvar": 300, "steps": 3} for bus in ("14", "24", "30")]
    network = network.model_copy(
        update={"lines": tuple(each for each in network.lines if each.id not in ("1", "6", "26"))}
    )
    return edited(network, transformers=units, capacitors=banks, loads=[] if is_balanced else LAMP)


def every_setting(network):
    taps = [unit for unit in network.transformers if unit.tap]
    ranges = [range(bank.steps + 1) for bank in network.capacitors]
    ranges += [range(unit.tap.min_position, unit.tap.max_position + 1) for unit in taps]
    for positions in itertools.product(*ranges):
        given = iter(positions)
        banks = tuple(bank.model_copy(update={"position": next(given)}) for bank in network.capacitors)
        units = tuple(
            unit.model_copy(update={"tap": unit.tap.model_copy(update={"position": next(given)})}) for unit in taps
        )
        yield network.model_copy(update={"capacitors": banks, "transformers": units})


@pytest.mark.parametrize("dispatch", ["auto", "chaos"])
@pytest.mark.parametrize("loads", [[], LAMP], ids=["balanced", "in phases"])
def test_the_banks_of_baran33_der(dispatch, loads):
    plan = advise(Snapshot(edited(der(), loads=loads)), Policy(controls=["capacitors"], dispatch=dispatch))
    assert (positions_in(plan), plan.after.loss_kw) == ({"C14": 2, "C24": 4, "C30": 4}, pytest.approx(79.921, abs=1e-3))
    assert plan.solver.dispatch == dispatch


def test_the_logistic_map_gives_the_papers_table_2():
    for start, fifteenth in ((0.1, 0.00393603), (0.1001, 0.599772), (0.100001, 6.66783e-5)):
        *_, last = itertools.accumulate(range(15), lambda value, _: logistic(value), initial=start)
        assert last == pytest.approx(fifteenth, rel=1e-5)


@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_positions_are_those_of_brute_force(seed):
    network, draw = random_network(seed, rich=True, most_buses=8), random.Random(seed)
    assume(1 < 4 ** len(network.capacitors) * 5 ** len(network.transformers) <= 500)
    v_pu = Judged(network).v_pu
    policy = Policy(
        controls=POSITIONS,
        v_min_pu=v_pu.min() - draw.uniform(0, 0.02),
        v_max_pu=v_pu.max() + draw.uniform(0, 0.02),
        max_loading_pct=1000,
    )
    plan = advise(Snapshot(network), policy)
    audit(network, plan, policy)
    judged = map(Judged, every_setting(network))
    assert plan.after.loss_kw == pytest.approx(
        min(each.loss_kw for each in judged if not excess_of(network, policy, each).any()), abs=1e-3
    )


@pytest.mark.parametrize("band", [(0.9, 1.05), (0.97, 1.03), (0.985, 1.02)])
def test_the_searches_reach_what_enumeration_does(monkeypatch, band):
    policy = Policy(controls=POSITIONS, v_min_pu=band[0], v_max_pu=band[1])
    exact = advise(Snapshot(regulated()), policy)
    audit(regulated(), exact, policy)
    monkeypatch.setattr(radial_positions, "_ENUMERATED_UP_TO", 0)
    for network in (regulated(), regulated(is_balanced=False)):
        plan = advise(Snapshot(network), policy)
        assert (plan.status, plan.solver.load_flows < exact.solver.load_flows) == (exact.status, True)
        assert exact.status == "infeasible" or plan.after.loss_kw == pytest.approx(exact.after.loss_kw, rel=1e-3)


def test_taps_in_series_move_in_parts_so_that_no_step_breaks_a_limit():
    tap = {"step_pct": 1.0, "min_position": -8, "max_position": 8}
    network = edited(
        regulated(),
        transformers={
            "1": {"tap": tap | {"position": -2}},
            "6": {"tap": tap | {"position": 8}},
            "26": {"tap": tap | {"position": 6}},
        },
    )
    v_pu = Judged(network).v_pu
    policy = Policy(controls=["taps"], v_min_pu=v_pu.min() - 0.001, v_max_pu=1.04)
    plan = advise(Snapshot(network), policy)
    audit(network, plan, policy)
    assert (positions_in(plan)["1"], plan.warnings) == (4, (NOT_CHECKED,))


@pytest.mark.parametrize(
    ("bank", "policy", "steps_and_ages_s", "position"),
    [
        ({}, {}, [], 4),
        ({"locked": True}, {}, [], None),
        ({"control": "fixed"}, {}, [], None),
        ({"control": "local"}, {}, [], None),
        ({}, {"locked": ["C30"]}, [], None),
        ({}, {"locked": ["capacitor:C30"]}, [], None),
        ({}, {"max_daily_capacitor_operations": 6}, [(2, 9000), (-2, 8000)], 2),
        ({}, {"max_daily_capacitor_operations": 4}, [(2, 9000), (-2, 8000)], None),
        ({}, {"max_daily_capacitor_operations": 4}, [(2, 90_000), (-2, 87_000)], 4),
        ({"max_daily_operations": 1}, {"max_daily_capacitor_operations": 4}, [], 1),
        ({}, {}, [(-1, 299)], None),
        ({}, {}, [(-1, 301)], 4),
        ({"discharge_s": 60}, {}, [(-1, 61)], 4),
        ({}, {"step_cost_kw": 30}, [], None),
    ],
)
def test_what_holds_a_bank_back(bank, policy, steps_and_ages_s, position):
    network = edited(der(), capacitors={"C30": bank})
    operations = tuple(
        Operation(element="capacitor", id="C30", steps=steps, time=NOW - timedelta(seconds=age_s))
        for steps, age_s in steps_and_ages_s
    )
    readings = tuple(Reading(**each) for each in load_readings_of(network, time=NOW))
    plan = advise(Snapshot(network, readings, NOW, operations), Policy(controls=["capacitors"], **policy))
    assert positions_in(plan).get("C30") == position


def test_a_studys_readings_are_its_history():
    readings = tuple(
        Reading(element="capacitor", id="C30", quantity="position", value=value, time=NOW - timedelta(seconds=age_s))
        for value, age_s in ((2, 500), (1, 0))
    )
    plan = advise(Snapshot(der(), readings), Policy(controls=["capacitors"]))
    assert ("C30" in positions_in(plan), plan.warnings) == (
        False,
        ("These banks are still discharging, so no step is switched in: C30.", NOT_CHECKED),
    )


@pytest.mark.parametrize("loads", [[], LAMP], ids=["balanced", "in phases"])
@pytest.mark.parametrize("limits", [{"min_lagging_pf": 0.9995}, {"min_lagging_pf": 0.9, "min_leading_pf": 1.0}])
def test_the_power_factor_at_the_source(loads, limits):
    network = edited(der(), shunts=[{"id": "cable", "bus": "2", "q_kvar": -600 * ("min_leading_pf" in limits)}])

    def keeps_it(judged):
        kva = judged.source_kva[0]
        return kva.real / abs(kva) >= limits["min_lagging_pf"] and (kva.imag >= 0 or "min_leading_pf" not in limits)

    outcomes = [Judged(each) for each in every_setting(network)]
    plan = advise(Snapshot(edited(network, loads=loads)), Policy(controls=["capacitors"], **limits))
    assert plan.after.loss_kw == pytest.approx(min(each.loss_kw for each in outcomes if keeps_it(each)), abs=1e-3)
    assert plan.after.loss_kw > min(each.loss_kw for each in outcomes) + 0.1


@pytest.mark.parametrize("loads", [[], LAMP], ids=["balanced", "in phases"])
def test_a_power_factor_out_of_reach_is_named(loads):
    plan = advise(
        Snapshot(edited(der(), loads=loads)), Policy(controls=["capacitors"], locked=["C30"], min_lagging_pf=0.99)
    )
    kva = Judged(carried_out(der(), plan)).source_kva[0]
    assert (plan.status, plan.violations[0].kind) == ("infeasible", "power_factor")
    assert plan.violations[0].value == pytest.approx(kva.real / abs(kva), abs=1e-5)


@pytest.mark.parametrize("feeder", ["123Bus/IEEE123Switches.dss", "8500-Node/Master-unbal.dss"])
def test_positions_keep_their_promise_in_opendss(feeder):
    script = needs.shared("opendss", feeder)
    plan = advise(Snapshot(load(script)), Policy(controls=POSITIONS))
    assert plan.after.loss_kw < 0.94 * plan.before.loss_kw
    assert_kept_in_the_field(script, plan, controls=POSITIONS)


def test_banks_found_off_are_put_back_in_opendss():
    script = needs.shared("opendss", "123Bus/IEEE123Switches.dss")
    network, field = load(script), open_field(script)
    for bank in network.capacitors:
        field.set_position(f"capacitor.{bank.id.lower()}", 0)
    off = tuple(Reading(element="capacitor", id=bank.id, quantity="position", value=0) for bank in network.capacitors)
    plan = advise(Snapshot(network, off), Policy(controls=["capacitors"]))
    assert len(plan.actions) == 4
    assert_kept_in_the_field(field, plan, controls=["capacitors"])


@pytest.mark.parametrize(
    ("controls", "loss_kw"),
    [(["capacitors", "generators"], 56.164), (["switches", "capacitors", "generators"], 31.605)],
)
def test_the_controls_are_optimised_together(controls, loss_kw):
    policy = Policy(controls=controls)
    plan = advise(Snapshot(der()), policy)
    audit(der(), plan, policy)
    assert plan.after.loss_kw == pytest.approx(loss_kw, abs=1e-3)
    assert sum(each.saving_kw for each in plan.savings) == pytest.approx(145.519 - loss_kw, abs=1e-3)
    alone_kw = {"switches": 96.050, "capacitors": 79.921, "generators": 96.252}
    assert {each.control: 145.519 - each.alone_kw for each in plan.savings} == pytest.approx(
        {control: alone_kw[control] for control in controls}, abs=2e-3
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_one_plan_is_safe_and_never_worse_than_any_control_alone(seed):
    network = random_network(seed, rich=True)
    ranges = {
        each.id: {"p_min_kw": 0, "p_max_kw": each.p_kw + 200, "q_min_kvar": -300, "q_max_kvar": 300}
        for each in network.generators
    }
    network, policy = edited(network, generators=ranges), Policy(seed=seed, v_max_pu=1.06)

    def outcome(policy):
        plan = advise(Snapshot(network), policy)
        return excess_of(network, policy, Judged(audit(network, plan, policy))), plan.after.loss_kw

    excess, loss_kw = outcome(policy)
    for control in policy.controls:
        excess_alone, loss_alone_kw = outcome(policy.overridden({"controls": [control]}))
        assert excess_alone.max() > 1e-4 or excess.max() <= 1e-4
        assert loss_kw <= loss_alone_kw + 1e-3 or cuts_a_violation(network, excess, excess_alone)


def test_a_tap_spares_a_renewable_from_curtailment():
    unit = {"id": "PV", "bus": "18", "p_kw": 2600, "p_min_kw": 0, "p_max_kw": 3000, "renewable": True}
    network = edited(regulated(), generators=[unit])
    policy = Policy(v_max_pu=1.05, controls=["generators", "taps"])
    curtailed = advise(Snapshot(network), policy.overridden({"controls": ["generators"]}))
    plan = advise(Snapshot(network), policy)
    assert curtailed.actions[0].p_kw < 2500
    assert (plan.status, {action.kind for action in plan.actions}) == ("recommended", {"tap"})
    assert np.max(Judged(carried_out(network, plan)).v_pu) <= 1.05
