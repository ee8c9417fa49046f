"""pandapower, power-grid-model and OpenDSS as judges of fault currents."""

import itertools
import math
import warnings

import numpy as np
from opendssdirect import dss as shared_engine
from power_grid_model import FaultPhase, FaultType, PowerGridModel, ShortCircuitVoltageScaling, initialize_array

from algorithms.advise import short_circuit
from algorithms.model import Snapshot
from tests.support.networks import edited

LEAST = ("three_phase_a", "two_phase_a", "earth_a")


def with_fault_data(network, mva=250.0, **devices):
    """Sources of this strength, lines of three times their impedance in the zero sequence, and devices by line."""
    level = {"mva": mva, "rx": 0.1}
    return edited(
        network,
        sources={each.id: {"min_fault": level, "max_fault": level} for each in network.sources},
        lines={
            each.id: {"r0_ohm": 3 * each.r_ohm, "x0_ohm": 3 * each.x_ohm, "protection": devices.get(each.id)}
            for each in network.lines
        },
    )


def greatest_error_pct(report, judged):
    """`judged` has currents by field and by lower-case bus. One that the report leaves out counts as wrong."""
    buses = {bus.id.lower(): bus for bus in report.buses}
    return max(
        100 * abs((getattr(buses[bus], field) or 0) / current_a - 1)
        for field, currents_a in judged.items()
        for bus, current_a in currents_a.items()
    )


def in_power_grid_model(network):
    """The least currents on a network of lines."""
    node, kv = {bus.id: index for index, bus in enumerate(network.buses)}, network.buses[0].kv
    opened, ids = {each.branch for each in network.switches if each.state == "open"}, itertools.count(len(node))
    lines = [each for each in network.lines if each.id not in opened]
    tables = {
        "node": [{"id": index, "u_rated": 1e3 * kv} for index in node.values()],
        "line": [
            {"id": next(ids), "from_node": node[each.from_bus], "to_node": node[each.to_bus], "from_status": 1,
             "to_status": 1, "r1": each.r_ohm, "x1": each.x_ohm, "r0": each.r0_ohm, "x0": each.x0_ohm, "c1": 0, "c0": 0,
             "tan1": 0, "tan0": 0}
            for each in lines
        ],
        "source": [
            {"id": next(ids), "node": node[each.bus], "status": 1, "u_ref": 1, "sk": 1e6 * each.min_fault.mva,
             "rx_ratio": each.min_fault.rx, "z01_ratio": 1}
            for each in network.sources
        ],
    }  # fmt: skip
    kinds = (
        (FaultType.three_phase, FaultPhase.abc),
        (FaultType.two_phase, FaultPhase.bc),
        (FaultType.single_phase_to_ground, FaultPhase.a),
    )
    judged, fault_id = {field: {} for field in LEAST}, next(ids)
    for (field, (kind, phase)), bus in itertools.product(zip(LEAST, kinds, strict=True), node):
        fault = {"id": fault_id, "status": 1, "fault_type": kind, "fault_phase": phase, "fault_object": node[bus]}
        arrays = {}
        for component, rows in (tables | {"fault": [fault]}).items():
            arrays[component] = initialize_array("input", component, len(rows))
            for name in rows[0]:
                arrays[component][name] = [row[name] for row in rows]
        scaling = ShortCircuitVoltageScaling.minimum
        result = PowerGridModel(arrays).calculate_short_circuit(short_circuit_voltage_scaling=scaling)
        judged[field][bus.lower()] = result["fault"]["i_f"].max()
    return judged


def in_pandapower(net, case, faults=("3ph", "2ph", "1ph")):
    """Lines are at 20 degrees. Its least currents at 1 kV or less have another voltage factor, and are left out."""
    from pandapower.shortcircuit import calc_sc

    net.line["endtemp_degree"], judged = 20.0, {}
    for fault in faults:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            calc_sc(net, fault=fault, case=case, lv_tol_percent=10)
        field = "max_" * (case == "max") + LEAST[("3ph", "2ph", "1ph").index(fault)]
        judged[field] = {
            str(bus): 1000 * current_ka
            for bus, current_ka in net.res_bus_sc.ikss_ka.items()
            if case == "max" or net.bus.vn_kv[bus] > 1
        }
    return judged


