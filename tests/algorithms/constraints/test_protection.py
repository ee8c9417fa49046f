import numpy as np
import pytest

from algorithms.advice.protection_report import protection_summary
from algorithms.advise import advise, short_circuit, what_if
from algorithms.constraints.state import solve_state
from algorithms.model import Action, Policy, Reading, Snapshot
from algorithms.model.compiled import compile_network
from tests.support import needs
from tests.support.brute_force import replay
from tests.support.fault_judges import in_opendss, unloaded_opendss, with_fault_data
from tests.support.networks import both_kinds, edited, load, two_feeders, with_open
from tests.support.protection_brute_force import Protected, random_protected
from tests.support.unbalanced_networks import random_script

NOT_CHECKED = "Protection was not checked: the model has no protective devices."


def guarded(network, **device):
    return with_fault_data(network, **{"1": device})


def steps(*words):
    return [Action(step=step, kind=each.split()[0], device=each.split()[1]) for step, each in enumerate(words, 1)]


def in_both_solvers(test):
    """The test gets a function that leaves a network as it is, or makes it unbalanced by a lamp on one phase."""
    lamp = [{"id": "lamp", "bus": "n0", "p_kw": 1, "phases": "a"}]
    kinds = {"balanced": lambda network: network, "unbalanced": lambda network: edited(network, loads=lamp)}
    return pytest.mark.parametrize("kind", kinds.values(), ids=list(kinds))(test)


def chain(**devices):
    """A - 0 - n0 - 1 - n1 - 2 - n2 - 3 - B, open at 2. The least loss opens 1 instead, and hands n1 to B."""
    network = two_feeders([500, 1000, 100], ohms=[3, 3, 1, 1], open_at=2)
    return with_fault_data(network, **{name[1:]: device for name, device in devices.items()})


@pytest.mark.parametrize(
    ("pickup_a", "loss_kw", "opened"),
    [(320.0, 144.578, ("9", "14", "28", "32", "33")), (360.0, 150.165, ("6", "9", "14", "16", "37"))],
)
def test_reach_on_baran33_gives_the_optimum_of_enumeration(pickup_a, loss_kw, opened):
    plan = advise(Snapshot(guarded(load("baran33"), pickup_a=pickup_a)))
    assert (plan.status, plan.open, plan.violations) == ("recommended", opened, ())
    assert (round(plan.before.loss_kw, 3), round(plan.after.loss_kw, 3)) == (202.677, loss_kw)
    reach = 427.3 / pickup_a
    assert list(map(str, plan.violations_before)) == [
        f"the protection on branch 1 has a reach of {reach:.2f} for a phase fault at bus 18 (limit 1.5)"
    ]


@both_kinds
@pytest.mark.parametrize("method", ["ibe", "aga", "aga-ibe", "harmony"])
def test_every_method_clears_a_short_reach_by_safe_steps(network, method):
    plan = advise(Snapshot(guarded(network, pickup_a=320.0)), Policy(method=method))
    judge = Protected(guarded(load("baran33"), pickup_a=320.0), Policy())
    assert all(map(judge.allows, replay(network, plan)))
    assert not judge.excess(frozenset(plan.open)).any()
    assert plan.after.loss_kw < 152


@pytest.mark.parametrize("with_breaking", [False, True])
def test_random_networks_match_enumeration_and_every_step_is_safe(with_breaking):
    binding = 0
    for seed in (*range(24), 58):
        judge = Protected(network := random_protected(seed, with_breaking=with_breaking), Policy())
        plan, (best, cheapest_kw), before = advise(Snapshot(network)), judge.best_within_limits(), judge.as_given
        for closing, after in zip(plan.actions[::2], replay(network, plan), strict=True):
            assert judge.allows(before - {closing.device}, is_loop=True), seed
            assert judge.allows(before := after), seed
        if best:
            assert (plan.after.loss_kw, plan.violations) == (pytest.approx(best.loss_kw, abs=1e-3), ()), seed
            binding += best.cost_kw > cheapest_kw + 1e-6
    assert binding >= 3


