import pytest

from adapters.formats.native import to_json
from tests.support import needs
from tests.support.cli import answer, run
from tests.support.networks import edited, load
from tests.support.opendss import OpenDss

FEEDER = """
New Circuit.test basekv=12.47 pu=1.0 bus1=source
New Transformer.reg phases=3 windings=2 buses=[source head] kvs=[12.47 12.47] kvas=[9000 9000] xhl=1 numtaps=32
New RegControl.reg transformer=reg winding=2 vreg=121 band=2 ptratio=60
New Line.a bus1=head bus2=one r1=2 x1=2 r0=3 x0=4 length=1
New Line.b bus1=one bus2=two switch=yes
New Line.c bus1=two bus2=three r1=3 x1=2 r0=4 x0=4 length=1
New Line.d bus1=head bus2=four r1=0.5 x1=0.5 r0=1 x0=1 length=1
New Line.tie bus1=four bus2=three switch=yes enabled=no
New Load.one bus1=one kv=12.47 kw=600 kvar=300
New Load.three bus1=three kv=12.47 kw=900 kvar=800
New Capacitor.bank bus1=three kv=12.47 numsteps=3 kvar=[200 200 200] states=[0 0 0]
New PVSystem.sun bus1=one kv=12.47 pmpp=400 kva=500 irradiance=0.5
New Generator.sun bus1=four kv=12.47 kw=100 pf=0.9
Set LoadMult=0.9 VoltageBases=[12.47]
CalcVoltageBases
"""


def assert_confirmed_by_opendss(script, out, *flags):
    advice, judge = answer("advise", script, "--export", out, *flags), OpenDss(script)
    judge.run(f'redirect "{out}"')
    assert judge.loss_kw == pytest.approx(advice["after"]["loss_kw"], rel=1e-3)
    return {action["kind"] for action in advice["actions"]}


def test_opendss_runs_the_commands_of_every_kind_of_step_and_reading(tmp_path):
    (script := tmp_path / "feeder.dss").write_text(FEEDER)
    kinds = assert_confirmed_by_opendss(script, tmp_path / "out.dss")
    assert kinds == {"close", "open", "regulator", "capacitor", "generator"}
    rows = "element,id,quantity,value\nload,one,p_kw,1000\ngenerator,PVSystem.sun,p_kw,350\ntap,reg,mode,manual"
    (tmp_path / "now.csv").write_text(rows)
    assert "tap" in assert_confirmed_by_opendss(script, tmp_path / "out.dss", "--readings", tmp_path / "now.csv")


@pytest.mark.parametrize("flags", [(), ("--fault", "L55", "--v-min", "0.85")])
def test_opendss_confirms_the_123_bus_advice(tmp_path, flags):
    assert assert_confirmed_by_opendss(
        needs.shared("opendss", "123Bus", "IEEE123Switches.dss"), tmp_path / "out.dss", *flags
    )


def test_a_native_export_solves_to_the_promised_loss(tmp_path):
    advice = answer("advise", "demo", "--export", tmp_path / "out.json")
    assert answer("flow", tmp_path / "out.json")["loss_kw"] == pytest.approx(advice["after"]["loss_kw"])


def test_an_id_never_becomes_a_command(tmp_path):
    name = "35\nDOScmd dir"
    network = edited(load("baran33"), lines={"35": {"id": name}}, switches={"35": {"branch": name}})
    (tmp_path / "odd.json").write_text(to_json(network))
    result = run("advise", tmp_path / "odd.json", "--export", tmp_path / "out.dss")
    assert (result.exit_code, "cannot be a name" in result.stderr, (tmp_path / "out.dss").exists()) == (2, True, False)
