"""After each change, the local controls settle where OpenDSS's do."""

import numpy as np
import pytest
from opendssdirect import DSSException

from adapters.formats import load_network
from algorithms.model import Action
from algorithms.model.compiled import compile_network
from algorithms.powerflow.outer_loops import point_after_control, sensed_voltages_pu, would_run_away
from algorithms.powerflow.three_phase.sensors import PhaseSensors
from tests.support import needs
from tests.support.local_controls import RunningOpenDss, at_load, loss_kw, positions, settle_phases, switched
from tests.support.networks import edited, load

HEAD = """
clear
new circuit.test basekv=12.47 pu=1.0 bus1=s r1=0 x1=0.001 r0=0 x0=0.001
new linecode.mv nphases=3 r1=0.4 x1=0.6 r0=0.8 x0=1.6 c1=0 c0=0 units=km normamps=500
"""
# Each takes a name. One script holds many such feeders, because importing a script takes a second.
REGULATED = """
new line.a{0} bus1=s bus2=a{0} linecode=mv length=3 units=km
new line.sec{0} bus1=a{0} bus2=in{0} switch=yes
new transformer.{0} phases=3 buses=[in{0} out{0}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.5 %loadloss=0.05 {2}
new line.b{0} bus1=out{0} bus2=end{0} linecode=mv length=2 units=km
new line.c{0} bus1=s bus2=c{0} linecode=mv length=4 units=km
new line.tie{0} bus1=c{0} bus2=end{0} switch=yes
open line.tie{0} 1
new load.in{0} bus1=in{0} kv=12.47 kw=900 pf=0.9 vminpu=0.6 vmaxpu=1.3
new load.end{0} bus1=end{0} conn=delta kv=12.47 kw=2000 pf=0.9 vminpu=0.6 vmaxpu=1.3
new load.one{0} bus1=end{0}.2.3 phases=1 kv=12.47 kw=600 pf=0.9 vminpu=0.6 vmaxpu=1.3
new regcontrol.{0} transformer={0} winding=2 vreg=122 band=2 ptratio=60 ctprim=200 {1}
"""
COMPENSATED = """
new line.a{0} bus1=s bus2=a{0} linecode=mv length=4 units=km
new line.b{0} bus1=a{0} bus2=end{0} linecode=mv length=1 units=km
new load.end{0} bus1=end{0} kv=12.47 kw=2000 kvar=1000 vminpu=0.6 vmaxpu=1.3
new load.one{0} bus1=end{0}.2 phases=1 kv=7.2 kw=300 pf=0.9 vminpu=0.6 vmaxpu=1.3
new capacitor.{0} bus1=end{0} kv=12.47 {2}
makebuslist
new capcontrol.{0} capacitor={0} element=line.b{0} {1}
"""
REGULATORS = {
    "plain": ("", ""),
    "ldc": ("r=2 x=4", ""),
    "ldcz": ("ldc_z=3", ""),
    "second": ("ptphase=2 r=1 x=2", ""),
    "highest": ("ptphase=max r=1", ""),
    "lowest": ("ptphase=min x=3", ""),
    "remote": ("bus=endremote.2", ""),
    "ratio": ("bus=endratio remoteptratio=58", ""),
    "house": ("r=5 x=5 vlimit=125", ""),
    "slow": ("maxtapchange=1 band=4 delay=30", ""),
    "inverse": ("inversetime=yes delay=40", ""),
    "primary": ("tapwinding=1", ""),
    "offset": ("tapwinding=1", "taps=[1 1.025]"),
    "delta": ("ptratio=104 r=1 x=3", "conns=[delta delta]"),
    "held": ("maxtapchange=0", ""),
    "off": ("enabled=no", ""),
}
REVERSING = {
    "forward": ("", ""),
    "regulate": ("reversible=yes revvreg=124 revband=2", ""),
    "quick": ("reversible=yes revvreg=123 revband=2 revdelay=1 r=1 x=1 revr=2 revx=3", ""),
    "neutral": ("reversible=yes revneutral=yes", ""),
    "cogen": ("cogen=yes revvreg=124 revband=2 revdelay=1", ""),
    "deaf": ("reversible=yes revthreshold=5000", ""),
    "lock": ("reversible=yes revband=200 revdelay=0", ""),
}
ONE_STEP, STEPS = "kvar=450", "numsteps=3 kvar=[300 300 300]"
BANKS = {
    "volts": ("type=voltage on=116 off=119.5", ONE_STEP),
    "lowest": ("type=voltage on=115 off=118.5 ptphase=min terminal=2", STEPS),
    "mean": ("type=voltage on=116 off=119 ptphase=avg", STEPS),
    "delta": ("type=voltage on=116 off=119.5 ptratio=104 ptphase=2", ONE_STEP + " conn=delta"),
    "amps": ("type=current on=110 off=70 ctratio=1 ctphase=2", ONE_STEP),
    "most": ("type=current on=2.2 off=1.2 ctphase=max terminal=2", STEPS),
    "kvar": ("type=kvar on=400 off=-100 delay=40 delayoff=10", STEPS),
    "override": ("type=kvar on=5000 off=-5000 voltoverride=yes vmin=115 vmax=119.7", ONE_STEP),
    "far": ("type=kvar on=5000 off=-5000 voltoverride=yes vmin=114 vmax=119.5 vbus=endfar", ONE_STEP),
    "pf": ("type=pf on=0.97 off=-0.99", STEPS),
    "usual": ("type=pf pctminkvar=90", ONE_STEP),
    "off": ("type=kvar on=400 off=-100 enabled=no", ONE_STEP),
}