def test_restoration_on_random_networks_keeps_protection_and_feeds_what_it_allows():
    limited = 0
    for seed in range(40):
        judge = Protected(network := random_protected(seed, with_breaking=seed % 2), Policy())
        plan = advise(Snapshot(network), Policy(faults=(network.lines[seed % 3].id,)))
        if len(network.switches) > 8 or any("No usable switch" in each for each in plan.warnings):
            continue
        opened, report = set(judge.as_given), plan.restoration
        for action in plan.actions:
            assert judge.allows(opened := opened ^ {action.device}, is_loop=bool(action.loop)), seed
        zone = {each.load for each in report.stays_off if each.cause == "in_faulted_zone"}
        least_kw, most_kw = (
            judge.most_restored_kw(report.isolating, zone, with_transfers=each) for each in (False, True)
        )
        assert least_kw - 1e-6 <= report.restored_kw <= most_kw + 1e-6, seed
        limited += any("protection" in str(each) for each in report.binding)
    assert limited >= 3


@pytest.mark.parametrize(("seed", "binds"), [(1, False), (4, True)])
def test_on_unbalanced_feeders_reach_is_that_of_opendss_and_the_plan_keeps_it(tmp_path, seed, binds):
    def least_a(text, opened, letter):
        """In the zone of a feeder's breaker. A fault on the primary only counts."""
        commands = [f"{'open' if each in opened else 'close'} line.{each} {end}" for each in switches for end in (1, 2)]
        (script := tmp_path / "judged.dss").write_text("\n".join([text, *commands]))
        everywhere = in_opendss(script)
        script.write_text("\n".join([text, *commands, f"open line.{letter}0 1"]))
        zone = everywhere["earth_a"].keys() - in_opendss(script)["earth_a"].keys() - {"lv", "house"}
        return [min(everywhere[field].get(bus, np.inf) for bus in zone) for field in ("two_phase_a", "earth_a")]

    (script := tmp_path / "plain.dss").write_text(text := random_script(seed))
    plain, policy = load(script), Policy(controls=("switches",), max_pickup_load_pct=100)
    switches, as_given = [each.id for each in plain.switches], {e.id for e in plain.switches if e.state == "open"}
    pickups = {letter: np.divide(least_a(text, as_given, letter), 1.6) for letter in "ab"}
    relays = [
        f"new relay.{letter} monitoredobj=line.{letter}0 phasetrip={phase_a} groundtrip={earth_a}"
        for letter, (phase_a, earth_a) in pickups.items()
    ]
    (script := tmp_path / "guarded.dss").write_text("\n".join([text, *relays]))
    checks = short_circuit(Snapshot(network := load(script))).devices
    assert [each.ratio for check in checks for each in (check.reach, check.earth_reach)] == pytest.approx(
        [1.6] * 4, 1e-3
    )
    plan = advise(Snapshot(network), policy)
    assert (plan.open != advise(Snapshot(plain), policy).open) == binds
    for letter, pickups_a in pickups.items():
        assert min(least_a(text, set(plan.open), letter) / pickups_a) > 1.499


def test_devices_on_a_closed_loop_share_the_current_as_in_opendss(tmp_path):
    (script := tmp_path / "twin.dss").write_text(
        "new circuit.twin bus1=sub basekv=11 r1=0.05 x1=0.5 r0=0.05 x0=0.5\n"
        "new line.short bus1=sub bus2=far r1=1 x1=1 r0=3 x0=4 c1=0 c0=0\n"
        "new line.long bus1=sub bus2=far r1=3 x1=2 r0=5 x0=9 c1=0 c0=0\n"
        "new relay.short monitoredobj=line.short phasetrip=1000 groundtrip=500\n"
        "new relay.long monitoredobj=line.long phasetrip=1000 groundtrip=500\n"
        "set voltagebases=[11]\ncalcvoltagebases\n"
    )
    checks = short_circuit(Snapshot(load(script))).devices
    for field, fault in (("reach", "bus1=far.1 bus2=far.2"), ("earth_reach", "bus1=far.1")):
        engine = unloaded_opendss(script)
        engine.Text.Command(f"new fault.f phases=1 {fault} r=1e-6")
        engine.Text.Command("solve")
        engine.Circuit.SetActiveElement("line.short")
        currents_a = np.array(engine.CktElement.Currents()).view(complex)[:3]
        seen_a = np.abs(currents_a).max() if field == "reach" else abs(currents_a.sum())
        assert [each.current_a for check in checks if (each := getattr(check, field))] == [pytest.approx(seen_a, 1e-3)]