def cigre_mv(vector_group="Dyn", neutral_ohm=0.0, *, is_meshed=False, with_generation=False):
    """The CIGRE medium-voltage network, with zero-sequence data, and its taps off their neutral."""
    import pandapower
    import pandapower.networks

    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind" if with_generation else False)
    net.ext_grid[["s_sc_min_mva", "rx_min", "x0x_min", "r0x0_min", "x0x_max", "r0x0_max"]] = 3000, 0.2, 2, 0.3, 1.5, 0.1
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.82, 1.6, 90.0
    zero = {"vk0_percent": 10.0, "vkr0_percent": 0.2, "mag0_percent": 400.0, "mag0_rx": 0.1, "si0_hv_partial": 0.8}
    tap = {"tap_side": "hv", "tap_neutral": 9, "tap_pos": 7, "tap_min": 1, "tap_max": 17, "tap_step_percent": 1.5}
    other = {"vector_group": vector_group, "rn_ohm": neutral_ohm, "xn_ohm": 0.0, "tap_changer_type": "Ratio"}
    for column, value in (zero | tap | other | {"max_loading_percent": 60.0}).items():
        net.trafo[column] = value
    net.switch["closed"] |= is_meshed
    if with_generation:
        net.sgen["k"], net.sgen["sn_mva"] = 1.2, 1.1 * net.sgen.p_mw
        machine = {"sn_mva": 6, "vn_kv": 21, "xdss_pu": 0.16, "rdss_ohm": 0.6, "cos_phi": 0.85}
        pandapower.create_gen(net, 10, p_mw=1, vm_pu=1.0, **machine)
    return net


CIGRE_CASES = {
    "Dyn": {},
    "Dyn, earthed through 20 ohms": {"neutral_ohm": 20.0},
    "YNyn": {"vector_group": "YNyn"},
    "Yyn": {"vector_group": "Yyn"},
    "YNd, so not earthed": {"vector_group": "YNd"},
    "meshed": {"is_meshed": True},
    "a machine and nine inverters": {"with_generation": True},
}


def cigre_case(name):
    """The network and pandapower's currents.

    With generators only the greatest phase faults compare. pandapower keeps machines in the least currents, and adds to
    an earth fault what inverters would feed into a three-phase one.
    """
    net = cigre_mv(**CIGRE_CASES[name])
    if len(net.gen):
        return net, in_pandapower(net, "max", ("3ph", "2ph"))
    return net, in_pandapower(net, "min") | in_pandapower(net, "max")


def unloaded_opendss(script):
    """The assumptions of IEC 60909: no loads, banks or generators, and regulators at neutral."""
    engine = shared_engine.NewContext()
    engine.Basic.AllowChangeDir(False)
    engine.Text.Command(f'redirect "{script}"')
    engine.Text.Command("set controlmode=off")
    for _ in engine.RegControls:
        engine.RegControls.TapNumber(0)
    for kind in ("load", "capacitor", "generator", "pvsystem", "storage"):
        engine.Text.Command(f"batchedit {kind}..* enabled=no")
    engine.Text.Command("solve")
    return engine


def in_opendss(script):
    """The least currents from its fault study, each brought from the bus's open-circuit voltage to the nominal one."""
    engine, judged = unloaded_opendss(script), {field: {} for field in LEAST}
    engine.Text.Command("solve mode=faultstudy")
    for bus in engine.Circuit.AllBusNames():
        engine.Circuit.SetActiveBus(bus)
        nodes = engine.Bus.Nodes()
        volts, amps, ohms = (
            np.array(each).view(complex) for each in (engine.Bus.Voc(), engine.Bus.Isc(), engine.Bus.ZscMatrix())
        )
        base_v, ohms = 1000 * engine.Bus.kVBase(), ohms.reshape(len(nodes), -1)
        live = [place for place, node in enumerate(nodes) if node <= 3 and abs(volts[place]) > 0.3 * base_v]
        pairs = list(itertools.combinations(live, 2))
        if not live:
            continue
        v_pu = np.abs(volts[live]).mean() / base_v
        if len(live) == 3:
            v_pu = np.mean([abs(volts[one] - volts[other]) for one, other in pairs]) / math.sqrt(3) / base_v
            judged["three_phase_a"][bus] = np.abs(amps[live]).min() / v_pu
        if pairs:
            judged["two_phase_a"][bus] = min(
                abs((volts[a] - volts[b]) / (ohms[a, a] + ohms[b, b] - ohms[a, b] - ohms[b, a])) / v_pu
                for a, b in pairs
            )
        # Less than an ampere flows only through the reactance that OpenDSS adds to give a floating winding a voltage.
        if (earth_a := min(abs(volts[each] / ohms[each, each]) for each in live) / v_pu) > 1:
            judged["earth_a"][bus] = earth_a
    return judged


def with_feeder_breakers(network, reach, mva=250.0):
    """A breaker on each line that leaves a source, or its only bus, set so that the network as given has this reach."""
    station = {each.bus for each in network.sources}
    while len(heads := [each for each in network.lines if len({each.from_bus, each.to_bus} & station) == 1]) == 1:
        station |= {heads[0].from_bus, heads[0].to_bus}
    probe = with_fault_data(network, mva, **{each.id: {"pickup_a": 1.0} for each in heads})
    checks = short_circuit(Snapshot(probe)).devices
    return with_fault_data(
        network, mva, **{each.id: {"pickup_a": each.reach.current_a / reach} for each in checks if each.reach}
    )
