import numpy as np
import pytest

from adapters.formats import load_network, save_network
from algorithms.model import ErrorCode, Snapshot, TiepointError
from algorithms.powerflow import solve_three_phase
from tests.support import needs
from tests.support.networks import load
from tests.support.opendss import FEEDERS, OpenDss, node_voltages

CIRCUIT = """
Clear
New Circuit.small basekv=12.47 pu=1.02 bus1=Sub
New Line.Main bus1=Sub bus2=Mid r1=0.3 x1=0.6 r0=0.7 x0=1.8 length=6 normamps=300
New Load.Town bus1=Mid kv=12.47 kw=3000 kvar=1200
"""
BASES = "Set voltagebases=[12.47, 4.16, 0.48, 0.208]\nCalcv\n"


def assert_agrees_with_opendss(network, script):
    flow, judge = solve_three_phase(Snapshot(network)), OpenDss(script)
    ours, theirs = node_voltages(flow), judge.v_pu
    np.testing.assert_allclose([ours[node] for node in theirs], list(theirs.values()), rtol=0, atol=1e-5)
    assert flow.loss_kw == pytest.approx(judge.loss_kw, rel=1e-4)
    return flow


@pytest.mark.parametrize("name", FEEDERS)
def test_every_shared_feeder_agrees_with_opendss_from_its_native_file(tmp_path, name):
    script = needs.shared("opendss", name)
    save_network(load(script), tmp_path / "native.json")
    flow = assert_agrees_with_opendss(load_network(tmp_path / "native.json").network, script)
    assert flow.loss_kw == pytest.approx(FEEDERS[name], rel=1e-5)


def test_what_the_import_carries_over():
    small = load(needs.shared("opendss", "123Bus", "IEEE123Switches.dss"))
    assert [each.id for each in small.switches if each.state == "open"] == ["Sw7", "Sw8"]
    assert (small.transformers[0].id, small.transformers[0].tap.step_pct, small.transformers[0].tap.max_position) == (
        "reg1a",
        0.625,
        16,
    )
    assert small.transformers[0].tap.position > 0
    assert [(each.id, each.position) for each in small.capacitors][:2] == [("C83", 1), ("C88a", 1)]
    large = load(needs.shared("opendss", "9500-Node", "Master-unbal-initial-config.dss"))
    units = {each.id: each for each in large.generators}
    assert (units["PV_2"].renewable, units["PV_2"].p_max_kw, units["PV_2"].rating_kva) == (
        True,
        pytest.approx(11.25, abs=1e-3),
        14.06,
    )
    assert (units["Battery1"].p_min_kw, units["SteamGen1"].v_pu) == (None, pytest.approx(1))
    assert sum(bus.x is not None for bus in large.buses) > 5000
    assert next(line.rating_a for line in large.lines if line.id == "Tpx21459660C0") == 156


def test_an_ungrounded_feeder_is_judged_between_phases():
    script = needs.shared("opendss", "37Bus", "ieee37.dss")
    assert solve_three_phase(Snapshot(load(script))).v_min_pu == pytest.approx(
        OpenDss(script).v_between_phases_pu.min(), abs=1e-5
    )


def test_kinds_of_element_that_no_shared_feeder_has(tmp_path):
    script = tmp_path / "rare.dss"
    script.write_text(
        CIRCUIT
        + """
        New Load.Zip bus1=Mid.1 phases=1 kv=7.2 kw=200 kvar=90 model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0] vminpu=0.7
        New Load.Motor bus1=Mid conn=delta kv=12.47 kw=200 kvar=90 model=3 status=fixed
        New Load.High bus1=Sub.2.3 phases=1 kv=11 kw=100 kvar=10 model=5
        New Capacitor.Steps bus1=Mid conn=delta kv=13.2 numsteps=3 kvar=900 states=[1 1 0]
        New Capacitor.Even bus1=Mid kv=12.47 kvar=300 numsteps=3 states=[1 0 0]
        New Capacitor.Floating bus1=Mid bus2=Mid.4.4.4 kv=12.47 kvar=300
        New Reactor.Shunt bus1=Mid kv=12.47 kvar=100
        New Line.Crossed bus1=Mid.1.2 bus2=Far.2.3 phases=2 length=2
        New Load.Far bus1=Far.2.3 phases=1 conn=delta kv=12.47 kw=150
        New Line.Stub bus1=Mid bus2=Sub length=20 c1=200 c0=200
        Open Line.Stub 2
        New Transformer.Three windings=3 buses=[Mid A B] conns=[delta wye delta] kvs=[12.47 4.16 0.48] leadlag=lead
        ~ kvas=[1000 1000 300] xhl=6 xht=9 xlt=4 taps=[1.025 1 1] %imag=1 %noloadloss=0.2
        New Load.A bus1=A.1 phases=1 kv=2.4 kw=150
        New Load.B bus1=B conn=delta kv=0.48 kw=100
        New Generator.Up bus1=Sub kv=11 kw=100 pf=0.9
        New Storage.Battery bus1=A kv=4.16 kwrated=50 kwhrated=100 state=discharging
        New Load.Gone bus1=Mid kw=999 enabled=no
        Set loadmult=0.9
        """
        + BASES
    )
    loaded = load_network(script)
    assert_agrees_with_opendss(loaded.network, script)
    assert [(each.step_kvar, each.steps, each.position) for each in loaded.network.capacitors][1] == (
        pytest.approx(100),
        3,
        1,
    )
    assert any("Load.gone: disabled" in warning for warning in loaded.warnings)
    assert not any("differs" in warning for warning in loaded.warnings)


