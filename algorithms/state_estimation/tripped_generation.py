"""Internal. Generation trips when its supply is lost, and so uncovers the load that it had hidden from the meters."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from algorithms.model import Network, Snapshot
from algorithms.model.arrays import Flags, Floats, Records
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.state_estimation.alternatives import Alternative
from algorithms.state_estimation.direct import Measured
from algorithms.state_estimation.hidden_generation import MOST_LOAD_SHARE
from algorithms.topology.fault_area import FaultArea
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import fed_nodes

_RECONNECTS_AFTER = timedelta(minutes=5)  # The default delay of IEEE 1547.
_LEAST_MASKED_SHARE = 0.1
_LEAST_KVAR_PER_KW = 0.1  # Below this, reactive power says too little of how much a load draws.


def lately_interrupted(snapshot: Snapshot) -> Flags:
    """The nodes that lost their supply so lately that no generator there can have reconnected."""
    network, now = snapshot.network, snapshot.taken_at
    nodes = np.zeros(len(compile_network(network).node_kv), bool)
    for event in snapshot.faults or ():
        if now and now - event.opened_at < _RECONNECTS_AFTER and not event.is_old_news:
            nodes |= FaultArea.of(network, event).cut_off(network, event.lost_buses, (*event.tripped, *event.silent))
    return nodes


def with_generators_off(snapshot: Snapshot, measured: Measured, nodes: Flags) -> Measured:
    """Take each generator at these nodes that has its supply back, and no reading of its own, as reading 0.

    The loads there start from what their reactive power suggests, since what hid them has tripped too.
    """
    network, point, count = snapshot.network, measured.point, len(snapshot.network.loads)
    if not nodes.any():
        return measured
    is_back, node_of = nodes & fed_nodes(network, point), compile_network(network).node_of
    is_off = is_back[node_of["generator"]] & ~measured.has_p[count:]
    whole_kva = unmasked_kva(network, point.load_kva.imag)
    is_masked = whole_kva.real > (1 + _LEAST_MASKED_SHARE) * point.load_kva.real.clip(min=0)
    is_masked &= is_back[node_of["load"]] & ~(measured.has_p | measured.has_q)[:count]
    point = point.with_loads(np.where(is_masked, whole_kva, point.load_kva))
    is_read = np.append(np.zeros(count, bool), is_off)
    point = replace(point, generator_kva=point.generator_kva * ~is_off)
    return replace(measured, point=point, has_p=measured.has_p | is_read, has_q=measured.has_q | is_read)


def unmasked_kva(network: Network, drawn_kvar: Floats) -> Records:
    """Each load at its nominal power factor, given its reactive power. It is 0 where that tells too little."""
    nominal_kva = compile_network(network).normal.load_kva
    tells = (nominal_kva.real > 0) & (nominal_kva.imag > _LEAST_KVAR_PER_KW * nominal_kva.real)
    return np.asarray(np.minimum(drawn_kvar / np.where(tells, nominal_kva.imag, np.inf), MOST_LOAD_SHARE) * nominal_kva)


def masked_load(snapshot: Snapshot, point: OperatingPoint) -> Iterator[Alternative]:
    """For each fault event, the load that lost supply as its reactive power suggests it, where that is clearly more.

    Solar that the model lacks hides active power and leaves reactive power as it is. It trips with the supply, so
    restoration picks up the whole load. Where that is fed again, the rest of its new feeder is lighter by as much.
    """
    network, recent, compiled = snapshot.network, snapshot.recent, compile_network(snapshot.network)
    nominal_kva, drawn_kw, drawn_kvar = compiled.normal.load_kva, point.load_kva.real, point.load_kva.imag
    if recent:
        drawn_kvar = np.maximum(drawn_kvar, recent.units["last_kva"][: len(nominal_kva)].imag)
    whole_kva = unmasked_kva(network, drawn_kvar)
    feeders, load_node = Feeders.of(network, compiled.conducting(point)), compiled.node_of["load"]
    label, size, was_off = feeders.label[load_node], len(feeders.label), lately_interrupted(snapshot)
    others_kw = nominal_kva.real.clip(min=0) * (feeders.is_supplied & ~was_off)[load_node]
    feeder_kw = np.bincount(label, others_kw, size)
    for event in snapshot.faults or ():
        # A feeder that has only restored load shows it on its meter.
        is_unseen = ~feeders.is_supplied | (was_off & (feeder_kw > 0)[feeders.label])
        nodes = FaultArea.of(network, event).nodes & is_unseen
        is_masked = nodes[load_node] & (whole_kva != 0)
        if whole_kva.real[is_masked].sum() > (1 + _LEAST_MASKED_SHARE) * max(drawn_kw[is_masked].sum(), 0):
            load_kva = np.where(is_masked & (whole_kva.real > drawn_kw), whole_kva, point.load_kva)
            more_kw = np.bincount(label, load_kva.real - drawn_kw, size)
            load_kva = load_kva - others_kw * (more_kw / np.maximum(feeder_kw, 1e-9))[label]
            doubt = "generation hid as much load as the reactive power from before the fault suggests"
            settled_by = "a model and a kW reading for each generator there"
            yield Alternative(point.with_loads(load_kva), nodes, doubt, settled_by, is_heavier=True)