def written(folder, feeder, variants, more=""):
    feeders = "".join(feeder.format(name, *options) for name, options in variants.items())
    script = folder / "test.dss"
    script.write_text(f"{HEAD}{feeders}{more}\nset voltagebases=[12.47] maxcontroliter=500\ncalcvoltagebases\n")
    return script


def assert_settles_as(judge, network, point):
    settled = settle_phases(network, point)
    assert positions(network, settled.point) == judge.positions(network)
    assert loss_kw(network, settled.point) == pytest.approx(judge.loss_kw, rel=1e-4)
    assert not settled.hunting
    return settled


def follow_load(script, factors):
    """Returns the devices that moved."""
    network, judge = load(script), RunningOpenDss(script)
    point = compile_network(network).normal
    start, moved = positions(network, point), set()
    for factor in factors:
        judge.run(f"set loadmult={factor}")
        settled = assert_settles_as(judge, network, at_load(network, point, factor))
        assert not settled.runaway
        point = settled.point
        moved |= {name for name, position in positions(network, point).items() if position != start[name]}
    return moved


@pytest.mark.parametrize(
    "name", ["13Bus/IEEE13Nodeckt.dss", "34Bus/ieee34Mod1.dss", "37Bus/ieee37.dss", "123Bus/IEEE123Switches.dss"]
)
def test_the_ieee_feeders_follow_their_load(name):
    assert follow_load(needs.shared("opendss", name), (1.0, 0.6, 1.1, 0.2, 1.3))


def test_the_123_bus_feeder_after_a_transfer():
    script = needs.shared("opendss", "123Bus", "IEEE123Switches.dss")
    network, judge = load(script), RunningOpenDss(script)
    judge.run("close line.Sw7 1", "close line.Sw7 2", "open line.Sw5 1", "open line.Sw5 2")
    normal = compile_network(network).normal
    settled = assert_settles_as(judge, network, switched(network, normal, Sw7=True, Sw5=False))
    assert settled.load_flows > 1


def test_every_option_of_a_regulator(tmp_path):
    moved = follow_load(written(tmp_path, REGULATED, REGULATORS), (1.0, 0.3, 1.5, 0.05, 1.9, 0.8))
    assert moved == set(REGULATORS) - {"held", "off"}


def test_every_kind_of_bank_control(tmp_path):
    moved = follow_load(written(tmp_path, COMPENSATED, BANKS), (1.0, 0.5, 0.1, 0.7, 1.5, 0.3))
    assert moved == set(BANKS) - {"off"}


@pytest.fixture(scope="module")
def reversing(tmp_path_factory):
    return written(tmp_path_factory.mktemp("reversing"), REGULATED, REVERSING)


