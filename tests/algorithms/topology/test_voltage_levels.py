from pathlib import Path

import pytest

from algorithms.advise import advise
from algorithms.model import Network, Policy, Snapshot
from algorithms.powerflow import solve_flow, solve_three_phase
from tests.support import needs
from tests.support.cli import run
from tests.support.networks import edited, load

PATH = Path(__file__).parents[2] / "reports" / "two_substations.json"
TOWN = load(PATH)


@pytest.mark.parametrize("own_use_kw", [0.0, 50.0])
def test_the_high_voltage_bus_is_never_the_lowest_of_the_primary(own_use_kw):
    document = edited(TOWN, transformers={name: {"to_kv": 21.0} for name in ("TA", "TB")}).model_dump()
    document["loads"] += ({"id": "station", "bus": "HVA", "p_kw": own_use_kw},)
    flow = solve_flow(Snapshot(Network.model_validate(document)))
    v_pu = {bus.id: bus.v_pu for bus in flow.buses}
    assert flow.v_min_pu == v_pu["HVA"] == 1
    lowest = flow.primary_voltage.lowest
    assert (lowest.bus[1], lowest.v_pu, flow.service_voltage) == ("4", pytest.approx(v_pu["A4"]), None)


def test_the_service_level_is_apart_and_each_extreme_is_of_a_conductor():
    """The voltages are those that OpenDSS gives."""
    flow = solve_three_phase(Snapshot(load(needs.shared("opendss", "13Bus", "IEEE13Nodeckt.dss"))))
    primary, service = flow.primary_voltage, flow.service_voltage
    assert (primary.lowest.bus, primary.highest.bus.lower(), service.lowest.bus) == ("611", "rg60", "634")
    assert (primary.lowest.v_pu, primary.highest.v_pu) == pytest.approx((0.9608, 1.0560), abs=1e-4)


def test_a_plan_and_the_terminal_say_where():
    plan = advise(Snapshot(edited(TOWN, buses={"A3": {"name": "Mill"}})), Policy(faults=("LA2",)))
    assert (plan.after.primary_voltage.lowest.bus, plan.after.primary_voltage.lowest.name) == ("A3", "Mill")
    assert "Highest primary voltage, pu" in run("check", PATH).stdout
