"""Internal. A network's sequence impedances and protective devices, as the flat arrays that kernels follow."""

import numpy as np

from algorithms.model import Network, Transformer
from algorithms.model.arrays import FAULT_NODE, FEED, Protection, Records
from algorithms.model.case import copy_records
from algorithms.model.compiled import compile_network
from algorithms.model.per_network import once_per_network
from algorithms.model.protection import EARTH, PHASE, protective_devices
from algorithms.short_circuit.sequences import UNKNOWN, line_ohm, neutral_position, source_ohm, zero_legs
from algorithms.topology.service_level import SERVICE_UP_TO_KV

FORWARD, REVERSE = range(2)


def protection_of(network: Network, earth_fault_ohm: float) -> Protection:
    """A copy, with no bounds yet."""
    nodes, feeds = map(copy_records, _compile(network))
    nodes["earth_fault_r"] = earth_fault_ohm / (1000 * compile_network(network).node_kv ** 2)
    return Protection(nodes, feeds)


@once_per_network
def _compile(network: Network) -> Protection:
    compiled = compile_network(network)
    grid, kv = compiled.skeleton, compiled.node_kv
    nodes, feeds = np.zeros(len(kv), FAULT_NODE), np.zeros((len(grid.edges), 2), FEED)
    for source, node in zip(network.sources, grid.source_nodes, strict=True):
        nodes["z1"][node], nodes["z0"][node] = np.divide(source_ohm(source, kv[node], is_max=False), _base(kv[node]))
    feeds["scale2"], feeds["carry"], feeds["passes_z0"] = 1.0, 1.0, True
    count = len(network.lines)
    z_pu = np.array(list(map(line_ohm, network.lines)), complex).reshape(-1, 2).T / _base(kv[grid.edges["end"][:count]])
    feeds["z1"][:count], feeds["far_z0"][:count] = z_pu[:, :, None]
    for edge, unit in enumerate(network.transformers, count):
        _set_transformer(feeds[edge], unit, kv[grid.edges["start"][edge]], kv[grid.edges["end"][edge]])
    _set_devices(feeds, network)
    steps_down = (kv[grid.edges["start"]] > SERVICE_UP_TO_KV) != (kv[grid.edges["end"]] > SERVICE_UP_TO_KV)
    feeds["carry"][steps_down] = 0  # Such a transformer has fuses of its own, whether or not the model shows them.
    return Protection(nodes, feeds.ravel())


def _base(kv: Records | float) -> Records | float:
    return 1000 * kv**2


def _set_transformer(both_ways: Records, unit: Transformer, from_kv: float, to_kv: float) -> None:
    ratio, (from_ohm, to_ohm, earth_ohm) = unit.ratio_pu(from_kv, to_kv, neutral_position(unit)), zero_legs(unit)
    ways = ((ratio, 1.0, from_ohm, to_ohm), (1 / ratio, ratio**2, to_ohm, from_ohm))
    for feed, (turns, referral, near_ohm, far_ohm) in zip(both_ways, ways, strict=True):
        per_ohm = referral / _base(to_kv)
        feed["scale2"], feed["z1"] = turns**-2, complex(unit.r_ohm, unit.x_ohm) * per_ohm
        if near_ohm is not None and far_ohm is not None and earth_ohm != 0:
            feed["near_z0"], feed["far_z0"] = near_ohm * per_ohm, far_ohm * per_ohm
            feed["earth_y0"] = 1 / (earth_ohm * per_ohm) if earth_ohm else 0
        else:
            feed["passes_z0"] = False
            feed["far_z0"] = UNKNOWN if far_ohm is None or earth_ohm is None else (far_ohm + earth_ohm) * per_ohm
        if not unit.zero_sequence_known:
            feed["far_z0"] = UNKNOWN
        feed["carry"][PHASE], feed["carry"][EARTH] = turns, turns * feed["passes_z0"]


def _set_devices(feeds: Records, network: Network) -> None:
    devices = protective_devices(network)
    for edge, device, pickups in zip(devices.edges, devices.settings, devices.pickup_kva.T, strict=True):
        for feed, far_end, backwards in zip(feeds[edge], ("to", "from"), ("reverse", "forward"), strict=True):
            feed["is_at_far_end"] = device.end == far_end
            if device.direction != backwards:
                feed["pickup"] = pickups * (1.0 if device.end == far_end else feed["carry"])