def test_a_master_file_as_people_keep_it(tmp_path):
    (tmp_path / "clean.dss").write_text(CIRCUIT + BASES)
    model = tmp_path / "My Model"
    (model / "Parts").mkdir(parents=True)
    (model / "Parts" / "Circuit.DSS").write_text(CIRCUIT, encoding="utf-16")
    (model / "Master.dss").write_text(
        f"""
        /* Kept on a Windows share,
           hence the paths. */
        Set DataPath=C:\\Models\\Output
        redir parts\\circuit  ! An abbreviation, and no extension.
        New Loadshape.Year npts=8760 mult=(file=..\\missing\\year.csv)
        ~ action=dblsave
        Load.Town.yearly=Year
        New Monitor.Head element=Line.Main
        Set voltagebases=[12.47, 4.16, 0.48, 0.208] tracecontrol=yes demandinterval=true
        Calcv
        Buscoords missing.csv
        Solve
        Show voltages LN nodes
        Export voltages "{tmp_path / "exported.csv"}"
        Save circuit dir="{tmp_path / "saved"}"
        DOScmd touch "{tmp_path / "touched"}"
        Set mode=yearly number=87600000
        Solve
        Plot profile
        """.replace("\n", "\r\n"),
        encoding="utf-8-sig",
    )
    files = set(tmp_path.rglob("*"))
    loaded = load_network(model / "Master.dss")
    assert set(tmp_path.rglob("*")) == files
    assert loaded.network.model_copy(update={"name": "clean"}) == load(tmp_path / "clean.dss")
    assert [bus.id for bus in loaded.network.buses] == ["Sub", "Mid"]
    assert "missing.csv" in loaded.warnings[0]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("New Isource.Extra bus1=Mid amps=5", ErrorCode.UNSUPPORTED, "row 6, Isource 'Extra'"),
        ("Open Line.Main 1 2", ErrorCode.UNSUPPORTED, "Line 'Main'.*only some of its phases"),
        ("New Generator.Own bus1=Mid model=6 usermodel=own.dll", ErrorCode.UNSUPPORTED, "row 6.*program of its own"),
        ("Redirect nowhere.dss", ErrorCode.UNREADABLE_FILE, "row 6: refers to nowhere.dss"),
        ("Redirect bad.dss", ErrorCode.UNREADABLE_FILE, "redirects to itself"),
        ("New Line.Odd bus1=Mid bus2=End linecode=unknown", ErrorCode.UNREADABLE_FILE, "row 6: OpenDSS says"),
        ("Clear", ErrorCode.UNREADABLE_FILE, "defines no circuit"),
    ],
)
def test_what_cannot_be_imported_is_named(tmp_path, line, code, message):
    (tmp_path / "bad.dss").write_text(CIRCUIT + line)
    with pytest.raises(TiepointError, match=message) as caught:
        load_network(tmp_path / "bad.dss")
    assert caught.value.code == code


@pytest.mark.parametrize(("name", "loss_kw"), [("load_growth", 172.916), ("fifty_hertz", 98.165)])
def test_the_reported_scripts_give_opendss_its_loss(name, loss_kw):
    network = load(needs.shared("reports", "opendss", f"{name}.dss"))
    assert solve_three_phase(Snapshot(network)).loss_kw == pytest.approx(loss_kw, abs=1e-3)


def test_options_that_change_the_result_are_honoured_even_after_a_mode(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "more.dss").write_text(
        """
        New GrowthShape.Fast npts=3 year=[2 4 20] mult=[1.1 1.02 1.5]
        New Load.New bus1=Mid kv=12.47 kw=300 growth=Fast status=fixed
        New Transformer.Down buses=[Mid Low] kvs=[12.47 4.16] kvas=[1000 1000] xhl=6 %imag=3 %noloadloss=0.2
        New Load.Low bus1=Low kv=4.16 kw=400 kvar=200
        New Reactor.Shunt bus1=Mid kv=12.47 kvar=200
        New Capacitor.Bank bus1=Low kv=4.16 kvar=300
        """
    )
    (script := tmp_path / "options.dss").write_text(
        CIRCUIT
        + f"""
        Set DataPath="{tmp_path / "parts"}"
        Redirect "{tmp_path / "parts" / "more.dss"}"
        Edit Vsource.Source frequency=50
        {BASES}
        Set mode=daily number=1 loadmult=0.8 %growth=4
        Solve
        Set year=7
        Set mode=snapshot frequency=50
        """
    )
    (relative := tmp_path / "relative.dss").write_text(script.read_text().replace(f"{tmp_path}/parts/more", "more"))
    loaded = load_network(relative)
    assert_agrees_with_opendss(loaded.network, script)
    assert "mode daily is not run" in loaded.warnings[0]


def test_a_script_that_would_fill_the_memory_is_refused(tmp_path):
    (tmp_path / "bad.dss").write_text(CIRCUIT + "New LineCode.Huge nphases=6000")
    with pytest.raises(TiepointError, match="far more memory or time"):
        load_network(tmp_path / "bad.dss")