def feed(judge, network, point, *, backwards):
    closing, opening = ("tie", "sec") if backwards else ("sec", "tie")
    for name in REVERSING:
        for verb, line in (("close", closing), ("open", opening)):
            for terminal in (1, 2):
                judge.engine.Text.Command(f"{verb} line.{line}{name} {terminal}")
        point = switched(network, point, **{closing + name: True, opening + name: False})
    judge.run()
    return assert_settles_as(judge, network, point)


@pytest.mark.parametrize("lock", [{}, {"reverse": "lock", "reverse_settings": None}], ids=["wide_band", "lock"])
def test_each_reverse_behaviour_when_fed_backwards_and_then_forwards(reversing, lock):
    network, judge = load(reversing), RunningOpenDss(reversing)
    tap = network.transformers[-1].tap.model_dump()
    network = edited(network, transformers={"lock": {"tap": tap | {"automatic": tap["automatic"] | lock}}})
    start = settle_phases(network, compile_network(network).normal)
    assert (start.load_flows, would_run_away(network, start.point)) == (1, ())

    backwards = feed(judge, network, start.point, backwards=True)
    assert backwards.runaway == would_run_away(network, backwards.point) == ("forward", "cogen", "deaf")
    found = positions(network, backwards.point)
    assert (found["neutral"], found["lock"]) == (0, positions(network, start.point)["lock"])
    assert settle_phases(network, backwards.point).load_flows == 1
    assert not feed(judge, network, backwards.point, backwards=False).runaway


def test_generation_reverses_the_flow_while_the_source_stays(tmp_path):
    more = "".join(
        f"new generator.{name} bus1=end{name} kv=12.47 kw=1500 pf=1 vmaxpu=1.3 vminpu=0.6\n" for name in REVERSING
    )
    script = written(tmp_path, REGULATED, REVERSING, more)
    network, judge = load(script), RunningOpenDss(script)
    start = settle_phases(network, compile_network(network).normal).point
    judge.run("set loadmult=0.2")
    assert assert_settles_as(judge, network, at_load(network, start, 0.2)).runaway == ("regulate", "quick")


def test_a_regulator_without_supply_or_in_manual_stays(reversing):
    network = load(reversing)
    normal = compile_network(network).normal
    point = point_after_control(network, normal, Action(step=1, kind="control", device="cogen", mode="manual"))
    settled = settle_phases(network, switched(network, at_load(network, point, 0.2), secforward=False))
    before, after = positions(network, normal), positions(network, settled.point)
    assert {name for name in before if before[name] == after[name]} == {"forward", "cogen"}
    assert np.isnan(sensed_voltages_pu(network, settled.point, PhaseSensors(settled.state))[0])


def test_a_new_set_point_lands_where_opendss_does_from_any_distance(reversing):
    network, judge = load(reversing), RunningOpenDss(reversing)
    point = compile_network(network).normal
    for volts in (108, 115.5, 108, 123, 108, 127, 119.5, 112, 127, 104.5):
        judge.run(f"edit regcontrol.forward vreg={volts}")
        v_pu = volts * 60 / (12470 / 3**0.5)
        point = point_after_control(network, point, Action(step=1, kind="regulator", device="forward", v_pu=v_pu))
        settled = assert_settles_as(judge, network, point)
        point, sensed_pu = settled.point, sensed_voltages_pu(network, settled.point, PhaseSensors(settled.state))
        assert abs(sensed_pu[0] - v_pu) < 1 / 120 or abs(point.tap_position[0]) == 16


def test_a_bank_that_hunts_in_opendss_is_imported_and_named(tmp_path):
    script = written(tmp_path, COMPENSATED, {"steady": BANKS["kvar"], "big": ("type=kvar on=900 off=800", "kvar=900")})
    with pytest.raises(DSSException, match="Max Control Iterations"):
        RunningOpenDss(script)
    loaded = load_network(script)
    assert any("hunt" in warning for warning in loaded.warnings)
    settled = settle_phases(loaded.network, compile_network(loaded.network).normal)
    assert settled.hunting == (("capacitor", "big"),)
    assert settled.load_flows < 10
