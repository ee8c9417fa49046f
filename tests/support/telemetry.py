"""Readings of a network whose true loads only power-grid-model is told."""

import random

from algorithms.model import Reading
from tests.support.networks import edited
from tests.support.pgm import Judged


def feeders_of(network):
    """Each head branch, with the buses that it feeds."""
    open_branches = {each.branch for each in network.switches if each.state == "open"}
    neighbours = {bus.id: [] for bus in network.buses}
    for branch in (each for each in network.branches if each.id not in open_branches):
        neighbours[branch.from_bus].append((branch.id, branch.to_bus))
        neighbours[branch.to_bus].append((branch.id, branch.from_bus))
    seen, feeders = {source.bus for source in network.sources}, {}
    for head, first in (link for source in network.sources for link in neighbours[source.bus]):
        buses = feeders[head] = [first]
        seen.add(first)
        for bus in buses:
            new = [other for _, other in neighbours[bus] if other not in seen]
            seen.update(new)
            buses += new
    return feeders


def with_true_loads(network, seed, feeder_range=(0.5, 1.5), load_range=(0.8, 1.2)):
    draw, factors = random.Random(seed), {}
    for buses in feeders_of(network).values():
        factors |= dict.fromkeys(buses, draw.uniform(*feeder_range))
    scales = {each.id: factors.get(each.bus, 1) * draw.uniform(*load_range) for each in network.loads}
    return edited(
        network,
        loads={
            each.id: {"p_kw": each.p_kw * scales[each.id], "q_kvar": each.q_kvar * scales[each.id]}
            for each in network.loads
        },
    )


def flow_readings(truth, branch_ids, quantities=("p_kw", "q_kvar"), noise=0.0, seed=0, **fields):
    draw, flows = (
        random.Random(seed),
        dict(zip((each.id for each in truth.branches), Judged(truth).branches, strict=True)),
    )
    columns = {"p_kw": ("p_from", 1e-3), "q_kvar": ("q_from", 1e-3), "current_a": ("i_from", 1)}
    return tuple(
        Reading(
            element="branch",
            id=name,
            quantity=quantity,
            value=float(flows[name][column] * scale * draw.gauss(1, noise)),
            **fields,
        )
        for name in branch_ids
        for quantity in quantities
        for column, scale in [columns[quantity]]
    )
