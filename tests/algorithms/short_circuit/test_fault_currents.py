import math
import random

import numpy as np
import pandapower
import pytest
from scipy import sparse

from algorithms.advise import short_circuit
from algorithms.model import Policy, Reading, Snapshot, parse_network
from algorithms.model.compiled import compile_network
from algorithms.short_circuit.feeds import protection_of
from algorithms.short_circuit.inverse import factorise_in_place, inverse_entries
from algorithms.short_circuit.zones import trace_zones
from algorithms.topology.tree import SupplyTree
from tests.support import fault_judges as judges
from tests.support import needs
from tests.support.networks import edited, load, random_network, with_open
from tests.support.opendss import FEEDERS

BARAN33 = judges.with_fault_data(load("baran33"))


def report_of(network, **policy):
    return short_circuit(Snapshot(network), Policy(**policy))


def buses_of(network, **policy):
    return {bus.id: bus for bus in report_of(network, **policy).buses}


@pytest.mark.parametrize(
    ("opened", "weakest", "three_phase_a", "two_phase_a"),
    [(("33", "34", "35", "36", "37"), "18", 493.4, 427.3), (("7", "9", "14", "32", "37"), "33", 485.6, 420.5)],
)
def test_the_weakest_bus_of_baran33(opened, weakest, three_phase_a, two_phase_a):
    bus = min(report_of(with_open(BARAN33, opened)).buses, key=lambda each: each.three_phase_a)
    assert (bus.id, round(bus.three_phase_a, 1), round(bus.two_phase_a, 1)) == (weakest, three_phase_a, two_phase_a)


@pytest.mark.parametrize("seed", range(6))
def test_radial_and_looped_networks_agree_with_power_grid_model(seed):
    radial = judges.with_fault_data(random_network(seed), mva=120.0)
    for network in (radial, with_open(radial, [])):
        assert judges.greatest_error_pct(report_of(network), judges.in_power_grid_model(network)) < 0.01


@pytest.mark.parametrize("name", judges.CIGRE_CASES)
def test_transformers_machines_and_inverters_agree_with_pandapower(tmp_path, name):
    net, judged = judges.cigre_case(name)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    assert judges.greatest_error_pct(report_of(load(tmp_path / "net.json")), judged) < (1 if len(net.gen) else 0.05)


@pytest.mark.parametrize("name", list(FEEDERS)[3:-2])
def test_the_ieee_feeders_agree_with_the_fault_study_of_opendss(name):
    network, judged = load(script := needs.shared("opendss", name)), judges.in_opendss(script)
    if not network.sources[0].zero_sequence_known:
        del judged["earth_a"]["sourcebus"]
    assert judges.greatest_error_pct(report_of(network), judged) < 1


def test_the_tree_that_the_searches_follow_gives_the_currents_of_the_whole_circuit():
    """With off-nominal ratios, both connections, switches at one end, and impedances behind the sources."""
    compared = 0
    for seed in range(25):
        draw, network = random.Random(seed), judges.with_fault_data(random_network(seed, rich=True))
        ways = [{}, {"from_connection": "delta"}, {"to_connection": "delta"}]
        units = {each.id: draw.choice(ways) | {"to_kv": draw.uniform(10, 12)} for each in network.transformers}
        network = edited(network, transformers=units)
        compiled = compile_network(network)
        tree = SupplyTree(compiled.skeleton, compiled.conducting(compiled.normal))
        by_tree = trace_zones(compiled.skeleton, protection_of(network, 5.0), tree)[1] / math.sqrt(3) / 11
        for node, bus in enumerate(report_of(network, earth_fault_ohm=5.0).buses):
            assert by_tree[0, node] == pytest.approx(bus.two_phase_a, rel=1e-4), seed
            if not any(units[each].keys() - {"to_kv"} for each in units) and bus.earth_a:
                assert by_tree[1, node] == pytest.approx(bus.earth_a, rel=1e-3), seed
                compared += bool(units)
    assert compared > 10


def test_chosen_entries_of_an_inverse_are_those_of_the_dense_one():
    rng = np.random.default_rng(1)
    pattern = rng.random((60, 60)) < 0.04
    pattern |= pattern.T | np.eye(60, dtype=bool)
    dense = pattern * (rng.normal(size=(60, 60)) + 1j * rng.normal(size=(60, 60))) + 9 * np.eye(60)
    matrix, wanted = sparse.csc_array(dense), np.nonzero(pattern)
    assert inverse_entries(matrix, factorise_in_place(matrix), *wanted) == pytest.approx(np.linalg.inv(dense)[wanted])