@in_both_solvers
@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ({"_3": {"pickup_a": 2000.0}}, "branch 3 has a reach of 1.09 for a phase fault at bus n1"),
        ({"_3": {"earth_pickup_a": 1200.0}}, "branch 3 has a reach of 1.32 for an earth fault at bus n1"),
        ({"_3": {"kind": "fuse", "pickup_a": 1200.0}}, "branch 3 has a reach of 1.32 for an earth fault at bus n1"),
        ({"_2": {"pickup_a": 2000.0}}, "branch 2 has a reach of 1.09"),
        ({"_3": {"pickup_a": 70.0}}, "of its pickup as load (limit 80 %)"),
        ({"_2": {"direction": "forward"}}, "branch 2 is directional, and is fed backwards"),
        ({"_3": {"breaking_ka": 13.3}}, "would close a loop in which the protection on branch 3 may have to break 13."),
    ],
    ids=["phase", "earth", "fuse", "on the tie", "load", "direction", "breaking in the loop"],
)
def test_each_limit_stops_a_transfer_and_says_why(kind, devices, words):
    assert advise(Snapshot(kind(chain()))).open == ("1",)
    snapshot = Snapshot(kind(chain(**devices)))
    plan = advise(snapshot)
    assert (plan.status, plan.actions, plan.violations) == ("no_change", (), ())
    assert words in " ".join(what_if(snapshot, steps("close 2", "open 1")).problems)


@in_both_solvers
def test_a_recloser_on_the_tie_covers_what_the_breaker_behind_it_cannot(kind):
    breaker, recloser = {"pickup_a": 2000.0}, {"kind": "recloser", "pickup_a": 400.0, "direction": "reverse"}
    assert advise(Snapshot(kind(chain(_3=breaker, _2=recloser)))).open == ("1",)
    # At the tie's far end it leaves the tie itself to the breaker.
    assert advise(Snapshot(kind(chain(_3=breaker, _2=recloser | {"end": "from"})))).open == ("2",)


@in_both_solvers
def test_a_loop_that_no_breaker_could_bear_is_opened_first_if_that_is_allowed(kind):
    plan = advise(Snapshot(kind(chain(_3={"breaking_ka": 13.3}))), Policy(allow_interruptions=True))
    assert [(each.kind, each.device) for each in plan.actions] == [("open", "1"), ("close", "2")]


@in_both_solvers
def test_a_device_that_is_fed_backwards_is_reported_and_relieved(kind):
    plan = advise(Snapshot(kind(with_open(chain(_2={"direction": "forward"}), ["1"]))))
    assert ([each.kind for each in plan.violations_before], plan.open, plan.violations) == (["backfeed"], ("2",), ())


def test_a_line_that_is_open_at_its_far_end_is_in_the_zone():
    network = chain(_3={"pickup_a": 100.0})
    reaches = [
        short_circuit(Snapshot(edited(network, switches={"2": {"end": end}}))).devices[0].reach
        for end in ("to", "from")
    ]
    moved = short_circuit(Snapshot(with_open(network, ["1"]))).devices[0].reach
    assert [each.bus for each in reaches] == ["n2", "n1"]
    assert reaches[1].ratio == pytest.approx(moved.ratio)


def test_a_zone_ends_at_a_distribution_transformer_unless_the_device_is_on_it():
    unit = {"id": "T", "from_bus": "n2", "to_bus": "lv", "r_ohm": 0.004, "x_ohm": 0.016, "from_connection": "delta"}
    fuse = {"protection": {"kind": "fuse", "pickup_a": 50.0}}
    network = edited(chain(_3={"pickup_a": 600.0}), buses=[{"id": "lv", "kv": 0.4}], transformers=[unit | fuse])
    breaker, fuse = short_circuit(report := Snapshot(network)).devices
    assert (breaker.reach.bus, fuse.reach.bus, fuse.earth_reach) == ("n2", "lv", None)
    assert fuse.reach.current_a == pytest.approx(short_circuit(report).buses[-1].two_phase_a * 0.4 / 11)


@in_both_solvers
def test_cold_load_counts_against_the_pickup_in_restoration(kind):
    snapshot = Snapshot(kind(chain(_3={"pickup_a": 130.0})))
    warm, cold = (advise(snapshot, Policy(faults=("0",), cold_load_factor=each)) for each in (1, 1.6))
    assert (warm.restoration.restored_kw >= 1500, cold.restoration.restored_kw) == (True, 1000)
    assert [each.kind for each in cold.restoration.binding] == ["pickup"]


