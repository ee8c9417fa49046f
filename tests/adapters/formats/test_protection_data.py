import pandapower
import pytest
from pandapower.protection.protection_devices.fuse import Fuse

from adapters.formats import load_network
from algorithms.advise import advise, short_circuit
from algorithms.model import FaultLevel, Policy, ProtectiveDevice, Snapshot, TiepointError
from tests.support import needs
from tests.support.cli import answer, run
from tests.support.fault_judges import cigre_mv

BUSES = (
    "id,name,kv,p_kw,q_kvar,source_pu,source_mva,source_rx\n"
    "sub,Hill,11,0,0,1,{mva},0.2\nmill,007,11,800,200,,{stray},\n"
)
BRANCHES = (
    "id,name,from,to,r_ohm,x_ohm,switch,r0_ohm,x0_ohm,pickup_a,earth_pickup_a,breaking_ka\n"
    "L,Mill feeder,sub,mill,2,1,remote,6,{x0},{pickup},60,12.5\n"
)
CIRCUIT = "new circuit.c bus1=sub basekv=11 {source}\nnew line.a bus1=sub bus2=a r1=1 x1=1 {line}\n"
KNOWN = {"source": "mvasc3=250 mvasc1=200", "line": "r0=3 x0=3"}


def tables(folder, mva=250, stray="", x0=3, pickup=400):
    (folder / "buses.csv").write_text(BUSES.format(mva=mva, stray=stray))
    (folder / "branches.csv").write_text(BRANCHES.format(x0=x0, pickup=pickup))
    return folder


def script(folder, more="", **given):
    ending = "new load.a bus1=a kv=11 kw=1000\nset voltagebases=[11]\ncalcvoltagebases\n"
    (folder / "c.dss").write_text(f"{CIRCUIT.format(**KNOWN | given)}{more}\n{ending}")
    return load_network(folder / "c.dss")


def test_the_tables_give_names_strength_zero_sequence_and_devices(tmp_path):
    loaded = load_network(tables(tmp_path))
    [source], [line] = loaded.network.sources, loaded.network.lines
    assert loaded.warnings == ()
    assert [each.name for each in (*loaded.network.buses, line)] == ["Hill", "007", "Mill feeder"]
    assert source.min_fault == source.max_fault == FaultLevel(mva=250, rx=0.2)
    assert (source.r_ohm, source.x_ohm, line.r0_ohm, line.x0_ohm) == (0, 0, 6, 3)
    assert line.protection == ProtectiveDevice(pickup_a=400, earth_pickup_a=60, breaking_ka=12.5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mva": 0}, "row 2, bus 'sub', field source_mva: should be greater than 0"),
        ({"stray": 100}, "row 3, bus 'mill', field source_mva: is given, but the bus has no source_pu"),
        ({"x0": ""}, "row 2, branch 'L', field x0_ohm: is required: give both"),
        ({"pickup": -5}, "row 2, branch 'L', field pickup_a: should be greater than 0"),
    ],
)
def test_a_bad_cell_is_named_once(tmp_path, change, message):
    with pytest.raises(TiepointError, match=message) as caught:
        load_network(tables(tmp_path, **change))
    assert len(caught.value.problems) == 1


def test_the_command_prints_the_contract_and_a_table(tmp_path):
    report = answer("short-circuit", tables(tmp_path))
    assert {"id", "three_phase_a", "two_phase_a", "earth_a", "max_a"} <= set(report["buses"][0])
    assert report["buses"][0]["three_phase_a"] == pytest.approx(250e3 / 11 / 3**0.5)
    printed = run("short-circuit", tmp_path, "--min-reach", "6").stdout
    assert "13,121.6" in printed
    assert "Violation: the protection on branch Mill feeder (L) has a reach of 5.37 for a phase fault" in printed
    assert "at bus 007 (mill) (limit 6)" in printed
    refused = run("short-circuit", tmp_path, "--min-reach", "-1")
    assert (refused.exit_code, "min_reach" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("given", "known"),
    [
        ({"source": ""}, (False, False)),
        ({"source": "mvasc3=2000"}, (True, False)),
        ({"more": "new linecode.c r1=1 x1=1\nedit line.a linecode=c"}, (True, False)),
    ],
    ids=["source", "its zero sequence", "line code"],
)
def test_the_defaults_of_opendss_are_not_data(tmp_path, given, known):
    bus = short_circuit(Snapshot(script(tmp_path, **given).network)).buses[1]
    assert (bus.two_phase_a is not None, bus.earth_a is not None) == known