def test_without_a_source_strength_nothing_is_guessed():
    report = report_of(load("baran33"))
    assert {value for bus in report.buses for field, value in bus if field != "id"} == {None}
    assert report.warnings == ("Fault currents are left out, because the strength of source 1 is not known.",)


def test_a_source_of_unknown_strength_hides_only_what_it_feeds():
    network = edited(
        BARAN33,
        buses=[{"id": "other", "kv": 12.66}],
        sources=[{"id": "other", "bus": "other"}],
        switches=[{"id": "link", "from_bus": "other", "to_bus": "18", "state": "open"}],
    )
    assert [bus.id for bus in report_of(network).buses if bus.max_a is None] == ["other"]
    assert {bus.max_a for bus in report_of(edited(network, switches={"link": {"state": "closed"}})).buses} == {None}


def test_a_line_without_zero_sequence_hides_only_the_earth_faults_beyond_it():
    report = report_of(edited(BARAN33, lines={"19": {"r0_ohm": None, "x0_ohm": None}}))
    assert [bus.id for bus in report.buses if bus.earth_a is None] == ["20", "21", "22"]
    assert all(bus.two_phase_a and bus.max_a for bus in report.buses)
    assert "because the zero sequence of line 19 is not known" in report.warnings[0]


def test_a_part_with_no_earth_has_the_current_of_its_capacitance_or_none():
    def fed_from_a_delta(**line):
        ends = {"from_bus": "hv", "to_bus": "mv", "to_connection": "delta", "shift_deg": 30}
        return parse_network(
            {
                "buses": [{"id": "hv", "kv": 110}, {"id": "mv", "kv": 20}, {"id": "end", "kv": 20}],
                "sources": [{"id": "grid", "bus": "hv", "x_ohm": 5}],
                "transformers": [{"id": "T", "r_ohm": 0.05, "x_ohm": 2, **ends}],
                "lines": [
                    {"id": "L", "from_bus": "mv", "to_bus": "end", "r_ohm": 1, "x_ohm": 1, "r0_ohm": 3, "x0_ohm": 3}
                    | line
                ],
            }
        )

    assert buses_of(fed_from_a_delta(b0_us=500))["mv"].earth_a == pytest.approx(math.sqrt(3) * 20e3 * 500e-6, rel=5e-3)
    report = report_of(fed_from_a_delta())
    assert [bus.id for bus in report.buses if bus.earth_a is None] == ["mv", "end"]
    assert "capacitance" in report.warnings[0]


def test_switch_readings_count_and_a_dead_bus_has_no_current():
    opened = Reading(element="switch", id="17", quantity="state", value="open")
    report = short_circuit(Snapshot(BARAN33, (opened,)))
    assert [(bus.id, bus.max_a) for bus in report.buses if not bus.three_phase_a] == [("18", 0)]


def test_a_fault_resistance_lowers_only_the_least_earth_current():
    solid, resistive = buses_of(BARAN33)["1"], buses_of(BARAN33, earth_fault_ohm=40)["1"]
    source_ohm = 12.66**2 / 250 * complex(0.1, 1) / math.hypot(0.1, 1)
    assert resistive.earth_a == pytest.approx(12660 / math.sqrt(3) / abs(source_ohm + 40))
    assert resistive.model_copy(update={"earth_a": solid.earth_a}) == solid


def test_generators_add_to_the_greatest_current_and_never_to_the_least():
    unit, plain = {"id": "G", "bus": "18", "p_kw": 100}, buses_of(BARAN33)["18"]
    inverter = buses_of(edited(BARAN33, generators=[unit | {"max_fault_a": 50}]))["18"]
    assert inverter.max_a == pytest.approx(plain.max_a + 50)
    engine = buses_of(edited(BARAN33, generators=[unit | {"machine": {"x1_ohm": 200, "x2_ohm": 30}}]))["18"]
    assert 0.8 < (engine.max_a - plain.max_a) / (1.1 * 12660 / math.sqrt(3) / 30) * 1.2 < 1.2
    assert inverter.earth_a == engine.earth_a == plain.earth_a
    assert "generator G is not known" in report_of(edited(BARAN33, generators=[unit])).warnings[-1]


def test_fault_currents_are_given_where_the_load_cannot_be_carried():
    network = judges.with_fault_data(edited(BARAN33, loads={"18": {"p_kw": 1e6}}), **{"1": {"pickup_a": 320.0}})
    report = report_of(network)
    assert report.devices[0].reach.current_a == pytest.approx(427.3, abs=0.05)
    assert "has no solution" in report.warnings[-1]