@in_both_solvers
def test_restoration_leaves_off_what_no_breaker_would_see(kind):
    plan = advise(Snapshot(kind(chain(_3={"pickup_a": 1200.0}))), Policy(faults=("0",)))
    assert (plan.status, plan.restoration.restored_kw) == ("infeasible", 1000)
    assert "for a phase fault at bus n0" in plan.reason


def test_a_reach_that_nothing_clears_gets_no_worse_and_leaves_banks_and_generators_their_work():
    network = load(needs.shared("networks", "baran33_der"))
    plan = advise(Snapshot(guarded(network, pickup_a=900.0)))
    assert plan.status == "infeasible"
    assert plan.violations[0].value >= plan.violations_before[0].value
    assert {"capacitor", "generator"} <= {each.kind for each in plan.actions}
    assert plan.after.loss_kw < plan.before.loss_kw / 2


@pytest.mark.parametrize(("delta", "earths"), [("from_connection", False), ("to_connection", True)])
def test_a_transformer_that_earths_a_zone_is_named(delta, earths):
    unit = {"id": "T", "from_bus": "n2", "to_bus": "farm", "r_ohm": 0.01, "x_ohm": 0.2, delta: "delta"}
    network = edited(chain(_3={"earth_pickup_a": 50.0}), buses=[{"id": "farm", "kv": 3.3}], transformers=[unit])
    assert ("transformer T earths a zone" in short_circuit(Snapshot(network)).warnings[-1]) == earths


def test_unbalanced_load_counts_against_the_earth_pickup():
    network = edited(
        chain(_3={"earth_pickup_a": 20.0}), loads=[{"id": "farm", "bus": "n2", "p_kw": 127, "phases": "b"}]
    )
    [violation] = short_circuit(Snapshot(network)).violations
    assert (violation.kind, violation.value) == ("earth_pickup", pytest.approx(100, abs=1))


@both_kinds
def test_the_advice_says_once_what_was_not_checked(network):
    def said(network, **policy):
        return [
            each
            for each in advise(Snapshot(network), Policy(method="ibe", max_operations=2, **policy)).warnings
            if "checked" in each
        ]

    whole = guarded(network, pickup_a=280.0, earth_pickup_a=100.0, breaking_ka=25.0)
    assert said(network) == said(network, faults=("5",)) == [NOT_CHECKED]
    assert said(whole) == []
    assert "no device with an earth pickup guards buses 2, 3, 4" in said(guarded(network, pickup_a=280.0))[0]
    [no_strength] = said(edited(whole, sources={"1": {"min_fault": None, "max_fault": None}}))
    assert "because the strength of source 1 is not known" in no_strength
    [no_zero] = said(edited(whole, lines={"21": {"r0_ohm": None, "x0_ohm": None}}))
    assert "reach for earth faults is not known at bus" in no_zero
    assert "the zero sequence of line 21 is not known" in no_zero


def test_the_summary_for_a_sheet_gives_the_least_reach():
    def summary(network):
        return protection_summary(solve_state(network, compile_network(network).normal, Policy()))

    assert summary(load("baran33")) is None
    found = summary(guarded(load("baran33"), pickup_a=280.0, earth_pickup_a=100.0, breaking_ka=25.0))
    assert (found.checked, round(found.least_reach, 3)) == ("fully", 1.526)
    assert found.statement == (
        "Protection was checked. The least reach is 1.53 (limit 1.5): the protection on branch 1 sees 427 A for a "
        "phase fault at bus 18."
    )


@in_both_solvers
def test_an_outage_and_a_return_hand_a_breaker_no_bus_that_it_would_miss(kind):
    loose, tight = (kind(chain(_3={"pickup_a": pickup_a})) for pickup_a in (100.0, 1600.0))
    moved, kept = (advise(Snapshot(each), Policy(isolate=["1"])) for each in (loose, tight))
    assert (moved.after.unserved_kw, moved.protection.least_reach > 1.5) == (0, True)
    assert ([each.load for each in kept.outage.stays_off], kept.outage.binding[0].kind) == (["n1"], "reach")
    states = (("1", "closed"), ("2", "open"))
    readings = tuple(Reading(element="switch", id=name, quantity="state", value=state) for name, state in states)
    back = advise(Snapshot(with_open(tight, {"1"}), readings), Policy(to_normal=True))
    assert (back.actions, "has a reach of" in back.reason) == ((), True)
