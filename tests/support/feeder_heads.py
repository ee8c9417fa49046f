"""A network run by the daemon on its feeder heads alone, with power-grid-model as the plant."""

import math

import numpy as np

from algorithms.advice.live_run import solve
from service.operations.settings import Settings
from service.runs.run import Run
from tests.support.audit import carried_out
from tests.support.control_room import switch
from tests.support.pgm import Judged

_COLUMNS = {"p_kw": ("p_from", 1e-3), "q_kvar": ("q_from", 1e-3), "current_a": ("i_from", 1)}


def at(network, load, sun=0.0):
    """`load` is a share of each load, or one for all. `sun` is a share of each generator's rating."""
    shares = np.broadcast_to(load, len(network.loads)).tolist()
    loads = (
        each.model_copy(update={"p_kw": each.p_kw * share, "q_kvar": each.q_kvar * share})
        for each, share in zip(network.loads, shares, strict=True)
    )
    units = (each.model_copy(update={"p_kw": each.rating_kva * sun}) for each in network.generators)
    return network.model_copy(update={"loads": tuple(loads), "generators": tuple(units)})


def daily(hour):
    """The load and the sun of a clear day with an evening peak."""
    load = 0.3 + 0.25 * math.exp(-(((hour - 10) / 4) ** 2)) + 0.7 * math.exp(-(((hour - 19) / 2.5) ** 2))
    return load, 0.9 * max(math.sin(math.pi * (hour - 6) / 12), 0)


def scan(plant, heads, quantities=("p_kw", "q_kvar"), *, with_generators=False):
    flows = dict(zip((each.id for each in plant.branches), Judged(plant).branches, strict=True))
    readings = [
        {"element": "branch", "id": name, "quantity": quantity, "value": float(flows[name][column] * scale)}
        for name in heads
        for quantity in quantities
        for column, scale in [_COLUMNS[quantity]]
    ]
    units = plant.generators if with_generators else ()
    return readings + [
        {"element": "generator", "id": each.id, "quantity": "p_kw", "value": each.p_kw} for each in units
    ]


def changed(readings, name, change, quantities=tuple(_COLUMNS)):
    return [
        each | {"value": change(each)} if each["id"] == name and each["quantity"] in quantities else each
        for each in readings
    ]


def report_switches(control):
    control.send(*(switch(each.id, each.state) for each in control.network.switches))


def advice_on(control, readings, **overrides):
    """A scheduled run under the daemon's default policy."""
    control.send(*readings)
    run = Run.start(control.live, Settings(policy=overrides).policy_for("n"), is_on_demand=False)
    return run.finish(solve(run.task, None), "test").advice


def obeying(control, plant, readings):
    """Run, carry out the advice, and return it with the plant as it then stands."""
    advice = advice_on(control, readings)
    if advice.state != "proposed":
        return advice, plant
    control.do(*advice.actions)
    return advice, carried_out(plant, advice)


def is_out_of_limits(plant):
    judged = Judged(plant)
    low, high = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in plant.buses]).T
    return bool((judged.v_pu < low).any() or (judged.v_pu > high).any() or judged.loading_pct.max() > 100)