def test_relays_reclosers_fuses_and_generators_come_from_opendss(tmp_path):
    more = "\n".join(f"new line.{name} bus1=a bus2={name} r1=1 x1=1 r0=3 x0=3" for name in "bcdef")
    more += """
        new relay.Head monitoredobj=line.a phasecurve=very_inv phasetrip=600 groundtrip=120 phaseinst=4000
        new relay.back monitoredobj=line.a type=reversepower
        new recloser.R monitoredobj=line.b monitoredterm=2 phasetrip=200
        new fuse.F monitoredobj=line.c ratedcurrent=40
        new relay.volts monitoredobj=line.d type=voltage
        new recloser.bare monitoredobj=line.e
        new fuse.off monitoredobj=line.f ratedcurrent=10 enabled=no
        new generator.engine bus1=b kv=11 kw=400 kva=500 xdpp=0.15
        new generator.vague bus1=c kv=11 kw=400
        new pvsystem.roof bus1=d kv=11 kva=300 pmpp=300 vminpu=0.8"""
    loaded = script(tmp_path, more)
    assert [line.protection for line in loaded.network.lines] == [
        ProtectiveDevice(name="Head", end="from", pickup_a=600, earth_pickup_a=120, direction="forward"),
        ProtectiveDevice(kind="recloser", name="R", end="to", pickup_a=200),
        ProtectiveDevice(kind="fuse", name="F", end="from", pickup_a=80),
        *[None] * 3,
    ]
    assert all(name in " ".join(loaded.warnings) for name in ("Relay.volts: left out", "Recloser.bare: left out"))
    engine, vague, roof = loaded.network.generators
    assert (engine.subtransient.x_pu, engine.subtransient.kva, vague.subtransient) == (0.15, 500, None)
    assert roof.max_fault_a == pytest.approx(300 / 11 / 3**0.5 / 0.8)


def test_a_fuse_that_the_load_would_blow_is_reported_and_one_that_is_open_stays_so(tmp_path):
    fuse = "new fuse.F monitoredobj=line.a ratedcurrent=10"
    plan = advise(Snapshot(script(tmp_path, fuse).network))
    assert (plan.before.unserved_kw, [each.kind for each in plan.violations]) == (0, ["pickup"])
    assert advise(Snapshot(script(tmp_path, f"{fuse} state=[open open open]").network)).before.unserved_kw == 1000


def test_the_8500_node_feeder_runs_with_its_fuses(tmp_path):
    files = needs.shared("opendss", "8500-Node", "Master-unbal.dss"), needs.shared("protection", "Fuses.DSS")
    (tmp_path / "fused.dss").write_text("".join(f'redirect "{each}"\n' for each in files))
    snapshot = Snapshot(load_network(tmp_path / "fused.dss").network)
    report, plan = short_circuit(snapshot), advise(snapshot, Policy(controls=("switches",)))
    assert len(report.devices) == 30
    assert all(each.earth_reach.ratio > 1.5 for each in report.devices)
    assert (plan.before.unserved_kw, round(plan.before.loss_kw)) == (0, 1274)
    assert {each.kind for each in report.violations} == {"pickup"}


def test_fuses_and_relays_come_from_pandapower(tmp_path):
    from pandapower.protection.example_grids import dtoc_relay_net
    from pandapower.protection.protection_devices.ocrelay import OCRelay

    net = dtoc_relay_net(open_loop=True)
    net.switch.loc[:5, "bus"] = net.line.from_bus[net.switch.element[:6]].to_numpy()  # Some are at the wrong bus.
    relay = OCRelay(net, switch_index=0, oc_relay_type="DTOC", time_settings=[0.07, 0.5, 0.3])
    fuse = Fuse(net, switch_index=2, fuse_type="HV 100A")
    Fuse(net, switch_index=3, rated_i_a=63)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    loaded = load_network(tmp_path / "net.json")
    assert {line.id: line.protection for line in loaded.network.lines if line.protection} == {
        str(net.switch.element[0]): ProtectiveDevice(end="from", pickup_a=1000 * relay.I_g),
        str(net.switch.element[2]): ProtectiveDevice(kind="fuse", end="from", pickup_a=fuse.i_start_a),
    }
    assert any("for want of a pickup: protection 2" in each for each in loaded.warnings)


@pytest.mark.parametrize(
    ("table", "column", "unknown"),
    [
        ("trafo", "vector_group", 15),
        ("trafo", "vk0_percent", 14),
        ("ext_grid", "x0x_min", 1),
        ("line", "r0_ohm_per_km", 12),
    ],
)
def test_what_pandapower_lacks_leaves_the_earth_faults_that_need_it_unknown(tmp_path, table, column, unknown):
    net = cigre_mv()
    del net[table][column]
    pandapower.to_json(net, str(tmp_path / "net.json"))
    buses = short_circuit(Snapshot(load_network(tmp_path / "net.json").network)).buses
    assert sum(bus.earth_a is None for bus in buses) == unknown
    assert all(bus.two_phase_a for bus in buses)
